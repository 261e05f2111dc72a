"""The periodogram of each degree, and how many independent series it is worth."""

from typing import NamedTuple

import numpy as np
import scipy.fft

# Each ordinate is compared with this many of those above it.
NEIGHBOURS = 4


class Periodograms(NamedTuple):
    """Periodograms averaged over the coefficients of a degree, one to a row.

    ``cosines`` is (row, offset, frequency): the complex cosine between the vectors of a degree's
    Fourier transforms at a frequency and at the one ``offset + 1`` places higher. ``observed`` is
    the share of the time steps that are present.
    """

    power: np.ndarray
    cosines: np.ndarray
    n_coefficients: np.ndarray
    observed: np.ndarray

    def take(self, rows: np.ndarray) -> "Periodograms":
        """Return some of the rows."""
        return Periodograms(*(array[rows] for array in self))

    def _products(self, log_shape: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Return z*w for all pairs of neighbouring whitened transforms, as (row, pair).

        They are weighted by frequency, and scaled so that the weighted Σ|z|²|w|² is 1.
        """
        whitened = self.power * np.exp(-log_shape)
        whitened /= whitened.max(axis=1, keepdims=True)
        pairs = np.zeros(self.cosines.shape)
        for k in range(1, NEIGHBOURS + 1):
            both = weight[..., k:] + weight[..., :-k]
            pairs[:, k - 1, :-k] = whitened[:, k:] * whitened[:, :-k] * both
        pairs /= pairs.sum(axis=(1, 2), keepdims=True)
        return (np.sqrt(pairs) * self.cosines).reshape(len(pairs), -1)

    def n_effective(self, log_shape: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Return the effective number of independent coefficients, at frequencies with ``weight``.

        With F the spectral matrix of a degree, its periodogram has the relative variance
        tr F²/(tr F)², not 1/(2ℓ + 1). Neighbouring transforms z and w are independent, so
        |z*w|² estimates the numerator and |z|²|w|² the denominator, whatever the coefficients'
        variances, correlations and phase lags.
        """
        products = self._products(log_shape, weight)
        variance = np.vecdot(products, products).real
        return self.observed / np.clip(variance, 1 / self.n_coefficients, 1)

    def correlation(self, log_shape: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Return the correlations between the rows' ordinates, at frequencies with ``weight``.

        The rows must come from one record. The covariance of two degrees is tr F₁₂F₂₁, which the
        product of z₁*w₁ and the conjugate of z₂*w₂ estimates, as in :meth:`n_effective`.
        """
        products = self._products(log_shape, weight).view(float)
        products /= np.maximum(np.linalg.norm(products, axis=1, keepdims=True), 1e-150)
        correlation = products @ products.T
        np.fill_diagonal(correlation, 1)
        return correlation


def power_left_by(basis: np.ndarray) -> np.ndarray:
    """Return the share of white noise that removing orthonormal columns leaves, by frequency."""
    return 1 - np.sum(np.abs(scipy.fft.rfft(basis, axis=0, norm="ortho")) ** 2, axis=1)


def degree_periodograms(
    coefficients: np.ndarray, counts: np.ndarray, trend: np.ndarray, fitted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return |DFT|²/(2πT) from frequency 0 up, and the cosines among the ``fitted`` ordinates.

    ``coefficients`` are anomalies on (slice, time, mode), ``counts`` holds the number of modes
    of each degree in turn, and the orthonormal columns of ``trend`` are removed first. Both results
    start with (slice, degree).
    """
    n_slices, n_steps, _ = coefficients.shape
    power = np.empty((n_slices, counts.size, n_steps // 2 + 1))
    cosines = np.zeros((n_slices, counts.size, NEIGHBOURS, fitted.size), complex)
    for i, series in enumerate(np.split(coefficients, np.cumsum(counts)[:-1], axis=2)):
        if trend.size:
            series = series - trend @ (trend.T @ series)
        transform = scipy.fft.rfft(series, axis=1)
        norm = np.vecdot(transform, transform).real
        power[:, i] = norm / (2 * np.pi * n_steps * counts[i])
        direction = transform[:, fitted]
        direction *= 1 / np.sqrt(np.maximum(norm[:, fitted, None], np.finfo(float).tiny))
        for k in range(1, NEIGHBOURS + 1):
            cosines[:, i, k - 1, :-k] = np.vecdot(direction[:, k:], direction[:, :-k])
    return power, cosines


def smooth(power: np.ndarray, index: np.ndarray, n_steps: int, bandwidth: float) -> np.ndarray:
    """Average ordinates, at the Fourier frequencies ``index``, with periodic Gaussian weights.

    The result is on all the frequencies above 0, and NaN where no ordinate is within reach.
    """
    circle = np.zeros((len(power) + 1, n_steps))
    circle[:-1, index] = circle[:-1, -index] = power
    circle[-1, index] = circle[-1, -index] = 1
    offsets = 2 * np.pi * (np.arange(n_steps) / n_steps + np.arange(-4, 4)[:, None])
    kernel = np.exp(-0.5 * (offsets / bandwidth) ** 2).sum(axis=0)
    sums = scipy.fft.irfft(scipy.fft.rfft(circle) * scipy.fft.rfft(kernel), n_steps)
    sums = sums[:, 1 : n_steps // 2 + 1]
    return np.maximum(sums[:-1], 0) / np.where(sums[-1] > 1e-6, sums[-1], np.nan)
