"""The tests that journals ask for by name. Each follows its paper, weaknesses included."""

from typing import Literal

import numpy as np
from scipy import special, stats

from xr_spatialtests._numerics.engine.least_squares import dot
from xr_spatialtests._numerics.engine.linear_model import LinearModel
from xr_spatialtests._numerics.engine.student import StudentMixture

Named = Literal["santer", "hamed-rao"]

# Hamed and Rao keep the autocorrelations that are significant at this level.
_HAMED_RAO_LEVEL = 0.05


def independent_law(model: LinearModel, j: int) -> StudentMixture:
    """Return the law of the least-squares coefficient of column j if the values are independent."""
    error = model.independent_error(j)[:, None]
    dof = np.maximum(model.dof, 1)[:, None]
    return StudentMixture(np.ones(error.shape), model.estimate(j)[:, None], error, dof)


def santer_law(model: LinearModel, j: int) -> StudentMixture:
    """Return that law with the effective sample size of Santer et al. (2008).

    With r the correlation of successive residuals, n(1 − r)/(1 + r) takes the place of n in
    the residual variance and in the degrees of freedom. A negative r counts as 0, as in IPCC AR5.
    The cycle costs no degrees of freedom, since the paper takes anomalies for granted.
    """
    steps, law = model.sample.steps, independent_law(model, j)
    *sides, pairs = model.sample.successive(model.residuals)
    a, b = (x - pairs * (x.sum(axis=1) / pairs.sum(axis=1))[:, None] for x in sides)
    r = np.maximum(np.nan_to_num(dot(a, b) / np.sqrt(dot(a, a) * dot(b, b))), 0)
    n_columns = steps.count - model.dof - steps.cycle.rank + 1
    dof = (steps.count * (1 - r) / (1 + r) - n_columns)[:, None]
    # As the degrees of freedom fall to 0, the error grows without bound.
    error = law.error * np.sqrt(law.dof / np.maximum(dof, 0))
    return StudentMixture(law.weights, law.estimate, error, np.where(dof > 0, dof, 1))


def kendall_variance(table: np.ndarray) -> np.ndarray:
    """Return the variance of Kendall's S for independent values, by (series, phase, repeat).

    It is [n(n − 1)(2n + 5) − Σ t(t − 1)(2t + 5)] / 18 over the groups of t ties (Kendall 1975), and
    adds over the phases (Hirsch, Slack and Smith 1982). Absent values are NaN.
    """
    ordered, place = np.sort(table, axis=-1), np.arange(table.shape[-1])
    is_new = np.ones(table.shape, bool)
    is_new[..., 1:] = ordered[..., 1:] != ordered[..., :-1]
    # The i-th repeat of a value adds 6i(i + 2) to t(t − 1)(2t + 5).
    repeat = place - np.maximum.accumulate(place * is_new, axis=-1)
    n = np.count_nonzero(~np.isnan(table), axis=-1).astype(float)
    return np.sum(n * (n - 1) * (2 * n + 5) - 6.0 * dot(repeat, repeat + 2), axis=-1) / 18


def kendall_test(score: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the Mann–Kendall z of Kendall's S, corrected for continuity, and its p-value."""
    z = (score - np.sign(score)) / np.sqrt(variance)
    return z, 2 * special.ndtr(-np.abs(z))


def hamed_rao_factor(detrended: np.ndarray) -> np.ndarray:
    """Return Hamed and Rao's (1998) factor on the variance of S, for values by (series, step).

    It is 1 + 2 Σ (n − i)(n − i − 1)(n − i − 2) ρ(i) / n(n − 1)(n − 2), over the lags i at which the
    autocorrelation ρ of the ranks is significant. Gaps, which are NaN, are closed up.
    """
    closed = np.take_along_axis(detrended, np.argsort(np.isnan(detrended), kind="stable"), axis=1)
    n = np.count_nonzero(~np.isnan(closed), axis=1, keepdims=True).astype(float)
    ranks = np.nan_to_num(stats.rankdata(closed, axis=1, nan_policy="omit") - (n + 1) / 2)
    size = ranks.shape[1]
    covariance = np.fft.irfft(np.abs(np.fft.rfft(ranks, 2 * size)) ** 2)[:, :size]
    rho, left = covariance[:, 1:] / covariance[:, :1], np.maximum(n - np.arange(1, size), 0)
    counts = np.abs(rho) > -special.ndtri(_HAMED_RAO_LEVEL / 2) / np.sqrt(n)
    terms = np.where(counts, left * (left - 1) * (left - 2) * rho, 0)
    return 1 + 2 * np.sum(terms / (n * (n - 1) * (n - 2)), axis=1)
