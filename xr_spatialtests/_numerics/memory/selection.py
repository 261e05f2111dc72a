"""Fit several ARMA orders, test α = 0 across them, and carry the doubt into the standard error.

Ratios and penalties are deviances, in units of twice the log-likelihood.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from xr_spatialtests._numerics.memory.contrasts import Contrast
from xr_spatialtests._numerics.memory.model import Frequencies, on_edge
from xr_spatialtests._numerics.memory.newton import Bounds, fit, minimise

# Every order of up to five terms, and a few beyond that nest the rest.
SEARCHED = np.array([(n - q, q) for n in range(6) for q in range(n + 1)] + [(3, 3), (4, 3), (4, 4)])
# ARMA(1, 1) can pass for fractional noise, so long memory must always beat two terms.
LEAST_RIVAL_TERMS = 2
# Akaike's penalty for one more parameter: here, the choice of a minimum.
_DISTANT_MINIMUM_PENALTY = 2
# The standard deviation of the Gaussian weight on α. The study of it in
# benchmarks/evidence/long_memory.py shows what a smaller or a larger one does.
ALPHA_SCALE = 0.3


def most_terms(n_frequencies: int) -> int:
    """Return the most ARMA terms that leave two frequencies for every parameter."""
    return n_frequencies // 2 - 2


class Estimator(NamedTuple):
    """The ARMA ``orders`` to try, as rows of (p, q), and the range of α.

    ``gamma`` is that of Ibragimov's contrast, or None for Whittle's.
    """

    orders: np.ndarray
    bounds: Bounds
    gamma: float | None = None


class Search:
    """Whittle fits of an estimator's orders to periodograms worth ``n_effective`` series.

    The tables are (order, periodogram). ``value`` is the contrast with α free and ``null_value``
    with α = 0. Both are infinite past the end of a periodogram's search, which is one term beyond
    its rivals. ``chosen`` indexes the best order by BIC.
    """

    def __init__(
        self,
        frequencies: Frequencies,
        power: np.ndarray,
        n_effective: np.ndarray,
        estimator: Estimator,
    ) -> None:
        orders, bounds, _ = estimator
        self.frequencies, self.power, self.orders = frequencies, power, orders
        self.whittle = Contrast.whittle(frequencies, power)
        self.n_effective, self.size = n_effective, n_effective * frequencies.count
        self.terms, self.bounds = orders.sum(axis=1, keepdims=True), bounds
        shape = (len(orders), len(power))
        self.value, self.null_value = np.full((2, *shape), np.inf)
        self.models, self.null_models = np.zeros((2, *shape, 1 + 2 * frequencies.n_lags))
        self.variance, self.converged = np.zeros(shape), np.zeros(shape, bool)
        going = np.ones(len(power), bool)
        for terms in np.unique(self.terms):
            if going.any():
                self._fit(*np.nonzero((self.terms == terms) & going))
            self.bic = self.size * self.value + self.terms * np.log(self.size)
            self.chosen = self.bic.argmin(axis=0), np.arange(len(power))
            self.rival_terms = np.maximum(self.terms[self.chosen[0], 0] + 1, LEAST_RIVAL_TERMS)
            going = self.rival_terms >= terms
        # On the edge the information is singular, and rounding would decide the variance.
        self.variance = np.where(on_edge(self.models), self.variance[self.chosen], self.variance)
        self.z = self._given_order_z() if len(orders) == 1 else self.averaged_z()

    def _fit(self, order: np.ndarray, row: np.ndarray) -> None:
        # One batch, with α free and then 0, takes half the time of two.
        limits = np.repeat([self.bounds, (0, 0)], row.size, axis=0)
        found = fit(self.whittle.take(np.tile(row, 2)), self.orders[np.tile(order, 2)], limits)
        models, value, converged = (np.split(array, 2) for array in found)
        self.models[order, row], self.null_models[order, row] = models
        self.value[order, row], self.null_value[order, row] = value
        self.converged[order, row] = converged[0] & converged[1]
        variance = self.whittle.take(row).variance(models[0], self.orders[order])
        self.variance[order, row] = variance / self.n_effective[row]

    def _given_order_z(self) -> np.ndarray:
        """Return the signed root of the likelihood ratio within the one order.

        The normal law holds for the minimum that lies downhill from the null's fit. Any other
        minimum is a second chance to reject, and pays for it.
        """
        alpha, limits = self.models[0, :, 0], np.tile(self.bounds, (self.size.size, 1))
        near = minimise(self.whittle, self.orders[self.chosen[0]], limits, self.null_models[0])
        downhill = self.size * (self.null_value[0] - near.value) * (near.models[:, 0] * alpha > 0)
        distant = self.size * (self.null_value[0] - self.value[0]) - _DISTANT_MINIMUM_PENALTY
        return np.sign(alpha) * np.sqrt(np.maximum(downhill, distant).clip(0))

    def averaged_z(self, alpha_scale: float = ALPHA_SCALE) -> np.ndarray:
        """Return the signed root of the ratio of likelihoods that are averaged over the orders.

        BIC lets α stand in for an ARMA term, so orders with one term more than the chosen one weigh
        as much as it does, and BIC's penalty starts beyond them. Only a large α can stand in for
        several terms, so each fit with long memory is also weighted by a Gaussian in its α.
        """
        alpha = self.models[..., 0]
        penalty = np.log(self.size) * np.maximum(self.terms - self.rival_terms, 0)
        null = self.size * self.null_value + penalty
        free = self.size * self.value + penalty + (alpha / alpha_scale) ** 2
        # A fit with α on the other side of 0 is no evidence for this side.
        free[alpha * alpha[self.chosen] < 0] = np.inf
        ratio = 2 * (logsumexp(-free / 2, axis=0) - logsumexp(-null / 2, axis=0))
        return np.sign(alpha[self.chosen]) * np.sqrt(ratio.clip(0))

    def averaged_alpha(self) -> tuple[np.ndarray, np.ndarray]:
        """Return α and its error, averaged under BIC and the weight that the test puts on α."""
        deviance = self.bic + (self.models[..., 0] / ALPHA_SCALE) ** 2
        alpha = np.sum(softmax(-deviance / 2, axis=0) * self.models[..., 0], axis=0)
        return alpha, np.sqrt(self.squared_error(alpha, deviance))

    def squared_error(self, estimate: np.ndarray, deviance: np.ndarray) -> np.ndarray:
        """Return the squared error of an ``estimate`` of α.

        It is the mean over the orders, by their ``deviance``, or more: the error is the whole
        estimate if a short-memory rival is true, which has the odds exp(−z²/2), taken as at most
        1/2. So the 95% interval holds 0 whenever the test at 5% cannot rule it out.
        """
        errors = self.variance + (self.models[..., 0] - estimate) ** 2
        odds = np.minimum(np.exp(-(self.z**2) / 2), 0.5) * (len(self.orders) > 1)
        return np.maximum(np.sum(softmax(-deviance / 2, 0) * errors, axis=0), estimate**2 * odds)
