"""Run a test on the coefficients of one slice: what the tests of a field share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xr_spatialtests._numerics.change.question import Alternatives
from xr_spatialtests._numerics.change.significance import ChangeTest, NoiseFit
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.record import Record
from xr_spatialtests._numerics.resampling import (
    critical_value,
    resampled_pvalue,
    step_down_pvalues,
)
from xr_spatialtests._numerics.status import Status

MIN_STEPS = 8
# A part repeats the fit of the noise, which costs about as much as a hundred draws.
_DRAWS_A_PART = 500
_MOST_PARTS = 8


@dataclass(frozen=True, eq=False)
class Slice:
    """The steps that are ``present``, with their ``anomalies`` by (mode, step) over ``size``.

    ``record`` holds the groups that are ``varying`` under the null mean.
    """

    present: np.ndarray
    anomalies: np.ndarray
    size: float
    record: Record
    varying: np.ndarray
    alternatives: Alternatives

    @cached_property
    def test(self) -> ChangeTest:
        """The statistic, with its source of null draws."""
        return ChangeTest(NoiseFit(self.record), self.alternatives)

    def on_steps(self, values: np.ndarray, fill: float = np.nan) -> np.ndarray:
        """Spread values along the last axis over all the steps, absent ones too."""
        spread = np.full((*values.shape[:-1], len(self.present)), fill, float)
        spread[..., self.present] = values
        return spread

    def on_groups(self, values: np.ndarray) -> np.ndarray:
        """Spread values along the last axis over all the groups, constant ones too."""
        spread = np.full((*values.shape[:-1], len(self.varying)), np.nan)
        spread[..., self.varying] = values
        return spread


@dataclass(frozen=True, eq=False)
class SliceTest(ABC):
    """The settings of a test. ``degree`` is that of each mode, in rising order.

    A slice comes as anomalies by (step, mode) with NaN at absent steps, its status, the size of
    its rounding, and the null's terms by (step, term). Its draws can be made in parts, anywhere.
    """

    design: Design
    time: np.ndarray
    degree: np.ndarray
    level: float
    n_resamples: int
    seed: int

    @abstractmethod
    def alternatives(self, record: Record, present: np.ndarray) -> Alternatives:
        """Return what the test looks for."""

    @abstractmethod
    def describe(self, one: Slice, scores: np.ndarray | None) -> dict[str, Any]:
        """Return the results of a slice. ``scores`` are its null draws, if they were made apart."""

    def split(self, series: np.ndarray) -> list[np.ndarray]:
        """Return the groups of series that are tested."""
        return np.split(series, np.flatnonzero(np.diff(self.degree)) + 1)

    @property
    def n_groups(self) -> int:
        """The number of groups, constant or not."""
        return len(self.split(np.zeros((len(self.degree), 1))))

    def read(
        self, anomalies: np.ndarray, status: int, noise_floor: float, terms: np.ndarray
    ) -> Slice | Status:
        """Return a slice's record, or why it has none."""
        if status != Status.OK:
            return Status(status)
        present = ~np.isnan(anomalies[:, 0]) & np.isfinite(terms).all(axis=1)
        if present.sum() < MIN_STEPS:
            return Status.TOO_FEW_STEPS
        series = self.design.rows(present).remove(np.ascontiguousarray(anomalies[present].T))
        size = np.abs(series).max()
        if size <= noise_floor:
            return Status.CONSTANT
        series, design = series / size, self.design.rows(present).with_terms(terms[present])
        record = Record(self.split(design.remove(series)), design, self.time[present])
        record, varying = record.above(noise_floor / size / np.sqrt(record.blocks.width))
        return Slice(present, series, size, record, varying, self.alternatives(record, present))

    def obstacle(self, one: Slice) -> Status | None:
        """Return why a slice cannot be tested, if it cannot."""
        if not one.record.groups:
            return Status.PERFECT_FIT if one.record.design.term_basis.size else Status.CONSTANT
        if not one.record.has_enough_steps:
            return Status.TOO_FEW_STEPS
        if not (one.alternatives.dates or one.alternatives.trends):
            return Status.TOO_FEW_STEPS
        return None if one.test.statistic.is_possible else Status.COLLINEAR_ON_VALID_CELLS

    @property
    def parts(self) -> tuple[int, int]:
        """Into how many parts the draws are worth splitting, and the size of each."""
        count = int(np.clip(round(self.n_resamples / _DRAWS_A_PART), 1, _MOST_PARTS))
        return count, -(-self.n_resamples // count)

    def draw_part(self, *arguments: Any) -> dict[str, Any]:
        """Return one part's null scores, given a slice and then the number of the part."""
        one, size = self.read(*arguments[:-1]), self.parts[1]
        if isinstance(one, Status) or self.obstacle(one):
            return {}
        first = int(arguments[-1]) * size
        scores = one.test.null_scores((self.seed, 0), first, first + size)
        return {"scores": np.c_[scores[:, :1], one.on_groups(scores[:, 1:])]}

    def __call__(self, *arguments: Any) -> dict[str, Any]:
        """Test a slice, which the scores of its parts may follow."""
        one = self.read(*arguments[:4])
        if isinstance(one, Status):
            return {"status": one}
        if len(arguments) == 4:
            return self.describe(one, None)
        scores = arguments[4].reshape(-1, 1 + len(one.varying))[: self.n_resamples]
        return self.describe(one, scores[:, np.r_[True, one.varying]])

    def verdict(self, one: Slice, scores: np.ndarray | None) -> dict[str, Any]:
        """Return the statistic and, if there are resamples, what they say of it."""
        observed, noise = one.test.observed, one.test.noise
        result = {
            "statistic": observed[0],
            "effective_steps": one.on_groups(noise.effective_steps),
            "status": Status.OK,
        }
        if self.n_resamples == 0:
            return result
        if scores is None:
            scores = one.test.null_scores((self.seed, 0), 0, self.n_resamples)
        pvalue = resampled_pvalue(observed[0], scores[:, 0])
        if pvalue > self.level and noise.could_hide_a_change:
            result["status"] = Status.INCONCLUSIVE
        return result | {
            "pvalue": pvalue,
            "pvalue_by_degree": one.on_groups(step_down_pvalues(observed[1:], scores[:, 1:])),
            "threshold": critical_value(scores[:, 0], self.level),
        }


def leading_pattern(one: Slice, fitted: Design, changed: bool) -> dict[str, np.ndarray]:
    """Return the series of one pattern of unit length, and the mean ``fitted`` to it.

    The pattern is that of the change if there is one. Otherwise it is the leading pattern of the
    noise, because among many series one can always be found that seems to change.
    """
    series = one.record.design.remove(one.anomalies)
    shown = one.record.blocks.average(series - fitted.remove(series) if changed else series)
    pattern = np.linalg.svd(shown, full_matrices=False)[0][:, 0]
    # Any fixed rule will do for the sign. This one keeps the global mean upright.
    pattern *= np.sign(pattern[np.argmax(np.abs(pattern) > 1e-6)])
    values = one.size * pattern @ one.anomalies
    fit = Design(fitted.position, fitted.cycle).remove(values - fitted.remove(values))
    return {"observed": one.on_steps(values), "fit": one.on_steps(fit)}
