"""One α for each degree, against the formulas written out."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xr_spatialtests as xst
from tests.memory import literal
from xr_spatialtests._numerics.status import Status

simulate = partial(xst.simulate.spharma, coefficients=True)
both_contrasts = pytest.mark.parametrize("contrast", literal.CONTRASTS)
both_parities = pytest.mark.parametrize("n_steps", [120, 121])


@both_parities
def test_periodogram(n_steps):
    record = simulate(n_steps, 3, alpha=0.3, mean=7)
    result = record.sphere.lrd_spectrum(arma=(0, 0))
    for degree in range(4):
        omega, power = literal.periodogram(record, degree)
        assert_allclose(result.frequency, omega[omega > 0])
        assert_allclose(result.periodogram.sel(degree=degree), power[omega > 0], rtol=1e-9)


@both_contrasts
@pytest.mark.parametrize(("n_steps", "known"), [(120, {}), (121, {"ar": [0.5, -0.2], "ma": [0.4]})])
def test_alpha_minimises_the_contrast_when_short_memory_is_known(contrast, n_steps, known):
    record = simulate(n_steps, 2, alpha=0.3, **known)
    result = record.sphere.lrd_spectrum(contrast=contrast, arma=(0, 0), **known)
    expected = [
        literal.least(literal.degree_loss(record, n, contrast, **known)).x for n in range(3)
    ]
    assert_allclose(result.alpha, expected, atol=2e-5)
    assert_allclose(result.d, np.divide(expected, 2), atol=1e-5)


def test_gamma_weights_the_frequencies():
    record = simulate(120, 2, lmin=2, alpha=0.3)
    omega, power = literal.periodogram(record, 2)
    expected = literal.least(lambda a: literal.ibragimov(omega, power, literal.shape(omega, a), 3))
    result = record.sphere.lrd_spectrum(contrast="ibragimov", gamma=3, arma=(0, 0))
    assert_allclose(result.alpha, expected.x, atol=1e-4)


@both_contrasts
@pytest.mark.parametrize(("ar", "ma"), [([0.5], []), ([], [0.6]), ([0.5, -0.4], [0.5])])
def test_fitted_short_memory_minimises_the_contrast(contrast, ar, ma):
    record, p, q = simulate(300, 8, lmin=8, alpha=0.3, ar=ar, ma=ma), len(ar), len(ma)
    omega, power = literal.periodogram(record, 8)

    def shape(x):
        return literal.shape(omega, x[0], x[1 : 1 + p], x[1 + p :])

    best = literal.descend(
        lambda x: literal.CONTRASTS[contrast](omega, power, shape(x)), [0.3, *ar, *ma]
    ).x
    result = record.sphere.lrd_spectrum(contrast=contrast, arma=(p, q)).squeeze("degree")
    assert_allclose(np.r_[result.alpha, result.ar[:p], result.ma[:q]], best, atol=2e-4)
    g, weight = shape(best), np.abs(omega) ** 1.5
    scale = np.mean(power / g) if contrast == "whittle" else (power @ weight) / (g @ weight)
    assert_allclose(result["scale"], scale, rtol=1e-3)
    assert_allclose(result.spectral_density, scale * g[omega > 0], rtol=2e-3)


@pytest.mark.parametrize("ar", [[], [0.5]])
def test_statistic_of_one_series_is_the_signed_root_of_the_likelihood_ratio(ar):
    record = simulate(400, 0, alpha=0.5, ar=ar)
    omega, power = literal.periodogram(record, 0)

    def deviance(alpha, phi):
        return literal.whittle(omega, power, literal.shape(omega, alpha, phi))

    free = literal.descend(lambda x: deviance(x[0], x[1:]), [0.5, *ar])
    null = literal.least(lambda phi: deviance(0, [phi]), -1, 1).fun if ar else deviance(0, [])
    z = np.sign(free.x[0]) * np.sqrt(null - free.fun)
    result = record.sphere.lrd_spectrum(arma=(len(ar), 0))
    assert_allclose(result.statistic, z, rtol=1e-6)
    assert_allclose(result.pvalue, stats.norm.sf(z), rtol=1e-4)


def test_standard_error_of_fractional_noise_is_the_textbook_one():
    # The variance of d̂ is 6/(π²T) for one series, and there are 11.
    result = simulate(8000, 5, lmin=5, alpha=0.3).sphere.lrd_spectrum(arma=(0, 0))
    assert_allclose(result.alpha_se, 2 * np.sqrt(6 / (np.pi**2 * 8000 * 11)), rtol=0.05)


def test_copies_of_one_series_count_as_one():
    one = simulate(200, 0, alpha=0.3, ar=0.5)
    copies = simulate(200, 3, lmin=3).copy(data=one.values * np.arange(1, 8))
    expected, found = one.sphere.lrd_spectrum(), copies.sphere.lrd_spectrum()
    for name in ("alpha", "alpha_se", "pvalue", "n_effective"):
        assert_allclose(found[name], expected[name], rtol=1e-5)


def test_effective_number_of_unequal_coefficients():
    variance = 0.6 ** np.arange(11)
    record = simulate(4000, 5, lmin=5) * np.sqrt(variance)
    found = record.sphere.lrd_spectrum(arma=(0, 0)).n_effective
    assert_allclose(found, variance.sum() ** 2 / np.sum(variance**2), rtol=0.15)


def test_the_likeliest_order_is_each_degrees_own():
    ar, ma = [[0, 0], [0.6, 0], [0.5, -0.5], [0, 0]], [[0], [0], [0], [0.7]]
    result = simulate(1000, 11, lmin=8, alpha=0.3, ar=ar, ma=ma).sphere.lrd_spectrum()
    assert_array_equal(result.ar_order, [0, 1, 2, 0])
    assert_array_equal(result.ma_order, [0, 0, 0, 1])
    assert_allclose(result.alpha, 0.3, atol=0.12)
    assert_allclose(result.ar[:, :2], ar, atol=0.06)
    assert_allclose(result.ma[:, :1], ma, atol=0.06)


def test_known_short_memory_may_be_given_in_any_form():
    def phi(degree):
        return [0.2 * degree]

    record = simulate(100, 2, alpha=0.3, ar=phi)
    expected = [
        literal.least(literal.degree_loss(record, n, "whittle", ar=phi(n))).x for n in range(3)
    ]
    by_degree = record.degree[[4, 1, 0]].swap_dims(mode="degree") * 0.2
    for ar in (phi, [[0], [0.2], [0.4]], by_degree):
        result = record.sphere.lrd_spectrum(ar=ar)
        assert_allclose(result.alpha, expected, atol=2e-5)
        assert_allclose(result.ar, [[0], [0.2], [0.4]])
    result = record.sphere.lrd_spectrum(short_memory=lambda n, w: literal.shape(w, 0, phi(n)))
    assert_allclose(result.alpha, expected, atol=2e-5)


def test_any_coefficients_grouped_by_degree_will_do():
    # On the circle every degree has two.
    record = simulate(100, 1, alpha=0.3).drop_vars("order")
    record = record.assign_coords(degree=("mode", [7, 2, 7, 2]))
    result = record.sphere.lrd_spectrum(arma=(0, 0))
    expected = [literal.least(literal.degree_loss(record, n, "whittle")).x for n in (2, 7)]
    assert_array_equal(result.degree, [2, 7])
    assert_allclose(result.alpha, expected, atol=2e-5)


def test_estimates_beyond_the_theory_or_on_a_bound_are_flagged():
    record = simulate(1000, 7, lmin=4, alpha=[-0.3, 0.25, 0.6, 0.95])
    result = record.sphere.lrd_spectrum(arma=(0, 0), alpha_bounds=(-1, 0.8))
    outside = Status.OUTSIDE_THEORY
    assert_array_equal(result.status, [outside, Status.OK, outside, Status.ON_BOUND])
    assert result.alpha[-1] == 0.8
    assert result.pvalue[0] > 0.99


def test_a_seasonal_lag_is_flagged_as_a_poor_fit():
    record = simulate(500, 5, lmin=5, ar=[0.3, *[0] * 10, 0.3])
    assert record.sphere.lrd_spectrum().status == Status.POOR_FIT
    assert record.sphere.lrd_spectrum(arma=(12, 0)).pvalue_fit > 0.001


def test_degrees_without_a_spectrum_are_missing_and_leave_the_others_alone():
    clean = simulate(64, 2, alpha=0.3)
    record = clean.copy()
    record[:, 0], record[:, 1:4] = 5, np.cos(np.arange(64) * np.pi / 4)[:, None]
    result = record.sphere.lrd_spectrum()
    assert_array_equal(result.status[:2], [Status.CONSTANT, Status.PERFECT_FIT])
    assert result[["alpha", "pvalue"]].isel(degree=[0, 1]).to_dataarray().isnull().all()
    assert_allclose(result.pvalue[2], clean.sphere.lrd_spectrum(2).pvalue[0], rtol=1e-6)
