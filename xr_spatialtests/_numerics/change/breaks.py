"""The rotation-invariant test of one slice, and the count and dates of its breaks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xr_spatialtests._numerics.change import bootstrap, dating, segmentation
from xr_spatialtests._numerics.change.bootstrap import Group
from xr_spatialtests._numerics.change.means import NullMean
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.resampling import (
    critical_value,
    resampled_pvalue,
    step_down_pvalues,
)
from xr_spatialtests._numerics.status import Status

# Resamples beyond an interval's critical value: enough to place it to a step or so.
_INTERVAL_TAIL = 10


def _varies(block: np.ndarray, noise_floor: float) -> bool:
    return bool(np.sqrt(np.mean(block**2)) > noise_floor)


@dataclass(frozen=True, eq=False)
class BreakSearch:
    """The settings of a search. ``degree`` is that of each mode, in rising order."""

    degree: np.ndarray
    cycle: Cycle
    max_breaks: int
    level: float
    n_resamples: int
    seed: int

    def _rng(self, stage: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stage])

    def _test(self, groups: list[Group], null: NullMean, varying: np.ndarray) -> dict[str, Any]:
        weight = 1 / null.n_steps
        processes = weight * bootstrap.observed_processes(groups)
        process = processes.sum(axis=0)
        effective_steps, pvalues = np.full((2, len(varying)), np.nan)
        effective_steps[varying] = [group.effective_steps for group in groups]
        result = {
            "statistic": process.max(),
            "process": process,
            "effective_steps": effective_steps,
        }
        if self.n_resamples == 0:
            return result
        overall, by_group = bootstrap.resampled_maxima(
            groups, null, weight, self.n_resamples, self._rng(0)
        )
        pvalues[varying] = step_down_pvalues(processes.max(axis=1), by_group)
        return result | {
            "pvalue": resampled_pvalue(process.max(), overall),
            "pvalue_by_degree": pvalues,
            "threshold": critical_value(overall, self.level),
        }

    def _has_another(self, groups: list[Group], dates: list[int], noise_floor: float) -> bool:
        """Test for a step within the segments between ``dates``, however short they are."""
        null = NullMean(groups[0].series.shape[1], self.cycle, dates)
        blocks = [g.series for g in groups if _varies(null.remove(g.series), noise_floor)]
        if not blocks or not null.split_weights.any():
            return False
        groups = bootstrap.fit_groups(blocks, null)
        observed = np.max(null.split_weights * bootstrap.observed_processes(groups).sum(axis=0))
        overall, _ = bootstrap.resampled_maxima(
            groups, null, null.split_weights, self.n_resamples, self._rng(1 + len(dates))
        )
        return bool(resampled_pvalue(observed, overall) <= self.level)

    def _padded(self, values: Any) -> np.ndarray:
        values = np.asarray(values, dtype=np.float64)
        unused = np.full((self.max_breaks - len(values), *values.shape[1:]), np.nan)
        return np.concatenate([values, unused])

    def __call__(self, anomalies: np.ndarray, status: int, noise_floor: float) -> dict[str, Any]:
        """Search coefficients by (step, mode). What cannot be worked out is left out."""
        if status != Status.OK:
            return {"status": status}
        size = np.abs(anomalies).max() or 1.0
        series, noise_floor = np.ascontiguousarray(anomalies.T) / size, noise_floor / size
        blocks = np.split(series, np.flatnonzero(np.diff(self.degree)) + 1)
        varying = np.array([_varies(block, noise_floor) for block in blocks])
        if not varying.any():
            return {"status": Status.CONSTANT}
        null = NullMean(len(anomalies), self.cycle, [])
        groups = bootstrap.fit_groups([blocks[i] for i in np.flatnonzero(varying)], null)
        result = self._test(groups, null, varying)

        dates, *longer = segmentation.best_dates(dating.weighted_series(groups), self.max_breaks)
        significant = result.get("pvalue", 1) <= self.level
        while significant and longer and self._has_another(groups, dates, noise_floor):
            dates = longer.pop(0)
        result |= {
            "status": Status.OK,
            "break_index": self._padded(dates),
            "shift": self._padded(size * dating.shifts(series, dates, null)),
            "gradual": significant and dating.is_gradual(groups, dates, null),
        }
        if self.level * (self.n_resamples + 1) < 1 - 1e-9:
            return result
        count = min(self.n_resamples, max(199, int(_INTERVAL_TAIL / self.level) - 1))
        lower, upper = dating.intervals(groups, dates, self.level, count, self._rng(1))
        return result | {
            "n_breaks": len(dates) if significant else 0,
            "break_index_lower": self._padded(lower),
            "break_index_upper": self._padded(upper),
        }
