"""One map split into tiles gives the answer of the whole map."""

import weakref

import dask
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.lattice import literal
from tests.lattice.methods import METHODS, assert_same_verdict, every_method
from tests.laziness import forbid_compute
from xr_spatialtests._decoding.lattice import terms as lattice_terms
from xr_spatialtests._execution import exchange, seams
from xr_spatialtests._execution import tiles as graph
from xr_spatialtests._numerics.lattice import bandwidth, tiles
from xr_spatialtests.lattice import _regression


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def short_halos(monkeypatch):
    """Follow at most 12 lags in 2-D, or small maps would be joined into one tile."""
    monkeypatch.setattr(bandwidth, "_SEARCHED_LAGS", 25**2)


def is_tiled(result):
    return any(key[0].startswith("inner") for key in dict(result.pvalue.data.dask))


def gappy_maps():
    maps = xst.simulate.blurred_field((70, 83), (0.5, 1), replicates=2)
    maps[:, :25, :30] = np.nan  # A whole tile and more.
    maps[1, 40:45, 50:] = np.nan
    return maps


@pytest.mark.parametrize(
    ("name", "held"),
    [
        ("normality-kernel", 0),
        ("normality", 2**28),
        ("mosum", 2**28),
        ("mosum", 0),
        ("trend_order", 2**28),
    ],
)
def test_uneven_tiles(name, held, short_halos, monkeypatch):
    method = METHODS[name]
    monkeypatch.setattr(graph, "HELD_BYTES", held)
    maps = gappy_maps()
    with forbid_compute():
        lazy = method(maps.chunk(y=(19, 1, 30, 17, 3), x=(25, 33, 24, 1)))
    assert is_tiled(lazy)
    expected, found = method(maps), lazy.compute()
    assert_same_verdict(found, expected)
    xr.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("name", ["normality", "cusum"])
def test_tiles_at_the_full_halo(name):
    field = xst.simulate.blurred_field((530, 300), 3)
    lazy = METHODS[name](field.chunk(y=260, x=270))
    assert is_tiled(lazy)
    assert_same_verdict(lazy.compute(), METHODS[name](field))


@settings(max_examples=10)
@given(st.sampled_from([(40,), (12, 15), (9, 8, 9), (5, 6, 5, 4)]), st.data())
def test_any_tiles_in_any_dimension_give_the_formula(shape, data):
    field = literal.noise(shape, gaps=0.1)
    cuts = [data.draw(st.sets(st.integers(1, size - 1), min_size=1, max_size=2)) for size in shape]
    chunks = [tuple(np.diff([0, *sorted(c), n])) for c, n in zip(cuts, shape, strict=True)]
    widths = [data.draw(st.sampled_from([0.5, 1, 2])) for _ in shape]
    result = field.chunk(dict(zip(field.dims, chunks, strict=True))).lattice.normality(
        field.dims, kernel="truncated", bandwidth=widths
    )
    expected = literal.normality(field.values, "power", "truncated", widths)
    assert_allclose(result[["z_skewness", "z_kurtosis"]].to_array(), expected, equal_nan=False)


@every_method
def test_a_large_map_in_memory_is_worked_in_pieces(method, monkeypatch):
    maps = gappy_maps()
    expected = method(maps)
    monkeypatch.setattr(tiles, "_TILE_CELLS", 400)
    monkeypatch.setattr(tiles, "_LARGEST_PIECE", 800)
    assert_same_verdict(method(maps), expected)


def test_lazy_terms(short_halos, monkeypatch):
    field = gappy_maps()[0]
    options = {"f1": lambda x, y: (x - x.mean()) * y, "null": [np.sin(field.x / 9).chunk(x=7)]}
    expected = field.lattice.mosum(**options).compute()
    for module in (lattice_terms, _regression):
        monkeypatch.setattr(module, "EAGER_CELLS", 0)
    with forbid_compute():
        lazy = field.chunk(x=30, y=25).lattice.mosum(**options)
    assert_same_verdict(lazy.compute(), expected)


def test_tasks_grow_in_step_with_the_tiles():
    def tasks(tiles_per_side):
        field = xr.DataArray(dask.array.zeros((1024 * tiles_per_side,) * 2, chunks=1024))
        return len(field.lattice.normality().pvalue.data.dask)

    assert 3.5 < tasks(32) / tasks(16) < 4.5


@pytest.mark.parametrize(("blur", "attempts"), [(0, 5), (4, 5), (4, 2)])
def test_tiles_take_only_the_lags_that_the_map_needs(blur, attempts, monkeypatch):
    field, measure, reaches = xst.simulate.blurred_field((520, 300), blur), seams.measure_region, []

    def recording(stage, region, state, reach):
        reaches.append(max(reach))
        return measure(stage, region, state, reach)

    monkeypatch.setattr(graph, "_ATTEMPTS", attempts)
    monkeypatch.setattr(seams, "measure_region", recording)
    found = field.chunk(y=260).lattice.normality().compute()
    assert_same_verdict(found, field.lattice.normality())
    needed = found.bandwidth.max()
    assert max(reaches) == 255 if attempts == 2 else needed <= max(reaches) <= 2 * needed


class Tracked:
    """A lazy array whose chunks tell how many of them were in memory at once."""

    def __init__(self, values, chunks):
        self.alive, self.most, self.reads = 0, 0, 0

        def read(block_info=None):
            block = values[
                tuple(slice(*ends) for ends in block_info[None]["array-location"])
            ].copy()
            weakref.finalize(block, self.release)
            self.alive, self.reads = self.alive + 1, self.reads + 1
            self.most = max(self.most, self.alive)
            return block

        chunks = dask.array.core.normalize_chunks(chunks, values.shape)
        self.data = dask.array.map_blocks(read, chunks=chunks, meta=np.empty((0,) * values.ndim))

    def release(self):
        self.alive -= 1


@pytest.mark.parametrize(("side", "step"), [(20, -1), (10, 1)])
def test_a_large_map_is_not_held_whatever_its_direction_and_chunks(
    side, step, short_halos, monkeypatch
):
    monkeypatch.setattr(graph, "HELD_BYTES", 0)
    monkeypatch.setattr(graph, "_TILE_CELLS", 400)
    field = xst.simulate.blurred_field((120, 120), 0.5)
    source = Tracked(field.values, side)
    found = field.copy(data=source.data)[::step].lattice.normality().compute()
    assert_same_verdict(found, field.lattice.normality())
    assert source.most <= source.data.npartitions / 4


def test_neither_a_large_map_nor_its_term_is_held(short_halos, monkeypatch):
    monkeypatch.setattr(graph, "HELD_BYTES", 0)
    monkeypatch.setattr(graph, "_TILE_CELLS", 400)
    monkeypatch.setattr(lattice_terms, "EAGER_CELLS", 0)
    monkeypatch.setattr(lattice_terms, "MAX_PLOTS", 0)
    test, field = xst.lattice.mosum, xst.simulate.blurred_field((120, 120), 0.5)
    held = []

    def count_tiles(key, value, tasks, state, worker):
        held.append(sum(getattr(kept, "shape", ()) == (20, 20) for kept in state["cache"].values()))

    lazy = field.copy(data=Tracked(field.values, 20).data)
    with Callback(posttask=count_tiles):
        found = test(lazy, lambda x, y: x + y).compute(scheduler="synchronous")
    assert_same_verdict(found, test(field, lambda x, y: x + y))
    assert 0 < max(held) <= lazy.data.npartitions / 4


@pytest.mark.parametrize("held", [16, 2], ids=["at once", "by way of the disk"])
def test_a_cube_chunked_for_series_is_shared_out_among_tasks(held, monkeypatch):
    monkeypatch.setattr(graph, "_HELD_TILES", held)
    monkeypatch.setattr(graph, "_TILE_CELLS", 2400)
    cube = xst.simulate.blurred_field((20, 30), 0.5, replicates=24)
    source = Tracked(cube.values, (-1, 10, 10))
    tiled = graph.as_tiles(source.data, (19, 29))
    assert tiled.chunksize == (4, 20, 30)
    assert_allclose(tiled, cube)
    assert source.reads == source.data.npartitions
    found = cube.copy(data=source.data).lattice.normality().compute()
    assert_same_verdict(found, cube.lattice.normality())


@pytest.mark.parametrize("replicates", [None, "replicate"])
def test_a_cube_chunked_for_series_is_not_held_between_passes(replicates, monkeypatch):
    monkeypatch.setattr(graph, "_TILE_CELLS", 1600)
    monkeypatch.setattr(exchange, "_JOINED_VALUES", 1600)
    cube = xst.simulate.blurred_field((40, 40), 0.5, replicates=24)
    source = Tracked(cube.values, (-1, 8, 8))
    options = {"f1": "x", "errors": "independent", "replicates": replicates}
    result = cube.copy(data=source.data).lattice.mosum(**options).compute(scheduler="synchronous")
    assert_same_verdict(result, cube.lattice.mosum(**options))
    assert source.most <= source.data.npartitions / 4


@pytest.mark.parametrize("chunks", [None, {"y": 30, "x": 50}])
def test_fill_values_are_missing_and_suspect_ones_are_counted(chunks):
    gappy = gappy_maps()
    maps = gappy.fillna(xr.DataArray([1e15, -999], dims="replicate"))
    found = (maps.chunk(chunks) if chunks else maps).lattice.normality().compute()
    assert found.n_suspect.values.tolist() == [0, gappy[1].isnull().sum()]
    assert_allclose(found.statistic[0], gappy[0].lattice.normality().statistic)
