"""Normal scores, on which a test withstands outliers and skewness, and the sizes that go with them.

With a cycle, only values in the same phase are ranked together (Hirsch, Slack and Smith 1982).
Values are by (series, step), with NaN in gaps.
"""

import numpy as np
from scipy import special

from xr_spatialtests._numerics.engine.least_squares import dot
from xr_spatialtests._numerics.engine.pairwise import by_phase
from xr_spatialtests._numerics.engine.sample import Sample

# A size is sought over a factor of e^80, and is halved down to 1e-10 of itself.
_REACH, _HALVINGS = 80.0, 40


def normal_scores(values: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """Return van der Waerden's scores Φ⁻¹(R/(n + 1)) of the mid-ranks R in each ``phase``.

    Any increasing function of Gaussian noise then gets that noise back, as Student's law assumes.
    """
    table, repeat = by_phase(values, phase)
    order = np.argsort(table, axis=-1)
    ordered = np.take_along_axis(table, order, axis=-1)
    place = np.arange(table.shape[-1])
    starts_tie = np.ones(table.shape, bool)
    starts_tie[..., 1:] = ordered[..., 1:] != ordered[..., :-1]
    first = np.maximum.accumulate(place * starts_tie, axis=-1)
    ends = np.where(np.roll(starts_tie, -1, axis=-1), place, place[-1])
    last = np.minimum.accumulate(ends[..., ::-1], axis=-1)[..., ::-1]
    count = np.count_nonzero(~np.isnan(table), axis=-1, keepdims=True)
    ranks = np.empty(table.shape)
    np.put_along_axis(ranks, order, (first + last + 2) / (2 * count + 2), axis=-1)
    return np.where(np.isnan(values), np.nan, special.ndtri(ranks[..., phase, repeat]))


def phases_of(sample: Sample) -> np.ndarray:
    """Return the phase of each step, among which values are ranked."""
    return sample.steps.design.cycle.phases(sample.steps.design.position)


def aligned(sample: Sample, residuals: np.ndarray | None = None) -> np.ndarray:
    """Return the values to rank: less the null's terms, or all that ``residuals`` lack.

    The mean and the cycle stay in, because ranks within a phase ignore them, and ties stay exact.
    """
    values = np.where(sample.steps.present, sample.values, np.nan)
    if residuals is None and not sample.steps.terms:
        return values
    left = sample.residuals if residuals is None else residuals
    return values - (sample.anomalies - left) * sample.unit[:, None]


def scored(sample: Sample, values: np.ndarray) -> Sample:
    """Return the normal scores of ``values`` on the steps of ``sample``.

    They take no changing spread, because in skewed data the spread follows the mean.
    """
    scores = np.nan_to_num(normal_scores(values, phases_of(sample)))
    return Sample(sample.steps, scores, sample.prior, steady=True)


def shift_to_reach(
    values: np.ndarray,
    column: np.ndarray,
    contrast: np.ndarray,
    phase: np.ndarray,
    target: np.ndarray,
) -> np.ndarray:
    """Return the δ at which c'a(y − δx) falls to ``target``: equation (22), by bisection.

    ``values`` are y, the ``column`` is x, the ``contrast`` is c, and a gives normal scores. A
    target of 0 gives the estimate of Hodges and Lehmann (1963). δ is infinite if the target is out
    of reach.
    """
    y, x, c = (
        by_phase(np.broadcast_to(a, values.shape), phase)[0] for a in (values, column, contrast)
    )
    count = np.count_nonzero(~np.isnan(y), axis=-1, keepdims=True)
    rank = np.arange(1, y.shape[-1] + 1)
    scores = special.ndtri(np.where(rank <= count, rank / (count + 1), 0.5))

    def is_above(shift: np.ndarray) -> np.ndarray:
        order = np.argsort(y - shift[:, None, None] * x, axis=-1)
        return dot(np.take_along_axis(c, order, axis=-1), scores).sum(axis=-1) > target

    c = np.nan_to_num(c)
    there = np.where(np.isnan(values), np.nan, column)
    ranges = [np.fmax.reduce(a, axis=1) - np.fmin.reduce(a, axis=1) for a in (values, there)]
    # Past this no step is left to overtake, and a hinge has all but ordered the values.
    bound = 16 * ranges[0] / ranges[1]
    # δ = unit × sinh(u), so that halving u gives relative precision, however far an outlier lies.
    unit, low, high = bound / np.sinh(_REACH), *np.full((2, len(y)), [[-_REACH], [_REACH]])
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = np.where(is_above(unit * np.sinh(middle)), [middle, high], [low, middle])
    shift = np.where(low * high <= 0, 0, unit * np.sinh((low + high) / 2))
    return np.select([high == _REACH, low == -_REACH], [np.inf, -np.inf], shift)


def agreeing(
    lower: np.ndarray, upper: np.ndarray, rejects: np.ndarray, rises: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a rank interval that holds 0 inside it only if the test does not reject.

    The interval's width comes from the ranks of the residuals, and the test's from those of the
    values, so the two can disagree narrowly. The test is the one that examines δ = 0.
    """
    lower = np.where(rejects, np.where(rises, np.maximum(lower, 0), lower), np.minimum(lower, 0))
    upper = np.where(rejects, np.where(rises, upper, np.minimum(upper, 0)), np.maximum(upper, 0))
    return lower, upper
