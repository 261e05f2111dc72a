"""Curvilinear and unstructured meshes: the harmonics are evaluated at every point."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xr_spatialtests._numerics.harmonics import basis
from xr_spatialtests._numerics.harmonics.basis import Block

_BASIS_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class Scattered:
    """A :class:`Layout` with a position and a weight for each cell, in the map's own shape."""

    colatitude: np.ndarray
    longitude: np.ndarray
    weights: np.ndarray
    exact_lmax: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        """The stored shape of one map."""
        return self.weights.shape

    def _harmonics(self, block: Block, lmax: int) -> Iterator[tuple[slice, np.ndarray]]:
        colatitude, longitude = self.colatitude[block].ravel(), self.longitude[block].ravel()
        for part in basis.spans(len(longitude), max(256, _BASIS_VALUES // basis.n_modes(lmax))):
            yield part, basis.harmonics_at(colatitude[part], longitude[part], lmax)

    def weighted_sums(
        self, maps: np.ndarray, block: Block, lmax: int, single: bool = False
    ) -> np.ndarray:
        """Return Σ weight × function × value over a block, by (map, mode), in float64."""
        values, weights = maps.reshape(len(maps), -1), self.weights[block].ravel()
        sums = np.zeros((len(maps), basis.n_modes(lmax)))
        for part, harmonics in self._harmonics(block, lmax):
            sums += (values[:, part] * weights[part]) @ harmonics.T
        return sums

    def synthesize(self, coefficients: np.ndarray, block: Block) -> np.ndarray:
        """Return the block's part of the maps of amplitudes by (map, mode)."""
        maps = np.empty((len(coefficients), *self.weights[block].shape))
        for part, harmonics in self._harmonics(block, basis.lmax_of(coefficients)):
            maps.reshape(len(maps), -1)[:, part] = coefficients @ harmonics
        return maps
