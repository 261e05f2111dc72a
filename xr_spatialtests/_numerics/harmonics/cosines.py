"""The cosines of a rectangle, which are to a region what the harmonics are to the sphere."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
from scipy import linalg

from xr_spatialtests._numerics.harmonics import basis
from xr_spatialtests._numerics.harmonics.basis import Block
from xr_spatialtests._numerics.harmonics.least_squares import Correction

_CACHED_VALUES = 2**17
# Round sizes put many wavenumbers half-way between two degrees. All of those go up, however the
# coordinates were rounded.
_PAST_HALF = 0.501
# A map is fitted without the patterns that lie almost wholly in its gaps, whose amplitudes the
# valid cells hardly decide. An error in the coefficients then grows at most tenfold.
_LEAST_CONCENTRATION = 0.01


@dataclass(frozen=True, eq=False)
class Side:
    """One direction of a region: its ``length`` in radians, and each stored cell's place on it.

    ``position`` runs from 0 to 1. The cells resolve ``n_waves`` functions: the cosines of 0, 1,
    2, … half-waves or, round a circle, a constant and the cosine and sine of each whole wave.
    """

    position: np.ndarray
    length: float
    n_waves: int
    periodic: bool = False

    @property
    def reach(self) -> float:
        """The distance between the two places that lie farthest apart."""
        return self.length / 2 if self.periodic else self.length

    @property
    def half_waves(self) -> np.ndarray:
        """The number of half-waves of each function within ``reach``."""
        index = np.arange(self.n_waves)
        return (index + 1) // 2 if self.periodic else index

    def waves(self, count: int) -> np.ndarray:
        """Return the first ``count`` functions, by (cell, function)."""
        angle = np.pi * np.outer(self.position, self.half_waves[:count])
        if not self.periodic:
            return np.cos(angle)
        is_sine = (np.arange(count) % 2 == 0) & (np.arange(count) > 0)
        return np.where(is_sine, np.sin(2 * angle), np.cos(2 * angle))


@dataclass(frozen=True, eq=False)
class Rectangle:
    """A region's two sides, and the area of each cell."""

    rows: Side
    columns: Side
    areas: np.ndarray

    @property
    def extent(self) -> float:
        """The distance across the region, within which ``degree`` counts half-waves."""
        return max(self.rows.reach, self.columns.reach)

    @property
    def max_degree(self) -> int:
        """The most half-waves that the cells resolve across the region."""
        longest = (s for s in (self.rows, self.columns) if s.reach > 0.999 * self.extent)
        return min(int(side.half_waves[-1]) for side in longest)


@dataclass(frozen=True, eq=False)
class Cosines:
    """Products of a wave along each side, up to ``lmax`` half-waves across the region.

    The weighted sums are against the plain products. The correction makes them coefficients of
    functions that are orthonormal over the area, by Gram–Schmidt in order of degree, so that the
    first is the mean and none depends on ``lmax``.
    """

    region: Rectangle
    lmax: int

    @cached_property
    def _modes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The degree of each mode, and the index of its wave along each side."""
        down, along = (
            (scaled := side.half_waves * self.region.extent / side.reach)[scaled < self.lmax + 1]
            for side in (self.region.rows, self.region.columns)
        )
        degree = np.floor(np.hypot(down[:, None], along) + _PAST_HALF).astype(np.int64)
        row, column = np.nonzero(degree <= self.lmax)
        rank = np.argsort(degree[row, column], kind="stable")
        return degree[row, column][rank], row[rank], column[rank]

    @cached_property
    def _waves(self) -> tuple[np.ndarray, np.ndarray]:
        _, row, column = self._modes
        down = self.region.rows.waves(row.max() + 1) / np.sqrt(self.area)
        return down, self.region.columns.waves(column.max() + 1)

    @property
    def shape(self) -> tuple[int, ...]:
        """The stored shape of one map."""
        return self.region.areas.shape

    @property
    def degree(self) -> np.ndarray:
        """The degree of each function."""
        return self._modes[0]

    @property
    def n_modes(self) -> int:
        """The number of functions."""
        return len(self.degree)

    @cached_property
    def area(self) -> float:
        """The grid's area on the unit sphere."""
        return float(self.region.areas.sum())

    def multiplies_in_float32(self, dtype: np.dtype) -> bool:
        """Tell whether complete maps of this type may be transformed in single precision."""
        return False

    def maps_per_pass(self, cells: tuple[int, ...]) -> int:
        """Return how many blocks of this shape to transform at a time."""
        return 16 * _CACHED_VALUES // prod(cells)

    def weighted_sums(self, maps: np.ndarray, block: Block, single: bool = False) -> np.ndarray:
        """Return Σ weight × function × value over a block, by (map, mode), in float64."""
        _, row, column = self._modes
        down, along = (waves[cells] for waves, cells in zip(self._waves, block, strict=True))
        weights = self.region.areas[block]
        sums = np.zeros((len(maps), down.shape[1], along.shape[1]))
        for some in basis.spans(len(maps), _CACHED_VALUES // weights.size):
            for rows in basis.spans(len(down), _CACHED_VALUES // len(along)):
                sums[some] += down[rows].T @ ((maps[some, rows] * weights[rows]) @ along)
        return sums[:, row, column]

    def area_of(self, cells: np.ndarray, block: Block) -> np.ndarray:
        """Return the area of the cells that each boolean map of a block marks."""
        return np.einsum("myx,yx->m", cells, self.region.areas[block])

    def _gram(self, weights: np.ndarray) -> np.ndarray:
        """Return the weighted sums of the products of all pairs of functions."""
        _, row, column = self._modes
        down, along = self._waves
        by_row = weights @ (along[:, :, None] * along[:, None]).reshape(len(along), -1)
        gram = (down[:, :, None] * down[:, None]).reshape(len(down), -1).T @ by_row
        gram = gram.reshape(*2 * down.shape[1:], *2 * along.shape[1:])
        return gram[row[:, None], row, column[:, None], column]

    def _orthonormal(self) -> np.ndarray:
        """Return the amplitudes of each orthonormal function, by (plain product, function)."""
        try:
            factor = linalg.cholesky(self._gram(self.region.areas))
        except linalg.LinAlgError as error:
            raise ValueError(
                f"These cells and weights cannot tell the cosines up to degree {self.lmax} apart. "
                "Lower lmax."
            ) from error
        return linalg.solve_triangular(factor, np.eye(self.n_modes))

    def correction(self) -> Correction:
        """Return what turns a whole map's weighted sums into its coefficients."""
        return Correction(inverse=self._orthonormal())

    def amplitudes(self, coefficients: np.ndarray, missing: np.ndarray) -> np.ndarray:
        """Return the amplitudes that fit, on the valid cells, the maps of these coefficients.

        The coefficients are those of the highest degrees, by (..., mode), of maps with zeros at
        the ``missing`` cells. Summed as they are, they would fit those zeros too, and come out
        too small beside every gap.
        """
        functions = self._orthonormal()[:, -coefficients.shape[-1] :]
        if missing.any():
            gram = functions.T @ self._gram(self.region.areas * ~missing) @ functions
            coefficients = coefficients @ linalg.pinvh(gram, rtol=_LEAST_CONCENTRATION)
        return coefficients @ functions.T

    def synthesize(self, amplitudes: np.ndarray, block: Block) -> np.ndarray:
        """Return the block's part of the maps of amplitudes by (map, mode)."""
        _, row, column = self._modes
        down, along = (waves[cells] for waves, cells in zip(self._waves, block, strict=True))
        table = np.zeros((len(amplitudes), down.shape[1], along.shape[1]))
        table[:, row, column] = amplitudes
        return down @ table @ along.T
