"""The test of α = 0: a likelihood ratio, guarded against the ways in which α mimics ARMA terms.

Ratios and prices are in units of twice the log-likelihood, of which an idle parameter gains 1 on
average. The constants are set by simulation, over ARMA models of up to four terms.
"""

import numpy as np

from xr_spatialtests._numerics.memory.contrasts import Contrast
from xr_spatialtests._numerics.memory.newton import Bounds, minimise
from xr_spatialtests._numerics.memory.selection import Candidates

_DISTANT_MINIMUM_PRICE = 2
_NEAR_TERM_PRICE = 2
_FAR_TERM_PRICE = 1
_HANDICAP = 4
_HANDICAP_SHARE = 0.3


def _signed_root(alpha: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    return np.sign(alpha) * np.sqrt(np.maximum(ratio, 0))


def given_order_z(
    table: Candidates, whittle: Contrast, size: np.ndarray, bounds: Bounds
) -> np.ndarray:
    """Return the z-score within the table's one order, from ``size`` effective observations.

    The normal law holds for the minimum that lies downhill from the null's fit. Any other minimum
    is a second chance to reject, and pays for it.
    """
    order, alpha = table.orders[0], table.parameters[0, :, 0]
    ratio = size * (table.null_value[0] - table.value[0])
    if any(order):
        nearest = minimise(whittle, order, table.null_parameters[0], bounds)
        downhill = size * (table.null_value[0] - nearest.value)
        downhill[nearest.parameters[:, 0] * alpha < 0] = 0
        ratio = np.maximum(downhill, ratio - _DISTANT_MINIMUM_PRICE)
    return _signed_root(alpha, ratio)


def _ratio(table: Candidates, size: np.ndarray, most: np.ndarray, price: float) -> np.ndarray:
    """Compare the best models of up to ``most`` terms, with and without long memory.

    Long memory keeps the sign of the chosen α̂, and pays for each term beyond the chosen ones.
    """
    alpha, allowed, chosen = table.parameters[..., 0], table.terms <= most, table.chosen
    extra = np.maximum(table.terms - table.terms[chosen[0], 0], 0)
    same_side = allowed & (alpha * alpha[chosen] >= 0)
    free = np.where(same_side, size * table.value + price * extra, np.inf)
    return np.where(allowed, size * table.null_value, np.inf).min(axis=0) - free.min(axis=0)


def searched_order_z(table: Candidates, size: np.ndarray) -> np.ndarray:
    """Return the z-score after a search for the order, from ``size`` effective observations.

    BIC lets α stand in for ARMA terms, so the ratio within the chosen order is far too large under
    the null. Long memory must beat two sets of rivals instead: near ones, and far ones with a term
    more. Those come close to any fractional spectrum, so only a handicap leaves the test its power.
    It fades as α̂ grows, because a large α̂ is how a stand-in for several terms shows itself.
    """
    alpha, most = table.parameters[table.chosen][:, 0], table.rival_terms()
    near = _ratio(table, size, most, _NEAR_TERM_PRICE)
    far = _ratio(table, size, most + 1, _FAR_TERM_PRICE)
    fading = np.maximum(1 - np.abs(alpha), 0) ** 2
    return _signed_root(
        alpha, np.minimum(near, far + fading * (_HANDICAP + _HANDICAP_SHARE * near))
    )
