"""Sums over boxes of cells, which reduce a map of any size to a few thousand numbers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xr_spatialtests._numerics.lattice import least_squares as ls
from xr_spatialtests._numerics.lattice.tiles import Shape, Tile

# The residual map is kept for looking at, and no figure needs more pixels.
MAX_BLOCKS = 2**13
_MAX_CORNERS = 2**10
# Small blocks are added up directly. Else, up to so many intervals, a product beats a running sum.
_SMALL_SIDE = 4
_FEW_INTERVALS = 160


class Intervals(NamedTuple):
    """Runs of cells along one axis, each from ``start`` up to, not including, ``stop``."""

    start: np.ndarray
    stop: np.ndarray

    @property
    def cells(self) -> np.ndarray:
        """The number of cells in each."""
        return self.stop - self.start

    def members(self, size: int) -> np.ndarray:
        """Return ones where an interval holds a cell, by (interval, cell)."""
        cells = np.arange(size)
        return ((cells >= self.start[:, None]) & (cells < self.stop[:, None])).astype(np.float64)


# Every combination of one interval along each axis.
Boxes = tuple[Intervals, ...]


def boxes_shape(boxes: Boxes) -> Shape:
    """Return the number of boxes along each axis."""
    return tuple(len(along.start) for along in boxes)


def blocks(shape: Shape, strides: Sequence[int]) -> Boxes:
    """Cut a lattice into blocks. The last along an axis may be shorter."""
    starts = [np.arange(0, size, stride) for size, stride in zip(shape, strides, strict=True)]
    return tuple(Intervals(s, np.r_[s[1:], size]) for s, size in zip(starts, shape, strict=True))


def display_blocks(shape: Shape) -> Boxes:
    """Return single cells if they are few, else square blocks that spare a short axis."""
    longest = -(-np.array(shape) // max(1, int(MAX_BLOCKS ** (1 / len(shape))) // 8))
    side = 1
    while math.prod((-(-np.array(shape) // np.minimum(side, longest))).tolist()) > MAX_BLOCKS:
        side += max(1, side // 16)
    return blocks(shape, np.minimum(side, longest).tolist())


def corner_boxes(shape: Shape, *, every_cell: bool = False) -> Boxes:
    """Return boxes that start at the first cell, and end at every cell or on a coarse grid."""
    most = max(shape) if every_cell else max(2, round(_MAX_CORNERS ** (1 / len(shape))))
    stops = [np.arange(1, min(size, most) + 1) * size // min(size, most) for size in shape]
    return tuple(Intervals(np.zeros_like(stop), stop) for stop in stops)


def interval_sums(field: np.ndarray, along: Intervals, axis: int) -> np.ndarray:
    """Sum over each interval of one axis."""
    (start, stop), size, before = along, field.shape[axis], (slice(None),) * axis
    side = int(stop[0])
    if 0 < side <= _SMALL_SIDE and np.array_equal([start, stop - side], [range(0, size, side)] * 2):
        parts = field.reshape(*field.shape[:axis], -1, side, *field.shape[axis + 1 :])
        if axis < field.ndim - 1:
            return np.moveaxis(parts, axis + 1, -1) @ np.ones(side)
        return (parts.reshape(-1, side) @ np.ones(side)).reshape(parts.shape[:-1])
    if len(start) > _FEW_INTERVALS or len(start) * size > 2**20:
        running = np.zeros((*field.shape[:axis], size + 1, *field.shape[axis + 1 :]))
        np.cumsum(field, axis, out=running[*before, 1:])
        return running.take(stop, axis) - running.take(start, axis)
    if axis == field.ndim - 1:
        return (field.reshape(-1, size) @ along.members(size).T).reshape(*field.shape[:-1], -1)
    sums = along.members(size) @ field.reshape(math.prod(field.shape[:axis]), size, -1)
    return sums.reshape(*field.shape[:axis], len(start), *field.shape[axis + 1 :])


def box_sums(field: np.ndarray, boxes: Boxes, origin: Shape | None = None) -> np.ndarray:
    """Return the sums by (slice, *boxes) of a field by (slice, *tile) that starts at ``origin``."""
    for axis, along in enumerate(boxes, start=1):
        if origin is not None:
            along = Intervals(*np.clip(np.subtract(along, origin[axis - 1]), 0, field.shape[axis]))
        field = interval_sums(field, along, axis)
    return field


def inverse_deviation(count: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Return 1 / s.d. of sums of ``count`` residuals of unit errors; zero where the fit is exact.

    The sum over a box B has the variance |B| − Σₖ (Σ_B qₖ)², where the qₖ are the model's
    orthonormal columns: see (M1). ``fitted`` holds those sums, with k along its first axis.
    """
    variance = count - (fitted**2).sum(axis=0)
    return 1 / np.sqrt(np.where((count > 0) & (variance > 1e-6 * count), variance, np.inf))


def well_covered(count: np.ndarray, boxes: Boxes) -> np.ndarray:
    """Mark each slice's boxes whose share of valid cells is at least half the largest share."""
    share = count / math.prod(np.ix_(*(along.cells for along in boxes)))
    return share >= share.max(axis=tuple(range(1, count.ndim)), keepdims=True) / 2


class BoxSums(NamedTuple):
    """Sums of the values by (slice, *boxes), and of a model's columns by (slice, column, *boxes).

    A tile keeps only the boxes that it touches, of which the first is at the index ``corner``. The
    residuals' sums follow once the model is fitted, without another pass over the map.
    """

    values: np.ndarray
    columns: np.ndarray
    corner: Shape

    @property
    def valid_cells(self) -> np.ndarray:
        """The number of valid cells by (slice, *boxes): the first column is the constant 1."""
        return self.columns[:, 0]

    @property
    def flat_columns(self) -> np.ndarray:
        """The columns' sums by (slice, column, box)."""
        return self.columns.reshape(*self.columns.shape[:2], -1)

    def mean_residual(self, coefficients: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        """Return the mean of Y − Xβ by (slice, *boxes); NaN in a box without a valid cell.

        ``coefficients`` is β by (slice, column).
        """
        sums = ls.rows_times(-coefficients, self.flat_columns).reshape(self.values.shape)
        sums += self.values
        share = 1 / np.where(self.valid_cells > 0, self.valid_cells, np.nan)
        return np.multiply(sums, share, out=np.empty(sums.shape, dtype))


class BoxedRegression(NamedTuple):
    """A regression reduced to a few rows, with its sums over one or more sets of boxes."""

    reduced: ls.ReducedRegression
    sums: list[BoxSums]


def measure_boxed(
    fields: Sequence[np.ndarray], tile: Tile, sets: Sequence[Boxes]
) -> BoxedRegression:
    """Reduce the regression of a tile without a halo on ``fields``, and sum it over boxes."""
    columns, sums = ls.as_columns(fields, tile), []
    for boxes in sets:
        corner, touched = [], []
        for along, first, size in zip(boxes, tile.origin, tile.shape, strict=True):
            inside = (along.stop > first) & (along.start < first + size)
            corner.append(int(inside.argmax()))
            touched.append(Intervals(along.start[inside], along.stop[inside]))
        values = box_sums(tile.values, tuple(touched), tile.origin)
        summed = box_sums(columns.reshape(-1, *tile.shape), tuple(touched), tile.origin)
        summed = summed.reshape(*columns.shape[:2], *values.shape[1:])
        sums.append(BoxSums(values, summed, tuple(corner)))
    return BoxedRegression(ls.reduce_tile(columns, tile), sums)


def _add_box_sums(first: BoxSums, second: BoxSums) -> BoxSums:
    """Add two sets of sums, on the smallest range of boxes that holds both."""
    parts, corner = (first, second), np.minimum(first.corner, second.corner)
    ends = [np.add(part.corner, part.values.shape[1:]) - corner for part in parts]
    shape, slices = np.maximum(*ends), max(len(part.columns) for part in parts)
    values = np.zeros((len(first.values), *shape))
    columns = np.zeros((slices, first.columns.shape[1], *shape))
    for part, end in zip(parts, ends, strict=True):
        place = tuple(map(slice, part.corner - corner, end))
        values[:, *place] += part.values
        columns[:, :, *place] += part.columns
    return BoxSums(values, columns, tuple(corner.tolist()))


def merge_boxed(first: BoxedRegression, second: BoxedRegression) -> BoxedRegression:
    """Return the measurement of two tiles together."""
    sums = list(map(_add_box_sums, first.sums, second.sums))
    return BoxedRegression(ls.merge_reduced(first.reduced, second.reduced), sums)
