"""How α departs from its mean, as a smooth function of the degree.

From one degree to the next, the logarithm of the spectrum changes by a Gaussian step in α and by
Gaussian steps in its cosine coefficients, which stand for any short memory. The model is linear,
so the steps have a Gaussian posterior. That is averaged over a grid of the steps' sizes.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import softmax

from xr_spatialtests._numerics.memory.model import Frequencies
from xr_spatialtests._numerics.memory.pooling import Pooled
from xr_spatialtests._numerics.memory.short_memory import COSINE_COVARIANCE

# Standard deviations of a step in α, and in the first autocorrelation. They run from less than a
# long record can resolve to more than the range of either. The prior is uniform over that span.
_ALPHA_STEPS = np.geomspace(0.002, 1, 19)
_SHORT_STEPS = np.geomspace(0.001, 1, 16)


class Departures(NamedTuple):
    """The posterior ``mean`` and ``variance``, by degree, of α less the pooled α.

    ``overdispersion`` is the factor by which short memory that differs erratically between
    degrees raises the variance of the pooled α.
    """

    mean: np.ndarray
    variance: np.ndarray
    overdispersion: float

    @property
    def least(self) -> np.ndarray:
        """The least departure that the data allow: the point of each 95% interval nearest 0."""
        margin = 1.96 * np.sqrt(self.variance)
        return np.clip(0, self.mean - margin, self.mean + margin)


def _stationary(covariance: np.ndarray) -> np.ndarray:
    """Average correlations along each diagonal, since the inverse of noisy ones misleads."""
    spread = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(spread, spread)
    by_distance = [np.trace(correlation, k) / spread.size for k in range(spread.size)]
    return toeplitz(by_distance) * np.outer(spread, spread)


def smooth_departures(
    pooled: Pooled, degree: np.ndarray, frequencies: Frequencies, *, short_memory: bool
) -> Departures:
    """Return how far each degree's α lies from the pooled α, by the random walk (11).

    The difference of ln I between neighbouring degrees is δ·x + c + noise, by frequency. The step
    δ in α has the variance a², and the step c in short memory has the covariance b²C of cosines,
    both times the gap in degree. Two rotations, among the steps and among the frequencies, make
    all these terms independent. Each δ is then a one-parameter Gaussian regression, whose posterior
    is averaged over a and b. Without ``short_memory``, b is 0.
    """
    if degree.size == 1:
        return Departures(np.zeros(1), np.zeros(1), 1)
    root_gap = np.sqrt(np.diff(degree))
    difference = np.diff(np.eye(degree.size), axis=0) / root_gap[:, None]
    # Rotated so, the steps are independent both in the prior and in their noise.
    noise, rotation = np.linalg.eigh(difference @ _stationary(pooled.covariance) @ difference.T)
    # And on these axes, so are the terms of a step's spectrum. `pole` is the column of α.
    root_weight = np.sqrt(frequencies.multiplicity / 2)
    columns = np.c_[frequencies.pole, frequencies.cosines(len(COSINE_COVARIANCE))]
    basis, columns = np.linalg.qr((columns - frequencies.weight @ columns) * root_weight[:, None])
    short, axes = np.linalg.eigh(columns[:, 1:] @ COSINE_COVARIANCE @ columns[:, 1:].T)
    steps = rotation.T @ difference @ (pooled.log_power * root_weight) @ basis @ axes
    pole, cosine = columns[:, :2].T @ axes
    # Short memory is integrated out, on (its size, step, axis). Then α, on (its size, …, step).
    sizes = _SHORT_STEPS if short_memory else np.zeros(1)
    precision = 1 / (noise[:, None] + np.outer(sizes**2, short.clip(0))[:, None])
    deviance = np.sum(steps**2 * precision - np.log(precision), axis=-1)
    prior, score = _ALPHA_STEPS[:, None, None] ** 2, (precision * steps) @ pole
    variance = prior / (1 + prior * (precision @ pole**2))
    log_weight = -np.sum(deviance - variance * score**2 + np.log(prior / variance), axis=-1) / 2
    # The grids are geometric, so a uniform prior weights each point by its value.
    weight = softmax(log_weight + np.log(np.outer(_ALPHA_STEPS, sizes if short_memory else 1)))
    # By (degree, step): what each step adds to a degree's departure from the weighted mean.
    walk = np.tri(degree.size, degree.size - 1, -1) * root_gap @ rotation
    walk -= pooled.weight @ walk
    curves = (variance * score) @ walk.T
    curve = np.tensordot(weight, curves)
    # The pooled α rests on the part of its column that an AR(1) term cannot supply. Were the
    # degrees' short memories independent, each would have half the variance of a step there.
    partial = pole - cosine * (pole @ cosine) / (cosine @ cosine)
    scatter = np.sum(weight * sizes**2) * (short @ partial**2) / (partial @ partial) / 2
    return Departures(
        curve,
        np.tensordot(weight, variance @ walk.T**2 + (curves - curve) ** 2),
        1 + scatter * np.sum(pooled.weight**2) * pooled.n_effective,
    )
