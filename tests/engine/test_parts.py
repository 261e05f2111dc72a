"""The engine's smaller parts, each against a law or a formula written out."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import xr_spatialtests as xst
from tests.engine import literal
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.old_engine import field, pairwise
from xr_spatialtests._numerics.old_engine.covariance import Covariance
from xr_spatialtests._numerics.old_engine.flips import Flips, Resampling
from xr_spatialtests._numerics.old_engine.laws import Search, invert
from xr_spatialtests._numerics.old_engine.many import ensemble_mean
from xr_spatialtests._numerics.old_engine.noise import Models, posterior
from xr_spatialtests._numerics.old_engine.sample import Groups
from xr_spatialtests._numerics.old_engine.steps import Steps

SLOW_AND_WHITE = Models(np.array([0.9]), np.array([0.4]), np.ones(1))


@pytest.mark.parametrize("rho", [0.5, 0.95])
def test_the_tail_of_two_hinges_is_the_bivariate_normals(rho):
    distance = np.full((1, 1, 1), np.sqrt(2 - 2 * rho))
    search = Search("slope", distance, np.ones((2, 1), bool), np.full((1, 1), 1e9))
    inside = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([2, 2], lower_limit=[-2, -2])
    assert_allclose(search.tail(np.full((1, 1), 2.0)), 1 - inside, rtol=2e-3)


@pytest.mark.parametrize("start", [-4, 0, 2.4, 9])
def test_a_tail_is_inverted_within_its_bracket_where_secants_overshoot(start):
    bracket = [-np.inf, np.inf]

    def tail(x, series):
        assert bracket[0] <= x.item() <= bracket[1]
        bracket[int(x.item() > 3)] = x.item()
        return special.ndtr(special.ndtri(0.05) - np.tanh(20 * (x - 3)))

    assert_allclose(invert(tail, 0.05, np.array([start], float)), 3, atol=1e-3)


def test_noise_that_has_no_white_model_beside_it_is_whitened():
    times = np.arange(12.0)
    covariance = Covariance(SLOW_AND_WHITE, np.ones((12, 1)), np.ones((12, 1)))
    factor = np.linalg.cholesky(literal.correlation(times, 0.9, 0.4))
    assert_allclose(covariance.whiten(factor)[:, 0], np.eye(12), atol=1e-12)


def flips_of_white_noise(squares, bonus):
    """Return the flips of the means of nine independent series, whose variances add up to 9."""
    errors = np.random.default_rng(0).standard_normal((300, 1, 9))
    errors /= np.sqrt(np.mean(errors**2, axis=0))
    directions = np.full((300, 1, len(bonus)), 300**-0.5)
    squares = np.reshape(squares, (1, -1, 1))
    groups = Groups(np.zeros(1, int), np.array([9.0]))
    return Flips(groups, directions, errors, squares, np.ones(squares.shape), np.array(bonus))


def test_a_fields_process_is_its_scaled_squares_plus_the_dates_prior():
    assert_allclose(flips_of_white_noise([9.0, 18], [0, 0.7]).process, [3, 6.7])


def test_a_fields_detectable_change_is_that_of_the_noncentral_chi_square():
    found = flips_of_white_noise([9.0], [0]).test(Resampling(0.05, 3999, 0), 0, np.ones(1))
    critical = stats.chi2.isf(0.05, 9)
    shift = optimize.brentq(lambda shift: stats.ncx2.sf(critical, 9, shift) - 0.8, 1, 50)
    assert_allclose(found["threshold"], critical / 3, rtol=0.04)
    assert_allclose(found["detectable"], np.sqrt(shift), rtol=0.04)


def test_a_fields_noise_is_weighed_as_a_fit_beside_the_column_would(monkeypatch):
    calls, flips = [], field._flips
    monkeypatch.setattr(field, "_flips", lambda *given: calls.append(given) or flips(*given))
    xst.simulate.spharma(40, 2, ar=0.4, coefficients=True).sphere.trend(n_resamples=19)
    shapes, column, bonus = calls[0]
    null, steps = shapes.sample.null, shapes.sample.steps
    line, cubic = (
        posterior(null.on(b).log_posterior) for b in (steps.null.add(column), steps.curved)
    )
    expected = (1 - shapes.curved) * line + shapes.curved * cubic
    assert_allclose(flips(shapes, column, bonus)[0].weights[:, 0], expected, atol=1e-9)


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
    design = Design(days, Cycle(1, 365.25))
    weights = Steps(design, days, np.ones((800, 1), bool), SLOW_AND_WHITE).mean_weights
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
