"""Batches of mixtures of normal laws, which is the form that the posterior of α takes."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

# Components whose means share a bin of this width are merged. The bins cover any plausible α.
_BIN_WIDTH, _LOWEST, _N_BINS = 1 / 16, -1.5, 56
# Halvings of a quantile's bracket. The distribution function is then all but straight across it.
_BISECTIONS = 12


class NormalMixture(NamedTuple):
    """One mixture in each row. All three arrays are (mixture, component)."""

    weight: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray

    @classmethod
    def merged(cls, weight: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> "NormalMixture":
        """Return mixtures of few components that keep the mass, mean and variance of each bin.

        ``weight`` and ``mean`` are (mixture, group, component), and the components of a group have
        one ``variance``, which is (mixture, group). Thousands of components become under 200.
        """
        variance = np.broadcast_to(variance, mean.shape[:2])
        n_groups = variance.size
        bins = np.clip((mean - _LOWEST) / _BIN_WIDTH, 0, _N_BINS - 1).astype(np.intp)
        bins += _N_BINS * np.arange(n_groups).reshape(*variance.shape, 1)
        weighted = weight * mean
        mass, first, second = (
            np.bincount(bins.ravel(), values.ravel(), n_groups * _N_BINS).reshape(len(mean), -1)
            for values in (weight, weighted, weighted * mean)
        )
        centre, square = (moment / np.maximum(mass, 1e-300) for moment in (first, second))
        scatter = np.maximum(square - centre**2, 0)
        return cls(mass, centre, np.sqrt(variance.repeat(_N_BINS, axis=1) + scatter))

    def cdf(self, x: np.ndarray) -> np.ndarray:
        """Return the probability of a value up to ``x``, which is (mixture, point)."""
        standard = (x[..., None] - self.mean[:, None]) / self.deviation[:, None]
        return np.minimum(np.vecdot(ndtr(standard), self.weight[:, None]), 1)

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        """Return the quantiles as (mixture, probability), by bisection."""
        mean = np.vecdot(self.weight, self.mean)[:, None]
        variance = np.vecdot(self.weight, (self.mean - mean) ** 2 + self.deviation**2)[:, None]
        # Cantelli's inequality brackets any quantile by the mean and the variance.
        odds = probabilities / (1 - probabilities)
        low, high = mean - np.sqrt(variance / odds), mean + np.sqrt(variance * odds)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            below = self.cdf(middle) < probabilities
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        at_low, at_high = self.cdf(low), self.cdf(high)
        return low + (high - low) * (probabilities - at_low) / np.maximum(at_high - at_low, 1e-300)
