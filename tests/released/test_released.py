"""Programs and files that were written against a release keep working."""

import json
import pkgutil
from pathlib import Path

import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.released import calls

FOLDER = Path(__file__).parent / "format_1"
RELEASED = json.loads((FOLDER / "interface.json").read_text())
CALLS = calls.results()
pytestmark = pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
TESTS = [name for name in CALLS if not name.startswith("harmonics")]


def stored(name):
    return xr.load_dataset(FOLDER / f"{name}.nc")


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_released_parameters_keep_their_place_and_default(name):
    then, now = RELEASED["functions"][name], calls.parameters(pkgutil.resolve_name(name))
    positional = [parameter for parameter in then if "POSITIONAL_" in parameter[1]]
    assert now[: len(positional)] == positional
    assert [parameter for parameter in then if parameter not in now] == []
    assert all(default is not None for *_, default in (p for p in now if p not in then))


@pytest.mark.parametrize("accessor", RELEASED["accessors"])
@pytest.mark.parametrize("holder", [xr.DataArray, xr.Dataset])
def test_released_accessor_methods_remain(accessor, holder):
    assert set(RELEASED["accessors"][accessor]) <= set(dir(getattr(holder(), accessor)))


def test_released_statuses_keep_their_values():
    assert {name: xst.Status[name] for name in RELEASED["statuses"]} == RELEASED["statuses"]


@pytest.mark.parametrize("name", TESTS)
def test_released_variables_keep_their_shape_and_kind(name):
    then, now = stored(name), CALLS[name]()
    # Whether the input keeps its long name through arithmetic depends on xarray.
    assert set(then.attrs) - {"source_long_name"} <= set(now.attrs)
    for key, variable in then.variables.items():
        assert dict(now[key].sizes) == dict(variable.sizes), key
        assert now[key].dims == variable.dims, key
        kinds = {now[key].dtype.kind, variable.dtype.kind}
        assert len(kinds) == 1 or kinds in ({"O", "U"}, {"O", "T"}), key


@pytest.mark.parametrize("name", TESTS)
def test_stored_results_are_summarised_and_drawn(name):
    result = stored(name)
    words = xst.summary(result)
    assert "Method:" in words
    if result.pvalue.ndim == 0 and result.pvalue.notnull():
        assert f"{float(result.pvalue):#.2g}" in words
    one = result.isel({dim: 0 for dim in result.pvalue.dims if dim != "degree"})
    assert any(ax.has_data() for ax in xst.plot(one).axes)
    xr.testing.assert_identical(result, stored(name))


@pytest.mark.parametrize("name", ["harmonics", "harmonics_cycle"])
def test_stored_coefficients_give_what_fresh_ones_give(name):
    then, now = xr.load_dataarray(FOLDER / f"{name}.nc"), CALLS[name]()
    assert_allclose(then, now, atol=1e-10)
    found, expected = (da.sphere.breaks(n_resamples=39) for da in (then, now))
    assert found.attrs["cycle"] == expected.attrs["cycle"]
    for variable in ("statistic", "pvalue", "break_index"):
        assert_allclose(found[variable], expected[variable], rtol=1e-7)
