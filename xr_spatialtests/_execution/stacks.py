"""Reduce a stack over its cells, a few whole series at a time, in memory or as a dask graph."""

import math
from collections.abc import Callable, Mapping
from functools import partial, reduce
from operator import add
from typing import Any

import dask.array
import numpy as np

from xr_spatialtests._execution.blas import one_blas_thread
from xr_spatialtests._execution.chunks import boxes, common_chunks, split_chunks
from xr_spatialtests._execution.whole_series import map_tiles

# Takes values by (step, cell) and the cells' weights. What it returns can be added.
Measure = Callable[[np.ndarray, np.ndarray], Any]
Conclude = Callable[[Any], Mapping[str, Any]]

# The values that are measured at once, and the most slices of a batch that share a task.
_PIECE_VALUES = 2**20
_PIECE_SLICES = 16


@one_blas_thread()
def _measure_slice(measure: Measure, stack: np.ndarray, weights: np.ndarray) -> Any:
    pieces = split_chunks(tuple((size,) for size in weights.shape), _PIECE_VALUES // len(stack))
    parts = (
        measure(stack[(slice(None), *box)].reshape(len(stack), -1), weights[box].ravel())
        for box in boxes(pieces)
    )
    return reduce(add, parts)


def _measure_tile(measure: Measure, n_batch: int, tile: np.ndarray, weights: np.ndarray) -> Any:
    weights = weights.reshape(weights.shape[n_batch:-1])
    found = np.empty(tile.shape[:n_batch], object)
    for index in np.ndindex(found.shape):
        found[index] = _measure_slice(measure, np.moveaxis(tile[index], -1, 0), weights)
    return found.reshape(found.shape + (1,) * (tile.ndim - n_batch))


def _conclude_block(conclude: Conclude, found: np.ndarray) -> np.ndarray:
    results = np.empty(found.shape, object)
    for index in np.ndindex(found.shape):
        results[index] = conclude(found[index])
    return results


def _take(name: str, blank: np.ndarray, results: np.ndarray) -> np.ndarray:
    values = [result.get(name, blank) for result in results.flat]
    batch = results.shape[:-1]
    return np.array(values, blank.dtype).reshape(batch + blank.shape)


def _lazy_results(
    measure: Measure, conclude: Conclude, data: dask.array.Array, weights: np.ndarray
) -> dask.array.Array:
    n_batch = data.ndim - 1 - weights.ndim
    data = dask.array.moveaxis(data, n_batch, -1)
    columns, room = tuple(map(common_chunks, data.chunks[:-1])), _PIECE_VALUES // data.shape[-1]
    cells = split_chunks(columns[n_batch:], room)
    slices = min(_PIECE_SLICES, room // max(1, math.prod(map(max, cells))))
    batch = split_chunks(columns[:n_batch], slices)
    found = map_tiles(
        partial(_measure_tile, measure, n_batch),
        [data, weights.reshape((1,) * n_batch + weights.shape + (1,))],
        [],
        (*batch, *cells),
        (*batch, *((1,) * len(axis) for axis in cells), (1,)),
        object,
    )
    total = found.sum(axis=tuple(range(n_batch, found.ndim)), keepdims=True, dtype=object)
    total = total[(..., *(0,) * weights.ndim, slice(None))]
    return total.map_blocks(partial(_conclude_block, conclude), meta=np.empty((0,), object))


def reduce_cells(
    measure: Measure,
    conclude: Conclude,
    data: Any,
    weights: np.ndarray,
    blanks: Mapping[str, np.ndarray],
) -> dict[str, Any]:
    """Return the conclusions of every slice of ``data``, by (batch..., step, cells...).

    ``weights`` has the shape of the cells, with at least one axis. ``blanks`` gives each result's
    shape, dtype, and value where ``conclude`` leaves it out.
    """
    batch = data.shape[: -1 - weights.ndim]
    if not isinstance(data, dask.array.Array):
        results = np.empty((*batch, 1), object)
        for index in np.ndindex(batch):
            results[(*index, 0)] = conclude(_measure_slice(measure, data[index], weights))
        return {name: _take(name, blank, results) for name, blank in blanks.items()}
    lazy, axes = _lazy_results(measure, conclude, data, weights), tuple(range(len(batch)))
    return {
        name: dask.array.blockwise(
            partial(_take, name, blank),
            (*axes, *(own := range(len(batch) + 1, len(batch) + 1 + blank.ndim))),
            lazy,
            (*axes, len(batch)),
            new_axes=dict(zip(own, blank.shape, strict=True)),
            concatenate=True,
            meta=np.empty((0,) * (len(batch) + blank.ndim), blank.dtype),
        )
        for name, blank in blanks.items()
    }
