"""The CUSUM and MOSUM checks of Somayasa et al. (2017), as t tests of a weighted sum."""

import math
import operator
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import scipy.special

from xr_spatialtests._numerics.lattice import inconclusive
from xr_spatialtests._numerics.lattice import least_squares as ls
from xr_spatialtests._numerics.lattice.boxes import BoxedFactor, Boxes, measure_boxed, merge_boxed
from xr_spatialtests._numerics.lattice.correlated import CorrelatedErrors, Variance, sum_variance
from xr_spatialtests._numerics.lattice.tiles import Shape, Stage, State, Tile, per_slice
from xr_spatialtests._numerics.lattice.windows import INTEGRALS, Windows, in_strides
from xr_spatialtests._numerics.status import Status

# The MOSUM's weights are held in one array. Past this many cells they are constant on blocks.
MAX_WEIGHTS = 2**22

Alternative = Literal["two-sided", "greater", "less"]
ALTERNATIVES = get_args(Alternative)
# Weights that are less correlated with f1 than this say nothing of its coefficient.
NO_EFFICIENCY = 1e-6


def window_strides(windows: tuple[Windows, ...]) -> Shape:
    """Return the steps in which windows move: single cells, unless the lattice is very large."""
    strides = np.ones(len(windows), int)
    sizes = np.array([along.size for along in windows])
    cells = np.array([along.cells.mean() for along in windows])
    while math.prod((-(-sizes // strides)).tolist()) > MAX_WEIGHTS:
        room = np.where(strides < sizes, cells / strides, 0)
        # Axes that tie grow together, or the order of the dimensions would matter.
        strides += (room == room.max()) * np.maximum(1, strides // 16)
    return tuple(strides.tolist())


def first_reason(*statuses: np.ndarray) -> np.ndarray:
    """Return, for each slice, the first status that is not zero."""
    return np.select([status != 0 for status in statuses], statuses)


def useful_efficiency(efficiency: np.ndarray, alternative: Alternative) -> np.ndarray:
    """Return how much of f1 a test sees. Weights that oppose it are no use to a one-sided one."""
    return np.abs(efficiency) if alternative == "two-sided" else np.maximum(efficiency, 0)


def coefficient_interval(effect: np.ndarray, half_width: np.ndarray, per_unit: np.ndarray) -> State:
    """Turn a weighted sum and its interval into those of the coefficient of f1."""
    coefficient, half_width = effect * per_unit, np.abs(half_width * per_unit)
    return {
        "coefficient": coefficient,
        "coefficient_lower": coefficient - half_width,
        "coefficient_upper": coefficient + half_width,
    }


def _t_pvalue(statistic: np.ndarray, dof: np.ndarray, alternative: Alternative) -> np.ndarray:
    if alternative == "two-sided":
        return 2 * scipy.special.stdtr(dof, -np.abs(statistic))
    return scipy.special.stdtr(dof, -statistic if alternative == "greater" else statistic)


@dataclass(frozen=True)
class MosumWeights:
    """Two passes that leave the MOSUM's weights in the state: project f1, then sum it."""

    design: ls.Design
    windows: tuple[Windows, ...]
    strides: Shape
    integral: str

    def stages(self) -> list[Stage]:
        """Return the two passes."""
        return [
            Stage(self._factor, self._project, ls.merge_factors),
            Stage(self._block_sums, self._weigh, operator.add),
        ]

    def on_tile(self, tile: Tile, state: State) -> np.ndarray:
        """Return the weights of a tile's cells."""
        return state["weights"][(slice(None), *np.ix_(*self._blocks(tile)))]

    def _blocks(self, tile: Tile) -> list[np.ndarray]:
        return [
            np.arange(first, first + size) // stride
            for first, size, stride in zip(tile.origin, tile.shape, self.strides, strict=True)
        ]

    def _factor(self, tile: Tile, state: State) -> ls.Factor:
        return ls.factor_tile(
            ls.as_columns(self.design.fields(tile), tile), tile, with_values=False
        )

    def _project(self, state: State, factor: ls.Factor) -> State:
        fit = ls.solve(factor, self.design.tolerance)
        return {"projection": fit.to_basis[:, -1] * fit.loadings[:, -1, -1:]}

    def _block_sums(self, tile: Tile, state: State) -> list[tuple[Shape, np.ndarray]]:
        columns = ls.as_columns(self.design.fields(tile), tile)
        sums = ls.rows_times(state["projection"], columns).reshape(-1, *tile.shape)
        blocks = self._blocks(tile)
        for axis, block in enumerate(blocks, start=1):
            if self.strides[axis - 1] > 1:
                sums = np.add.reduceat(sums, np.unique(block, return_index=True)[1], axis)
        return [(tuple(block[0] for block in blocks), sums)]

    def _weigh(self, state: State, pieces: list[tuple[Shape, np.ndarray]]) -> State:
        windows = list(map(in_strides, self.windows, self.strides))
        f1 = np.zeros((max(len(sums) for _, sums in pieces), *(along.size for along in windows)))
        for corner, sums in pieces:
            f1[(slice(None), *map(slice, corner, np.add(corner, sums.shape[1:])))] += sums
        weights = INTEGRALS[self.integral](f1, windows)
        # Windows can cancel f1 exactly, and what rounding leaves of it must not be tested.
        axes = tuple(range(1, f1.ndim))
        gain = math.prod(along.cells.max() for along in windows) if self.integral == "window" else 1
        weights *= per_slice(
            np.abs(weights).max(axes) > 1e-8 * gain * np.abs(f1).max(axes), len(axes)
        )
        # Blocks stand for their cells: one position for many, and a sum for a value.
        cells = math.prod(self.strides)
        return {"weights": weights * cells if self.integral == "window" else weights / cells}


@dataclass(frozen=True)
class WeightedSumTest:
    """The test of f1, the design's last term, by the MOSUM's weights or else by f1 itself.

    The null model's residuals are averaged over ``blocks``.
    """

    design: ls.Design
    blocks: Boxes
    mosum: MosumWeights | None
    correlated: bool
    alternative: Alternative

    def stages(self) -> list[Stage]:
        """Return the passes: the weights, the fit, and the errors' correlation."""
        stages = [] if self.mosum is None else self.mosum.stages()
        stages.append(Stage(self._factor, self._solve, merge_boxed))
        if self.correlated:
            models = [len(self._tolerance)]
            errors = CorrelatedErrors(self.design.shape, self._fields, models, self._verdict)
            stages += errors.stages()
        return stages

    @property
    def _tested(self) -> int:
        """The column of the weights. It follows the null model's, and f1 comes last."""
        return len(self.design.tolerance) - 1

    @property
    def _tolerance(self) -> list[float]:
        *null, f1 = self.design.tolerance
        return [*null, f1] if self.mosum is None else [*null, 1e-9, max(f1, 1e-11)]

    def _fields(self, tile: Tile, state: State) -> list[np.ndarray]:
        fields = self.design.fields(tile)
        if self.mosum is not None:
            fields.insert(-1, self.mosum.on_tile(tile, state))
        return fields

    def _factor(self, tile: Tile, state: State) -> BoxedFactor:
        return measure_boxed(self._fields(tile, state), tile, [self.blocks])

    def _solve(self, state: State, measured: BoxedFactor) -> State:
        fit = ls.solve(measured.factor, self._tolerance)
        residual = measured.sums[0].mean_residual(fit.coefficients(self._tested))
        state = state | {"fit": fit, "residual": residual}
        return state if self.correlated else self._verdict(state)

    def _verdict(self, state: State) -> State:
        fit, k = state["fit"], self._tested
        dof = fit.n - fit.rank[:, -1]
        sigma = np.sqrt(fit.squares[:, -1] / dof)
        variance = Variance(sigma**2, dof, np.zeros(1, int))
        if self.correlated:
            (errors,), lags = state["errors"], state["column_lags"]
            variance = sum_variance(errors, lags[:, k], lags.sum(axis=1), state["pairs"])
        length, f1 = fit.loadings[:, k, k], fit.loadings[:, -1, k:]
        collinear = np.where(length > 0, 0, Status.COLLINEAR_ON_VALID_CELLS)
        fit_status = first_reason(fit.status(len(self._tolerance)), collinear)
        status = first_reason(fit_status, variance.status)
        fitted, tested = (np.where(s == 0, 1.0, np.nan) for s in (fit_status, status))
        loading = np.where(length > 0, f1[:, 0], np.nan)
        efficiency = loading / np.linalg.norm(f1, axis=1)
        per_unit = np.where(np.abs(efficiency) > NO_EFFICIENCY, 1 / loading, np.nan)
        effect, stderr = fit.effects[:, k], tested * np.sqrt(variance.value)
        pvalue = _t_pvalue(effect / stderr, variance.dof, self.alternative)
        quantile = scipy.special.stdtrit(variance.dof, 1 - inconclusive.LEVEL / 2)
        found = coefficient_interval(fitted * effect, quantile * stderr, per_unit)
        seen = fit.squares[:, -1] * useful_efficiency(efficiency, self.alternative) ** 2
        weak = inconclusive.lacks_power(stderr**2, 1, variance.dof, inconclusive.LEVEL, seen)
        if self.correlated:
            found["patches"] = fitted * state["patches"][0]
            found["bandwidth"] = fitted[:, None] * errors.bandwidth
            weak |= found["patches"] < inconclusive.MIN_PATCHES
        return found | {
            "statistic": effect / stderr,
            "pvalue": pvalue,
            "raw_statistic": fitted * effect * length / (sigma * np.sqrt(fit.n)),
            "sigma": fitted * sigma,
            "efficiency": efficiency,
            "dof": tested * variance.dof,
            "n": fit.n,
            "status": inconclusive.flag(status, pvalue, weak),
            "residual": state["residual"],
            # What a stack needs of each of its maps.
            "effect": np.where((length > 0) & (dof > 0), effect, np.nan),
            "loading": loading,
            "norm": fit.norm,
        }
