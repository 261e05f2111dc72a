"""series.trend: its slopes against numpy and scipy, its level, and its arguments."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_spatialtests as xst
from tests.series.data import red, stations, years

both_methods = pytest.mark.parametrize("method", ["least-squares", "theil-sen"])
MONTHS = pd.date_range("2000", periods=150, freq="MS")


def with_gaps(values, share=0.2):
    return np.where(np.random.default_rng(1).random(values.shape) < share, np.nan, values)


def test_the_slopes_are_those_of_numpy_and_scipy_on_real_times():
    days = np.sort(np.random.default_rng(0).choice(20_000, 45, replace=False))
    da = stations(with_gaps(red((4, 45))), np.datetime64("1960-01-01") + days)
    least = da.series.trend(cycle=None)
    robust = da.series.trend(method="theil-sen", cycle=None, noise="white")
    for i, y in enumerate(da.values):
        t, y = days[~np.isnan(y)] / 365.2425, y[~np.isnan(y)]
        sen = stats.theilslopes(y, t)
        assert_allclose([least.slope[i], robust.slope[i]], [np.polyfit(t, y, 1)[0], sen.slope])
        # Student's quantile stands for the normal one.
        widening = stats.t.ppf(0.975, len(y) - 2) / stats.norm.ppf(0.975)
        width = robust.slope_upper[i] - robust.slope_lower[i]
        assert_allclose(width, widening * (sen.high_slope - sen.low_slope), rtol=0.1)
        assert least.n[i] == len(y)
    assert least.slope.units == "K year^-1"


def test_the_cycle_and_covariates_are_fitted_beside_the_line():
    index = stations(red(150, seed=3) + np.arange(150) / 100, MONTHS).rename("enso")
    da = stations(with_gaps(red((3, 150))) + 9 * MONTHS.month.values + 2 * index.values, MONTHS)
    design = np.c_[years(da), index, np.eye(12)[MONTHS.month - 1]]
    result = da.series.trend(null=[index], noise="white")
    for i, y in enumerate(da.values):
        x, y = design[~np.isnan(y)], y[~np.isnan(y)]
        coefficients, squares, *_ = np.linalg.lstsq(x, y)
        error = np.sqrt(np.linalg.inv(x.T @ x)[0, 0] * squares[0] / (len(y) - 14))
        assert_allclose(result.slope[i], coefficients[0])
        assert_allclose(result.statistic[i], coefficients[0] / error)
        alone = da[i].series.trend(null=[index])
        residuals = (alone.observed - alone.fit).dropna("time")
        assert_allclose(residuals, y - x @ coefficients, atol=1e-9)


def test_theil_sen_pairs_values_of_one_month():
    da = stations(red(150) + 9 * MONTHS.month.values, MONTHS)
    t, y = years(da), da.values
    slopes = [(y[j] - y[i]) / (t[j] - t[i]) for i in range(150) for j in range(i + 12, 150, 12)]
    assert_allclose(da.series.trend(method="theil-sen").slope, np.median(slopes))


@pytest.mark.parametrize("ties", [False, True])
def test_slopes_too_many_to_hold_give_the_same_order_statistics(ties, monkeypatch):
    values = with_gaps(red((1, 150)) + np.arange(150) / 90)
    da = stations(np.maximum(values - 1, 0) if ties else values, MONTHS)
    expected = [da.series.trend(method="theil-sen", cycle=cycle) for cycle in (None, 12)]
    monkeypatch.setattr("xr_spatialtests._numerics.engine.pairwise.MOST_SLOPES", 0)
    monkeypatch.setattr("xr_spatialtests._numerics.engine.pairwise._SAMPLE", 2000)
    for cycle, result in zip((None, 12), expected, strict=True):
        xr.testing.assert_allclose(da.series.trend(method="theil-sen", cycle=cycle), result)


def test_the_rank_test_ignores_an_increasing_function_and_the_slope_an_outlier():
    da = stations(red((5, 60)) + np.arange(60) / 20)
    plain = da.series.trend(method="theil-sen")
    assert_allclose(np.exp(3 * da).series.trend(method="theil-sen").pvalue, plain.pvalue)
    da[:, 2] = 1e6
    assert_allclose(da.series.trend(method="theil-sen").slope, plain.slope, rtol=0.15)


def test_rain_that_is_mostly_zero_has_a_test_and_a_sign():
    rain = stations(np.maximum(red(200, 0.2) - np.linspace(0, 2, 200), 0))
    result = rain.series.trend(method="theil-sen")
    assert (result.slope, result.pvalue < 0.01, result.statistic < 0) == (0, True, True)
    assert "downward" in xst.summary(result)
    assert "exactly 0" in xst.summary(result)


@both_methods
@pytest.mark.parametrize(("n_steps", "phi"), [(40, 0.5), (73, 0), (73, 0.8)])
def test_false_alarms_and_the_interval(method, n_steps, phi):
    result = stations(red((2500, n_steps), phi)).series.trend(method=method)
    rejects = result.pvalue <= 0.05
    assert 0.025 <= rejects.mean() <= 0.07
    assert (rejects == ((result.slope_lower >= 0) | (result.slope_upper <= 0)))[
        (result.slope_lower * result.slope_upper != 0) & (abs(result.pvalue - 0.05) > 1e-4)
    ].all()


def test_slow_noise_under_fast_needs_the_richer_models():
    da = stations(red((1500, 128), 0.9) + red((1500, 128), 0, seed=1))
    ar1, auto, arma = (
        (da.series.trend(noise=noise).pvalue <= 0.05).mean() for noise in ("ar1", "auto", "arma")
    )
    assert ar1 > 0.2 > auto > 0.08 > arma > 0.025


U = np.linspace(0, 1, 73)


@both_methods
@pytest.mark.parametrize("shape", [U, U**3, np.tanh(10 * U - 5), U + 0.15 * np.sin(20 * U)])
def test_a_rise_is_found_however_large(method, shape):
    sizes = np.geomspace(10, 1e9, 17)[:, None]
    result = stations(red((17, 73), 0.3) + sizes * shape).series.trend(method=method)
    assert (result.pvalue <= 0.05).all()


def test_a_late_jump_is_never_called_no_trend():
    result = stations(red((9, 73)) + np.geomspace(30, 1e5, 9)[:, None] * (U > 0.9)).series.trend()
    assert ((result.pvalue <= 0.05) | (result.status == xst.Status.INCONCLUSIVE)).all()
    assert "inconclusive" in xst.summary(result.isel(station=-1))


def test_series_without_noise():
    steps = np.arange(24.0)
    da = xr.DataArray([3 * steps, steps % 4], dims=("station", "time"))
    result = da.series.trend(cycle=4)
    assert_allclose(result.slope, [3, 0])
    assert_allclose(result.pvalue, [0, np.nan])
    assert (result.status == xst.Status.PERFECT_FIT).all()
    assert result.slope.long_name.endswith("per step")
    assert_allclose(da.series.trend(method="theil-sen", cycle=4).slope[0], 3)


@both_methods
def test_a_covariate_that_is_a_line_leaves_no_slope(method):
    da = stations(red((2, 30)), np.arange(30))
    result = da.series.trend(method=method, null=[da.time * 2.0])
    assert (result.status == xst.Status.COLLINEAR_ON_VALID_CELLS).all()
    assert result.slope.isnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ols"}, "'least-squares', 'theil-sen'"),
        ({"noise": 1.0}, "between -1 and 1"),
        ({"noise": "red"}, "'auto', 'ar1'"),
        ({"null": 1}, "no slope is left"),
        ({"level": 95}, "not a probability"),
        ({"dim": "year"}, "not a dimension"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        stations(red(30)).series.trend(**options)


def test_theil_sen_warns_of_hours():
    da = stations(red(20_000), np.arange(20_000)).chunk().expand_dims(station=10_000)
    with pytest.warns(xst.SpatialTestWarning, match="means first"):
        da.series.trend(method="theil-sen")
