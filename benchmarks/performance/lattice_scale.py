"""Peak memory of the lattice tests on one lazy map that is larger than the target."""

import dask.array
import xarray as xr

import xr_spatialtests as xst
from benchmarks.performance.timing import in_fresh_process

SIDE, TILE = 16_000, 2_000
CALLS = {
    "normality": xst.lattice.normality,
    "mosum": lambda field: xst.lattice.mosum(field, lambda x, y: x + y),
}


def on_large_map(name):
    values = dask.array.random.default_rng(0).standard_normal((SIDE, SIDE), chunks=TILE)
    result = CALLS[name](xr.DataArray(values, dims=["y", "x"])).compute(num_workers=2)
    assert (result.status, result.n) == (0, SIDE**2)


def rows():
    for name in CALLS:
        _, peak = in_fresh_process(on_large_map, name)
        yield {
            "Work": f"`{name}` of one lazy {SIDE:,}² float64 map in {TILE:,}² tiles, two threads",
            "Measured": f"{peak:.2f} GiB",
            "Target": "under 1.2 GiB",
        }
