"""The trend of each series: by least squares, or Theil and Sen's with a test of the ranks.

With a cycle, only values in the same phase are ranked and paired (Hirsch, Slack and Smith 1982).
"""

from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import special

from xr_spatialtests._numerics.old_engine.breaks import fitted
from xr_spatialtests._numerics.old_engine.coefficient import Column, Results, holding, infer_column
from xr_spatialtests._numerics.old_engine.pairwise import (
    MOST_SLOPES,
    PairwiseSlopes,
    by_phase,
    count_pairs,
)
from xr_spatialtests._numerics.old_engine.sample import LARGE, Sample
from xr_spatialtests._numerics.old_engine.steps import Steps
from xr_spatialtests._numerics.status import Status

TrendMethod = Literal["least-squares", "theil-sen"]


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


@lru_cache(maxsize=1)
def _line(steps: Steps) -> Column:
    """Return time as a tested column, once for all the batches that share their steps."""
    return Column(steps, steps.time[:, None])


def _sen(values: np.ndarray, phase: np.ndarray, time: np.ndarray, normal: float) -> np.ndarray:
    """Return the median slope, and Sen's (1968) bounds for independent values."""
    slopes = PairwiseSlopes(by_phase(values, phase)[0], by_phase(time, phase)[0])
    total, counts = slopes.total, slopes.counts
    reach = normal * np.sqrt(np.sum(counts * (counts - 1.0) * (2 * counts + 5), axis=1) / 18)
    lower, upper = np.rint((total - reach) / 2) - 1, np.rint((total + reach) / 2)
    found = slopes.at((total - 1) // 2, total // 2, lower, upper)
    return np.vstack([found[:2].mean(axis=0), found[2:]])


def _theil_sen(sample: Sample, line: Column, level: float) -> Results:
    steps, values, normal = sample.steps, sample.values, -special.ndtri(level / 2)
    if steps.terms:
        left = line.plain.remove(sample.residuals[:, None])[:, 0] * sample.size
        values = values - sample.anomalies * sample.size + left
        values += line.estimate(sample) * steps.anomalies(steps.time[:, None])
    rows = steps.present.any(axis=1)
    values, time = np.where(steps.present, values, np.nan)[rows].T, steps.time[rows]
    phase = steps.design.cycle.phases(steps.design.position[rows])

    def of_ranks(series: np.ndarray) -> Results:
        scores = np.zeros(sample.values.shape)
        scores[rows] = np.nan_to_num(_normal_scores(series, phase).T)
        return infer_column(Sample(steps, scores, sample.evidence), line, level)

    found, size = of_ranks(values), max(1, MOST_SLOPES // 4 // max(1, count_pairs(phase)))
    # Ranks in order fit a line almost exactly, but a random walk is in order this often.
    found["pvalue"] = np.maximum(found["pvalue"], 2.0 ** (1 + steps.cycle_rank - steps.count))
    bounds, tested = np.full((3, len(values)), np.nan), np.flatnonzero(found["tested"])
    for start in range(0, len(tested), size):
        some = tested[start : start + size]
        bounds[:, some] = _sen(values[some], phase, time, normal)
    slope = bounds[0]
    # The interval is widened as serial correlation widens that of the residuals' ranks. The
    # median pair's residuals are equal, and the nudge keeps rounding from ordering them.
    noise = of_ranks(values - (1 + 1e-7) * np.nan_to_num(slope)[:, None] * time)
    white = noise["detectable_limit"] / LARGE * 2 / np.sqrt(line.plain.information[-1][0])
    widening = np.nan_to_num((noise["upper"] - noise["lower"]) / (2 * normal * white), nan=1)
    lower, upper = slope + (bounds[1:] - slope) * widening
    # Whether a slope of 0 is in the interval is for the test itself to say.
    rejects, rises = found["pvalue"] <= level, found["statistic"] > 0
    limit = LARGE * sample.spread * sample.size / steps.span[1]
    return found | {
        "estimate": slope,
        "lower": np.where(rejects, np.where(rises, lower.clip(0), lower), lower.clip(max=0)),
        "upper": np.where(rejects, np.where(rises, upper, upper.clip(max=0)), upper.clip(0)),
        "detectable": found["detectable"] / found["detectable_limit"] * limit,
        "detectable_limit": limit,
        "status": np.where(found["tested"] & (found["pvalue"] >= 0), Status.OK, found["status"]),
    }


def infer_trend(sample: Sample, method: TrendMethod, level: float, drawn: bool = False) -> Results:
    """Estimate and test each series' slope. One that is ``drawn`` is fitted too."""
    steps, robust = sample.steps, method == "theil-sen"
    line = _line(steps)
    found = _theil_sen(sample, line, level) if robust else infer_column(sample, line, level)
    found |= holding(found, "slope")
    if drawn:
        found |= fitted(sample, [time := steps.time[:, None]])
        fit = found["fit"] + (found["slope"] - line.estimate(sample)) * time
        off = (found["observed"] - fit)[steps.present]
        found["fit"] = fit + (np.median(off) if robust else off.mean())
    return found
