"""The periodogram of each degree, and how many independent series it is worth."""

from typing import NamedTuple

import numpy as np
import scipy.fft

# Each ordinate is compared with this many of those above it.
NEIGHBOURS = 4


class Periodograms(NamedTuple):
    """Periodograms averaged over the coefficients of a degree, one to a row.

    ``coherence`` is (row, offset, frequency): the squared cosine between the vectors of a degree's
    Fourier transforms at a frequency and at the one ``offset + 1`` places higher.
    """

    power: np.ndarray
    coherence: np.ndarray
    n_coefficients: np.ndarray

    def take(self, rows: np.ndarray) -> "Periodograms":
        """Return some of the rows."""
        return Periodograms(*(array[rows] for array in self))

    def copies(self, log_shape: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Return the effective number of independent coefficients, at frequencies with ``weight``.

        With F the spectral matrix of a degree, its periodogram has the relative variance
        tr F²/(tr F)², not 1/(2ℓ + 1). Neighbouring transforms z and w are independent, so
        |z*w|² estimates the numerator and |z|²|w|² the denominator, whatever the coefficients'
        variances, correlations and phase lags.
        """
        whitened = self.power * np.exp(-log_shape)
        whitened /= whitened.max(axis=1, keepdims=True)
        shared = total = np.zeros(len(whitened))
        for k in range(1, NEIGHBOURS + 1):
            pairs = whitened[:, k:] * whitened[:, :-k] * (weight[..., k:] + weight[..., :-k])
            shared = shared + np.vecdot(pairs, self.coherence[:, k - 1, :-k])
            total = total + pairs.sum(axis=1)
        return 1 / np.clip(shared / total, 1 / self.n_coefficients, 1)


def power_left_by(basis: np.ndarray) -> np.ndarray:
    """Return the share of white noise that removing orthonormal columns leaves, by frequency."""
    return 1 - np.sum(np.abs(scipy.fft.rfft(basis, axis=0, norm="ortho")) ** 2, axis=1)


def _squared(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def degree_periodograms(
    coefficients: np.ndarray, counts: np.ndarray, trend: np.ndarray, fitted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return |DFT|²/(2πT) from frequency 0 up, and the coherences among the ``fitted`` ordinates.

    ``coefficients`` are anomalies on (slice, time, mode), ``counts`` holds the number of modes
    of each degree in turn, and the orthonormal columns of ``trend`` are removed first. Both results
    start with (slice, degree).
    """
    n_slices, n_steps, _ = coefficients.shape
    power = np.empty((n_slices, counts.size, n_steps // 2 + 1))
    coherence = np.zeros((n_slices, counts.size, NEIGHBOURS, fitted.size))
    for i, series in enumerate(np.split(coefficients, np.cumsum(counts)[:-1], axis=2)):
        if trend.size:
            series = series - trend @ (trend.T @ series)
        transform = scipy.fft.rfft(series, axis=1)
        norm = np.vecdot(transform, transform).real
        power[:, i] = norm / (2 * np.pi * n_steps * counts[i])
        direction = transform[:, fitted]
        direction *= 1 / np.sqrt(np.maximum(norm[:, fitted, None], np.finfo(float).tiny))
        for k in range(1, NEIGHBOURS + 1):
            coherence[:, i, k - 1, :-k] = _squared(np.vecdot(direction[:, k:], direction[:, :-k]))
    return power, coherence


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
