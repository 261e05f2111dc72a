"""Reads, tasks and limits: what decides whether a large field can be tested."""

import pickle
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
