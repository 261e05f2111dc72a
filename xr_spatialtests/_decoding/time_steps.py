"""Place increasing times on an even grid, of which some steps may be absent."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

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


@dataclass(frozen=True, eq=False)
class Steps:
    """The whole ``position`` of each time on a grid of this ``step``, and their r.m.s. offset."""

    position: np.ndarray
    step: float
    offset: float


def _shortest_common(intervals: np.ndarray) -> float:
    short = np.quantile(intervals, 0.25, method="lower")
    return float(intervals[np.abs(intervals / short - 1) < 0.4].mean())


def _fitted_steps(times: np.ndarray) -> Steps | None:
    """Return the grid on which every interval is nearly a whole number of steps, if any."""
    intervals = np.diff(times)
    step = float(np.quantile(intervals, 0.5, method="lower"))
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
    return Steps(position - position[0], step, offset)


def even_steps(times: np.ndarray, year: float | None) -> Steps | None:
    """Return the even grid of distinct, increasing times, or None if they lie on none.

    ``year`` is the length of a year in the unit of the times, if that is known.
    """
    candidates = []
    if (fitted := _fitted_steps(times)) is not None:
        allowance = _CALENDAR_ALLOWANCE if fitted.offset > _EXACT else -1
        candidates.append((fitted.offset + allowance, fitted))
    if year is not None:
        usual = _shortest_common(np.diff(times))
        near = (year / count for count in _STEPS_A_YEAR if abs(usual * count / year - 1) < 0.1)
        candidates += [(s.offset, s) for step in near if (s := _calendar_steps(times, step))]
    for _, steps in sorted(candidates, key=lambda candidate: candidate[0]):
        if np.mean(np.diff(steps.position) == 1) >= _MIN_SHARE_CONSECUTIVE:
            return steps
    return None
