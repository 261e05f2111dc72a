import inspect
import pickle
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import xarray as xr

import xr_spatialtests as xst
from benchmarks.performance.calls import CALLS
from tests.methods import METHODS


def run(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_import_loads_nothing_but_the_accessors():
    loaded = run("""
import concurrent.futures.process, concurrent.futures.thread, sys, xarray
before = set(sys.modules)
import xr_spatialtests
assert set(xr_spatialtests.__all__) <= set(dir(xr_spatialtests))
print(*sorted(set(sys.modules) - before))
assert "trend" in dir(xarray.Dataset.series) and xarray.DataArray.series.trend.__doc__
""")
    assert loaded == ["xr_spatialtests", "xr_spatialtests._accessors"]


def test_a_misspelt_name_is_an_attribute_error():
    for holder in (xst, xst._accessors, xr.DataArray.sphere, xr.DataArray().sphere):
        assert not hasattr(holder, "sumary")


def test_the_public_names_load_nothing_optional_and_open_no_data():
    assert (
        run("""
import sys, xarray, dask.array
touched = []
def watch(event, args):
    is_data = event == "open" and not str(args[0]).endswith((".py", ".pyc"))
    if (is_data and "xr_spatialtests" in str(args[0])) or event == "socket.connect":
        touched.append(args[0])
sys.addaudithook(watch)
before = set(sys.modules)
from xr_spatialtests import *
print(*{"healpy", "matplotlib", "ducc0", "pint", "cf_xarray"} & (set(sys.modules) - before))
print(*[path for path in touched if ".pyc." not in str(path)])
""")
        == []
    )


def test_latitude_longitude_grids_work_without_healpy_or_ducc():
    assert run("""
import sys
sys.modules["healpy"] = sys.modules["ducc0"] = None
import xr_spatialtests as xst
print(round(float((xst.simulate.latlon_grid(91, 180) + 1).sphere.harmonics(70)[0]) ** 2, 6))
""") == ["12.566371"]


def test_the_version_is_the_same_everywhere():
    root = Path(__file__).parents[1]
    project = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["version"] == xst.__version__
    assert f"\nversion: {xst.__version__}\n" in (root / "CITATION.cff").read_text(encoding="utf-8")


def test_a_thread_that_outlives_the_main_one_can_test_a_large_file(tmp_path):
    field = xst.simulate.spharma(30, 1)
    field.to_netcdf(tmp_path / "field.nc", engine="scipy")
    assert run(f"""
import threading, xarray, xr_spatialtests as xst
def later():
    threading.main_thread().join()
    from xr_spatialtests._labelled import dispatch
    dispatch._STREAM_BYTES = 50_000
    stored = xarray.open_dataarray({str(tmp_path / "field.nc")!r}, engine="scipy")
    print(stored.sphere.cusum(lmax=1, n_resamples=19).pvalue.item())
threading.Thread(target=later).start()
""") == [str(field.sphere.cusum(lmax=1, n_resamples=19).pvalue.item())]


def test_jedi_which_completes_for_ipython_offers_each_parameter():
    jedi, module = pytest.importorskip("jedi"), xst.series
    for name in module.ACCESSOR_METHODS:
        script = jedi.Interpreter(f"da.series.{name}(", [{"da": xr.DataArray([0])}])
        (offered,) = script.get_signatures()
        expected = list(inspect.signature(getattr(module, name)).parameters)[1:]
        assert [parameter.name for parameter in offered.params] == expected


def test_an_array_pickles_after_its_accessors_were_used():
    field = xst.simulate.blurred_field((9, 9))
    assert field.sphere and field.lattice and field.series
    assert pickle.loads(pickle.dumps(field)).lattice.normality().n == 81


def test_every_test_is_held_to_the_contract_and_timed():
    no_tests = {"sphere.harmonics", "sphere.synthesize", "sphere.spectral_kernel"}
    no_tests |= {"sphere.power_spectrum", "sphere.to_alm"}
    public = {
        f"{family}.{name}"
        for family in ("sphere", "lattice", "series")
        for name in getattr(xst, family).ACCESSOR_METHODS
    }
    assert {name.split()[0] for name in METHODS} == public - no_tests
    assert {name.split(",")[0] for name in CALLS} >= public - no_tests
