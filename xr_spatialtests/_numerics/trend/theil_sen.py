"""Theil and Sen's slope, with a test of the ranks that allows for serial correlation.

With a cycle, only values in the same phase are compared (Hirsch, Slack and Smith 1982).
"""

import numpy as np
from scipy import special

from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._numerics.trend.coefficient import Coefficient, fit_coefficient
from xr_spatialtests._numerics.trend.noise import NoiseModels
from xr_spatialtests._numerics.trend.pairwise import (
    MOST_SLOPES,
    PairwiseSlopes,
    by_phase,
    count_pairs,
)
from xr_spatialtests._numerics.trend.steps import less_terms, phases


def _normal_scores(values: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """Return van der Waerden's scores of the mid-ranks within each phase; NaN stays NaN.

    Any increasing function of Gaussian noise then gets that noise back, as the t test assumes.
    """
    table, repeat = by_phase(values, phase)
    order = np.argsort(table, axis=-1)
    ordered = np.take_along_axis(table, order, axis=-1)
    place = np.arange(table.shape[-1])
    starts_run = np.ones(table.shape, bool)
    starts_run[..., 1:] = ordered[..., 1:] != ordered[..., :-1]
    first = np.maximum.accumulate(place * starts_run, axis=-1)
    ends = np.where(np.roll(starts_run, -1, axis=-1), place, place[-1])
    last = np.minimum.accumulate(ends[..., ::-1], axis=-1)[..., ::-1]
    count = np.count_nonzero(~np.isnan(table), axis=-1, keepdims=True)
    ranks = np.empty(table.shape)
    np.put_along_axis(ranks, order, (first + last + 2) / (2 * count + 2), axis=-1)
    return np.where(np.isnan(values), np.nan, special.ndtri(ranks[..., phase, repeat]))


def _slope_and_interval(
    values: np.ndarray, design: Design, time: np.ndarray, noise: NoiseModels, level: float
) -> np.ndarray:
    phase = phases(design)
    slopes = PairwiseSlopes(by_phase(values, phase)[0], by_phase(time, phase)[0])
    total, counts, normal = slopes.total, slopes.counts, -special.ndtri(level / 2)
    # Sen's (1968) interval for independent values.
    reach = normal * np.sqrt(np.sum(counts * (counts - 1.0) * (2 * counts + 5), axis=1) / 18)
    lower, upper = np.rint((total - reach) / 2) - 1, np.rint((total + reach) / 2)
    found = slopes.at((total - 1) // 2, total // 2, lower, upper)
    slope = found[:2].mean(axis=0)
    # It is widened as serial correlation widens that of the residuals' ranks.
    # The median pair's residuals are equal, and the nudge keeps rounding from ordering them.
    ranks = _normal_scores(values - (1 + 1e-7) * slope[:, None] * time, phase)
    fit = fit_coefficient(ranks, design, time, noise=noise, level=level)
    with np.errstate(invalid="ignore"):
        widening = fit.half_width / fit.stderr * np.sqrt(counts.sum(axis=1) / fit.effective_steps)
    return np.vstack([slope, slope + (found[2:] - slope) * np.nan_to_num(widening / normal, nan=1)])


def theil_sen(
    values: np.ndarray, design: Design, time: np.ndarray, noise: NoiseModels, level: float
) -> tuple[np.ndarray, Coefficient]:
    """Return the slope and its bounds by (3, series), and the test of the ranks' slope.

    ``values`` are by (series, step), with NaN for gaps. The design's terms are first taken out by
    least squares, fitted beside a line.
    """
    values, phase = less_terms(values, design, time), phases(design)
    test = fit_coefficient(_normal_scores(values, phase), design, time, noise=noise, level=level)
    # Ranks in order fit a line exactly, but a random walk is in order this often.
    count = np.count_nonzero(~np.isnan(values), axis=1) - phase.max()
    test.status[(test.status == Status.PERFECT_FIT) & (test.pvalue == 0)] = Status.OK
    test = test._replace(pvalue=np.maximum(test.pvalue, 2.0 ** (2 - np.maximum(count, 2))))

    found = np.full((3, len(values)), np.nan)
    tested = np.flatnonzero(test.status == Status.OK)
    size = max(1, MOST_SLOPES // 4 // max(1, count_pairs(phase)))
    for start in range(0, len(tested), size):
        batch = tested[start : start + size]
        found[:, batch] = _slope_and_interval(values[batch], design, time, noise, level)
    # Whether a slope of 0 is in the interval is for the test itself to say.
    slope, lower, upper = found
    rejects, rises = test.pvalue <= level, test.estimate > 0
    found[1] = np.where(rejects, np.where(rises, np.maximum(lower, 0), lower), np.minimum(lower, 0))
    found[2] = np.where(rejects, np.where(rises, upper, np.minimum(upper, 0)), np.maximum(upper, 0))
    found[1:] = np.minimum(found[1], slope), np.maximum(found[2], slope)
    return found, test
