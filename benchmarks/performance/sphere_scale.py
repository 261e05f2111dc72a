"""Memory, scaling and parallelism of the tests of a global field."""

import tempfile
from functools import partial

import dask
import dask.array
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster

import xr_spatialtests as xst
from benchmarks.performance.released import METHOD, beside_released
from benchmarks.performance.timing import in_fresh_process, wall_times
from benchmarks.tables import Table

GRID = xst.simulate.latlon_grid(721, 1440)
CHUNKINGS = {"time": (20, -1, -1), "space": (-1, 72, 144), "both": (200, 181, 480)}
STEPS = 2500
ONE_MAP_A_CHUNK = """
grid = xst.simulate.latlon_grid(721, 1440)
values = np.random.default_rng(0).standard_normal((200, 721, 1440), np.float32) + 288
field = xr.DataArray(values, grid.coords, ("time", *grid.dims))
lazy = field.copy(data=dask.array.from_array(values, (1, -1, -1), name=False))
"""


def _block(pattern, block_info):
    """Make a chunk as cheaply as a fast disk would give it, so that our own cost shows."""
    info = block_info[None]
    steps, *cells = info["chunk-shape"]
    weights = np.random.default_rng(info["chunk-location"]).standard_normal(steps, np.float32)
    return weights[:, None, None] * np.resize(pattern, cells)


def lazy_field(n_steps, chunks):
    chunks = dask.array.core.normalize_chunks(chunks, (n_steps, *GRID.shape))
    pattern = np.random.default_rng(0).standard_normal(101, np.float32)
    values = dask.array.map_blocks(
        partial(_block, pattern), chunks=chunks, meta=np.empty((0, 0, 0), "f4")
    )
    return xr.DataArray(values, GRID.coords, ("time", *GRID.dims))


def cusum(field):
    """The graph and the transform. Resampling does not depend on the grid or its chunks."""
    return field.sphere.cusum(n_resamples=0)


def cusum_of(n_steps, chunks, threads=2):
    assert cusum(lazy_field(n_steps, chunks)).compute(num_workers=threads).status == 0


def breaks_of(n_steps, chunks):
    result = lazy_field(n_steps, chunks).sphere.breaks(0, 4, n_resamples=0)
    assert result.compute(num_workers=2)["shift"].notnull().all()


def row(work, measured):
    return {"Work": work, "Measured": measured}


def memory_rows():
    size = "721 × 1440 float32, two threads"
    for name, chunks in CHUNKINGS.items():
        _, peak = in_fresh_process(cusum_of, STEPS, chunks)
        yield row(f"`sphere.cusum` of {STEPS:,} × {size}, chunked by {name}", f"{peak:.2f} GiB")
    _, peak = in_fresh_process(breaks_of, 1000, CHUNKINGS["time"])
    yield row(f"`sphere.breaks` with its maps, 1,000 × {size}, chunked by time", f"{peak:.2f} GiB")


def growth_rows():
    small, large = wall_times(
        *(partial(cusum_of, n, CHUNKINGS["time"], 1) for n in (STEPS // 10, STEPS)), repeats=1
    )
    work = f"`sphere.cusum` of {STEPS:,} steps against {STEPS // 10}, one thread"
    yield row(work, f"{large / small:.1f}× ({small:.1f} s, {large:.1f} s)")
    fields = [lazy_field(n, (1, -1, -1)) for n in (1000, 10_000)]
    tasks = [len(field.sphere.cusum().__dask_graph__()) for field in fields]
    work = "Its tasks for 1,000 and 10,000 chunks of one map, with those that read them"
    yield row(work, "{:,} and {:,}".format(*tasks))
    (seconds,) = wall_times(fields[1].sphere.cusum)
    yield row("Building its graph for 10,000 chunks", f"{seconds:.2f} s")


def small_chunk_rows():
    exec(ONE_MAP_A_CHUNK, names := {"xst": xst, "np": np, "xr": xr, "dask": dask})
    lazy = names["lazy"]
    with dask.config.set(scheduler="synchronous"):
        ours, mean = wall_times(
            lambda: lazy.sphere.cusum().compute(), lambda: lazy.mean().compute()
        )
    work = "Default `sphere.cusum` of 200 chunks of one map in memory against `mean()`, one thread"
    yield row(work, f"{ours / mean:.2f}× ({ours:.2f} s, {mean:.2f} s)")


def parallel_rows():
    result = cusum(lazy_field(1000, CHUNKINGS["time"]))
    one, two = wall_times(*(partial(result.compute, num_workers=n) for n in (1, 2)), repeats=2)
    yield row("Two threads against one", f"{one / two:.2f}×")
    times = []
    for workers in (1, 2):
        options = {"n_workers": workers, "threads_per_worker": 1, "dashboard_address": None}
        with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster):
            times += wall_times(result.compute, repeats=2)
    yield row("Two distributed workers against one", f"{times[0] / times[1]:.2f}×")


def store_rows():
    values = dask.array.random.default_rng(0).standard_normal(
        (120, *GRID.shape), chunks=(10, -1, -1), dtype="f4"
    )
    field = xr.DataArray(values + 288, GRID.coords, ("time", *GRID.dims), name="t2m")
    with tempfile.TemporaryDirectory() as folder:
        field.to_zarr(folder, mode="w", consolidated=False)
        stored = xr.open_zarr(folder, consolidated=False).t2m
        with dask.config.set(scheduler="synchronous"):
            ours, mean = wall_times(
                lambda: stored.sphere.cusum().compute(), lambda: stored.mean().compute(), repeats=2
            )
        _, peak = in_fresh_process(cusum_of_store, folder)
    work = f"`sphere.cusum` of a compressed Zarr store of {field.nbytes / 1e9:.1f} GB"
    measured = f"{ours / mean:.2f}× ({field.nbytes / 1e9 / ours:.2f} GB/s)"
    yield row(f"{work} against `mean()`, one thread", measured)
    yield row("The same, opened without `chunks=`", f"{peak:.2f} GiB")


def cusum_of_store(folder):
    xr.open_dataset(folder, engine="zarr", consolidated=False).t2m.sphere.cusum()


def tables():
    parts = memory_rows, growth_rows, small_chunk_rows, parallel_rows, store_rows
    method = "Memory is the peak of a whole fresh process. Only default calls resample."
    yield Table("Global fields at scale", method, [row for part in parts for row in part()])
    calls = {
        "`harmonics(12)`, 200 × 721 × 1440 float32": "field.sphere.harmonics(12)",
        "Default `sphere.cusum` of the same, one map a chunk": "lazy.sphere.cusum().compute()",
    }
    rows = [beside_released(work, ONE_MAP_A_CHUNK, call) for work, call in calls.items()]
    yield Table("The transform beside the release", METHOD, rows)
