"""Passes along time that keep every cell: the mask of a record, and weighted sums of its maps.

Fields are on (..., time, *cells). A pass that waits for the answer of another reads the field
again, because sharing its chunks would hold all of them in memory. It starts only once the very
pieces that its chunks meet are ready: a scheduler may read every chunk before it cuts them.
"""

from functools import partial
from math import prod
from typing import Any

import dask.array as dsa
import numpy as np

from xr_spatialtests._execution.blas import one_blas_thread
from xr_spatialtests._execution.reread import reread
from xr_spatialtests._numerics.harmonics.basis import spans
from xr_spatialtests._numerics.harmonics.blocks import with_nan

_COPIED_VALUES = 2**20
# Each partial sum is as large as a map, so few may wait for one another.
_SUMMED_AT_ONCE = 4


def _is_missing(values: np.ndarray) -> np.ndarray:
    return np.isnan(with_nan(values))


def _steps(field: np.ndarray, axis: int) -> list[slice]:
    """Cut the time axis into pieces that are small enough to copy."""
    return list(spans(field.shape[axis], _COPIED_VALUES * field.shape[axis] // max(1, field.size)))


def _count_missing(field: Any, axis: int) -> tuple[Any, Any]:
    """Return how often each cell is missing, and how often all of them are."""
    cells = tuple(range(axis + 1, field.ndim))
    if isinstance(field, dsa.Array):
        flags = field.map_blocks(_is_missing, meta=np.empty((0,) * field.ndim, bool))
        by_cell = flags.sum(axis, dtype=np.int32, split_every=_SUMMED_AT_ONCE)
        return by_cell, flags.all(cells, keepdims=True).sum(axis)
    by_cell = np.zeros(field.shape[:axis] + field.shape[axis + 1 :], np.int32)
    lost = np.zeros(field.shape[:axis] + (1,) * len(cells), np.int64)
    for steps in _steps(field, axis):
        flags = _is_missing(field[(slice(None),) * axis + (steps,)])
        by_cell += flags.sum(axis, dtype=np.int32)
        lost += flags.all(cells, keepdims=True).sum(axis)
    return by_cell, lost


def left_out(field: Any, axis: int) -> tuple[Any, Any]:
    """Return the cells that any map lacks, but for the wholly missing maps, and their number."""
    by_cell, lost = _count_missing(field, axis)
    mask = (by_cell > lost) | (lost == field.shape[axis])
    return mask, lost.reshape(field.shape[:axis])


def _blank(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return np.where(mask, np.float32(np.nan), with_nan(values)) if mask.any() else values


def without(field: Any, mask: Any, axis: int) -> Any:
    """Return the field with NaN at the cells of ``mask``, which was found from it."""
    mask = np.expand_dims(mask, axis)
    if not isinstance(field, dsa.Array):
        return _blank(field, mask)
    meta = with_nan(np.empty((0,) * field.ndim, field.dtype))
    return dsa.map_blocks(_blank, reread(field, mask), mask, meta=meta)


@one_blas_thread()
def _block_sums(field: np.ndarray, weights: np.ndarray, start: Any = (0,)) -> np.ndarray:
    """Return sums by (..., 1, sum, *cells) of the steps from ``start`` on."""
    axis, weights = weights.ndim - 2, weights[..., start[0] :, :]
    batch, cells = field.shape[:axis], field.shape[axis + 1 :]
    sums = np.zeros((*batch, weights.shape[-1], prod(cells)))
    for index in np.ndindex(batch):
        for steps in _steps(field[index], 0):
            values = with_nan(field[index][steps])
            values = np.where(np.isfinite(values), values, np.float64(0))
            sums[index] += weights[index][steps].T @ values.reshape(len(values), -1)
    return sums.reshape(*batch, 1, weights.shape[-1], *cells)


def weighted_sums(field: Any, weights: Any) -> Any:
    """Return float64 sums by (..., sum, *cells), for ``weights`` by (..., time, sum).

    Missing values count as zero.
    """
    axis = weights.ndim - 2
    if not isinstance(field, dsa.Array) and not isinstance(weights, dsa.Array):
        return _block_sums(field, weights).squeeze(axis)
    field = dsa.asarray(field)
    # Whole along time. Given a piece each, dask would take the chunks in any order to free them,
    # and their sums would pile up.
    weights = dsa.asarray(weights).rechunk((*field.chunks[:axis], -1, -1), method="tasks")
    starts = dsa.from_array(np.cumsum((0, *field.chunks[axis][:-1])), chunks=1)
    *axes, time, extra = range(field.ndim + 2)
    partial = dsa.blockwise(
        _block_sums,
        (*axes[: axis + 1], extra, *axes[axis + 1 :]),
        *(reread(field, weights), axes, weights, (*axes[:axis], time, extra), starts, (axis,)),
        concatenate=True,
        adjust_chunks={axis: 1},
        align_arrays=False,
        meta=np.empty((0,) * (field.ndim + 1)),
    )
    return partial.sum(axis, split_every=_SUMMED_AT_ONCE)


def _powers(values: np.ndarray) -> np.ndarray:
    x = with_nan(values).astype(float)
    return np.stack([np.isfinite(x), x, x * x], axis=-1)


def _departures(values: np.ndarray, season: np.ndarray, sums: np.ndarray, standardise: bool) -> Any:
    count, first, second = np.moveaxis(sums[season], -1, 0)
    mean, square = (each / np.maximum(count, 1) for each in (first, second))
    if not standardise:
        return with_nan(values) - mean
    # A cell that does not vary, as under sea ice, has only rounding to divide.
    variance = np.where(square - mean**2 > 1e-13 * square, square - mean**2, np.nan)
    return (with_nan(values) - mean) / np.sqrt(variance)


def seasonal_anomalies(field: Any, season: np.ndarray, standardise: bool) -> Any:
    """Return maps along the first axis less their season's mean and, if asked, over its spread."""
    members = np.eye(season.max() + 1)[season]
    if not isinstance(field, dsa.Array):
        return _departures(field, season, weighted_sums(_powers(field), members), standardise)
    *axes, each, power = range(field.ndim + 2)
    powers = field.map_blocks(_powers, new_axis=field.ndim, chunks=(*field.chunks, 3), dtype=float)
    sums = weighted_sums(powers, members)
    return dsa.blockwise(
        partial(_departures, standardise=standardise),
        axes,
        *(reread(field, sums), axes, dsa.from_array(season, field.chunks[:1]), axes[:1]),
        *(sums, (each, *axes[1:], power)),
        concatenate=True,
        meta=np.empty((0,) * field.ndim),
    )
