"""Where the changes of a record lie. Dates are as :mod:`.question` describes them."""

from collections.abc import Callable

import numpy as np

from xr_spatialtests._numerics.engine.gls import Change
from xr_spatialtests._numerics.engine.least_squares import DEPENDENT, ROUNDING, Span, dot
from xr_spatialtests._numerics.engine.question import Question
from xr_spatialtests._numerics.engine.steps import Steps

# Takes the other changes' dates, and scores one more change at each date: −∞ where none can lie.
ByDate = Callable[[np.ndarray], np.ndarray]

# In a long record, the step is sought within the blocks' interval at this share of the level.
_WIDER = 0.1


def _tail_sums(values: np.ndarray) -> np.ndarray:
    return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]


def _products_with_changes(values: np.ndarray, change: Change, time: np.ndarray) -> np.ndarray:
    """Return the product of ``values`` with a step or a hinge at each date, by running sums."""
    if change == "step":
        return _tail_sums(values)
    return _tail_sums(np.diff(time, append=time[-1]) * np.roll(_tail_sums(values), -1, axis=1))


def least_squares_scan(
    steps: Steps, question: Question, residuals: np.ndarray, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the squares that changes at ``others`` leave, and those that one more would explain.

    This is ordinary least squares on every value of the null's ``residuals``. The results are by
    (series, 1) and by (series, date), with NaN at the dates where no change can lie.
    """
    change, time, present = question.change, steps.time - steps.time[-1], steps.present * 1.0
    span = steps.null_span.add(*map(steps.anomalies, question.columns(steps, others)))
    residuals = span.remove(residuals)
    whole = _products_with_changes(present, change, time)
    if change == "slope":  # Σ(t − τ)² over the later steps, as Σ(t − τ)t − τΣ(t − τ).
        whole = _products_with_changes(present * time, change, time) - time * whole
    units = Span(span.units).add(present).units
    information = whole - sum(_products_with_changes(unit, change, time) ** 2 for unit in units)
    possible = question.allowed(steps, others) & (information > DEPENDENT * whole)
    products = _products_with_changes(residuals, change, time)
    return dot(residuals, residuals)[:, None], products**2 / np.where(possible, information, np.nan)


def likelihood_ratios(steps: Steps, rss: np.ndarray, explained: np.ndarray) -> np.ndarray:
    """Return n log(S₀/S), twice the log-likelihood ratio in white noise, of a scan."""
    count = steps.count[:, None]
    left = np.maximum(1 - explained / (rss + count * ROUNDING**2), np.finfo(float).eps)
    return np.where(np.isnan(explained), -np.inf, -count * np.log(left))


def _between(dates: np.ndarray, place: np.ndarray, n_steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the ``dates`` but for that at ``place``, and the steps between its neighbours."""
    slots, steps, place = np.arange(dates.shape[1]), np.arange(n_steps), np.reshape(place, (-1, 1))
    low = np.where(slots < place, dates, 0).max(axis=1, keepdims=True)
    high = np.where(slots > place, dates, n_steps).min(axis=1, keepdims=True)
    others = np.sort(np.where(slots == place, n_steps, dates), axis=1)[:, :-1]
    return others, (steps > low) & (steps < high)


def segmentations(
    steps: Steps, question: Question, n_series: int, ratios: ByDate
) -> list[np.ndarray]:
    """Return good dates for two changes, for three, and so on up to ``max_breaks``.

    Each is added where its likelihood ``ratios`` are largest, and it and its neighbours are then
    moved to their best places (Bai 1997). A series stops once another change would not pay
    Schwarz's price of log n even in white noise.
    """
    n_steps, price = len(steps.time), np.log(steps.count)
    dates, is_going, each = np.empty((n_series, 0), int), np.ones(n_series, bool), []
    while question.max_breaks > max(dates.shape[1], 1):
        by_date = ratios(dates)
        is_going = is_going & (by_date.max(axis=1) > price * (dates.shape[1] > 1))
        if not is_going.any():
            break
        new = np.where(is_going, by_date.argmax(axis=1), n_steps)[:, None]
        place = (dates < new).sum(axis=1)
        dates = np.sort(np.hstack([dates, new]), axis=1)
        for offset in (-1, 1, 0) if dates.shape[1] > 1 else ():
            moved = np.clip(place + offset, 0, dates.shape[1] - 1)
            others, room = _between(dates, moved, n_steps)
            by_date = np.where(room, ratios(others), -np.inf)
            moves = is_going & np.isfinite(by_date.max(axis=1))
            is_moved = moves[:, None] & (np.arange(dates.shape[1]) == moved[:, None])
            dates = np.where(is_moved, by_date.argmax(axis=1)[:, None], dates)
        each.append(dates)
    return each[1:]


def central_interval(log_posterior: np.ndarray, level: float) -> np.ndarray:
    """Return by (3, series) the likeliest date, and the ends of the central interval of the dates.

    ``log_posterior`` is by (series, date). For a shift in time that interval also has the stated
    coverage (Pitman 1939).
    """
    allowed = np.isfinite(log_posterior)
    density = np.exp(log_posterior - log_posterior.max(axis=1, keepdims=True))
    # Half of a date's own mass counts, as in a mid-p interval, or whole dates would widen it.
    mass = (np.cumsum(density, axis=1) - density / 2) / density.sum(axis=1, keepdims=True)
    lower = (allowed & (mass >= level / 2)).argmax(axis=1)
    upper = mass.shape[1] - 1 - (allowed & (mass <= 1 - level / 2))[:, ::-1].argmax(axis=1)
    best = log_posterior.argmax(axis=1)
    return np.stack([best, np.minimum(lower, best), np.maximum(upper, best)])


def _date_within_blocks(
    steps: Steps, log_factors: np.ndarray, ratios: np.ndarray, level: float
) -> np.ndarray:
    """Date a change to the step, given its blocks' ``log_factors`` and every step's ``ratios``.

    The blocks tell roughly where, and how strongly. The ratios tell the step, but overstate the
    evidence, as they take the values to be independent. So they are scaled to the blocks' peak.
    """
    _, lower, upper = central_interval(log_factors, level * _WIDER)
    ends = np.take_along_axis(steps.edges, np.c_[np.maximum(lower - 1, 0), upper + 1], axis=1)
    index = np.arange(ratios.shape[1])
    near = np.where((index >= ends[:, :1]) & (index < ends[:, 1:]), ratios, -np.inf)
    scale = np.maximum(log_factors.max(axis=1), 1) / np.maximum(near.max(axis=1), ROUNDING)
    return central_interval(near * scale[:, None], level)


def settle(
    steps: Steps,
    question: Question,
    dates: np.ndarray,
    log_factors: ByDate,
    ratios: ByDate,
    level: float,
) -> np.ndarray:
    """Date each change anew between its neighbours: (best, lower, upper) by (series, change).

    ``log_factors`` gives equation (20) by (series, block). ``ratios`` gives the least-squares
    likelihood ratios by (series, step), which only a long record needs.
    """
    n_steps, settled = len(steps.time), np.stack([dates] * 3)
    for place in range(dates.shape[1]):
        others, room = _between(settled[0], np.array(place), n_steps)
        allowed = room & question.allowed(steps, others)
        by_block = np.where(steps.sums(allowed * 1.0) > 0, log_factors(others), -np.inf)
        if steps.is_blocked:
            by_step = np.where(allowed, ratios(others), -np.inf)
            new = _date_within_blocks(steps, by_block, by_step, level)
        else:
            new = np.take_along_axis(steps.edges, central_interval(by_block, level).T, axis=1).T
        settled[:, :, place] = np.where(dates[:, place] < n_steps, new, n_steps)
    return settled
