"""Programs and files that were written against a release keep working."""

import json
import pkgutil
from functools import cache
from pathlib import Path

import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.released import calls

HERE = Path(__file__).parent
INTERFACES = {path.parent.name: json.loads(path.read_text()) for path in HERE.glob("*/*.json")}
FILES = sorted(f"{path.parent.name}/{path.stem}" for path in HERE.glob("*/*.nc"))
COEFFICIENTS = [file for file in FILES if "harmonics" in file]
RESULTS = [file for file in FILES if file not in COEFFICIENTS]
# The released value can still be passed. The default now chooses the number for the data.
NEW_DEFAULTS = {("normality", "n_resamples"): "None"}
CALLS = {name: cache(call) for name, call in calls.results().items()}
pytestmark = pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
each_release = pytest.mark.parametrize("release", sorted(INTERFACES))


def stored(file):
    return xr.load_dataset(HERE / f"{file}.nc")


def fresh(file):
    return CALLS[Path(file).name]()


@each_release
def test_released_parameters_keep_their_place_and_default(release):
    for name, then in INTERFACES[release]["functions"].items():
        function = pkgutil.resolve_name(name)
        now = calls.parameters(function)
        positional = [parameter for parameter in then if "POSITIONAL_" in parameter[1]]
        assert now[: len(positional)] == positional, name
        for key, kind, default in then:
            allowed = default, NEW_DEFAULTS.get((function.__name__, key), default)
            assert any([key, kind, each] in now for each in allowed), (name, key)
        added = [p for p in now if p[0] not in {key for key, *_ in then} and "VAR_" not in p[1]]
        assert all(default is not None for *_, default in added), name


@each_release
@pytest.mark.parametrize("holder", [xr.DataArray, xr.Dataset, xr.DataTree])
def test_released_accessor_methods_remain(release, holder):
    for accessor, methods in INTERFACES[release]["accessors"].items():
        assert set(methods) <= set(dir(getattr(holder(), accessor)))


@each_release
def test_released_statuses_keep_their_values(release):
    statuses = INTERFACES[release]["statuses"]
    assert {name: xst.Status[name] for name in statuses} == statuses


@pytest.mark.parametrize("file", RESULTS)
def test_released_variables_keep_their_shape_and_kind(file):
    then, now = stored(file), fresh(file)
    # Whether the input keeps its long name through arithmetic depends on xarray.
    assert set(then.attrs) - {"source_long_name"} <= set(now.attrs)
    for key, variable in then.variables.items():
        assert dict(now[key].sizes) == dict(variable.sizes), key
        assert now[key].dims == variable.dims, key
        kinds = {now[key].dtype.kind, variable.dtype.kind}
        assert len(kinds) == 1 or kinds in ({"O", "U"}, {"O", "T"}), key


@pytest.mark.parametrize("file", RESULTS)
def test_stored_results_are_summarised_and_drawn(file):
    result = stored(file)
    words = xst.summary(result)
    assert "Method:" in words
    if result.pvalue.ndim == 0 and result.pvalue > 1e-4:
        assert f"{float(result.pvalue):#.2g}" in words
    batch = set(result.pvalue.dims) - {"degree", "lat", "lon"}
    one = result.isel(dict.fromkeys(batch, 0))
    assert any(ax.has_data() for ax in xst.plot(one).axes)
    xr.testing.assert_identical(result, stored(file))


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("99f6765/series_breaks", "Quandt (1960)"),
        ("99f6765/trend", "a wild bootstrap"),
        ("7c19f29/series_regress", "the generalised least-squares coefficient"),
        ("7c19f29/series_breaks", "is +3.6 K (95% interval +2.9 to +4.6)"),
    ],
)
def test_stored_results_are_described_by_the_test_that_made_them(file, words):
    assert words in xst.summary(stored(file))


@pytest.mark.parametrize("file", COEFFICIENTS)
def test_stored_coefficients_give_what_fresh_ones_give(file):
    then, now = xr.load_dataarray(HERE / f"{file}.nc"), fresh(file)
    assert_allclose(then, now, atol=1e-10)
    found, expected = (da.sphere.breaks(n_resamples=39) for da in (then, now))
    assert found.attrs["cycle"] == expected.attrs["cycle"]
    for variable in ("statistic", "pvalue", "break_index"):
        assert_allclose(found[variable], expected[variable], rtol=1e-7)
