"""Test a record's mean: the largest standardised likelihood ratio, against wild-bootstrap draws."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from xr_spatialtests._numerics.change import selection
from xr_spatialtests._numerics.change.likelihood import EXACT_FIT
from xr_spatialtests._numerics.change.noise import SignFlips, fit_sign_flips
from xr_spatialtests._numerics.change.persistence import could_hide_a_change
from xr_spatialtests._numerics.change.question import Alternatives
from xr_spatialtests._numerics.change.spread import Spread, seasonal_scale
from xr_spatialtests._numerics.change.statistic import Roots, Statistic
from xr_spatialtests._numerics.record import Record
from xr_spatialtests._numerics.resampling import batches, random_signs

# Draws that put the kinds of alternative on one scale: fewer for more series, whose laws are
# closer to normal. They have a stream of their own, so no seed moves the statistic.
_PILOT_DRAWS = (48, 256)
_PILOT_SERIES = 4096
_PILOT_STREAM = (0, 2**32)


class NoiseFit:
    """A record's noise, measured after any change that is beyond doubt has been taken out."""

    def __init__(self, record: Record) -> None:
        self.record, averaged = record, record.averaged
        self.spread = Spread.of(averaged.groups)
        self.means = selection.candidate_means(record, self.spread)
        self.clear = selection.clear_mean(self.means, self.spread)
        self._noise = averaged
        if self.clear is not None:
            left = averaged.under(averaged.design.with_terms(self.clear.terms.T))
            rng = np.random.default_rng(_PILOT_STREAM)
            # A change without any noise is judged against faint Gaussian noise.
            groups = [
                noise
                + (np.sum(noise**2) < EXACT_FIT * np.sum(group**2))
                * 1e-3
                * group.std()
                * left.design.remove(rng.normal(size=noise.shape))
                for noise, group in zip(left.groups, averaged.groups, strict=True)
            ]
            self._noise, self.spread = replace(left, groups=groups), Spread.of(groups)

    @cached_property
    def _alternative(self) -> Record:
        if self.clear is not None or not self.means:
            return self._noise
        best = selection.best_mean(self.means, self.spread)
        return self._noise.under(self._noise.design.with_terms(best.terms.T))

    @cached_property
    def source(self) -> SignFlips:
        """The source of null draws."""
        record, spread, alternative = self.record, self.spread, self._alternative
        phase = (
            np.rint(record.design.position[record.blocks.edges[:-1]]) % record.design.cycle.period
        )
        scale = seasonal_scale(
            selection.pooled(alternative.groups, spread), phase, spread.total_dof
        )
        return fit_sign_flips(record.averaged, self._noise, alternative, spread, scale)

    @property
    def effective_steps(self) -> np.ndarray:
        """For each group, the number of independent steps whose mean would be as certain."""
        groups = zip(
            self.record.groups, self.record.averaged.groups, self._alternative.groups, strict=True
        )
        within = [
            max(0, np.mean(fine**2) - np.mean(coarse**2)) / np.mean(noise**2)
            for fine, coarse, noise in groups
        ]
        return (1 + np.array(within)) / self.source.variance_of_mean

    @property
    def could_hide_a_change(self) -> bool:
        """Whether a large change of some shape could have passed for the noise's persistence."""
        smooth = any(could_hide_a_change(group) for group in self.record.averaged.groups)
        return smooth or (self.clear is not None and len(self.clear.terms) > 1)


class ChangeTest:
    """The statistic of a record against ``alternatives``, overall and for each group.

    A score is the largest among the kinds of alternative, each in standard deviations of its own
    null law. Scores are by (draw, 1 + group), the overall one first.
    """

    def __init__(self, noise: NoiseFit, alternatives: Alternatives) -> None:
        self.noise, self.statistic = noise, Statistic(noise.record, alternatives)

    def _roots(self, groups: list[np.ndarray]) -> Roots:
        return self.statistic.roots(groups, self.noise.spread.weights, self.noise.spread.dof)

    def _null_roots(self, stream: tuple[int, int], first: int, stop: int) -> np.ndarray:
        source, n_blocks = self.noise.source, len(self.noise.spread.weights)
        largest, roots = max(errors.size for errors in source.innovations), []
        for size in batches(stop - first, largest, budget=2**17):
            draws = source.draw(random_signs(stream, first, size, n_blocks))
            roots.append(self._roots(draws).by_kind)
            first += size
        return np.concatenate(roots, axis=1)

    @cached_property
    def _scale(self) -> tuple[np.ndarray, np.ndarray]:
        n_series = sum(len(errors) for errors in self.noise.source.innovations)
        count = int(np.clip(_PILOT_SERIES // n_series, *_PILOT_DRAWS))
        pilot = self._null_roots(_PILOT_STREAM, 0, count)
        origin, unit = self.statistic.scale(pilot)
        return origin[:, None], unit[:, None]

    @cached_property
    def _observed(self) -> Roots:
        return self._roots([group[:, None] for group in self.noise.record.averaged.groups])

    def _scores(self, roots: np.ndarray) -> np.ndarray:
        return ((roots - self._scale[0]) / self._scale[1]).max(axis=0)

    @property
    def observed(self) -> np.ndarray:
        """The record's own scores."""
        return self._scores(self._observed.by_kind)[0]

    def null_scores(self, stream: tuple[int, int], first: int, stop: int) -> np.ndarray:
        """Return the scores of the draws ``first`` to ``stop``, which no other draw affects."""
        return self._scores(self._null_roots(stream, first, stop))

    def root_at(self, score: float) -> float:
        """Return the root of the first kind's overall likelihood ratio that has this score."""
        return float(self._scale[0][0, 0, 0] + score * self._scale[1][0, 0, 0])

    @property
    def process(self) -> np.ndarray:
        """The record's score at each of the statistic's dates."""
        return self.statistic.process(self._observed, *(part[:, 0, 0] for part in self._scale))
