"""Small data for the checks that every test must pass."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

import xr_spatialtests as xst

MEMBERS = ["a", "b", "c"]


def _field(values):
    return values.assign_coords(member=MEMBERS).rename("tas").assign_attrs(units="K")


GLOBE = _field(
    xst.simulate.spharma(40, 4, ar=0.3, mean=1000, members=3, grid=xst.simulate.latlon_grid(9, 16))
).transpose("member", "time", "lat", "lon")
REGION = _field(
    xr.DataArray(
        288 + xst.simulate.blurred_field((40, 48), 0.6, replicates=3).values,
        {"lat": np.arange(40.0) - 10, "lon": np.arange(48.0) + 160},
        ("member", "lat", "lon"),
    )
)
# Twelve maps a member, for the tests that take replicates="time".
STACK = _field(
    xr.DataArray(
        288
        + xst.simulate.blurred_field((20, 24), 0.6, replicates=36).values.reshape(3, 12, 20, 24),
        {
            "time": xr.date_range("1950", periods=12, freq="YS"),
            "lat": np.arange(20.0) - 10,
            "lon": np.arange(24.0) + 170,
        },
        ("member", "time", "lat", "lon"),
    )
)
HALVES = GLOBE.time.values[1:22], GLOBE.time.values[22:]
# Where the chunks of each dimension end, as shares of its length.
_CUTS = {"member": (0.67,), "time": (0.08, 0.73), "lat": (0.08, 0.6), "lon": (0.65,)}


def unevenly_chunked(da):
    def chunks(dim, size):
        stops = {int(np.ceil(share * size - 0.1)) for share in _CUTS.get(dim, (0.4,))}
        return tuple(np.diff(sorted(stops | {0, size})).tolist())

    return da.chunk({dim: chunks(dim, size) for dim, size in da.sizes.items()})


def saddle(lat, lon):
    return lat * (lon % 360)


class OfHalves(partial):
    """The call of a test of two records, which it takes from the two halves of one."""

    @staticmethod
    def operands(obj):
        return obj.sel(time=HALVES[0]), obj.sel(time=HALVES[1])

    def __call__(self, obj, **keywords):
        return super().__call__(*self.operands(obj), **keywords)


class Method(NamedTuple):
    """Data that meets the null hypothesis, and the call that tests it.

    The data is named ``tas``, is in K, and has ``member`` first, then any of ``time``, ``lat`` and
    ``lon``. The call is the function or a ``partial`` of it with keywords, and must be able to
    give p = 0.05.
    """

    data: xr.DataArray
    call: Callable


def assert_same(found, expected, rtol=1e-6):
    """Compare results. The tolerance is that of the long-memory optimiser."""
    xr.testing.assert_allclose(found.compute(), expected.compute(), rtol=rtol, atol=1e-9)


ENGINES = ["scipy", "netcdf4", "h5netcdf", "zarr"]


def saved_and_reopened(result, engine, folder):
    folder.mkdir(exist_ok=True)
    path = folder / "result"
    result.to_zarr(path) if engine == "zarr" else result.to_netcdf(path, engine=engine)
    return xr.load_dataset(path, engine=engine, decode_timedelta=True)
