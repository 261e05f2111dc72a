"""Memory, scaling and parallelism of the tests of a global field."""

import tempfile
import time
from functools import partial

import dask
import dask.array
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster

import xr_spatialtests as xst
from benchmarks.performance.timing import in_fresh_process, wall_times

GRID = xst.simulate.latlon_grid(721, 1440)
CHUNKINGS = {"time": (20, -1, -1), "space": (-1, 36, 72), "both": (200, 181, 480)}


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


def cusum_of(n_steps, chunks, threads=2):
    assert lazy_field(n_steps, chunks).sphere.cusum().compute(num_workers=threads).status == 0


def breaks_of(n_steps, lmax):
    data = xst.simulate.spharma(n_steps, lmax, ar=0.3, coefficients=True)
    data[:20, :4].sphere.breaks(n_resamples=19)  # imports
    start = time.perf_counter()
    data.sphere.breaks(0, lmax)
    return time.perf_counter() - start


def row(work, measured, target):
    return {"Work": work, "Measured": measured, "Target": target}


def breaks_rows():
    for n_steps, lmax, limit in ((73, 12, 2), (1000, 30, 30)):
        seconds, peak = in_fresh_process(breaks_of, n_steps, lmax)
        work = f"Default `breaks`, {n_steps} steps, ℓ ≤ {lmax}"
        yield row(work, f"{seconds:.1f} s, {peak:.2f} GiB", f"under {limit} s and 1 GiB")


def memory_rows():
    for name, chunks in CHUNKINGS.items():
        _, peak = in_fresh_process(cusum_of, 10_000, chunks)
        work = f"`sphere.cusum` of 10,000 × 721 × 1440 float32, two threads, chunked by {name}"
        yield row(work, f"{peak:.2f} GiB", "under 1.2 GiB")


def growth_rows():
    small, large = wall_times(
        *(partial(cusum_of, n, CHUNKINGS["time"], 1) for n in (1000, 10_000)), repeats=1
    )
    measured = f"{large / small:.1f}× ({small:.1f} s, {large:.1f} s)"
    yield row("Its time for 10,000 steps against 1,000, one thread", measured, "at most 12×")
    fields = [lazy_field(n, (1, -1, -1)) for n in (1000, 10_000)]
    tasks = [len(field.sphere.cusum().__dask_graph__()) for field in fields]
    yield row("Its tasks for 1,000 and 10,000 chunks", "{:,} and {:,}".format(*tasks), "linear")
    (seconds,) = wall_times(fields[1].sphere.cusum)
    yield row("Building its graph for 10,000 chunks", f"{seconds:.2f} s", "under 1 s")


def parallel_rows():
    result = lazy_field(4000, CHUNKINGS["time"]).sphere.cusum(n_resamples=0)
    one, two = wall_times(*(partial(result.compute, num_workers=n) for n in (1, 2)), repeats=2)
    yield row("Two threads against one", f"{one / two:.2f}×", "at least 1.6×")
    times = []
    for workers in (1, 2):
        options = {"n_workers": workers, "threads_per_worker": 1, "dashboard_address": None}
        with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster):
            times += wall_times(result.compute, repeats=2)
    yield row("Two distributed workers against one", f"{times[0] / times[1]:.2f}×", "at least 1.6×")


def store_rows():
    values = dask.array.random.default_rng(0).standard_normal(
        (400, *GRID.shape), chunks=(10, -1, -1), dtype="f4"
    )
    field = xr.DataArray(values + 288, GRID.coords, ("time", *GRID.dims), name="t2m")
    with tempfile.TemporaryDirectory() as folder:
        field.to_zarr(folder, mode="w", consolidated=False)
        stored = xr.open_zarr(folder, consolidated=False).t2m
        with dask.config.set(scheduler="synchronous"):
            ours, mean = wall_times(
                lambda: stored.sphere.cusum().compute(), lambda: stored.mean().compute()
            )
        _, peak = in_fresh_process(cusum_of_store, folder)
    work = f"`sphere.cusum` of a compressed Zarr store of {field.nbytes / 1e9:.1f} GB"
    measured = f"{ours / mean:.2f}× ({field.nbytes / 1e9 / ours:.2f} GB/s)"
    yield row(f"{work} against `mean()`, one thread", measured, "at most 1.5×")
    yield row("The same, opened without `chunks=`", f"{peak:.2f} GiB", "streamed")


def cusum_of_store(folder):
    xr.open_dataset(folder, engine="zarr", consolidated=False).t2m.sphere.cusum()


def rows():
    for part in (breaks_rows, memory_rows, growth_rows, parallel_rows, store_rows):
        yield from part()
