"""Minimise a batch of contrasts by Newton's method, each within its own trust radius.

Only α is bounded. Mirroring an ARMA root in the unit circle leaves a contrast unchanged, so the
coefficients roam freely and are mirrored back at the end.
"""

from typing import NamedTuple

import numpy as np

from xr_spatialtests._numerics.memory.contrasts import Contrast
from xr_spatialtests._numerics.memory.model import places, stable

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


class Fit(NamedTuple):
    """Minimisers of a batch of contrasts."""

    models: np.ndarray
    value: np.ndarray
    converged: np.ndarray


def _newton_step(gradient: np.ndarray, hessian: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Return the step downhill in the parameters that are ``free``."""
    hessian = np.where(free[:, :, None] & free[:, None], hessian, np.eye(free.shape[1]))
    curvatures, axes = np.linalg.eigh(hessian)
    # The absolute curvature leads away from a saddle, not towards it.
    distance = np.einsum("bij,bi->bj", axes, gradient * free) / np.maximum(abs(curvatures), 1e-9)
    return -np.einsum("bij,bj->bi", axes, distance) * free


def _expand(
    contrast: Contrast, models: np.ndarray, columns: np.ndarray, rows: np.ndarray
) -> list[np.ndarray]:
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
) -> Fit:
    """Descend from ``start``. Each row has its own (p, q), and its own range (low, high) of α."""
    columns, used = places(orders, contrast.frequencies.n_lags)
    (low, high), rows = bounds.T, np.arange(len(start))
    models, radius = np.zeros(start.shape), np.full(rows.size, _LARGEST_STEP)
    models[rows[:, None], columns] = start[rows[:, None], columns] * used
    models[:, 0] = np.clip(models[:, 0], low, high)
    value, gradient, hessian = _expand(contrast, models, columns, rows)
    for _ in range(iterations):
        used[:, 0] = np.where(gradient[:, 0] > 0, models[:, 0] > low, models[:, 0] < high)
        step = _newton_step(gradient[rows], hessian[rows], used[rows])
        going = (-np.vecdot(step, gradient[rows]) / 2 > _TOLERANCE) & (radius[rows] > 1e-10)
        rows, step = rows[going], step[going]
        if rows.size == 0:
            break
        length, trial = np.linalg.norm(step, axis=1), models.copy()
        trial[rows[:, None], columns[rows]] += step * np.minimum(1, radius[rows] / length)[:, None]
        trial[:, 0] = np.clip(trial[:, 0], low, high)
        found = trial[rows], *_expand(contrast, trial, columns, rows)
        better = found[1] < value[rows]
        shrunk = np.minimum(length, radius[rows]) / 4
        radius[rows] = np.where(better, np.minimum(2 * radius[rows], _LARGEST_STEP), shrunk)
        for kept, new in zip((models, value, gradient, hessian), found, strict=True):
            kept[rows[better]] = new[better]
    return Fit(models, value, ~np.isin(np.arange(len(models)), rows))


def fit(contrast: Contrast, orders: np.ndarray, bounds: np.ndarray) -> Fit:
    """Scout from several starts on the binned contrast, and descend from the lowest point."""
    n_lags, n_rows = contrast.frequencies.n_lags, len(orders)
    starts = np.zeros((len(_STARTS) if orders.any() else 1, 1 + 2 * n_lags))
    starts[:, [0, 1, 1 + n_lags]] = _STARTS[: len(starts)]
    rows, starts = np.tile(np.arange(n_rows), len(starts)), starts.repeat(n_rows, axis=0)
    coarse = contrast.binned().take(rows)
    models, value, _ = minimise(coarse, orders[rows], bounds[rows], starts, _SCOUTING_ITERATIONS)
    values = value.reshape(-1, n_rows)
    # Starts often reach the same minimum. The first wins, so that rounding cannot decide.
    best = np.argmax(values <= values.min(axis=0) + 100 * _TOLERANCE, axis=0)
    found = minimise(contrast, orders, bounds, models[best * n_rows + np.arange(n_rows)])
    return found._replace(models=stable(found.models))
