"""Jobs whose memory or graph could get out of hand, each in a process of its own."""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import cache, partial

import dask.array
import numpy as np
import psutil
import xarray as xr
from distributed import Client

import xr_spatialtests as xst
from benchmarks.performance.calls import globe, processor_time
from benchmarks.performance.measures import peak_mib, span
from xr_spatialtests._execution.whole_series import map_series

TITLE = "Large jobs"
COLUMNS = ("Seconds", "Against", "Peak MiB")
REPEATS = 1

CLUSTER = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1GB"}
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
# Each store has 532 MB.
SHORT, LONG = (128, 721, 1440), (512, 361, 720)
BY_MAP, BY_SERIES = (1, -1, -1), (-1, 45, 45)


def noise(shape, chunks):
    return dask.array.random.default_rng(0).standard_normal(shape, chunks, dtype="f4")


def _field(shape, chunks, freq):
    grid = xst.simulate.latlon_grid(*shape[1:])
    coords = {"time": xr.date_range("1940", periods=shape[0], freq=freq), **grid.coords}
    return xr.DataArray(noise(shape, chunks) + 288, coords, name="tas")


@cache
def _store(shape, chunks):
    """Write monthly maps. The folder goes when the interpreter ends."""
    folder = tempfile.TemporaryDirectory()
    _field(shape, chunks, "MS").to_zarr(folder.name, mode="w", consolidated=False)
    return folder


def _opened(path):
    return xr.open_zarr(path, consolidated=False).tas


def _large_map():
    return xr.DataArray(noise((12_000, 12_000), 1500), dims=("y", "x"))


def _seconds(function):
    """Return the processor time of this process and its workers."""
    family = [own := psutil.Process(), *own.children(recursive=True)]
    start = sum(sum(each.cpu_times()[:2]) for each in family)
    function()
    return sum(sum(each.cpu_times()[:2]) for each in family) - start


def _thinned(field):
    maps = field[:40] if field.ndim == 3 else field[:2000, :2000]
    return maps[..., ::12, ::12].compute().chunk()


def _lazy(make, method, cluster):
    field = make()
    scheduler = Client(**CLUSTER, **LOOPBACK) if cluster else nullcontext()
    with dask.config.set(num_workers=2), scheduler as client:
        # A small call first, so that compiling and importing are not timed.
        method(_thinned(field)).compute()
        ours = _seconds(lambda: method(field).compute())
        peak = max(client.run(peak_mib).values()) if cluster else peak_mib()
        return ours, _seconds(lambda: field.mean(field.dims[0]).compute()), peak


def _fine_scales(method):
    """Test 9 MB up to degree 80, beside the transform alone."""
    field = globe(cells=1.5)
    records = (field[:36], field[36:]) if method == "compare" else (field,)
    test = partial(getattr(xst.sphere, method), *records)
    test(lmax=2)
    ours = processor_time(partial(test, lmax=80))
    return ours, processor_time(partial(field.sphere.harmonics, 80)), peak_mib()


def _in_new_process(job):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(job).result()


def measure(peer, job, repeats):
    ours, theirs, peak = np.transpose([_in_new_process(job) for _ in range(repeats)])
    against = f"{span(ours / theirs)} × {peer}"
    return {"Seconds": span(ours), "Against": against, "Peak MiB": span(peak)}


def on_store(method, repeats, shape=SHORT, chunks=BY_MAP, cluster=False):
    job = partial(_lazy, partial(_opened, _store(shape, chunks).name), method, cluster)
    return measure("`mean`", job, repeats)


def read_series(field):
    """Put together each cell's series as `.series` does, and only take its mean."""
    mean = partial(np.mean, axis=1, keepdims=True)
    return map_series(mean, field.transpose(..., "time").data, [], 1)


def _saddle(lat, lon):
    return lat * lon


def graph(repeats):
    values = dask.array.zeros((30_000, 721, 1440), chunks=(24, -1, -1), dtype="f4")
    field = _field(values.shape, -1, "D").copy(data=values)
    ours, mean = (len(each.__dask_graph__()) for each in (field.series.trend(), field.mean("time")))
    return {
        "Seconds": span([processor_time(field.series.trend) for _ in range(repeats)]),
        "Against": f"{ours:,} tasks, {ours / mean:.1f} × `mean`'s",
    }


_stack_normality = partial(xst.lattice.normality, replicates="time")
_mosum = partial(xst.lattice.mosum, f1=_saddle)
ROWS = {
    "`series.trend`, store": partial(on_store, xst.series.trend),
    "`.series`' reading alone, store": partial(on_store, read_series),
    "`.series`' reading alone, store, cluster": partial(on_store, read_series, cluster=True),
    "`sphere.cusum`, store": partial(on_store, xst.sphere.cusum),
    "`lattice.mosum` of each map, store": partial(on_store, _mosum),
    "`lattice.mosum(replicates=)`, store": partial(on_store, partial(_mosum, replicates="time")),
    "`lattice.mosum(replicates=)`, store of 512 smaller maps, chunked by series": partial(
        on_store, partial(_mosum, replicates="time"), shape=LONG, chunks=BY_SERIES
    ),
    "`lattice.normality(replicates=)`, store": partial(on_store, _stack_normality),
    "`lattice.normality(replicates=)`, store of 512 smaller maps": partial(
        on_store, _stack_normality, shape=LONG
    ),
    "`lattice.normality`, one map of 12,000² in 64 chunks": partial(
        measure, "`mean`", partial(_lazy, _large_map, xst.lattice.normality, False)
    ),
    **{
        f"`sphere.{name}(lmax=80)`, 9 MB in memory": partial(
            measure, "`harmonics`", partial(_fine_scales, name)
        )
        for name in ("breaks", "compare")
    },
    "The graph of `series.trend`, 30,000 maps in chunks of 24": graph,
}
