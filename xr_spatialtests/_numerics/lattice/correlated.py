"""The variance of a weighted sum of correlated errors, estimated from a model's residuals.

For stationary errors with the autocovariance γ, the sum Σ wᵢ εᵢ has the variance Σⱼ γ(j) W(j),
where W(j) = Σᵢ w(i) w(i + j). Its estimate (R4) tapers the residuals' autocovariance with a
flat-top kernel.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_spatialtests._numerics.lattice import bandwidth as bw
from xr_spatialtests._numerics.lattice.lags import at_lag_zero, convolve, per_pair, reach_of, trim
from xr_spatialtests._numerics.lattice.tiles import MoreLags, Shape, total
from xr_spatialtests._numerics.status import Status

# A model as supple as a cubic absorbs very smooth errors, and its residuals hide their range.
# They cannot be that smooth if this many independent patches remain. These limits, and the floor
# under the share that smooth errors keep, are studied in benchmarks/evidence/lattice_constants.py.
MIN_SHARE_LEFT_BY_CUBIC = 0.3
MANY_PATCHES = 100
_SMOOTH_FLOOR = 1 / 3


def _bell(t: np.ndarray) -> np.ndarray:
    return np.exp(-4 * t * t) * (t < 1)


# The correlation of smooth errors, as the correction imagines it: 1/e where the flat top ends.
# The estimated one would be too narrow, because the fit has already taken its flanks.
_BELL = bw.FLAT_TOP._replace(weight=_bell)


class Errors(NamedTuple):
    """What a model's residuals say of the errors: covariances, and how far to trust them.

    ``covariance`` is γ̂ by (slice, *lags), ``bandwidth`` is by (slice, axis), and ``patch`` is Σρ̂².
    ``beyond_limit`` marks the slices whose strong correlation passes the lags that are followed.
    """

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
    """Return K(j) W(j) by (slice, *lags), the weight of each covariance. ``tested`` is W."""
    near = bw.reach_for(errors.bandwidth, reach_of(tested))
    return bw.kernel_weights(bw.FLAT_TOP, errors.bandwidth, near) * trim(tested, near)


def sum_variance(
    errors: Errors, tested: np.ndarray, fitted: np.ndarray, pairs: np.ndarray
) -> Variance:
    """Estimate the variance of the sum whose weights have the lag sums ``tested``, by (R4).

    With a(j) = K(j) W(j), the variance is Σ a(j) γ̂(j) / c, where c is the share that the fit left.
    ``fitted`` adds the lag sums of the model's orthonormal columns. The fit takes about the
    convolution of ``fitted / pairs`` with the errors' covariance out of the residuals'. The share
    of the estimate that this leaves is worked out for independent errors, and for smooth ones,
    which lose more because their power lies where the model's does. The smaller share is c.

    The three arrays are by (slice, *lags), and the results by slice.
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
    # An estimated variance has at least one; the approximation is no guide below that.
    dof = np.maximum(np.minimum(white * left / spread, patches), 1)
    ndim = np.count_nonzero(reach_of(pairs))
    cubic = np.rint(at_lag_zero(fitted)) >= math.comb(3 + ndim, ndim)
    usable = (white > 0) & ~errors.beyond_limit
    usable &= ~cubic | (smooth >= MIN_SHARE_LEFT_BY_CUBIC) | (patches >= MANY_PATCHES)
    status = np.select([~usable, ~(raw > 0)], [Status.TOO_SMOOTH, Status.NON_POSITIVE_VARIANCE])
    return Variance(raw / left, dof, status)


def independent_patches(
    patch: np.ndarray, n: np.ndarray | int, squares: np.ndarray, fourth_powers: np.ndarray
) -> np.ndarray:
    """Return how many independent Gaussian values would fix a variance as well as the residuals do.

    ``patch`` is the sum of their squared autocorrelations. A mean of n squares has a relative
    variance of about (kurtosis − 1) · patch / n, against 2 / n for independent Gaussian values. So
    the count (R6) is low for broad residuals, and for those that are large in a few places only.
    """
    kurtosis = np.maximum(n * fourth_powers / squares**2, 3)
    return 2 * n / ((kurtosis - 1) * patch)
