"""Calls on data in memory: beside a peer, and at ten times the usual size."""

import os
import subprocess
import sys
import tracemalloc
from functools import partial
from pathlib import Path

import ducc0
import numpy as np
import scipy.stats
import xarray as xr

import xr_spatialtests as xst
from benchmarks.performance.calls import CALLS, call, cloudy, globe, noise, processor_time

MOST_TURNS, SECONDS_A_ROW = 5, 3


def least_times(*functions):
    """Let the functions take turns, so that all meet the same load."""
    turns = []
    while len(turns) < MOST_TURNS and sum(map(sum, turns)) < SECONDS_A_ROW:
        turns.append([processor_time(function) for function in functions])
    return list(map(min, zip(*turns, strict=True)))


def beside(ours, name, peer):
    seconds, theirs = least_times(ours, peer)
    return {"Seconds": f"{seconds:.2g}", "Against": f"{seconds / theirs:.2g} × {name}"}


def traced(function):
    """Return a call's time, with the cost of tracing, and the most MiB that it holds."""
    tracemalloc.start()
    seconds, peak = processor_time(function), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 2**20


def growth(name):
    (seconds,) = least_times(ready := CALLS[name]())
    usual, peak = traced(ready)
    row = {"Seconds": f"{seconds:.2g}", "MiB": f"{peak:.0f}"}
    for axis in ("cells",) if "one map" in name else ("steps", "cells"):
        seconds, peak = traced(CALLS[name](**{axis: 10}))
        row[f"10 × {axis}"] = f"{seconds / usual:.1f} ×, {peak:.0f} MiB"
    return row


def series(method, make):
    """The peer always has complete data."""
    columns = np.asfortranarray(noise(73, make()[0].size))
    peer = partial(scipy.stats.linregress, np.arange(73.0)[:, None], columns, axis=0)
    return growth(method) | beside(call(method.split(",")[0], make()), "`linregress`", peer)


def daily():
    days = xr.date_range("1990", "2019-12-31")
    field = xr.DataArray(noise(len(days), 500), {"time": days}, ("time", "station"))
    peer = partial(scipy.stats.linregress, np.arange(len(days))[:, None], field.values, axis=0)
    return beside(field.series.breaks, "`linregress`", peer)


def many_maps():
    return xr.DataArray(noise(1600, 120, 120), dims=("member", "y", "x"))


def normality():
    maps = many_maps()
    peer = partial(scipy.stats.jarque_bera, maps.values.reshape(len(maps), -1), axis=1)
    return beside(maps.lattice.normality, "`jarque_bera`", peer)


def mosum():
    maps = many_maps()
    plane = np.column_stack([np.ones(120**2), *np.indices((120, 120)).reshape(2, -1)])
    ours = call("lattice.mosum", maps, lambda x, y: x + y, errors="independent")
    peer = partial(np.linalg.lstsq, plane, maps.values.reshape(len(maps), -1).T)
    return beside(ours, "`lstsq`", peer)


def pacific():
    file = Path(os.environ["XST_TEST_DATA"]) / "sst" / "cac_sst_anom_pacific_1970-2003.nc"
    field = max(xr.load_dataset(file).values(), key=np.size)
    (seconds,) = least_times(call("lattice.normality", field, replicates="time"))
    return {"Seconds": f"{seconds:.2g}"}


def maps_on(grid):
    values = np.random.default_rng(0).standard_normal((120, *grid.shape), np.float32) + 288
    return grid.expand_dims(time=120).copy(data=values)


def latlon():
    field = maps_on(xst.simulate.latlon_grid(721, 1440))
    analyse = partial(ducc0.sht.analysis_2d, spin=0, lmax=12, geometry="CC", nthreads=1)
    ours = call("sphere.harmonics", field, 12)
    return beside(ours, "ducc0", lambda: [analyse(map=one[None]) for one in field.values])


def healpix():
    field = maps_on(xst.simulate.healpix_grid(256))
    rings = ducc0.healpix.Healpix_Base(256, "RING").sht_info() | {"spin": 0, "nthreads": 1}
    peer = partial(ducc0.sht.adjoint_synthesis, map=field.values[:, None], lmax=12, **rings)
    return beside(call("sphere.harmonics", field, 12), "ducc0", peer)


def importing():
    code = "import time, xarray\nt = time.process_time()\nimport xr_spatialtests\n"
    code += "print(t, time.process_time() - t)"
    theirs, ours = map(float, subprocess.check_output([sys.executable, "-c", code]).split())
    return {"Seconds": f"{ours:.2g}", "Against": f"{ours / theirs:.2g} × xarray's"}


def _label(name):
    method, comma, form = name.partition(",")
    return f"`{method}`{comma}{form}"


ROWS = {_label(name): partial(growth, name) for name in CALLS}
ROWS |= {
    _label(method + form): partial(series, method + form, make)
    for method in ("series.trend", "series.breaks")
    for form, make in (("", globe), (", gaps", cloudy))
}
ROWS |= {
    "`series.breaks`, 500 series of 10,957 days": daily,
    "`lattice.normality`, 1,600 maps": normality,
    '`lattice.mosum(errors="independent")`, 1,600 maps': mosum,
    "`sphere.harmonics(12)`, 120 float32 maps of 721 × 1440": latlon,
    "`sphere.harmonics(12)`, 120 float32 maps of nside 256": healpix,
    "`import xr_spatialtests`, after xarray": importing,
}
if "XST_TEST_DATA" in os.environ:
    ROWS["`lattice.normality`, stack of Pacific SST, 1970–2003"] = pacific
