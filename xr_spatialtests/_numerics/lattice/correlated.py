"""The variance of a weighted sum of correlated errors, estimated from a model's residuals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xr_spatialtests._numerics.lattice import bandwidth as bw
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
from xr_spatialtests._numerics.lattice.tiles import Shape, Stage, State, Tile, Wider, per_slice, total
from xr_spatialtests._numerics.status import Status

# With less than this left after the fit, the estimate is mostly its own correction.
MIN_SHARE_LEFT = 0.1
MIN_DOF = 1.0


class Errors(NamedTuple):
    """What a model's residuals say of the errors: covariances, and how far to trust them."""

    covariance: np.ndarray
    bandwidth: np.ndarray
    patch: np.ndarray
    beyond_limit: np.ndarray
    peak: np.ndarray


class Variance(NamedTuple):
    """The variance of a weighted sum with weights of unit length, and its degrees of freedom."""

    value: np.ndarray
    dof: np.ndarray
    status: np.ndarray


def describe_errors(sums: np.ndarray, pairs: np.ndarray, shape: Shape) -> Errors | Wider:
    """Choose flat-top bandwidths from the residuals' lag sums, or ask for more lags."""
    limit = bw.longest_lags(shape)
    dependence = bw.find_dependence(sums, pairs, follow_weak=True)
    wanted = bw.FLAT_TOP.stretch * np.maximum(dependence.flat, 1)
    if wider := bw.wider_search(dependence.flat, wanted, reach_of(sums), limit):
        return wider
    bandwidth = bw.within_limit(wanted, limit, shape)
    beyond_limit = (bandwidth < 2 * dependence.core).any(axis=1)
    return Errors(per_pair(sums, pairs), bandwidth, dependence.patch, beyond_limit, dependence.peak)


def column_reach(bandwidth: np.ndarray, shape: Shape) -> Shape:
    """Return how far the lag sums of a model's columns are needed to correct for its fit."""
    return bw.reach_for(2 * bandwidth, bw.longest_lags(shape))


class KernelEstimate(NamedTuple):
    """A variance as Σ weights·covariance / left, and the covariance with the fit undone."""

    value: np.ndarray
    weights: np.ndarray
    left: np.ndarray
    covariance: np.ndarray
    dof: np.ndarray
    status: np.ndarray

import os
def kernel_estimate(
    errors: Errors, tested: np.ndarray, fitted: np.ndarray, pairs: np.ndarray
) -> KernelEstimate:
    """Estimate the variance of the sum whose weights have the lag sums ``tested``.

    ``fitted`` adds the lag sums of the model's orthonormal columns. The fit takes about the
    convolution of ``fitted / pairs`` with the errors' covariance out of the residuals'. The share
    that it leaves is first found for independent errors, where it is exact, and then for the
    covariance so corrected: smooth errors lose more, having more power where the model lives.
    """
    far, ndim = reach_of(pairs), pairs.ndim - 1
    near, taken = bw.reach_for(errors.bandwidth, far), per_pair(fitted, pairs)
    far = bw.reach_for(2 * errors.bandwidth, far)
    kernel = bw.kernel_weights(bw.FLAT_TOP, errors.bandwidth, near)
    weights, observed = kernel * trim(tested, near), trim(errors.covariance, near)
    raw = total(weights * observed)
    flat_left = left = 1 - total(weights * trim(taken, near))
    for _ in range(int(os.environ.get('IT',1))):
        covariance = kernel * (observed + per_slice(raw / left, ndim) * trim(taken, near))
        g = covariance
        if os.environ.get('G'): g = bw.kernel_weights(bw.Kernel(lambda t: np.exp(-float(os.environ['G'])*4*t*t)*(t<1),1,1), errors.bandwidth, near)
        shaped = 1 - total(convolve(weights, g, far) * trim(taken, far)) / total(weights * g)
        left = np.fmin(flat_left, np.maximum(shaped, flat_left/3))
    # Satterthwaite's degrees of freedom; they are n - rank when only lag zero has weight.
    spread = total(per_pair(weights**2, trim(pairs, near))) - (1 - flat_left) ** 2 / at_lag_zero(fitted)
    dof = np.minimum(flat_left * left / spread, at_lag_zero(pairs) / errors.patch)
    usable = (flat_left >= MIN_SHARE_LEFT) & (dof >= MIN_DOF) & ~errors.beyond_limit
    status = np.select([~usable, ~(raw > 0)], [Status.TOO_SMOOTH, Status.NON_POSITIVE_VARIANCE])
    return KernelEstimate(raw / left, weights, left, covariance, dof, status)


def sum_variance(errors, tested, fitted, pairs):
    e = kernel_estimate(errors, tested, fitted, pairs)
    return Variance(e.value, e.dof, e.status)

def share_left(weights, fitted, pairs):
    return 1 - total(weights * per_pair(fitted, pairs))

@dataclass(frozen=True)
class CorrelatedErrors:
    """Two passes that follow a fit: the lags of its residuals, then those of its columns.

    ``models`` are the numbers of columns in the nested models. They leave ``errors`` (one per
    model), ``column_lags`` (slice, column, *lags) and ``pairs`` in the state for ``conclude``.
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
            Stage(self._column_lags, self._finish, halo=halo, reach=self._reach),
        ]

    def _reach(self, state: State) -> Shape:
        if "errors" not in state:
            return bw.shortest_search(bw.longest_lags(self.shape))
        return column_reach(np.concatenate([e.bandwidth for e in state["errors"]]), self.shape)

    def _residual_lags(self, tile: Tile, state: State) -> State:
        fit, columns = state["fit"], as_columns(self.fields(tile, state), tile)
        found = {"pairs": pair_counts(tile)}
        for index, count in enumerate(self.models):
            fitted = rows_times(fit.coefficients(count), columns).reshape(tile.values.shape)
            residuals = tile.values - fitted
            residuals[fit.status(count) != 0] = 0
            found[f"sums{index}"] = lag_sums(residuals, tile.core, tile.reach)
        return found

    def _describe(self, state: State, found: State) -> State | Wider:
        errors = [
            describe_errors(found[f"sums{index}"], found["pairs"], self.shape)
            for index in range(len(self.models))
        ]
        if wider := [each.reach for each in errors if isinstance(each, Wider)]:
            return Wider(tuple(np.max(wider, axis=0).tolist()))
        return state | {"errors": errors}

    def _column_lags(self, tile: Tile, state: State) -> State:
        basis = state["fit"].recipe @ as_columns(self.fields(tile, state), tile)
        sums = lag_sums(basis.reshape(-1, *tile.shape), tile.core, tile.reach)
        return {"column_lags": sums.reshape(*basis.shape[:2], *sums.shape[1:]), "pairs": pair_counts(tile)}

    def _finish(self, state: State, found: State) -> State:
        return self.conclude(state | found)
