"""Qu's (2011) test of true long memory, against level shifts or a trend that imitate it."""

import numpy as np
from scipy.special import softmax

from xr_spatialtests._numerics.memory.model import Frequencies, Shape
from xr_spatialtests._numerics.memory.polynomials import inverse_roots
from xr_spatialtests._numerics.memory.selection import OrderFits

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
_BISECTIONS = 40


def qu_statistic(power: np.ndarray, log_frequency: np.ndarray, trimming: float) -> np.ndarray:
    """Return W for each row of the lowest ordinates ``power``, were it that of one series."""
    centred, log_power = log_frequency - log_frequency.mean(), np.log(power.clip(1e-300))
    # The local Whittle estimate of α is the root of a score that rises with α.
    alpha, step = np.zeros((len(power), 1)), 4.0
    for _ in range(_BISECTIONS):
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


def _log_short_memory(table: OrderFits, frequencies: Frequencies) -> np.ndarray:
    """Return ln M of each row's best fit among those that cannot mimic shifts; 0 if none."""
    least, log_shape = np.full(table.size.size, np.inf), np.zeros((table.size.size, 1))
    for order, parameters, bic in zip(table.orders, table.parameters, table.bic, strict=True):
        short = parameters[:, : 1 + sum(order)].copy()
        short[:, 0] = 0
        distance = np.abs(1 - inverse_roots(order.split(short)[1])).min(axis=1, initial=np.inf)
        better = (bic < least) & ((distance > _LEAST_ROOT_DISTANCE) | (len(table.orders) == 1))
        if better.any():
            least = np.where(better, bic, least)
            log_shape = np.where(better[:, None], Shape(short, order, frequencies).log, log_shape)
    return log_shape


def qu_test(
    power: np.ndarray, n_effective: np.ndarray, table: OrderFits, frequencies: Frequencies
) -> tuple[np.ndarray, np.ndarray]:
    """Return W and its p-value for periodograms that are each worth ``n_effective`` series."""
    lowest = frequencies.index <= frequencies.n_steps**_BANDWIDTH_EXPONENT
    if lowest.sum() < 3:
        return np.full(len(power), np.nan), np.full(len(power), np.nan)
    trimming = 0.02 if frequencies.n_steps >= _LONG_RECORD else 0.05
    whitened = power * np.exp(-_log_short_memory(table, frequencies))
    # ln 2 sin(ω/2) in place of Qu's ln ω: a large field can tell the two apart.
    statistic = qu_statistic(whitened[:, lowest], -frequencies.log_pole[lowest], trimming)
    statistic *= np.sqrt(n_effective)
    return statistic, qu_pvalue(statistic, trimming)
