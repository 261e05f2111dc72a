"""Calls on data larger than the memory that they may use, beside a mean of the same data."""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import cache, partial
from pathlib import Path

import dask.array
import numpy as np
import psutil
import xarray as xr
from distributed import Client

import xr_spatialtests as xst
from xr_spatialtests._execution.whole_series import map_series

CLUSTER = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1GB"}
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def noise(shape, chunks):
    return dask.array.random.default_rng(0).standard_normal(shape, chunks, dtype="f4")


@cache
def _store():
    """Write 4 GB, a map to a chunk. The folder goes when the interpreter ends."""
    folder, grid = tempfile.TemporaryDirectory(), xst.simulate.latlon_grid(721, 1440)
    coords = {"time": xr.date_range("1940", periods=960, freq="MS"), **grid.coords}
    field = xr.DataArray(noise((960, *grid.shape), (1, -1, -1)) + 288, coords, name="tas")
    field.to_zarr(folder.name, mode="w", consolidated=False)
    return folder


def _opened(path):
    return xr.open_zarr(path, consolidated=False).tas


def _drawn(shape, chunks):
    return xr.DataArray(noise(shape, chunks), dims=("time", "y", "x")[-len(shape) :])


def _peak_mib():
    # Not getrusage, whose peak a child inherits from its parent.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10


def _seconds(function):
    """Return the processor time of this process and its workers."""
    family = [own := psutil.Process(), *own.children(recursive=True)]
    start = sum(sum(each.cpu_times()[:2]) for each in family)
    function()
    return sum(sum(each.cpu_times()[:2]) for each in family) - start


def _measure(make, method, cluster):
    field = make()
    scheduler = Client(**CLUSTER, **LOOPBACK) if cluster else nullcontext()
    with dask.config.set(num_workers=2), scheduler as client:
        ours = _seconds(lambda: method(field).compute())
        peak = max(client.run(_peak_mib).values()) if cluster else _peak_mib()
        mean = _seconds(lambda: field.mean(field.dims[0]).compute())
    return {"Seconds": f"{ours:.0f}", "Against": f"{ours / mean:.1f} × mean", "MiB": f"{peak:.0f}"}


def measure(make, method, cluster=False):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(_measure, make, method, cluster).result()


def on_store(method, cluster=False):
    return measure(partial(_opened, _store().name), method, cluster)


def read_series(field):
    """Put together each cell's series as `.series` does, and only take its mean."""
    mean = partial(np.mean, axis=1, keepdims=True)
    return map_series(mean, field.transpose(..., "time").data, [], 1)


ROWS = {
    "`series.trend`, lazy store, cluster": partial(on_store, xst.series.trend, cluster=True),
    "`.series`' reading alone, lazy store, cluster": partial(on_store, read_series, cluster=True),
    "`.series`' reading alone, lazy store": partial(on_store, read_series),
    "`sphere.cusum`, lazy store": partial(on_store, xst.sphere.cusum),
    "`lattice.normality`, lazy stack of 60 × 1141 × 2280": partial(
        measure,
        partial(_drawn, (60, 1141, 2280), (1, -1, -1)),
        partial(xst.lattice.normality, replicates="time"),
    ),
    "`lattice.normality`, lazy map of 12,000² in 64 tiles": partial(
        measure, partial(_drawn, (12_000, 12_000), 1500), xst.lattice.normality
    ),
}
