"""Qu's (2011) test of true long memory, against level shifts or a trend that imitate it."""

import numpy as np
from scipy.special import softmax

from xr_spatialtests._numerics.memory.model import Shape, lag_polynomials
from xr_spatialtests._numerics.memory.polynomials import inverse_roots
from xr_spatialtests._numerics.memory.selection import Search

# Qu uses the lowest T^0.7 frequencies, and trims more of them in a record of under 500 steps.
_BANDWIDTH_EXPONENT = 0.7
_LONG_RECORD = 500
# His Table 1: the upper 10%, 5% and 1% points of W, by the share that is trimmed.
_LEVELS = (0.1, 0.05, 0.01)
_CRITICAL_VALUES = {0.02: (1.118, 1.252, 1.517), 0.05: (1.022, 1.155, 1.426)}
# Shifts in noise have the spectrum of a moving-average root near 1 beside a pole. Prewhitening by
# such a root would remove what the test looks for. The study of it, in
# benchmarks/evidence/long_memory_joint.py, also has true memory with moving-average terms.
_LEAST_ROOT_DISTANCE = 0.25


def qu_statistic(power: np.ndarray, log_frequency: np.ndarray, trimming: float) -> np.ndarray:
    """Return W for each row of the lowest ordinates ``power``, were it that of one series."""
    centred, log_power = log_frequency - log_frequency.mean(), np.log(power.clip(1e-300))
    # The local Whittle estimate of α is the root of a score that rises with α.
    alpha, step = np.zeros((len(power), 1)), 4.0
    for _ in range(40):
        ratio = centred.size * softmax(log_power + alpha * centred, axis=1)
        alpha -= step * np.sign(ratio @ centred)[:, None]
        step /= 2
    sums = np.cumsum(centred * (ratio - 1), axis=1)
    first = max(int(trimming * centred.size), 1)
    return np.abs(sums[:, first - 1 :]).max(axis=1) / np.linalg.norm(centred)


def qu_pvalue(statistic: np.ndarray, trimming: float) -> np.ndarray:
    """Return the tail of W. As for any Gaussian supremum, its logarithm is nearly linear in W²."""
    line = np.polyfit(np.square(_CRITICAL_VALUES[trimming]), np.log(_LEVELS), 1)
    return np.minimum(np.exp(np.polyval(line, statistic**2)), 1)


def _log_short_memory(search: Search) -> np.ndarray:
    """Return ln M of each row's best fit among those that cannot mimic shifts; 0 if none."""
    roots = inverse_roots(lag_polynomials(search.models)[..., 1, :])
    safe = (np.abs(1 - roots).min(axis=-1) > _LEAST_ROOT_DISTANCE) | (len(search.orders) == 1)
    bic = np.where(safe, search.bic, np.inf)
    short = search.models[bic.argmin(axis=0), search.chosen[1]]
    short[:, 0] = short[np.isinf(bic.min(axis=0))] = 0
    return Shape(short, search.frequencies).log


def qu_test(search: Search) -> tuple[np.ndarray, np.ndarray]:
    """Return W and its p-value for the periodograms of ``search``, less their short memory."""
    frequencies = search.frequencies
    lowest = frequencies.index <= frequencies.n_steps**_BANDWIDTH_EXPONENT
    if lowest.sum() < 3:
        return np.full(search.z.shape, np.nan), np.full(search.z.shape, np.nan)
    trimming = 0.02 if frequencies.n_steps >= _LONG_RECORD else 0.05
    whitened = search.power * np.exp(-_log_short_memory(search))
    # ln 2 sin(ω/2) in place of Qu's ln ω: a large field can tell the two apart.
    statistic = qu_statistic(whitened[:, lowest], -frequencies.pole[lowest], trimming)
    statistic *= np.sqrt(search.n_effective)
    return statistic, qu_pvalue(statistic, trimming)
