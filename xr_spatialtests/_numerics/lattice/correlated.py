"""The variance of a weighted sum of correlated errors, estimated from a model's residuals."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xr_spatialtests._numerics.lattice import bandwidth as bw
from xr_spatialtests._numerics.lattice.inconclusive import independent_patches
from xr_spatialtests._numerics.lattice.lags import (
    at_lag_zero,
    convolve,
    lag_sums,
    pair_counts,
    per_pair,
    reach_of,
    trim,
)
from xr_spatialtests._numerics.lattice.least_squares import as_columns, rows_times
from xr_spatialtests._numerics.lattice.tiles import (
    MoreLags,
    Shape,
    Stage,
    State,
    Tile,
    total,
)
from xr_spatialtests._numerics.status import Status

# With less than this left after the fit, the estimate is mostly its own correction.
MIN_SHARE_LEFT = 0.1
# A model as supple as a cubic absorbs very smooth errors, and its residuals hide their range.
# They cannot be that smooth if this many independent patches remain. These limits, and the floor
# under the share that smooth errors keep, are studied in benchmarks/evidence/lattice_constants.py.
MIN_SHARE_LEFT_BY_CUBIC = 0.3
MANY_PATCHES = 100
_SMOOTH_FLOOR = 1 / 3
# Student's law is no guide with less than one degree of freedom.
MIN_DOF = 1.0


def _bell(t: np.ndarray) -> np.ndarray:
    return np.exp(-4 * t * t) * (t < 1)


# The correlation of smooth errors, as the correction imagines it: 1/e where the flat top ends.
# The estimated one would be too narrow, because the fit has already taken its flanks.
_BELL = bw.FLAT_TOP._replace(weight=_bell)


class Errors(NamedTuple):
    """What a model's residuals say of the errors: covariances, and how far to trust them."""

    covariance: np.ndarray
    bandwidth: np.ndarray
    patch: np.ndarray
    beyond_limit: np.ndarray


class Variance(NamedTuple):
    """The variance of a weighted sum with weights of unit length, and its degrees of freedom."""

    value: np.ndarray
    dof: np.ndarray
    status: np.ndarray


def describe_errors(sums: np.ndarray, pairs: np.ndarray, shape: Shape) -> Errors | MoreLags:
    """Choose flat-top bandwidths from the residuals' lag sums, or ask for more lags."""
    limit = bw.longest_lags(shape)
    dependence = bw.find_dependence(sums, pairs, follow_weak=True)
    wanted = bw.FLAT_TOP.stretch * np.maximum(dependence.flat, 1)
    if more := bw.more_lags_needed(dependence.flat, wanted, reach_of(sums), limit):
        return more
    bandwidth = bw.within_limit(wanted, limit, shape)
    beyond_limit = (bandwidth < 2 * dependence.core).any(axis=1)
    return Errors(per_pair(sums, pairs), bandwidth, dependence.patch, beyond_limit)


def column_reach(bandwidth: np.ndarray, shape: Shape) -> Shape:
    """Return how far the lag sums of a model's columns are needed to correct for its fit."""
    return bw.reach_for(2 * bandwidth, bw.longest_lags(shape))


def lag_weights(errors: Errors, tested: np.ndarray) -> np.ndarray:
    """Return the weight of each covariance in the variance of a sum with lag sums ``tested``."""
    near = bw.reach_for(errors.bandwidth, reach_of(tested))
    return bw.kernel_weights(bw.FLAT_TOP, errors.bandwidth, near) * trim(tested, near)


def sum_variance(
    errors: Errors, tested: np.ndarray, fitted: np.ndarray, pairs: np.ndarray
) -> Variance:
    """Estimate the variance of the sum whose weights have the lag sums ``tested``.

    ``fitted`` adds the lag sums of the model's orthonormal columns. The fit takes about the
    convolution of ``fitted / pairs`` with the errors' covariance out of the residuals'. The share
    of the estimate that this leaves is worked out for independent errors, and for smooth ones,
    which lose more because their power lies where the model's does. The smaller share is undone.
    """
    weights, taken = lag_weights(errors, tested), per_pair(fitted, pairs)
    near, far = reach_of(weights), bw.reach_for(2 * errors.bandwidth, reach_of(pairs))
    raw = total(weights * trim(errors.covariance, near))
    white = 1 - total(weights * trim(taken, near))
    bell = bw.kernel_weights(_BELL, errors.bandwidth, near)
    smooth = 1 - total(convolve(weights, bell, far) * trim(taken, far)) / total(weights * bell)
    left = np.fmin(white, np.maximum(smooth, white * _SMOOTH_FLOOR))
    # Satterthwaite's degrees of freedom; they are n - rank when only lag zero has weight.
    spread = total(per_pair(weights**2, trim(pairs, near))) - (1 - white) ** 2 / at_lag_zero(fitted)
    patches = at_lag_zero(pairs) / errors.patch
    dof = np.minimum(white * left / spread, patches)
    ndim = np.count_nonzero(reach_of(pairs))
    cubic = np.rint(at_lag_zero(fitted)) >= math.comb(3 + ndim, ndim)
    usable = (white >= MIN_SHARE_LEFT) & (dof >= MIN_DOF) & ~errors.beyond_limit
    usable &= ~cubic | (smooth >= MIN_SHARE_LEFT_BY_CUBIC) | (patches >= MANY_PATCHES)
    status = np.select([~usable, ~(raw > 0)], [Status.TOO_SMOOTH, Status.NON_POSITIVE_VARIANCE])
    return Variance(raw / left, dof, status)


def _bandwidths(state: State) -> np.ndarray:
    return np.concatenate([errors.bandwidth for errors in state["errors"]])


@dataclass(frozen=True)
class CorrelatedErrors:
    """Two passes that follow a fit: the lags of its residuals, then those of its columns.

    ``models`` are the numbers of columns in the nested models. They leave ``errors`` and
    ``patches`` (one per model), ``column_lags`` (slice, column, *lags) and ``pairs`` in the state
    for ``conclude``.
    """

    shape: Shape
    fields: Callable[[Tile, State], list[np.ndarray]]
    models: Sequence[int]
    conclude: Callable[[State], State]

    def stages(self) -> list[Stage]:
        """Return the two passes."""
        halo = bw.longest_lags(self.shape)
        return [
            Stage(self._residual_lags, self._describe, halo=halo, reach=self._reach, widens=True),
            Stage(self._column_lags, self._finish, halo=halo, reach=self._column_reach),
        ]

    def _reach(self, state: State) -> Shape:
        if "errors" not in state:
            return bw.shortest_search(self.shape)
        return bw.reach_for(_bandwidths(state), bw.longest_lags(self.shape))

    def _column_reach(self, state: State) -> Shape:
        return column_reach(_bandwidths(state), self.shape)

    def _residual_lags(self, tile: Tile, state: State) -> State:
        fit, columns = state["fit"], as_columns(self.fields(tile, state), tile)
        found = {"pairs": pair_counts(tile)}
        for index, count in enumerate(self.models):
            residuals = rows_times(-fit.coefficients(count), columns).reshape(tile.values.shape)
            residuals += tile.values
            residuals[fit.status(count) != 0] = 0
            found[f"sums{index}"] = lag_sums(residuals, tile.core, tile.reach)
            squares = np.square(tile.own(residuals))
            found[f"fourth{index}"] = np.vecdot(squares, squares)
        return found

    def _describe(self, state: State, found: State) -> State | MoreLags:
        errors = [
            describe_errors(found[f"sums{index}"], found["pairs"], self.shape)
            for index in range(len(self.models))
        ]
        if more := [each.reach for each in errors if isinstance(each, MoreLags)]:
            return MoreLags(tuple(np.max(more, axis=0).tolist()))
        fit, described = state["fit"], [each for each in errors if isinstance(each, Errors)]
        patches = [
            independent_patches(fit.n, each.patch, fit.squares[:, count - 1], found[f"fourth{i}"])
            for i, (each, count) in enumerate(zip(described, self.models, strict=True))
        ]
        return state | {"errors": described, "patches": patches}

    def _column_lags(self, tile: Tile, state: State) -> State:
        basis = state["fit"].to_basis @ as_columns(self.fields(tile, state), tile)
        sums = lag_sums(basis.reshape(-1, *tile.shape), tile.core, tile.reach)
        return {
            "column_lags": sums.reshape(*basis.shape[:2], *sums.shape[1:]),
            "pairs": pair_counts(tile),
        }

    def _finish(self, state: State, found: State) -> State:
        return self.conclude(state | found)
