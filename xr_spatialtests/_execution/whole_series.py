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
from dask.utils import parse_bytes

from xr_spatialtests._execution.chunks import Chunks, boxes, common_chunks, split_chunks
from xr_spatialtests._execution.exchange import exchange

# The values that a function is given at once.
_TILE_VALUES = 2**22
# The results of neighbouring tiles are joined into blocks of up to this many values. Every variable
# of a result takes a few tasks for each block, which would otherwise make up most of the graph.
_RESULT_VALUES = 2**21


def _usual_chunk_bytes() -> int:
    return parse_bytes(dask.config.get("array.chunk-size"))


def _in_tiles(array: Any, tiles: Chunks) -> dask.array.Array:
    """Rechunk to ``tiles`` of whole series by (step, cells...), for :func:`_opened` to open.

    The steps come first because maps are stored so, and can then be copied in long runs.
    """
    tiles = tuple((1,) if n == 1 else axis for n, axis in zip(array.shape, tiles, strict=False))
    array, whole = np.moveaxis(array, -1, 0), array.shape[-1:]
    if not dask.is_dask_collection(array):
        return dask.array.from_array(array, (whole, *tiles))
    steps, *columns = map(common_chunks, array.chunks)
    column_bytes = prod(map(max, columns)) * sum(steps) * array.itemsize
    if len(steps) == 1 or column_bytes <= _usual_chunk_bytes():
        # Joining and then cutting takes a task a tile. Both at once take one for each piece.
        joined = array.rechunk((whole, *columns), method="tasks")
        return joined.rechunk((whole, *tiles), method="tasks")
    return exchange(array.rechunk((steps, *columns), method="tasks"), (whole, *tiles), [0])


def _opened(function: Callable[..., np.ndarray], n_tiled: int, *blocks: Any) -> np.ndarray:
    tiles = (np.moveaxis(np.asanyarray(block), 0, -1) for block in blocks[:n_tiled])
    return function(*tiles, *blocks[n_tiled:])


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
        arguments += [_in_tiles(array, tiles), (axes[-1], *axes[:-1])]
    for place, array in enumerate(shared):
        whole = dask.array.asarray(array, chunks=-1).rechunk(-1, method="tasks")
        arguments += [whole, tuple(f"{place} {axis}" for axis in range(whole.ndim))]
    return dask.array.blockwise(
        partial(_opened, function, len(arrays)),
        axes,
        *arguments,
        adjust_chunks=dict(zip(axes, chunks, strict=True)),
        align_arrays=False,
        concatenate=True,
        meta=np.empty((0,) * len(axes), dtype),
    )


def _cells_in_a_tile(arrays: Sequence[Any], width: int) -> int:
    """Return how many cells fill a tile with their series of the ``arrays`` and ``width`` results.

    If an array has larger chunks along time, tiles are as large as those, up to dask's usual size.
    There are then about as many tiles as chunks, and few pieces to exchange between them.
    """
    n_values = _TILE_VALUES
    for array in filter(dask.is_dask_collection, arrays):
        if array.numblocks[-1] > 1:
            chunk = min(prod(array.chunksize), _usual_chunk_bytes() // array.itemsize)
            n_values = max(n_values, chunk)
    return n_values // (width + sum(array.shape[-1] for array in arrays))


def _by_cell(
    function: Callable[..., np.ndarray], width: int, n_series: int, *arrays: np.ndarray
) -> np.ndarray:
    series, shared = arrays[:n_series], arrays[n_series:]
    cells = series[0].shape[:-1]
    series = (series[0], *(np.broadcast_to(each, (*cells, each.shape[-1])) for each in series[1:]))

    def on_tile(box: tuple[slice, ...]) -> np.ndarray:
        tile, *beside = (each[box].reshape(-1, each.shape[-1]) for each in series)
        values = np.asarray(function(tile, *shared, *beside), float)
        return values.reshape(*series[0][box].shape[:-1], width)

    if not prod(cells):
        return np.empty((*cells, width))
    tiles = list(boxes(split_chunks(tuple((n,) for n in cells), _cells_in_a_tile(series, width))))
    if len(tiles) == 1:  # Its results need no second copy.
        return on_tile(tiles[0])
    results = np.empty((*cells, width))
    for box in tiles:
        results[box] = on_tile(box)
    return results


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
    columns = tuple(common_chunks([n], *(c[i] for c in lazy)) for i, n in cells)
    n_cells = _cells_in_a_tile(series, width)
    blocks = split_chunks(columns, max(n_cells, _RESULT_VALUES // width))
    tiles = split_chunks(blocks, n_cells)
    results = map_tiles(run, series, shared, tiles, (*tiles, (width,)), float)
    return results.rechunk((*blocks, (width,)), method="tasks")
