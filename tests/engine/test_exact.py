"""The tests of a series against exact answers: statsmodels, scipy and published figures."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_spatialtests as xst
from tests.engine import oracle
from tests.series.data import red, stations

TIMES = np.delete(np.arange(46.0), [3, 4, 20, 31, 32, 33])
N = len(TIMES)
ONES = np.ones((N, 1))


def series(values, times=TIMES):
    return xr.DataArray(values, {"time": times}, "time", "y")


@pytest.mark.parametrize("n_steps", [40, 300])
def test_a_known_correlation_gives_statsmodels_gls_at_any_times(n_steps):
    times = np.cumsum(np.random.default_rng(0).choice([1, 1, 1, 3], n_steps)).astype(float)
    y, index = red((2, n_steps))
    design, covariance = np.c_[times, index, np.ones(n_steps)], oracle.correlation(times, 0.6)
    gls, options = sm.GLS(y, design, covariance).fit(), {"noise": 0.6, "method": "gls"}
    trend = series(y, times).series.trend(null=[series(index, times)], **options)
    regress = series(y, times).series.regress(series(index, times), null=1, **options)
    assert_allclose([trend.pvalue, regress.pvalue], gls.pvalues[:2])
    assert_allclose([trend.statistic, regress.statistic], gls.tvalues[:2])
    assert_allclose([trend.slope_lower, trend.slope_upper], gls.conf_int()[0])
    assert_allclose([trend.slope, regress.coefficient], gls.params[:2])
    reach = stats.t.isf(0.025, n_steps - 3) + stats.norm.ppf(0.8)
    assert_allclose([trend.detectable, regress.detectable], reach * gls.bse[:2])
    c = np.linalg.pinv(design)[0]
    plain = series(y, times).series.trend(null=[series(index, times)], noise=0.6)
    assert_allclose(plain.statistic, c @ y / np.sqrt(gls.scale * c @ covariance @ c))


def test_white_noise_gives_statsmodels_ols_with_a_cycle_and_several_indices():
    months = pd.date_range("2000", periods=200, freq="MS")
    y, a, b = (stations(values, months) for values in red((3, 200)))
    y = y + 0.3 * a + 5 * y.time.dt.month
    result = y.series.regress([a.rename("a"), b.rename("b")], noise="white", level=0.1)
    ols = sm.OLS(y.values, np.c_[a, b, np.eye(12)[months.month - 1]]).fit()
    assert_allclose(result.coefficient, ols.params[:2])
    assert_allclose(result.pvalue, ols.pvalues[:2])
    assert_allclose(
        np.c_[result.coefficient_lower, result.coefficient_upper], ols.conf_int(0.1)[:2]
    )


def test_white_noise_gives_welchs_test():
    a, b = red(30) + 0.6, 2 * red(200, seed=1)
    result = stations(a).series.compare(stations(b), noise="white")
    welch = stats.ttest_ind(a, b, equal_var=False)
    assert_allclose([result.statistic, result.pvalue], welch[:2])
    assert_allclose([result.difference_lower, result.difference_upper], welch.confidence_interval())
    assert (result.n, result.n_other) == (30, 200)
    assert_allclose(result.detectable_limit, 3 * b.std(ddof=1))
    assert_allclose(result.effective_steps, 230)


@pytest.mark.parametrize("level", [0.001, 0.05, 0.5])
def test_the_interval_is_symmetric_and_excludes_0_exactly_when_the_test_rejects(level):
    data = stations(red((500, 50), 0.6) + np.linspace(0, 1, 500)[:, None] * np.linspace(0, 5, 50))
    result = data.series.trend(level=level)
    assert_allclose(result.slope, np.polyfit(np.arange(50), data.T, 1)[0])
    assert_allclose(result.slope_upper - result.slope, result.slope - result.slope_lower)
    rejects = result.pvalue <= level
    assert 10 < rejects.sum() < 490
    assert (rejects == (result.slope_lower * result.slope_upper > 0)).all()


@pytest.mark.parametrize("n_steps", [73, 200, 1500])
@pytest.mark.parametrize("place", [0, 1, 6, 30, -2, -1])
def test_one_outlier_of_any_size_is_neither_a_trend_nor_a_break(place, n_steps):
    values = red((3, 80, n_steps), 0)
    values[..., place] += np.geomspace([30, 1e3, 1e6], [1e3, 1e6, 1e12], 80).T
    data = xr.DataArray(values, dims=("size", "cell", "time"))
    for result in (data.series.trend(), data.series.breaks()):
        assert ((result.pvalue <= 0.05).mean("cell") <= 0.1).all()


@pytest.mark.parametrize("n_steps", [36, 120, 360])
def test_an_outlier_that_leaks_through_the_cycle_or_an_index_is_no_finding(n_steps):
    values, months = red((100, n_steps), 0), pd.date_range("2000", periods=n_steps, freq="MS")
    values[:, 1] += np.geomspace(30, 1e9, 100)
    data, index = stations(values, months), stations(red(values.shape, seed=1), months)
    for result in (data.series.trend(), data.series.breaks(), data.series.regress(index)):
        assert (result.pvalue <= 0.05).mean() <= 0.1


@pytest.mark.parametrize("order", [1, -1])
def test_ice_that_comes_or_goes_is_a_change(order):
    ice = stations(np.r_[np.zeros(50), np.random.default_rng(0).random(12)][::order])
    trend, breaks = ice.series.trend(), ice.series.breaks().squeeze()
    assert breaks.pvalue < 0.001
    assert abs(breaks["shift"]) == pytest.approx(0.5, abs=0.2)
    assert trend.slope_upper - trend.slope < 3 * abs(trend.slope)


@pytest.mark.parametrize("phi", [0, 0.5, 0.9])
def test_a_large_step_near_an_end_is_found_in_any_noise(phi):
    data = stations(red((50, 73), phi) + 20 * (np.arange(73) >= 71))
    result = data.series.breaks()
    assert ((result.pvalue < 0.001) & (result.break_index == 71)).all()


@pytest.mark.parametrize("events", [[700], [100, 640, 900], range(500, 505)])
def test_rare_events_in_a_long_record_hold_the_level(events):
    data = stations(red((800, 1280), 0.5), np.arange(1280))
    result = data.series.composite(data.time.isin(list(events)))
    assert 0.02 < (result.pvalue <= 0.05).mean() < 0.08


def test_a_known_date_may_lie_within_the_first_block():
    y = red(3000) + 5 * (np.arange(3000) >= 10)
    result = stations(y, np.arange(3000)).series.breaks(at=10).squeeze()
    assert (result.pvalue < 0.001, result.break_index, result.gradual) == (True, 10, False)
    assert_allclose(result["shift"], y[10:].mean() - y[:10].mean())


def test_a_rank_interval_holds_its_estimate_where_it_is_unbounded():
    y = np.where(np.arange(40) < 20, 0, np.abs(red((40, 40), 0.9)) + 1)
    y[:, 23:] = np.nan
    result = stations(y, np.arange(40)).series.breaks(at=20, method="ranks").squeeze()
    assert ((result.jump_lower <= result.jump) & (result.jump <= result.jump_upper)).all()


def test_a_cell_whose_phases_never_repeat_does_not_stop_theil_sen():
    data = stations(red(48), np.arange(48))
    result = data.where(data.time < 12).series.trend(method="theil-sen", cycle=12)
    assert result.status == xst.Status.TOO_FEW_STEPS


def test_a_size_by_ranks_ignores_how_far_an_outlier_lies():
    a, b = np.tile(red(30) + 1, (2, 1)), stations(red(30, seed=1))
    a[:, 3] = 100, 1e12
    near, far = stations(a).series.compare(b, method="ranks")["difference"]
    assert_allclose(near, far)


def test_a_record_overrules_a_control_of_the_wrong_kind():
    data, white = stations(red((600, 100), 0.7)), stations(red((600, 300), 0, seed=1))
    wrong, right = (data.series.trend(noise=c) for c in (white, stations(red((600, 300), 0.7, 2))))
    assert 0.02 < (wrong.pvalue <= 0.05).mean() < 0.11
    assert wrong.control_share.median() < 0.01 < 0.7 < right.control_share.median()
    absent = data[:3].series.trend(noise=white[:3] * np.nan)
    assert absent.control_share.isnull().all()
    assert_allclose(absent.pvalue, data[:3].series.trend().pvalue)


@pytest.mark.parametrize(("change", "degree"), [("step", 0), ("slope", 1)])
def test_the_searchs_tail_is_that_of_simulated_noise_whose_model_is_known(change, degree):
    result = stations(red((4000, 50), 0.5)).series.breaks(change=change, null=degree, noise=0.5)
    # The tail is an approximation, which errs on the safe side. The standard error is 0.003.
    assert 0.025 < (result.pvalue <= 0.05).mean() < 0.056


def test_the_tabulated_critical_values_of_long_white_noise():
    noise = stations(red(1000, 0), np.arange(1000))
    # Shi and Lund for a hinge, and Andrews (2003, Table I) for a step, with 10% trimmed.
    assert_allclose(
        noise.series.breaks(null=1, change="slope", noise="white").threshold, 2.57, 0.02
    )
    assert_allclose(noise.series.breaks(noise="white").threshold ** 2, 9.11, rtol=0.02)


def test_the_nile_breaks_after_1898_as_in_strucchange():
    # Zeileis et al. (2003): means of 1097.75 and 849.97, and a sup F of 75.93.
    flow = sm.datasets.nile.load_pandas().data.set_index("year").volume
    result = xst.series.breaks(flow, noise="white").squeeze()
    assert (result.break_index, result.break_time) == (28, 1899)
    assert_allclose([result["shift"], result.statistic**2], [849.97 - 1097.75, 75.93], rtol=1e-4)
    assert xst.series.breaks(flow, max_breaks=5).break_time.dropna("change").values.tolist() == [
        1899
    ]


def test_slopes_on_either_side_are_those_of_statsmodels():
    hinges = np.maximum(TIMES[:, None] - [15, 35], 0)
    y = 0.05 * red(N, 0) + 0.1 * TIMES + hinges @ [0.5, -0.9]
    for null in (0, 1):
        result = series(y).series.breaks(change="slope", null=null, max_breaks=3, noise="white")
        assert_allclose(result.break_time, [15, 35, np.nan])
        ols = sm.OLS(y, np.c_[TIMES, hinges, ONES]).fit()
        sums = np.tril(np.ones((3, 4)))
        for name, rows in (
            ("slope_before", sums[:2]),
            ("slope_after", sums[1:]),
            ("shift", np.eye(4)[1:3]),
        ):
            test = ols.t_test(rows)
            found = np.c_[result[name], result[f"{name}_lower"], result[f"{name}_upper"]]
            assert_allclose(
                found, np.r_[np.c_[test.effect, test.conf_int()], np.full((1, 3), np.nan)]
            )


@pytest.mark.parametrize(("freq", "n_steps"), [("MS", 256), ("D", 1100)])
def test_a_cycle_that_is_fitted_first_leaves_the_level_and_the_error(freq, n_steps):
    data = stations(red((1000, n_steps), 0), pd.date_range("2000", periods=n_steps, freq=freq))
    result = data.series.trend(noise="ar1")
    assert 0.025 < (result.pvalue <= 0.05).mean() < 0.07


def test_a_constant_record_is_compared_as_a_known_mean():
    values = np.stack([red(30) + 0.5, np.zeros(30)])
    result = stations(values).series.compare(stations(np.full((2, 20), 0.1)), noise="white")
    assert_allclose(result.pvalue, [stats.ttest_1samp(values[0], 0.1).pvalue, np.nan])
    assert result.status[1] == xst.Status.CONSTANT
