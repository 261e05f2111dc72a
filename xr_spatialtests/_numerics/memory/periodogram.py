"""The periodogram of each degree of a record, and how many independent series it is worth."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.special import polygamma

from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.memory.gaps import fill_gaps
from xr_spatialtests._numerics.memory.model import Frequencies
from xr_spatialtests._numerics.status import Status

# Each ordinate is compared with this many of those above it.
_NEIGHBOURS = 4
# A frequency that keeps less of its power than this holds mostly leakage from others.
_LEAST_RETAINED = 0.5

WINDOWS = {
    "gaussian": lambda x: np.exp(-(x**2) / 2),
    "uniform": lambda x: 1.0 * (np.abs(x) < 1),
    "triangular": lambda x: np.maximum(1 - np.abs(x), 0),
    "epanechnikov": lambda x: np.maximum(1 - x**2, 0),
}


def cosine_bell(n_steps: int, share: float) -> np.ndarray:
    """Return Tukey's taper of a ``share`` of the record, half at each end, with mean square 1."""
    inward = 1 - np.abs(2 * (np.arange(n_steps) + 0.5) / n_steps - 1)
    taper = np.sin(np.pi / 2 * np.minimum(inward / share, 1)) ** 2 if share else np.ones(n_steps)
    return taper / np.sqrt(np.mean(taper**2))


def retained_power(design: Design, taper: np.ndarray) -> np.ndarray:
    """Return the share of white noise that removing ``design`` leaves, from frequency 0 up.

    It is 1 − Σ |DFT(h·b)|²/T, over the orthonormal columns b of the design, under the taper h.
    """
    # A cycle's columns may be many, and without a taper their losses have a closed form.
    plain = np.ptp(taper) == 0
    basis = taper[:, None] * (design.term_basis if plain else design.basis)
    lost = np.sum(np.abs(scipy.fft.rfft(basis, axis=0, norm="ortho")) ** 2, axis=1)
    return (design.cycle.retained_power(len(design)) if plain else 1) - lost


def sound_frequencies(design: Design, taper: np.ndarray) -> np.ndarray:
    """Return the indices of the Fourier frequencies that removing ``design`` leaves fit for use."""
    return 1 + np.flatnonzero(retained_power(design, taper)[1:] > _LEAST_RETAINED)


def screen(power: np.ndarray, floor: np.ndarray | float) -> np.ndarray:
    """Return the status of each row of ``power``, which must hold more than rounding.

    ``power`` is (row, frequency), and ``floor`` is the standard deviation of the rounding.
    """
    noise = floor**2 / (2 * np.pi)
    # A sum of a few sinusoids has variance, but no spectral density.
    deterministic = np.median(power, axis=1) <= 1e-3 * noise
    return np.select(
        [power.mean(axis=1) <= noise, deterministic], [Status.CONSTANT, Status.PERFECT_FIT]
    )


def rescaled(power: np.ndarray, unit: np.ndarray | float) -> np.ndarray:
    """Return the ``power`` of values that were divided by ``unit``. It may overflow a float."""
    with np.errstate(over="ignore", invalid="ignore"):
        return power * np.square(unit)


class Periodograms(NamedTuple):
    """The periodograms of the degrees of one record, at the frequencies that are fitted.

    ``power`` is (degree, frequency). ``cosines`` is (degree, offset, frequency): the complex cosine
    between the vectors of a degree's Fourier transforms at a frequency and at the one
    ``offset + 1`` places higher. ``efficiency`` is the share of the information that gaps and a
    taper leave.
    """

    power: np.ndarray
    cosines: np.ndarray
    n_coefficients: np.ndarray
    efficiency: float

    def take(self, rows: np.ndarray) -> "Periodograms":
        """Return some of the degrees."""
        power, cosines, n_coefficients, efficiency = self
        return Periodograms(power[rows], cosines[rows], n_coefficients[rows], efficiency)

    @property
    def log_power(self) -> np.ndarray:
        """The logarithm. Ordinates of a record of few distinct values can be exactly 0."""
        return np.log(np.maximum(self.power, 1e-8 * np.median(self.power, axis=1, keepdims=True)))

    def noise(self, frequencies: Frequencies, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each degree's number of independent series, and the covariance of ``log_power``.

        They are (degree,) and (degree, degree), and are means over the frequencies by ``weight``.
        With F the spectral matrix of a degree's coefficients, its periodogram has the relative
        variance 1/n = tr F²/(tr F)² of (9), not 1/(2ℓ + 1). Neighbouring transforms z and w are
        independent, so |z*w|² estimates the numerator and |z|²|w|² the denominator, whatever the
        coefficients' variances, correlations and phase lags. Likewise z₁*w₁ times the conjugate of
        z₂*w₂ estimates the covariance of two degrees.
        """
        # Whitening only evens out the frequencies' say, so a rough fit of the logarithm will do.
        rough = np.c_[np.ones(weight.size), frequencies.pole, frequencies.cosines(2)]
        log_power = self.log_power
        whitened = np.exp(log_power - log_power @ np.linalg.pinv(rough.T) @ rough.T)
        pairs = np.zeros(self.cosines.shape)
        for k in range(1, _NEIGHBOURS + 1):
            pairs[:, k - 1, :-k] = whitened[:, k:] * whitened[:, :-k] * (weight[k:] + weight[:-k])
        pairs /= pairs.sum(axis=(1, 2), keepdims=True)
        products = (np.sqrt(pairs) * self.cosines).reshape(len(pairs), -1).view(float)
        moments = products @ products.T + 1e-150 * np.eye(len(pairs))
        n_series = 1 / np.clip(moments.diagonal(), 1 / self.n_coefficients, 1)
        spread = np.sqrt(polygamma(1, n_series) / moments.diagonal())
        return n_series, moments * np.outer(spread, spread)


def degree_periodograms(
    series: np.ndarray, counts: np.ndarray, design: Design, taper: np.ndarray, fitted: np.ndarray
) -> tuple[np.ndarray, Periodograms]:
    """Return the periodogram (2) by (degree, frequency above 0), and its ``fitted`` part.

    That part is divided by the share of power that removing ``design`` leaves, to be unbiased.

    ``series`` is (mode, time), with NaN at absent steps, and is free of the cycle of ``design``.
    ``counts`` holds the number of modes of each degree in turn.
    """
    n_steps, absent = len(design), np.flatnonzero(np.isnan(series[0]))
    power = np.zeros((counts.size, n_steps // 2 + 1))
    cosines = np.zeros((counts.size, _NEIGHBOURS, fitted.size), complex)
    retained, tapered = retained_power(design, taper), np.ptp(taper) > 0
    for i, own in enumerate(np.split(series, np.cumsum(counts)[:-1])):
        if absent.size:
            own, power[i] = fill_gaps(own, absent, design, taper, retained, fitted)
        elif design.term_basis.size:
            own = own - own @ design.term_basis @ design.term_basis.T
        transform = scipy.fft.rfft(own.T, axis=0)
        norm = np.vecdot(transform, transform).real
        # From the plain transform, because a taper ties neighbouring frequencies together.
        direction = transform[fitted] * np.maximum(norm[fitted, None], 1e-300) ** -0.5
        for k in range(1, _NEIGHBOURS + 1):
            cosines[i, k - 1, :-k] = np.vecdot(direction[k:], direction[:-k])
        if tapered:
            norm = np.sum(np.abs(scipy.fft.rfft(own * taper)) ** 2, axis=0)
        power[i] += norm / (2 * np.pi * n_steps * counts[i])
    # A taper h raises the variance of an estimate by the mean of h⁴ (Dahlhaus, 1988).
    efficiency = (1 - absent.size / n_steps) / np.mean(taper**4)
    return power[:, 1:], Periodograms(
        (power[:, fitted] / retained[fitted]), cosines, counts, efficiency
    )


def smooth(
    power: np.ndarray, frequencies: Frequencies, window: str, bandwidth: float
) -> np.ndarray:
    """Average ordinates at the ``frequencies`` under a periodic ``window`` of ω/``bandwidth``.

    This is the weighted periodogram of the paper's section 4, with weights that sum to 1. ``power``
    is (row, fitted frequency). The result is (row, frequency above 0), and NaN where no ordinate
    is within reach.
    """
    n_steps, index = frequencies.n_steps, frequencies.index
    circle = np.zeros((len(power) + 1, n_steps))
    circle[:-1, index] = circle[:-1, -index] = power
    circle[-1, index] = circle[-1, -index] = 1
    offsets = 2 * np.pi * (np.arange(n_steps) / n_steps + np.arange(-4, 4)[:, None])
    kernel = WINDOWS[window](offsets / bandwidth).sum(axis=0)
    sums = scipy.fft.irfft(scipy.fft.rfft(circle) * scipy.fft.rfft(kernel), n_steps)
    sums = sums[:, 1 : n_steps // 2 + 1]
    return np.maximum(sums[:-1], 0) / np.where(sums[-1] > 1e-6 * kernel.max(), sums[-1], np.nan)
