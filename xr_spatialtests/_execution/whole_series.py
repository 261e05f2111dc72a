"""Map a function over whole series, in bounded memory, however the field is chunked.

Gathering the series of a field that is chunked by time needs a piece of every chunk, so a plain
rechunk holds the whole field. A large one is instead read once for each slab of cells.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise, product
from math import prod
from typing import Any

import dask
import dask.array
import numpy as np
from dask.utils import parse_bytes

from xr_spatialtests._execution.reread import reread

Chunks = tuple[tuple[int, ...], ...]

# The values that a function is given at once.
_TILE_VALUES = 2**22
# A slab's size, in dask's usual chunks.
_SLAB_CHUNKS = 2.5


def split_chunks(chunks: Chunks, most: int) -> Chunks:
    """Cut chunks evenly, leading axes first, until no block has more than ``most`` cells."""
    parts = []
    for axis, sizes in enumerate(chunks):
        longest = max(1, most // max(1, prod(max(later) for later in chunks[axis + 1 :])))
        edges = (np.linspace(0, size, max(1, -(-size // longest)) + 1) for size in sizes)
        parts.append(tuple(int(n) for each in edges for n in np.diff(np.rint(each))))
    return tuple(parts)


def boxes(chunks: Chunks) -> Iterator[tuple[slice, ...]]:
    """Yield the index of each block, the last axis varying fastest."""
    edges = (pairwise(np.cumsum((0, *sizes)).tolist()) for sizes in chunks)
    return product(*([slice(*ends) for ends in axis] for axis in edges))


def _by_tile(
    function: Callable[..., np.ndarray], width: int, n_shared: int, block: np.ndarray, *others: Any
) -> np.ndarray:
    cells, shared = block.shape[:-1], others[:n_shared]
    series = [np.broadcast_to(each, (*cells, each.shape[-1])) for each in others[n_shared:]]
    n_steps = sum(each.shape[-1] for each in (block, *series))
    found = np.empty((*cells, width))
    for index in boxes(split_chunks(tuple((n,) for n in cells), _TILE_VALUES // n_steps)):
        if size := prod(found[index].shape[:-1]):
            tile, *beside = (each[index].reshape(size, each.shape[-1]) for each in (block, *series))
            found[index] = function(tile, *shared, *beside).reshape(found[index].shape)
    return found


def _unbroadcast(array: Any) -> Any:
    """Keep one element of each cell axis along which a view repeats itself."""
    if not isinstance(array, np.ndarray):
        return array
    return array[tuple(slice(None) if stride else slice(1) for stride in array.strides[:-1])]


def _mapped(
    array: dask.array.Array,
    shared: Sequence[Any],
    beside: Sequence[dask.array.Array],
    function: Callable[..., np.ndarray],
    width: int,
) -> dask.array.Array:
    tiles = split_chunks(array.chunks[:-1], _TILE_VALUES // array.shape[-1])
    if array.numblocks[-1] > 1:
        array = array.rechunk((*tiles, -1), method="tasks")
    cells = tuple(f"cell {axis}" for axis in range(array.ndim - 1))
    arguments = [array, (*cells, "step")]
    for place, other in enumerate(shared):
        whole = (
            other.rechunk(-1)
            if dask.is_dask_collection(other)
            else dask.array.from_array(other, -1)
        )
        arguments += [whole, tuple(f"{place} {axis}" for axis in range(whole.ndim))]
    for place, other in enumerate(beside):
        chunks = [-1 if n == 1 else c for n, c in zip(other.shape, array.chunks[:-1], strict=False)]
        arguments += [other.rechunk((*chunks, -1), method="tasks"), (*cells, f"step {place}")]
    return dask.array.blockwise(
        partial(_by_tile, function, width, len(shared)),
        (*cells, "output"),
        *arguments,
        new_axes={"output": width},
        concatenate=True,
        meta=np.empty((0,) * array.ndim),
    )


def _slabs(array: dask.array.Array) -> Chunks | None:
    """Return the slabs of cells to read one after another; None if a rechunk holds little."""
    usual = parse_bytes(dask.config.get("array.chunk-size"))
    series_bytes = array.shape[-1] * array.itemsize
    cells = array.chunks[:-1]
    if array.numblocks[-1] == 1 or prod(map(max, cells)) * series_bytes <= usual:
        return None
    return split_chunks(cells, int(_SLAB_CHUNKS * usual) // series_bytes)


def times_read(array: Any) -> float:
    """Return how often :func:`map_series` reads each chunk."""
    slabs = _slabs(array) if isinstance(array, dask.array.Array) else None
    return 1 if slabs is None else prod(map(len, slabs)) / prod(array.numblocks[:-1])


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
    if not any(dask.is_dask_collection(each) for each in (array, *shared, *beside)):
        return _by_tile(function, width, len(shared), array, *shared, *beside)
    array = dask.array.asarray(array)
    beside = [dask.array.asarray(_unbroadcast(each)) for each in beside]
    if (slabs := _slabs(array)) is None:
        return _mapped(array, shared, beside, function, width)
    parts, previous = np.empty((*map(len, slabs), 1), object), None
    for place, index in zip(np.ndindex(parts.shape), boxes(slabs), strict=True):
        # A copy, because a view would keep its whole chunk alive.
        slab = array[index].map_blocks(np.copy, subok=True, meta=array._meta)
        others = [
            each[
                tuple(i if n > 1 else slice(None) for i, n in zip(index, each.shape, strict=False))
            ]
            for each in beside
        ]
        slab = reread(slab, after=previous)
        parts[place] = previous = _mapped(slab, shared, others, function, width)
    return dask.array.block(parts.tolist())
