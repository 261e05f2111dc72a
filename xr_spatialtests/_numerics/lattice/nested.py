"""Fit nested models tile by tile, and test the columns that one adds to another."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy.special

from xr_spatialtests._numerics.lattice import bandwidth as bw
from xr_spatialtests._numerics.lattice import least_squares as ls
from xr_spatialtests._numerics.lattice.boxes import (
    BoxedRegression,
    Boxes,
    measure_boxed,
    merge_boxed,
)
from xr_spatialtests._numerics.lattice.correlated import (
    Errors,
    column_reach,
    describe_errors,
    independent_patches,
    sum_variance,
)
from xr_spatialtests._numerics.lattice.lags import lag_sums, pair_counts
from xr_spatialtests._numerics.lattice.mosum import Weights
from xr_spatialtests._numerics.lattice.tiles import MoreLags, Shape, Stage, State, Tile, per_slice
from xr_spatialtests._numerics.status import Status


class AddedColumns(NamedTuple):
    """The F test of some columns, by slice. What the ``status`` rules out is NaN.

    ``terms`` of them are independent, and their effects have the sum of squares ``explained``.
    Under the null model each effect has the ``variance``, known with ``dof`` degrees of freedom.
    ``rest`` is the residual sum of squares. All are in the fit's unit.
    """

    terms: np.ndarray
    explained: np.ndarray
    variance: np.ndarray
    dof: np.ndarray
    rest: np.ndarray
    patches: np.ndarray
    status: np.ndarray

    @property
    def statistic(self) -> np.ndarray:
        """The F value (R5)."""
        return self.explained / self.terms / self.variance

    @property
    def pvalue(self) -> np.ndarray:
        """The chance of a larger F value."""
        normal = scipy.special.chdtrc(self.terms, self.explained / self.variance)
        finite = scipy.special.fdtrc(self.terms, self.dof, self.statistic)
        return np.where(np.isinf(self.dof), normal, finite)


def first_reason(*statuses: np.ndarray) -> np.ndarray:
    """Return, for each slice, the first status that is not zero."""
    return np.select([status != 0 for status in statuses], statuses)


@dataclass(frozen=True)
class FittedModels:
    """What the passes have concluded. A model is named by its number of columns.

    Attributes
    ----------
    fit
        The nested regressions.
    residuals : list of (slice, *blocks)
        The mean residuals of each null model.
    weights
        The MOSUM's weights, if they are among the columns.
    errors, patches
        By model, what its residuals say of the errors, and how many independent patches they hold.
    column_lags : (slice, column, *lags)
        The lag sums of each orthonormal column.
    pairs : (slice, *lags)
        The number of pairs of valid cells at those lags.
    """

    fit: ls.NestedFit
    residuals: list[np.ndarray]
    weights: Weights | None
    errors: dict[int, Errors] = field(default_factory=dict)
    patches: dict[int, np.ndarray] = field(default_factory=dict)
    column_lags: np.ndarray | None = None
    pairs: np.ndarray | None = None

    def test(self, first: int, last: int, model: int, correlated: bool) -> AddedColumns:
        """Test the columns from ``first`` up to ``last``, with the errors that ``model`` leaves.

        This is (R5). The variance of an effect is the residual mean square or, if the errors are
        ``correlated``, the mean of (R4) over the tested columns.
        """
        fit = self.fit
        terms, rest = fit.rank[:, last - 1] - fit.rank[:, first - 1], fit.squares[:, model - 1]
        status = first_reason(fit.status(model), (terms == 0) * Status.COLLINEAR_ON_VALID_CELLS)
        fitted = np.where(status == 0, 1.0, np.nan)
        dof = fit.n - fit.rank[:, model - 1]
        variance, patches = rest / dof, self.patches[model] if correlated else np.nan
        if correlated:
            assert self.column_lags is not None and self.pairs is not None
            lags = self.column_lags
            tested = lags[:, first:last].sum(axis=1) / per_slice(terms, lags.ndim - 2)
            variance, dof, failure = sum_variance(
                self.errors[model], tested, lags[:, :model].sum(axis=1), self.pairs
            )
            status = first_reason(status, failure)
        explained = (fit.effects[:, first:last] ** 2).sum(axis=1)
        variance, dof = (np.where(status == 0, each, np.nan) for each in (variance, dof))
        return AddedColumns(
            terms=fitted * terms,
            explained=fitted * explained,
            variance=variance,
            dof=dof,
            rest=fitted * rest,
            patches=fitted * patches,
            status=status,
        )

    @property
    def bandwidths(self) -> np.ndarray:
        """The bandwidths of all the models, one below the other."""
        return np.concatenate([each.bandwidth for each in self.errors.values()])


class _ResidualSums(NamedTuple):
    """The residuals' lag sums by (model, slice, *lags), and fourth powers by (model, slice)."""

    lag_sums: np.ndarray
    fourth_powers: np.ndarray
    pairs: np.ndarray


class _ColumnSums(NamedTuple):
    """The orthonormal columns' lag sums by (slice, column, *lags)."""

    lag_sums: np.ndarray
    pairs: np.ndarray


@dataclass(frozen=True)
class NestedModels:
    """A pass for the fit and, if the errors are ``correlated``, two for lag sums.

    Models are named by their numbers of columns. The residuals of each of the ``nulls`` are
    averaged over ``blocks``, and those of each of the ``models`` describe the errors.
    """

    design: ls.Design
    blocks: Boxes
    correlated: bool
    nulls: tuple[int, ...]
    models: tuple[int, ...]

    def stages(self) -> list[Stage]:
        """Return the passes."""
        halo = bw.longest_lags(self.design.shape)
        lagged = [
            Stage(self._residual_lags, self._describe, halo=halo, reach=self._reach, widens=True),
            Stage(self._column_lags, self._finish, halo=halo, reach=self._column_reach),
        ]
        return [Stage(self._reduce, self._solve, merge_boxed), *(lagged if self.correlated else [])]

    @property
    def tolerance(self) -> list[float]:
        """For each column, the share of its length under which it adds nothing new."""
        return self.design.tolerance

    def fields(self, tile: Tile, weights: Weights | None) -> list[np.ndarray]:
        """Return the columns on a tile, each by (slice, *tile)."""
        return self.design.fields(tile)

    def conclude(self, fitted: FittedModels) -> State:
        """Return the record of results, once the passes are done."""
        raise NotImplementedError

    def _reduce(self, tile: Tile, weights: Weights | None) -> BoxedRegression:
        return measure_boxed(self.fields(tile, weights), tile, [self.blocks])

    def _solve(self, weights: Weights | None, measured: BoxedRegression) -> State:
        fit = ls.solve(measured.reduced, self.tolerance)
        maps = [measured.sums[0].mean_residual(fit.coefficients(n), np.float32) for n in self.nulls]
        fitted = FittedModels(fit, maps, weights)
        return fitted if self.correlated else self.conclude(fitted)

    def _reach(self, fitted: FittedModels) -> Shape:
        if not fitted.errors:
            return bw.shortest_search(self.design.shape)
        return bw.reach_for(fitted.bandwidths, bw.longest_lags(self.design.shape))

    def _column_reach(self, fitted: FittedModels) -> Shape:
        return column_reach(fitted.bandwidths, self.design.shape)

    def _residual_lags(self, tile: Tile, fitted: FittedModels) -> _ResidualSums:
        fit, columns = fitted.fit, ls.as_columns(self.fields(tile, fitted.weights), tile)
        sums, fourth_powers = [], []
        for model in self.models:
            residuals = ls.rows_times(-fit.coefficients(model), columns).reshape(tile.values.shape)
            residuals += tile.values
            residuals /= per_slice(fit.unit, len(tile.shape))
            residuals[fit.status(model) != 0] = 0
            squares = np.square(tile.own(residuals))
            sums.append(lag_sums(residuals, tile.core, tile.reach))
            fourth_powers.append(np.vecdot(squares, squares))
        return _ResidualSums(np.stack(sums), np.stack(fourth_powers), pair_counts(tile))

    def _describe(self, fitted: FittedModels, sums: _ResidualSums) -> FittedModels | MoreLags:
        """Choose each model's bandwidths, or ask for the lags that the widest of them needs."""
        fit, errors, patches, wanted = fitted.fit, {}, {}, []
        for model, lags, fourth in zip(self.models, sums.lag_sums, sums.fourth_powers, strict=True):
            outcome = describe_errors(lags, sums.pairs, self.design.shape)
            if isinstance(outcome, MoreLags):
                wanted.append(outcome.reach)
                continue
            errors[model], squares = outcome, fit.squares[:, model - 1]
            patches[model] = independent_patches(outcome.patch, fit.n, squares, fourth)
        if wanted:
            return MoreLags(tuple(np.max(wanted, axis=0).tolist()))
        return replace(fitted, errors=errors, patches=patches)

    def _column_lags(self, tile: Tile, fitted: FittedModels) -> _ColumnSums:
        basis = fitted.fit.to_basis @ ls.as_columns(self.fields(tile, fitted.weights), tile)
        sums = lag_sums(basis.reshape(-1, *tile.shape), tile.core, tile.reach)
        return _ColumnSums(sums.reshape(*basis.shape[:2], *sums.shape[1:]), pair_counts(tile))

    def _finish(self, fitted: FittedModels, sums: _ColumnSums) -> State:
        return self.conclude(replace(fitted, column_lags=sums.lag_sums, pairs=sums.pairs))
