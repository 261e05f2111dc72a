"""The statistics of ``scan`` and ``partial_sums``, for whole maps that share a mask."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from xr_spatialtests._numerics.lattice import least_squares as ls
from xr_spatialtests._numerics.lattice.boxes import (
    blocks,
    box_sums,
    every_window,
    inverse_deviation,
    well_covered,
)
from xr_spatialtests._numerics.lattice.richer_model import RicherModel, project_off
from xr_spatialtests._numerics.lattice.tiles import Shape, Tile
from xr_spatialtests._numerics.lattice.windows import Windows, in_strides, moving_sums

Functional = Literal["scan", "ks", "cvm"]
# Returns the scale of the errors in each slice of residuals.
Scale = Callable[[np.ndarray], np.ndarray]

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

    ``tile`` gives the mask. ``richer`` is the model off which correlated errors are studied.
    """

    functional: Functional
    windows: tuple[Windows, ...]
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
        count = moving_sums(self.valid, self.windows)
        fitted = moving_sums(self.basis.reshape(-1, *self.tile.shape), self.windows)
        covered = well_covered(count, every_window(self.windows))
        return inverse_deviation(count[0], fitted) * covered[0]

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
            return moving_sums(residuals, self.windows) * self.window_scale
        for axis in range(1, residuals.ndim):
            residuals = residuals.cumsum(axis)
        return residuals / math.sqrt(self.n)

    def __call__(self, residuals: np.ndarray, scale: Scale) -> np.ndarray:
        """Return the statistic of each slice."""
        rows = self.sums(residuals).reshape(len(residuals), -1)
        if self.functional == "cvm":
            return (rows * rows) @ self.valid.ravel() / (self.n * scale(residuals) ** 2)
        return np.maximum(rows.max(axis=1), -rows.min(axis=1)) / scale(residuals)


class BlockStatistic:
    """The same statistic on the coarser lattice whose cells are blocks of ``strides`` cells.

    Each block's sum is divided by its standard deviation for cells that have the mean correlation
    ``within``, so that blocks which are partly missing vary as much as the others.
    """

    def __init__(self, fine: ResidualStatistic, strides: Shape, within: float) -> None:
        assert fine.richer is not None
        self._blocks = blocks(fine.tile.shape, strides)
        count = box_sums(fine.valid, self._blocks)
        self._weights = (count > 0) / np.sqrt(np.maximum(count + within * count * (count - 1), 1))
        valid, shape = None if count.all() else count > 0, count.shape[1:]
        tile = Tile(count, valid, np.zeros(1, bool), [], (0,) * len(shape), shape)
        basis, richer = (
            orthonormal_basis(list(self.reduce(rows.reshape(-1, *fine.tile.shape))[:, None]), tile)
            for rows in (fine.basis, fine.richer.basis)
        )
        windows = tuple(map(in_strides, fine.windows, strides))
        self.statistic = ResidualStatistic(
            fine.functional, windows, tile, basis, RicherModel(richer, tile)
        )

    def reduce(self, fields: np.ndarray) -> np.ndarray:
        """Return each slice's values on the blocks."""
        return box_sums(fields, self._blocks) * self._weights


def correlation_within_blocks(residuals: np.ndarray, valid: np.ndarray, strides: Shape) -> float:
    """Estimate the mean correlation of two cells of a block, to the nearest 0.05."""
    cut = blocks(residuals.shape[1:], strides)
    count, squares = box_sums(valid, cut), np.vdot(residuals, residuals)
    products = (box_sums(residuals, cut) ** 2).sum() - squares
    correlation = products / max((count * (count - 1)).sum(), 1) / (squares / count.sum())
    return round(20 * float(np.clip(correlation, 0, 1))) / 20
