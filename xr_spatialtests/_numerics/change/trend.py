"""The test of one slice for a linear trend, with the slope of each coefficient."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xr_spatialtests._numerics.change import selection
from xr_spatialtests._numerics.change.question import Alternatives
from xr_spatialtests._numerics.change.slices import Slice, SliceTest, leading_pattern
from xr_spatialtests._numerics.record import Record
from xr_spatialtests._numerics.status import Status


@dataclass(frozen=True, eq=False)
class TrendTest(SliceTest):
    """Test for a line beyond the null mean."""

    def alternatives(self, record: Record, present: np.ndarray) -> Alternatives:
        """Return the line alone."""
        return Alternatives(trends=(1,))

    def obstacle(self, one: Slice) -> Status | None:
        """Refuse also covariates that hold the line themselves."""
        if obstacle := super().obstacle(one):
            return obstacle
        return None if len(selection.line_term(one.record)) else Status.COLLINEAR_ON_VALID_CELLS

    def describe(self, one: Slice, scores: np.ndarray | None) -> dict[str, Any]:
        """Return the verdict, the slopes, and the shape that fits best if there is a trend."""
        if obstacle := self.obstacle(one):
            return {"status": obstacle}
        result, record, noise = self.verdict(one, scores), one.record, one.test.noise
        line = record.design.remove(record.time)
        weights = line / (line @ line)
        if changed := result.get("pvalue", 1) <= self.level:
            result["best_model"] = selection.best_shape(noise.means, record, noise.spread).model
        return result | {
            "slope": one.size * one.anomalies @ weights,
            "weights": one.on_steps(weights, 0),
            **leading_pattern(one, record.design.with_terms(record.time[:, None]), changed),
        }
