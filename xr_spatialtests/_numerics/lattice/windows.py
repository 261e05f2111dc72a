"""Moving windows along one axis. Window p starts at cell p, and the last ends with the axis."""

import numpy as np

from xr_spatialtests._numerics.lattice.boxes import Boxes, Intervals

# A patch then lies within a sixteenth of a side of some window, and a thirty-second on average.
_STRIDES_PER_WINDOW = 8


def cell_edges(positions: np.ndarray) -> np.ndarray:
    """Return edges halfway between the positions, and as far again beyond the two ends."""
    middle = (positions[1:] + positions[:-1]) / 2
    return np.r_[2 * positions[0] - middle[0], middle, 2 * positions[-1] - middle[-1]]


def _ending_at(stop: np.ndarray) -> Intervals:
    return Intervals(np.arange(len(stop)), stop)


def even_windows(size: int, cells: int) -> Intervals:
    """Return every run of ``cells`` cells."""
    return _ending_at(np.arange(cells, size + 1))


def interval_windows(positions: np.ndarray, length: float) -> Intervals:
    """Return the cells that fit in ``length`` from each cell on, until the last is reached."""
    edges, size = cell_edges(positions), len(positions)
    stop = np.searchsorted(edges, edges[:-1] + length * (1 + 1e-9), side="right") - 1
    stop = np.maximum(stop, np.arange(1, size + 1))
    return _ending_at(stop[: np.argmax(stop == size) + 1])


def in_strides(windows: Intervals, stride: int) -> Intervals:
    """Return the windows of a lattice whose cells are blocks of ``stride`` cells."""
    size = -(-windows.stop[-1] // stride)
    stop = np.r_[np.rint(windows.stop[::stride] / stride).astype(int)[:-1], size]
    return _ending_at(np.clip(stop, np.arange(1, len(stop) + 1), size))


def spaced_windows(windows: Boxes) -> Boxes:
    """Return windows about an eighth of their side apart, from the first to the last."""
    boxes = []
    for along in windows:
        last, stride = along.start[-1], max(1, int(along.cells.mean()) // _STRIDES_PER_WINDOW)
        chosen = np.rint(np.linspace(0, last, -(-last // stride) + 1)).astype(int)
        boxes.append(Intervals(chosen, along.stop[chosen]))
    return tuple(boxes)
