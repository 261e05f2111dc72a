"""Choose the ARMA order, and carry the doubt about it into the standard error."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from xr_spatialtests._numerics.memory.contrasts import Contrast
from xr_spatialtests._numerics.memory.model import Order, Shape
from xr_spatialtests._numerics.memory.newton import Bounds, fit_free, fit_given
from xr_spatialtests._numerics.memory.periodogram import Periodograms

# The search covers p + q up to this.
MAX_TERMS = 5
# ARMA(1, 1) can pass for fractional noise, so long memory must always beat two terms.
LEAST_RIVAL_TERMS = 2


def most_terms(n_frequencies: int) -> int:
    """Return the most ARMA terms that leave two frequencies for every parameter."""
    return n_frequencies // 2 - 2


@dataclass
class Candidates:
    """Whittle fits of several orders, as arrays of (order, periodogram).

    ``value`` is the contrast with α free and ``null_value`` with α = 0. Both are infinite where an
    order was not tried. ``variance`` is that of α̂ from one coefficient, and ``size`` each
    periodogram's effective number of observations.
    """

    orders: list[Order]
    size: np.ndarray

    def __post_init__(self) -> None:
        shape = (len(self.orders), self.size.size)
        self.value, self.null_value = np.full((2, *shape), np.inf)
        self.parameters, self.null_parameters = np.zeros((2, *shape, 1 + self.terms.max()))
        self.variance = np.zeros(shape)
        self.converged, self.on_edge = np.zeros((2, *shape), bool)

    def fit(self, i: int, whittle: Contrast, rows: np.ndarray, bounds: Bounds) -> None:
        """Fill in order ``i`` for some rows of ``whittle``."""
        order, contrast = self.orders[i], whittle.take(rows)
        free = fit_free(contrast, order, bounds)
        null = fit_given(contrast, contrast, order, np.zeros(rows.size))
        shape = Shape(free.parameters, order, whittle.frequencies)
        self.value[i, rows], self.null_value[i, rows] = free.value, null.value
        self.variance[i, rows] = contrast.variance_terms(shape).sum(axis=1)
        self.parameters[i, rows, : 1 + sum(order)] = free.parameters
        self.null_parameters[i, rows, : 1 + sum(order)] = null.parameters
        self.on_edge[i, rows] = order.on_edge(free.parameters)
        self.converged[i, rows] = free.converged & null.converged

    @property
    def terms(self) -> np.ndarray:
        """The number of ARMA terms of each order, as a column."""
        return np.sum(self.orders, axis=1, keepdims=True)

    @property
    def bic(self) -> np.ndarray:
        """The Bayesian information criterion."""
        return self.size * self.value + self.terms * np.log(self.size)

    @property
    def chosen(self) -> tuple[np.ndarray, np.ndarray]:
        """The index of each periodogram's best order in the tables."""
        return self.bic.argmin(axis=0), np.arange(self.size.size)

    def by_order(self) -> Iterator[tuple[Order, np.ndarray]]:
        """Yield each chosen order with the rows that chose it."""
        best = self.chosen[0]
        for i in np.unique(best):
            yield self.orders[i], np.flatnonzero(best == i)

    def rival_terms(self) -> np.ndarray:
        """Return how many terms the near short-memory rivals of the chosen model may use."""
        return np.maximum(self.terms[self.chosen[0], 0] + 1, LEAST_RIVAL_TERMS)

    def order_variance(self, copies: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return what not knowing the order adds to the variance of α̂, given the test's ``z``.

        It is the larger of two mean squared errors about the chosen α̂: over all orders, weighted
        by exp(−BIC/2), and over the chosen model and its best short-memory rival, weighted by
        their likelihoods. The second keeps 0 in the interval when the test cannot rule it out.
        """
        if len(self.orders) == 1:
            return np.zeros(z.size)
        alpha, chosen, bic = self.parameters[..., 0], self.chosen, self.bic
        weight = np.exp((bic[chosen] - bic) / 2)
        # On the edge the information is singular, and rounding would decide the variance.
        variance = np.where(self.on_edge, self.variance[chosen], self.variance)
        errors = variance / copies + (alpha - alpha[chosen]) ** 2
        over_orders = np.sum(weight * errors, axis=0) / weight.sum(axis=0)
        over_rival = alpha[chosen] ** 2 * expit(-(z**2) / 2)
        return np.maximum(np.maximum(over_orders, over_rival) - errors[chosen], 0)


def fit_order(whittle: Contrast, order: Order, bounds: Bounds) -> Candidates:
    """Fit one given order."""
    rows = np.arange(len(whittle.mass))
    table = Candidates([order], np.full(rows.size, whittle.frequencies.count))
    table.fit(0, whittle, rows, bounds)
    return table


def search_orders(whittle: Contrast, periodograms: Periodograms, bounds: Bounds) -> Candidates:
    """Fit ever more terms, until every rival of each periodogram's best order has been tried."""
    frequencies, pilot = whittle.frequencies, Order(1, 0)
    rough = Shape(fit_free(whittle, pilot, bounds).parameters, pilot, frequencies)
    size = periodograms.copies(rough.log, frequencies.weight) * frequencies.count
    limit = min(MAX_TERMS, most_terms(frequencies.omega.size))
    orders = [Order(terms - q, q) for terms in range(limit + 1) for q in range(terms + 1)]
    table, rows = Candidates(orders, size), np.arange(size.size)
    for i, order in enumerate(orders):
        if order.q == 0:
            rows = np.flatnonzero(table.rival_terms() + 1 >= order.p)
        if rows.size == 0:
            break
        table.fit(i, whittle, rows, bounds)
    return table
