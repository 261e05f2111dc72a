"""Count, date and measure the breaks of one record, and choose the shape of its mean."""

from dataclasses import dataclass

import numpy as np

from xr_spatialtests._numerics.change import dating, selection
from xr_spatialtests._numerics.change.likelihood import EXACT_FIT, evidence
from xr_spatialtests._numerics.change.question import Question
from xr_spatialtests._numerics.change.selection import Mean
from xr_spatialtests._numerics.change.shapes import Model, change_terms
from xr_spatialtests._numerics.change.significance import ChangeTest, NoiseFit
from xr_spatialtests._numerics.design import Design, polynomials
from xr_spatialtests._numerics.record import Record
from xr_spatialtests._numerics.resampling import resampled_pvalue

# Draws past the critical value of the test for a further break. Only its verdict is needed.
_TAIL_DRAWS = 10
_MOST_SWEEPS = 5


def dating_design(design: Design, time: np.ndarray, question: Question) -> Design:
    """Return the mean beside which breaks are dated: a slope that changes was free before, too."""
    return design.with_terms(time[:, None]) if question.change == "slope" else design


def size_weights(
    design: Design, time: np.ndarray, question: Question, dates: list[int]
) -> np.ndarray:
    """Return by (date, step) the weights that give the least-squares size of each change."""
    terms = change_terms(question.change, dates, time)
    return np.linalg.pinv(dating_design(design, time, question).remove(terms).T)


@dataclass(frozen=True, eq=False)
class Segmentation:
    """The search for the breaks that ``question`` asks of a record, whose noise has been fitted."""

    noise: NoiseFit
    question: Question

    def _beside(self, dates: list[int]) -> Record:
        record = self.noise.record
        design = dating_design(record.design, record.time, self.question)
        return record.under(
            design.with_terms(change_terms(self.question.change, dates, record.time).T)
        )

    @property
    def _weights(self) -> np.ndarray:
        return self.noise.record.blocks.spread(self.noise.spread.weights)

    def _ratios(self, others: list[int], found: np.ndarray | None = None) -> np.ndarray:
        """Return twice the log-likelihood ratio of one more change, by (group, date).

        It is NaN at dates that are not allowed.
        """
        record = self._beside(others)
        profile = dating.DateProfile(
            record.design, record.time, self.question.change, self._weights
        )
        by_group = np.array(
            [profile.log_ratios(group[:, None], found)[0] for group in record.groups]
        )
        allowed = self.question.allowed(len(record), others) & profile.possible[0]
        counts = (len(record) - record.design.rank) * self.noise.spread.dof[:, None]
        return np.where(allowed, counts * by_group, np.nan)

    def _between_neighbours(
        self, dates: list[int], place: int, found: np.ndarray | None = None
    ) -> np.ndarray:
        ratios, edges = self._ratios(dates[:place] + dates[place + 1 :], found), [0, *dates, None]
        ratios[:, : edges[place]] = np.nan
        if edges[place + 2] is not None:
            ratios[:, edges[place + 2] :] = np.nan
        return ratios

    def _support(self, ratios: np.ndarray) -> np.ndarray:
        """Return twice the log Bayes factor of each date; −∞ if it is not allowed."""
        spread = self.noise.spread
        support = spread.independence * evidence(ratios, spread.dof[:, None]).sum(axis=0)
        return np.where(np.isnan(support), -np.inf, support)

    def _refine(self, dates: list[int], moved: int) -> None:
        """Move the neighbours of a date that has moved to their best places, and so on."""
        waiting = {moved - 1, moved + 1}
        for _ in range(_MOST_SWEEPS * len(dates)):
            if not (waiting := waiting & set(range(len(dates)))):
                return
            waiting.remove(place := min(waiting))
            support = self._support(self._between_neighbours(dates, place))
            if support.max() > support[dates[place]] + 1e-6:
                dates[place] = int(support.argmax())
                waiting |= {place - 1, place + 1}

    def with_one_more(self, dates: list[int]) -> list[int]:
        """Return the best dates that a further change leads to; the same if none fits."""
        support = self._support(self._ratios(dates))
        if not np.isfinite(support).any():
            return dates
        longer = sorted([*dates, new := int(support.argmax())])
        self._refine(longer, longer.index(new))
        return longer

    def _has_another(self, dates: list[int], level: float, n_resamples: int, seed: int) -> bool:
        left, _ = self._beside(dates).above(np.sqrt(EXACT_FIT) * self.noise.record.sizes)
        if not (left.groups and left.has_enough_steps):
            return False
        test = ChangeTest(NoiseFit(left), self.question.alternatives(left, dates))
        if not test.statistic.is_possible:
            return False
        count = min(n_resamples, int(_TAIL_DRAWS / level) - 1)
        null = test.null_scores((seed, len(dates)), 0, count)
        return bool(resampled_pvalue(test.observed[0], null[:, 0]) <= level)

    def significant_dates(self, level: float, n_resamples: int, seed: int) -> list[int]:
        """Add breaks to the first while a test, which takes those found for granted, rejects."""
        dates = self.with_one_more([])
        while 0 < len(dates) < self.question.max_breaks:
            if not self._has_another(dates, level, n_resamples, seed):
                break
            if (longer := self.with_one_more(dates)) == dates:
                break
            dates = longer
        return dates

    def intervals(self, dates: list[int], level: float, gradual: bool) -> np.ndarray:
        """Return the first and last plausible date, by (bound, date); all of them if gradual."""
        bounds, spread = np.empty((2, len(dates))), self.noise.spread
        for place, date in enumerate(dates):
            if gradual:
                allowed = self.question.allowed(len(self.noise.record), [])
                bounds[:, place] = np.flatnonzero(allowed)[[0, -1]]
                continue
            record = self._beside(dates[:place] + dates[place + 1 :])
            term = dating.free_terms(
                record.design, record.time, self.question.change, np.array([date])
            )
            groups, edges = [g[:, None] for g in record.groups], self.noise.record.blocks.edges
            variance = dating.noise_along(groups, term, self._weights, spread.shares, edges)
            ratios = self._between_neighbours(dates, place, term)
            trust = dating.calibration(ratios[:, date], spread.dof)
            lower, upper = dating.interval(
                self._support(ratios) * trust / variance[:, None], level
            )[:, 0]
            bounds[:, place] = min(lower, date), max(upper, date)
        return bounds

    def best_mean(self, dates: list[int]) -> Mean:
        """Return the best mean of any shape, with the one that has these ``dates`` among them."""
        record, means = self.noise.record, self.noise.means
        if dates:
            terms = selection.dated_terms(record, self.question.change, dates)
            if self.question.change == "slope":
                terms = np.r_[selection.line_term(record), terms]
            searched = len(dates) * (self.question.at is None)
            means = [Mean(self.question.model, terms, np.array(dates), searched), *means]
        return selection.best_shape(means, record, self.noise.spread)


def mean_design(design: Design, time: np.ndarray, mean: Mean | None) -> Design:
    """Return the design of a chosen mean, at every step."""
    if mean is None:
        return design
    if mean.model in (Model.LINE, Model.CURVE):
        return design.with_terms(polynomials(time, mean.degree))
    question = Question("step" if mean.model == Model.STEPS else "slope")
    terms = change_terms(question.change, mean.dates, time)
    return dating_design(design, time, question).with_terms(terms.T)
