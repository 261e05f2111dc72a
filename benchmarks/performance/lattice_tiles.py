"""What it costs to test a map in tiles, and a cube that is chunked for reading series."""

import time

import dask.array
import xarray as xr
from threadpoolctl import threadpool_limits

import xr_spatialtests as xst
from benchmarks.performance.timing import in_fresh_process
from benchmarks.tables import Table


def _least_times(*calls, repeats=7):
    times = [[] for _ in calls]
    for _ in range(repeats):
        for call, record in zip(calls, times, strict=True):
            start = time.process_time()
            call()
            record.append(time.process_time() - start)
    return [min(record) for record in times]


def _in_tiles(blur):
    field = xst.simulate.blurred_field((721, 1440), blur)
    tiled = field.chunk(y=361, x=360)
    with threadpool_limits(1):
        whole, tiles = _least_times(
            field.lattice.normality,
            lambda: tiled.lattice.normality().compute(scheduler="synchronous"),
        )
    return {
        "Blur (cells)": blur,
        "In memory (s)": f"{whole:.3f}",
        "In tiles (s)": f"{tiles:.3f}",
        "Ratio": f"{tiles / whole:.1f}",
    }


LAYOUTS = {
    "One 12,000² map in 1,500² chunks, with y descending": ((12_000, 12_000), 1500),
    "One 12,000² map in 512² chunks": ((12_000, 12_000), 512),
    "15,000 maps of 120², in chunks of (−1, 10, 10)": ((15_000, 120, 120), (-1, 10, 10)),
}


def _test_layout(name):
    shape, chunks = LAYOUTS[name]
    values = dask.array.random.default_rng(0).standard_normal(shape, chunks=chunks)
    y = range(shape[-2])[:: -1 if "descending" in name else 1]
    field = xr.DataArray(values, {"y": y}, ("time", "y", "x")[-len(shape) :])
    assert field.lattice.normality().compute(num_workers=2).pvalue.notnull().all()
    return field.nbytes / 2**30


def tables():
    yield Table(
        "A map in tiles",
        "`normality` of blurred noise on 721 × 1440 cells, whole and in 8 chunks. Each figure is "
        "the least processor time of seven runs on one thread, and includes building the graph.",
        [_in_tiles(blur) for blur in (0, 1, 3, 8, 20)],
    )
    rows = []
    for name in LAYOUTS:
        size, peak = in_fresh_process(_test_layout, name)
        rows.append({"Data": name, "Size (GiB)": f"{size:.2f}", "Peak (GiB)": f"{peak:.2f}"})
    yield Table(
        "Memory of lattice tests by chunk layout",
        "`normality` of lazy float64 noise on two threads. The peak is of a fresh process.",
        rows,
    )
