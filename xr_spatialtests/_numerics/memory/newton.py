"""Minimise a batch of contrasts by Newton's method, each within its own trust radius.

Only α is bounded. Mirroring an ARMA root in the unit circle leaves a contrast unchanged, so the
coefficients roam freely and are mirrored back at the end.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xr_spatialtests._numerics.memory.contrasts import Contrast
from xr_spatialtests._numerics.memory.model import Order
from xr_spatialtests._numerics.memory.starts import grid_starts

_MAX_ITERATIONS = 100
_LARGEST_STEP = 0.3
_ALPHA_STARTS = 11
# A fit ends when a Newton step would lower the contrast by less than this.
_TOLERANCE = 1e-11

Bounds = tuple[float, float]


class Fit(NamedTuple):
    """Minimisers of a batch of contrasts under one order."""

    parameters: np.ndarray
    value: np.ndarray
    converged: np.ndarray


def _direction(
    gradient: np.ndarray, hessian: np.ndarray, held: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the step downhill and its expected gain, with α fixed in the rows ``held``."""
    gradient, hessian = gradient.copy(), hessian.copy()
    gradient[held, 0] = hessian[held, 0, :] = hessian[held, :, 0] = 0
    hessian[held, 0, 0] = 1
    curvatures, axes = np.linalg.eigh(hessian)
    along = np.einsum("bij,bi->bj", axes, gradient)
    # The absolute curvature leads away from a saddle, not towards it.
    distance = along / np.maximum(np.abs(curvatures), 1e-9)
    return -np.einsum("bij,bj->bi", axes, distance), np.vecdot(along, distance) / 2


def _bounded_direction(
    alpha: np.ndarray, gradient: np.ndarray, hessian: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    fixed = low == high
    step, gain = _direction(gradient, hessian, fixed)
    held = np.where(step[:, 0] < 0, alpha <= low, alpha >= high) & ~fixed
    if held.any():
        step[held], gain[held] = _direction(gradient[held], hessian[held], held[held])
    return step, gain


def minimise(contrast: Contrast, order: Order, start: np.ndarray, bounds: ArrayLike) -> Fit:
    """Descend from ``start``. ``bounds`` is one range of α, or one for each row."""
    limits = np.broadcast_to(bounds, (len(start), 2)).T
    parameters = start.copy()
    value, gradient, hessian = contrast.expand(parameters, order)
    radius = np.full(len(start), _LARGEST_STEP)
    rows = np.arange(len(start))
    for _ in range(_MAX_ITERATIONS):
        step, gain = _bounded_direction(
            parameters[rows, 0], gradient[rows], hessian[rows], *limits[:, rows]
        )
        going = (gain > _TOLERANCE) & (radius[rows] > 1e-10)
        rows, step = rows[going], step[going]
        if rows.size == 0:
            break
        length = np.linalg.norm(step, axis=1)
        trial = parameters[rows] + step * np.minimum(1, radius[rows] / length)[:, None]
        trial[:, 0] = np.clip(trial[:, 0], *limits[:, rows])
        expansion = contrast.take(rows).expand(trial, order)
        better = expansion[0] < value[rows]
        shrunk = np.minimum(length, radius[rows]) / 4
        radius[rows] = np.where(better, np.minimum(2 * radius[rows], _LARGEST_STEP), shrunk)
        for kept, new in zip(
            (parameters, value, gradient, hessian), (trial, *expansion), strict=True
        ):
            kept[rows[better]] = new[better]
    converged = np.ones(len(start), bool)
    converged[rows] = False
    return Fit(order.stable(parameters), value, converged)


def _descend(contrast: Contrast, order: Order, starts: np.ndarray, bounds: ArrayLike) -> Fit:
    """Descend from all of (start, periodogram, parameter). The fits keep those leading axes."""
    n_starts, n_rows, size = starts.shape
    limits = np.broadcast_to(bounds, (n_starts, n_rows, 2)).reshape(-1, 2)
    repeated = contrast.take(np.tile(np.arange(n_rows), n_starts))
    fit = minimise(repeated, order, starts.reshape(-1, size), limits)
    return Fit(*(array.reshape(n_starts, n_rows, *array.shape[1:]) for array in fit))


def _lowest(fits: Fit, starts: slice = slice(None)) -> Fit:
    """Keep each periodogram's lowest minimum among some of the starts."""
    values = fits.value[starts]
    # Starts often reach the same minimum. The first wins, so that rounding cannot decide.
    best = np.argmax(values <= values.min(axis=0) + 100 * _TOLERANCE, axis=0)
    return Fit(*(array[starts][best, np.arange(best.size)] for array in fits))


def fit_free(whittle: Contrast, order: Order, bounds: Bounds) -> Fit:
    """Minimise Whittle's contrast over α and the ARMA coefficients."""
    starts = grid_starts(whittle, order, np.linspace(*bounds, _ALPHA_STARTS))
    return _lowest(_descend(whittle, order, starts, bounds))


def fit_free_and_null(whittle: Contrast, order: Order, bounds: Bounds) -> tuple[Fit, Fit]:
    """Return :func:`fit_free` and the fit with α = 0. One batch takes half the time of two."""
    free = grid_starts(whittle, order, np.linspace(*bounds, _ALPHA_STARTS))
    null = grid_starts(whittle, order, np.zeros(1))
    limits = np.array([bounds] * len(free) + [(0, 0)] * len(null))[:, None]
    fits = _descend(whittle, order, np.concatenate([free, null]), limits)
    return _lowest(fits, slice(len(free))), _lowest(fits, slice(len(free), None))


def fit_given(contrast: Contrast, whittle: Contrast, order: Order, alpha: np.ndarray) -> Fit:
    """Minimise ``contrast`` over the ARMA coefficients, at one α for each periodogram."""
    starts = grid_starts(whittle.given(alpha), order, np.zeros(1))
    starts[..., 0] = alpha
    return _lowest(_descend(contrast, order, starts, alpha[:, None]))
