"""F tests of each polynomial surface against the next, and the choice among them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.special

from xr_spatialtests._numerics.lattice import least_squares as ls
from xr_spatialtests._numerics.lattice.correlated import CorrelatedErrors, Variance, sum_variance
from xr_spatialtests._numerics.lattice.regression import first_reason
from xr_spatialtests._numerics.lattice.tiles import Stage, State, Tile, per_slice
from xr_spatialtests._numerics.status import Status

NONE_ADEQUATE = -1
# A test whose p-value is under this share of the level rules out every lower degree too.
_DECISIVE = 0.02


def select_degree(pvalue: np.ndarray, level: float) -> np.ndarray:
    """Return the lowest adequate degree of (slice, degree) p-values; NaN if it cannot be told.

    A bowl has no slope, so its constant passes against the plane. Only the next test shows that
    the constant is inadequate.
    """
    overruled = np.logical_or.accumulate(pvalue[:, ::-1] <= _DECISIVE * level, axis=1)[:, ::-1]
    rejected = overruled | (pvalue <= level)
    lowest = np.argmin(rejected, axis=1)
    known = np.isfinite(pvalue[np.arange(len(pvalue)), lowest])
    return np.select([rejected.all(axis=1), known], [NONE_ADEQUATE, lowest], np.nan)


@dataclass(frozen=True)
class TrendOrder:
    """The tests of the degrees below the design's."""

    design: ls.Design
    correlated: bool
    level: float

    def stages(self) -> list[Stage]:
        """Return the passes: the fit, and the errors' correlation."""
        stages = [Stage(self._factor, self._solve, ls.merge_factors)]
        if self.correlated:
            models = self._counts[1:]
            errors = CorrelatedErrors(self.design.shape, self._fields, models, self._verdict)
            stages += errors.stages()
        return stages

    @cached_property
    def _counts(self) -> list[int]:
        """The number of terms of each degree's polynomial."""
        return [len(ls.exponents(self.design.shape, d)) for d in range(self.design.degree + 1)]

    def _fields(self, tile: Tile, state: State) -> list[np.ndarray]:
        return self.design.polynomial(tile)

    def _factor(self, tile: Tile, state: State) -> ls.Factor:
        return ls.factor_tile(self._fields(tile, state), tile)

    def _solve(self, state: State, factor: ls.Factor) -> State:
        state = {"fit": ls.solve(factor, self.design.tolerance)}
        return state if self.correlated else self._verdict(state)

    def _test(self, state: State, degree: int, source: int) -> np.ndarray:
        """Test ``degree``, with the errors seen in the residuals of degree ``source + 1``."""
        fit, (first, last) = state["fit"], self._counts[degree : degree + 2]
        count = self._counts[source + 1]
        terms = fit.rank[:, last - 1] - fit.rank[:, first - 1]
        if self.correlated:
            lags = state["column_lags"]
            tested = lags[:, first:last].sum(axis=1) / per_slice(terms, lags.ndim - 2)
            fitted = lags[:, :count].sum(axis=1)
            variance = sum_variance(state["errors"][source], tested, fitted, state["pairs"])
        else:
            dof = fit.n - fit.rank[:, count - 1]
            variance = Variance(fit.squares[:, count - 1] / dof, dof, np.zeros(1, int))
        collinear = np.where(terms > 0, 0, Status.COLLINEAR_ON_VALID_CELLS)
        status = first_reason(fit.status(count), collinear, variance.status)
        tested = np.where(status == 0, 1.0, np.nan)
        statistic = tested * (fit.effects[:, first:last] ** 2).sum(axis=1) / terms / variance.value
        pvalue = scipy.special.fdtrc(terms, variance.dof, statistic)
        return np.stack([statistic, pvalue, tested * variance.dof, status, tested * terms])

    def _verdict(self, state: State) -> State:
        degrees = range(self.design.degree)
        tests = np.stack([self._test(state, degree, degree) for degree in degrees], axis=2)
        if self.correlated:
            # Terms that are plainly there would pass for correlation in lower models' residuals.
            decisive = tests[1] <= _DECISIVE * self.level
            for source in degrees[1:]:
                for degree in range(source) if decisive[:, source].any() else ():
                    again = self._test(state, degree, source)
                    better = decisive[:, source] & (again[3] == 0)
                    tests[:, better, degree] = again[:, better]
        statistic, pvalue, dof, status, terms = tests
        return {
            "statistic": statistic,
            "pvalue": pvalue,
            "selected": select_degree(pvalue, self.level),
            "dof": dof,
            "dof_numerator": terms,
            "n": state["fit"].n,
            "status": first_reason(*status.T),
        }
