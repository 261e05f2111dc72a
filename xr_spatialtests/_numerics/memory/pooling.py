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

_N_COMMON_VALUES = 101


class Pooled(NamedTuple):
    """The degrees of one record, and their weighted geometric mean.

    ``log_power`` is (degree, frequency), and ``covariance`` that of its noise between degrees at
    one frequency. ``power`` is the mean, which is worth ``n_effective`` independent series.
    """

    log_power: np.ndarray
    covariance: np.ndarray
    weight: np.ndarray
    power: np.ndarray
    n_effective: float


def _log_bias(n_series: np.ndarray | float, frequencies: Frequencies) -> np.ndarray:
    """Return the mean of ln(I/f), where I averages ``n_series`` and so has a gamma law."""
    shape = np.multiply.outer(n_series, frequencies.multiplicity / 2)
    return digamma(shape) - np.log(shape)


def _inverse_trigamma(variance: float) -> float:
    """Return the number of series whose mean periodogram has this variance of its logarithm."""
    n_series = 0.5 + 1 / variance
    # Newton's method on the reciprocal, which is nearly linear (Smyth, 2004).
    for _ in range(4):
        value, slope = polygamma([1, 2], n_series)
        n_series += value * (1 - value / variance) / slope
    return float(n_series)


def _log_covariance(
    periodograms: Periodograms, log_shape: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    spread = np.sqrt(polygamma(1, periodograms.n_effective(log_shape, weight)))
    return periodograms.correlation(log_shape, weight) * np.outer(spread, spread)


def pool_degrees(
    periodograms: Periodograms, log_shape: np.ndarray, frequencies: Frequencies
) -> Pooled:
    """Pool the rows of ``periodograms``, which the fits ``log_shape`` roughly whiten."""
    n_series = periodograms.n_effective(log_shape, frequencies.weight)
    weight = 1 / polygamma(1, n_series)
    weight /= weight.sum()
    # α rests on the lowest frequencies, where real fields have the fewest patterns.
    pole = frequencies.log_pole - frequencies.log_pole @ frequencies.weight
    covariance = max(
        (
            _log_covariance(periodograms, log_shape, by_frequency)
            for by_frequency in (frequencies.weight, frequencies.weight * pole**2)
        ),
        key=lambda matrix: weight @ matrix @ weight,
    )
    # The periodograms of Gaussian series are never negatively correlated.
    variance = max(weight @ covariance @ weight, weight**2 @ covariance.diagonal())
    n_effective = _inverse_trigamma(variance)
    relative = periodograms.power * np.exp(-log_shape)
    relative /= relative.mean(axis=1, keepdims=True)
    # An ordinate that is exactly 0, as in a record of few distinct values, has no logarithm.
    log_power = log_shape + np.log(np.maximum(relative, 1e-8)) - _log_bias(n_series, frequencies)
    power = np.exp(weight @ log_power + _log_bias(n_effective, frequencies))
    return Pooled(log_power, covariance, weight, power, n_effective)


def mixture_excess(
    pooled: Pooled, departures: np.ndarray, frequencies: Frequencies, bounds: Bounds
) -> np.ndarray:
    """Return the factor by which unequal persistence among the degrees bends their mean.

    The geometric mean of AR(1) spectra is more sharply peaked than the AR(1) of their mean
    coefficient, which would pass for long memory. Each degree's coefficient is fitted at the
    α that suits them all best, plus that degree's known ``departures`` from it.
    """
    omega, pole = (
        frequencies.omega,
        frequencies.log_pole - frequencies.log_pole @ frequencies.weight,
    )
    mass = frequencies.weight * np.exp(pooled.log_power - np.outer(departures, pole))
    whitening = np.exp(-np.outer(pole, np.linspace(*bounds, _N_COMMON_VALUES)))
    variance = mass @ whitening
    ar = np.clip((mass * np.cos(omega)) @ whitening / variance, -0.999, 0.999)
    # ln |AR|² sums to 0 over all the Fourier frequencies, but 0 is not among those fitted.
    contrast = np.log(variance * (1 - ar**2)) + 2 * np.log(1 - ar) / frequencies.count
    ar = ar[:, np.argmin(pooled.weight @ contrast), None]
    mean_gain = pooled.weight @ np.log(squared_gain(-ar, omega))
    return squared_gain(-pooled.weight @ ar, omega) / np.exp(mean_gain)
