"""Least squares for many slices at once, from tiles, by merging their QR factors.

Normal equations would be simpler, but they lose half the digits: too many under a ragged mask,
or with terms of projected coordinates in the millions.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from xr_spatialtests._numerics.lattice.lags import outer
from xr_spatialtests._numerics.lattice.tiles import Shape, Tile
from xr_spatialtests._numerics.status import Status

# What is left of a vector, relative to its length, when only rounding is left.
ROUNDING = 1e-12
# A difference of sums of squares keeps eleven digits down to this share of them.
_SAFE_DIFFERENCE = 1e-4


def exponents(shape: Shape, degree: int) -> list[Shape]:
    """Return the exponents of a polynomial's terms, lowest total degree first."""
    axes = range(len(shape))
    terms = (
        tuple(factors.count(axis) for axis in axes)
        for total in range(degree + 1)
        for factors in itertools.combinations_with_replacement(axes, total)
    )
    return [term for term in terms if all(np.less(term, shape))]


@dataclass(frozen=True)
class Design:
    """A polynomial in the ``positions``, then one column for each of a tile's terms.

    ``precision`` is the relative rounding error of each term as it was stored.
    """

    positions: tuple[np.ndarray, ...]
    degree: int
    precision: tuple[float, ...] = ()

    @property
    def shape(self) -> Shape:
        """The lattice's shape."""
        return tuple(len(along) for along in self.positions)

    @property
    def tolerance(self) -> list[float]:
        """For each column, the share of its length under which it adds nothing new."""
        polynomial = [ROUNDING] * len(exponents(self.shape, self.degree))
        return polynomial + [max(ROUNDING, 2 * precision) for precision in self.precision]

    def polynomial(self, tile: Tile) -> list[np.ndarray]:
        """Return the polynomial's terms on a tile, as products of Legendre polynomials."""
        bases = []
        for along, first, size in zip(self.positions, tile.origin, tile.shape, strict=True):
            scaled = 2 * (along[first : first + size] - along[0]) / (along[-1] - along[0] or 1) - 1
            bases.append(legvander(scaled, self.degree).T)
        return [
            outer([basis[None, power] for basis, power in zip(bases, term, strict=True)])
            for term in exponents(self.shape, self.degree)
        ]

    def fields(self, tile: Tile) -> list[np.ndarray]:
        """Return every column on a tile."""
        return self.polynomial(tile) + [term[None] for term in tile.terms]


def as_columns(fields: Sequence[np.ndarray], tile: Tile) -> np.ndarray:
    """Stack fields into a (slice, column, cell) array that is zero in the missing cells."""
    slices = max(len(field) for field in (*fields, *([] if tile.valid is None else [tile.valid])))
    columns = np.empty((slices, len(fields), *tile.shape))
    for index, field in enumerate(fields):
        columns[:, index] = tile.masked(field)
    return columns.reshape(slices, len(fields), -1)


def rows_times(rows: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Multiply each slice's row by its matrix, in one product if the matrix is shared."""
    return rows @ matrices[0] if len(matrices) == 1 else (rows[:, None] @ matrices)[:, 0]


class ReducedRegression(NamedTuple):
    """The regression of y on X = QR, reduced to as many rows as X has columns.

    ``columns`` is Rᵀ by (slice, column, row), ``values`` is Qᵀy by (slice, row), and ``rest`` is
    the length of y − QQᵀy. They give the same fit as X and y do. ``n`` counts the valid cells.
    """

    columns: np.ndarray
    values: np.ndarray
    rest: np.ndarray
    n: np.ndarray
    infinite: np.ndarray


def _lengths(rows: np.ndarray) -> np.ndarray:
    """Return each row's length, also where its squares are too large or small for a float."""
    lengths = np.sqrt(np.vecdot(rows, rows))
    if (extreme := (lengths < 1e-140) | (lengths > 1e140)).any() and rows[extreme].any():
        lengths[extreme] = np.hypot.reduce(rows[extreme], axis=1)
    return lengths


def _reduce(columns: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return Rᵀ, Qᵀy and ‖y − QQᵀy‖, for Xᵀ by (slice, column, row) and y by (slice, row)."""
    q, r = np.linalg.qr(columns.mT)
    # A matrix product first packs the values, which does not pay for a few columns.
    few = q.shape[2] <= 4
    reduced = np.vecdot(values[:, None], q.mT.copy()) if few else rows_times(values, q)
    length = _lengths(values)
    left = 1 - (_lengths(reduced) / np.where(length > 0, length, 1)) ** 2
    if (left < _SAFE_DIFFERENCE).any():
        return r.mT, reduced, _lengths(rows_times(reduced, q.mT) - values)
    return r.mT, reduced, length * np.sqrt(left)


def reduce_tile(columns: np.ndarray, tile: Tile, *, with_values: bool = True) -> ReducedRegression:
    """Reduce the regression of a tile without a halo on what :func:`as_columns` returns."""
    if with_values:
        return ReducedRegression(
            *_reduce(columns, tile.own(tile.values)), tile.count(), tile.infinite
        )
    r = np.asarray(np.linalg.qr(columns.mT, mode="r")).mT
    return ReducedRegression(
        r, np.zeros((len(r), r.shape[2])), np.zeros(1), tile.count(), tile.infinite
    )


def _side_by_side(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    slices = max(len(first), len(second))
    return np.concatenate([np.broadcast_to(a, (slices, *a.shape[1:])) for a in (first, second)], -1)


def merge_reduced(first: ReducedRegression, second: ReducedRegression) -> ReducedRegression:
    """Return the regression of two tiles together, by stacking their rows and reducing again."""
    columns, values, rest = _reduce(
        _side_by_side(first.columns, second.columns), _side_by_side(first.values, second.values)
    )
    rest = np.hypot(rest, np.hypot(first.rest, second.rest))
    return ReducedRegression(
        columns, values, rest, first.n + second.n, first.infinite | second.infinite
    )


def orthonormalise(
    columns: np.ndarray, tolerance: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Return Gram–Schmidt's basis, and the matrix that makes it from the columns.

    ``columns`` and the basis are by (slice, column, row), and the matrix T, with basis = T columns,
    by (slice, column, column). A column that adds nothing to those before it gives zeros, so that
    the others keep their places.
    """
    slices, count, _ = columns.shape
    basis, to_basis = np.zeros(columns.shape), np.zeros((slices, count, count))
    for k in range(count):
        vector = columns[:, k]
        to_basis[:, k, k] = 1
        for _ in range(2 if k else 0):  # Once is not enough for nearly dependent columns.
            overlap = np.vecdot(basis[:, :k], vector[:, None])[:, None]
            vector = vector - (overlap @ basis[:, :k])[:, 0]
            to_basis[:, k] -= (overlap @ to_basis[:, :k])[:, 0]
        length = np.linalg.norm(vector, axis=1, keepdims=True)
        # Cancellation among large columns leaves rounding of their size, not of this one's.
        involved = np.linalg.norm(to_basis[:, k, :, None] * columns, axis=(1, 2))[:, None]
        own = np.linalg.norm(columns[:, k], axis=1, keepdims=True)
        new = (length > tolerance[k] * own) & (length > 1e-14 * involved)
        length = np.where(new, length, np.inf)
        basis[:, k] = vector / length
        to_basis[:, k] /= length
    return basis, to_basis


class NestedFit(NamedTuple):
    """Nested regressions on the first 1, 2, ... columns.

    Effects and squares are in each slice's own ``unit``, the length of y, so that none overflows.

    Attributes
    ----------
    to_basis : (slice, column, column)
        Makes the orthonormal basis q₁, q₂, ... from the columns x₁, x₂, ...
    loadings : (slice, column, column)
        Entry (k, j) is qⱼᵀxₖ.
    effects : (slice, column)
        qₖᵀy, whose square is what column k adds to the explained sum of squares.
    rank, squares : (slice, column)
        The rank and the residual sum of squares of the model that ends with each column.
    n, infinite, unit : (slice,)
        The number of valid cells, whether any value is infinite, and the length of y.
    """

    to_basis: np.ndarray
    loadings: np.ndarray
    effects: np.ndarray
    rank: np.ndarray
    squares: np.ndarray
    n: np.ndarray
    infinite: np.ndarray
    unit: np.ndarray

    def coefficients(self, count: int) -> np.ndarray:
        """Return the coefficients of the first ``count`` columns' model, in the values' unit."""
        return rows_times(self.effects[:, :count], self.to_basis[:, :count]) * self.unit[:, None]

    def status(self, count: int) -> np.ndarray:
        """Return why the model of the first ``count`` columns leaves nothing to test."""
        reasons = {
            Status.INFINITE_VALUES: self.infinite,
            Status.EMPTY: self.n == 0,
            Status.TOO_FEW_CELLS: self.n < count + 2,
            Status.CONSTANT: self.squares[:, 0] <= ROUNDING**2,
            Status.PERFECT_FIT: self.squares[:, count - 1] <= ROUNDING**2,
        }
        return np.select(list(reasons.values()), list(reasons))


def solve(reduced: ReducedRegression, tolerance: Sequence[float]) -> NestedFit:
    """Fit the nested regressions. The first column must be the constant."""
    basis, to_basis = orthonormalise(reduced.columns, tolerance)
    unit = np.maximum(np.hypot(_lengths(reduced.values), reduced.rest), np.finfo(float).tiny)
    values = reduced.values / unit[:, None]
    effects = rows_times(values, basis.mT)
    misfit = values - rows_times(effects, basis)
    steps = np.column_stack(
        [effects[:, 1:] ** 2, (reduced.rest / unit) ** 2 + np.vecdot(misfit, misfit)]
    )
    squares = np.cumsum(steps[:, ::-1], axis=1)[:, ::-1]
    rank = np.cumsum(basis.any(axis=2), axis=1)
    loadings = reduced.columns @ basis.mT
    return NestedFit(to_basis, loadings, effects, rank, squares, reduced.n, reduced.infinite, unit)
