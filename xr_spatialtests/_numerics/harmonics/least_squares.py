"""Turn weighted sums into least-squares coefficients, where the weights alone are not exact."""

from dataclasses import dataclass
from math import prod

import numpy as np
from scipy.sparse import linalg

from xr_spatialtests._numerics.harmonics import basis
from xr_spatialtests._numerics.harmonics.layout import Layout
from xr_spatialtests._numerics.harmonics.rings import Rings
from xr_spatialtests._numerics.harmonics.scattered import Scattered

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
    norms = np.maximum(np.hypot.reduce(sums, axis=1, keepdims=True), 1e-300)
    gram = linalg.LinearOperator(
        (sums.size, sums.size), lambda x: _apply_gram(layout, x.reshape(sums.shape)), dtype=float
    )
    solution, failed = linalg.cg(
        gram, (sums / norms).ravel(), rtol=_TOLERANCE, maxiter=_MAX_ITERATIONS
    )
    if failed:
        raise _unresolved(basis.lmax_of(sums))
    return solution.reshape(sums.shape) * norms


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
        thinned = layout if isinstance(layout, Scattered) else layout.thinned(lmax)
        if lmax > _DENSE_LMAX:
            return cls(layout=thinned)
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
