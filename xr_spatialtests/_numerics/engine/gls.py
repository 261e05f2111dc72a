"""Generalised least squares under each noise model: its likelihood, and Bayes factors of means."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from xr_spatialtests._numerics.engine.covariance import Covariance, fit_in_turn
from xr_spatialtests._numerics.engine.least_squares import DEPENDENT, ROUNDING, inverse
from xr_spatialtests._numerics.engine.noise import noise_models
from xr_spatialtests._numerics.engine.steps import Steps

Change = Literal["step", "slope"]

# Of the squares that a fit starts from, this share is the rounding of those that it leaves.
_PRECISION = 1e-14
# A change whose column keeps no more than this share of its squares lies in the other columns.
_NEGLIGIBLE = 2e-12


@dataclass(frozen=True, eq=False)
class NestedFits:
    """The fits of the first p of some columns to y, for every p, under each noise model.

    ``lengths`` holds each column's length beyond the earlier ones, which is 0 if it adds nothing,
    and ``scores`` its product with y at unit length, both by (series, column, model). ``total`` is
    y'Σ⁻¹y and ``log_determinant`` is log det V, by (series, model). ``freedom`` is the degrees of
    freedom before any column, by (series, 1).
    """

    lengths: np.ndarray
    scores: np.ndarray
    total: np.ndarray
    log_determinant: np.ndarray
    freedom: np.ndarray

    @cached_property
    def information(self) -> np.ndarray:
        """Each column's squares beyond the earlier ones, by (series, column, model); 0 if none."""
        return self.lengths**2

    @cached_property
    def floor(self) -> np.ndarray:
        """The least sum of squares that is more than rounding."""
        return _PRECISION * self.total + self.freedom * ROUNDING**2

    def rss(self, p: int) -> np.ndarray:
        """Return the residual sum of squares S of equation (4), by (series, model)."""
        return np.maximum(self.total - np.sum(self.scores[:, :p] ** 2, axis=1), self.floor)

    def dof(self, p: int) -> np.ndarray:
        """Return the residual degrees of freedom ν, by (series, 1)."""
        return self.freedom - np.count_nonzero(self.lengths[:, :p, :1], axis=1)

    def variance(self, p: int) -> np.ndarray:
        """Return the restricted estimate S/ν of the noise's variance, by (series, model)."""
        return self.rss(p) / np.maximum(self.dof(p), 1)

    def log_likelihood(self, p: int, rss: np.ndarray | None = None) -> np.ndarray:
        """Return the restricted log-likelihood of equation (4), by (series, model)."""
        lengths = self.lengths[:, :p]
        volume = 2 * np.log(np.where(lengths > 0, lengths, 1)).sum(axis=1)
        squares = self.dof(p) * np.log(self.rss(p) if rss is None else rss)
        return -(self.log_determinant + volume + squares) / 2

    def last_coefficient(self, p: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the estimate of the last of p columns and its variance: equation (12)."""
        scale = inverse(self.lengths[:, p - 1])
        return self.scores[:, p - 1] * scale, self.variance(p) * scale**2


@dataclass(frozen=True, eq=False)
class Scan:
    """A change at each date, beside some columns. Arrays are by (series, date, model).

    ``left`` is the residual sum of squares with the change, and ``information`` is the square of
    its column beyond the others. ``correlation`` is that of its estimate with the next date's. A
    date is ``possible``, by (series, date), unless the other columns hold its change already.
    """

    left: np.ndarray
    information: np.ndarray
    correlation: np.ndarray
    log_bayes_factor: np.ndarray
    possible: np.ndarray


def log_bayes_factor(
    rss: np.ndarray, left: np.ndarray, dof: np.ndarray, precisions: Sequence[np.ndarray]
) -> np.ndarray:
    """Return equation (6), for columns that leave ``left`` of ``rss`` with ``dof`` before them.

    ``precisions`` holds for each column its information times the prior variance of its
    coefficient.
    """
    # In place, because a search has a factor for each date and model.
    twice = np.log(left)
    twice -= np.log(rss)
    twice *= -dof
    for precision in precisions:
        occam = precision / left
        occam *= dof
        occam += 1
        twice -= np.log(occam, out=occam)
    twice /= 2
    return twice


class Gls:
    """The cross-products of the null's columns, further ``columns`` and ``y``, under each model.

    All are by (series, block). One run of the filter serves every choice among the columns.
    """

    def __init__(
        self, steps: Steps, covariance: Covariance, columns: Sequence[np.ndarray], y: np.ndarray
    ) -> None:
        self.steps, self.covariance, self.n_null = steps, covariance, len(steps.null_columns)
        self.columns = np.stack(np.broadcast_arrays(*steps.null_columns, *columns, y), axis=1)
        self.products, log_determinant = covariance.cross_products(self.columns)
        self.plain_products = (self.columns @ self.columns.mT)[..., None]
        # A cycle that was fitted first takes its share of the determinant too.
        self.log_determinant = log_determinant * (steps.freedom / steps.n_blocks)[:, None]

    def fit(self, chosen: Sequence[int] = ()) -> "GlsFit":
        """Fit the null and then, in turn, the further columns with these places."""
        last = self.columns.shape[1] - 1
        order = np.array([*range(self.n_null), *(self.n_null + place for place in chosen), last])
        # Ordinary least squares decides which columns count, so that all the models have the same.
        squares = self.plain_products[:, order, order, 0]
        plain = fit_in_turn(self.plain_products, order, DEPENDENT * np.maximum(squares, DEPENDENT))
        least = np.pad(np.where(plain[0][..., 0] > 0, 0, np.inf), ((0, 0), (0, 1)))
        generalised, freedom = fit_in_turn(self.products, order, least), self.steps.freedom[:, None]
        return GlsFit(
            self,
            order,
            least,
            NestedFits(*generalised, self.products[:, -1, -1], self.log_determinant, freedom),
            NestedFits(*plain, self.plain_products[:, -1, -1], np.zeros(1), freedom),
        )


@dataclass(frozen=True, eq=False)
class GlsFit:
    """The ``generalised`` fits of the columns in ``order``, and the ``ordinary`` ones beside them.

    ``least`` is infinite for the columns that are left out, by (series, column), and else 0. Below,
    ``p`` counts the columns beyond the null's.
    """

    gls: Gls
    order: np.ndarray
    least: np.ndarray
    generalised: NestedFits
    ordinary: NestedFits

    def rss(self, p: int) -> np.ndarray:
        """Return the residual sum of squares, by (series, model)."""
        return self.generalised.rss(self.gls.n_null + p)

    def dof(self, p: int) -> np.ndarray:
        """Return the residual degrees of freedom, by (series, 1)."""
        return self.ordinary.dof(self.gls.n_null + p)

    def log_likelihood(self, p: int, rss: np.ndarray | None = None) -> np.ndarray:
        """Return the restricted log-likelihood, if need be with another residual sum of squares."""
        return self.generalised.log_likelihood(self.gls.n_null + p, rss)

    def log_bayes_factor(self, p: int, wider: int) -> np.ndarray:
        """Return equation (6) for the ``wider`` number of columns against p, by (series, model).

        A coefficient's prior variance is the series' own, over that of its column. Both are taken
        by ordinary least squares, beyond the columns before.
        """
        first, plain = self.gls.n_null + p, self.ordinary
        added = slice(first, self.gls.n_null + wider)
        prior_variance = plain.rss(first)[:, None] * inverse(plain.information[:, added])
        precisions = (self.generalised.information[:, added] * prior_variance).swapaxes(0, 1)
        return log_bayes_factor(self.rss(p), self.rss(wider), self.dof(p), precisions)

    def scan(self, change: Change) -> Scan:
        """Try a step or a hinge at each block, beside all the columns: equation (16)."""
        gls, steps, p = self.gls, self.gls.steps, len(self.order) - 1
        intervals = np.empty((1, 0))
        if change == "slope":
            time = steps.means(steps.time[None])
            intervals = np.diff(time, axis=1, append=time[:, -1:])
        explained, information, correlation = gls.covariance.scan(
            gls.columns, gls.products, self.order, self.least, intervals
        )
        white = Covariance(noise_models("white"), *np.ones((2, 1, steps.n_blocks)))
        plain = white.scan(gls.columns, gls.plain_products, self.order, self.least, intervals)[1]
        # No column of a change has larger squares than this, so it sets the size of their rounding.
        largest = steps.n_blocks * (1 if change == "step" else steps.duration[:, None, None] ** 2)
        possible = plain > _NEGLIGIBLE * largest
        rss, dof = self.generalised.rss(p)[:, None], self.ordinary.dof(p)[:, None]
        left = np.subtract(rss, explained, out=explained)
        np.maximum(left, self.generalised.floor[:, None], out=left)
        precision = information * (self.ordinary.rss(p)[:, None] / plain)
        by_date = log_bayes_factor(rss, left, dof, [precision])
        return Scan(left, information, correlation, by_date, possible[..., 0])
