"""From a Zarr store to a Zarr store on worker processes, one of which dies midway."""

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


def stored(data, path):
    data.chunk(member=2, lat=25, lon=25 if "time" not in data.dims else 9).to_zarr(path)
    return xr.open_zarr(path).tas


def write_all(client, folder, prepare, names=METHODS):
    methods = {name: METHODS[name] for name in names}
    results = {
        name: call(prepare(stored(data, folder / f"in-{name}")))
        for name, (data, call) in methods.items()
    }
    writes = [result.to_zarr(folder / name, compute=False) for name, result in results.items()]
    client.compute(writes, sync=True)
    for name, (data, call) in methods.items():
        assert_same(xr.load_dataset(folder / name, engine="zarr"), call(data))


def test_every_method(client, tmp_path):
    write_all(client, tmp_path, lambda da: da)


def test_each_kind_of_graph_when_a_worker_is_restarted_midway(client, tmp_path):
    def die_once(block, marker):
        """End the worker at the twentieth chunk, when it holds the work of earlier ones."""
        with open(marker, "ab", buffering=0) as tally:
            tally.write(b".")
            if tally.tell() == 20:
                os._exit(1)
        return block

    def prepare(da):
        return da.copy(
            data=da.data.map_blocks(die_once, str(tmp_path / "reads"), meta=da.data._meta)
        )

    before = set(client.run(os.getpid).values())
    names = ["sphere.breaks", "sphere.normality", "series.trend", "lattice.mosum", "lattice.scan"]
    write_all(client, tmp_path, prepare, names)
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
    monkeypatch.setattr("xr_spatialtests._execution.whole_series._TILE_VALUES", 5000)
    monkeypatch.setattr("xr_spatialtests._execution.stacks._PIECE_VALUES", 5000)
    scheduler = client if exchange == "rechunk-p2p" else "threads"
    for call in (xst.series.trend, METHODS["sphere.normality"].call):
        with dask.config.set({"array.chunk-size": 5000, "scheduler": scheduler}):
            result = call(GLOBE.chunk(time=3, lat=5))
        assert any(exchange in str(key) for key in result.pvalue.data.dask)
        assert_same(client.compute(result, sync=True), call(GLOBE))
