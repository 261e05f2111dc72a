"""Minimise a batch of contrasts by Newton's method, each within its own trust radius.

Only α is bounded. Mirroring an ARMA root in the unit circle leaves a contrast unchanged, so the
coefficients roam freely and are mirrored back at the end.
"""

from typing import NamedTuple

import numpy as np

from xr_spatialtests._numerics.memory.contrasts import Contrast
from xr_spatialtests._numerics.memory.model import free_columns, stable

_MAX_ITERATIONS = 100
# Enough to rank the minima.
_SCOUTING_ITERATIONS = 12
# Contrasts are expanded in blocks of about this many ordinates, which stay in the cache.
_BLOCK_ORDINATES = 2**13
_LARGEST_STEP = 0.3
# A fit ends when a Newton step would lower the contrast by less than this.
_TOLERANCE = 1e-11
# Minima come in pairs: a root near 1 trades against α, and AR and MA roots that nearly cancel can
# sit at either end of the spectrum. These (α, ar₁, ma₁) lie on both sides of each.
_STARTS = [(0, 0.1, 0.1), (-0.6, 0.95, 0), (1.2, 0, -0.9), (0, -0.8, 0.9), (0, 0.95, -0.85)]

Bounds = tuple[float, float]


class Minima(NamedTuple):
    """The ``models``, as (row, parameter), that minimise contrasts, and the ``value`` of each."""

    models: np.ndarray
    value: np.ndarray
    converged: np.ndarray

    def take(self, rows: slice) -> "Minima":
        """Return some of the rows."""
        return Minima(self.models[rows], self.value[rows], self.converged[rows])


def _newton_step(gradient: np.ndarray, hessian: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Return the step −|H|⁻¹g in the parameters that are ``free``, as (row, parameter)."""
    hessian = np.where(free[:, :, None] & free[:, None], hessian, np.eye(free.shape[1]))
    curvatures, axes = np.linalg.eigh(hessian)
    # The absolute curvature leads away from a saddle, not towards it.
    distance = np.einsum("bij,bi->bj", axes, gradient * free) / np.maximum(abs(curvatures), 1e-9)
    return -np.einsum("bij,bj->bi", axes, distance) * free


def _expand(
    contrast: Contrast, models: np.ndarray, columns: np.ndarray, rows: np.ndarray
) -> list[np.ndarray]:
    """Return the value, gradient and Hessian of the contrast at some ``rows`` of ``models``."""
    blocks = np.array_split(
        rows, min(1 + rows.size * contrast.mass.shape[1] // _BLOCK_ORDINATES, rows.size)
    )
    parts = [contrast.take(block).expand(models[block], columns[block]) for block in blocks]
    return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]


def minimise(
    contrast: Contrast,
    orders: np.ndarray,
    bounds: np.ndarray,
    start: np.ndarray,
    iterations: int = _MAX_ITERATIONS,
) -> Minima:
    """Descend from ``start``, which is (row, parameter), to the nearest minimum of each contrast.

    ``orders`` and ``bounds`` are (row, 2): each row has its own (p, q) and its own range of α. A
    step that lowers the contrast doubles the trust radius. One that does not is tried again at a
    quarter of its length.
    """
    columns, used = free_columns(orders, contrast.frequencies.n_lags)
    (low, high), rows = bounds.T, np.arange(len(start))
    models, radius = np.zeros(start.shape), np.full(rows.size, _LARGEST_STEP)
    models[rows[:, None], columns] = start[rows[:, None], columns] * used
    models[:, 0] = np.clip(models[:, 0], low, high)
    value, gradient, hessian = _expand(contrast, models, columns, rows)
    for _ in range(iterations):
        # On a bound, α is held still unless the gradient leads back inside.
        used[:, 0] = np.where(gradient[:, 0] > 0, models[:, 0] > low, models[:, 0] < high)
        step = _newton_step(gradient[rows], hessian[rows], used[rows])
        going = (-np.vecdot(step, gradient[rows]) / 2 > _TOLERANCE) & (radius[rows] > 1e-10)
        rows, step = rows[going], step[going]
        if rows.size == 0:
            break
        length, trial = np.linalg.norm(step, axis=1), models.copy()
        trial[rows[:, None], columns[rows]] += step * np.minimum(1, radius[rows] / length)[:, None]
        trial[:, 0] = np.clip(trial[:, 0], low, high)
        moved = trial[rows], *_expand(contrast, trial, columns, rows)
        better = moved[1] < value[rows]
        shrunk = np.minimum(length, radius[rows]) / 4
        radius[rows] = np.where(better, np.minimum(2 * radius[rows], _LARGEST_STEP), shrunk)
        for kept, new in zip((models, value, gradient, hessian), moved, strict=True):
            kept[rows[better]] = new[better]
    return Minima(models, value, ~np.isin(np.arange(len(models)), rows))


def fit_globally(contrast: Contrast, orders: np.ndarray, bounds: np.ndarray) -> Minima:
    """Return the lowest minimum of each contrast. ``orders`` and ``bounds`` are (row, 2).

    Short descents on the binned contrast, from several starts, choose where the full one begins.
    """
    n_lags, n_rows = contrast.frequencies.n_lags, len(orders)
    starts = np.zeros((len(_STARTS) if orders.any() else 1, 1 + 2 * n_lags))
    starts[:, [0, 1, 1 + n_lags]] = _STARTS[: len(starts)]
    rows, starts = np.tile(np.arange(n_rows), len(starts)), starts.repeat(n_rows, axis=0)
    coarse = contrast.binned().take(rows)
    models, value, _ = minimise(coarse, orders[rows], bounds[rows], starts, _SCOUTING_ITERATIONS)
    values = value.reshape(-1, n_rows)
    # Starts often reach the same minimum. The first wins, so that rounding cannot decide.
    best = np.argmax(values <= values.min(axis=0) + 100 * _TOLERANCE, axis=0)
    minima = minimise(contrast, orders, bounds, models[best * n_rows + np.arange(n_rows)])
    return minima._replace(models=stable(minima.models))


def fit_at_alpha(contrast: Contrast, orders: np.ndarray, alpha: np.ndarray) -> Minima:
    """Return the best ARMA terms of each row when its ``alpha`` is given."""
    return fit_globally(contrast, orders, np.c_[alpha, alpha])
