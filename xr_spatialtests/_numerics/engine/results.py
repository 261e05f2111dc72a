"""What the tests of a series return. Every array has the series first.

A field that a test does not give, or that no series of a batch could be tested for, is a bare NaN.
"""

from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from typing import Any, Self

import numpy as np

from xr_spatialtests._numerics.status import STATUS_DTYPE, Status
from xr_spatialtests._numerics.verdict import Verdict, verdict


def missing() -> Any:
    """Declare a field of a result that is a bare NaN unless it is given."""
    return field(default_factory=lambda: np.array(np.nan))


class Model(IntEnum):
    """Values of the ``best_model`` flag. Users store them, so a value never changes."""

    NULL = 0
    STEPS = 1
    LINE = 2
    BROKEN_LINE = 3
    CURVE = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """Arrays by series, with the ``status`` that says why some are NaN."""

    status: np.ndarray

    def arrays(self) -> dict[str, np.ndarray]:
        """Return by name the arrays that are given, other than the status."""
        named = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: array for name, array in named.items() if array.ndim and name != "status"}

    def where(self, tested: np.ndarray) -> Self:
        """Return the result with NaN for the series that were not ``tested``."""
        blanked = {name: np.where(tested, a.T, np.nan).T for name, a in self.arrays().items()}
        return replace(self, **blanked)


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesTest(Result):
    """What every test gives.

    ``detectable`` is the size that is found four times in five, and ``detectable_limit`` the size
    that counts as large. ``weights`` are by (series, model). ``control_share`` is the posterior
    probability that a control is right. ``skewness`` and ``outlier`` describe the residuals.
    ``observed`` and ``fit``, by (series, step), are there if they were asked for.
    """

    statistic: np.ndarray = missing()
    pvalue: np.ndarray = missing()
    detectable: np.ndarray = missing()
    detectable_limit: np.ndarray = missing()
    autocorrelation: np.ndarray = missing()
    skewness: np.ndarray = missing()
    outlier: np.ndarray = missing()
    weights: np.ndarray = missing()
    control_share: np.ndarray = missing()
    n: np.ndarray = missing()
    observed: np.ndarray = missing()
    fit: np.ndarray = missing()

    def with_verdict(self, level: float) -> Self:
        """Mark in ``status`` the tests that are inconclusive at ``level``."""
        is_weak = self.detectable > self.detectable_limit
        is_unsure = verdict(self.pvalue, level, is_weak) == Verdict.INCONCLUSIVE
        # Transposed, because a series may have several tests for its one status.
        status = np.where(is_unsure.T, Status.INCONCLUSIVE, self.status.T).T
        return replace(self, status=status.astype(STATUS_DTYPE))


@dataclass(frozen=True, eq=False, kw_only=True)
class Inference(SeriesTest):
    """A test of one coefficient, whose ``estimate`` has the interval ``lower`` to ``upper``.

    ``pvalue_independent`` is the textbook's test. ``effective_steps`` independent values would fix
    the estimate as well. ``correlation`` is partial, and ``r_squared`` is that of all the tested
    columns together, both beyond the null. ``n_other`` counts the values of a second record.
    """

    estimate: np.ndarray = missing()
    lower: np.ndarray = missing()
    upper: np.ndarray = missing()
    pvalue_independent: np.ndarray = missing()
    effective_steps: np.ndarray = missing()
    correlation: np.ndarray = missing()
    r_squared: np.ndarray = missing()
    n_other: np.ndarray = missing()


@dataclass(frozen=True, eq=False, kw_only=True)
class Breaks(SeriesTest):
    """A test for changes. Dates and sizes are by (series, change), and NaN in unused places.

    ``jump`` is the generalised estimate of a change, and ``shift`` that of least squares.
    ``process`` is by (series, step), and is there if it was asked for.
    """

    threshold: np.ndarray = missing()
    n_breaks: np.ndarray = missing()
    best_model: np.ndarray = missing()
    gradual: np.ndarray = missing()
    process: np.ndarray = missing()
    break_index: np.ndarray = missing()
    break_index_lower: np.ndarray = missing()
    break_index_upper: np.ndarray = missing()
    jump: np.ndarray = missing()
    jump_lower: np.ndarray = missing()
    jump_upper: np.ndarray = missing()
    shift: np.ndarray = missing()
    shift_lower: np.ndarray = missing()
    shift_upper: np.ndarray = missing()
    slope_before: np.ndarray = missing()
    slope_before_lower: np.ndarray = missing()
    slope_before_upper: np.ndarray = missing()
    slope_after: np.ndarray = missing()
    slope_after_lower: np.ndarray = missing()
    slope_after_upper: np.ndarray = missing()
