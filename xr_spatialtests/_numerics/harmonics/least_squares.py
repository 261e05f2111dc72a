"""Turn weighted sums into least-squares coefficients, where the weights alone are not exact."""

from dataclasses import dataclass
from math import prod

import numpy as np

from xr_spatialtests._numerics.harmonics import basis
from xr_spatialtests._numerics.harmonics.layout import Layout
from xr_spatialtests._numerics.harmonics.rings import Rings

# Up to this degree the Gram matrix is inverted; above it, conjugate gradients apply it.
_DENSE_LMAX = 32
_MAP_VALUES = 2**23
_TOLERANCE = 1e-13
_MAX_ITERATIONS = 300
_MAX_CONDITION = 1e5


def _apply_gram(layout: Layout, coefficients: np.ndarray) -> np.ndarray:
    """Return the weighted sums of the maps of these coefficients."""
    first, *rest = layout.shape
    lmax, sums = basis.lmax_of(coefficients), np.zeros_like(coefficients)
    for rows in basis.spans(first, _MAP_VALUES // (len(coefficients) * prod(rest))):
        block = (rows, *(slice(0, size) for size in rest))
        sums += layout.weighted_sums(layout.synthesize(coefficients, block), block, lmax)
    return sums


def _unresolved(lmax: int) -> ValueError:
    return ValueError(
        f"These cells and weights cannot tell the harmonics up to degree {lmax} apart. Lower lmax."
    )


def _conjugate_gradients(layout: Layout, sums: np.ndarray) -> np.ndarray:
    """Solve for all the maps at once, so that they share each pass over the grid."""
    solution, residual, direction = np.zeros_like(sums), sums.copy(), sums.copy()
    norm = np.vecdot(residual, residual)
    goal = _TOLERANCE**2 * norm
    for _ in range(_MAX_ITERATIONS):
        active = np.flatnonzero(norm > goal)
        if not len(active):
            return solution
        heading = direction[active]
        image = _apply_gram(layout, heading)
        step = (norm[active] / np.vecdot(heading, image))[:, None]
        solution[active] += step * heading
        residual[active] = left = residual[active] - step * image
        new_norm = np.vecdot(left, left)
        direction[active] = left + (new_norm / norm[active])[:, None] * heading
        norm[active] = new_norm
    raise _unresolved(basis.lmax_of(sums))


@dataclass(frozen=True, eq=False)
class Correction:
    """The inverse of a layout's Gram matrix: absent, dense, or applied by iteration."""

    inverse: np.ndarray | None = None
    layout: Layout | None = None

    @classmethod
    def of(cls, layout: Layout, lmax: int) -> "Correction":
        """Prepare the correction of ``layout`` up to ``lmax``."""
        if lmax <= layout.exact_lmax:
            return cls()
        if lmax > _DENSE_LMAX:
            return cls(layout=layout.thinned(lmax))
        thinned = layout.thinned(lmax)
        if isinstance(thinned, Rings):
            gram = thinned.gram(lmax)
        else:
            gram = _apply_gram(thinned, np.eye(basis.n_modes(lmax)))
        values, vectors = np.linalg.eigh(gram)
        if values[0] * _MAX_CONDITION < values[-1]:
            raise _unresolved(lmax)
        return cls(inverse=(vectors / values) @ vectors.T)

    def apply(self, sums: np.ndarray) -> np.ndarray:
        """Return the coefficients of finite weighted sums by (map, mode)."""
        if self.inverse is not None:
            return sums @ self.inverse
        if self.layout is None:
            return sums
        solution = np.empty_like(sums)
        for maps in basis.spans(len(sums), _MAP_VALUES // prod(self.layout.shape)):
            solution[maps] = _conjugate_gradients(self.layout, sums[maps])
        return solution
