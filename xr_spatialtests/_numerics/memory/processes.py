"""Draw stationary Gaussian ARFIMA series."""

import numpy as np
import scipy.fft

from xr_spatialtests._numerics.memory.polynomials import spectral_radius

# Nearer the unit circle than this, forgetting the start takes over 180,000 steps.
MAX_RADIUS = 0.9999
_FORGOTTEN = 1e-8
_BLOCK_VALUES = 2**20


def _fractional_noise(rng: np.random.Generator, count: int, length: int, d: float) -> np.ndarray:
    """Draw (1 − B)^(−d) of unit white noise as (series, step), exactly, by circulant embedding.

    Its variance is Γ(1 − 2d)/Γ(1 − d)², and each next autocovariance is (k − 1 + d)/(k − d) times
    the last.
    """
    if d == 0:
        return rng.standard_normal((count, length))
    from scipy.special import gamma

    half = scipy.fft.next_fast_len(length, real=True)
    lag = np.arange(1, half + 1)
    covariance = np.cumprod(np.r_[gamma(1 - 2 * d) / gamma(1 - d) ** 2, (lag - 1 + d) / (lag - d)])
    # The eigenvalues are non-negative for |d| < 1/2, rounding aside.
    eigenvalues = np.maximum(scipy.fft.dct(covariance, type=1), 0)
    spectrum = rng.standard_normal((count, 2 * half + 2)).view(complex)
    spectrum *= np.sqrt(eigenvalues * half)
    spectrum[:, [0, -1]] = np.sqrt(2) * spectrum[:, [0, -1]].real
    return scipy.fft.irfft(spectrum)[:, :length]


def draw_arfima(
    rng: np.random.Generator, count: int, n_steps: int, d: float, ar: np.ndarray, ma: np.ndarray
) -> np.ndarray:
    """Return ``count`` independent series as (series, step), with innovations of variance 1.

    This is the paper's (5.1) for one degree: fractional noise through the ARMA filter, after a
    burn-in that is long enough to forget the filter's start.
    """
    from scipy.signal import lfilter

    radius = float(spectral_radius(-ar))
    burn_in = len(ar) + len(ma)
    if radius > 0:
        burn_in += int(np.ceil(np.log(_FORGOTTEN) / np.log(radius)))
    length = n_steps + burn_in
    series = np.empty((count, n_steps))
    rows = max(1, _BLOCK_VALUES // length)
    for start in range(0, count, rows):
        noise = _fractional_noise(rng, min(rows, count - start), length, d)
        series[start : start + rows] = lfilter(np.r_[1, ma], np.r_[1, -ar], noise)[:, burn_in:]
    return series
