"""series.composite and the paired and one-sample comparisons, against scipy's t tests."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_spatialtests as xst
from tests.laziness import forbid_compute
from tests.series.data import red, stations

NINO = stations(red(60, 0.2, seed=1)).rename("nino")
DATA = stations(red((3, 60))) + 0.4 * NINO.values
STRONG = (NINO > 0).where(abs(NINO) > 0.5)


def assert_is(result, expected):
    interval = expected.confidence_interval()
    assert_allclose([result.statistic, result.pvalue], expected)
    assert_allclose([result.difference_lower, result.difference_upper], interval)


@pytest.mark.parametrize(
    "where",
    [NINO > 0.5, STRONG, STRONG.chunk(time=7), STRONG.astype(object), STRONG.to_series()],
    ids=["boolean", "masked", "lazy", "objects", "pandas"],
)
def test_white_noise_gives_the_pooled_t_test_of_the_steps_that_are_not_missing(where):
    true, false = (DATA.values[:, np.asarray(where, float) == value] for value in (1, 0))
    expected = stats.ttest_ind(true, false, axis=1)
    with forbid_compute():
        white, default = (DATA.series.composite(where, noise=noise) for noise in ("white", "auto"))
    assert_is(white.compute(), expected)
    default = default.compute()
    assert_allclose(default.difference, true.mean(axis=1) - false.mean(axis=1))
    assert_allclose(default.pvalue_independent, expected.pvalue)
    assert (default.n[0], default.n_other[0]) == (true.shape[1], false.shape[1])


def test_each_cell_may_have_its_own_condition():
    where = stations(red((3, 60), seed=2)) > 0
    where[2] = False
    result = DATA.series.composite(where)
    assert_allclose(result.pvalue[1], DATA[1].series.composite(where[1]).pvalue)
    assert result.status[2] == xst.Status.COLLINEAR_ON_VALID_CELLS


@pytest.mark.parametrize(
    ("where", "error", "message"),
    [
        (NINO > 9, ValueError, "never true"),
        (NINO < 9, ValueError, "never false"),
        (NINO, TypeError, "must be boolean"),
        (np.sign(NINO).astype(int), TypeError, "such as -1"),
        (NINO.time.dt.season, TypeError, "must be boolean"),
        (NINO.values > 0, TypeError, "boolean DataArray"),
        (NINO[:5] > 0, ValueError, "overlaps the data in 5 steps"),
    ],
)
def test_a_bad_condition_is_refused_at_the_call(where, error, message):
    with pytest.raises(error, match=message), forbid_compute():
        DATA.chunk().series.composite(where)


def test_a_condition_that_is_part_of_the_cycle_is_refused_with_a_remedy_that_works():
    da = stations(red(120), pd.date_range("2000", periods=120, freq="MS"))
    january = da.time.dt.month == 1
    with pytest.raises(ValueError, match=r"where is collinear.*cycle=None"):
        da.series.composite(january)
    result = da.series.composite(january.to_dataset(), cycle=None)
    assert_allclose(result.difference, da[january].mean() - da[~january].mean())


def test_a_lazy_condition_that_is_not_boolean_is_refused_when_it_is_computed():
    result = DATA.series.composite(np.sign(NINO).chunk())
    with pytest.raises(TypeError, match="must be boolean"):
        result.compute()


def test_paired_records_give_the_t_test_of_their_shared_dates():
    other = DATA + 0.1 * red((3, 60), seed=3)
    stored = (other[:, 10:] + 273.15).assign_attrs(units="K").isel(time=slice(None, None, -1))
    stored["time"] = stored.get_index("time") + pd.Timedelta(days=182)
    data = DATA.assign_attrs(units="degC")[:, :55]
    expected = stats.ttest_rel(DATA[:, 10:55], other[:, 10:55], axis=1)
    assert_is(data.series.compare(stored, paired=True, noise="white"), expected)
    result = data.series.compare(stored, paired=True)
    assert_allclose(result.pvalue_independent, expected.pvalue)
    assert_allclose(result.pvalue, (DATA - other)[:, 10:55].series.compare(0).pvalue)
    assert (result.n[0], result.attrs["n_pairs"], result.attrs["paired"]) == (45, 45, 1)


def test_a_number_gives_the_one_sample_t_test():
    result = (DATA + 14).series.compare(14.2, noise="white")
    expected = stats.ttest_1samp(DATA - 0.2, 0, axis=1)
    assert_is(result, expected)
    assert result.attrs["other_value"] == 14.2


def test_independent_records_keep_welchs_test_beside_their_own():
    first, second = DATA[:, :25], 2 * DATA[:, 25:]
    expected = stats.ttest_ind(first, second, axis=1, equal_var=False)
    assert_is(first.series.compare(second, noise="white"), expected)
    assert_allclose(first.series.compare(second).pvalue_independent, expected.pvalue)


def test_a_lone_comparison_holds_the_two_series_less_their_cycle():
    months = pd.date_range("2000", periods=120, freq="MS")
    da = stations(red(120) + 10.0 * months.month.values, months)
    result = da[:48].series.compare(da[48:] + 3)
    assert_allclose(result.observed.mean() - result.observed_other.mean(), result.difference)
    assert result.observed.std() < 1.5
    assert (result.time_other.values == months[48:]).all()


@pytest.mark.parametrize(
    ("other", "options", "error", "message"),
    [
        (DATA[:, 30:], {"paired": True}, ValueError, "overlaps the data in 0 steps"),
        (DATA.mean("time"), {}, ValueError, r"\(data - other\)\.series\.compare\(0\)"),
        (np.nan, {}, ValueError, "finite"),
        (xr.DataArray(1.0), {}, TypeError, r"float\(other\)"),
        (DATA, {"paired": "yes"}, TypeError, "paired must be True or False"),
    ],
)
def test_a_bad_comparison_is_refused_at_the_call(other, options, error, message):
    with pytest.raises(error, match=message), forbid_compute():
        DATA[:, :30].chunk().series.compare(other, **options)


def test_el_nino_winters_show_the_southern_oscillation(data_file):
    psl = xr.load_dataset(data_file("global/ncep_slp_djf_1949-2010.nc")).psl
    sst = xr.load_dataset(data_file("sst/kaplan_pacific_1856-2014.nc")).sst
    nino = sst.sel(lat=slice(-5, 5), lon=slice(-170, -120)).mean(["lat", "lon"])
    winters = nino.resample(time="QS-DEC").mean()[::4]
    places = {"lat": xr.DataArray([-12.5, -17.5]), "lon": xr.DataArray([130, -150])}
    result = psl.sel(places).series.composite(winters > 0.5)
    assert np.sign(result.difference).values.tolist() == [1, -1]
    assert (result.pvalue < 0.001).all()
