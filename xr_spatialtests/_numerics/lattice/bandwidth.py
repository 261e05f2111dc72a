"""Kernels, and bandwidths from a rule or from the data's own autocorrelation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from xr_spatialtests._numerics.lattice.lags import (
    at_lag_zero,
    lag_range,
    outer,
    per_pair,
    reach_of,
)
from xr_spatialtests._numerics.lattice.tiles import MoreLags, Shape, per_slice, total

# A correlation that matters whatever the size of the map, and one that never does.
STRONG = 0.2
_NEGLIGIBLE = 0.03
# A correlation is significant at this many standard errors, which are 1 / √pairs for white noise.
_STANDARD_ERRORS = 3.0
# The lags that are looked at first along each axis, and the most in all. They set only the cost.
_FIRST_REACH = 8
_SEARCHED_LAGS = 2**18
# How far past the last correlated lag the search looks.
_LOOK_AHEAD = 3


class Kernel(NamedTuple):
    """A weight function of |t|, its rule's exponent, and its bandwidth per lag to keep flat."""

    weight: Callable[[np.ndarray], np.ndarray]
    exponent: float
    stretch: int


def _truncated(t: np.ndarray) -> np.ndarray:
    return (t <= 1).astype(np.float64)


def _bartlett(t: np.ndarray) -> np.ndarray:
    return np.maximum(1 - t, 0)


def _flat_top(t: np.ndarray) -> np.ndarray:
    return np.clip(2 * (1 - t), 0, 1)


# Bartlett's kernel is nowhere flat; four times the lag keeps its weights above 3/4.
KERNELS = {
    "truncated": Kernel(_truncated, 1 / 5, 1),
    "bartlett": Kernel(_bartlett, 2 / 9, 4),
    "flat-top": Kernel(_flat_top, 1 / 5, 2),
}
FLAT_TOP = KERNELS["flat-top"]


def rule_bandwidth(kernel: Kernel, shape: Shape) -> np.ndarray:
    """Return h = ⌊4 (n / 100)^exponent⌋, at least 1, for each axis's own length n.

    This is (3.1) of Horváth, Kokoszka and Wang.
    """
    return np.maximum(1, np.floor(4 * (np.array(shape) / 100) ** kernel.exponent + 1e-9))


def kernel_weights(kernel: Kernel, bandwidth: np.ndarray, reach: Shape) -> np.ndarray:
    """Return the weights Πₐ K(jₐ / hₐ) of their (2.11) by (slice, *lags).

    ``bandwidth`` is h by (slice, axis). A bandwidth of zero keeps lag 0 alone.
    """
    widths = np.maximum(bandwidth, 0.5)
    return outer(
        [
            kernel.weight(np.abs(lag_range(lag)) / widths[:, axis, None])
            for axis, lag in enumerate(reach)
        ]
    )


def reach_for(bandwidth: np.ndarray, limit: Shape) -> Shape:
    """Return the lags that the widest of the (slice, axis) bandwidths weighs."""
    return tuple(np.minimum(bandwidth.max(axis=0), limit).astype(int).tolist())


def longest_lags(shape: Shape) -> Shape:
    """Return how far dependence is followed: 131,071 cells in 1-D, 255 in 2-D, 31 in 3-D."""
    most = max(2, int((_SEARCHED_LAGS ** (1 / len(shape)) - 1) / 2))
    return tuple(min(size - 1, most) for size in shape)


def shortest_search(shape: Shape) -> Shape:
    """Return the lags to look at first: enough for weak dependence, more where that is cheap."""
    cheap = np.clip(np.array(shape) // 128, _FIRST_REACH, 4 * _FIRST_REACH)
    return reach_for(cheap[None], longest_lags(shape))


def correlation_of(sums: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return ρ̂(j) = γ̂(j) / γ̂(0) by (slice, *lags); zero for a slice without variance."""
    covariance = per_pair(sums, pairs)
    variance = at_lag_zero(covariance)
    return covariance / per_slice(np.where(variance > 0, variance, np.inf), sums.ndim - 1)


def _near(reach: Shape, extent: np.ndarray) -> np.ndarray:
    """Mark the box of lags out to each slice's (slice, axis) extent."""
    return outer([np.abs(lag_range(lag)) <= extent[:, [axis]] for axis, lag in enumerate(reach)])


def _central_peak(high: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Keep the marked lags that hang together with lag zero.

    Following the peak in every direction finds diagonal dependence, and passes over the chance
    correlations further out.
    """
    ndim = high.ndim - 1
    neighbours = np.zeros((3,) * (ndim + 1), bool)
    neighbours[1] = True
    passable = high | _near(reach_of(high), np.ones((1, ndim)))
    if not pairs.all():  # A mask such as every other row leaves lags that cannot be seen.
        passable |= (pairs == 0) & scipy.ndimage.maximum_filter(high, (1, *(3,) * ndim))
    labels, _ = scipy.ndimage.label(passable, neighbours)
    return high & (labels == per_slice(at_lag_zero(labels), ndim))


def _extent(peak: np.ndarray) -> np.ndarray:
    """Return the longest marked lag by (slice, axis)."""
    axes = range(1, peak.ndim)
    return np.stack(
        [
            (peak.any(tuple(a for a in axes if a != axis)) * np.abs(lag_range(lag))).max(axis=1)
            for axis, lag in zip(axes, reach_of(peak), strict=True)
        ],
        axis=1,
    )


class Dependence(NamedTuple):
    """How far each slice's dependence goes.

    ``flat`` by (slice, axis) is the first lag at which the correlation has died out, or 0 if there
    is none. ``core`` is the last at which it has half its height. ``patch`` by slice is Σⱼ ρ̂(j)²
    over those lags: the number of cells that hold as much as one independent value does.
    """

    flat: np.ndarray
    core: np.ndarray
    patch: np.ndarray


def find_dependence(sums: np.ndarray, pairs: np.ndarray, *, follow_weak: bool) -> Dependence:
    """Find the dependence, down to a correlation of 0.2 or, if ``follow_weak``, to the noise.

    Weak correlations vanish from a sum of cubes, but add up in the variance of a plain sum.

    The dependence is the connected set of lags around zero at which |ρ̂| is significant and above
    a cut-off. The height is the largest significant |ρ̂| within two cells, which is low where much
    of the variance is white. To follow weak dependence, the cut-off is a third of the height, kept
    between 1.5 and 3 of Bartlett's standard errors √(patch / n), and between 0.03 and 0.2. Once the
    nearest lags are significant, half the usual significance then suffices for the others.

    ``sums`` and ``pairs`` are by (slice, *lags).
    """
    reach, ndim = reach_of(sums), sums.ndim - 1
    size = np.abs(correlation_of(sums, pairs))
    count, z_score = np.maximum(at_lag_zero(pairs), 1), size * np.sqrt(pairs)
    significant = z_score >= _STANDARD_ERRORS
    nearby = _near(reach, np.full((1, ndim), 2)) & ~_near(reach, np.zeros((1, ndim)))
    height = np.minimum(1, (size * (nearby & significant)).reshape(len(size), -1).max(axis=1))

    def patch_of(peak: np.ndarray) -> np.ndarray:
        return np.maximum(1, total(peak * size**2 * pairs) / count)

    core = _central_peak(
        significant & (size >= per_slice(np.maximum(height / 2, STRONG), ndim)), pairs
    )
    noise = _STANDARD_ERRORS * np.sqrt(patch_of(core) / count)
    level = np.full(1, STRONG)
    if follow_weak:
        level = np.clip(np.clip(height / 3, noise / 2, noise), _NEGLIGIBLE, STRONG)
        significant = z_score >= per_slice(_STANDARD_ERRORS / (1 + (height > 0)), ndim)
    # Where chance alone reaches the level, ridges of noise would carry the peak across the map.
    # It may then spread no further than an exponential decay from its core would.
    halvings = np.log2(np.maximum(height / STRONG, 2))
    bound = np.where((noise > STRONG)[:, None], (_extent(core) + 1) * halvings[:, None], np.inf)
    peak = _central_peak(
        significant & (size >= per_slice(level, ndim)) & _near(reach, bound), pairs
    )
    extent = _extent(peak)
    return Dependence(extent + (extent > 0), _extent(core), patch_of(peak))


def more_lags_needed(
    flat: np.ndarray, bandwidth: np.ndarray, reach: Shape, limit: Shape
) -> MoreLags | None:
    """Ask for more lags if some slice's dependence or bandwidth may go past those seen."""
    needed = np.array(reach_for(np.maximum(bandwidth, flat + _LOOK_AHEAD), limit))
    if (needed <= reach).all():
        return None
    unseen = flat.max(axis=0) + _LOOK_AHEAD > reach
    wanted = np.maximum(np.where(unseen, 2 * needed, needed), reach)
    return MoreLags(reach_for(wanted[None], limit))


def within_limit(bandwidth: np.ndarray, limit: Shape, shape: Shape) -> np.ndarray:
    """Shorten bandwidths to the lags that are followed, unless those span the whole axis."""
    return np.minimum(bandwidth, np.where(np.add(limit, 1) >= shape, np.inf, limit))
