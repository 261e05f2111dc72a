"""Time and memory of the normality test of a stack, as its cells grow tenfold."""

import time

import dask.array
import xarray as xr

import xr_spatialtests as xst
from benchmarks.performance.timing import in_fresh_process
from benchmarks.tables import Table

MAPS, RESAMPLES = 60, 19
GRIDS = {"usual": (361, 720), "tenfold": (1141, 2280)}
CHUNKINGS = {"One map each": (1, -1, -1), "Whole series of 120 × 240 cells": (-1, 120, 240)}


def seconds_for(shape, chunks):
    values = dask.array.random.default_rng(0).standard_normal((MAPS, *shape), chunks, dtype="f4")
    field = xr.DataArray(values, dims=("time", "y", "x"))
    start = time.process_time()
    result = xst.lattice.normality(field, replicates="time", n_resamples=RESAMPLES)
    assert result.compute(num_workers=2).n == shape[0] * shape[1]
    return time.process_time() - start


def tables():
    rows = []
    for name, chunks in CHUNKINGS.items():
        for shape in GRIDS.values():
            seconds, peak = in_fresh_process(seconds_for, shape, chunks)
            rows.append(
                {
                    "Chunks": name,
                    "Cells": "{} × {}".format(*shape),
                    "Processor time (s)": f"{seconds:.0f}",
                    "Peak memory (GiB)": f"{peak:.2f}",
                }
            )
    method = (
        f'`lattice.normality(replicates="time", n_resamples={RESAMPLES})` of {MAPS} lazy float32 '
        "maps of random numbers, on two threads. Memory is the peak of a whole fresh process."
    )
    yield Table("Normality of a large stack", method, rows)
