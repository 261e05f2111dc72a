"""The transform over the blocks of a numpy or dask array, with no rechunking."""

from typing import Any

import dask
import dask.array as dsa
import numpy as np
from dask.graph_manipulation import clone

from xr_spatialtests._execution.blas import one_blas_thread
from xr_spatialtests._numerics.harmonics import blocks
from xr_spatialtests._numerics.harmonics.basis import n_modes
from xr_spatialtests._numerics.harmonics.layout import Block, Layout
from xr_spatialtests._numerics.harmonics.least_squares import Correction
from xr_spatialtests._numerics.missing import as_native_float, unseen_to_nan

# The blockwise index of the coefficients. Dask sorts indices, so it is a number like the others.
_MODE = 99


def _whole(layout: Layout) -> Block:
    return tuple(slice(0, size) for size in layout.shape)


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


def _shared(layout: Layout) -> Any:
    """Put a layout in the graph once, for every task to refer to."""
    return dask.delayed(layout, name=f"layout-{dask.base.tokenize(layout)}", traverse=False)


@one_blas_thread()
def _block_sums(values: np.ndarray, layout: Layout, lmax: int, *extents: np.ndarray) -> np.ndarray:
    sums = blocks.partial_sums(values, _block(extents), layout, lmax)
    return sums.reshape(*sums.shape[:-1], *(1 for _ in extents), sums.shape[-1])


@one_blas_thread()
def _finish(sums: np.ndarray, correction: Correction) -> np.ndarray:
    return blocks.finish(sums, correction)


@one_blas_thread()
def _correction(layout: Layout, lmax: int) -> Correction:
    return Correction.of(layout, lmax)


@one_blas_thread()
def _block_maps(coefficients: np.ndarray, layout: Layout, *extents: np.ndarray) -> np.ndarray:
    return blocks.synthesize(coefficients, _block(extents), layout)


def analyse(field: Any, layout: Layout, lmax: int) -> Any:
    """Replace the grid's axes, which come last, by the coefficients and tallies of each map."""
    if not isinstance(field, dsa.Array):
        sums = blocks.partial_sums(field, _whole(layout), layout, lmax)
        return blocks.finish(sums, Correction.of(layout, lmax))
    axes = tuple(range(field.ndim))
    batch, cells = axes[: -len(layout.shape)], axes[-len(layout.shape) :]
    shared = _shared(layout)
    partial = dsa.blockwise(
        _block_sums,
        (*axes, _MODE),
        *(field, axes, shared, None, lmax, None),
        *_extent_arguments(field.chunks[len(batch) :], len(batch)),
        new_axes={_MODE: n_modes(lmax) + blocks.N_TALLIES},
        adjust_chunks=dict.fromkeys(cells, 1),
        align_arrays=False,
        meta=np.empty((0,) * (field.ndim + 1)),
    )
    sums = partial.sum(axis=cells, split_every=dict.fromkeys(cells, 3))
    correction = dask.delayed(_correction, pure=True)(shared, lmax)
    return sums.map_blocks(_finish, correction, meta=sums._meta)


def synthesize(coefficients: Any, layout: Layout, chunks: tuple[tuple[int, ...], ...]) -> Any:
    """Replace the last axis, a full set of coefficients, by the grid's axes in these chunks."""
    if not isinstance(coefficients, dsa.Array):
        return blocks.synthesize(coefficients, _whole(layout), layout)
    batch = tuple(range(coefficients.ndim - 1))
    cells = tuple(range(len(batch), len(batch) + len(chunks)))
    return dsa.blockwise(
        _block_maps,
        batch + cells,
        *(coefficients.rechunk({-1: -1}), (*batch, _MODE), _shared(layout), None),
        *_extent_arguments(chunks, len(batch)),
        adjust_chunks=dict(zip(cells, chunks, strict=True)),
        align_arrays=False,
        concatenate=True,
        meta=np.empty((0,) * len(batch + cells)),
    )


def _is_missing(values: np.ndarray) -> np.ndarray:
    return np.isnan(unseen_to_nan(as_native_float(values)))


def missing_cells(field: Any) -> Any:
    """Tell which values are missing."""
    if not isinstance(field, dsa.Array):
        return _is_missing(field)
    return field.map_blocks(_is_missing, meta=np.empty((0,) * field.ndim, bool))


def ever_missing(field: Any, axis: int) -> Any:
    """Tell which cells are missing anywhere along ``axis``, in a pass of its own over the data.

    Sharing the chunks with the transform, which must wait for this mask, would hold the whole
    field in memory.
    """
    if isinstance(field, dsa.Array):
        field = clone(field, seed=0, assume_layers=False)
    return missing_cells(field).any(axis=axis)
