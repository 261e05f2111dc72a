"""The statistics of ``scan`` and ``partial_sums``, for whole maps that share a mask."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from xr_spatialtests._numerics.lattice import least_squares as ls
from xr_spatialtests._numerics.lattice.boxes import Boxes, box_sums, inverse_deviation, well_covered
from xr_spatialtests._numerics.lattice.richer_model import RicherModel, project_off
from xr_spatialtests._numerics.lattice.tiles import Tile
from xr_spatialtests._numerics.lattice.windows import in_strides

Functional = Literal["scan", "ks", "cvm"]
OfSlices = Callable[[np.ndarray], np.ndarray]

# Of a column that is made from orthonormal ones, less than this is rounding.
DEPENDENT = 1e-9


def orthonormal_basis(
    fields: Sequence[np.ndarray], tile: Tile, tolerance: Sequence[float] | None = None
) -> np.ndarray:
    """Return orthonormal rows that span ``fields`` on the valid cells of a tile with one mask."""
    columns = ls.as_columns(fields, tile)
    basis = ls.orthonormalise(columns, tolerance or [DEPENDENT] * len(fields))[0][0]
    return basis[basis.any(axis=1)]


@dataclass(frozen=True, eq=False)
class ResidualStatistic:
    """A functional of what the orthonormal rows of ``basis`` leave of a map.

    The scan is (M1), and the functionals of partial sums are (M2). ``basis`` is by (column, cell),
    and the methods take maps by (slice, *lattice).

    ``tile`` gives the mask. ``richer`` is the model off which correlated errors are studied.
    """

    functional: Functional
    windows: Boxes
    tile: Tile
    basis: np.ndarray
    richer: RicherModel | None

    @cached_property
    def valid(self) -> np.ndarray:
        """One slice that is 1 in the valid cells and 0 elsewhere."""
        return self.tile.masked(np.ones((1, *self.tile.shape)))

    @cached_property
    def n(self) -> int:
        """The number of valid cells."""
        return int(self.tile.count()[0])

    @cached_property
    def window_scale(self) -> np.ndarray:
        """One over each window's standard deviation for unit errors; zero if it is left out."""
        count = box_sums(self.valid, self.windows)
        fitted = box_sums(self.basis.reshape(-1, *self.tile.shape), self.windows)
        return inverse_deviation(count[0], fitted) * well_covered(count, self.windows)[0]

    def residuals(self, fields: np.ndarray) -> np.ndarray:
        """Return what the null model leaves of each slice, with zeros in the missing cells."""
        return project_off(self.tile.masked(fields), self.basis)

    def sigma(self, residuals: np.ndarray) -> np.ndarray:
        """Return each slice's standard deviation, which is the scale of independent errors."""
        rows = residuals.reshape(len(residuals), -1)
        return np.sqrt(np.vecdot(rows, rows) / (self.n - len(self.basis)))

    def sums(self, residuals: np.ndarray) -> np.ndarray:
        """Return the moving or the partial sums, standardised for errors of unit scale."""
        if self.functional == "scan":
            return box_sums(residuals, self.windows) * self.window_scale
        for axis in range(1, residuals.ndim):
            residuals = residuals.cumsum(axis)
        return residuals / math.sqrt(self.n)

    def __call__(self, residuals: np.ndarray, scale: OfSlices) -> np.ndarray:
        """Return the statistic of each slice, whose errors have the scale that ``scale`` gives."""
        rows = self.sums(residuals).reshape(len(residuals), -1)
        if self.functional == "cvm":
            return (rows * rows) @ self.valid.ravel() / (self.n * scale(residuals) ** 2)
        return np.maximum(rows.max(axis=1), -rows.min(axis=1)) / scale(residuals)

    def on_blocks(self, cut: Boxes, within: float) -> tuple["ResidualStatistic", OfSlices]:
        """Return the statistic on a lattice of blocks, and the function that takes maps to it.

        Each block's sum is divided by its standard deviation for cells that have the mean
        correlation ``within``, so that blocks which are partly missing vary as much as the others.
        """
        count = box_sums(self.valid, cut)
        weights = (count > 0) / np.sqrt(np.maximum(count + within * count * (count - 1), 1))
        valid, shape = None if count.all() else count > 0, count.shape[1:]
        tile = Tile(count, valid, np.zeros(1, bool), [], (0,) * len(shape), shape)

        def reduce(fields: np.ndarray) -> np.ndarray:
            return box_sums(fields.reshape(-1, *self.tile.shape), cut) * weights

        def span(basis: np.ndarray) -> np.ndarray:
            return orthonormal_basis(list(reduce(basis)[:, None]), tile)

        windows = tuple(map(in_strides, self.windows, (along.stop[0] for along in cut)))
        richer = self.richer and RicherModel(span(self.richer.basis), tile)
        return ResidualStatistic(self.functional, windows, tile, span(self.basis), richer), reduce

    def correlation_within(self, residuals: np.ndarray, cut: Boxes) -> float:
        """Estimate the mean correlation of two cells of a block, to the nearest 0.05."""
        count, squares = box_sums(self.valid, cut), np.vdot(residuals, residuals)
        products = (box_sums(residuals, cut) ** 2).sum() - squares
        correlation = products / max((count * (count - 1)).sum(), 1) / (squares / self.n)
        return round(20 * float(np.clip(correlation, 0, 1))) / 20
