"""Every default call, on data of the usual size.

As a script, it reads names of calls and answers each with its processor time. It then uses whatever
xr_spatialtests is on the path, so this file must import nothing else of ours.
"""

import sys
import time
from functools import cache, partial
from operator import attrgetter

import numpy as np
import xarray as xr

import xr_spatialtests as xst


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def globe(steps=1, cells=1, seed=0):
    """Return 73 years on a 2.5° grid, or so many times the steps or cells."""
    grid = xst.simulate.latlon_grid(round(73 * cells**0.5), round(144 * cells**0.5))
    years = xr.date_range("1950", periods=73 * steps, freq="YS", unit="s")
    values = noise(len(years), *grid.shape, seed=seed)
    return xr.DataArray(values, {"time": years, **grid.coords}, ("time", *grid.dims))


def with_gaps(field, share):
    return field.where(np.random.default_rng(1).random(field.shape) >= share)


def cloudy(steps=1, cells=1):
    """Return a 10° grid from which a tenth of the values are missing at random."""
    return with_gaps(globe(steps, cells / 16), 0.1)


def coarse(steps=1, cells=1):
    """Return an eighth of the usual cells, for the slower calls."""
    return globe(steps, cells / 8)


def stack(steps=1, cells=1):
    return globe(steps, cells / 4).rename(lat="y", lon="x").drop_vars(["y", "x"])


def one_map(cells=1):
    side = round(120 * cells**0.5)
    return xr.DataArray(noise(side, side), dims=("y", "x"))


def saddle(y, x):
    return y * x


def call(name, data, *arguments, **options):
    return partial(attrgetter(name)(xst), data, *arguments, **options)


def _on(make, name, **options):
    return lambda **size: call(name, make(**size), **options)


def _compare(name, **size):
    return call(name, globe(**size), globe(**size, seed=1))


def _with_index(name, **size):
    field = globe(**size)
    index = field.time.copy(data=noise(len(field), seed=1))
    return call(name, field, index > 0.5 if name == "series.composite" else index)


_INDEXED = ("series.regress", "series.composite", "sphere.regress")
_SPHERE = ("trend", "breaks", "cusum", "lrd_spectrum", "harmonics", "power_spectrum")
_LATTICE = {name: {} for name in ("normality", "scan", "partial_sums", "trend_order")}
_LATTICE |= {name: {"f1": saddle} for name in ("mosum", "cusum")}

# Each takes `cells=` and, unless it is of one map, `steps=`. It returns the call, ready to time.
CALLS = {
    "series.trend": _on(globe, "series.trend"),
    **{f"series.{n}": _on(coarse, f"series.{n}") for n in ("breaks", "memory")},
    **{f"series.{n}, gaps": _on(cloudy, f"series.{n}") for n in ("trend", "breaks")},
    **{name: partial(_with_index, name) for name in _INDEXED},
    **{name: partial(_compare, name) for name in ("series.compare", "sphere.compare")},
    **{f"sphere.{n}": _on(globe, f"sphere.{n}") for n in _SPHERE},
    "sphere.normality": _on(coarse, "sphere.normality"),
    **{f"lattice.{n}, one map": _on(one_map, f"lattice.{n}", **o) for n, o in _LATTICE.items()},
    **{
        f"lattice.{n}, stack": _on(stack, f"lattice.{n}", replicates="time", **o)
        for n, o in _LATTICE.items()
    },
}


@cache
def warm_up(name):
    """Make a small call, so that compiling and importing fall outside any timing."""
    CALLS[name](cells=0.1)()


def processor_time(function):
    start = time.process_time()
    function()
    return time.process_time() - start


if __name__ == "__main__":
    print(xst.__file__, flush=True)
    for line in sys.stdin:
        try:
            warm_up(name := line.strip())
            seconds = processor_time(CALLS[name]())
        except (AttributeError, TypeError):  # An older commit lacks the method or an argument.
            seconds = np.nan
        print(seconds, flush=True)
