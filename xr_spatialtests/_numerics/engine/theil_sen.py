"""Theil and Sen's slope, with a test of the ranks."""

from dataclasses import replace

import numpy as np
from scipy import special

from xr_spatialtests._numerics.engine import textbook
from xr_spatialtests._numerics.engine.coefficient import infer_coefficient
from xr_spatialtests._numerics.engine.linear_model import LinearModel
from xr_spatialtests._numerics.engine.pairwise import (
    MOST_SLOPES,
    PairwiseSlopes,
    by_phase,
)
from xr_spatialtests._numerics.engine.ranks import agreeing, aligned, phases_of, scored
from xr_spatialtests._numerics.engine.results import Inference
from xr_spatialtests._numerics.engine.sample import LARGE, Sample
from xr_spatialtests._numerics.engine.steps import Steps
from xr_spatialtests._numerics.engine.student import POWER_LEVEL, POWER_SCORE
from xr_spatialtests._numerics.status import Status

# The residuals of the median pair are equal, and this nudge keeps rounding from ordering them.
_NUDGE = 1 + 1e-7


def _sen(
    table: np.ndarray, times: np.ndarray, reaches: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return Kendall's S, the median slope, and Sen's (1968) bounds by (bound, reach, series).

    ``table`` is by (series, phase, repeat). The bounds are the slopes whose ranks lie half of each
    of the ``reaches``, by (reach, series), below and above the middle.
    """
    size, parts = max(1, MOST_SLOPES // (2 * times.size * times.shape[1])), []
    for start in range(0, len(table), size):
        slopes = PairwiseSlopes(table[start : start + size], times)
        total, reach = slopes.total, np.nan_to_num(reaches[:, start : start + size])
        ends = *(np.rint((total - reach) / 2) - 1), *np.rint((total + reach) / 2)
        parts.append(np.vstack([slopes.score, slopes.at((total - 1) // 2, total // 2, *ends)]))
    score, *rest = np.hstack(parts)
    return score, (rest[0] + rest[1]) / 2, np.reshape(rest[2:], (2, *reaches.shape))


def _test_of_scores(
    sample: Sample, values: np.ndarray, level: float
) -> tuple[Inference, np.ndarray]:
    """Test the trend of the normal scores. Also return the error that it has if they are white."""
    model = LinearModel(scored(sample, values), [sample.steps.time[None]])
    length = np.linalg.norm(model.contrasts[:, 0], axis=1) / model.half_ranges[:, 0]
    return infer_coefficient(model, 0, level), model.sample.standard_deviation * length


def _less_trend_and_cycle(steps: Steps, values: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """Return values by (series, step) less Sen's line and their cycle, with NaN in gaps.

    ``phase`` is that of the steps in use. The line is counted in steps from 1, so that rounding
    orders the two equal residuals of the median pair as it does in pymannkendall.
    """
    rows = steps.is_used
    place = steps.design.position - steps.design.position[rows][0] + 1
    table, places = by_phase(values[:, rows], phase)[0], by_phase(place[rows], phase)[0]
    slope = _sen(table, places, np.zeros((1, len(values))))[1]
    left = values - slope[:, None] * place
    left = steps.anomalies(np.nan_to_num(left)) if phase.any() else left
    return np.where(steps.present, left, np.nan)


def theil_sen(line: LinearModel, level: float, hamed_rao: bool = False) -> Inference:
    """Return the median slope of the pairs of values in one phase, with a test of their ranks.

    Under white noise the test is Mann and Kendall's, whose variance ``hamed_rao`` corrects.
    Otherwise it is the usual one on normal scores, and Sen's interval is widened as serial
    correlation widens that of the residuals' scores.
    """
    sample, steps, models = line.sample, line.sample.steps, line.sample.prior.models
    time, rows = steps.time[None], steps.is_used
    kept = line.estimate(0)[:, None] / sample.unit[:, None] * steps.anomalies(time)
    values = aligned(sample, line.residuals + kept if steps.terms else None)
    phase = np.unique(phases_of(sample)[rows], return_inverse=True)[1]
    table, times = by_phase(values[:, rows], phase)[0], by_phase(steps.time[rows], phase)[0]
    variance = textbook.kendall_variance(table)
    # The normal quantiles of the interval that is asked for, and of the one behind `detectable`.
    normal = -special.ndtri([level / 2, POWER_LEVEL / 2])
    score, slope, bounds = _sen(table, times, np.outer(normal, np.sqrt(variance)))
    independent = textbook.kendall_test(score, variance)[1]
    result = _test_of_scores(sample, values, level)[0]
    # Ranks that lie on a line are no perfect fit of the values.
    status = np.where(np.isfinite(result.pvalue), Status.OK, result.status)
    limit = LARGE * sample.standard_deviation / steps.duration

    if models.is_known and models.phi[0] == 0:
        factor = np.ones(len(slope))
        if hamed_rao:
            factor = textbook.hamed_rao_factor(_less_trend_and_cycle(steps, values, phase))
            status = np.where(
                (status == Status.OK) & (factor <= 0), Status.NON_POSITIVE_VARIANCE, status
            )
            bounds = _sen(table, times, np.outer(normal, np.sqrt(variance * factor)))[2]
        z, pvalue = textbook.kendall_test(score, variance * factor)
        (lower, usual_lower), (upper, usual_upper) = bounds
        result = replace(
            result,
            statistic=z,
            pvalue=np.where(np.isnan(result.pvalue), np.nan, pvalue),
            detectable=(usual_upper - usual_lower) / 2 * (1 + POWER_SCORE / normal[1]),
            effective_steps=steps.count / np.maximum(factor, 1),
        )
    else:
        detrended = values - _NUDGE * np.nan_to_num(slope)[:, None] * time
        noise, white_error = _test_of_scores(sample, detrended, level)
        widening = np.nan_to_num((noise.upper - noise.lower) / (2 * normal[0] * white_error), nan=1)
        lower, upper = slope + (bounds[:, 0] - slope) * widening
        result = replace(
            result,
            # Ranks in order fit a line almost exactly, but a random walk is in order this often.
            pvalue=np.maximum(result.pvalue, 2.0 ** (1 + steps.cycle.rank - steps.count)),
            detectable=result.detectable / result.detectable_limit * limit,
        )
    lower, upper = agreeing(lower, upper, result.pvalue <= level, result.statistic > 0)
    return replace(
        result,
        estimate=slope,
        lower=np.minimum(lower, slope),
        upper=np.maximum(upper, slope),
        pvalue_independent=independent,
        detectable_limit=limit,
        status=status,
    ).where((status == Status.OK) | (status == Status.PERFECT_FIT))
