"""The engine against exact answers: dense matrices, statsmodels and scipy."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_spatialtests as xst
from tests.engine import literal
from tests.series.data import red, stations
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.old_engine.covariance import Covariance
from xr_spatialtests._numerics.old_engine.laws import Search, normal_score
from xr_spatialtests._numerics.old_engine.noise import Models, noise_models, pooled_prior
from xr_spatialtests._numerics.old_engine.sample import Sample
from xr_spatialtests._numerics.old_engine.steps import Steps

TIMES = np.delete(np.arange(46.0), [3, 4, 20, 31, 32, 33])
N = len(TIMES)
ONES = np.ones((N, 1))
MODELS = Models(np.array([0, -0.3, 0.8, 0.9, 0.3]), np.array([1, 1, 1, 0.4, 1.3]), np.full(5, 0.2))


def series(values, times=TIMES):
    return xr.DataArray(values, {"time": times}, "time", "y")


def test_every_product_is_that_of_the_dense_covariance():
    sizes = np.random.default_rng(0).integers(1, 4, (N, 1))
    covariance = Covariance(MODELS, np.diff(TIMES, prepend=0)[:, None], sizes)
    for k, (phi, share) in enumerate(zip(MODELS.phi, MODELS.share, strict=True)):
        together = max(phi * share, 0)
        scale = np.sqrt(together + (1 - together) * sizes.mean() / sizes)
        dense = scale * literal.correlation(TIMES, phi, share) * scale.T
        factor, inverse, eye = np.linalg.cholesky(dense), np.linalg.inv(dense), np.eye(N)
        assert_allclose(covariance.whiten(eye)[:, k], np.linalg.inv(factor), atol=1e-12)
        assert_allclose(covariance.back(covariance.whiten(eye))[:, k], inverse, atol=1e-12)
        assert_allclose(covariance.diagonal[:, k, 0], np.diag(inverse))
        assert_allclose(covariance.upper(eye)[:, k], np.triu(inverse, 1), atol=1e-12)
        assert_allclose(covariance.loadings(eye)[:, k], factor.T, atol=1e-12)
        assert_allclose(covariance.log_determinant[k], np.linalg.slogdet(dense)[1])


def test_the_likelihood_is_that_of_statsmodels_state_space_model():
    y = red(46) + red(46, 0, seed=1)
    y[[3, 4, 20, 31, 32, 33]] = np.nan
    covariance = Covariance(MODELS, np.diff(TIMES, prepend=0)[:, None], ONES)
    white = covariance.whiten(y[~np.isnan(y), None])[:, 3, 0]
    ours = -(N * np.log(2 * np.pi) + covariance.log_determinant[3, 0] + white @ white) / 2
    model = sm.tsa.SARIMAX(y, order=(1, 0, 0), measurement_error=True)
    assert_allclose(ours, model.loglike([0.9, 0.6, 0.4 * (1 - 0.9**2)]))


@pytest.mark.parametrize("n_steps", [40, 300])
def test_a_known_correlation_gives_statsmodels_gls_at_any_times(n_steps):
    times = np.cumsum(np.random.default_rng(0).choice([1, 1, 1, 3], n_steps)).astype(float)
    y, index = red((2, n_steps))
    gls = sm.GLS(y, np.c_[times, index, np.ones(n_steps)], literal.correlation(times, 0.6)).fit()
    trend = series(y, times).series.trend(null=[series(index, times)], noise=0.6)
    regress = series(y, times).series.regress(series(index, times), null=1, noise=0.6)
    assert_allclose([trend.pvalue, regress.pvalue], gls.pvalues[:2])
    assert_allclose([trend.statistic, regress.statistic], gls.tvalues[:2])
    assert_allclose([trend.slope_lower, trend.slope_upper], gls.conf_int()[0])
    assert_allclose(regress.coefficient, gls.params[1])
    reach = stats.t.isf(0.025, n_steps - 3) + stats.norm.ppf(0.8)
    assert_allclose([trend.detectable, regress.detectable], reach * gls.bse[:2])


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


@pytest.mark.parametrize("phi", [0, 0.9])
def test_the_trend_is_the_literal_average_over_the_models(phi):
    y, index = red((2, N), phi) + 0.03 * TIMES
    result = series(y).series.trend(null=[series(index)])
    *test, _, error = literal.coefficient(y, TIMES, np.c_[ONES, index], TIMES)
    assert_allclose([result.pvalue, result.slope_lower, result.slope_upper], test, rtol=1e-4)
    assert_allclose(result.detectable, (test[2] - test[1]) / 2 + 0.841621 * error, rtol=1e-4)
    spread = sm.OLS(y, np.c_[ONES, index]).fit().scale ** 0.5
    assert_allclose(result.detectable_limit, 3 * spread / np.ptp(TIMES))
    plain = sm.OLS(y, np.c_[TIMES, ONES, index]).fit()
    assert_allclose(result.effective_steps, N * min(1, (plain.bse[0] / error) ** 2))


def test_an_index_and_a_known_date_are_the_same_average():
    y, index = red((2, N), 0.7)
    result = series(y).series.regress(series(index))
    ends = result.coefficient_lower, result.coefficient_upper
    expected = literal.coefficient(y, TIMES, ONES, index)
    assert_allclose([result.pvalue, *ends, result.coefficient], expected[:4], rtol=1e-4)
    known = series(y + (TIMES >= 20)).series.breaks(at=20).squeeze()
    expected = literal.coefficient(y + (TIMES >= 20), TIMES, ONES, 1.0 * (TIMES >= 20))
    assert_allclose([known.pvalue, known.shift_lower, known.shift_upper], expected[:3], rtol=1e-4)


def test_a_control_and_members_add_their_likelihoods():
    y, control, steps = red(N), red(90, 0.8, seed=1), np.arange(90.0)
    evidence = [f.log_likelihood for f in literal.fits(control, steps, np.ones((90, 1)))]
    found = series(y).series.trend(noise=series(7 * control + 3, steps))
    assert_allclose(found.pvalue, literal.coefficient(y, TIMES, ONES, TIMES, evidence)[0])

    # Helmert's contrasts between three members are two controls that share a variance.
    members = red((3, N), 0.7) + np.sin(TIMES)
    contrasts = np.array([[1, -1, 0] / np.sqrt(2), [1, 1, -2] / np.sqrt(6)]) @ members
    pairs = zip(*(literal.fits(each, TIMES, ONES) for each in contrasts), strict=True)
    evidence = [2 * a.log_likelihood - a.dof * np.log1p(b.squares / a.squares) for a, b in pairs]
    found = stations(members, TIMES).series.trend(replicates="station")
    expected = literal.coefficient(members.mean(axis=0), TIMES, ONES, TIMES, evidence)
    assert_allclose(found.pvalue, expected[0])


def test_two_records_are_the_literal_average_over_the_models():
    a, b, steps = red(N, 0.7) + 1, 2 * red(25, 0.7, seed=1), np.arange(25.0)
    result = series(a).series.compare(series(b, steps))
    found = result.pvalue, result.difference_lower, result.difference_upper
    assert_allclose(found, literal.compare([(a, TIMES), (b, steps)]), rtol=1e-4)


@pytest.mark.parametrize(
    ("change", "degree", "mean"),
    [
        ("step", 0, 2.5 * (TIMES >= 25)),
        ("step", 1, 3 * (TIMES >= 12)),
        ("step", 0, 0.1 * TIMES),
        ("slope", 1, 0.3 * np.maximum(TIMES - 25, 0)),
    ],
)
def test_the_search_is_the_literal_average_over_the_models(change, degree, mean):
    y = red(N, 0.3) + mean
    result = series(y).series.breaks(change=change, null=degree, min_size=3, level=0.2).squeeze()
    pvalue, statistic, posterior = literal.search(y, TIMES, degree, change, 3)
    # The engine adds the tail over four stretches of dates, and not date by date.
    assert_allclose(result.pvalue, pvalue, rtol=0.02)
    assert_allclose([result.statistic, result.process.max()], statistic)
    assert result.break_index == 3 + posterior.argmax()
    mass = np.cumsum(posterior) - posterior / 2
    inside = 3 + np.flatnonzero((mass >= 0.1) & (mass <= 0.9))
    ends = (3, N - 3) if result.gradual else inside[[0, -1]]
    assert_allclose([result.break_index_lower, result.break_index_upper], ends)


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


def test_a_long_record_has_128_means_that_span_no_long_gap():
    times = np.r_[np.arange(500), 900 + np.arange(401), 5000.0]
    steps = Steps(Design(times), times, np.ones((902, 1), bool), noise_models())
    assert len(steps.sizes) == 128
    assert {500, 901} <= set(steps.edges[:, 0])
    assert sorted(steps.sizes[:, 0])[2] >= 7
    assert steps.sizes.max() == 8


def test_a_long_record_is_tested_through_its_means_and_estimated_from_every_value():
    y = red(384, 0.8) + np.arange(384) / 300
    result, means = series(y, np.arange(384)).series.trend(), y.reshape(128, 3).mean(axis=1)
    expected = literal.coefficient(means, np.arange(128), np.ones((128, 1)), 3.0 * np.arange(128))
    assert_allclose(result.pvalue, expected[0], rtol=0.01)
    assert_allclose(result.slope, np.polyfit(np.arange(384), y, 1)[0])


def test_a_cycle_takes_its_share_of_a_long_records_freedom():
    times = np.arange(256.0)
    steps = Steps(Design(times, Cycle(12)), times, np.ones((256, 1), bool), noise_models())
    white = Sample(steps, red((2000, 256), 0).T)
    variance = white.null.squares[0] / steps.null.dof * white.size**2
    assert_allclose(variance.mean(), 1 / 2, rtol=0.01)


def test_normal_scores_have_students_tails():
    t, dof = np.array([-3, 0.5, 2, 6, 12]), np.array([[7], [30], [126]])
    assert_allclose(normal_score(t, dof), stats.norm.isf(stats.t.sf(t, dof)), rtol=1e-4)


def test_one_date_has_students_law():
    search = Search("step", np.ones((4, 1, 1)), np.arange(5)[:, None] == 2, np.array([[20]]))
    assert_allclose(search.tail(np.array([[2.5]])), 2 * stats.t.sf(2.5, 20), rtol=1e-5)


def test_pooling_finds_the_shares_of_a_mixture_and_rules_nothing_out():
    models = noise_models()
    weights = np.eye(len(models))[np.repeat([3, 20], [3000, 1000])]
    expected = 0.99 * weights.mean(axis=0) + 0.01 * models.prior
    assert_allclose(pooled_prior(np.r_[weights, weights[:9] * np.nan], models), expected)
    assert pooled_prior(weights[:1], models, len(models))[3] < models.prior[3] + 1 / len(models)


def test_a_constant_record_is_compared_as_a_known_mean():
    values = np.stack([red(30) + 0.5, np.zeros(30)])
    result = stations(values).series.compare(stations(np.full((2, 20), 0.1)), noise="white")
    assert_allclose(result.pvalue, [stats.ttest_1samp(values[0], 0.1).pvalue, np.nan])
    assert result.status[1] == xst.Status.CONSTANT
