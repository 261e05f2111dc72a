"""The spherical CUSUM test as Caponera, Marinucci and Vidotto (2026) publish it."""

from typing import Any, Literal

import numpy as np
from scipy import special

Functional = Literal["ks", "cvm"]
FUNCTIONALS = ("ks", "cvm")


def integer_cube_root(n: int) -> int:
    """Return ⌊∛n⌋, which floating point alone gets wrong at 64, 125 and 1000."""
    root = round(n ** (1 / 3))
    return root - (root**3 > n)


def isotropic_variance(residuals: np.ndarray, bandwidth: int) -> float:
    """Return Definition 3: Bartlett's long-run variance, added over (step, mode)."""
    n_steps = len(residuals)
    residuals = np.ascontiguousarray(residuals)
    lags = np.arange(bandwidth + 1)
    products = np.array([np.vdot(residuals[lag:], residuals[: n_steps - lag]) for lag in lags])
    weights = np.where(lags > 0, 2, 1) * (1 - lags / (bandwidth + 1))
    return float(weights @ (products / (n_steps - lags)))


def process(residuals: np.ndarray, bandwidth: int) -> np.ndarray:
    """Return Definition 4 at each step, from coefficients less their mean by (step, mode).

    It is NaN if the variance is not positive, which the divisor N − τ allows.
    """
    n_steps = len(residuals)
    variance = isotropic_variance(residuals, min(bandwidth, n_steps - 2))
    if variance <= 0:
        return np.full(n_steps, np.nan)
    return np.cumsum(residuals.sum(axis=1)) / np.sqrt(n_steps * variance)


def statistic(path: np.ndarray, functional: Functional = "ks") -> float:
    """Return sup |A| of (2.4), or ∫A² of Remark 4, of the :func:`process` A."""
    return float(np.abs(path).max() if functional == "ks" else np.mean(path**2))


def pvalue(value: float, functional: Functional = "ks") -> float:
    """Return the chance that a Brownian bridge's :func:`statistic` exceeds ``value``."""
    return float(special.kolmogorov(value) if functional == "ks" else _cramer_von_mises(value))


def _cramer_von_mises(value: float) -> float:
    """Return the tail of ∫W² by Smirnov's series, which keeps the digits of small p-values.

    Term k is the integral of exp(−value·u²/2) / √(−u sin u) from (2k − 1)π to 2kπ. Chebyshev's
    nodes take up its poles at both ends.
    """
    # Below this the tail is 1 to rounding, and above it 30 terms reach rounding.
    if value < 0.003:
        return 1.0
    k = np.arange(1, 31)[:, None]
    angle = np.pi * (np.arange(128) + 0.5) / 128
    u = np.pi * (2 * k - 0.5 + np.cos(angle) / 2)
    terms = (-1.0) ** (k + 1) * np.exp(-value * u**2 / 2) * np.sin(angle) / np.sqrt(-u * np.sin(u))
    return np.minimum(np.pi * terms.mean(axis=1).sum(), 1.0)


def power_bound(shift: Any, at: Any, level: float) -> Any:
    """Return (3.2): the chance that the shifted bridge is past its threshold at the time ``at``."""
    threshold, spread = special.kolmogi(level), np.sqrt(at * (1 - at))
    return special.ndtr((shift - threshold) / spread) + special.ndtr((-shift - threshold) / spread)
