"""Map a function over whole series, reading each chunk once, in bounded memory.

Steps run along the last axis. A column is all the chunks that hold the same cells, and a tile is
the whole series of some cells of one column.
"""

from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from typing import Any

import dask
import dask.array
import numpy as np
from dask.base import get_scheduler
from dask.utils import parse_bytes

from xr_spatialtests._execution.chunks import (
    Chunks,
    boxes,
    common_chunks,
    merge_chunks,
    split_chunks,
)
from xr_spatialtests._execution.spill import spilled

# The values that a function is given at once.
_TILE_VALUES = 2**22


def _on_cluster() -> bool:
    """Return whether dask would now compute on a ``distributed.Client``."""
    return hasattr(getattr(get_scheduler(), "__self__", None), "scheduler_info")


def _in_tiles(array: Any, tiles: Chunks) -> dask.array.Array:
    """Rechunk to ``tiles`` of whole series, whose blocks must be opened by ``np.asarray``."""
    tiles = tuple((1,) if n == 1 else axis for n, axis in zip(array.shape, tiles, strict=False))
    if not dask.is_dask_collection(array):
        return dask.array.from_array(array, (*tiles, -1))
    *columns, steps = map(common_chunks, array.chunks)
    n_cells = prod(map(max, columns))
    usual = parse_bytes(dask.config.get("array.chunk-size"))
    if len(steps) == 1 or n_cells * sum(steps) * array.itemsize <= usual:
        # Joining and then cutting takes a task a tile. Both at once take one for each piece.
        return array.rechunk((*columns, -1), method="tasks").rechunk((*tiles, -1), method="tasks")
    # Short chunks would be cut into pieces too small to be worth a read or a message.
    array = array.rechunk((*columns, merge_chunks(steps, _TILE_VALUES // n_cells)), method="tasks")
    if _on_cluster():
        return array.rechunk((*tiles, -1), method="p2p", block_size_limit=1)
    return spilled(array, tiles)


def _opened(function: Callable[..., np.ndarray], *blocks: Any) -> np.ndarray:
    return function(*map(np.asanyarray, blocks))


def map_tiles(
    function: Callable[..., np.ndarray],
    arrays: Sequence[Any],
    shared: Sequence[Any],
    tiles: Chunks,
    chunks: Chunks,
    dtype: type,
) -> dask.array.Array:
    """Call ``function`` on each tile of the ``arrays``, followed by the whole ``shared`` arrays.

    No tile may span two chunks of the cells. The results are the blocks of an array of ``chunks``.
    """
    axes = tuple(map(str, range(len(chunks))))
    arguments: list[Any] = []
    for array in arrays:
        arguments += [_in_tiles(array, tiles), axes]
    for place, array in enumerate(shared):
        whole = dask.array.asarray(array, chunks=-1).rechunk(-1, method="tasks")
        arguments += [whole, tuple(f"{place} {axis}" for axis in range(whole.ndim))]
    return dask.array.blockwise(
        partial(_opened, function),
        axes,
        *arguments,
        adjust_chunks=dict(zip(axes, chunks, strict=True)),
        align_arrays=False,
        concatenate=True,
        meta=np.empty((0,) * len(axes), dtype),
    )


def _tiles_of(chunks: Chunks, arrays: Sequence[Any]) -> Chunks:
    return split_chunks(chunks, _TILE_VALUES // sum(array.shape[-1] for array in arrays))


def _by_cell(
    function: Callable[..., np.ndarray], width: int, n_series: int, *arrays: np.ndarray
) -> np.ndarray:
    series, shared = arrays[:n_series], arrays[n_series:]
    cells = series[0].shape[:-1]
    series = (series[0], *(np.broadcast_to(each, (*cells, each.shape[-1])) for each in series[1:]))
    found = np.empty((*cells, width))
    for box in boxes(_tiles_of(tuple((n,) for n in cells), series)):
        if size := prod(found[box].shape[:-1]):
            tile, *beside = (each[box].reshape(size, each.shape[-1]) for each in series)
            found[box] = function(tile, *shared, *beside).reshape(found[box].shape)
    return found


def _unbroadcast(array: Any) -> Any:
    """Keep one element of each cell axis along which a view repeats itself, or dask copies all."""
    if dask.is_dask_collection(array):
        return array
    return array[tuple(slice(None if stride else 1) for stride in array.strides[:-1])]


def map_series(
    function: Callable[..., np.ndarray],
    array: Any,
    shared: Sequence[Any],
    width: int,
    *,
    beside: Sequence[Any] = (),
) -> Any:
    """Apply ``function`` to the series along the last axis, lazily if any input is lazy.

    It takes series by (cell, step), the whole ``shared`` arrays, and the same cells' series of each
    array ``beside``. It returns ``width`` floats for each cell, which become the last axis. Those
    ``beside`` have steps of their own, and their other axes are as in ``array``, or of size one.
    """
    series = (array, *map(_unbroadcast, beside))
    run = partial(_by_cell, function, width, len(series))
    if not any(map(dask.is_dask_collection, (*series, *shared))):
        return run(*series, *shared)
    lazy = [each.chunks for each in series if dask.is_dask_collection(each)]
    cells = enumerate(array.shape[:-1])
    tiles = _tiles_of(tuple(common_chunks([n], *(c[i] for c in lazy)) for i, n in cells), series)
    return map_tiles(run, series, shared, tiles, (*tiles, (width,)), float)
