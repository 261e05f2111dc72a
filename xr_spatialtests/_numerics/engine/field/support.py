"""The evidence of a whole field for a mean, from the Bayes factors of its degrees."""

import numpy as np

from xr_spatialtests._numerics.engine.field.degrees import Fit, Gain
from xr_spatialtests._numerics.engine.noise import log_sum
from xr_spatialtests._numerics.engine.prior import NoisePrior

# The prior sizes of a change: Zellner's g of 1 and 4, and the series' own prior. A field's change
# may be far fainter than its spread in each of many modes.
_SIZES = (1.0, 4.0, None)
# The prior probabilities that a degree takes part in a change: all of them do, or about half.
_TAKES_PART = (1.0, 0.5)
# The log Bayes factor past which a change is decisive (Jeffreys 1961).
DECISIVE = np.log(100)


def _product(log_factors: np.ndarray, chance: float) -> np.ndarray:
    """Join the degrees' log Bayes factors, if each takes part in the change with this chance."""
    spared = np.log1p(-chance) if chance < 1 else -np.inf
    return np.logaddexp(spared, np.log(chance) + log_factors).sum(axis=0)


def field_log_factor(fit: Fit, gain: Gain, prior: NoisePrior) -> np.ndarray:
    """Return equation (F16): the field's log Bayes factor against ``fit``, by alternative.

    The prior size is the one that suits the alternatives best (George and Foster 2000).
    """
    log_weights = prior.log + fit.log_likelihood
    log_weights = (log_weights - log_sum(log_weights)[:, None])[:, None]
    by_size = []
    for g in _SIZES:
        by_degree = log_sum(log_weights + fit.log_bayes_factor(gain, g))
        products = [_product(by_degree, chance) for chance in _TAKES_PART]
        total = log_sum(fit.degrees.independence * np.array(products), axis=0)
        by_size.append(total - np.log(len(_TAKES_PART)))
    return max(by_size, key=lambda factors: log_sum(factors).item())
