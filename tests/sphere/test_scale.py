"""Reads, tasks and limits: what decides whether a large field can be tested."""

import pickle
import subprocess
import sys
from collections import Counter

import dask.array
import pytest
import xarray as xr

import xr_spatialtests as xst
from tests.methods import GLOBE, METHODS

SPHERE = ["sphere.breaks", "sphere.cusum", "sphere.lrd_spectrum", "sphere.trend"]


@pytest.mark.parametrize("name", SPHERE)
@pytest.mark.parametrize(("missing", "times"), [("strict", 1), ("drop", 2)])
def test_a_pvalue_reads_each_chunk_once_or_twice_when_dropping(name, missing, times):
    reads, field = Counter(), GLOBE[0].chunk(time=15, lat=5, lon=9)

    def count(block, block_id):
        reads[block_id] += 1
        return block

    counted = field.copy(data=field.data.map_blocks(count, meta=field.data._meta))
    METHODS[name].call(counted, missing=missing).pvalue.compute(scheduler="synchronous")
    assert len(reads) == 12
    assert set(reads.values()) == {times}


def lazy_field(n_steps, chunks):
    grid = xst.simulate.latlon_grid(181, 360)
    values = dask.array.zeros((n_steps, *grid.shape), chunks=chunks, dtype="f4")
    return xr.DataArray(values, grid.coords, ("time", *grid.dims))


def graph(n_steps, chunks):
    return dict(lazy_field(n_steps, chunks).sphere.cusum().__dask_graph__())


@pytest.mark.parametrize("chunks", [(1, -1, -1), (10, -1, -1), (10, 50, 100), (1, 91, -1)])
def test_a_chunk_takes_at_most_four_tasks_with_its_reading(chunks):
    more_tasks = len(graph(400, chunks)) - len(graph(100, chunks))
    assert more_tasks <= 4 * lazy_field(300, chunks).data.npartitions


def test_no_task_carries_a_basis():
    sizes = sorted(len(pickle.dumps(task)) for task in graph(100, (10, 50, 100)).values())
    one_basis = 8 * 181 * 91
    assert sum(size > one_basis / 20 for size in sizes) <= 1


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
def test_limits_are_refused_before_any_large_allocation():
    code = """
import resource, dask.array, psutil, pytest, xarray as xr, xr_spatialtests as xst
cap = psutil.Process().memory_info().vms + 2**30
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
field = xst.simulate.spharma(20, 2)
huge = xr.DataArray(dask.array.zeros((20, 12 * 4**15), chunks=(1, 4**14)), dims=["time", "cell"])
for method in ("harmonics", "cusum", "breaks", "lrd_spectrum"):
    with pytest.raises(ValueError, match="past the limit"):
        getattr(field.sphere, method)(lmax=100000)
    with pytest.raises(ValueError, match="past the limit"):
        getattr(huge.sphere, method)(healpix_order="nested")
for call in (field.sphere.cusum, field.sphere.breaks, field.lattice.scan):
    with pytest.raises(ValueError, match="past the limit"):
        call(n_resamples=10**10)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_too_many_coefficients_are_refused():
    with pytest.raises(ValueError, match="past the limit"):
        lazy_field(10**6, (10**4, -1, -1)).sphere.cusum(0, 90)
