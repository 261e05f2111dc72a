"""The transform over the blocks of a numpy or dask array, with no rechunking of the field."""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any

import dask
import dask.array as dsa
import numpy as np

from xr_spatialtests._execution.blas import one_blas_thread
from xr_spatialtests._numerics.harmonics import blocks
from xr_spatialtests._numerics.harmonics.basis import Block
from xr_spatialtests._numerics.harmonics.expansion import Expansion

# The blockwise index of the coefficients. Dask sorts indices, so it is a number like the others.
_MODE = 99
# Sums are gathered along time into chunks of this size, so that later steps take few tasks.
_GATHERED_VALUES = 2**17
# The chunks of one gathering are read in any order, while the parts of their mask wait to be added.
_GATHERED_CHUNKS = 16


def _whole(shape: tuple[int, ...]) -> Block:
    return tuple(slice(0, size) for size in shape)


def _block(extents: tuple[np.ndarray, ...]) -> Block:
    return tuple(slice(int(start), int(stop)) for start, stop in extents)


def _extent_arguments(chunks: tuple[tuple[int, ...], ...], first_axis: int) -> list[Any]:
    """Return ``blockwise`` arguments that tell each task where its block starts and stops."""
    arguments: list[Any] = []
    for axis, sizes in enumerate(chunks, first_axis):
        stops = np.cumsum(sizes)
        extents = np.column_stack([stops - sizes, stops]).ravel()
        arguments += [dsa.from_array(extents, chunks=2), (axis,)]
    return arguments


def _shared(value: Any) -> Any:
    """Put a description of the grid in the graph once, for every task to refer to."""
    return dask.delayed(value, name=f"grid-{dask.base.tokenize(value)}", traverse=False)


@one_blas_thread()
def _on_block(function: Callable, ndim: int, grid: Any, values: np.ndarray, *rest: Any) -> Any:
    found = function(grid, values, _block(rest[:ndim]), *rest[ndim:])
    return np.expand_dims(found, tuple(range(-1 - ndim, -1)))


@one_blas_thread()
def _block_maps(amplitudes: np.ndarray, expansion: Expansion, *extents: np.ndarray) -> np.ndarray:
    return blocks.synthesize(amplitudes, _block(extents), expansion)


@one_blas_thread()
def _call(function: Callable, *arguments: Any) -> Any:
    return function(*arguments)


def _gathered(sums: dsa.Array, axis: int | None) -> dsa.Array:
    """Join neighbouring small chunks along ``axis``, splitting none."""
    if axis is None:
        return sums
    sizes = sums.chunks[axis]
    count = max(1, _GATHERED_VALUES // max(1, int(prod(sums.chunksize))))
    count = min(count, _GATHERED_CHUNKS)
    joined = tuple(sum(sizes[start : start + count]) for start in range(0, len(sizes), count))
    return sums.rechunk({axis: joined}, method="tasks")


def reduce_blocks(
    function: Callable[..., np.ndarray],
    grid: Any,
    field: Any,
    width: int,
    *by_map: Any,
    how: str = "sum",
) -> Any:
    """Replace the axes of ``grid.shape``, which come last, by ``width`` numbers for each map.

    ``function(grid, values, block, *by_map)`` gives those of a block, and ``how`` joins the blocks.
    """
    if not isinstance(field, dsa.Array):
        return function(grid, field, _whole(grid.shape), *by_map)
    axes, ndim = tuple(range(field.ndim)), len(grid.shape)
    batch, cells = axes[:-ndim], axes[-ndim:]
    found = dsa.blockwise(
        partial(_on_block, function, ndim),
        (*axes, _MODE),
        *(_shared(grid), None, field, axes),
        *_extent_arguments(field.chunks[-ndim:], len(batch)),
        *(each for array in by_map for each in (array, (*batch, _MODE + 1))),
        new_axes={_MODE: width},
        adjust_chunks=dict.fromkeys(cells, 1),
        align_arrays=False,
        concatenate=True,
        meta=np.empty((0,) * (field.ndim + 1)),
    )
    if prod(field.numblocks[-ndim:]) == 1:
        return found.squeeze(cells)
    return getattr(found, how)(cells, split_every=dict.fromkeys(cells, 4))


def analyse(field: Any, expansion: Expansion, time_axis: int | None = None) -> Any:
    """Replace the grid's axes, which come last, by the coefficients and tallies of each map."""
    n_cells, width = prod(expansion.shape), expansion.n_modes + blocks.N_TALLIES
    sums = reduce_blocks(blocks.partial_sums, expansion, field, width)
    if not isinstance(sums, dsa.Array):
        return blocks.finish(sums, expansion.correction(), n_cells)
    correction = dask.delayed(_call, pure=True)(type(expansion).correction, _shared(expansion))
    return _gathered(sums, time_axis).map_blocks(
        partial(_call, blocks.finish), correction, n_cells, meta=sums._meta
    )


def synthesize(amplitudes: Any, expansion: Expansion, chunks: tuple[tuple[int, ...], ...]) -> Any:
    """Replace the last axis, a full set of amplitudes, by the grid's axes in these chunks."""
    if not isinstance(amplitudes, dsa.Array):
        return blocks.synthesize(amplitudes, _whole(expansion.shape), expansion)
    batch = tuple(range(amplitudes.ndim - 1))
    cells = tuple(range(len(batch), len(batch) + len(chunks)))
    return dsa.blockwise(
        _block_maps,
        batch + cells,
        *(amplitudes.rechunk({-1: -1}), (*batch, _MODE), _shared(expansion), None),
        *_extent_arguments(chunks, len(batch)),
        adjust_chunks=dict(zip(cells, chunks, strict=True)),
        align_arrays=False,
        concatenate=True,
        meta=np.empty((0,) * len(batch + cells)),
    )
