"""Tests that several series have means of zero, whatever their correlation with each other.

Each is averaged over the engine's models of serial noise. Values are by (step, series).
"""

from typing import NamedTuple

import numpy as np
import scipy.special

from xr_spatialtests._numerics.lattice.tiles import State
from xr_spatialtests._numerics.old_engine.laws import normal_score
from xr_spatialtests._numerics.old_engine.noise import pooled_prior, posterior
from xr_spatialtests._numerics.old_engine.sample import Sample, log_sum
from xr_spatialtests._numerics.old_engine.steps import Steps

# The series that are whitened at a time, and that the prior is learnt from.
_AT_ONCE = 128


def _errors(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Return each mean's standard error under each model, and its t value."""
    steps = sample.steps
    variance = steps.null.covariance.variance_of_sum(steps.sums(steps.mean_weights))
    error = np.sqrt(sample.null.squares / steps.null.dof * variance)
    return error, steps.mean_weights.T @ sample.values / sample.size / error


def _effective_steps(sample: Sample, weights: np.ndarray, error: np.ndarray) -> np.ndarray:
    stderr = np.exp(np.sum(weights * np.log(error), axis=0))
    return np.minimum((sample.spread / stderr) ** 2, sample.steps.count)


class Scores(NamedTuple):
    """Each mean's signed normal score, and a source of null scores with their joint law.

    ``directions`` are the whitened residuals at unit length, and ``fitted`` spans what the null
    mean took out of them. ``effective_steps`` independent values would fix each mean as well.
    """

    score: np.ndarray
    effective_steps: np.ndarray
    directions: np.ndarray
    fitted: np.ndarray

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw scores by (draw, series), as a rotation test does (Langsrud 2005).

        Whitened residuals are alike in every direction. So a random direction can stand for the
        mean, and the others for the noise. The true mean plays no part, and cannot hide itself.
        """
        turned = rng.standard_normal((count, len(self.directions)))
        turned -= turned @ self.fitted.T @ self.fitted
        cosine = turned / np.linalg.norm(turned, axis=1, keepdims=True) @ self.directions
        dof = np.array(len(self.directions) - len(self.fitted) - 1)
        return normal_score(cosine * np.sqrt(dof / (1 - cosine * cosine)), dof)


def score_means(steps: Steps, series: np.ndarray) -> Scores:
    """Score each mean. Each series has its own posterior, from a prior that is learnt from all."""
    # By rank of their spread, so that the order in which they are stored plays no part.
    ranked = np.argsort(steps.anomalies(series).std(axis=0))
    some = Sample(steps, series[:, ranked[:: -(-len(ranked) // _AT_ONCE)]])
    prior = pooled_prior(posterior(some.null.log_posterior).T, steps.models)
    likeliest, parts = prior.argmax(), []
    for first in range(0, series.shape[1], _AT_ONCE):
        sample = Sample(steps, series[:, first : first + _AT_ONCE])
        weights = posterior(np.log(prior)[:, None] + sample.null.log_likelihood)
        error, t = _errors(sample)
        # In logarithms, so that a huge misfit keeps its size.
        tail = log_sum(
            np.log(weights) + scipy.special.log_ndtr(-normal_score(abs(t), steps.null.dof))
        )
        residuals = sample.white[:, likeliest]
        score = -np.sign(t[0]) * scipy.special.ndtri_exp(tail)
        parts.append((score, _effective_steps(sample, weights, error), residuals))
    score, effective, white = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    fitted = np.array([unit[:, likeliest, 0] for unit in steps.null.units if unit.any()])
    white -= fitted.T @ (fitted @ white)
    return Scores(score, effective, white / np.linalg.norm(white, axis=0), fitted)


def hotelling(steps: Steps, series: np.ndarray) -> State:
    """Test a few means together, under one model for all. The F value is the likeliest model's."""
    # Principal components, so that the way in which the columns were chosen plays no part.
    axes = np.linalg.svd(steps.anomalies(series), full_matrices=False)[2]
    sample, terms, dof = Sample(steps, series @ axes.T), series.shape[1], steps.null.dof
    residuals = steps.null.remove(sample.white) / np.sqrt(sample.null.squares)
    # The Cholesky factor of the residuals' correlation matrix, by model.
    root = np.asarray(np.linalg.qr(residuals.swapaxes(0, 1), mode="r")).mT
    log_volume = np.log(np.abs(np.diagonal(root, axis1=1, axis2=2))).sum(axis=1)
    likelihood = sample.null.log_likelihood.sum(axis=1) - dof * log_volume
    weights = posterior(steps.models.log_prior + likelihood[:, None])
    error, t = _errors(sample)
    left = dof - terms + 1
    statistic = (np.linalg.solve(root, t[..., None]) ** 2).sum(axis=(1, 2)) * left / (terms * dof)
    return {
        "statistic": statistic[weights.argmax()],
        "pvalue": min(1.0, weights[:, 0] @ scipy.special.fdtrc(terms, left, statistic)),
        "dof": left.item(),
        "dof_numerator": terms,
        "effective_maps": np.median(_effective_steps(sample, weights, error)),
    }
