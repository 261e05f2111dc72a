"""One autoregression for a group of series, fitted to the residuals of a changing mean."""

from typing import NamedTuple

import numpy as np
from scipy import special

_MAX_ORDER = 24
# A sum of first-order series is not of first order, by too little for a short record to show and
# by enough to raise false alarms.
_SECOND_ORDER_FROM = 40


class Autoregression(NamedTuple):
    """Partial autocorrelations along the last axis, and the variance added over the group."""

    partial: np.ndarray
    variance: np.ndarray

    @property
    def long_run_variance(self) -> np.ndarray:
        """The sum of the autocovariances at all lags."""
        return self.variance * np.prod((1 + self.partial) / (1 - self.partial), axis=-1)

    @property
    def innovation_variance(self) -> np.ndarray:
        """The variance of the error of a prediction one step ahead."""
        return self.variance * np.prod(1 - self.partial**2, axis=-1)

    def polynomial(self) -> np.ndarray:
        """Return 1, −φ₁, …, −φₚ of a single fit."""
        terms = np.ones(1)
        for partial in self.partial:
            terms = np.append(terms, 0)
            terms = terms - partial * terms[::-1]
        return terms


def max_order(n_steps: int) -> int:
    """Return the highest order that a record of this length can support."""
    return int(np.clip(np.sqrt(n_steps) / 2, 1, _MAX_ORDER))


def autocovariances(residuals: np.ndarray, order: int) -> np.ndarray:
    """Return lags 0 to ``order`` of series by (mode, ..., step), added over the modes.

    They come from the variogram, which a fitted mean does not bias: its whole effect is then one
    constant at every lag.
    """
    n_steps = residuals.shape[-1]
    lags = np.arange(order + 1)
    products = np.stack(
        [np.vecdot(residuals[..., h:], residuals[..., : n_steps - h]).sum(axis=0) for h in lags],
        axis=-1,
    )
    ends = residuals[..., :order] ** 2 + residuals[..., : -order - 1 : -1] ** 2
    total = products[..., :1].copy()
    products[..., 1:] += np.cumsum(ends.sum(axis=0), axis=-1) / 2
    return total / n_steps - (total - products) / (n_steps - lags)


def levinson(covariances: np.ndarray, n_steps: int) -> Autoregression:
    """Solve the Yule–Walker equations, keeping the model stationary."""
    # A record cannot tell a memory of over half its length from a unit root.
    cap = 1 - 2 / n_steps
    order = covariances.shape[-1] - 1
    variance = np.maximum(covariances[..., 0], 1e-200)
    partial, phi = np.zeros((2, *variance.shape, order))
    error = variance
    for j in range(order):
        predicted = np.vecdot(phi[..., :j], covariances[..., j:0:-1])
        new = np.minimum(np.maximum((covariances[..., j + 1] - predicted) / error, -cap), cap)
        phi[..., :j] = phi[..., :j] - new[..., None] * phi[..., :j][..., ::-1]
        phi[..., j] = partial[..., j] = new
        error = error * (1 - new**2)
    return Autoregression(partial, variance)


def fit(covariances: np.ndarray, n_steps: int, absorbed: np.ndarray | float) -> Autoregression:
    """Fit the order that ``covariances`` allow, giving back what the fitted mean took.

    ``absorbed`` is the number of long-run variances by which that fit lowered the sum of squares.
    """
    model = levinson(covariances, n_steps)
    # Further rounds run away on persistent series, where the rule overstates the loss.
    for _ in range(2):
        lost = np.minimum(absorbed * model.long_run_variance / n_steps, 3 * covariances[..., 0])
        model = levinson(covariances + lost[..., None], n_steps)
    return model


def choose_order(
    covariances: np.ndarray, n_steps: int, absorbed: np.ndarray, freedom: np.ndarray
) -> int:
    """Return one order for all the groups, whose covariances are by (group, lag).

    A lag too weak to show in any one group still biases them all alike, so they vote together.
    Each lag has to pay the 95% point of its likelihood ratio.
    """
    price = special.chdtri(len(covariances), 0.05)
    least = 2 if n_steps >= _SECOND_ORDER_FROM else 1
    gains = [0.0]
    for order in range(least + 1, covariances.shape[-1]):
        last = fit(covariances[:, : order + 1], n_steps, absorbed).partial[:, -1]
        gains.append(-n_steps * freedom @ np.log1p(-(last**2)) - price)
    return int(np.argmax(np.cumsum(gains))) + least
