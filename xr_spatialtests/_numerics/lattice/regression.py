"""The CUSUM and MOSUM checks of Somayasa et al. (2017), as tests of weighted sums."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.special

from xr_spatialtests._numerics.lattice import inconclusive
from xr_spatialtests._numerics.lattice.least_squares import Fit
from xr_spatialtests._numerics.lattice.mosum import MosumWeights
from xr_spatialtests._numerics.lattice.nested import AddedColumns, NestedModels
from xr_spatialtests._numerics.lattice.tiles import Stage, State, Tile
from xr_spatialtests._numerics.status import Status

Alternative = Literal["two-sided", "greater", "less"]
# Weights that are less correlated with f1 than this say nothing of its coefficient.
_NO_EFFICIENCY = 1e-6
_ESTIMATED = (Status.OK, Status.TOO_SMOOTH, Status.NON_POSITIVE_VARIANCE, Status.PERFECT_FIT)


def one_sided(pvalue: np.ndarray, effect: np.ndarray, alternative: Alternative) -> np.ndarray:
    """Turn the two-sided p-value of an effect into that of the ``alternative``."""
    if alternative == "two-sided":
        return pvalue
    return np.where((effect > 0) == (alternative == "greater"), pvalue / 2, 1 - pvalue / 2)


def useful_efficiency(efficiency: np.ndarray, alternative: Alternative) -> np.ndarray:
    """Return how much of f1 a test sees. Weights that oppose it are no use to a one-sided one."""
    return np.abs(efficiency) if alternative == "two-sided" else np.maximum(efficiency, 0)


class Coefficients:
    """How the effects that follow the null model's estimate the coefficients of f1.

    ``loadings`` by (slice, column of f1, effect) are the effects of unit coefficients. Only the
    first effects, one for each column, are tested. They give the estimates too, unless they are
    ``blind`` to f1: then least squares does.
    """

    def __init__(self, loadings: np.ndarray) -> None:
        columns = loadings.shape[1]
        seen = loadings * (np.arange(loadings.shape[2]) < columns)
        self.length = np.linalg.norm(loadings, axis=(1, 2))
        size = seen[:, 0, 0] if columns == 1 else np.linalg.norm(seen, axis=(1, 2))
        self.efficiency = size / self.length
        self.blind = np.abs(self.efficiency) < _NO_EFFICIENCY
        used = np.nan_to_num(np.where(self.blind[:, None, None], loadings, seen)).mT
        inverse = np.linalg.pinv(used, 1e-9)
        # A level is not estimable if the null model, or the valid cells, confound it with others.
        estimable = np.diagonal(inverse @ used, axis1=1, axis2=2) > 1 - 1e-6
        self.weights = np.where(estimable[..., None], inverse, np.nan)


@dataclass(frozen=True)
class WeightedSumTest(NestedModels):
    """The test of f1, the design's last columns, by the MOSUM's weights or else by f1 itself.

    The columns are the null model's, then any weights, then f1. ``limit_law`` takes the paper's
    normal law in place of Student's.
    """

    mosum: MosumWeights | None
    alternative: Alternative
    limit_law: bool

    def stages(self) -> list[Stage]:
        """Return the passes: the weights, the fit, and the errors' correlation."""
        return (self.mosum.stages() if self.mosum else []) + super().stages()

    @property
    def tolerance(self) -> list[float]:
        """The design's, but wider for the weights and for f1 beside them, which are computed."""
        null, f1 = self.design.tolerance[: self.nulls[0]], self.design.tolerance[self.nulls[0] :]
        return null + ([1e-9, max(f1[0], 1e-11)] if self.mosum else f1)

    def fields(self, tile: Tile, state: State) -> list[np.ndarray]:
        """Return the columns on a tile."""
        fields, (null,) = self.design.fields(tile), self.nulls
        weights = [self.mosum.on_tile(tile, state)] if self.mosum else []
        return fields[:null] + weights + fields[null:]

    def conclude(self, state: State) -> State:
        """Return the test, the coefficients, and what a stack needs of each of its maps."""
        fit, (null,), (model,) = state["fit"], self.nulls, self.models
        last = len(self.design.tolerance)
        effects, loadings = fit.effects[:, null:], fit.loadings[:, null - last :, null:]
        exact = self.added(state, null, last, model, False)
        test = self.added(state, null, last, model, True) if self.correlated else exact
        length, sigma = fit.loadings[:, null, null], np.sqrt(exact.variance)
        inflation = state["limit_variance"] / length**2 if self.limit_law and self.mosum else 1
        if self.limit_law:
            test = test._replace(variance=test.variance * inflation, dof=test.dof * np.inf)
        is_new = np.where(fit.rank[:, last - 1] > fit.rank[:, null - 1], 1.0, np.nan)
        f1 = Coefficients(loadings * is_new[:, None, None])
        pvalue = one_sided(test.pvalue, effects[:, 0], self.alternative)
        found = self._sizes(test, f1, effects, fit)
        if self.correlated:
            bandwidth = state["errors"][model].bandwidth
            found["bandwidth"] = np.where(exact.status[:, None] == 0, bandwidth, np.nan)
        t_value = effects[:, 0] / np.sqrt(test.variance)
        weak = found["detectable"] > found["detectable_limit"]
        return found | {
            "statistic": t_value if last - null == 1 else test.statistic,
            "pvalue": pvalue,
            "pvalue_independent": one_sided(exact.pvalue, effects[:, 0], self.alternative),
            "raw_statistic": effects[:, 0] * length / (sigma * np.sqrt(fit.n)),
            "sigma": sigma * fit.unit,
            "efficiency": f1.efficiency / np.sqrt(inflation),
            "dof": test.dof,
            "dof_numerator": test.terms,
            "patches": test.patches,
            "n": fit.n,
            "status": inconclusive.flag(test.status, pvalue, weak),
            "residual": state["residuals"][0],
            "effect": effects
            * np.where(fit.n > fit.rank[:, -1], is_new * fit.unit, np.nan)[:, None],
            "loading": loadings,
            "norm": fit.unit,
        }

    def _sizes(self, test: AddedColumns, f1: Coefficients, effects: np.ndarray, fit: Fit) -> State:
        """Return the coefficients with their intervals, and the size that would have been found."""
        coefficient = np.vecdot(f1.weights, effects[:, None]) * fit.unit[:, None]
        # An exact fit leaves nothing to test, but fixes the coefficients.
        coefficient[~np.isin(test.status, _ESTIMATED)] = np.nan
        quantile = scipy.special.stdtrit(test.dof, 1 - inconclusive.LEVEL / 2)
        half_width = np.where(f1.blind, np.nan, quantile * np.sqrt(test.variance) * fit.unit)
        half_width = half_width[:, None] * np.linalg.norm(f1.weights, axis=2)
        # One column's size is its coefficient. A factor's is the root mean square of its effects.
        unit = fit.unit / (f1.length if coefficient.shape[1] == 1 else np.sqrt(fit.n))
        seen = useful_efficiency(f1.efficiency, self.alternative)
        return {
            "coefficient": coefficient,
            "coefficient_lower": coefficient - half_width,
            "coefficient_upper": coefficient + half_width,
            "detectable": inconclusive.detectable_effect(test) / seen * unit,
            "detectable_limit": np.sqrt(inconclusive.LARGE * test.rest) * unit,
        }
