"""The test of α = 0: a likelihood ratio, guarded against the ways in which α mimics ARMA terms.

Ratios and penalties are deviances, in units of twice the log-likelihood.
"""

import numpy as np
from scipy.special import logsumexp

from xr_spatialtests._numerics.memory.contrasts import Contrast
from xr_spatialtests._numerics.memory.newton import Bounds, minimise
from xr_spatialtests._numerics.memory.selection import OrderFits

# Akaike's penalty for one more parameter: here, the choice of a minimum.
_DISTANT_MINIMUM_PENALTY = 2
# The standard deviation of the Gaussian weight on α. The study of it in
# benchmarks/evidence/long_memory.py shows what a smaller or a larger one does.
ALPHA_SCALE = 0.3


def _signed_root(alpha: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    return np.sign(alpha) * np.sqrt(np.maximum(ratio, 0))


def _given_order_z(
    table: OrderFits, whittle: Contrast, size: np.ndarray, bounds: Bounds
) -> np.ndarray:
    """Return the z-score within the table's one order.

    The normal law holds for the minimum that lies downhill from the null's fit. Any other minimum
    is a second chance to reject, and pays for it.
    """
    order, alpha = table.orders[0], table.parameters[0, :, 0]
    ratio = size * (table.null_value[0] - table.value[0])
    if any(order):
        nearest = minimise(whittle, order, table.null_parameters[0], bounds)
        downhill = size * (table.null_value[0] - nearest.value)
        downhill[nearest.parameters[:, 0] * alpha < 0] = 0
        ratio = np.maximum(downhill, ratio - _DISTANT_MINIMUM_PENALTY)
    return _signed_root(alpha, ratio)


def averaged_z(table: OrderFits, size: np.ndarray, alpha_scale: float = ALPHA_SCALE) -> np.ndarray:
    """Return the z-score from likelihoods that are averaged over the table's orders.

    BIC lets α stand in for an ARMA term, so orders with one term more than the chosen one weigh as
    much as it does, and BIC's penalty starts beyond them. Only a large α can stand in for several
    terms, so each fit with long memory is also weighted by a Gaussian in its α.
    """
    alpha = table.parameters[..., 0]
    chosen = alpha[table.chosen]
    penalty = np.log(size) * np.maximum(table.terms - table.rival_terms(), 0)
    null = size * table.null_value + penalty
    free = size * table.value + penalty + (alpha / alpha_scale) ** 2
    # A fit with α on the other side of 0 is no evidence for this side.
    free[alpha * chosen < 0] = np.inf
    return _signed_root(chosen, 2 * (logsumexp(-free / 2, axis=0) - logsumexp(-null / 2, axis=0)))


def z_score(table: OrderFits, whittle: Contrast, size: np.ndarray, bounds: Bounds) -> np.ndarray:
    """Return the signed root of the likelihood ratio, from ``size`` effective observations."""
    if len(table.orders) == 1:
        return _given_order_z(table, whittle, size, bounds)
    return averaged_z(table, size)
