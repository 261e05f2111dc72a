"""One autoregression for a group of series, fitted to the residuals of a changing mean."""

from typing import NamedTuple

import numpy as np
from scipy import special

_MAX_ORDER = 24
# A sum of first-order series is not of first order, by too little for a short record to show and
# by enough to raise false alarms. Fitting a further lag freely would take curved trends for
# persistence, so it gets a prior of this standard deviation.
_UNPROVEN_PARTIAL = 0.08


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
    return int(np.clip(np.sqrt(n_steps) / 2, 1, _MAX_ORDER)) + 1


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


def levinson(covariances: np.ndarray, n_steps: int, trust: float = 1) -> Autoregression:
    """Solve the Yule–Walker equations for a stationary model; ``trust`` scales the last lag."""
    # A record cannot tell a memory of over half its length from a unit root.
    cap = 1 - 2 / n_steps
    order = covariances.shape[-1] - 1
    variance = np.maximum(covariances[..., 0], 1e-200)
    partial, phi = np.zeros((2, *variance.shape, order))
    error = variance
    for j in range(order):
        predicted = np.vecdot(phi[..., :j], covariances[..., j:0:-1])
        new = np.minimum(np.maximum((covariances[..., j + 1] - predicted) / error, -cap), cap)
        new = new * trust if j == order - 1 else new
        phi[..., :j] = phi[..., :j] - new[..., None] * phi[..., :j][..., ::-1]
        phi[..., j] = partial[..., j] = new
        error = error * (1 - new**2)
    return Autoregression(partial, variance)


def _restored(
    covariances: np.ndarray, n_steps: int, absorbed: np.ndarray | float, trust: float
) -> np.ndarray:
    """Give back to the covariances what the fitted mean took from them."""
    restored = covariances
    # Further rounds run away on persistent series, where the rule overstates the loss.
    for _ in range(2):
        lost = absorbed * levinson(restored, n_steps, trust).long_run_variance / n_steps
        restored = covariances + np.minimum(lost, 3 * covariances[..., 0])[..., None]
    return restored


def fit(covariances: np.ndarray, n_steps: int, absorbed: float, freedom: float) -> Autoregression:
    """Fit the order that ``covariances`` allow, shrinking the last lag, which is unproven.

    ``absorbed`` is the number of long-run variances by which the fitted mean lowered the sum of
    squares, and ``freedom`` the effective number of series.
    """
    trust = 1 / (1 + 1 / (n_steps * freedom * _UNPROVEN_PARTIAL**2))
    return levinson(_restored(covariances, n_steps, absorbed, trust), n_steps, trust)


def choose_order(
    covariances: np.ndarray, n_steps: int, absorbed: np.ndarray, freedom: np.ndarray
) -> int:
    """Return one order for all the groups, whose covariances are by (group, lag).

    A lag too weak to show in any one group still biases them all alike, so they vote together.
    Each lag is tested, at 1% in short records and as leniently as by AIC in long ones, where a lag
    too many costs little. One unproven lag is added.
    """
    price = special.chdtri(len(covariances), np.clip(0.16 * (n_steps / 500) ** 2, 0.01, 0.16))
    gains = [0.0]
    for order in range(2, covariances.shape[-1] - 1):
        restored = _restored(covariances[:, : order + 1], n_steps, absorbed, trust=0)
        last = levinson(restored, n_steps).partial[:, -1]
        gains.append(-n_steps * freedom @ np.log1p(-(last**2)) - price)
    return int(np.argmax(np.cumsum(gains))) + 2
