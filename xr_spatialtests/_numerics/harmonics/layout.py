"""What the transform needs to know of any grid."""

from typing import Protocol

import numpy as np

Block = tuple[slice, ...]


class Layout(Protocol):
    """Where a grid's cells lie and what they weigh. A block is one slice of each stored axis."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The stored shape of one map."""

    @property
    def exact_lmax(self) -> int:
        """The degree up to which weighted sums are the coefficients, with no correction."""

    def weighted_sums(
        self, maps: np.ndarray, block: Block, lmax: int, single: bool = False
    ) -> np.ndarray:
        """Return Σ weight × harmonic × value over a block, by (map, mode), in float64.

        ``single`` allows float32 products of float32 maps.
        """

    def synthesize(self, coefficients: np.ndarray, block: Block) -> np.ndarray:
        """Return the block's part of the maps of coefficients by (map, mode)."""

    def thinned(self, lmax: int) -> "Layout":
        """Return a layout with the same Gram matrix up to ``lmax``, and fewer cells if it can."""
