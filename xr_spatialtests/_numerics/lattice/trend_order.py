"""F tests of each polynomial surface against the next, and the choice among them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xr_spatialtests._numerics.lattice import inconclusive
from xr_spatialtests._numerics.lattice.nested import (
    AddedColumns,
    FittedModels,
    NestedModels,
    first_reason,
)
from xr_spatialtests._numerics.status import Status

NONE_ADEQUATE = -1
# A test whose p-value is under this share of the level rules out every lower degree too. By
# Bonferroni's bound, the nine tests that can follow then add under a fifth to the false alarms.
_DECISIVE = 0.02


def rejected_degrees(pvalue: np.ndarray, level: float) -> np.ndarray:
    """Mark the inadequate degrees, from p-values by (slice, degree).

    A bowl has no slope, so its constant passes against the plane. Only the next test shows that
    the constant is inadequate.
    """
    overruled = np.logical_or.accumulate(pvalue[:, ::-1] <= _DECISIVE * level, axis=1)[:, ::-1]
    return overruled | (pvalue <= level)


def select_degree(
    pvalue: np.ndarray, status: np.ndarray, weak: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest adequate degree, NaN if it cannot be told, and each slice's status.

    The arguments are by (slice, degree). A degree that passes a ``weak`` test has not been shown
    to be adequate.
    """
    rejected = rejected_degrees(pvalue, level)
    lowest, none = np.argmin(rejected, axis=1), rejected.all(axis=1)
    deciding = np.arange(len(pvalue)), lowest
    tested = np.isfinite(pvalue[deciding])
    undecided = ~none & tested & weak[deciding]
    selected = np.select([none, tested & ~undecided], [NONE_ADEQUATE, lowest], np.nan)
    return selected, np.where(undecided, Status.INCONCLUSIVE, first_reason(*status.T))


class TrendOrderResult(NamedTuple):
    """The variables that ``lattice.trend_order`` documents, by (slice, degree) or by slice.

    ``residual`` is by (slice, degree, *blocks). A stack needs the last two: the ``effect`` of each
    orthonormal column by (slice, column), and the ``norm`` of the map.
    """

    statistic: np.ndarray
    pvalue: np.ndarray
    pvalue_independent: np.ndarray
    dof: np.ndarray
    dof_numerator: np.ndarray
    patches: np.ndarray
    term_rms: np.ndarray
    selected: np.ndarray
    n: np.ndarray
    status: np.ndarray
    residual: np.ndarray
    effect: np.ndarray
    norm: np.ndarray


@dataclass(frozen=True)
class TrendOrder(NestedModels):
    """The tests (R5) of each of the ``nulls`` against the next polynomial, in ``models``."""

    level: float

    def _tests(self, fitted: FittedModels, correlated: bool, source: int = 0) -> AddedColumns:
        """Return the tests by (slice, degree), with the errors of model ``source`` if larger."""
        tests = [
            np.broadcast_arrays(*fitted.test(first, last, max(last, source), correlated))
            for first, last in zip(self.nulls, self.models, strict=True)
        ]
        return AddedColumns(*np.stack(tests, axis=2))

    def conclude(self, fitted: FittedModels) -> TrendOrderResult:
        """Return the tests, the choice, and what a stack needs of each of its maps."""
        fit, tests = fitted.fit, self._tests(fitted, self.correlated)
        # Terms that are plainly there would pass for correlation in lower models' residuals.
        decisive = self.correlated & (tests.pvalue <= _DECISIVE * self.level)
        for degree in np.flatnonzero(decisive[:, 1:].any(axis=0)) + 1:
            again = self._tests(fitted, True, self.models[degree])
            replaced = decisive[:, [degree]] & (again.status == 0)
            tests = AddedColumns(*np.where(replaced, again, tests))
        weak = inconclusive.detectable_effect(tests) ** 2 > inconclusive.LARGE * tests.rest
        selected, status = select_degree(tests.pvalue, tests.status, weak, self.level)
        is_new = (np.diff(fit.rank, prepend=0) > 0) & (fit.n > fit.rank[:, -1])[:, None]
        return TrendOrderResult(
            statistic=tests.statistic,
            pvalue=tests.pvalue,
            pvalue_independent=self._tests(fitted, correlated=False).pvalue,
            dof=tests.dof,
            dof_numerator=tests.terms,
            patches=tests.patches,
            term_rms=np.sqrt(tests.explained / fit.n[:, None]) * fit.unit[:, None],
            selected=selected,
            n=fit.n,
            status=status,
            residual=np.stack(fitted.residuals, axis=1),
            effect=np.where(is_new, fit.effects * fit.unit[:, None], np.nan),
            norm=fit.unit,
        )
