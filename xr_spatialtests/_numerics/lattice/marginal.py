"""The law of single residuals, for simulating errors that are as skewed and heavy-tailed."""

import numpy as np
from scipy import special

# Jarque–Bera's 1% point. Below it Gaussian draws serve, and maps can share them.
_CLEARLY_NOT_GAUSSIAN = 9.21
_HERMITE_TERMS = 8


class Marginal:
    """The rising function that takes a standard normal value to one of the residuals."""

    def __init__(self, residuals: np.ndarray) -> None:
        self._values = np.sort(residuals)
        self._scores = special.ndtri((np.arange(residuals.size) + 0.5) / residuals.size)

    @classmethod
    def unless_gaussian(cls, residuals: np.ndarray) -> "Marginal | None":
        """Return the law of these residuals, or None if they pass for Gaussian."""
        x = (residuals - residuals.mean()) / residuals.std()
        departure = x.size * (np.mean(x**3) ** 2 / 6 + (np.mean(x**4) - 3) ** 2 / 24)
        return cls(x) if departure > _CLEARLY_NOT_GAUSSIAN else None

    def __call__(self, gaussian: np.ndarray) -> np.ndarray:
        """Transform standard normal values."""
        return np.interp(gaussian, self._scores, self._values)

    def gaussian_correlation(self, correlation: np.ndarray) -> np.ndarray:
        """Return the correlation that the transform lowers to this one (Mehler's formula).

        If the transform is Σ cₖ Hₖ, it takes ρ to Σ cₖ² k! ρᵏ / Σ cₖ² k!, which is inverted here.
        Negative ones are left as they are: a skewed law cannot reach them all.
        """
        orders = np.arange(1, _HERMITE_TERMS + 1)
        hermite = np.polynomial.hermite_e.hermevander(self._scores, _HERMITE_TERMS)[:, 1:]
        shares = (self._values @ hermite) ** 2 / special.factorial(orders)
        before = np.linspace(0, 1, 101)
        after = before[:, None] ** orders @ shares / shares.sum()
        return np.where(correlation > 0, np.interp(correlation, after, before), correlation)
