"""F tests of each polynomial surface against the next, and the choice among them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.special

from xr_spatialtests._numerics.lattice import inconclusive
from xr_spatialtests._numerics.lattice import least_squares as ls
from xr_spatialtests._numerics.lattice.boxes import BoxedFactor, Boxes, measure_boxed, merge_boxed
from xr_spatialtests._numerics.lattice.correlated import CorrelatedErrors, Variance, sum_variance
from xr_spatialtests._numerics.lattice.regression import first_reason
from xr_spatialtests._numerics.lattice.tiles import Stage, State, Tile, per_slice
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


@dataclass(frozen=True)
class TrendOrder:
    """The tests of the degrees below the design's, whose residuals are averaged over ``blocks``."""

    design: ls.Design
    blocks: Boxes
    correlated: bool
    level: float

    def stages(self) -> list[Stage]:
        """Return the passes: the fit, and the errors' correlation."""
        stages = [Stage(self._factor, self._solve, merge_boxed)]
        if self.correlated:
            models = self.counts[1:]
            errors = CorrelatedErrors(self.design.shape, self._fields, models, self._verdict)
            stages += errors.stages()
        return stages

    @cached_property
    def counts(self) -> list[int]:
        """The number of terms of each degree's polynomial."""
        return [len(ls.exponents(self.design.shape, d)) for d in range(self.design.degree + 1)]

    def _fields(self, tile: Tile, state: State) -> list[np.ndarray]:
        return self.design.polynomial(tile)

    def _factor(self, tile: Tile, state: State) -> BoxedFactor:
        return measure_boxed(self._fields(tile, state), tile, [self.blocks])

    def _solve(self, state: State, measured: BoxedFactor) -> State:
        fit = ls.solve(measured.factor, self.design.tolerance)
        maps = [measured.sums[0].mean_residual(fit.coefficients(n)) for n in self.counts[:-1]]
        state = {"fit": fit, "residual": np.stack(maps, axis=1)}
        return state if self.correlated else self._verdict(state)

    def _test(self, state: State, degree: int, source: int) -> np.ndarray:
        """Test ``degree``, with the errors seen in the residuals of degree ``source + 1``."""
        fit, (first, last) = state["fit"], self.counts[degree : degree + 2]
        count = self.counts[source + 1]
        terms = fit.rank[:, last - 1] - fit.rank[:, first - 1]
        if self.correlated:
            lags, patches = state["column_lags"], state["patches"][source]
            tested = lags[:, first:last].sum(axis=1) / per_slice(terms, lags.ndim - 2)
            fitted = lags[:, :count].sum(axis=1)
            variance = sum_variance(state["errors"][source], tested, fitted, state["pairs"])
        else:
            dof, patches = fit.n - fit.rank[:, count - 1], np.full(len(fit.squares), np.nan)
            variance = Variance(fit.squares[:, count - 1] / dof, dof, np.zeros(1, int))
        collinear = np.where(terms > 0, 0, Status.COLLINEAR_ON_VALID_CELLS)
        status = first_reason(fit.status(count), collinear, variance.status)
        tested = np.where(status == 0, 1.0, np.nan)
        explained = (fit.effects[:, first:last] ** 2).sum(axis=1)
        statistic = tested * explained / terms / variance.value
        pvalue = scipy.special.fdtrc(terms, variance.dof, statistic)
        rest = fit.squares[:, count - 1]
        weak = inconclusive.lacks_power(variance.value, terms, variance.dof, self.level, rest)
        weak |= patches < inconclusive.MIN_PATCHES
        described = tested * [*np.broadcast_arrays(variance.dof, terms, patches)]
        return np.stack([statistic, pvalue, status, weak, *described, np.sqrt(explained / fit.n)])

    def _verdict(self, state: State) -> State:
        fit, degrees = state["fit"], range(self.design.degree)
        tests = np.stack([self._test(state, degree, degree) for degree in degrees], axis=2)
        if self.correlated:
            # Terms that are plainly there would pass for correlation in lower models' residuals.
            decisive = tests[1] <= _DECISIVE * self.level
            for source in degrees[1:]:
                for degree in range(source) if decisive[:, source].any() else ():
                    again = self._test(state, degree, source)
                    better = decisive[:, source] & (again[2] == 0)
                    tests[:, better, degree] = again[:, better]
        statistic, pvalue, status, weak, dof, terms, patches, size = tests
        selected, status = select_degree(pvalue, status, weak > 0, self.level)
        is_new = (np.diff(fit.rank, prepend=0) > 0) & (fit.n > fit.rank[:, -1])[:, None]
        return {
            "statistic": statistic,
            "pvalue": pvalue,
            "selected": selected,
            "dof": dof,
            "dof_numerator": terms,
            "patches": patches,
            "term_rms": np.where(np.isnan(pvalue), np.nan, size),
            "n": fit.n,
            "status": status,
            "residual": state["residual"],
            # What a stack needs of each of its maps.
            "effect": np.where(is_new, fit.effects, np.nan),
            "norm": fit.norm,
        }
