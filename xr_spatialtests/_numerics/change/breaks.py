"""The test of one slice for breaks, with their number, dates and sizes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xr_spatialtests._numerics.change.question import Alternatives, Question
from xr_spatialtests._numerics.change.segmentation import Segmentation, mean_design, size_weights
from xr_spatialtests._numerics.change.shapes import Model
from xr_spatialtests._numerics.change.slices import Slice, SliceTest, leading_pattern
from xr_spatialtests._numerics.record import Record


def padded(values: np.ndarray, length: int) -> np.ndarray:
    """Fill the unused slots along the first axis with NaN."""
    return np.concatenate([values, np.full((length - len(values), *values.shape[1:]), np.nan)])


def process_on_steps(process: np.ndarray, dates: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Give each step the score of the tested date nearest to a break after it; else NaN."""
    nearest = np.rint(np.interp(np.arange(1, len(allowed) + 1), dates, np.arange(len(dates))))
    return np.where(np.r_[allowed[1:], False], process[..., nearest.astype(int)], np.nan)


@dataclass(frozen=True, eq=False)
class BreakTest(SliceTest):
    """Answer ``question`` of each slice."""

    question: Question

    def alternatives(self, record: Record, present: np.ndarray) -> Alternatives:
        """Return the changes at the allowed dates, and trends."""
        return self.question.on(present).alternatives(record, [])

    def describe(self, one: Slice, scores: np.ndarray | None) -> dict[str, Any]:
        """Return the verdict, the best shape, and the breaks or else the best candidate."""
        if obstacle := self.obstacle(one):
            return {"status": obstacle}
        result, record, question = (
            self.verdict(one, scores),
            one.record,
            self.question.on(one.present),
        )
        search = Segmentation(one.test.noise, question)
        if result.get("pvalue", 1) <= self.level:
            dates = search.significant_dates(self.level, self.n_resamples, self.seed)
            mean = search.best_mean(dates)
        else:
            dates, mean = search.with_one_more([]), None
        best = Model.NULL if mean is None else mean.model
        steps, slots = np.flatnonzero(one.present), question.max_breaks
        result |= {"best_model": best, "gradual": question.is_gradual(best)}
        result["best_model_breaks"] = 0 if mean is None else len(mean.dates)
        fitted = mean_design(record.design, record.time, mean)
        result |= leading_pattern(one, fitted, mean is not None)
        ends = one.anomalies - fitted.remove(one.anomalies)
        ends = one.size * self.design.rows(one.present).remove(ends)[:, [0, -1]]
        result["overall"] = ends[:, 1] - ends[:, 0]
        if dates:
            weights = size_weights(record.design, record.time, question, dates)
            allowed = question.allowed(len(record), [])
            result |= {
                "process": one.on_steps(
                    process_on_steps(one.test.process, one.test.statistic.dates, allowed)
                ),
                "break_index": padded(steps[dates], slots),
                "shift": padded(one.size * weights @ one.anomalies.T, slots),
                "weights": padded(one.on_steps(weights, 0), slots),
            }
        if not np.isfinite(result.get("threshold", np.nan)):
            return result
        lower, upper = search.intervals(dates, self.level, bool(result["gradual"])).astype(int)
        return result | {
            "n_breaks": 0 if mean is None else len(dates),
            "break_index_lower": padded(steps[lower], slots),
            "break_index_upper": padded(steps[upper], slots),
        }
