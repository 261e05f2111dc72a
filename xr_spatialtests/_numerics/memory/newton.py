"""Minimise a batch of contrasts by Newton's method, each within its own trust radius.

Only α is bounded. Mirroring an ARMA root in the unit circle leaves a contrast unchanged, so the
coefficients roam freely and are mirrored back at the end.
"""

from typing import NamedTuple

import numpy as np

from xr_spatialtests._numerics.memory.contrasts import Contrast
from xr_spatialtests._numerics.memory.model import Order
from xr_spatialtests._numerics.memory.starts import grid_starts

_MAX_ITERATIONS = 100
_LARGEST_STEP = 0.3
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
    alpha: np.ndarray, gradient: np.ndarray, hessian: np.ndarray, bounds: Bounds | None
) -> tuple[np.ndarray, np.ndarray]:
    if bounds is None:
        return _direction(gradient, hessian, np.ones(alpha.size, bool))
    step, gain = _direction(gradient, hessian, np.zeros(alpha.size, bool))
    held = np.where(step[:, 0] < 0, alpha <= bounds[0], alpha >= bounds[1])
    if held.any():
        step[held], gain[held] = _direction(gradient[held], hessian[held], held[held])
    return step, gain


def minimise(contrast: Contrast, order: Order, start: np.ndarray, bounds: Bounds | None) -> Fit:
    """Descend from ``start``. Without ``bounds``, α keeps its starting value."""
    parameters = start.copy()
    value, gradient, hessian = contrast.expand(parameters, order)
    radius = np.full(len(start), _LARGEST_STEP)
    rows = np.arange(len(start))
    for _ in range(_MAX_ITERATIONS):
        step, gain = _bounded_direction(parameters[rows, 0], gradient[rows], hessian[rows], bounds)
        going = (gain > _TOLERANCE) & (radius[rows] > 1e-10)
        rows, step = rows[going], step[going]
        if rows.size == 0:
            break
        length = np.linalg.norm(step, axis=1)
        trial = parameters[rows] + step * np.minimum(1, radius[rows] / length)[:, None]
        trial[:, 0] = start[rows, 0] if bounds is None else np.clip(trial[:, 0], *bounds)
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


def _best_of(contrast: Contrast, order: Order, starts: np.ndarray, bounds: Bounds | None) -> Fit:
    """Descend from all of (start, periodogram, parameter), and keep each periodogram's lowest."""
    n_starts, n_rows, size = starts.shape
    rows = np.arange(n_rows)
    fit = minimise(contrast.take(np.tile(rows, n_starts)), order, starts.reshape(-1, size), bounds)
    # Starts often reach the same minimum. The first wins, so that rounding cannot decide.
    values = fit.value.reshape(n_starts, n_rows)
    best = np.argmax(values <= values.min(axis=0) + 100 * _TOLERANCE, axis=0) * n_rows + rows
    return Fit(*(array[best] for array in fit))


def fit_free(whittle: Contrast, order: Order, bounds: Bounds) -> Fit:
    """Minimise Whittle's contrast over α and the ARMA coefficients."""
    return _best_of(whittle, order, grid_starts(whittle, order, np.linspace(*bounds, 11)), bounds)


def fit_given(contrast: Contrast, whittle: Contrast, order: Order, alpha: np.ndarray) -> Fit:
    """Minimise ``contrast`` over the ARMA coefficients, at one α for each periodogram."""
    starts = grid_starts(whittle.given(alpha), order, np.zeros(1))
    starts[..., 0] = alpha
    return _best_of(contrast, order, starts, None)
