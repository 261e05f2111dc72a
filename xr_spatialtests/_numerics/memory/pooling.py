"""Join the degrees of one record into a single periodogram.

The logarithm of a spectrum is linear in α, so the weighted geometric mean of the degrees' spectra
has their mean α, and has short memory if they all do. The arithmetic mean would not serve: a sum
of short-memory spectra can look like long memory (Granger, 1980).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import digamma, polygamma

from xr_spatialtests._numerics.memory.model import Frequencies
from xr_spatialtests._numerics.memory.newton import Bounds
from xr_spatialtests._numerics.memory.periodogram import Periodograms
from xr_spatialtests._numerics.memory.polynomials import squared_gain


class Pooled(NamedTuple):
    """The degrees of one record, and their weighted geometric mean.

    ``log_power`` is (degree, frequency), centred, and ``covariance`` that of its noise between
    degrees at one frequency. ``power`` is the mean, which is worth ``n_effective`` independent
    series. Each degree alone is worth ``n_by_degree``.
    """

    log_power: np.ndarray
    covariance: np.ndarray
    weight: np.ndarray
    power: np.ndarray
    n_effective: float
    n_by_degree: np.ndarray


def _log_bias(n_series: np.ndarray | float, frequencies: Frequencies) -> np.ndarray:
    """Return the mean of ln(I/f), ψ(n) − ln n, for the gamma law of a mean of ``n_series``.

    The result is (..., frequency), because the ordinate at π counts half.
    """
    shape = np.multiply.outer(n_series, frequencies.multiplicity / 2)
    return digamma(shape) - np.log(shape)


def _inverse_trigamma(variance: float) -> float:
    """Return the number n of series whose mean periodogram has a logarithm of variance ψ′(n)."""
    n_series = 0.5 + 1 / variance
    # Newton's method on the reciprocal, which is nearly linear (Smyth, 2004).
    for _ in range(4):
        value, slope = polygamma([1, 2], n_series)
        n_series += value * (1 - value / variance) / slope
    return float(n_series)


def pool_degrees(periodograms: Periodograms, frequencies: Frequencies) -> Pooled:
    """Return the geometric mean (10) of the degrees, each weighted by the precision of its ln I.

    With w the weights and V the covariance of ln I between degrees, the mean is worth the n series
    for which ψ′(n) = wᵀVw. It is given the bias of such a mean, so that it can be fitted like one.
    """
    n_series, covariance = periodograms.noise(frequencies, frequencies.weight)
    weight = 1 / covariance.diagonal() / np.sum(1 / covariance.diagonal())
    # α rests on the lowest frequencies, where real fields have the fewest patterns.
    n_low, at_low = periodograms.noise(
        frequencies, frequencies.weight * frequencies.centred_pole**2
    )
    covariance = max(covariance, at_low, key=lambda matrix: weight @ matrix @ weight)
    # The periodograms of Gaussian series are never negatively correlated.
    n_pooled = _inverse_trigamma(
        max(weight @ covariance @ weight, weight**2 @ covariance.diagonal())
    )
    n_series = np.minimum(n_series, n_low)
    log_power = periodograms.log_power - _log_bias(n_series, frequencies)
    log_power -= (log_power @ frequencies.weight)[:, None]
    power = np.exp(weight @ log_power + _log_bias(n_pooled, frequencies))
    kept = periodograms.efficiency
    return Pooled(log_power, covariance / kept, weight, power, kept * n_pooled, kept * n_series)


def mixture_excess(
    pooled: Pooled, departures: np.ndarray, frequencies: Frequencies, bounds: Bounds
) -> np.ndarray:
    """Return the factor by which unequal persistence among the degrees bends their mean.

    The geometric mean of AR(1) spectra is more sharply peaked than the AR(1) of their mean
    coefficient, which would pass for long memory. Each degree's coefficient is fitted at the
    α that suits them all best, plus that degree's known ``departures`` from it. With φ those
    coefficients and w the degrees' weights, the factor at each frequency is
    |1 − (Σ wφ) exp(−iω)|² / Π |1 − φ exp(−iω)|^(2w).
    """
    omega, pole = frequencies.omega, frequencies.centred_pole
    mass = frequencies.weight * np.exp(pooled.log_power - np.outer(departures, pole))
    whitening = np.exp(-np.outer(pole, np.linspace(*bounds, 101)))
    # By (degree, α): the variance and the lag-one autocorrelation once the pole is divided out.
    variance = mass @ whitening
    ar = np.clip((mass * np.cos(omega)) @ whitening / variance, -0.999, 0.999)
    # ln |AR|² sums to 0 over all the Fourier frequencies, but 0 is not among those fitted.
    contrast = np.log(variance * (1 - ar**2)) + 2 * np.log(1 - ar) / frequencies.count
    ar = ar[:, np.argmin(pooled.weight @ contrast), None]
    mean_gain = pooled.weight @ np.log(squared_gain(-ar, omega))
    return squared_gain(-pooled.weight @ ar, omega) / np.exp(mean_gain)
