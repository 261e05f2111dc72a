"""The CUSUM and MOSUM checks of Somayasa et al. (2017), as tests of weighted sums.

Their statistics CU (Section 4) and MI (Section 3) are both wᵀY / (σ̂ √n), for weights that follow
from f1. With w as the next column after the null model's, wᵀY / ‖w‖ is that column's effect in a
least-squares fit. So one nested regression gives the t value (R2) on any design and any mask.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import scipy.special

from xr_spatialtests._numerics.lattice import inconclusive
from xr_spatialtests._numerics.lattice.mosum import MosumWeights, Weights
from xr_spatialtests._numerics.lattice.nested import FittedModels, NestedModels
from xr_spatialtests._numerics.lattice.tiles import Stage, Tile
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

    ``weights``, shaped like ``loadings``, turn effects into coefficients: for one column that is
    wᵀY / wᵀf of (R3). By slice, ``length`` is ‖f‖ and ``efficiency`` is wᵀf / (‖w‖ ‖f‖).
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


class WeightedSumResult(NamedTuple):
    """The test of each slice. Most fields are the variables that ``lattice.mosum`` documents.

    The coefficients are by (slice, column of f1), ``bandwidth`` by (slice, axis) and ``residual``
    by (slice, *blocks). A stack needs the last three: the ``effect`` of each column after the null
    model's, by (slice, effect); their ``loading``, as in :class:`Coefficients`; and the ``norm`` of
    the map.
    """

    statistic: np.ndarray
    pvalue: np.ndarray
    pvalue_independent: np.ndarray
    raw_statistic: np.ndarray
    coefficient: np.ndarray
    coefficient_lower: np.ndarray
    coefficient_upper: np.ndarray
    detectable: np.ndarray
    detectable_limit: np.ndarray
    sigma: np.ndarray
    efficiency: np.ndarray
    dof: np.ndarray
    dof_numerator: np.ndarray
    patches: np.ndarray
    bandwidth: np.ndarray | None
    n: np.ndarray
    status: np.ndarray
    residual: np.ndarray
    effect: np.ndarray
    loading: np.ndarray
    norm: np.ndarray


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

    def fields(self, tile: Tile, weights: Weights | None) -> list[np.ndarray]:
        """Return the columns on a tile, each by (slice, *tile)."""
        fields, (null,) = self.design.fields(tile), self.nulls
        if self.mosum and weights:
            fields.insert(null, self.mosum.on_tile(tile, weights.values))
        return fields

    def conclude(self, fitted: FittedModels) -> WeightedSumResult:
        """Return the test (R2), or (R5) for a factor, and the coefficients (R3)."""
        fit, (null,), (model,) = fitted.fit, self.nulls, self.models
        last = len(self.design.tolerance)
        effects, loadings = fit.effects[:, null:], fit.loadings[:, null - last :, null:]
        independent = fitted.test(null, last, model, correlated=False)
        test = fitted.test(null, last, model, correlated=True) if self.correlated else independent
        length, sigma = fit.loadings[:, null, null], np.sqrt(independent.variance)
        # The paper's variance of the weighted sum, over its true variance ‖w‖².
        inflation: np.ndarray | float = 1.0
        if self.limit_law:
            inflation = fitted.weights.limit_variance / length**2 if fitted.weights else 1.0
            test = test._replace(variance=test.variance * inflation, dof=test.dof * np.inf)
        pvalue = one_sided(test.pvalue, effects[:, 0], self.alternative)
        is_new = np.where(fit.rank[:, last - 1] > fit.rank[:, null - 1], 1.0, np.nan)
        f1, is_slope = Coefficients(loadings * is_new[:, None, None]), last - null == 1

        coefficient = np.vecdot(f1.weights, effects[:, None]) * fit.unit[:, None]
        # An exact fit leaves nothing to test, but fixes the coefficients.
        coefficient[~np.isin(test.status, _ESTIMATED)] = np.nan
        quantile = scipy.special.stdtrit(test.dof, 1 - inconclusive.LEVEL / 2)
        half_width = np.where(f1.blind, np.nan, quantile * np.sqrt(test.variance) * fit.unit)
        half_width = half_width[:, None] * np.linalg.norm(f1.weights, axis=2)

        # One column's size is its coefficient. A factor's is the root mean square of its effects.
        unit = fit.unit / (f1.length if is_slope else np.sqrt(fit.n))
        seen = useful_efficiency(f1.efficiency, self.alternative)
        detectable = inconclusive.detectable_effect(test) / seen * unit
        detectable_limit = np.sqrt(inconclusive.LARGE * test.rest) * unit

        bandwidth = None
        if self.correlated:
            is_fitted = independent.status[:, None] == 0
            bandwidth = np.where(is_fitted, fitted.errors[model].bandwidth, np.nan)
        effect_unit = np.where(fit.n > fit.rank[:, -1], is_new * fit.unit, np.nan)
        return WeightedSumResult(
            statistic=effects[:, 0] / np.sqrt(test.variance) if is_slope else test.statistic,
            pvalue=pvalue,
            pvalue_independent=one_sided(independent.pvalue, effects[:, 0], self.alternative),
            raw_statistic=effects[:, 0] * length / (sigma * np.sqrt(fit.n)),
            coefficient=coefficient,
            coefficient_lower=coefficient - half_width,
            coefficient_upper=coefficient + half_width,
            detectable=detectable,
            detectable_limit=detectable_limit,
            sigma=sigma * fit.unit,
            efficiency=f1.efficiency / np.sqrt(inflation),
            dof=test.dof,
            dof_numerator=test.terms,
            patches=test.patches,
            bandwidth=bandwidth,
            n=fit.n,
            status=inconclusive.flag(test.status, pvalue, detectable > detectable_limit),
            residual=fitted.residuals[0],
            effect=effects * effect_unit[:, None],
            loading=loadings,
            norm=fit.unit,
        )
