"""Each piece of the numerics against its formula, written out with dense matrices and loops."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, signal, special, stats

from tests.memory import literal
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.memory import periodogram, pooling
from xr_spatialtests._numerics.memory.contrasts import Contrast
from xr_spatialtests._numerics.memory.degree_fits import box_pierce_pvalue
from xr_spatialtests._numerics.memory.inference import Sample
from xr_spatialtests._numerics.memory.model import Frequencies
from xr_spatialtests._numerics.memory.smoothing import smooth_departures

T = 41
FREQUENCIES = Frequencies(T, np.arange(1, 21), 5)
OMEGA, POLE = FREQUENCIES.omega, -np.log(2 * np.sin(FREQUENCIES.omega / 2))
COUNTS = np.array([1, 3, 5])


@pytest.fixture(scope="module")
def series():
    noise = np.random.default_rng(0).normal(size=(9, T))
    noise = signal.lfilter([1], [1, -0.5], noise + 0.7 * noise[:1])
    return noise - noise.mean(axis=1, keepdims=True)


@pytest.fixture(scope="module")
def periodograms(series):
    design, taper = Design(np.arange(T)), np.ones(T)
    return periodogram.degree_periodograms(series, COUNTS, design, taper, FREQUENCIES.index)[1]


@pytest.mark.parametrize("share", [0.3, 1])
def test_the_taper_is_tukeys(share):
    expected = signal.windows.tukey(2 * T + 1, share)[1::2]
    assert_allclose(periodogram.cosine_bell(T, share), expected / np.sqrt(np.mean(expected**2)))


def test_the_derivatives_of_a_contrast():
    power = np.random.default_rng(0).exponential(size=20)
    whittle, columns = Contrast.whittle(FREQUENCIES, power[None]), np.array([[0, 1, 2, 6]])
    model = np.zeros((1, 11))
    model[0, columns] = x = np.array([0.3, 0.5, -0.2, 0.4])

    def value(x):
        return literal.whittle(OMEGA, power, literal.shape(OMEGA, x[0], x[1:3], x[3:])) / 20

    def slope(function):
        return lambda x: (
            np.array([function(x + h) - function(x - h) for h in 1e-4 * np.eye(4)]) / 2e-4
        )

    _, gradient, hessian = whittle.expand(model, columns)
    assert_allclose(gradient[0], slope(value)(x), atol=1e-6)
    assert_allclose(hessian[0], slope(slope(value))(x), atol=1e-5)


def literal_noise(series, weight):
    """The number of series in each degree, and the covariance of the log periodograms."""
    parts = np.split(np.fft.rfft(series)[:, 1:], [1, 4])
    columns = np.c_[np.ones(20), POLE, np.cos(OMEGA), np.cos(2 * OMEGA)]
    pairs, products = [(j, k) for j in range(20) for k in range(j + 1, min(j + 5, 20))], []
    for z in parts:
        fit = np.linalg.lstsq(columns, np.log(np.sum(abs(z) ** 2, axis=0)))[0]
        z = z * np.exp(-columns @ fit / 2)
        norm = np.sum(abs(z) ** 2, axis=0)
        total = sum((weight[j] + weight[k]) * norm[j] * norm[k] for j, k in pairs)
        products.append(
            [np.sqrt((weight[j] + weight[k]) / total) * np.vdot(z[:, j], z[:, k]) for j, k in pairs]
        )
    moments = (np.array(products) @ np.conj(products).T).real
    n_series = np.clip(1 / np.diag(moments), 1, COUNTS)
    spread = np.sqrt(special.polygamma(1, n_series) / np.diag(moments))
    return n_series, moments * np.outer(spread, spread)


def test_the_pooled_periodogram_and_what_it_is_worth(series, periodograms):
    (n_all, whole), (n_low, low) = (
        literal_noise(series, weight) for weight in (np.ones(20), (POLE - POLE.mean()) ** 2)
    )
    weight = 1 / np.diag(whole) / np.sum(1 / np.diag(whole))
    covariance = whole if weight @ (whole - low) @ weight > 0 else low
    n = optimize.brentq(lambda n: special.polygamma(1, n) - weight @ covariance @ weight, 0.5, 99)
    pooled = pooling.pool_degrees(periodograms._replace(efficiency=0.8), FREQUENCIES)
    assert_allclose(pooled.n_by_degree, 0.8 * np.minimum(n_all, n_low))
    assert_allclose(pooled.covariance, covariance / 0.8)
    assert_allclose(pooled.n_effective, 0.8 * n, rtol=1e-7)
    ratio = pooled.power / stats.gmean(periodograms.power, weights=weight[:, None])
    assert_allclose(ratio, ratio[0])


def test_the_excess_of_unequal_autoregressions():
    frequencies = Frequencies(2001, np.arange(1, 1001), 1)
    omega, weight, departures = frequencies.omega, np.array([0.3, 0.7]), np.array([0.14, -0.06])
    spectra = [
        literal.shape(omega, 0.25 + d, [r]) for d, r in zip(departures, [0.8, 0.1], strict=True)
    ]
    pooled = pooling.Pooled(np.log(spectra), None, weight, None, 1, None)
    excess = pooling.mixture_excess(pooled, departures, frequencies, (-1, 1.5))
    expected = np.exp(weight @ np.log(spectra)) / literal.shape(omega, 0.25, [0.31])
    assert_allclose(excess, expected, rtol=0.02)


@pytest.mark.parametrize("short_memory", [True, False])
def test_the_curve_is_the_posterior_of_a_random_walk(periodograms, short_memory):
    degree, k = np.array([0, 1, 3]), np.arange(24)
    pooled = pooling.pool_degrees(periodograms, FREQUENCIES)
    pooled = pooled._replace(covariance=np.array([[4, 1, 1], [1, 1, 0], [1, 0, 1]]) / 50)
    # Correlations are summed along each diagonal, over the number of degrees.
    noise = linalg.toeplitz([1, 0.5 / 3, 0.5 / 3]) * np.outer([2, 1, 1], [2, 1, 1]) / 50
    difference, centre = np.diff(np.eye(3), axis=0), linalg.null_space(np.ones((1, 20)))
    pole, cosines = POLE @ centre, centre.T @ np.cos(np.outer(OMEGA, k + 1))
    short = cosines @ literal.cosine_covariance() @ cosines.T
    steps, gaps = (difference @ pooled.log_power @ centre).ravel(), np.diag([1.0, 2])
    walk = np.tri(3, 2, -1) - pooled.weight @ np.tri(3, 2, -1)
    rows = []
    for a in np.geomspace(0.002, 1, 19):
        for s in np.geomspace(0.001, 1, 16) if short_memory else [0]:
            covariance = np.kron(difference @ noise @ difference.T, np.eye(19))
            covariance += np.kron(gaps, a**2 * np.outer(pole, pole) + s**2 * short)
            inverse, cross = np.linalg.inv(covariance), np.kron(a**2 * gaps, pole)
            deviance = steps @ inverse @ steps + np.linalg.slogdet(covariance)[1]
            mean = walk @ cross @ inverse @ steps
            variance = np.diag(walk @ (a**2 * gaps - cross @ inverse @ cross.T) @ walk.T)
            rows.append([np.log(a * (s or 1)) - deviance / 2, s**2, *mean, *(variance + mean**2)])
    size, *posterior = special.softmax(np.array(rows)[:, 0]) @ np.array(rows)[:, 1:]
    found = smooth_departures(pooled, degree, FREQUENCIES, short_memory=short_memory)
    assert_allclose(found.mean, posterior[:3], rtol=1e-6)
    assert_allclose(found.variance + found.mean**2, posterior[3:], rtol=1e-6)
    lever = pole - cosines[:, :1] @ np.linalg.lstsq(cosines[:, :1], pole)[0]
    scatter = size / 2 * (lever @ short @ lever) / (lever @ lever) * np.sum(pooled.weight**2)
    assert_allclose(found.overdispersion, 1 + scatter * pooled.n_effective, rtol=1e-6)
    ends = stats.norm.interval(0.95, found.mean, np.sqrt(found.variance))
    assert_allclose(found.least, np.median([*ends, np.zeros(3)], axis=0), atol=1e-4)


@pytest.mark.parametrize("size", [0, 0.15])
def test_the_check_of_the_fit_is_box_and_pierces(size):
    power = literal.shape(OMEGA, 0.3, [0.5], [0.2]) * np.random.default_rng(0).gamma(60, size=20)
    model, sample = np.zeros((1, 11)), Sample(FREQUENCIES, power[None], np.array([60]))
    model[0, :2] = 0.3, 0.65
    white = power / literal.shape(OMEGA, 0.3, [0.65])
    r = np.fft.irfft(np.r_[white.mean(), white], T)[1:11] / white.mean() * T / 40
    # A term c·cos kω in the log spectrum adds c/2 to the autocorrelation at lag k.
    covariance = np.eye(10) / (60 * 40) + size**2 * literal.cosine_covariance()[:10, :10] / 4
    expected = stats.chi2.sf(r @ np.linalg.solve(covariance, r), 10 - 2)
    assert_allclose(box_pierce_pvalue(sample, model, np.array([[1, 0]]), size), expected)
