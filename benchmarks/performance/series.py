"""The time that `.series` takes a cell, and its memory on a large lazy field."""

import time
from functools import partial

import dask.array
import numpy as np
import xarray as xr
from scipy import stats
from threadpoolctl import threadpool_limits

import xr_spatialtests as xst
from benchmarks.performance.timing import in_fresh_process
from benchmarks.tables import Table

CHUNKINGS = {"time": (100, -1, -1), "space": (-1, 36, 72), "both": (500, 121, 240)}


def processor_time(call, repeats=2):
    spent = []
    with threadpool_limits(1):
        for _ in range(repeats):
            start = time.process_time()
            call()
            spent.append(time.process_time() - start)
    return min(spent)


def time_a_cell():
    rng = np.random.default_rng(0)
    years = xr.date_range("1950", periods=73, freq="YS")
    field = xr.DataArray(rng.standard_normal((73, 180, 360)), {"time": years}, ("time", "y", "x"))
    part = field[:, :20]
    gappy = field[:, :4].where(rng.random((73, 4, 360)) > 0.1)
    steps, columns = np.arange(73.0)[:, None], np.asfortranarray(part.values.reshape(73, -1))
    calls = {
        "`scipy.stats.linregress(axis=0)`": (columns, partial(stats.linregress, steps, axis=0)),
        "`series.trend`": (field, xst.series.trend),
        "`series.trend`, each cell with its own gaps": (gappy, xst.series.trend),
        '`series.trend(method="theil-sen")`': (part, partial(xst.series.trend, method="theil-sen")),
        "`series.breaks`": (field, xst.series.breaks),
        "`series.breaks`, each cell with its own gaps": (gappy, xst.series.breaks),
    }
    spent = {
        name: processor_time(partial(call, data), 1 if "breaks" in name else 2) / data[0].size
        for name, (data, call) in calls.items()
    }
    peer = next(iter(spent.values()))
    rows = [
        {"Call": name, "µs a cell": f"{1e6 * each:.0f}", "Against scipy": f"{each / peer:.2f}×"}
        for name, each in spent.items()
    ]
    words = (
        "Processor time on one thread, with 73 annual steps in memory. The plain `.series` calls "
        "take a 1° grid, and the others part of it. Gaps are a random tenth of the values. "
        "The time of `breaks` includes simulating its null law."
    )
    return Table("Series: time a cell", words, rows)


def _chunk(block_info):
    """Make a chunk as cheaply as a fast disk would give it, so that our own cost shows."""
    info = block_info[None]
    n_steps, *cells = info["chunk-shape"]
    rng = np.random.default_rng(info["chunk-location"])
    pattern = rng.uniform(1, 2, cells).astype(np.float32)
    return rng.standard_normal((n_steps, 1, 1), np.float32) * pattern


def trend_of(n_steps, chunks):
    chunks = dask.array.core.normalize_chunks(chunks, (n_steps, 361, 720))
    values = dask.array.map_blocks(_chunk, chunks=chunks, meta=np.empty((0, 0, 0), "f4"))
    months = xr.date_range("1770", periods=n_steps, freq="MS")
    field = xr.DataArray(values, {"time": months}, ("time", "y", "x"))
    return processor_time(lambda: field.series.trend().compute(num_workers=2), 1)


def at_scale():
    rows = []
    for name, n_steps in (("time", 300), *((name, 3000) for name in CHUNKINGS)):
        seconds, peak = in_fresh_process(trend_of, n_steps, CHUNKINGS[name])
        rows.append(
            {
                "Steps": f"{n_steps:,}",
                "Size (GB)": f"{n_steps * 361 * 720 * 4 / 1e9:.1f}",
                "Chunked by": name,
                "Processor time (s)": f"{seconds:.0f}",
                "Peak memory (GiB)": f"{peak:.2f}",
            }
        )
    words = (
        "`series.trend` of a lazy monthly 0.5° field in float32, on two threads. Memory is the "
        "peak of a whole fresh process."
    )
    return Table("Series at scale", words, rows)


def tables():
    yield time_a_cell()
    yield at_scale()
