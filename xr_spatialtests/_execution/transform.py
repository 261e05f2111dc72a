"""The transform over the blocks of a numpy or dask array, with no rechunking of the field."""

from math import prod
from typing import Any

import dask
import dask.array as dsa
import numpy as np

from xr_spatialtests._execution.blas import one_blas_thread
from xr_spatialtests._numerics.harmonics import blocks
from xr_spatialtests._numerics.harmonics.expansion import Expansion
from xr_spatialtests._numerics.harmonics.layout import Block
from xr_spatialtests._numerics.harmonics.least_squares import Correction

# The blockwise index of the coefficients. Dask sorts indices, so it is a number like the others.
_MODE = 99
# Sums are gathered along time into chunks of this size, so that later steps take few tasks.
_GATHERED_VALUES = 2**17
# The chunks of one gathering are read in any order, while the parts of their mask wait to be added.
_GATHERED_CHUNKS = 16


def _whole(expansion: Expansion) -> Block:
    return tuple(slice(0, size) for size in expansion.shape)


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


def _shared(expansion: Expansion) -> Any:
    """Put an expansion in the graph once, for every task to refer to."""
    name = f"expansion-{dask.base.tokenize(expansion)}"
    return dask.delayed(expansion, name=name, traverse=False)


@one_blas_thread()
def _block_sums(values: np.ndarray, expansion: Expansion, *extents: np.ndarray) -> np.ndarray:
    sums = blocks.partial_sums(values, _block(extents), expansion)
    return sums.reshape(*sums.shape[:-1], *(1 for _ in extents), sums.shape[-1])


@one_blas_thread()
def _finish(sums: np.ndarray, correction: Correction, n_cells: int) -> np.ndarray:
    return blocks.finish(sums, correction, n_cells)


@one_blas_thread()
def _correction(expansion: Expansion) -> Correction:
    return expansion.correction()


@one_blas_thread()
def _block_maps(amplitudes: np.ndarray, expansion: Expansion, *extents: np.ndarray) -> np.ndarray:
    return blocks.synthesize(amplitudes, _block(extents), expansion)


def _gathered(sums: dsa.Array, axis: int | None) -> dsa.Array:
    """Join neighbouring small chunks along ``axis``, splitting none."""
    if axis is None:
        return sums
    sizes = sums.chunks[axis]
    count = max(1, _GATHERED_VALUES // max(1, int(prod(sums.chunksize))))
    count = min(count, _GATHERED_CHUNKS)
    joined = tuple(sum(sizes[start : start + count]) for start in range(0, len(sizes), count))
    return sums.rechunk({axis: joined}, method="tasks")


def analyse(field: Any, expansion: Expansion, time_axis: int | None = None) -> Any:
    """Replace the grid's axes, which come last, by the coefficients and tallies of each map."""
    n_cells = prod(expansion.shape)
    if not isinstance(field, dsa.Array):
        whole = blocks.partial_sums(field, _whole(expansion), expansion)
        return blocks.finish(whole, expansion.correction(), n_cells)
    axes = tuple(range(field.ndim))
    batch, cells = axes[: -len(expansion.shape)], axes[-len(expansion.shape) :]
    shared = _shared(expansion)
    partial = dsa.blockwise(
        _block_sums,
        (*axes, _MODE),
        *(field, axes, shared, None),
        *_extent_arguments(field.chunks[len(batch) :], len(batch)),
        new_axes={_MODE: expansion.n_modes + blocks.N_TALLIES},
        adjust_chunks=dict.fromkeys(cells, 1),
        align_arrays=False,
        meta=np.empty((0,) * (field.ndim + 1)),
    )
    if prod(field.numblocks[len(batch) :]) == 1:
        sums = _gathered(partial, time_axis).squeeze(cells)
    else:
        sums = _gathered(partial.sum(axis=cells, split_every=dict.fromkeys(cells, 4)), time_axis)
    correction = dask.delayed(_correction, pure=True)(shared)
    return sums.map_blocks(_finish, correction, n_cells, meta=sums._meta)


def synthesize(amplitudes: Any, expansion: Expansion, chunks: tuple[tuple[int, ...], ...]) -> Any:
    """Replace the last axis, a full set of amplitudes, by the grid's axes in these chunks."""
    if not isinstance(amplitudes, dsa.Array):
        return blocks.synthesize(amplitudes, _whole(expansion), expansion)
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
