"""What the tests of a field return. A number that was not computed is None.

Sizes are in the unit of the coefficients. Those named ``mean``, and the intervals of a break, are
of degree 0. Arrays by degree have NaN at the degrees that hold only rounding.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from xr_spatialtests._numerics.engine.results import Inference, SeriesTest
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._numerics.verdict import Verdict, verdict

# A series without noise has an infinite t, which could not be drawn.
_LARGEST_T = 1e9


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldTest:
    """The test of a whole field, whose ``statistic`` is significant past ``threshold``.

    ``detectable`` is the length of a pattern that is found four times in five, at the least
    favourable degree, and ``detectable_limit`` is the length that counts as large.
    ``control_share`` is the posterior probability that a control is right, as a mean over degrees.
    """

    statistic: Any
    pvalue: Any = None
    threshold: Any = None
    pvalue_by_degree: np.ndarray | None = None
    detectable: Any = None
    detectable_limit: Any = None
    control_share: Any = None
    status: Status = Status.OK

    @classmethod
    def of_series(cls, series: Inference) -> Self:
        """Return the test of one series' coefficient as that of a field of one mode.

        The statistic is |t|. The test rejects once the estimate is past its interval's half-width.
        """
        statistic = np.minimum(np.abs(series.statistic), _LARGEST_T)
        threshold = statistic * (series.upper - series.lower) / (2 * np.abs(series.estimate))
        return cls(
            statistic=statistic.item(),
            pvalue=series.pvalue.item(),
            threshold=threshold.item(),
            pvalue_by_degree=series.pvalue,
            detectable=series.detectable.item(),
        )

    def rejects(self, level: float) -> bool:
        """Tell whether there is a p-value, and it is at most ``level``."""
        return self.pvalue is not None and bool(self.pvalue <= level)

    def with_area_mean(self, series: SeriesTest | None) -> Self:
        """Let the area mean's own test as a ``series`` count for degree 0, by Bonferroni's rule.

        Flips are blunt where one series changes so smoothly that it could be slow noise.
        """
        if series is None or self.pvalue_by_degree is None:
            return self
        pvalues = self.pvalue_by_degree.copy()
        pvalues[0] = np.fmin(pvalues[0], len(pvalues) * series.pvalue.item())
        return replace(self, pvalue_by_degree=pvalues)

    def with_verdict(self, level: float) -> Self:
        """Mark in ``status`` a test that is inconclusive at ``level``."""
        if self.pvalue is None:
            return self
        answer = verdict(self.pvalue, level, self.detectable > self.detectable_limit)
        return replace(self, status=Status.INCONCLUSIVE) if answer == Verdict.INCONCLUSIVE else self


@dataclass(frozen=True, eq=False, kw_only=True)
class DrawnTest(FieldTest):
    """A test with its ``effective_steps`` by degree, and one pattern's series to draw, by step."""

    effective_steps: np.ndarray
    observed: np.ndarray
    fit: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldTrend(DrawnTest):
    """The ``slope`` by mode is the sum of the values times the ``weights``, which are by step."""

    slope: np.ndarray
    weights: np.ndarray
    mean_slope_lower: float | None
    mean_slope_upper: float | None
    best_model: int


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldRegression(DrawnTest):
    """As :class:`FieldTrend`, but all except ``status`` and ``control_share`` is by index first."""

    coefficient: np.ndarray
    weights: np.ndarray
    mean_coefficient_lower: Any
    mean_coefficient_upper: Any


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldBreaks(DrawnTest):
    """Dates and sizes are by change, and NaN in unused places. ``process`` is by step.

    ``shift`` is by (change, mode) and its ``weights`` by (change, step). ``mean_change`` is the
    best mean at the last step less the first, and ``best_model_breaks`` its number of changes.
    """

    process: np.ndarray
    n_breaks: int | None
    best_model: int
    best_model_breaks: int
    gradual: bool
    break_index: np.ndarray
    break_index_lower: np.ndarray | None
    break_index_upper: np.ndarray | None
    shift: np.ndarray
    weights: np.ndarray
    mean_change: float
    shift_lower: np.ndarray | None = None
    shift_upper: np.ndarray | None = None
    jump: np.ndarray | None = None
    jump_lower: np.ndarray | None = None
    jump_upper: np.ndarray | None = None
    slope_before: np.ndarray | None = None
    slope_before_lower: np.ndarray | None = None
    slope_before_upper: np.ndarray | None = None
    slope_after: np.ndarray | None = None
    slope_after_lower: np.ndarray | None = None
    slope_after_upper: np.ndarray | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldDifference(FieldTest):
    """The ``difference`` by mode of two means, which have ``weights`` and ``other_weights``."""

    difference: np.ndarray
    weights: np.ndarray
    other_weights: np.ndarray
    mean_difference_lower: float | None
    mean_difference_upper: float | None


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldCusum(FieldTest):
    """The published ``process`` by step, and the tests of the summed series and of the degrees.

    ``pvalue`` combines ``pvalue_summed`` with ``pvalue_by_degree``. ``threshold`` and
    ``effective_steps`` are the summed series' own.
    """

    process: np.ndarray
    peak_index: int
    pvalue_isotropic: float | None
    pvalue_summed: float | None = None
    effective_steps: float | None = None
