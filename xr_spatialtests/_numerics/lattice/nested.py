"""Fit nested models tile by tile, and test the columns that one adds to another."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.special

from xr_spatialtests._numerics.lattice import bandwidth as bw
from xr_spatialtests._numerics.lattice import correlated as errors
from xr_spatialtests._numerics.lattice import least_squares as ls
from xr_spatialtests._numerics.lattice.boxes import BoxedFactor, Boxes, measure_boxed, merge_boxed
from xr_spatialtests._numerics.lattice.lags import lag_sums, pair_counts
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
        """The F value."""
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
        return [Stage(self._factor, self._solve, merge_boxed), *(lagged if self.correlated else [])]

    @property
    def tolerance(self) -> list[float]:
        """For each column, the share of its length under which it adds nothing new."""
        return self.design.tolerance

    def fields(self, tile: Tile, state: State) -> list[np.ndarray]:
        """Return the columns on a tile."""
        return self.design.fields(tile)

    def conclude(self, state: State) -> State:
        """Return the results, once the passes are done."""
        raise NotImplementedError

    def added(
        self, state: State, first: int, last: int, model: int, correlated: bool
    ) -> AddedColumns:
        """Test the columns from ``first`` up to ``last``, with the errors that ``model`` leaves."""
        fit = state["fit"]
        terms, rest = fit.rank[:, last - 1] - fit.rank[:, first - 1], fit.squares[:, model - 1]
        status = first_reason(fit.status(model), (terms == 0) * Status.COLLINEAR_ON_VALID_CELLS)
        fitted = np.where(status == 0, 1.0, np.nan)
        dof, patches = fit.n - fit.rank[:, model - 1], np.nan
        variance = rest / dof
        if correlated:
            lags, patches = state["column_lags"], state["patches"][model]
            tested = lags[:, first:last].sum(axis=1) / per_slice(terms, lags.ndim - 2)
            variance, dof, failure = errors.sum_variance(
                state["errors"][model], tested, lags[:, :model].sum(axis=1), state["pairs"]
            )
            status = first_reason(status, failure)
        explained = (fit.effects[:, first:last] ** 2).sum(axis=1)
        variance, dof = (np.where(status == 0, each, np.nan) for each in (variance, dof))
        return AddedColumns(
            fitted * terms,
            fitted * explained,
            variance,
            dof,
            fitted * rest,
            fitted * patches,
            status,
        )

    def _factor(self, tile: Tile, state: State) -> BoxedFactor:
        return measure_boxed(self.fields(tile, state), tile, [self.blocks])

    def _solve(self, state: State, measured: BoxedFactor) -> State:
        fit = ls.solve(measured.factor, self.tolerance)
        maps = [measured.sums[0].mean_residual(fit.coefficients(n), np.float32) for n in self.nulls]
        state = state | {"fit": fit, "residuals": maps}
        return state if self.correlated else self.conclude(state)

    def _bandwidths(self, state: State) -> np.ndarray:
        return np.concatenate([each.bandwidth for each in state["errors"].values()])

    def _reach(self, state: State) -> Shape:
        if "errors" not in state:
            return bw.shortest_search(self.design.shape)
        return bw.reach_for(self._bandwidths(state), bw.longest_lags(self.design.shape))

    def _column_reach(self, state: State) -> Shape:
        return errors.column_reach(self._bandwidths(state), self.design.shape)

    def _residual_lags(self, tile: Tile, state: State) -> State:
        fit, columns = state["fit"], ls.as_columns(self.fields(tile, state), tile)
        found = {"pairs": pair_counts(tile)}
        for model in self.models:
            residuals = ls.rows_times(-fit.coefficients(model), columns).reshape(tile.values.shape)
            residuals += tile.values
            residuals /= per_slice(fit.unit, len(tile.shape))
            residuals[fit.status(model) != 0] = 0
            squares = np.square(tile.own(residuals))
            found[f"sums {model}"] = lag_sums(residuals, tile.core, tile.reach)
            found[f"fourth {model}"] = np.vecdot(squares, squares)
        return found

    def _describe(self, state: State, found: State) -> State | MoreLags:
        fit, pairs, shape = state["fit"], found["pairs"], self.design.shape
        described = {
            m: errors.describe_errors(found[f"sums {m}"], pairs, shape) for m in self.models
        }
        if more := [each.reach for each in described.values() if isinstance(each, MoreLags)]:
            return MoreLags(tuple(np.max(more, axis=0).tolist()))
        patches = {
            m: errors.independent_patches(
                each.patch, fit.n, fit.squares[:, m - 1], found[f"fourth {m}"]
            )
            for m, each in described.items()
            if isinstance(each, errors.Errors)
        }
        return state | {"errors": described, "patches": patches}

    def _column_lags(self, tile: Tile, state: State) -> State:
        basis = state["fit"].to_basis @ ls.as_columns(self.fields(tile, state), tile)
        sums = lag_sums(basis.reshape(-1, *tile.shape), tile.core, tile.reach)
        by_column = sums.reshape(*basis.shape[:2], *sums.shape[1:])
        return {"column_lags": by_column, "pairs": pair_counts(tile)}

    def _finish(self, state: State, found: State) -> State:
        return self.conclude(state | found)
