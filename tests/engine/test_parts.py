"""The engine's smaller parts, each against a law or a formula written out."""

import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose
from scipy import special, stats

import xr_spatialtests as xst
from tests.engine import oracle
from tests.series.data import red
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.engine import pairwise
from xr_spatialtests._numerics.engine.covariance import Covariance
from xr_spatialtests._numerics.engine.dating import least_squares_scan
from xr_spatialtests._numerics.engine.least_squares import CycleFit
from xr_spatialtests._numerics.engine.noise import NoiseModels, noise_models
from xr_spatialtests._numerics.engine.prior import pooled_prior
from xr_spatialtests._numerics.engine.question import Question
from xr_spatialtests._numerics.engine.record import ensemble_mean
from xr_spatialtests._numerics.engine.search_tail import SearchTail
from xr_spatialtests._numerics.engine.steps import Steps
from xr_spatialtests._numerics.engine.student import invert, normal_score

TIMES = np.delete(np.arange(46.0), [3, 4, 20, 31, 32, 33])
LAGS = np.diff(TIMES, append=46)[None]
MODELS = NoiseModels(np.array([0, -0.3, 0.8, 0.9, 0.3]), np.array([1, 1, 1, 0.4, 1.3]), np.ones(5))


def complete(times, n_blocks, cycle=None):
    return Steps(Design(times, cycle or Cycle()), times, np.ones((1, len(times)), bool), n_blocks)


def test_every_product_of_the_filter_is_that_of_the_dense_covariance():
    spread, weights = np.exp(red((2, 1, len(TIMES))))
    covariance, eye = Covariance(MODELS, LAGS, spread), np.eye(len(TIMES))
    white, log_determinant = covariance.whiten(eye[None])
    for k, model in enumerate(zip(MODELS.phi, MODELS.share, strict=True)):
        correlation = oracle.correlation(TIMES, *model)
        dense = spread.T * correlation * spread
        factor = np.linalg.cholesky(dense)
        assert_allclose(white[0, ..., k].T, np.linalg.inv(factor), atol=1e-12)
        assert_allclose(log_determinant[0, k], np.linalg.slogdet(correlation)[1], atol=1e-12)
        products = covariance.cross_products(eye[None])[0][0, ..., k]
        assert_allclose(products, np.tril(np.linalg.inv(dense)), atol=1e-11)
        assert_allclose(covariance.loadings(weights)[..., k], weights @ factor)
        assert_allclose(covariance.variance_of_sum(weights)[0, k], weights[0] @ dense @ weights[0])


def test_the_likelihood_is_that_of_statsmodels_state_space_model():
    y = red(46) + red(46, 0, seed=1)
    y[[3, 4, 20, 31, 32, 33]] = np.nan
    covariance = Covariance(MODELS, LAGS, np.ones(LAGS.shape))
    squares, log_determinant = covariance.cross_products(y[None, None, ~np.isnan(y)])
    ours = -(len(TIMES) * np.log(2 * np.pi) + log_determinant[0, 3] + squares[0, 0, 0, 3]) / 2
    model = sm.tsa.SARIMAX(y, order=(1, 0, 0), measurement_error=True)
    assert_allclose(ours, model.loglike([0.9, 0.6, 0.4 * (1 - 0.9**2)]))


def test_normal_scores_have_students_tails():
    t, dof = np.array([-3, 0.5, 2, 6, 12]), np.array([[7], [30], [126]])
    assert_allclose(normal_score(t, dof), stats.norm.isf(stats.t.sf(t, dof)), rtol=1e-4)


def test_one_date_has_students_law():
    tail = SearchTail("step", np.zeros((1, 1)), np.zeros((1, 1)), np.array([[20]]))
    assert_allclose(tail(np.array([[2.5]])), 2 * stats.t.sf(2.5, 20), rtol=1e-5)


@pytest.mark.parametrize("rho", [0.5, 0.95])
def test_the_tail_of_two_hinges_is_the_bivariate_normals(rho):
    tail = SearchTail("slope", np.full((1, 1), rho), np.ones((1, 1)), np.full((1, 1), 1e9))
    inside = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([2, 2], lower_limit=[-2, -2])
    assert_allclose(tail(np.full((1, 1), 2.0)), 1 - inside, rtol=2e-3)


@pytest.mark.parametrize("change", ["step", "slope"])
def test_running_sums_give_what_one_more_change_explains(change):
    steps, question, y = complete(TIMES, len(TIMES)), Question(change, min_size=2), red(len(TIMES))
    rss, explained = least_squares_scan(steps, question, y[None] - y.mean(), np.array([[10]]))

    def squares(*dates):
        columns = np.vstack([np.ones(len(y)), *question.columns(steps, np.array([dates]))])
        return np.sum(oracle.residuals_of(y, columns.T) ** 2)

    assert_allclose(rss, squares(10))
    assert_allclose(explained[0, [2, 12, 38]], [rss.item() - squares(10, d) for d in (2, 12, 38)])
    assert np.isnan(explained[0, [1, 9, 11, 39]]).all()


def test_a_long_record_has_128_blocks_that_span_no_long_gap():
    steps = complete(np.r_[np.arange(500), 900 + np.arange(401), 5000.0], 128)
    assert steps.sizes.shape == (1, 128)
    assert {500, 901} <= set(steps.edges[0])
    assert sorted(steps.sizes[0])[2] >= 7
    assert steps.sizes.max() == 8


@pytest.mark.parametrize(
    ("cycle", "n_steps"), [(Cycle(12), 256), (Cycle(12), 1536), (Cycle(1, 365.25), 1152)]
)
def test_a_cycle_takes_from_the_blocks_the_trace_of_its_projection(cycle, n_steps):
    steps = complete(np.arange(n_steps * 1.0), 128, cycle)
    basis = cycle.basis(steps.time).toarray().T
    taken = np.sum(steps.sums(basis) ** 2 / steps.sizes) - 1
    assert_allclose(steps.freedom, 128 - taken, rtol=0.1 if cycle.year else 0.002)


@pytest.mark.parametrize("cycle", [Cycle(4), Cycle(1, 30.4, 3), Cycle(2, 60.4, 3)])
def test_each_series_cycle_is_fitted_on_its_own_steps(cycle):
    steps, values = np.arange(150.0), red((3, 150))
    present = np.random.default_rng(0).random(values.shape) > [[0], [0.1], [0.7]]
    fit = CycleFit(cycle, steps, present)
    for own, rows, left, rank in zip(values, present, fit.remove(values), fit.rank, strict=True):
        basis = cycle.basis(steps[rows]).toarray()
        assert_allclose(left[rows], oracle.residuals_of(own[rows], basis), atol=1e-9)
        assert (rank, left[~rows].any()) == (basis.shape[1], False)


def test_pooling_finds_the_shares_of_a_mixture_and_rules_nothing_out():
    prior = noise_models().prior
    weights = np.eye(len(prior))[np.repeat([3, 20], [3000, 1000])]
    expected = 0.99 * weights.mean(axis=0) + 0.01 * prior
    assert_allclose(pooled_prior(np.r_[weights, weights[:9] * np.nan], prior), expected)
    assert pooled_prior(weights[:1], prior, len(prior))[3] < prior[3] + 1 / len(prior)


@pytest.mark.parametrize("start", [-4, 0, 2.4, 9])
def test_a_tail_is_inverted_within_its_bracket_where_secants_overshoot(start):
    bracket = [-np.inf, np.inf]

    def tail(x, series):
        assert bracket[0] <= x.item() <= bracket[1]
        bracket[int(x.item() > 3)] = x.item()
        return special.ndtr(special.ndtri(0.05) - np.tanh(20 * (x - 3)))

    assert_allclose(invert(tail, 0.05, np.array([start], float)), 3, atol=1e-3)


def test_an_ensembles_mean_leaves_out_absent_members_and_incomplete_steps():
    members = np.array([[[1, 2, 3], [np.nan] * 3, [3, np.nan, 7]]])
    mean, deviations = ensemble_mean(members)
    assert_allclose(mean, [[2, np.nan, 5]])
    assert_allclose(deviations[0, 2], [1, np.nan, 2])


def test_a_field_without_a_break_shows_its_leading_pattern():
    coefficients = xst.simulate.spharma(40, 2, coefficients=True)
    loud = np.random.default_rng(1).standard_normal(40)
    coefficients[:, 4] += 100 * loud
    result = coefficients.sphere.breaks(n_resamples=99)
    assert result.pvalue > 0.05
    assert abs(np.corrcoef(result.observed, loud)[0, 1]) > 0.99


def test_the_mean_of_daily_values_holds_nothing_of_the_annual_cycle():
    days = np.arange(800.0)
    weights = complete(days, 128, Cycle(1, 365.25)).mean_weights[0]
    assert_allclose((3 + np.cos(2 * np.pi * days / 365.25 + 1)) @ weights, 3)


@pytest.mark.parametrize("cycle", [Cycle(4), Cycle(1, 30.4), Cycle(2, 60.4)])
def test_the_power_that_a_cycles_removal_leaves_is_that_of_the_projection(cycle):
    steps = np.arange(150.0)
    waves = np.exp(2j * np.pi * np.outer(steps, np.arange(76)) / 150) / np.sqrt(150)
    removed = np.sum(np.abs(cycle.basis(steps).T @ waves) ** 2, axis=0)
    assert_allclose(cycle.retained_power(150), 1 - removed, atol=1e-9)


def test_every_slope_is_selected_exactly_however_poor_the_sample(monkeypatch):
    values, times = np.random.default_rng(0).random((1, 9)), np.arange(9.0)[None]
    i, j = np.triu_indices(9, 1)
    slopes = np.sort((values[0, j] - values[0, i]) / (j - i))
    for size in (1, 4, 100):
        monkeypatch.setattr(pairwise, "_SAMPLE", size)
        assert_allclose(pairwise._select(values, times, np.arange(36), 36), slopes)


def test_theil_sen_tests_a_series_whose_ranks_lie_on_a_line():
    time = special.ndtri(np.arange(1, 21) / 21)
    result = xr.DataArray(np.exp(time), {"time": time}).series.trend(method="theil-sen")
    assert result.status == xst.Status.OK
    assert result.pvalue < 0.001
