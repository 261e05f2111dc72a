"""The likelihood, the searches and the noise models against slow, literal forms and peers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, signal
from statsmodels.tsa.arima_process import arma_acf

from xr_spatialtests._numerics.change import dating, likelihood, noise, spread
from xr_spatialtests._numerics.change.shapes import change_terms, forward_selection
from xr_spatialtests._numerics.change.significance import NoiseFit
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.design import Design, polynomials
from xr_spatialtests._numerics.record import Record
from xr_spatialtests._numerics.resampling import random_signs, step_down_pvalues

N = 40
TIME = np.delete(np.arange(N + 3.0), [5, 6, 30])
DESIGN = Design(TIME, Cycle(4), polynomials(TIME, 1))
WEIGHTS = np.random.default_rng(1).uniform(0.5, 2, (2, N))


def red(shape, phi=0.5, seed=0):
    return signal.lfilter([1], [1, -phi], np.random.default_rng(seed).normal(size=shape))


def least_innovations(series, terms, weights):
    """Minimise Prais and Winsten's weighted sum of squares over φ and the coefficients."""

    def squares(phi):
        whiten = np.eye(N) - phi * np.eye(N, k=-1)
        whiten[0, 0] = np.sqrt(1 - phi**2)
        whiten *= np.sqrt(weights)[:, None]
        y, x = whiten @ series.T, whiten @ terms.T
        return np.sum((y - x @ np.linalg.pinv(x) @ y) ** 2)

    return optimize.minimize_scalar(
        squares, bounds=(-0.995, 0.995), method="bounded", options={"xatol": 1e-9}
    ).fun


def literal_ratio(series, terms, weights):
    return np.log(
        least_innovations(series, np.zeros((1, N)), weights)
        / least_innovations(series, terms, weights)
    )


def weighted_residuals(values, weights):
    root = np.sqrt(weights)
    coefficients = np.linalg.lstsq(DESIGN.basis * root[:, None], (values * root).T)[0]
    return values - (DESIGN.basis @ coefficients).T


@pytest.mark.parametrize("size", [0, 3, 1000])
@pytest.mark.parametrize("change", ["step", "slope"])
def test_every_form_of_the_ratio_is_the_maximised_likelihood(change, size, monkeypatch):
    monkeypatch.setattr(likelihood, "_ROUNDS", 300)
    dates = np.array([4, 17, 33])
    terms = change_terms(change, dates, TIME)
    series = DESIGN.remove(red((3, 2, N)) + size * terms[1] / terms[1].max())
    plain = dating.DateProfile(DESIGN, TIME, change, WEIGHTS).log_ratios(series)[:, dates]
    mean = likelihood.WeightedMean(DESIGN.basis, WEIGHTS)
    centred = mean.remove_from_series(series)
    null = likelihood.quadratic_forms(centred, WEIGHTS)
    each = likelihood.SeparateTerms(terms, mean).log_ratios(centred, null)
    joint = likelihood.JointTerms(mean.remove(terms), WEIGHTS).fit(centred, null)[0]
    for problem, weights in enumerate(WEIGHTS):
        own, free = (weighted_residuals(x, weights) for x in (series[:, problem], terms))
        expected = [literal_ratio(own, term[None], weights) for term in free]
        close = {"rtol": 1e-4, "atol": 1e-6}
        assert_allclose(each[problem], expected, **close)
        assert_allclose(joint[problem], literal_ratio(own, free, weights), **close)
        shared = likelihood.SeparateTerms(terms, likelihood.WeightedMean(DESIGN.basis, weights))
        forms = likelihood.quadratic_forms(own[:, None], weights)
        assert_allclose(shared.log_ratios(own[:, None], forms)[0], each[problem], rtol=1e-4)
        expected = [
            literal_ratio(series[:, problem], z[None], weights) for z in DESIGN.remove(terms)
        ]
        assert_allclose(plain[problem], expected, **close)


def test_the_default_rounds_come_close_to_the_maximum():
    term = change_terms("step", [17], TIME)
    series = DESIGN.remove(red((3, 1, N), 0.8) + 2 * term)
    found = dating.DateProfile(DESIGN, TIME, "step", WEIGHTS[0]).log_ratios(series)[0, 17]
    assert_allclose(found, literal_ratio(series[:, 0], DESIGN.remove(term), WEIGHTS[0]), rtol=0.01)


def test_the_largest_t_of_a_hinge_has_the_published_five_per_cent_point():
    time = np.arange(300.0)
    design = Design(time, terms=polynomials(time, 1))
    series = design.remove(np.random.default_rng(0).normal(size=(1, 3000, 300)))
    ratios = dating.DateProfile(design, time, "slope", np.ones(300)).log_ratios(series)[:, 30:271]
    # Shi and Lund give 2.57 for long white noise. The quantile's standard error is 0.03.
    assert np.quantile(np.sqrt(296 * np.expm1(ratios.max(axis=1))), 0.95) == pytest.approx(
        2.57, abs=0.1
    )


def test_forward_selection_adds_the_term_that_lowers_the_squares_most():
    series, places = DESIGN.remove(red((2, 3, N))), np.arange(2, N - 1)
    terms = DESIGN.remove(change_terms("step", places, TIME))
    found = forward_selection(series, terms, np.abs(places - places[:, None]) < 3, 4)
    for problem in range(3):
        chosen, y = [], series[:, problem].T
        for _ in range(4):
            free = [k for k in range(len(places)) if all(abs(k - j) >= 3 for j in chosen)]
            left = [np.linalg.lstsq(terms[[*chosen, k]].T, y)[1].sum() for k in free]
            chosen.append(free[np.argmin(left)])
        assert found[problem].tolist() == chosen


def test_the_noise_models_have_the_autocorrelations_of_statsmodels():
    table = noise._autocorrelations(np.array([0.6]), 30)[:, 0]
    expected = [arma_acf([1, -0.6], [1, theta], 30) for theta in (0, *noise._MOVING_AVERAGE)]
    expected += [arma_acf([1, -0.6 * (1 - p), -p], [1], 30) for p in noise._SECOND_PARTIAL]
    assert_allclose(table[: len(expected)], expected, atol=1e-8)
    omega = (np.arange(2**18) + 0.5) * np.pi / 2**18
    density = np.sin(omega / 2) ** (-2 * noise._MEMORY[2]) / (1.36 - 1.2 * np.cos(omega))
    long = [density @ np.cos(lag * omega) / density.sum() for lag in (1, 5, 29)]
    assert_allclose(table[len(expected) + 2, [1, 5, 29]], long, atol=1e-4)


def test_the_autocorrelation_is_that_of_restricted_likelihood():
    series, contrasts = DESIGN.remove(red((5, N), 0.7)), linalg.null_space(DESIGN.basis.T)

    def deviance(phi):
        covariance = contrasts.T @ phi ** np.abs(np.subtract.outer(TIME, TIME)) @ contrasts
        y = series @ contrasts
        squares = np.sum(y * np.linalg.solve(covariance, y.T).T)
        return len(covariance) * np.log(squares) + np.linalg.slogdet(covariance)[1]

    best = optimize.minimize_scalar(deviance, bounds=(0, 0.99), method="bounded")
    family = noise._Family(tuple(np.diff(TIME).astype(int)))
    deviances, phi = family.fit(Record([series], DESIGN, TIME))
    # A deviance of 1 is one standard error of one series, so 0.01 is a tenth of it.
    assert_allclose([deviance(phi[0, 0]), deviances[0, 0]], best.fun, atol=0.01)


def test_effective_degrees_of_freedom_are_satterthwaites():
    variances = np.array([9, 4, 1, 1, 0.25])
    series = np.sqrt(variances)[:, None] * red((5, 20_000), 0)
    expected = variances.sum() ** 2 / np.sum(variances**2)
    assert spread.effective_dof(series) == pytest.approx(expected, rel=0.03)


def test_draws_keep_a_spread_that_follows_the_season():
    time = np.arange(96.0)
    design, scale = Design(time, Cycle(12)), 1 + 0.6 * np.sin(time * np.pi / 6)
    record = Record([design.remove(red((60, 96), 0.8) * scale)], design, time)
    (draws,) = NoiseFit(record).source.draw(random_signs((0, 0), 0, 50, 96))
    by_month = draws.reshape(-1, 12).std(axis=0)
    # Each month's variance, of 60 × 8 values, is shrunk towards the mean by 15 more.
    expected = np.sqrt(480 * scale[:12] ** 2 + 15 * np.mean(scale**2))
    assert_allclose(by_month / by_month.mean(), expected / expected.mean(), rtol=0.1)


def test_signs_do_not_depend_on_how_they_are_cut():
    whole = random_signs((3, 1), 0, 50, 7)
    assert (random_signs((3, 1), 21, 29, 7) == whole[21:]).all()
    assert set(whole.ravel()) == {-1, 1}


def test_step_down_follows_westfall_and_young():
    values = np.random.default_rng(0).normal(size=(100, 4))
    values[0] = 3, 0, 2.2, 1.7
    expected, highest, left = np.zeros(4), 0, [0, 2, 3, 1]
    while left:
        count = np.sum(values[1:, left].max(axis=1) >= values[0, left[0]])
        expected[left.pop(0)] = highest = max(highest, (count + 1) / 100)
    assert_allclose(step_down_pvalues(values[0], values[1:]), expected)


@pytest.mark.parametrize("excess", [1.6, 2.5, 30])
def test_calibrated_support_falls_by_a_quarter_of_the_variance_that_it_gains(excess):
    # A little off the true date, the estimates are those at it, shrunk, plus fresh noise.
    dof, offset = np.array([3.0, 9, 15, 25]), 1e-4
    ratios = excess * dof
    rng = np.random.default_rng(0)
    along = np.sqrt(offset) * rng.normal(size=(200_000, 4))
    across = offset * rng.chisquare(dof - 1, size=along.shape)
    moved = (np.sqrt((1 - offset) * ratios) + np.r_[along, -along]) ** 2 + np.r_[across, across]
    change = np.sum(likelihood.evidence(moved, dof) - likelihood.evidence(ratios, dof), axis=1)
    assert_allclose(dating.calibration(ratios, dof), -4 * change.mean() / change.var(), rtol=0.02)
