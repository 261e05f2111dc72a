"""The columns of a mean, made orthonormal under each model of the noise."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from xr_spatialtests._numerics.old_engine.covariance import Covariance

Change = Literal["step", "slope"]

# A column that keeps less of its squares than this, beside the others, adds only rounding.
DEPENDENT = 1e-11


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the sum over the steps of a product."""
    return np.einsum("t...,t...->...", first, second)


def change_column(change: Change, dates: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Return a unit step that begins at each of ``dates``, or a hinge with its corner there.

    A date past the last step gives zeros.
    """
    if change == "step":
        return (np.arange(len(time))[:, None] >= dates).astype(float)
    return np.maximum(time[:, None] - time[np.minimum(dates, len(time) - 1)], 0)


def _tail_sums(values: np.ndarray) -> np.ndarray:
    return np.cumsum(values[::-1], axis=0)[::-1]


@dataclass(frozen=True, eq=False)
class Basis:
    """Whitened, orthonormal ``units`` for steps at ``time``, and the ``dof`` that they leave.

    ``information`` holds each column's squares beyond the earlier ones. A column that adds nothing
    to a series has zeros there.
    """

    covariance: Covariance
    time: np.ndarray
    dof: np.ndarray
    units: tuple[np.ndarray, ...] = ()
    information: tuple[np.ndarray, ...] = ()
    _dates: dict[Change, "Dates"] = field(default_factory=dict, repr=False)

    def remove(self, white: np.ndarray) -> np.ndarray:
        """Return the residuals of whitened values."""
        for unit in self.units:
            white = white - unit * dot(unit, white)
        return white

    def add(self, *columns: np.ndarray) -> "Basis":
        """Return the basis with further columns, each by (step, series)."""
        basis = self
        for column in columns:
            white = self.covariance.whiten(column)
            left = basis.remove(white)
            squares = dot(left, left)
            adds = squares[0] > DEPENDENT * dot(white[:, 0], white[:, 0])
            unit = left * (adds / np.sqrt(np.where(adds, squares, 1)))
            units, information = (*basis.units, unit), (*basis.information, squares * adds)
            basis = Basis(self.covariance, self.time, basis.dof - adds, units, information)
        return basis

    @cached_property
    def log_determinant(self) -> np.ndarray:
        """That of the columns' products, which restricts the likelihood (Harville 1974)."""
        return sum((np.log(np.where(i > 0, i, 1)) for i in self.information), np.zeros(1))

    def dates(self, change: Change) -> "Dates":
        """Return what a ``change`` at each step would add."""
        if change not in self._dates:
            self._dates[change] = Dates(self, change)
        return self._dates[change]


class Dates:
    """A change at each date in turn, by running sums (de Jong and Penzer 1998).

    ``information`` is 0 where the basis holds that change already.
    """

    def __init__(self, basis: Basis, change: Change) -> None:
        self._covariance, self._change = basis.covariance, change
        time = basis.time - basis.time[-1]
        self._intervals = np.diff(time, axis=0, append=0)[:, None]
        diagonal, ones = self._covariance.diagonal, self._covariance.upper(np.ones((len(time), 1)))
        solved = [self._covariance.back(unit) for unit in basis.units]
        whole = _tail_sums(diagonal + 2 * ones)
        # What tells a date from the next: one value for steps, and a short ramp for hinges.
        if change == "step":
            self._apart = diagonal - sum(each**2 for each in solved)
        else:
            steps = whole - sum(_tail_sums(each) ** 2 for each in solved)
            self._apart = self._intervals**2 * np.roll(steps, -1, axis=0)
            t, ramps = time[:, None], self._covariance.upper(time)
            cross = _tail_sums(t * (diagonal + ones) + ramps)
            whole = _tail_sums(t * (t * diagonal + 2 * ramps)) - t * (2 * cross - t * whole)
        left = whole - sum(self._products(each) ** 2 for each in solved)
        self.possible = left[:, 0] > np.sqrt(DEPENDENT) * 1e-3 * whole[:, 0] + 1e-30
        self.information = np.maximum(left, 1e-30) * self.possible[:, None]
        self._inverse_root = self.possible[:, None] / np.sqrt(np.maximum(left, 1e-30))

    def _products(self, solved: np.ndarray) -> np.ndarray:
        sums = _tail_sums(solved)
        if self._change == "step":
            return sums
        return _tail_sums(self._intervals * np.roll(sums, -1, axis=0))

    def scores(self, residuals: np.ndarray) -> np.ndarray:
        """Return the products of whitened residuals with each date's column, at unit length."""
        return self._products(self._covariance.back(residuals)) * self._inverse_root

    @cached_property
    def distances(self) -> np.ndarray:
        """√(2 − 2r), for the correlation r of each date's score with the next one's."""
        root, inverse = np.sqrt(self.information), self._inverse_root
        squares = (self._apart[:-1] - np.diff(root, axis=0) ** 2) * inverse[:-1] * inverse[1:]
        return np.sqrt(np.clip(squares, 0, 4))
