"""Choose the ARMA order, and carry the doubt about it into the standard error."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from xr_spatialtests._numerics.memory.contrasts import Contrast
from xr_spatialtests._numerics.memory.model import Order, Shape
from xr_spatialtests._numerics.memory.newton import Bounds, fit_free_and_null

# The search holds every order with p + q up to this, and a few beyond that nest the rest.
MAX_LAG = 5
_HIGH_ORDERS = (Order(3, 3), Order(4, 3), Order(4, 4))
# ARMA(1, 1) can pass for fractional noise, so long memory must always beat two terms.
LEAST_RIVAL_TERMS = 2


def most_terms(n_frequencies: int) -> int:
    """Return the most ARMA terms that leave two frequencies for every parameter."""
    return n_frequencies // 2 - 2


def searched_orders(n_frequencies: int) -> list[Order]:
    """Return the orders among which ``arma="auto"`` chooses, by rising number of terms."""
    orders = [Order(terms - q, q) for terms in range(MAX_LAG + 1) for q in range(terms + 1)]
    return [order for order in (*orders, *_HIGH_ORDERS) if sum(order) <= most_terms(n_frequencies)]


@dataclass
class OrderFits:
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
        free, null = fit_free_and_null(contrast, order, bounds)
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
        """Return how many ARMA terms the rivals of the chosen model may use unpenalised."""
        return np.maximum(self.terms[self.chosen[0], 0] + 1, LEAST_RIVAL_TERMS)

    def mean_squared_error(
        self, estimate: np.ndarray, weight: np.ndarray, n_effective: np.ndarray, z: np.ndarray
    ) -> np.ndarray:
        """Return the squared error of an ``estimate`` of α, given the test's ``z``.

        It is the mean over the orders under ``weight``, or more: the error is the whole estimate
        if a short-memory rival is true, which has the odds exp(−z²/2), taken as at most 1/2. So
        the 95% interval holds 0 whenever the test at 5% cannot rule it out.
        """
        # On the edge the information is singular, and rounding would decide the variance.
        variance = np.where(self.on_edge, self.variance[self.chosen], self.variance)
        errors = variance / n_effective + (self.parameters[..., 0] - estimate) ** 2
        over_rivals = estimate**2 * np.minimum(np.exp(-(z**2) / 2), 0.5) * (len(self.orders) > 1)
        return np.maximum(np.sum(weight * errors, axis=0), over_rivals)

    def order_variance(self, n_effective: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return what not knowing the order adds to the variance of the chosen α̂."""
        alpha, weight = self.parameters[self.chosen][:, 0], softmax(-self.bic / 2, axis=0)
        total = self.mean_squared_error(alpha, weight, n_effective, z)
        return np.maximum(total - self.variance[self.chosen] / n_effective, 0)


def fit_orders(
    whittle: Contrast, orders: list[Order], size: np.ndarray, bounds: Bounds
) -> OrderFits:
    """Fit ``orders``, which rise in their terms, up to one term past each periodogram's rivals."""
    table, rows = OrderFits(orders, size), np.arange(size.size)
    for i, order in enumerate(orders):
        if i and sum(order) > sum(orders[i - 1]):
            rows = np.flatnonzero(table.rival_terms() + 1 >= sum(order))
        if rows.size == 0:
            break
        table.fit(i, whittle, rows, bounds)
    return table
