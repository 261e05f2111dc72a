"""The weights that the two integrals of the MOSUM give each cell.

Let f be what the null model leaves of f1, and A the matrix of ones and zeros that takes a map to
its window sums, so that AY is the moving sum (3) of Somayasa et al. (2017). Either integral is
linear in the map, and so is a weighted sum wᵀY:

    "window"       (Af)ᵀ (AY)                w = AᵀA f
    "stieltjes"    Σₚ f(p) Δ(AY)(p)          w = AᵀΔᵀ f

The second is their statistic MI. Δ is the mixed increment from the window at p to the next along
every axis, and f(p) is the value at the window's first corner, whether a sample lies there or not.
"""

import math
import operator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import scipy.ndimage

from xr_spatialtests._numerics.lattice import least_squares as ls
from xr_spatialtests._numerics.lattice.boxes import Boxes, Intervals, box_sums, interval_sums
from xr_spatialtests._numerics.lattice.tiles import Shape, Stage, State, Tile, per_slice
from xr_spatialtests._numerics.lattice.windows import in_strides

Integral = Literal["window", "stieltjes"]
# The weights are held in one array. Past this many cells they are constant on blocks.
MAX_WEIGHTS = 2**22
# Where f is unknown it is averaged over a box that holds about this many values along each axis.
_NEIGHBOURS = 3


def window_strides(windows: Boxes) -> Shape:
    """Return the steps in which windows move: single cells, unless the lattice is very large."""
    strides = np.ones(len(windows), int)
    sizes = np.array([along.stop[-1] for along in windows])
    cells = np.array([along.cells.mean() for along in windows])
    while math.prod((-(-sizes // strides)).tolist()) > MAX_WEIGHTS:
        room = np.where(strides < sizes, cells / strides, 0)
        # Axes that tie grow together, or the order of the dimensions would matter.
        strides += (room == room.max()) * np.maximum(1, strides // 16)
    return tuple(strides.tolist())


def _spread(by_window: np.ndarray, along: Intervals, axis: int) -> np.ndarray:
    """Apply Aᵀ along one axis: give each cell the sum over the windows that hold it."""
    cells = np.arange(along.stop[-1])
    first = np.searchsorted(along.stop, cells, side="right")
    return interval_sums(by_window, Intervals(first, np.minimum(cells + 1, len(along.stop))), axis)


def _interpolated(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return ``sums / counts``, and the mean of the values nearby where the count is zero.

    ``sums`` is by (slice, *lattice), and ``counts`` by (1, *lattice).
    """
    if counts.all():
        return sums / counts
    n_known = max(1, int(np.count_nonzero(counts)))
    spacing = np.array(counts.shape[1:]) / n_known ** (1 / (sums.ndim - 1))
    box = (1, *(2 * np.ceil(_NEIGHBOURS * spacing / 2).astype(int) + 1))
    near_sums, near_counts = (
        scipy.ndimage.uniform_filter(each, box, mode="constant") * math.prod(box)
        for each in (sums, counts)
    )
    nearby = near_sums / np.where(near_counts > 0.5, near_counts, np.inf)
    return np.where(counts > 0, sums / np.maximum(counts, 1), nearby)


class _Piece(NamedTuple):
    """A tile's sums of f by (slice, *blocks), whose first block is at ``corner``.

    For the Stieltjes integral, ``counts`` by (1, *blocks) are the cells where f is known, and
    ``squares`` by slice is Σ f² over the valid cells at which a window can start.
    """

    corner: Shape
    sums: np.ndarray
    counts: np.ndarray | None = None
    squares: np.ndarray | float = 0.0


class Weights(NamedTuple):
    """The weights w by (slice, *blocks), and the paper's variance of wᵀY for unit errors."""

    values: np.ndarray
    limit_variance: np.ndarray | float


@dataclass(frozen=True)
class MosumWeights:
    """Two passes: take the null model out of the design's last column, then sum it over windows."""

    design: ls.Design
    windows: Boxes
    strides: Shape
    integral: Integral

    def stages(self) -> list[Stage]:
        """Return the two passes."""
        return [
            Stage(self._reduce, self._project, ls.merge_reduced),
            Stage(self._block_sums, self._weigh, operator.add),
        ]

    def on_tile(self, tile: Tile, weights: np.ndarray) -> np.ndarray:
        """Take weights by (slice, *blocks) to a tile's cells, by (slice, *tile)."""
        for axis, block in enumerate(self._blocks(tile), start=1):
            weights = weights.take(block, axis)
        return weights

    def _blocks(self, tile: Tile) -> list[np.ndarray]:
        """Return the block of each of a tile's cells, along each axis."""
        sides = zip(tile.origin, tile.shape, self.strides, strict=True)
        return [np.arange(first, first + size) // stride for first, size, stride in sides]

    def _reduce(self, tile: Tile, state: State) -> ls.ReducedRegression:
        columns = ls.as_columns(self.design.fields(tile), tile)
        return ls.reduce_tile(columns, tile, with_values=False)

    def _project(self, state: State, reduced: ls.ReducedRegression) -> np.ndarray:
        """Return the coefficients by (slice, column) that make f from the design's columns."""
        fit = ls.solve(reduced, self.design.tolerance)
        return fit.to_basis[:, -1] * fit.loadings[:, -1, -1:]

    def _block_sums(self, tile: Tile, projection: np.ndarray) -> list[_Piece]:
        blocks = self._blocks(tile)

        def by_block(field: np.ndarray) -> np.ndarray:
            for axis, block in enumerate(blocks, start=1):
                if self.strides[axis - 1] > 1:
                    field = np.add.reduceat(field, np.unique(block, return_index=True)[1], axis)
            return field

        corner, fields = tuple(block[0] for block in blocks), self.design.fields(tile)
        if self.integral == "window":
            f = ls.rows_times(projection, ls.as_columns(fields, tile))
            return [_Piece(corner, by_block(f.reshape(-1, *tile.shape)))]
        known = np.broadcast_to(True if tile.known is None else tile.known, (1, *tile.shape))
        columns = ls.as_columns(fields, replace(tile, valid=known))
        f = ls.rows_times(projection, columns).reshape(-1, *tile.shape)
        starts = zip(self.windows, tile.origin, strict=True)
        inside = (slice(max(0, along.start[-1] - first)) for along, first in starts)
        squares = (tile.masked(f)[:, *inside] ** 2).sum(axis=tuple(range(1, f.ndim)))
        return [_Piece(corner, by_block(f), by_block(known.astype(np.float64)), squares)]

    def _weigh(self, state: State, pieces: list[_Piece]) -> Weights:
        windows = tuple(map(in_strides, self.windows, self.strides))
        shape, axes = [along.stop[-1] for along in windows], tuple(range(1, len(windows) + 1))
        f, counts = np.zeros((len(pieces[0].sums), *shape)), np.zeros((1, *shape))
        for piece in pieces:
            box = tuple(map(slice, piece.corner, np.add(piece.corner, piece.sums.shape[1:])))
            f[:, *box] += piece.sums
            if piece.counts is not None:
                counts[:, *box] += piece.counts
        if self.integral == "window":
            # A block stands for its cells, so each position of a window stands for that many.
            cells = math.prod(self.strides)
            weights = box_sums(f, windows) * cells
            largest = np.abs(f).max(axes) * cells * math.prod(w.cells.max() for w in windows)
        else:
            f = _interpolated(f, counts)
            weights = f[:, *(slice(along.start[-1]) for along in windows)]
            for axis in axes:
                weights = -np.diff(weights, axis=axis, prepend=0, append=0)
            largest = np.abs(f).max(axes)
        for axis, along in zip(axes, windows, strict=True):
            weights = _spread(weights, along, axis)
        # Windows can cancel f exactly, and what rounding leaves of it must not be tested.
        weights *= per_slice(np.abs(weights).max(axes) > 1e-8 * largest, len(axes))
        # Proposition A.7: an increment adds one cell from each corner of the window.
        limit_variance = 2 ** len(axes) * sum(piece.squares for piece in pieces)
        return Weights(weights, limit_variance)
