"""The CUSUM process of Caponera, Marinucci and Vidotto (2026), Definitions 3 and 4."""

import numpy as np


def integer_cube_root(n: int) -> int:
    """Return ⌊∛n⌋, which floating point alone gets wrong at 64, 125 and 1000."""
    root = round(n ** (1 / 3))
    return root - (root**3 > n)


def isotropic_variance(anomalies: np.ndarray, bandwidth: int) -> float:
    """Return Bartlett's long-run variance, added over coefficients given by (step, mode)."""
    n_steps = len(anomalies)
    anomalies = np.ascontiguousarray(anomalies)
    lags = np.arange(bandwidth + 1)
    products = np.array([np.vdot(anomalies[lag:], anomalies[: n_steps - lag]) for lag in lags])
    weights = np.where(lags > 0, 2, 1) * (1 - lags / (bandwidth + 1))
    return float(weights @ (products / (n_steps - lags)))
