"""Place increasing times on an even grid, of which some steps may be absent."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from xr_spatialtests._decoding.time_values import Times

# Steps that start afresh each year or month: years, half years, seasons, months, half months,
# dekads, weeks, pentads by the month and by the year, and MODIS's 16, 8 and 4 days.
_STEPS_A_YEAR = (1, 2, 4, 12, 24, 36, 52, 72, 73, 23, 46, 92)
# Months differ by a tenth and dekads by a fifth; one absent step doubles an interval.
_UNEVENNESS = 0.25
# Any dates lie on a grid of days. It is the record's own only if its step is a common interval.
_MIN_SHARE_CONSECUTIVE = 1 / 3
# Offsets from a calendar's grid, in steps. Times that ignore the grid have a root mean square of
# 0.29, and six pentads a month have 0.17. GRACE's solution for May 2015 is 0.6 months early.
_MAX_RMS_OFFSET = 0.22
_MAX_OFFSET = 0.75
# A fitted step always fits a little better. Months are this far from an even grid in any case.
_CALENDAR_ALLOWANCE = 0.05
_EXACT = 1e-4
# The 28th is at 27/31 of one month and at 27/28 of another.
_SAME_DAY = 0.1
# Files of different conventions are joined now and then. Stamps that often move are true times.
_MAX_SHARE_CHANGES = 0.05
# Two scenes of one overpass are twins, not steps. Two days in a row of each year still are steps.
_TWIN = 1 / 400


@dataclass(frozen=True, eq=False)
class Steps:
    """The whole ``position`` of each time on a grid of this ``step``, and their r.m.s. offset.

    Times are ``nominal`` if they only name periods of the calendar, such as months.
    """

    position: np.ndarray
    step: float
    offset: float
    nominal: bool = False


def _quantile(values: np.ndarray, share: float) -> float:
    return float(np.sort(values)[int(share * (len(values) - 1))])


def without_twins(intervals: np.ndarray) -> np.ndarray:
    """Return the intervals that are not minute beside the longest tenth."""
    return intervals[intervals > _TWIN * _quantile(intervals, 0.9)]


def _shortest_common(intervals: np.ndarray) -> float:
    short = _quantile(intervals, 0.25)
    return float(intervals[np.abs(intervals / short - 1) < 0.4].mean())


def _fitted_steps(times: np.ndarray) -> Steps | None:
    """Return the grid on which every interval is nearly a whole number of steps, if any."""
    intervals = np.diff(times)
    step = _quantile(intervals, 0.5)
    if np.abs(intervals / step - 1).max() <= _UNEVENNESS:
        counts = np.ones(len(intervals))
    else:
        step = _shortest_common(intervals)
        counts = np.rint(intervals / step)
        if counts.min() < 1 or np.abs(intervals / step - counts).max() > _UNEVENNESS:
            return None
    position = np.r_[0, np.cumsum(counts)]
    centred = position - position.mean()
    step = float(centred @ (times - times.mean()) / (centred @ centred))
    return Steps(position, step, float(np.std(times / step - position)))


def _calendar_steps(times: np.ndarray, step: float) -> Steps | None:
    """Return the nearest distinct places on a grid of this step, if they are near."""
    exact = times / step
    exact = exact - np.angle(np.exp(2j * np.pi * exact).sum()) / (2 * np.pi)
    rank = np.arange(len(times))
    # Distinct places in order are those whose excess over their rank never falls.
    position = np.rint(isotonic_regression(exact - rank).x) + rank
    offset = float(np.std(exact - position))
    if offset > _MAX_RMS_OFFSET or np.abs(exact - position).max() > _MAX_OFFSET:
        return None
    return Steps(position - position[0], step, offset, offset <= _CALENDAR_ALLOWANCE)


def _is_dense(steps: Steps) -> bool:
    return bool(np.mean(np.diff(steps.position) == 1) >= _MIN_SHARE_CONSECUTIVE)


def _names_periods(place: np.ndarray, same: float) -> bool:
    """Tell whether stamps, counted in periods, follow a convention and so only name their periods.

    Each is the start, middle or end of its period, or they keep one place in it, to within
    ``same``, and seldom change to another.
    """
    if np.abs(place - np.rint(2 * place) / 2).max() < 0.1:
        return True
    changes = np.count_nonzero(np.abs(np.diff(place % 1)) > same)
    return bool(0 < changes <= max(1, _MAX_SHARE_CHANGES * len(place)))


def _stamped_periods(times: Times) -> Steps | None:
    """Return the days, months, quarters or years, if the dates only name those."""
    if times.months is None:
        return None
    periods = [(times.months / n, times.year_days * n / 12, _SAME_DAY / n) for n in (1, 3, 12)]
    for place, step, same in (times.values, 1, _EXACT), *periods:
        whole = np.floor(place)
        steps = Steps(whole - whole[0], step, 0, nominal=True)
        if np.diff(whole).all() and _is_dense(steps) and _names_periods(place, same):
            return steps
    return None


def even_steps(times: Times) -> Steps | None:
    """Return the even grid of distinct, increasing times, or None if they lie on none."""
    elapsed = times.values - times.values[0]
    intervals = np.diff(elapsed)
    if 4 * len(without_twins(intervals)) < 3 * len(intervals):
        return None
    candidates = []
    if (fitted := _fitted_steps(elapsed)) is not None and _is_dense(fitted):
        if fitted.offset <= _EXACT:
            return fitted
        candidates.append((fitted.offset + _CALENDAR_ALLOWANCE, fitted))
    if times.unit_days is not None:
        year, usual = times.year_days / times.unit_days, _shortest_common(intervals)
        near = (year / count for count in _STEPS_A_YEAR if abs(usual * count / year - 1) < 0.1)
        grids = (_calendar_steps(elapsed, step) for step in near)
        candidates += [(grid.offset, grid) for grid in grids if grid and _is_dense(grid)]
    nearest = min(candidates, key=lambda candidate: candidate[0])[1] if candidates else None
    # From 1 December to 31 January is one month, and so is from 31 December to 1 February.
    stamped = _stamped_periods(times)
    if stamped and (nearest is None or stamped.position[-1] <= nearest.position[-1]):
        return stamped
    return nearest
