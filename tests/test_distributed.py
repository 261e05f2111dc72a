"""Results on worker processes are those in memory, also when a worker dies midway."""

import os
import sys
from contextlib import nullcontext
from functools import partial

import dask
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import xr_spatialtests as xst
from tests.methods import GLOBE, METHODS, assert_same
from xr_spatialtests._execution.spill import _SPARE_BYTES

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        LocalCluster(host="127.0.0.1", processes=True, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def in_halves(data):
    return data.chunk(lon=data.sizes["lon"] // 2)


def test_every_method(client):
    for data, call in METHODS.values():
        lazy = call(in_halves(data[:1]))
        assert_same(client.compute(lazy, sync=True), call(data[:1]))


def test_the_compiled_filter_runs_on_each_worker(client):
    for worker, field in zip(client.nthreads(), (GLOBE[0], GLOBE[0] ** 2), strict=True):
        pvalue = client.compute(in_halves(field).series.trend().pvalue, workers=[worker], sync=True)
        xr.testing.assert_allclose(pvalue, field.series.trend().pvalue)
    loaded = client.run(lambda: "xr_spatialtests._numerics.engine.kalman" in sys.modules)
    assert list(loaded.values()) == [True, True]


def dying_once():
    """Return a local function, which pickles by value, since workers cannot import the tests."""

    def die_once(block, marker):
        """End the worker at the fifth chunk, when it holds the work of earlier ones."""
        with open(marker, "ab", buffering=0) as tally:
            tally.write(b".")
            if tally.tell() == 5:
                os._exit(1)
        return block

    return die_once


def test_from_store_to_store_when_a_worker_is_restarted_midway(client, tmp_path):
    before, writes = set(client.run(os.getpid).values()), []
    names = ["sphere.cusum", "sphere.normality", "series.trend", "lattice.mosum"]
    for name in names:
        data, call = METHODS[name]
        in_halves(data).to_zarr(tmp_path / f"in-{name}")
        da = xr.open_zarr(tmp_path / f"in-{name}").tas
        da.data = da.data.map_blocks(dying_once(), str(tmp_path / "reads"), meta=da.data._meta)
        writes.append(call(da)[["statistic", "pvalue"]].to_zarr(tmp_path / name, compute=False))
    client.compute(writes, sync=True)
    for name in names:
        data, call = METHODS[name]
        found = xr.load_dataset(tmp_path / name, engine="zarr")
        assert_same(found, call(data)[["statistic", "pvalue"]])
    client.wait_for_workers(2, timeout=120)
    assert set(client.run(os.getpid).values()) != before


@pytest.mark.parametrize(
    "call",
    [
        *(METHODS[f"sphere.{name}"].call for name in ("breaks", "lrd_spectrum")),
        partial(METHODS["sphere.cusum"].call, missing="drop"),
        xst.sphere.harmonics,
    ],
)
def test_the_client_computes_a_result_of_persisted_data(client, call):
    with client.as_current():
        result = call(client.persist(GLOBE.chunk(time=15))[:, 1:])
    assert_same(client.compute(result, sync=True), call(GLOBE[:, 1:]))


@pytest.fixture
def exchanged(monkeypatch):
    """Make small fields take the way of large ones."""
    monkeypatch.setattr("xr_spatialtests._execution.whole_series._TILE_VALUES", 2000)
    monkeypatch.setattr("xr_spatialtests._execution.exchange._JOINED_VALUES", 2000)
    monkeypatch.setattr("xr_spatialtests._execution.tiles._TILE_CELLS", 2000)
    monkeypatch.setattr("xr_spatialtests._execution.tiles._HELD_TILES", 1)
    with dask.config.set({"array.chunk-size": 5000}):
        yield


@pytest.mark.usefixtures("exchanged")
@pytest.mark.parametrize("client_came_first", [True, False])
@pytest.mark.parametrize(
    ("call", "chunks"),
    [(xst.series.trend, {"time": 5}), (xst.lattice.normality, {"lat": 4, "lon": 6})],
    ids=["maps to series", "series to maps"],
)
def test_a_result_computes_on_any_scheduler(client, client_came_first, call, chunks):
    with client.as_current() if client_came_first else nullcontext():
        lazy = call(GLOBE[0].chunk(chunks)).statistic
    assert any("exchange" in str(key) for key in lazy.data.dask)
    expected = call(GLOBE[0]).statistic
    xr.testing.assert_allclose(lazy.compute(scheduler="threads"), expected)
    # The workers cannot write a file of ours, so they must go peer to peer.
    client.run(dask.config.set, {"temporary-directory": os.devnull})
    try:
        xr.testing.assert_allclose(client.compute(lazy, sync=True), expected)
    finally:
        client.run(dask.config.set, {"temporary-directory": None})


@pytest.mark.usefixtures("exchanged")
def test_workers_refuse_before_their_disks_fill(client):
    def spare(n_bytes):
        from xr_spatialtests._execution import spill

        spill._SPARE_BYTES = n_bytes

    client.run(spare, 2**70)
    try:
        with pytest.raises(OSError, match=r"too little to hold.*temporary-directory"):
            client.compute(GLOBE[1].chunk(time=5).series.trend().slope, sync=True)
    finally:
        client.run(spare, _SPARE_BYTES)


@pytest.mark.usefixtures("exchanged")
def test_a_task_may_compute_a_result_by_itself(client):
    lazy = [GLOBE[0].chunk(time=5).series.trend().slope]
    nested = client.submit(lambda: lazy[0].compute(scheduler="synchronous"))
    xr.testing.assert_allclose(nested.result(), GLOBE[0].series.trend().slope)


@pytest.mark.usefixtures("exchanged")
def test_an_exchange_survives_the_loss_of_a_worker(client, tmp_path):
    field = GLOBE[0].chunk(time=5)
    field.data = field.data.map_blocks(dying_once(), str(tmp_path / "reads"), meta=field.data._meta)
    slope = client.compute(field.series.trend().slope, sync=True)
    assert (tmp_path / "reads").stat().st_size > field.data.npartitions
    xr.testing.assert_allclose(slope, GLOBE[0].series.trend().slope)
    client.wait_for_workers(2, timeout=120)
