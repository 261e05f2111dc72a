"""How α departs from its mean, as a smooth function of the degree.

From one degree to the next, the logarithm of the spectrum changes by a Gaussian step in α and by
Gaussian steps in its cosine coefficients, which stand for any short memory. The model is linear,
so the steps have a Gaussian posterior. That is averaged over a grid of the steps' sizes.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import hilbert, toeplitz
from scipy.special import softmax

from xr_spatialtests._numerics.memory.model import Frequencies
from xr_spatialtests._numerics.memory.pooling import Pooled

# Standard deviations of a step in α, and in the first autocorrelation. They run from less than a
# long record can resolve to more than the range of either. The prior is uniform over that span.
_ALPHA_STEPS = np.geomspace(0.002, 1, 19)
_SHORT_STEPS = np.geomspace(0.001, 1, 16)
# The largest modulus of the ARMA roots that differ between degrees.
_RADII = (0.3, 0.6, 0.8, 0.95)
_N_COSINES = 60


class Departures(NamedTuple):
    """The posterior of each degree's α less the pooled α.

    ``overdispersion`` is the factor by which short memory that differs erratically between
    degrees raises the variance of the pooled α.
    """

    mean: np.ndarray
    variance: np.ndarray
    overdispersion: float

    @property
    def established(self) -> np.ndarray:
        """The point of each 95% interval that is nearest to 0."""
        margin = 1.96 * np.sqrt(self.variance)
        return np.clip(0, self.mean - margin, self.mean + margin)


@cache
def _cosine_covariances() -> np.ndarray:
    """Return covariances of the cosine coefficients when a random ARMA root moves by 1.

    A root ρ adds 2ρᵏ/k to the coefficient of cos kω, which so has the slope 2ρᵏ⁻¹. Its modulus is
    uniform up to one of the radii. The roots are all positive, or half of them lie at any angle.
    """
    slopes = 2 * np.power.outer(_RADII, np.arange(_N_COSINES))
    positive = slopes[:, :, None] * slopes[:, None] * hilbert(_N_COSINES)
    return np.concatenate([positive, positive * (1 + np.eye(_N_COSINES)) / 2])


def _stationary(covariance: np.ndarray) -> np.ndarray:
    """Average correlations along each diagonal, since the inverse of noisy ones misleads."""
    spread = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(spread, spread)
    by_distance = [np.trace(correlation, k) / spread.size for k in range(spread.size)]
    return toeplitz(by_distance) * np.outer(spread, spread)


def _project(log_power: np.ndarray, frequencies: Frequencies) -> tuple[np.ndarray, np.ndarray]:
    """Return the spectra, and the columns for α and each cosine, in one orthonormal basis."""
    cosines = np.cos(np.outer(frequencies.omega, np.arange(1, _N_COSINES + 1)))
    columns = np.column_stack([frequencies.log_pole, cosines])
    root_weight = np.sqrt(frequencies.multiplicity / 2)
    centred = (columns - frequencies.weight @ columns) * root_weight[:, None]
    basis, columns = np.linalg.qr(centred)
    log_power = log_power - (log_power @ frequencies.weight)[:, None]
    return (log_power * root_weight) @ basis, columns


def _step_likelihood(
    steps: np.ndarray, noise: np.ndarray, pole: np.ndarray, short: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Integrate short memory out of independent ``steps``, which have the variances ``noise``.

    ``pole`` is the column of α, and ``short`` the covariance of a short-memory step of size 1.
    Return the information on the step in α, its score at 0, and the deviance there, each as
    (size of the short-memory steps, step).
    """
    variances, axes = np.linalg.eigh(short)
    pole, steps = pole @ axes, steps @ axes
    precision = 1 / (noise[:, None] + np.outer(sizes**2, variances.clip(0))[:, None])
    deviance = np.sum(steps**2 * precision - np.log(precision), axis=-1)
    return np.stack([precision @ pole**2, (precision * steps) @ pole, deviance])


def smooth_departures(
    pooled: Pooled, degree: np.ndarray, frequencies: Frequencies, *, short_memory: bool
) -> Departures:
    """Return how far each degree's α lies from the pooled α.

    Without ``short_memory``, the spectra differ in α and in scale alone.
    """
    if degree.size == 1:
        return Departures(np.zeros(1), np.zeros(1), 1)
    root_gap = np.sqrt(np.diff(degree))
    difference = np.diff(np.eye(degree.size), axis=0) / root_gap[:, None]
    # Turned so, the steps are independent both in the prior and in their noise.
    noise, turn = np.linalg.eigh(difference @ _stationary(pooled.covariance) @ difference.T)
    spectra, columns = _project(pooled.log_power, frequencies)
    steps = turn.T @ difference @ spectra
    pole, cosines = columns[:, 0], columns[:, 1:]
    sizes, shorts = np.zeros(1), np.zeros((1, pole.size, pole.size))
    if short_memory:
        sizes, shorts = _SHORT_STEPS, cosines @ _cosine_covariances() @ cosines.T
    information, score, deviance = np.stack(
        [_step_likelihood(steps, noise, pole, short, sizes) for short in shorts], axis=1
    )
    # On (size of the step in α, kind of root, size of the short-memory step, step).
    prior = _ALPHA_STEPS[:, None, None, None] ** 2
    variance = prior / (1 + prior * information)
    mean = variance * score
    log_weight = -np.sum(deviance - mean * score + np.log(prior / variance), axis=-1) / 2
    # The grids are geometric, so a uniform prior weights each point by its value.
    log_weight += np.log(_ALPHA_STEPS)[:, None, None] + (np.log(sizes) if short_memory else 0)
    weight = softmax(log_weight).ravel()
    walk = np.tri(degree.size, degree.size - 1, -1) * root_gap @ turn
    walk -= pooled.weight @ walk
    curves = mean.reshape(weight.size, -1) @ walk.T
    curve = weight @ curves
    within = walk**2 @ (weight @ variance.reshape(weight.size, -1))
    # The pooled α rests on the part of its column that an AR(1) term cannot supply.
    lever = pole - cosines[:, 0] * (pole @ cosines[:, 0]) / (cosines[:, 0] @ cosines[:, 0])
    step_variance = np.outer([lever @ short @ lever for short in shorts], sizes**2) / (
        lever @ lever
    )
    # Were the degrees' short memories independent, each would have half the variance of a step.
    scatter = (
        np.sum(weight.reshape(log_weight.shape) * step_variance) / 2 * np.sum(pooled.weight**2)
    )
    overdispersion = 1 + scatter * pooled.n_effective
    return Departures(curve, within + weight @ (curves - curve) ** 2, overdispersion)
