"""Qu's (2011) test of true long memory, against level shifts or a trend that imitate it."""

import numpy as np
from scipy.special import softmax

from xr_spatialtests._numerics.memory.inference import Inference, Sample
from xr_spatialtests._numerics.memory.model import Shape, lag_polynomials
from xr_spatialtests._numerics.memory.newton import Bounds, fit_globally
from xr_spatialtests._numerics.memory.polynomials import inverse_roots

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
    """Return W of (12) for each row of ``power``, which is (row, frequency), as for one series.

    W = max |Σ_{j ≤ k} ν_j (I_j / f_j − 1)| / √Σν², over k from the share ``trimming`` of the
    frequencies to all of them. ν is the centred ``log_frequency``, and f the local Whittle fit.
    """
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


def _log_short_memory(sample: Sample, inference: Inference, bounds: Bounds) -> np.ndarray:
    """Return ln M, as (row, frequency), from the fit in the order that was given or is likeliest.

    Unless the user asked for that very model, one that could mimic shifts gives way to an AR(2).
    """
    if (models := inference.models) is None:
        whittle, limits = sample.whittle, np.tile(bounds, (len(sample.power), 1))
        models = fit_globally(whittle, inference.orders, limits).models
        roots = inverse_roots(lag_polynomials(models)[:, 1])
        if (rows := np.flatnonzero(np.abs(1 - roots).min(axis=1) <= _LEAST_ROOT_DISTANCE)).size:
            orders = np.tile((2, 0), (rows.size, 1))
            models[rows] = fit_globally(whittle.take(rows), orders, limits[rows]).models
    return Shape(np.c_[np.zeros(len(models)), models[:, 1:]], sample.frequencies).log


def qu_test(sample: Sample, inference: Inference, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
    """Return W and its p-value for each row of ``sample``, once its short memory is divided out."""
    frequencies = sample.frequencies
    lowest = frequencies.index <= frequencies.n_steps**_BANDWIDTH_EXPONENT
    if lowest.sum() < 3:
        return np.full(len(sample.power), np.nan), np.full(len(sample.power), np.nan)
    trimming = 0.02 if frequencies.n_steps >= _LONG_RECORD else 0.05
    whitened = sample.power * np.exp(-_log_short_memory(sample, inference, bounds))
    # ln 2 sin(ω/2) in place of Qu's ln ω: a large field can tell the two apart.
    statistic = qu_statistic(whitened[:, lowest], -frequencies.pole[lowest], trimming)
    statistic *= np.sqrt(sample.n_effective)
    return statistic, qu_pvalue(statistic, trimming)
