"""How a record's innovations spread: over its components, and over time."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from xr_spatialtests._numerics.change.likelihood import innovations

# A step's own variance is shrunk towards its neighbours' as by a prior of this many degrees of
# freedom, at which Student's t loses about 1% of efficiency on Gaussian noise.
_PRIOR_DOF = 15
# An innovation of over five standard deviations may be the change itself, and keeps some weight.
_LARGEST_VARIANCE = 25
_BANDWIDTHS = np.array([1 / 4, 1 / 8, 1 / 16, 1 / 32])
# The log-likelihood ratio that a changing variance must gain: χ² of one degree at 5%.
_PRICE = 3.84


def effective_dof(series: np.ndarray) -> float:
    """Return how many equal, independent series those by (component, step) amount to.

    This is Satterthwaite's (tr Σ)² / tr Σ², from products of different steps, which are unbiased.
    """
    n_components, n_steps = series.shape
    gram = series @ series.T if n_components < n_steps else series.T @ series
    norms = np.sum(series**2, axis=0)
    cross = np.sum(gram**2) - norms @ norms
    return float(np.clip((norms.sum() ** 2 - norms @ norms) / max(cross, 1e-200), 1, n_components))


def step_weights(energy: np.ndarray, dof: float) -> np.ndarray:
    """Return the inverse variance of each step, given its squared innovations of ``dof`` degrees.

    The squares are smoothed over a bandwidth chosen by cross-validation, which may be infinite.
    Steps run along the last axis, and the weights have a mean of 1.
    """
    n_steps = energy.shape[-1]
    typical = np.median(energy, axis=-1, keepdims=True) * dof / special.chdtri(dof, 0.5)
    typical = np.maximum(typical, 1e-12 * energy.mean(axis=-1, keepdims=True) + 1e-300)
    energy = np.minimum(energy / typical, _LARGEST_VARIANCE) + 1e-3
    lags = np.subtract.outer(np.arange(n_steps), np.arange(n_steps))
    least, smooth = np.full((*energy.shape[:-1], 1), np.inf), energy
    for width in (np.inf, *np.maximum(n_steps * _BANDWIDTHS, 1)):
        kernel = np.exp(-0.5 * (lags / width) ** 2)
        sums, total = energy @ kernel, kernel.sum(axis=0)
        others = (sums - energy) / (total - 1)
        cost = dof * np.sum(np.log(others) + energy / others, axis=-1, keepdims=True)
        cost += _PRICE * np.isfinite(width)
        smooth, least = np.where(cost < least, sums / total, smooth), np.minimum(cost, least)
    weights = (dof + _PRIOR_DOF) / (dof * energy + _PRIOR_DOF * smooth)
    return weights / weights.mean(axis=-1, keepdims=True)


def seasonal_scale(series: np.ndarray, phase: np.ndarray, dof: float) -> np.ndarray:
    """Return for each step the size of the residuals in its phase of the cycle, about 1."""
    energy = np.sum(series**2, axis=0)
    phase = np.unique(phase, return_inverse=True)[1]
    sums, counts = np.bincount(phase, energy / energy.mean()), np.bincount(phase)
    return np.sqrt((dof * sums + _PRIOR_DOF) / (dof * counts + _PRIOR_DOF))[phase]


@dataclass(frozen=True, eq=False)
class Spread:
    """Each step's weight, and each group's innovation variance and degrees of freedom.

    ``total_dof`` allows for correlation between the groups. Flipping the sign of a step's
    innovations changes none of these, so null draws need not estimate them anew.
    """

    weights: np.ndarray
    variance: np.ndarray
    dof: np.ndarray
    total_dof: float

    @classmethod
    def of(cls, groups: list[np.ndarray]) -> "Spread":
        """Measure groups of residuals, each by (component, step)."""
        errors = [innovations(group, np.ones(group.shape[-1])) for group in groups]
        variance = np.array([np.sum(group**2) for group in errors]) / errors[0].shape[-1] + 1e-200
        dof = np.array([effective_dof(group) for group in errors])
        pooled = np.concatenate(
            [g * s for g, s in zip(errors, np.sqrt(dof / variance), strict=True)]
        )
        total = min(effective_dof(pooled), dof.sum())
        return cls(step_weights(np.sum(pooled**2, axis=0), total), variance, dof, total)

    @classmethod
    def of_one_series(cls, weights: np.ndarray) -> "Spread":
        """Describe a single series with these weights."""
        return cls(weights, np.ones(1), np.ones(1), 1.0)

    @property
    def independence(self) -> float:
        """The share of the groups' degrees of freedom that their correlation leaves."""
        return self.total_dof / self.dof.sum()

    @property
    def shares(self) -> np.ndarray:
        """The weight of each group in a joint log-likelihood of ``total_dof`` series."""
        return self.dof * self.independence

    @property
    def scales(self) -> np.ndarray:
        """The factor that gives each group's innovations a sum of squares of its share a step."""
        return np.sqrt(self.shares / self.variance)
