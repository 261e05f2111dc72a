"""The search for changes in the mean: whether there are any, of what shape, when and how large."""

from dataclasses import replace
from enum import IntEnum
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from xr_spatialtests._numerics.old_engine import dating
from xr_spatialtests._numerics.old_engine.basis import change_column
from xr_spatialtests._numerics.old_engine.coefficient import (
    Column,
    Results,
    autocorrelation,
    holding,
    infer_column,
)
from xr_spatialtests._numerics.old_engine.dating import Question
from xr_spatialtests._numerics.old_engine.laws import POWER_LEVEL, POWER_SCORE, Search
from xr_spatialtests._numerics.old_engine.noise import posterior
from xr_spatialtests._numerics.old_engine.sample import LARGE, LARGE_STEP, Fit, Sample, log_sum
from xr_spatialtests._numerics.status import Status

# A mean that trends has changed too. Beside the change that was asked about, a smooth one gets this
# share of the level and of the prior. benchmarks/evidence/engine_constants.py studies it.
LINE_SHARE = 1 / 4
# Unless min_size is given, a series' search leaves out its first and last tenth (Andrews 1993). A
# few skewed values would pass for a change there, which needs a Bayes factor so many times larger.
_TRIMMED, _BEYOND_DOUBT = 10, 1e4
# A field's change may be far fainter than its spread in each of many coefficients. The likeliest of
# these limits on the prior is taken (George and Foster 2000).
_GAINS = (np.inf, 4.0, 1.0)


class Model(IntEnum):
    """Values of the ``best_model`` flag. Users store them, so a value never changes."""

    NULL = 0
    STEPS = 1
    LINE = 2
    BROKEN_LINE = 3
    CURVE = 4


class _Weighed(NamedTuple):
    """The means' log Bayes ``factors`` by (model, group), and their ``scores`` over all those.

    The ``support`` is the score of one change at each date.
    """

    null: Fit
    factors: list[np.ndarray]
    scores: list[np.ndarray]
    support: np.ndarray


class Shapes:
    """The means that might be true, in turn: one change at any date, a line, a cubic, several."""

    def __init__(self, sample: Sample, question: Question) -> None:
        self.sample, self.question, steps = sample, question, sample.steps
        self._start = question.basis(steps, np.empty((0, 1), int))
        self.allowed = steps.sums(question.allowed(steps).astype(float)) > 0
        self.allowed &= self._start.dates(question.change).possible
        self.explained = sample.null.on(self._start).explained_by_date(question.change)
        self.segmentations = dating.segmentations(sample, question)
        self._bases = [question.basis(steps, dates) for dates in self.segmentations]
        each = [self._weigh(gain) for gain in (_GAINS if sample.groups else _GAINS[:1])]
        self._null, _, self.scores, self._support = max(each, key=lambda w: np.max(w.scores))
        self._factors = each[0].factors
        self.weights = posterior(sample.null.log_posterior + log_sum(self._factors))

    def _weigh(self, gain: float) -> _Weighed:
        steps, null = self.sample.steps, replace(self.sample.null, largest_gain=gain)
        by_date = null.on(self._start).log_factor_by_date(self.question.change, self.explained)
        by_date += null.log_factor(self._start)
        prior = np.log(self.allowed / np.maximum(self.allowed.sum(axis=0), 1))
        support = dating.support_of(null, by_date)
        factors = [null.log_factor(steps.curved, count) for count in (1, 3)]
        scores = [np.log(LINE_SHARE) + dating.support_of(null, f[None])[0] for f in factors]
        for dates, basis in zip(self.segmentations, self._bases, strict=True):
            choices = np.log(special.comb(steps.n_means, len(dates)))
            factor, own = (
                null.log_factor(basis),
                np.where(dates[-1] < len(steps.time), -choices, -np.inf),
            )
            factors.append(factor + own)
            scores.append(dating.support_of(null, factor[None])[0] + own)
        factors = [log_sum(by_date + prior[:, None]), *factors]
        return _Weighed(null, factors, [log_sum(support + prior), *scores], support)

    @property
    def curved(self) -> np.ndarray:
        """The chance that each group's change is a curve, given that it has one."""
        each = log_sum(self.sample.null.log_posterior + np.array(self._factors), 1)
        each[1:3] += np.log(LINE_SHARE)
        return posterior(each)[2]

    @property
    def status(self) -> np.ndarray:
        """Why no date can be tried."""
        room = self.question.allowed(self.sample.steps).any(axis=0)
        reasons = [Status.TOO_FEW_STEPS, Status.COLLINEAR_ON_VALID_CELLS]
        return np.select([~room, ~self.allowed.any(axis=0)], reasons)

    @cached_property
    def best(self) -> np.ndarray:
        """Which of the :attr:`scores` is highest: 0 for one change, 1 and 2 for the smooth."""
        return np.argmax(np.nan_to_num(self.scores, nan=-np.inf), axis=0)

    def describe(self, found: np.ndarray, level: float) -> tuple[Results, np.ndarray]:
        """Return the shape and the dates where a change is ``found``, and else the best date."""
        steps, question, n_steps = self.sample.steps, self.question, len(self.sample.values)
        count = np.where(found, 1 + np.argmax([self.scores[0], *self.scores[3:]], axis=0), 1)
        dates = np.full((count.max(), len(count)), n_steps)
        dates[0] = 0
        for some in self.segmentations[: count.max() - 1]:
            dates[: len(some)] = np.where(count == len(some), some, dates[: len(some)])
        bounds = dating.settle(self._null, question, dates, self._support, level)
        gradual = found & np.isin(self.best, (1, 2))
        smooth = np.where((self.best == 1) & (steps.degree == 0), Model.LINE, Model.CURVE)
        dated = Model.STEPS if question.change == "step" else Model.BROKEN_LINE
        allowed = question.allowed(steps)
        ends = np.stack([allowed.argmax(axis=0), n_steps - 1 - allowed[::-1].argmax(axis=0)])
        bounds[1:] = np.where(gradual & (bounds[0] < n_steps), ends[:, None], bounds[1:])
        names = ("break_index", "break_index_lower", "break_index_upper")
        return {
            "n_breaks": found * count,
            "best_model": np.select([gradual, found], [smooth, dated], Model.NULL),
            "gradual": gradual,
            **dict(zip(names, np.where(bounds < n_steps, bounds, np.nan), strict=True)),
        }, bounds[0]

    def best_columns(self, dates: np.ndarray) -> list[np.ndarray]:
        """Return the columns of the best mean of one series or field, with these dates."""
        if (best := self.best[0]) in (1, 2):
            return self.sample.steps.curves[: 1 if best == 1 else 3]
        return self.question.columns(self.sample.steps, dates)


def size_columns(sample: Sample, question: Question, dates: np.ndarray) -> list[Column]:
    """Return the column of each change, beside the others."""
    steps, count = sample.steps, len(dates)
    columns = question.columns(steps, dates)
    places = range(len(columns) - count, len(columns))
    return [Column(steps, columns[i], columns[:i] + columns[i + 1 :]) for i in places]


def _interval(sample: Sample, column: Column, weights: np.ndarray, level: float) -> np.ndarray:
    """Return a coefficient and its bounds; NaN where the column is none."""
    lower, upper = column.law(sample, weights).interval(level) * sample.size / column.half_range
    found = holding({"estimate": column.estimate(sample), "lower": lower, "upper": upper}, "")
    return np.where(column.is_collinear, np.nan, list(found.values()))


def sizes(
    sample: Sample, question: Question, dates: np.ndarray, weights: np.ndarray, level: float
) -> Results:
    """Return each change's ``shift`` and, for slopes, those on either side, with intervals."""
    columns = size_columns(sample, question, dates)
    found = {"shift": np.stack([_interval(sample, c, weights, level) for c in columns], axis=1)}
    if question.change == "slope":
        steps = sample.steps.without_line
        free = Sample(steps, sample.values, sample.evidence)
        hinges = [steps.time[:, None], *(change_column("slope", d, steps.time) for d in dates)]
        ramps = [*(first - second for first, second in pairwise(hinges)), hinges[-1]]
        each = (Column(steps, ramp, ramps[:i] + ramps[i + 1 :]) for i, ramp in enumerate(ramps))
        slopes = np.stack([_interval(free, column, weights, level) for column in each], axis=1)
        before = np.where(dates < len(steps.time), slopes[:, :-1], np.nan)
        found |= {"slope_before": before, "slope_after": slopes[:, 1:]}
    ends = ("", "_lower", "_upper")
    return {name + ends[i]: values[i] for name, values in found.items() for i in range(3)}


def large_change(sample: Sample, question: Question) -> np.ndarray:
    """Return a step, or a change of slope in the middle, that anyone would call large."""
    if question.change == "step":
        return LARGE_STEP * sample.jitter * sample.size
    # Such a bend takes the mean a quarter of the record's span times it off the straight line.
    return LARGE * sample.spread * sample.size / (sample.steps.span[1] / 4)


def middle_date(shapes: Shapes) -> np.ndarray:
    """Return the mean at which the middle one of the allowed dates lies, by (1, 1, series)."""
    rank = np.cumsum(shapes.allowed, axis=0)
    return (2 * rank >= rank[-1]).argmax(axis=0)[None, None]


def _search(shapes: Shapes, level: float) -> Results:
    sample, change, weights = shapes.sample, shapes.question.change, shapes.weights
    steps, null = sample.steps, sample.null
    dates, dof = steps.null.dates(change), np.maximum(steps.null.dof - 1, 1)[None]
    reused = change == "step" or steps.degree
    explained = shapes.explained if reused else null.explained_by_date(change)
    tried = shapes.allowed
    if shapes.question.min_size is None:
        before = np.cumsum(steps.sizes, axis=0) - steps.sizes
        inner = tried & (np.minimum(before, steps.count - before) >= steps.count // _TRIMMED)
        tried = np.where(inner.any(axis=0), inner, tried)
    explained = explained * tried[:, None]
    t = null.t(explained)
    process = np.where(tried, np.einsum("dms,ms->ds", t, weights), -np.inf)
    search, largest = Search(change, dates.distances, tried, dof), t.max(axis=0) + 1e-9
    line = null.t(null.scores(steps.curved)[0] ** 2)
    pvalues = [
        np.sum(weights * search.tail(largest), axis=0),
        np.sum(weights * 2 * special.stdtr(dof, -line), axis=0) / LINE_SHARE,
        # The inverse of a Bayes factor is a p-value, by Markov's inequality. It sees a change near
        # an end, and many changes of which each explains little alone.
        np.exp(-shapes.scores[0]) * _BEYOND_DOUBT,
        *(np.exp(-score) * (shapes.question.max_breaks - 1) for score in shapes.scores[3:]),
    ]
    pvalue, statistic = np.minimum(np.min(pvalues, axis=0), 1), process.max(axis=0)
    # Where another alternative is found first, the bar is lowered to match.
    bar = search.factor(weights, largest, level)
    bar = np.where((pvalue <= level) & (bar > 1), special.ndtri(level) / special.ndtri(pvalue), bar)
    middle = np.take_along_axis(dates.information, middle_date(shapes), axis=0)[0]
    left = np.maximum(null.squares - explained.max(axis=0), null.floor)
    error = np.sqrt(left / dof / middle)
    reach = search.factor(weights, 1 / error, POWER_LEVEL)
    typical = np.exp(np.sum(weights * np.log(error), axis=0))
    return {
        "pvalue": pvalue,
        "statistic": statistic,
        "threshold": bar * statistic,
        "detectable": (reach + POWER_SCORE * typical) * sample.size,
        "process": process,
    }


def unsigned(found: Results) -> Results:
    """Give the test of a coefficient a positive ``statistic``, and its ``threshold``."""
    statistic, centre = np.minimum(np.abs(found["statistic"]), 1e9), found["averaged"]
    nearer = np.where(centre > 0, found["lower"], found["upper"])
    kept = {name: found[name] for name in ("pvalue", "detectable")}
    return kept | {"statistic": statistic, "threshold": statistic * (1 - nearer / centre)}


def column_at(shapes: Shapes) -> Column:
    """Return the change at the known date."""
    date = shapes.question.allowed(shapes.sample.steps).argmax(axis=0)[None]
    return size_columns(shapes.sample, shapes.question, date)[0]


def significance(shapes: Shapes, level: float) -> Results:
    """Test each series at the known date, or at every date."""
    if shapes.question.at is None:
        return _search(shapes, level) | {"weights": shapes.weights}
    column = column_at(shapes)
    found = unsigned(infer_column(shapes.sample, column, level))
    found["weights"] = column.noise_weights(shapes.sample)
    return found | {"process": np.where(shapes.allowed, found["statistic"], -np.inf)}


def in_slots(values: np.ndarray, question: Question) -> np.ndarray:
    """Give what is by (change, ...) a row of NaN for each change that was not found."""
    if values.ndim < 2:
        return values
    return np.pad(values, ((0, question.max_breaks - len(values)), (0, 0)), constant_values=np.nan)


def on_steps(shapes: Shapes, process: np.ndarray) -> np.ndarray:
    """Give each step the score of a change after it, from the scores at the means; else NaN."""
    steps = shapes.sample.steps
    there, allowed = steps.present[:, 0], shapes.question.allowed(steps)[:, 0]
    scores = np.where(allowed, process[steps.runs[:, 0], 0], np.nan)[there]
    spread = np.full(len(there), np.nan)
    spread[there] = np.r_[np.where(np.isfinite(scores), scores, np.nan)[1:], np.nan]
    return spread[:, None]


def fitted(sample: Sample, columns: list[np.ndarray]) -> Results:
    """Return series less their cycle, and the null mean with ``columns`` fitted to them."""
    steps = sample.steps
    basis = steps.plain.add(*map(steps.anomalies, columns))
    residuals = basis.remove(sample.anomalies[:, None])[:, 0]
    # The cycle is fitted together with the change, which must not be cut into its phases.
    raw = np.column_stack([steps.present, *columns, *steps.terms]) * steps.present
    shape = np.linalg.lstsq(steps.anomalies(raw), sample.anomalies - residuals, rcond=1e-10)[0]
    fit = (raw - raw.sum(axis=0) / steps.count) @ shape * sample.size
    fit = np.where(steps.present, fit + sample.values.sum(axis=0) / steps.count, np.nan)
    return {"observed": fit + residuals * sample.size, "fit": fit}


def infer_breaks(sample: Sample, question: Question, level: float, drawn: bool = False) -> Results:
    """Test each series for changes, and date and measure them. One that is ``drawn`` is fitted."""
    shapes = Shapes(sample, question)
    found = significance(shapes, level)
    described, dates = shapes.describe(found["pvalue"] <= level, level)
    described |= sizes(sample, question, dates, found["weights"], level)
    found |= {name: in_slots(values, question) for name, values in described.items()}
    process = found.pop("process")
    if drawn:
        found["process"] = on_steps(shapes, process)
        found |= fitted(sample, shapes.best_columns(dates) if found["n_breaks"][0] else [])
    status = np.where(sample.status, sample.status, shapes.status)
    return found | {
        "detectable_limit": large_change(sample, question),
        "autocorrelation": autocorrelation(sample.steps, sample.residuals),
        "status": status,
        "tested": status == Status.OK,
    }
