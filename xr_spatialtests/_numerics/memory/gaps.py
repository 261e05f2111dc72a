"""Allow for a few absent time steps, by the EM algorithm for Whittle's likelihood.

Zeros or straight lines in the gaps would bend the spectrum. Each gap gets its expected value
under a long autoregression, and the periodogram gets the expected power of what that leaves out.
"""

import numpy as np
import scipy.fft
from scipy.linalg import solve_toeplitz

from xr_spatialtests._numerics.design import Design

# Beyond this share the autoregression would shape the answer. The evidence goes up to it.
_MOST_ABSENT_SHARE = 0.15
# The work grows with the cube of the number of absent steps.
_MOST_ABSENT = 500
# Each round shrinks the error of the spectrum by about the share of steps that is absent.
_ROUNDS = 6


def most_absent(n_steps: int) -> int:
    """Return how many steps may be absent from a record that spans ``n_steps``."""
    return min(int(_MOST_ABSENT_SHARE * n_steps), _MOST_ABSENT)


def across_gaps(terms: np.ndarray, position: np.ndarray, n_steps: int) -> np.ndarray:
    """Return ``terms``, by (step at ``position``, term), at all ``n_steps`` steps of the span.

    They are drawn straight across the gaps. The filled values follow them there, so the choice
    moves only the share of power that removing them is reckoned to take.
    """
    return np.transpose([np.interp(np.arange(n_steps), position, term) for term in terms.T])


def _inverse_autocovariance(power: np.ndarray, n_steps: int) -> np.ndarray:
    """Return a row of the circulant precision matrix of an AR(√T) fitted to ``power``, |DFT|²/T.

    The Yule–Walker equations give the coefficients, and the row is the inverse transform of the
    reciprocal of their spectrum.
    """
    covariance = scipy.fft.irfft(power, n_steps)[: int(np.sqrt(n_steps)) + 1]
    # The sum of a few sinusoids would leave the equations singular.
    covariance[0] *= 1 + 1e-10
    ar = solve_toeplitz(covariance[:-1], covariance[1:])
    gain = np.abs(scipy.fft.rfft(np.r_[1, -ar], n_steps)) ** 2
    return scipy.fft.irfft(gain, n_steps) / (covariance[0] - ar @ covariance[1:])


def fill_gaps(
    series: np.ndarray,
    absent: np.ndarray,
    design: Design,
    taper: np.ndarray,
    retained: np.ndarray,
    fitted: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return anomalies with the steps ``absent`` filled, and the power that the filling lacks.

    ``series`` is (mode, time), and its rows share the shape of their spectrum. Removing ``design``
    leaves the share ``retained`` of each ordinate, and those with the indices ``fitted`` are sound.
    The power that is lacking is that of the periodogram under ``taper``, from frequency 0 up.

    With Q the precision matrix and a the absent steps, the values there have the conditional
    covariance Q_aa⁻¹ and the conditional mean y_a − Q_aa⁻¹(Qy)_a. The lacking power is the Fourier
    transform of that covariance, summed by lag.
    """
    n_steps = series.shape[1]
    present = ~np.isin(np.arange(n_steps), absent)
    filled, lacking = np.zeros(series.shape), np.zeros(retained.size)
    filled[:, present] = design.rows(present).remove(series[:, present])
    if not filled.any():
        return filled, lacking
    lags = np.subtract.outer(absent, absent) % n_steps
    tapers = np.outer(taper[absent], taper[absent])
    for _ in range(_ROUNDS):
        power = np.mean(np.abs(scipy.fft.rfft(filled * taper)) ** 2, axis=0) / n_steps + lacking
        power = np.interp(np.arange(retained.size), fitted, power[fitted] / retained[fitted])
        precision = _inverse_autocovariance(power, n_steps)
        covariance = np.linalg.inv(precision[lags])
        gradient = scipy.fft.irfft(scipy.fft.rfft(filled) * scipy.fft.rfft(precision), n_steps)
        filled[:, absent] -= gradient[:, absent] @ covariance
        filled = design.remove(filled)
        by_lag = np.bincount(lags.ravel(), (covariance * tapers).ravel(), n_steps)
        lacking = retained * scipy.fft.rfft(by_lag).real / n_steps
    return filled, lacking / (2 * np.pi)
