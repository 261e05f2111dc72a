"""The null law of a field's statistic, by flipping the signs of whole steps of innovations.

All the coefficients share the signs, which keeps their covariance and any change of variance in
time (Wu 1986). The field's own statistic depends on each degree's noise model, so each draw is
compared with it under models that are drawn too. That is the average that a single series gets.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xr_spatialtests._numerics.old_engine.basis import Basis, dot
from xr_spatialtests._numerics.old_engine.laws import POWER_LEVEL, POWER_SCORE
from xr_spatialtests._numerics.old_engine.noise import SLOW_UNDER_FAST
from xr_spatialtests._numerics.old_engine.sample import Groups, Sample, log_sum
from xr_spatialtests._numerics.old_engine.steps import Steps
from xr_spatialtests._numerics.resampling import (
    batches,
    critical_value,
    resampled_pvalue,
    step_down_pvalues,
)


@dataclass(frozen=True)
class Resampling:
    """The level of a test, and its draws."""

    level: float
    n_resamples: int
    seed: int


def effective_copies(series: np.ndarray) -> float:
    """Return how many equal, independent series those by (step, series) amount to.

    This is Satterthwaite's (tr Σ)² / tr Σ², from products of different steps, which are unbiased.
    """
    n_steps, n_series = series.shape
    series = series / np.abs(series).max()
    gram = series.T @ series if n_series < n_steps else series @ series.T
    norms = np.sum(series**2, axis=1)
    cross = np.sum(gram**2) - norms @ norms
    return float(np.clip((norms.sum() ** 2 - norms @ norms) / max(cross, 1e-200), 1, n_series))


def _vote(steps: Steps, sample: Sample, copies: np.ndarray, independence: float) -> np.ndarray:
    """Return what the other groups say of each one's kind of noise: AR(1), rougher or smoother."""
    kind = np.sign(steps.models.share - 1)
    fits = steps.models.log_prior + copies * sample.null.on(steps.curved).log_likelihood
    votes = np.empty(fits.shape)
    for each in np.unique(kind):
        own = log_sum(fits[kind == each]) - np.log(steps.models.prior[kind == each].sum())
        votes[kind == each] = independence * (own.sum() - own)
    # They can turn the prior around, but not rule a kind out.
    return np.maximum(votes - votes.max(axis=0), 2 * np.log(SLOW_UNDER_FAST))


def grouped(steps: Steps, values: np.ndarray, starts: np.ndarray, evidence: np.ndarray) -> Sample:
    """Return a field's coefficients by (step, mode) as a sample, in groups from ``starts`` on."""
    first = Sample(steps, values, groups=Groups(starts, np.ones(len(starts))))
    sizes = np.diff(starts, append=values.shape[1])
    best = np.repeat(first.null.log_likelihood.argmax(axis=0), sizes)
    errors = np.take_along_axis(steps.null.remove(first.white), best[None, None], axis=1)[:, 0]
    copies = np.array([effective_copies(group) for group in np.split(errors, starts[1:], axis=1)])
    alike = errors * np.repeat(np.sqrt(copies / first.pool(dot(errors, errors))), sizes)
    independence = min(effective_copies(alike) / copies.sum(), 1)
    evidence = evidence + _vote(steps, first, copies, independence)
    return Sample(steps, values, evidence, Groups(starts, copies, independence))


def innovations(sample: Sample, basis: Basis) -> np.ndarray:
    """Return the whitened residuals, each at the variance that it had before the fit."""
    leverage = sum(unit**2 for unit in basis.units)
    return basis.remove(sample.white) / np.sqrt(np.maximum(1 - leverage, 1e-6) * sample.steps.kept)


class Flips:
    """For each of some columns, the groups' squared scores over their mean under the flips.

    ``directions`` by (step, model, column) turn the ``errors`` by (step, model, series) into the
    noise of the scores, whose ``squares`` and whose models' ``weights`` are by (model, column,
    group). ``bonus`` is twice the log of each column's prior, less the lowest. A part of each
    group's doubt on its model is ``shared`` with the others.
    """

    def __init__(
        self,
        groups: Groups,
        directions: np.ndarray,
        errors: np.ndarray,
        squares: np.ndarray,
        weights: np.ndarray,
        bonus: np.ndarray,
        shared: Any = 0.0,
    ) -> None:
        self._copies, self._bonus, self.weights, self._shared = (
            groups.copies,
            bonus,
            weights,
            shared,
        )
        # Each group gets the same say, so that no large scale is lost among the small ones.
        self._shares = np.sqrt(groups.copies / len(groups.copies))
        energy = np.add.reduceat(errors**2, groups.starts, axis=2).swapaxes(0, 1)
        self._expected = (directions**2).transpose(1, 2, 0) @ energy + 1e-20 * squares + 1e-300
        log_ratios = np.log(squares / self._expected + 1e-20)
        # Over the models a ratio is taken to be log-normal, about that of the mean noise variance.
        mean = np.sum(weights * log_ratios, axis=0)
        self._doubt = np.sqrt(np.sum(weights * (log_ratios - mean) ** 2, axis=0))
        self._centre = mean - self._doubt**2 / 2
        # The flips' own law hardly depends on the model, so the likeliest serves for it.
        likeliest = weights.sum(axis=1).argmax(axis=0)
        self._sources = [
            (own[:, model].T, directions[:, model] / np.sqrt(self._expected[model, :, group]))
            for group, (model, own) in enumerate(
                zip(likeliest, np.split(errors, groups.starts[1:], axis=2), strict=True)
            )
        ]

    def _whole(self, ratios: np.ndarray) -> np.ndarray:
        """Join ratios by (..., column, group) into scores that scatter as a χ² of one degree."""
        return ratios @ self._shares + self._bonus

    def _by_group(self, ratios: np.ndarray) -> np.ndarray:
        """Return each group's largest ratio as a normal score (Wilson and Hilferty 1931)."""
        penalty, spread = (self._bonus.max() - self._bonus)[:, None], 2 / (9 * self._copies)
        largest = (ratios - penalty / self._copies).max(axis=-2)
        return (np.cbrt(largest) - 1 + spread) / np.sqrt(spread)

    @property
    def process(self) -> np.ndarray:
        """Each column's statistic, averaged over the noise models."""
        return self._whole(np.exp(self._centre))

    def _draw(self, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the field's own ratios and the flipped ones, by (draw, column, group)."""
        common, own, signs = np.split(normal, [1, 1 + len(self._copies)], axis=1)
        doubts = np.sqrt(self._shared) * common + np.sqrt(1 - self._shared) * own
        signs, flipped = np.sign(signs), []
        for errors, directions in self._sources:
            scores = (errors[:, None] * signs).reshape(-1, len(directions)) @ directions
            scores = scores.reshape(len(errors), len(signs), -1)
            flipped.append(dot(scores, scores))
        return np.exp(self._centre + self._doubt * doubts[:, None]), np.stack(flipped, axis=-1)

    def test(self, resampling: Resampling, column: int, lengths: np.ndarray) -> dict[str, Any]:
        """Return the p-values, and the length of a change at ``column`` that any degree would show.

        ``lengths`` are the scores that a change of 1 there has, by model.
        """
        statistic, rng, parts = self.process.max(), np.random.default_rng(resampling.seed), []
        if not resampling.n_resamples:
            return {"statistic": statistic}
        largest = max(errors.size for errors, _ in self._sources)
        for size in batches(resampling.n_resamples, largest, budget=2**17):
            own, flipped = self._draw(
                rng.standard_normal((size, 1 + len(self._copies) + len(self._sources[0][1])))
            )
            whole = self._whole(flipped)
            scores = self._by_group(own), self._by_group(flipped)
            parts.append((self._whole(own).max(1), whole.max(1), whole[:, column], *scores))
        own, flipped, at_column, *by_group = map(np.concatenate, zip(*parts, strict=True))
        # On the scale of the averaged statistic, so that one threshold serves every draw.
        null = flipped * statistic / own
        # A change in one group that adds y to the statistic adds 4y share/copies to its variance.
        gap = np.quantile(flipped, 1 - POWER_LEVEL) - at_column.mean()
        further = 2 * POWER_SCORE**2 * self._shares / self._copies
        reach = further + np.sqrt(further**2 + 2 * further * gap + POWER_SCORE**2 * at_column.var())
        noise = np.log(self._expected[:, column] / lengths[:, None] ** 2)
        noise = np.exp(np.sum(self.weights[:, column] * noise, axis=0))
        return {
            "statistic": statistic,
            "pvalue": resampled_pvalue(statistic, null),
            "threshold": critical_value(null, resampling.level),
            "pvalue_by_degree": step_down_pvalues(*by_group),
            "detectable": np.sqrt(noise * (gap + reach) / self._shares).max(),
        }
