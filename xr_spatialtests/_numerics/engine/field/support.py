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


def field_log_factor(fit: Fit, gain: Gain, prior: NoisePrior) -> np.ndarray:
    """Return equation (F16): the field's log Bayes factor against ``fit``, by alternative."""
    degrees, by_prior = fit.degrees, []
    log_weights = prior.log + fit.log_likelihood
    log_weights = (log_weights - log_sum(log_weights)[:, None])[:, None]
    for g in _SIZES:
        by_degree = log_sum(log_weights + fit.log_bayes_factor(gain, g))
        for chance in _TAKES_PART:
            spared = np.log1p(-chance) if chance < 1 else -np.inf
            either = np.logaddexp(spared, np.log(chance) + by_degree)
            by_prior.append(degrees.independence * either.sum(axis=0))
    return log_sum(np.array(by_prior), axis=0) - np.log(len(by_prior))
