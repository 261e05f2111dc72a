"""Reduce a stack over its cells, a few whole series at a time, in memory or as a dask graph."""

import math
from collections.abc import Callable, Mapping
from functools import partial, reduce
from operator import add
from typing import Any

import dask.array
import numpy as np

from xr_spatialtests._execution.blas import one_blas_thread
from xr_spatialtests._execution.reread import reread
from xr_spatialtests._execution.whole_series import boxes, split_chunks

# Takes values by (step, cell) and the cells' weights. What it returns can be added.
Measure = Callable[[np.ndarray, np.ndarray], Any]
Conclude = Callable[[Any], Mapping[str, Any]]

# Chunks that hold a few maps are turned into whole series a slab at a time. Each slab reads them
# again, which costs far less than its resampling, and so the field is never held whole.
SLAB_BYTES = 2**27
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


def _measure_block(measure: Measure, block: np.ndarray, weights: np.ndarray) -> np.ndarray:
    batch = block.shape[: -1 - weights.ndim]
    found = np.empty(batch + (1,) * weights.ndim, object)
    for index in np.ndindex(batch):
        found[index + (0,) * weights.ndim] = _measure_slice(measure, block[index], weights)
    return found


def _conclude_block(conclude: Conclude, found: np.ndarray) -> np.ndarray:
    results = np.empty(found.shape, object)
    for index in np.ndindex(found.shape):
        results[index] = conclude(found[index])
    return results


def _take(name: str, blank: np.ndarray, results: np.ndarray) -> np.ndarray:
    values = [result.get(name, blank) for result in results.flat]
    batch = results.shape[:-1]
    return np.array(values, blank.dtype).reshape(batch + blank.shape)


def _whole_series(data: dask.array.Array) -> dask.array.Array:
    """Give the first axis one chunk, and cut the others so that a slab is small."""
    slabs = split_chunks(data.chunks[1:], SLAB_BYTES // (data.shape[0] * data.dtype.itemsize))
    if slabs == data.chunks[1:] or data.numblocks[0] == 1 or not data.size:
        return data.rechunk(((data.shape[0],), *slabs))
    parts = np.empty(tuple(map(len, slabs)), object)
    for index, box in zip(np.ndindex(parts.shape), boxes(slabs), strict=True):
        parts[index] = reread(data[(slice(None), *box)]).rechunk(-1, method="tasks")
    return dask.array.block(parts.tolist())


def _lazy_results(
    measure: Measure, conclude: Conclude, data: dask.array.Array, weights: np.ndarray
) -> dask.array.Array:
    n_batch = data.ndim - 1 - weights.ndim
    data = _whole_series(dask.array.moveaxis(data, n_batch, 0))
    room = _PIECE_VALUES // data.shape[0]
    cells = split_chunks(data.chunks[1 + n_batch :], room)
    slices = min(_PIECE_SLICES, room // max(1, math.prod(map(max, cells))))
    data = data.rechunk(
        (-1, *split_chunks(data.chunks[1 : 1 + n_batch], slices), *cells), method="tasks"
    )
    axes, meta = tuple(range(data.ndim)), np.empty((0,) * (data.ndim - 1), object)
    found = dask.array.blockwise(
        partial(_measure_block, measure),
        axes[1:],
        dask.array.moveaxis(data, 0, n_batch),
        (*axes[1 : 1 + n_batch], 0, *axes[1 + n_batch :]),
        dask.array.from_array(weights, cells),
        axes[1 + n_batch :],
        adjust_chunks=dict.fromkeys(axes[1 + n_batch :], 1),
        concatenate=True,
        meta=meta,
    )
    total = found.sum(axis=tuple(range(n_batch, found.ndim)), keepdims=True, dtype=object)
    total = total[(..., *(0,) * (weights.ndim - 1), slice(None))]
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
