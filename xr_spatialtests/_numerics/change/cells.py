"""The test of breaks for many single series at once, each with its own gaps."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from xr_spatialtests._numerics.change import cell_shapes, dating
from xr_spatialtests._numerics.change.breaks import padded, process_on_steps
from xr_spatialtests._numerics.change.likelihood import evidence
from xr_spatialtests._numerics.change.null_table import BATCH_VALUES, measure, null_table
from xr_spatialtests._numerics.change.persistence import could_hide_a_change
from xr_spatialtests._numerics.change.question import Question
from xr_spatialtests._numerics.change.segmentation import (
    Segmentation,
    dating_design,
    mean_design,
    size_weights,
)
from xr_spatialtests._numerics.change.selection import Mean
from xr_spatialtests._numerics.change.shapes import MIN_SIZE, change_terms
from xr_spatialtests._numerics.change.significance import NoiseFit
from xr_spatialtests._numerics.change.statistic import Statistic
from xr_spatialtests._numerics.design import Design, polynomials
from xr_spatialtests._numerics.record import Record
from xr_spatialtests._numerics.status import Status

# Fewer than a field's: the table knows only AR(1), which longer means bring the noise closer to.
_MAX_BLOCKS = 96
# A series with gaps takes the table of the nearest length, as the law depends little on it.
_LENGTHS = np.array([8, 9, 10, 12, 14, 17, 21, 27, 36, 50, 70, 96])
_ROUNDING = 1e-12
_BY_SLOT = ("break_index", "break_index_lower", "break_index_upper", "shift")
_SCALARS = ("statistic", "pvalue", "threshold", "n_breaks", "autocorrelation")

Results = dict[str, np.ndarray]


@lru_cache(maxsize=64)
def _even_statistic(n_steps: int, degree: int, question: Question) -> Statistic:
    time = np.arange(n_steps, dtype=float)
    record = Record([], Design(time, terms=polynomials(time, degree)), time)
    return Statistic(record, question.alternatives(record, []))


def _stand_in(record: Record, question: Question) -> Statistic:
    """Return a statistic on even steps whose null law serves for a record with gaps."""
    n_steps = int(_LENGTHS[np.abs(np.log(_LENGTHS / len(record.blocks.design))).argmin()])
    size = int(np.clip(question.min_size // record.blocks.width, MIN_SIZE, n_steps // 2))
    degree = min(record.design.term_basis.shape[1], n_steps - 6)
    at = None if question.at is None else n_steps // 2
    return _even_statistic(n_steps, degree, replace(question, min_size=size, at=at))


@dataclass(frozen=True, eq=False)
class CellBreaks:
    """Answer ``question`` of series by (series, step). ``is_lone`` asks for what a figure needs."""

    time: np.ndarray
    question: Question
    level: float
    n_resamples: int
    seed: int
    is_lone: bool

    def __call__(self, values: np.ndarray, design: Design) -> Results:
        """Test the series, those that share their gaps together."""
        count, slots = len(values), self.question.max_breaks
        result: Results = {name: np.full(count, np.nan) for name in _SCALARS}
        result |= {name: np.full((count, slots), np.nan) for name in _BY_SLOT}
        result |= {name: np.zeros(count, np.int8) for name in ("best_model", "status")}
        if self.is_lone:
            result |= {
                name: np.full(values.shape, np.nan) for name in ("observed", "fit", "process")
            }
        present = ~np.isnan(values)
        packed = np.ascontiguousarray(np.packbits(present, axis=1))
        pattern = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], return_inverse=True)[1]
        order, ends = np.argsort(pattern, kind="stable"), np.cumsum(np.bincount(pattern))
        for members in np.split(order, ends[:-1]):
            shared = _SharedSteps(self, design, present[members[0]])
            size = max(1, BATCH_VALUES // len(shared.steps))
            for some in np.split(members, range(size, len(members), size)):
                for name, found in shared.test(values[some][:, shared.steps]).items():
                    result[name][some] = found
        return result | {"gradual": self.question.is_gradual(result["best_model"])}


class _SharedSteps:
    """The test on the steps that some series share."""

    def __init__(self, settings: CellBreaks, design: Design, present: np.ndarray) -> None:
        self.settings, self.present, self.steps = settings, present, np.flatnonzero(present)
        self.record = Record([], design.rows(present), settings.time[present], _MAX_BLOCKS)
        self.question = settings.question.on(present)
        self.allowed = self.question.allowed(len(self.steps), [])
        self.statistic = Statistic(self.record, self.question.alternatives(self.record, []))

    def test(self, values: np.ndarray) -> Results:
        if not (self.record.has_enough_steps and self.allowed.any()):
            return {"status": np.array(Status.TOO_FEW_STEPS)}
        if not len(self.statistic.dates):
            return {"status": np.array(Status.COLLINEAR_ON_VALID_CELLS)}
        residuals = self.record.design.remove(values)
        size = np.abs(residuals).max(axis=1, keepdims=True)
        left = np.abs(self.record.blocks.average(residuals)).max(axis=1)
        exact = left <= _ROUNDING * np.abs(values).max(axis=1)
        result = {"status": np.where(exact, Status.PERFECT_FIT, Status.OK)}
        if exact.all():
            return result
        for name, found in self._test(residuals[~exact] / size[~exact]).items():
            result[name] = result.get(name, np.full((len(values), *found.shape[1:]), np.nan))
            result[name][~exact] = found
        result["best_model"] = np.nan_to_num(result["best_model"])
        result["shift"] *= size
        if self.settings.is_lone:
            cycle = Design(self.record.design.position, self.record.design.cycle)
            observed = cycle.remove(values) + values.mean()
            result["observed"] = self._on_steps(observed)
            result["fit"] = self._on_steps(observed - size * result["fit"])
        return result

    def _on_steps(self, values: np.ndarray) -> np.ndarray:
        spread = np.full((1, len(self.present)), np.nan)
        spread[:, self.present] = values
        return spread

    def _test(self, residuals: np.ndarray) -> Results:
        """Return the results of series that vary. ``fit`` holds the best model's residuals."""
        record, averaged = self.record, self.record.blocks.average(residuals)
        result, weights = self._verdict(averaged)
        lagged = np.vecdot(residuals[:, 1:], residuals[:, :-1])
        result["autocorrelation"] = lagged / np.vecdot(residuals, residuals)
        result |= self._date(residuals, weights)
        first = self._choose_shapes(result, residuals, averaged, weights)
        if self.settings.is_lone:
            result["fit"] = mean_design(record.design, record.time, first).remove(residuals)
        vague = self.question.is_gradual(result["best_model"])[:, None]
        vague = vague & np.isfinite(result["break_index"])
        ends = np.flatnonzero(self.allowed)[[0, -1]]
        result["break_index_lower"][vague], result["break_index_upper"][vague] = ends
        steps = np.append(self.steps, np.nan)
        for name in _BY_SLOT[:3]:
            result[name] = steps[np.nan_to_num(result[name], nan=-1).astype(int)]
        return result

    def _verdict(self, averaged: np.ndarray) -> tuple[Results, np.ndarray]:
        """Return what the test says of each series, and the weights of its blocks."""
        settings, statistic = self.settings, self.statistic
        roots, phi, weights = measure(statistic, averaged)
        tabulated = statistic if self.present.all() else _stand_in(self.record, self.question)
        law = null_table(tabulated, settings.n_resamples, settings.seed).at(phi)
        scores, known = law.scores(roots), 1.0 if settings.n_resamples else np.nan
        pvalue = known * law.pvalues(scores)
        hidden = (pvalue > settings.level) & could_hide_a_change(averaged[None])
        result = {
            "statistic": scores,
            "pvalue": pvalue,
            "threshold": known * law.thresholds(settings.level),
            "n_breaks": known * (pvalue <= settings.level),
            "status": np.where(hidden, Status.INCONCLUSIVE, Status.OK),
        }
        if settings.is_lone:
            process = statistic.process(roots, law.mean[0], law.deviation[0])
            result["process"] = self._on_steps(
                process_on_steps(process, statistic.dates, self.allowed)
            )
        return result, weights

    def _choose_shapes(
        self, result: Results, residuals: np.ndarray, averaged: np.ndarray, weights: np.ndarray
    ) -> Mean | None:
        """Add ``best_model`` to ``result``, and return that of the first series that changes."""
        changed, result["best_model"] = (
            np.flatnonzero(result["n_breaks"] > 0),
            np.zeros(len(averaged)),
        )
        if not changed.size:
            return None
        if self.question.max_breaks > 1:
            rows = ({name: values[i : i + 1] for name, values in result.items()} for i in changed)
            first, *_ = map(self._segment, residuals[changed], rows)
            return first
        series, dates = averaged[changed], result["break_index"][changed, 0].astype(int)
        means = cell_shapes.candidate_means(self.record, self.question, series, dates)
        best = cell_shapes.best_means(means, self.record, series, weights[changed])
        result["best_model"][changed] = np.array([mean.model for mean in means])[best]
        return means[best[0]].of_problem(0)

    def _date(self, residuals: np.ndarray, weights: np.ndarray) -> Results:
        """Return each series' best single break, in the first slot."""
        record, change, one = self.record, self.question.change, np.ones(1)
        design = dating_design(record.design, record.time, self.question)
        series, weights = design.remove(residuals)[None], record.blocks.spread(weights)
        profile = dating.DateProfile(design, record.time, change, weights)

        def support(found: np.ndarray | None = None) -> np.ndarray:
            ratios = (len(design) - design.rank) * profile.log_ratios(series, found)
            return np.where(self.allowed, evidence(ratios, 1), -np.inf)

        dates = support().argmax(axis=1)
        terms = design.remove(change_terms(change, dates, record.time))
        squares = np.maximum(np.vecdot(terms, terms), 1e-300)
        unit = terms / np.sqrt(squares)[:, None]
        variance = dating.noise_along([series], unit, weights, one, record.blocks.edges)
        lower, upper = dating.interval(support(unit) / variance[:, None], self.settings.level)
        bounds = np.minimum(lower, dates), np.maximum(upper, dates)
        found = dates, *bounds, np.vecdot(terms, series[0]) / squares
        return {
            name: padded(values[None], self.question.max_breaks).T
            for name, values in zip(_BY_SLOT, found, strict=True)
        }

    def _segment(self, residuals: np.ndarray, row: Results) -> Mean:
        """Count and date the breaks of one series as a field's are, and write them into ``row``."""
        settings, record = self.settings, replace(self.record, groups=[residuals[None]])
        search = Segmentation(NoiseFit(record), self.question)
        dates = search.significant_dates(settings.level, settings.n_resamples, settings.seed)
        mean = search.best_mean(dates)
        sizes = size_weights(record.design, record.time, self.question, dates) @ residuals
        found = dates, *search.intervals(dates, settings.level, gradual=False), sizes
        for name, values in zip(_BY_SLOT, found, strict=True):
            row[name][:] = padded(np.asarray(values, float), self.question.max_breaks)
        row["n_breaks"][:], row["best_model"][:] = len(dates), mean.model
        return mean
