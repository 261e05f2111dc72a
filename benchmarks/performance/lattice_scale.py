"""Peak memory of the lattice tests on one lazy map of 2 GB."""

import dask.array
import xarray as xr

import xr_spatialtests as xst
from benchmarks.performance.timing import in_fresh_process
from benchmarks.tables import Table

SIDE, TILE = 16_000, 2_000
CALLS = {
    "normality": xst.lattice.normality,
    "mosum": lambda field: xst.lattice.mosum(field, lambda x, y: x + y),
}


def on_large_map(name):
    values = dask.array.random.default_rng(0).standard_normal((SIDE, SIDE), chunks=TILE)
    result = CALLS[name](xr.DataArray(values, dims=["y", "x"])).compute(num_workers=2)
    assert (result.status, result.n) == (0, SIDE**2)


def _rows():
    for name in CALLS:
        _, peak = in_fresh_process(on_large_map, name)
        yield {
            "Work": f"`{name}` of one lazy {SIDE:,}² float64 map in {TILE:,}² tiles, two threads",
            "Peak memory": f"{peak:.2f} GiB",
        }


def tables():
    yield Table("Lattices at scale", "Memory is the peak of a whole fresh process.", list(_rows()))
