"""Ordinary least squares for many series, each on the steps that it has.

Values and columns are by (series, step), and are 0 at the steps that a series lacks.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from xr_spatialtests._numerics.cycles import Cycle

# Values this small beside the largest are its rounding.
ROUNDING = 1e-13
# A column that keeps less of its squares than this, beside the others, is a combination of them.
DEPENDENT = 1e-9


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the sum of a product along the last axis."""
    return np.vecdot(first, second)


def inverse(values: np.ndarray) -> np.ndarray:
    """Return 1 over each positive value, and 0 for the others."""
    return (values > 0) / np.where(values > 0, values, 1)


@dataclass(frozen=True, eq=False)
class Span:
    """Orthonormal ``units`` that span some columns, by the Gram–Schmidt process.

    A column that adds nothing to the earlier ones in some series has a unit of zeros there.
    """

    units: tuple[np.ndarray, ...] = ()

    def remove(self, values: np.ndarray) -> np.ndarray:
        """Return the residuals of ``values``."""
        for unit in self.units:
            values = values - unit * dot(unit, values)[:, None]
        return values

    def add(self, *columns: np.ndarray) -> "Span":
        """Return the span with further columns."""
        span = self
        for column in columns:
            left = span.remove(column)
            squares = dot(left, left)
            length = np.sqrt(squares) * (squares > DEPENDENT * dot(column, column))
            span = Span((*span.units, left * inverse(length)[:, None]))
        return span

    @property
    def rank(self) -> np.ndarray:
        """The number of independent columns in each series."""
        return sum((dot(unit, unit) > 0 for unit in self.units), np.zeros(1, int))

    def contrasts(self, columns: list[np.ndarray]) -> np.ndarray:
        """Return by (series, column, step) the weights c for which c'y is each one's coefficient.

        The ``columns`` must be the last that were added. With X = QR, these are the rows of R⁻¹Q'.
        They are 0 for a column that added nothing.
        """
        stacked = np.broadcast_arrays(*self.units[-len(columns) :], *columns)
        units, design = np.split(np.stack(stacked, axis=1), 2, axis=1)
        triangle = np.triu(units @ design.mT)
        triangle += np.eye(len(columns)) * (triangle == 0)
        return np.linalg.inv(triangle) @ units


class SharedColumns:
    """The fit of ``columns`` by (step, column) that all series share, on the steps ``present``.

    It solves the normal equations, whose matrix takes only a correction for each absent step.
    """

    def __init__(self, columns: np.ndarray, present: np.ndarray) -> None:
        self._columns, self._present = columns, present
        whole, products = columns.T @ columns, []
        for rows in present:
            if 2 * np.count_nonzero(rows) > len(rows):
                products.append(whole - (absent := columns[~rows]).T @ absent)
            else:
                products.append((there := columns[rows]).T @ there)
        # Steps that cover only a season cannot tell all the harmonics of a year apart.
        sizes, self._axes = np.linalg.eigh(np.array(products))
        self._inverses = inverse(sizes * (sizes > DEPENDENT * sizes[:, -1:]))
        self.rank = np.count_nonzero(self._inverses, axis=1)

    def remove(self, values: np.ndarray) -> np.ndarray:
        """Return the residuals of ``values``."""
        along = (values @ self._columns)[:, None] @ self._axes * self._inverses[:, None]
        return values - (along @ self._axes.mT)[:, 0] @ self._columns.T * self._present


def indicators(group: np.ndarray) -> sparse.csr_array:
    """Return columns of 0 and 1 by (step, group), for groups that are numbered from 0."""
    return sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group)))


class CycleFit:
    """The fit of the constant and the ``cycle`` to series that have the steps ``present``.

    ``rank`` is the number of independent columns that this takes in each series.
    """

    def __init__(self, cycle: Cycle, position: np.ndarray, present: np.ndarray) -> None:
        self._present, self._harmonics = present, []
        self._phase = Cycle(cycle.period).phases(position)
        if cycle.year is not None:
            columns = np.c_[np.ones(len(position)), cycle.waves(position)]
            for phase in range(self._phase.max() + 1):
                rows = np.flatnonzero(self._phase == phase) if cycle.period > 1 else slice(None)
                self._harmonics.append((rows, SharedColumns(columns[rows], present[:, rows])))
            self.rank = sum(fit.rank for _, fit in self._harmonics)
        elif cycle.period > 1:
            self._indicators = indicators(self._phase)
            self._counts = present.astype(float) @ self._indicators
            self.rank = np.count_nonzero(self._counts, axis=1)
        else:
            self.rank = np.ones(1, int)
        self._has_means = cycle.year is None and cycle.period > 1
        self._count = np.count_nonzero(present, axis=1)

    def remove(self, values: np.ndarray) -> np.ndarray:
        """Return values less their mean and cycle: 0 at absent steps, and if rounding is all."""
        if self._count.min() < values.shape[1]:
            values = values * self._present
        # The mean goes first, so that a large offset costs the cycle no precision.
        left = values - (values.sum(axis=1) / self._count)[:, None] * self._present
        for rows, fit in self._harmonics:
            left[:, rows] = fit.remove(left[:, rows])
        if self._has_means:
            means = left @ self._indicators * inverse(self._counts)
            left -= means[:, self._phase] * self._present
        left[dot(left, left) <= ROUNDING**2 * dot(values, values)] = 0
        return left
