"""The likelihood ratios of a record's groups against every kind of alternative."""

from typing import NamedTuple

import numpy as np

from xr_spatialtests._numerics.change import selection
from xr_spatialtests._numerics.change.likelihood import (
    JointTerms,
    SeparateTerms,
    WeightedMean,
    quadratic_forms,
)
from xr_spatialtests._numerics.change.question import Alternatives
from xr_spatialtests._numerics.change.shapes import forward_selection
from xr_spatialtests._numerics.record import Record

# The kinds after the first must pass this many more standard deviations, so that most of the level
# goes to the change that was asked about. The benchmarks' study of the constants chooses it.
_HANDICAP = 0.5


class Roots(NamedTuple):
    """Square roots of twice the log-likelihood ratios.

    ``by_kind`` is by (kind, problem, 1 + group), with the groups together first. The kinds are the
    best single date, each set of trends, and the ``several`` dates of each problem, as far as they
    are tested. ``by_date`` is by (problem, date), of the groups together.
    """

    by_kind: np.ndarray
    by_date: np.ndarray
    several: np.ndarray


def date_prior(dates: np.ndarray, n_steps: int) -> np.ndarray:
    """Return twice the log of a Beta(2, 2) prior on the date, less its peak.

    The ends hold many nearly independent candidates, which would take most of the level.
    """
    share = dates / n_steps
    return 2 * np.log(4 * share * (1 - share))


class Statistic:
    """The ``alternatives`` on the blocks of a record, less those that its null already holds."""

    def __init__(self, record: Record, alternatives: Alternatives) -> None:
        self.design, self._most = record.blocks.design, alternatives.most
        dates = np.array(alternatives.dates, dtype=int)
        terms = selection.dated_terms(record, alternatives.change, dates)
        self.dates, self._terms = dates[terms.any(axis=1)], terms[terms.any(axis=1)]
        self._prior = date_prior(self.dates, len(record)) * (len(self.dates) > 1)
        self._clashes = np.abs(self.dates - self.dates[:, None]) < alternatives.min_size
        trends = selection.trend_terms(record, max(alternatives.trends, default=0))[0]
        self._trends = [trends[:count] for count in alternatives.trends if len(trends)]

    @property
    def is_possible(self) -> bool:
        """Whether any alternative is left."""
        return bool(len(self.dates) or self._trends)

    @property
    def fingerprint(self) -> tuple[bytes | int, ...]:
        """What decides the null law, besides the noise."""
        arrays = self.design.position, self.design.basis, self._terms, self._clashes, *self._trends
        return (self._most, *(array.tobytes() for array in arrays))

    def _several(
        self, groups: list[np.ndarray], weights: np.ndarray, dof: np.ndarray
    ) -> np.ndarray:
        root = np.sqrt(weights) if weights.ndim == 1 else 1
        scaled = [
            group * np.sqrt(count / np.sum(group**2, axis=(0, 2), keepdims=True))
            for group, count in zip(groups, dof, strict=True)
        ]
        return forward_selection(
            np.concatenate(scaled) * root, self._terms * root, self._clashes, self._most
        )

    def roots(self, groups: list[np.ndarray], weights: np.ndarray, dof: np.ndarray) -> Roots:
        """Measure groups by (component, problem, block), of ``dof`` effective series each."""
        n_problems, n_dates = groups[0].shape[1], len(self.dates)
        sets, several = list(self._trends), np.empty((n_problems, 0), int)
        if self._most > 1 and n_dates:
            several = self._several(groups, weights, dof)
            sets.append(self._terms[several] * (several >= 0)[..., None])
        # A lone trend goes with the dates, for which the algebra of one term is much the faster.
        lone = [sets.pop(0)] if self._trends and len(sets[0]) == 1 else []
        mean = WeightedMean(self.design.basis, weights)
        separate = SeparateTerms(np.concatenate([self._terms, *lone]), mean)
        joint = [JointTerms(mean.remove(terms), weights) for terms in sets]
        n_separate = n_dates + len(lone)
        ratios = np.empty((1 + len(groups), n_problems, n_separate + len(joint)))
        for row, group, count in zip(ratios[1:], groups, dof, strict=True):
            group = mean.remove_from_series(group)
            null = quadratic_forms(group, weights)
            if n_separate:
                row[:, :n_separate] = separate.log_ratios(group, null)
            for column, terms in enumerate(joint, n_separate):
                row[:, column] = terms.fit(group, null)[0]
            # Each group gets the same null variance, so that a change in the few series of a
            # large scale is not lost among the many of the small ones.
            row *= (len(self.design) - self.design.rank) * np.sqrt(count)
        ratios[0] = ratios[1:].sum(axis=0) / np.sqrt(len(groups))
        dated, kinds = ratios[..., :n_dates] + self._prior, ratios[..., n_dates:]
        if n_dates:
            kinds = np.concatenate([dated.max(axis=-1, keepdims=True), kinds], axis=-1)
        return Roots(np.sqrt(kinds.clip(0)).T, np.sqrt(dated[0].clip(0)), several)

    def scale(self, null: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each kind's origin and unit, from null roots by (kind, draw, ...)."""
        origin, unit = null.mean(axis=1), null.std(axis=1) + 1e-6
        origin[1:] += _HANDICAP * unit[1:]
        return origin, unit

    def process(self, roots: Roots, mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """Return the first problem's best score among the alternatives that change at each date.

        ``mean`` and ``deviation`` standardise each kind. A trend changes at every date, so its
        score is a floor. The peak is the statistic.
        """
        scores = (roots.by_kind[:, 0, 0] - mean) / deviation
        floor = scores[1 : 1 + len(self._trends)].max(initial=-np.inf)
        process = np.maximum((roots.by_date[0] - mean[0]) / deviation[0], floor)
        used = roots.several[0][roots.several[0] >= 0]
        process[used] = np.maximum(process[used], scores[-1])
        return process
