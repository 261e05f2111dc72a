"""Small data for the checks that every test must pass."""

from collections.abc import Callable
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
UNEVEN = {
    "member": (2, 1),
    "time": (3, 26, 11),
    "lat": {9: (2, 7), 40: (3, 21, 16)},
    "lon": {16: (5, 1, 10), 48: (31, 17)},
}


def unevenly_chunked(da):
    sizes = {dim: UNEVEN[dim] for dim in da.dims}
    return da.chunk({d: s[da.sizes[d]] if isinstance(s, dict) else s for d, s in sizes.items()})


def saddle(lat, lon):
    return lat * (lon % 360)


class Method(NamedTuple):
    data: xr.DataArray
    call: Callable


def assert_same(found, expected, rtol=1e-6):
    """Compare results. The tolerance is that of the long-memory optimiser."""
    xr.testing.assert_allclose(found.compute(), expected.compute(), rtol=rtol, atol=1e-9)
