"""The prior on the short-memory part M of a spectrum, for ``arma="auto"``.

M is an ARMA spectrum of at most two terms, from a grid, times a correction exp c(ω). The
correction is a Gaussian process that stands for whatever the grid lacks: a model between its
points, or one with more terms. This is equation (4) of docs/methods/long_memory.md.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import hilbert

from xr_spatialtests._numerics.memory.polynomials import squared_gain

# The orders (p, q), which are equally likely, and the points of the grid along each coefficient.
ORDERS = np.array([(0, 0), (1, 0), (0, 1), (1, 1), (2, 0)])
_GRID_POINTS = (1, 161, 161, 41, 41)
# The largest partial autocorrelation. Slower noise than this passes for long memory.
_SLOWEST = 0.99

# The sizes s of the correction, which are equally likely. The first is half the distance between
# neighbours on the grid of two terms, and the last is as large as a whole ARMA term.
MIDDLE_SIZE = 0.15
CORRECTION_SIZES = (0.03, MIDDLE_SIZE, 1.0)
# An ARMA root ρ adds 2ρᵏ/k to the coefficient of cos kω in ln M, which so has the slope 2ρᵏ⁻¹ in ρ.
# This is the covariance of those slopes for k = 1 to 24, if |ρ| is uniform up to 0.8 and half of
# the roots are real while the others lie at any angle.
_SLOPES = 2 * 0.8 ** np.arange(24)
COSINE_COVARIANCE = np.outer(_SLOPES, _SLOPES) * hilbert(24) * (1 + np.eye(24)) / 2
# A variance of its own for each band, so that a sharp peak does not bend the whole fit.
_BAND_VARIANCE = 0.05


class ArmaGrid(NamedTuple):
    """ARMA models: ``ar``, ``ma`` and ``order`` are (model, 2), and ``log_prior`` is (model,)."""

    ar: np.ndarray
    ma: np.ndarray
    order: np.ndarray
    log_prior: np.ndarray

    def log_spectra(self, omega: np.ndarray) -> np.ndarray:
        """Return ln M as (model, frequency)."""
        return np.log(squared_gain(self.ma, omega) / squared_gain(-self.ar, omega))


@cache
def arma_grid() -> ArmaGrid:
    """Return the models, evenly spaced in the arcsine of each partial autocorrelation.

    Fisher's information on an AR(1) coefficient φ is 1/(1 − φ²), so on this scale all neighbours
    are equally hard to tell apart, and equal weights are Jeffreys's prior.
    """
    ar, ma, order, log_prior = [], [], [], []
    for (p, q), points in zip(ORDERS, _GRID_POINTS, strict=True):
        axis = np.sin(np.arcsin(_SLOWEST) * np.linspace(-1, 1, points))
        axes = [axis if used else np.zeros(1) for used in (p >= 1, p >= 2, q >= 1)]
        first, second, theta = (values.ravel() for values in np.meshgrid(*axes))
        # The Durbin–Levinson recursion turns partial autocorrelations into coefficients.
        ar.append(np.c_[first * (1 - second), second])
        ma.append(np.c_[theta, np.zeros(theta.size)])
        order.append(np.tile((p, q), (theta.size, 1)))
        log_prior.append(np.full(theta.size, -np.log(len(ORDERS) * theta.size)))
    return ArmaGrid(*map(np.concatenate, (ar, ma, order, log_prior)))


def correction_covariance(omega: np.ndarray) -> np.ndarray:
    """Return K, the covariance of a correction of size 1 between bands centred at ``omega``."""
    cosines = np.cos(np.outer(omega, np.arange(1, len(COSINE_COVARIANCE) + 1)))
    return cosines @ COSINE_COVARIANCE @ cosines.T + _BAND_VARIANCE * np.eye(omega.size)
