"""Moving windows, and the weights that the two MOSUM integrals give each cell."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Windows(NamedTuple):
    """The windows of one axis: window p holds the cells from p up to, not including, stop[p]."""

    stop: np.ndarray
    size: int

    @property
    def start(self) -> np.ndarray:
        """The first cell of each window."""
        return np.arange(len(self.stop))

    @property
    def cells(self) -> np.ndarray:
        """The number of cells in each window."""
        return self.stop - self.start


def cell_edges(positions: np.ndarray) -> np.ndarray:
    """Return edges halfway between the positions, and as far again beyond the two ends."""
    middle = (positions[1:] + positions[:-1]) / 2
    return np.r_[2 * positions[0] - middle[0], middle, 2 * positions[-1] - middle[-1]]


def even_windows(size: int, cells: int) -> Windows:
    """Return every run of ``cells`` cells."""
    return Windows(np.arange(cells, size + 1), size)


def interval_windows(positions: np.ndarray, length: float) -> Windows:
    """Return the cells that fit in ``length`` from each cell on, until the last is reached."""
    edges, size = cell_edges(positions), len(positions)
    stop = np.searchsorted(edges, edges[:-1] + length * (1 + 1e-9), side="right") - 1
    stop = np.maximum(stop, np.arange(1, size + 1))
    return Windows(stop[: np.argmax(stop == size) + 1], size)


def in_strides(windows: Windows, stride: int) -> Windows:
    """Return the windows of a lattice whose cells are blocks of ``stride`` cells."""
    size = -(-windows.size // stride)
    stop = np.rint(windows.stop[::stride] / stride).astype(int)
    return Windows(np.clip(stop, np.arange(1, len(stop) + 1), size), size)


def range_sums(field: np.ndarray, start: np.ndarray, stop: np.ndarray, axis: int) -> np.ndarray:
    """Sum along an axis from each ``start`` up to, not including, its ``stop``."""
    shape = list(field.shape)
    shape[axis] += 1
    running = np.zeros(shape)
    np.cumsum(field, axis, out=running[(slice(None),) * axis + (slice(1, None),)])
    return running.take(stop, axis) - running.take(start, axis)


def moving_sums(field: np.ndarray, windows: Sequence[Windows]) -> np.ndarray:
    """Sum each slice over every window."""
    for axis, along in enumerate(windows, start=1):
        field = range_sums(field, along.start, along.stop, axis)
    return field


def _spread(by_window: np.ndarray, along: Windows, axis: int) -> np.ndarray:
    """Give each cell the sum over the windows that hold it: the transpose of a moving sum."""
    cells = np.arange(along.size)
    first = np.searchsorted(along.stop, cells, side="right")
    return range_sums(by_window, first, np.minimum(cells + 1, len(along.stop)), axis)


def window_weights(f1: np.ndarray, windows: Sequence[Windows]) -> np.ndarray:
    """Return the w for which Σ w·Y adds (window's sum of f1) × (window's sum of Y)."""
    weights = moving_sums(f1, windows)
    for axis, along in enumerate(windows, start=1):
        weights = _spread(weights, along, axis)
    return weights


def stieltjes_weights(f1: np.ndarray, windows: Sequence[Windows]) -> np.ndarray:
    """Return the w for which Σ w·Y integrates f1 against the moving sum's mixed increments.

    The increment from one window to the next is weighted by f1 at the cell that it leaves behind.
    """
    for axis, along in enumerate(windows, start=1):
        left_behind = f1.take(along.start[:-1], axis)
        f1 = _spread(-np.diff(left_behind, axis=axis, prepend=0, append=0), along, axis)
    return f1


INTEGRALS = {"window": window_weights, "stieltjes": stieltjes_weights}
