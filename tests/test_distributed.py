"""Results on worker processes are those in memory, also when a worker dies midway."""

import os
from functools import partial

import dask
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import xr_spatialtests as xst
from tests.methods import GLOBE, METHODS, assert_same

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


def test_from_store_to_store_when_a_worker_is_restarted_midway(client, tmp_path):
    def die_once(block, marker):
        """End the worker at the fifth chunk, when it holds the work of earlier ones."""
        with open(marker, "ab", buffering=0) as tally:
            tally.write(b".")
            if tally.tell() == 5:
                os._exit(1)
        return block

    before, writes = set(client.run(os.getpid).values()), []
    names = ["sphere.cusum", "sphere.normality", "series.trend", "lattice.mosum"]
    for name in names:
        data, call = METHODS[name]
        in_halves(data).to_zarr(tmp_path / f"in-{name}")
        da = xr.open_zarr(tmp_path / f"in-{name}").tas
        da.data = da.data.map_blocks(die_once, str(tmp_path / "reads"), meta=da.data._meta)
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


@pytest.mark.parametrize("exchange", ["rechunk-p2p", "spill"])
def test_maps_become_series_whether_or_not_the_client_came_first(client, exchange, monkeypatch):
    monkeypatch.setattr("xr_spatialtests._execution.whole_series._TILE_VALUES", 2000)
    scheduler = client if exchange == "rechunk-p2p" else "threads"
    with dask.config.set({"array.chunk-size": 5000, "scheduler": scheduler}):
        pvalue = GLOBE[0].chunk(time=5).series.trend().pvalue
    assert any(exchange in str(key) for key in pvalue.data.dask)
    xr.testing.assert_allclose(client.compute(pvalue, sync=True), GLOBE[0].series.trend().pvalue)
