"""The reader that turns any chunks into whole series."""

import tracemalloc

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests  # noqa: F401
from tests.laziness import forbid_compute
from xr_spatialtests._execution import exchange, whole_series
from xr_spatialtests._execution.stacks import reduce_cells
from xr_spatialtests._execution.whole_series import map_series
from xr_spatialtests._numerics.missing import as_native_float

RNG = np.random.default_rng(0)
FIELD, CONTROL, INDEX = RNG.random((6, 5, 12)), RNG.random((6, 5, 30)), RNG.random((1, 5, 7))
RAMP = np.arange(12.0)


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(whole_series, "_TILE_VALUES", 250)
    monkeypatch.setattr(whole_series, "_RESULT_VALUES", 50)
    monkeypatch.setattr(exchange, "_JOINED_VALUES", 100)


def weighted_sums(block, ramp, *beside):
    return np.stack([block @ ramp, *(each @ np.arange(each.shape[1]) for each in beside)], axis=1)


def chunked(values, chunks):
    return values if chunks is None else dask.array.from_array(values, chunks)


@pytest.mark.parametrize("chunk_size", ["128MiB", 400])
@pytest.mark.parametrize("others", [None, (1, 2, -1), (-1, -1, 4)])
@pytest.mark.parametrize("own", [None, (4, 3, -1), (-1, -1, 1), ((2, 0, 4), (5, 0), (5, 0, 7))])
def test_each_cell_meets_its_own_series_of_the_other_arrays(own, others, chunk_size):
    beside = [CONTROL, INDEX, np.broadcast_to(INDEX, (6, 5, 7))]
    with dask.config.set({"array.chunk-size": chunk_size}), forbid_compute():
        beside = [chunked(each, others) for each in beside]
        found = map_series(weighted_sums, chunked(FIELD, own), [RAMP], 4, beside=beside)
    assert dask.is_dask_collection(found) == (own is not None or others is not None)
    sums = [FIELD @ RAMP, CONTROL @ np.arange(30), *[INDEX @ np.arange(7)] * 2]
    assert_allclose(found, np.stack(np.broadcast_arrays(*sums), axis=-1))


@pytest.mark.parametrize("chunks", [None, 5])
def test_a_lone_series(chunks):
    series, control = chunked(FIELD[0, 0], chunks), chunked(CONTROL[0, 0], chunks)
    found = map_series(weighted_sums, series, [RAMP], 2, beside=[control])
    assert_allclose(found, [FIELD[0, 0] @ RAMP, CONTROL[0, 0] @ np.arange(30)])


@pytest.mark.parametrize("dtype", [">f4", "i2", bool])
def test_values_of_any_type_come_back_from_disk(dtype):
    values = (3 * FIELD).astype(int).astype(dtype)
    with dask.config.set({"array.chunk-size": 100}):
        found = map_series(weighted_sums, chunked(values, (4, 5, 5)), [RAMP], 1)
    assert_allclose(found[..., 0], values @ RAMP)


@pytest.mark.parametrize("dtype", [float, "i2"])
def test_masked_values_come_back_from_disk_as_missing(dtype):
    values = np.ma.masked_array((9 * FIELD).astype(dtype), FIELD < 0.2)
    with dask.config.set({"array.chunk-size": 100}):
        lazy = map_series(as_native_float, chunked(values, (4, 5, 5)), [], 12)
    assert_allclose(lazy, values.astype(float).filled(np.nan))


def test_no_cells():
    assert map_series(weighted_sums, chunked(FIELD[:0], 5), [RAMP], 1).compute().shape == (0, 5, 1)


@pytest.mark.parametrize("chunk_size", ["128MiB", 400])
@pytest.mark.parametrize("chunks", [None, (1, 5, -1, -1), ((2, 0, 1), (9, 3), (1, 0, 1), (2, 3))])
def test_a_stack_is_reduced_over_its_weighted_cells(chunks, chunk_size, monkeypatch):
    monkeypatch.setattr("xr_spatialtests._execution.stacks._PIECE_VALUES", 40)
    stacks, weights = np.moveaxis(FIELD.reshape(3, 2, 5, 12), -1, 1), CONTROL[:2, :, 0]
    with dask.config.set({"array.chunk-size": chunk_size}), forbid_compute():
        data, blanks = chunked(stacks, chunks), {"mean": np.zeros(12)}
        found = reduce_cells(np.matmul, lambda total: {"mean": total}, data, weights, blanks)
    assert_allclose(found["mean"], np.tensordot(stacks, weights))


def maps(n_steps, reads):
    """Return a field that is stored one map to a chunk. Each map holds its own number."""

    def read(block_id):
        reads.append(block_id)
        return np.full((200, 200, 1), float(block_id[-1]))

    return dask.array.map_blocks(read, chunks=(200, 200, (1,) * n_steps), meta=FIELD)


def means(*blocks):
    return np.stack([block.mean(axis=1) for block in blocks], axis=1)


@pytest.mark.parametrize("n_steps", [6, 60])
def test_maps_are_read_once_in_a_few_tasks_each_and_never_held_together(n_steps, monkeypatch):
    monkeypatch.setattr(whole_series, "_TILE_VALUES", 100_000)
    reads = []
    field = maps(n_steps, reads)
    with dask.config.set({"array.chunk-size": "1MB"}):
        lazy = map_series(means, field, [], 2, beside=[maps(n_steps + 2, reads)])
    tracemalloc.start()
    found = lazy.compute(num_workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found == [(n_steps - 1) / 2, (n_steps + 1) / 2]).all()
    assert len(reads) == 2 * n_steps + 2
    assert len(lazy.dask) < 6 * len(reads)
    assert peak < 8e6  # The longer fields have 19 MB each.


def test_the_graph_of_a_reanalysis_is_a_small_multiple_of_a_mean(monkeypatch):
    monkeypatch.undo()
    days = xr.date_range("2000", periods=8760)
    values = dask.array.zeros((len(days), 721, 1440), chunks=(24, -1, -1), dtype="f4")
    field = xr.DataArray(values, {"time": days}, ("time", "y", "x"))
    assert len(field.series.trend().__dask_graph__()) < 6 * len(field.mean("time").__dask_graph__())
