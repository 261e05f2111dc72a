"""The weights that the MOSUM's two integrals give each cell."""

import math
import operator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from xr_spatialtests._numerics.lattice import least_squares as ls
from xr_spatialtests._numerics.lattice.boxes import Boxes, Intervals, box_sums, interval_sums
from xr_spatialtests._numerics.lattice.tiles import Shape, Stage, State, Tile, per_slice, total
from xr_spatialtests._numerics.lattice.windows import in_strides

Integral = Literal["window", "stieltjes"]
# The weights are held in one array. Past this many cells they are constant on blocks.
MAX_WEIGHTS = 2**22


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
    """Give each cell the sum over the windows that hold it: the transpose of a moving sum."""
    cells = np.arange(along.stop[-1])
    first = np.searchsorted(along.stop, cells, side="right")
    return interval_sums(by_window, Intervals(first, np.minimum(cells + 1, len(along.stop))), axis)


@dataclass(frozen=True)
class MosumWeights:
    """Two passes: project each of the design's last ``tested`` columns, then sum it over windows.

    They leave ``weights`` by (slice, column, *lattice) in the state, and the paper's
    ``limit_variance`` of the first weighted sum, for errors of unit variance.
    """

    design: ls.Design
    tested: int
    windows: Boxes
    strides: Shape
    integral: Integral

    def stages(self) -> list[Stage]:
        """Return the two passes."""
        return [
            Stage(self._factor, self._project, ls.merge_factors),
            Stage(self._block_sums, self._weigh, operator.add),
        ]

    def on_tile(self, tile: Tile, state: State) -> list[np.ndarray]:
        """Return each column's weights on a tile's cells."""
        weights = state["weights"]
        for axis, block in enumerate(self._blocks(tile), start=2):
            weights = weights.take(block, axis)
        return list(weights.swapaxes(0, 1))

    def _blocks(self, tile: Tile) -> list[np.ndarray]:
        sides = zip(tile.origin, tile.shape, self.strides, strict=True)
        return [np.arange(first, first + size) // stride for first, size, stride in sides]

    def _factor(self, tile: Tile, state: State) -> ls.Factor:
        columns = ls.as_columns(self.design.fields(tile), tile)
        return ls.factor_tile(columns, tile, with_values=False)

    def _project(self, state: State, factor: ls.Factor) -> State:
        fit = ls.solve(factor, self.design.tolerance)
        lengths = np.diagonal(fit.loadings, axis1=1, axis2=2)[..., None]
        return {"projection": (fit.to_basis * lengths)[:, -self.tested :]}

    def _block_sums(self, tile: Tile, state: State) -> list[tuple[Shape, np.ndarray]]:
        sums = state["projection"] @ ls.as_columns(self.design.fields(tile), tile)
        sums, blocks = sums.reshape(-1, *tile.shape), self._blocks(tile)
        for axis, block in enumerate(blocks, start=1):
            if self.strides[axis - 1] > 1:
                sums = np.add.reduceat(sums, np.unique(block, return_index=True)[1], axis)
        return [(tuple(block[0] for block in blocks), sums)]

    def _weigh(self, state: State, pieces: list[tuple[Shape, np.ndarray]]) -> State:
        windows = tuple(map(in_strides, self.windows, self.strides))
        shape, axes = [along.stop[-1] for along in windows], tuple(range(1, len(windows) + 1))
        f1 = np.zeros((len(pieces[0][1]), *shape))
        for corner, sums in pieces:
            f1[(slice(None), *map(slice, corner, np.add(corner, sums.shape[1:])))] += sums
        # Blocks stand for their cells: one position for many, and a sum for a value.
        cells = math.prod(self.strides)
        # The increment from one window to the next is weighted by f1 at the cell left behind.
        behind = f1[(slice(None), *(slice(along.start[-1]) for along in windows))] / cells
        if self.integral == "window":
            weights = box_sums(f1, windows) * cells
        else:
            weights = behind
            for axis in axes:
                weights = -np.diff(weights, axis=axis, prepend=0, append=0)
        for axis, along in zip(axes, windows, strict=True):
            weights = _spread(weights, along, axis)
        # Windows can cancel f1 exactly, and what rounding leaves of it must not be tested.
        window = math.prod(along.cells.max() for along in windows)
        rounding = (
            1e-8 * np.abs(f1).max(axes) * (cells * window if self.integral == "window" else 1)
        )
        weights *= per_slice(np.abs(weights).max(axes) > rounding, len(axes))
        return {
            "weights": weights.reshape(-1, self.tested, *shape),
            # Proposition A.7: an increment adds one cell from each corner of the window.
            "limit_variance": 2 ** len(axes) * cells * total(behind**2)[:: self.tested],
        }
