"""Give two records that are compared one cycle, in which equal phases are equal seasons."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from xr_spatialtests._decoding.pairing import month_grid
from xr_spatialtests._decoding.time import TimeAxis
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._questions.cycle import check_cycle, choose_cycle, has_seasons

# A record of a year and a half meets half of its seasons twice, which shows its noise.
_LEAST_YEARS = 1.4


class SharedCycle(NamedTuple):
    """The ``cycle`` of both records, the ``settings`` that record it, and their two axes."""

    cycle: Cycle
    settings: dict[str, Any]
    axis: TimeAxis
    other_axis: TimeAxis


def _steps_a_year(axis: TimeAxis) -> float:
    return axis.year_days / (axis.step_days or axis.year_days)


def _common_cycle(cycle: Any, axes: tuple[TimeAxis, TimeAxis]) -> tuple[Cycle, dict[str, Any]]:
    """Return the cycle that either record shows. A short record has its seasons all the same."""
    shorter, longer = sorted(axes, key=lambda axis: np.ptp(axis.position))
    chosen, settings = choose_cycle(cycle, longer)
    if check_cycle(cycle) != "auto" or not all(map(has_seasons, axes)):
        return chosen, settings
    if settings["cycle"].startswith("annual") or shorter.elapsed[-1] >= _LEAST_YEARS:
        # The other calendar is stretched to the one with more steps in its year.
        finest = max((longer, shorter), key=lambda axis: round(_steps_a_year(axis), 1))
        own = finest if longer.is_even and shorter.is_even else longer
        chosen, name = own.natural_cycle(annual=True)
        return chosen, {"cycle": name, "cycle_period": chosen.year or chosen.period}
    return chosen, settings


def _by_day(axis: TimeAxis, year_days: float) -> np.ndarray:
    """Return daily or shorter steps as positions since the year 0, in years of ``year_days``.

    Whole days are stretched, so that a shorter year skips some of them and hours keep their phase.
    """
    assert axis.stamps is not None and axis.step_days is not None
    a_day = max(round(1 / axis.step_days), 1)
    first = np.floor(axis.stamps.days(axis.year_days)[0] * a_day + 1e-3)
    day, hour = np.divmod(first + axis.position, a_day)
    return np.rint(day * year_days / axis.year_days) * a_day + hour


def _by_year(axis: TimeAxis, steps_a_year: float) -> np.ndarray:
    """Return steps of any length as positions since the first one's January."""
    assert axis.stamps is not None and axis.stamps.year_days is not None
    first = axis.stamps.days()[0] / axis.stamps.year_days % 1
    years = axis.position / _steps_a_year(axis) if axis.is_even else axis.elapsed
    return (first + years) * steps_a_year


def _seasonal_positions(cycle: Cycle, first: TimeAxis, second: TimeAxis) -> list[np.ndarray]:
    """Return the positions of both records, counted from one place in the calendar."""
    axes, own, other = (first, second), first.stamps, second.stamps
    if own is None or other is None or (own.year_days is None) != (other.year_days is None):
        return [first.position, second.position]
    even = first.is_even and second.is_even
    if own.year_days is None or first.step_days is None or second.step_days is None:
        step = np.ptp(own.values) / np.ptp(first.position)
        later = (other.values[0] - own.values[0]) / step if own.units == other.units else 0
        return [first.position, second.position + (np.rint(later) if even else later)]
    if (grid := month_grid(first)) and (other_grid := month_grid(second)):
        later = round((other_grid.start - grid.start) / grid.length)
        return [first.position, second.position + later]
    if even and first.step_days < 1.02 and abs(1 / first.step_days % 1 - 0.5) > 0.48:
        positions = [_by_day(axis, max(first.year_days, second.year_days)) for axis in axes]
        return [each - positions[0][0] for each in positions]
    steps_a_year = max(map(_steps_a_year, axes))
    if cycle.year or not even:
        steps_a_year = cycle.year or _steps_a_year(first)
    positions = [_by_year(axis, steps_a_year) for axis in axes]
    starts = [each[0] - positions[0][0] for each in positions]
    if even:
        return [np.rint(at) + np.rint(p - p[0]) for at, p in zip(starts, positions, strict=True)]
    return [each - positions[0][0] + first.position[0] for each in positions]


def in_one_season(cycle: Any, axis: TimeAxis, other_axis: TimeAxis) -> SharedCycle:
    """Return the cycle that the argument ``cycle`` stands for in a comparison of two records.

    The positions of the two axes are moved, so that a phase of the cycle is the same month, day or
    hour in both. Only the phases that both records have can then be compared.
    """
    axes = axis, other_axis
    chosen, settings = _common_cycle(cycle, axes)
    if chosen == Cycle():
        return SharedCycle(chosen, settings, *axes)
    positions = _seasonal_positions(chosen, *axes)
    phases, others = np.split(chosen.phases(np.concatenate(positions)), [axis.size])
    if axis.is_even and other_axis.is_even and not np.intersect1d(phases, others).size:
        raise ValueError(
            f"The two records share no part of their cycle ({settings['cycle']}), so a difference "
            "between them cannot be told from the cycle. To compare one season with another, pass "
            "cycle=None."
        )
    for own in (phases, others) if chosen.year is None else ():
        if len(np.unique(own)) < len(own):
            continue
        # With a mean for each phase, a record that meets no phase twice has no noise left.
        if len(own) == chosen.period and np.ptp(np.bincount(np.r_[phases, others])) == 0:
            return SharedCycle(*choose_cycle(None, axis), *axes)
        raise ValueError(
            f"One record is too short to show its noise beside the cycle ({settings['cycle']}). "
            "Subtract the longer record's mean cycle from both, and pass cycle=None."
        )
    moved = (replace(each, position=at) for each, at in zip(axes, positions, strict=True))
    return SharedCycle(chosen, settings, *moved)
