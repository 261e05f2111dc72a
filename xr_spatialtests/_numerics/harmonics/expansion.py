"""The functions that a field is expanded in: sorted by degree, the first a unit constant."""

from dataclasses import dataclass
from math import prod

import numpy as np

from xr_spatialtests._numerics.harmonics import basis, ducc
from xr_spatialtests._numerics.harmonics.basis import Block
from xr_spatialtests._numerics.harmonics.cosines import Cosines
from xr_spatialtests._numerics.harmonics.layout import Layout
from xr_spatialtests._numerics.harmonics.least_squares import Correction
from xr_spatialtests._numerics.harmonics.rectilinear import Rectilinear
from xr_spatialtests._numerics.harmonics.scattered import Scattered

# Few enough to be in cache still when the product follows the search for gaps.
_CACHED_VALUES = 2**20
_FOURIER_VALUES = 2**22
# Few enough for the allocator to reuse their float64 copy, where a larger one is paged in anew.
_DUCC_VALUES = 2**21
# On a smaller grid the transform takes little time, and float64 products cost nothing of note.
_SINGLE_PRECISION_CELLS = 2**15


@dataclass(frozen=True, eq=False)
class Harmonics:
    """The spherical harmonics up to ``lmax`` on a global grid."""

    layout: Layout
    lmax: int
    area: float = 4 * np.pi

    @property
    def shape(self) -> tuple[int, ...]:
        """The stored shape of one map."""
        return self.layout.shape

    @property
    def degree(self) -> np.ndarray:
        """The degree of each function."""
        return basis.degrees_and_orders(self.lmax)[0]

    @property
    def n_modes(self) -> int:
        """The number of functions."""
        return basis.n_modes(self.lmax)

    def multiplies_in_float32(self, dtype: np.dtype) -> bool:
        """Tell whether complete maps of this type may be transformed in single precision."""
        by_rings = not isinstance(self.layout, Scattered) and not ducc.is_faster(self.lmax)
        return by_rings and dtype == np.float32 and prod(self.shape) >= _SINGLE_PRECISION_CELLS

    def maps_per_pass(self, cells: tuple[int, ...]) -> int:
        """Return how many blocks of this shape to transform at a time."""
        if ducc.is_faster(self.lmax):
            return _DUCC_VALUES // prod(cells)
        if isinstance(self.layout, Rectilinear) and self.n_modes * cells[0] <= basis.KEPT_VALUES:
            return _CACHED_VALUES // prod(cells)
        n_rings = cells[0] if len(cells) == 2 else np.sqrt(cells[0])
        return int(_FOURIER_VALUES / (n_rings * (2 * self.lmax + 2)))

    def weighted_sums(self, maps: np.ndarray, block: Block, single: bool = False) -> np.ndarray:
        """Return Σ weight × function × value over a block, by (map, mode), in float64."""
        return self.layout.weighted_sums(maps, block, self.lmax, single)

    def area_of(self, cells: np.ndarray, block: Block) -> np.ndarray:
        """Return the area of the cells that each boolean map of a block marks."""
        return self.layout.weighted_sums(cells, block, 0)[:, 0] * np.sqrt(self.area)

    def correction(self) -> Correction:
        """Return what turns a whole map's weighted sums into its coefficients."""
        return Correction.of(self.layout, self.lmax)

    def synthesize(self, amplitudes: np.ndarray, block: Block) -> np.ndarray:
        """Return the block's part of the maps of amplitudes by (map, mode)."""
        return self.layout.synthesize(amplitudes, block)


Expansion = Harmonics | Cosines
