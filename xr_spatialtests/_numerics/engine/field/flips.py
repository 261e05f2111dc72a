"""A field's statistic, and its null law by flipping the signs of whole blocks of innovations.

All the modes share the signs, which keeps their covariance and any change of variance in time (Wu
1986). The statistic depends on each degree's noise model, so each draw is compared with it under
models that are drawn too. That is the average over the models which a single series gets.
"""

from dataclasses import dataclass

import numpy as np

from xr_spatialtests._numerics.engine.field.noise import field_models
from xr_spatialtests._numerics.engine.field.results import FieldTest
from xr_spatialtests._numerics.engine.field.scores import Scores
from xr_spatialtests._numerics.engine.least_squares import dot
from xr_spatialtests._numerics.engine.student import POWER_LEVEL, POWER_SCORE
from xr_spatialtests._numerics.resampling import (
    batches,
    critical_value,
    resampled_pvalue,
    step_down_pvalues,
)

# Slow noise under fast stands in for long memory, and understates it at every degree alike. This
# is the correlation of those errors. benchmarks/evidence/field_pieces.py studies it.
_SHARED_ERROR = 0.5
# The size of the largest array of flipped scores, which then stays in the processor's cache.
_FLIPPED_VALUES = 2**17
# A ratio is kept between this and its inverse, so that it has a logarithm even without noise.
_LEAST_RATIO = 1e-20
_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Resampling:
    """The level of a test, and the number and the seed of its draws."""

    level: float
    n_resamples: int
    seed: int


def _log_normal(log_ratios: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return log R and τ of equation (F8) by (column, degree), for a ratio that varies by model.

    R has its denominator at the mean of a log-normal law, which is above the median.
    """
    mean = dot(log_ratios, weights)
    variance = dot((log_ratios - mean[..., None]) ** 2, weights)
    return (mean - variance / 2).T, np.sqrt(variance).T


def _degree_weights(n_effective: np.ndarray) -> np.ndarray:
    """Return √(η/J) of equation (F9), by which every degree adds equally to the null variance."""
    return np.sqrt(n_effective / len(n_effective))


def _flipped_ratios(
    directions: np.ndarray, innovations: np.ndarray, signs: np.ndarray
) -> np.ndarray:
    """Return equation (F10) for one degree, by (draw, column). ``signs`` are by (draw, block)."""
    total = np.zeros((len(signs), len(directions)))
    size = max(1, _FLIPPED_VALUES // total.size)
    for start in range(0, len(innovations), size):
        terms = innovations[start : start + size, None] * directions
        scores = (signs @ terms.reshape(-1, signs.shape[1]).T).reshape(len(signs), len(terms), -1)
        total += np.einsum("dmc,dmc->dc", scores, scores)
    return total / (directions**2 @ np.sum(innovations**2, axis=0) + _TINY)


class Statistic:
    """The statistic (F9) of some ``scores``, under noise models with these ``weights``.

    The weights broadcast to (degree, column, model), ``n_effective`` is each degree's η, and
    ``log_prior`` is by column. ``process`` holds each column's value, and the statistic is the
    largest.
    """

    def __init__(
        self,
        scores: Scores,
        weights: np.ndarray,
        n_effective: np.ndarray,
        log_prior: np.ndarray | None = None,
    ) -> None:
        self._scores, self._n_effective = scores, n_effective
        self._weights = np.broadcast_to(weights, scores.variance.shape)
        self._prior_term = np.zeros(1) if log_prior is None else 2 * (log_prior - log_prior.min())
        self._shared = _SHARED_ERROR * weights.mean(axis=1) @ (field_models().share < 1)
        self._degree_weights = _degree_weights(n_effective)
        self._variance = scores.variance + _LEAST_RATIO * scores.squares + _TINY
        log_ratios = np.log(scores.squares / self._variance + _LEAST_RATIO)
        self._log_ratio, self._uncertainty = _log_normal(log_ratios, weights)
        self.process = self._summed(np.exp(self._log_ratio))

    def _summed(self, ratios: np.ndarray) -> np.ndarray:
        """Return equation (F9) before its maximum, for ``ratios`` by (..., column, degree)."""
        return ratios @ self._degree_weights + self._prior_term

    def _by_degree(self, ratios: np.ndarray) -> np.ndarray:
        """Return equation (F13): each degree's largest ratio, as a normal score."""
        penalty = (self._prior_term.max() - self._prior_term)[:, None] / self._n_effective
        variance = 2 / (9 * self._n_effective)
        return (np.cbrt((ratios - penalty).max(axis=-2)) - 1 + variance) / np.sqrt(variance)

    def _draw(self, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the field's own ratios (F11) and the flipped ones, by (draw, column, degree)."""
        common, own, signs = np.split(normal, [1, 1 + len(self._n_effective)], axis=1)
        errors = np.sqrt(self._shared) * common + np.sqrt(1 - self._shared) * own
        signs, terms = np.sign(signs), (self._scores.directions, self._scores.innovations)
        flipped = [_flipped_ratios(*each, signs) for each in zip(*terms, strict=True)]
        return np.exp(self._log_ratio + self._uncertainty * errors[:, None]), np.stack(flipped, -1)

    def _detectable(self, largest: np.ndarray, at_column: np.ndarray, column: int) -> float:
        """Return equation (F18): the length of a change at ``column`` that any degree would show.

        ``largest`` holds the flipped statistics, and ``at_column`` their values at that column.
        """
        gap = np.quantile(largest, 1 - POWER_LEVEL) - at_column.mean()
        slope = 2 * POWER_SCORE**2 * self._degree_weights / self._n_effective
        rise = gap + slope + np.sqrt(slope**2 + 2 * slope * gap + POWER_SCORE**2 * at_column.var())
        log_error = np.log(self._variance[:, column]) / 2 - np.log(self._scores.response[:, column])
        error = np.exp(dot(self._weights[:, column], log_error))
        return float(np.max(error * np.sqrt(rise / self._degree_weights)))

    def test(self, resampling: Resampling, column: int = 0) -> FieldTest:
        """Return the p-values (F12) and (F13), and the change detectable at ``column``."""
        statistic, rng = float(self.process.max()), np.random.default_rng(resampling.seed)
        if not resampling.n_resamples:
            return FieldTest(statistic=statistic)
        n_normal, parts = 1 + len(self._n_effective) + self._scores.directions[0].shape[1], []
        per_draw = max(n_normal, self._log_ratio.size)
        for size in batches(resampling.n_resamples, per_draw, budget=2**20):
            own, flipped = self._draw(rng.standard_normal((size, n_normal)))
            summed = self._summed(flipped)
            whole = self._summed(own).max(axis=1), summed.max(axis=1), summed[:, column].copy()
            parts.append((*whole, self._by_degree(own), self._by_degree(flipped)))
        own, flipped, at_column, *by_degree = map(np.concatenate, zip(*parts, strict=True))
        # A draw counts if flipped ≥ own. On the statistic's scale, one threshold serves them all.
        scaled = flipped * statistic / own
        return FieldTest(
            statistic=statistic,
            pvalue=float(resampled_pvalue(statistic, scaled)),
            threshold=critical_value(scaled, resampling.level),
            pvalue_by_degree=step_down_pvalues(*by_degree),
            detectable=self._detectable(flipped, at_column, column),
        )
