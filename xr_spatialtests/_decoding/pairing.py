"""Pair the steps of two records in time: rightly, or not at all.

A stamp only names a period, and files disagree on where in the period it stands. One winter is
1 December, 15 January or 28 February, in two different years. So the periods are paired, and where
the stamps leave a doubt about the periods, the records are refused. ``docs/time.md`` has the rules.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from xr_spatialtests._decoding.stamps import Stamps, from_years
from xr_spatialtests._decoding.time import TimeAxis

#: Two stamps this close, in steps, name the same step.
_NEAR = 1 / 3
# The parts of a month that have passed at the end of its first day, and at the start of its last.
_FIRST_DAY, _LAST_DAY = 1 / 31, 27 / 28 - 1e-6
# A stamp at the end of a period stands this many days before the start of the next.
_LAST_INSTANTS = {"day": 1, "minute": 1 / 1440, "second": 1 / 86400}
_JANUARY, _JUNE, _JULY, _OCTOBER, _DECEMBER = 0, 5, 6, 9, 11


class UnpairableError(ValueError):
    """The stamps do not tell which steps belong together. The message says why."""


class OtherStepError(UnpairableError):
    """The two records have different time steps, of these lengths."""

    def __init__(self, own: float, wanted: float) -> None:
        super().__init__("their time steps differ")
        self.own, self.wanted = own, wanted


@dataclass(frozen=True, eq=False)
class Pairing:
    """The steps of a second record, ``own``, and of the data, ``wanted``, on one scale.

    The scale counts time steps. Both are in order of time, and a step of the data that the other
    calendar lacks is NaN. ``doubt`` names a convention on which the pairing rests, if it does.
    """

    own: np.ndarray
    wanted: np.ndarray
    doubt: str = ""

    def steps(self, lag: int = 0) -> np.ndarray:
        """Return the own step that is ``lag`` steps before each of the data's, or −1."""
        known = np.flatnonzero(np.isfinite(self.own))
        own, wanted = self.own[known], self.wanted - lag
        if not own.size:
            return np.full(len(wanted), -1)
        nearest = np.searchsorted((own[1:] + own[:-1]) / 2, wanted)
        return np.where(np.abs(own[nearest] - wanted) <= _NEAR, known[nearest], -1)


class MonthGrid(NamedTuple):
    """Steps of ``length`` whole months. The first is stamped in ``month``, at this ``place``."""

    length: int
    month: int
    place: Literal["start", "middle", "end"]

    @property
    def stamp(self) -> float:
        """The first stamp, in months since the year 0."""
        return self.month + {"start": 0, "middle": 0.5, "end": 1}[self.place]

    @property
    def start(self) -> float:
        """The start of the first period, if the stamps lie in their periods as in their months."""
        return self.stamp - self.length * (self.stamp - self.month)

    def is_at(self, month: int, place: str) -> bool:
        """Tell whether the first stamp is at this place of this month of the year."""
        return (self.month % 12, self.place) == (month, place)

    @property
    def names_calendar_years(self) -> bool:
        """Whether the stamps are 1 January or 31 December."""
        return self.is_at(_JANUARY, "start") or self.is_at(_DECEMBER, "end")

    @property
    def is_midyear(self) -> bool:
        """Whether the stamps lie between 30 June and the middle of July."""
        return (self.month % 12 == _JULY and self.place != "end") or self.is_at(_JUNE, "end")


def month_grid(axis: TimeAxis) -> MonthGrid | None:
    """Return the grid of a dated record whose steps are months, seasons, years or the like."""
    stamps = axis.stamps
    if stamps is None or stamps.year_days is None or not axis.is_even:
        return None
    length = round(_usual_step(stamps.values, axis))
    first = stamps.values - length * axis.position
    # Steps of 28 or 30 days drift through the months. Stamps that stay in theirs do not.
    settled = np.ptp(np.floor(first)) == 0
    drift = np.median(np.diff(first) / np.diff(axis.position)) * axis.position[-1]
    if length < 1 or not (settled or np.ptp(first) < length or abs(drift) < length / 2):
        return None
    typical = float(np.quantile(first, 0.5, method="lower"))
    month, part = int(typical // 1), typical % 1
    # Stamps on both sides of the first of a month are that day, rounded or in another time zone.
    near = first[np.abs(first - round(typical)) < 0.25]
    if 2 * near.size > first.size and near.min() < round(typical) <= near.max():
        return MonthGrid(length, round(typical), "start")
    if part < _FIRST_DAY:
        return MonthGrid(length, month, "start")
    return MonthGrid(length, month, "middle" if part < _LAST_DAY else "end")


def _usual_step(times: np.ndarray, axis: TimeAxis) -> float:
    """Return the length of a step on the scale of ``times``."""
    return float((times[-1] - times[0]) / (axis.position[-1] - axis.position[0]))


def _years_apart(own: MonthGrid, wanted: MonthGrid) -> tuple[int, str]:
    """Return by how many steps the data starts later than the other, for annual steps.

    An annual step may hold a whole year or one season of it, so the stamp need not tell its period.
    """
    by_calendar = wanted.month // 12 - own.month // 12
    months = wanted.stamp - own.stamp
    nearest, distance = round(months / 12), abs((months + 6) % 12 - 6)
    if (wanted.month - own.month) % 12 == 0:
        return by_calendar, ""
    for year, season in ((own, wanted), (wanted, own)):
        if year.is_at(_JANUARY, "start") and season.is_at(_DECEMBER, "start"):
            return nearest, (
                "steps stamped 1 December were taken for winters, and paired with the year of "
                "the following January. If they hold December alone, label both records by "
                "their year, as with data.assign_coords(time=data.time.dt.year)"
            )
        if year.names_calendar_years:
            # A period that starts late in the year, such as a water year, lies mostly in the next.
            starts_late = season.month % 12 >= _OCTOBER and season.place == "start"
            if starts_late or (season.month % 12 == _DECEMBER and season.place == "middle"):
                raise UnpairableError("a step stamped late in a year may belong to the next year")
            return by_calendar, ""
    if {own.place, wanted.place} == {"start", "end"} and distance == 0:
        if own.is_midyear:
            raise UnpairableError("30 June and 1 July may be the middle of a year, or its two ends")
        return round((wanted.start - own.start) / 12), ""
    if distance < 12 * _NEAR:
        return nearest, ""
    if _DECEMBER not in (own.month % 12, wanted.month % 12):
        # Stamps that are half a year apart may be the start and the middle of one year.
        clearly_nearer = nearest == by_calendar and distance < 5.5
        if clearly_nearer or own.is_midyear or wanted.is_midyear:
            return by_calendar, ""
    raise UnpairableError(
        "their stamps lie in such different seasons that either year may be meant"
    )


def _periods_apart(own: MonthGrid, wanted: MonthGrid) -> tuple[int, str]:
    """Return by how many steps the data starts later than the other, and any doubt about it."""
    if own.length == 12:
        return _years_apart(own, wanted)
    steps = (wanted.start - own.start) / own.length
    months = wanted.month - own.month
    if steps % 1 == 0:
        return int(steps), ""
    if months % own.length == 0 and abs(steps - months / own.length) <= _NEAR + 1e-9:
        return months // own.length, ""
    raise UnpairableError(f"their periods of {own.length} months do not start in the same months")


def _periods_holding(months: np.ndarray, grid: MonthGrid) -> np.ndarray:
    """Return the step of ``grid`` in whose period each date lies."""
    by_calendar = grid.length == 12 and grid.is_midyear
    return (months - (grid.month // 12 * 12 if by_calendar else grid.start)) // grid.length


def _whole_days(days: np.ndarray, axis: TimeAxis) -> np.ndarray:
    """Return the day that each daily stamp names: its own, unless they scatter about midnight."""
    part = days % 1
    slips = (np.diff(np.floor(days)) != np.diff(axis.position)).any()
    return np.rint(days) if slips and (part > 0.9).any() and (part < 0.1).any() else np.floor(days)


def _on_scale_of(times: np.ndarray, known: np.ndarray, axis: TimeAxis) -> np.ndarray:
    """Return ``times`` as positions of the ``axis``, whose own times are ``known``."""
    beyond = times - np.clip(times, known[0], known[-1])
    return np.interp(times, known, axis.position) + beyond / _usual_step(known, axis)


def _by_days(axis: TimeAxis, other: TimeAxis) -> np.ndarray:
    """Return the steps of ``other`` as positions of ``axis``, for steps that are not months."""
    stamps, others = axis.stamps, other.stamps
    assert stamps is not None and others is not None
    own, days = stamps.days(), others.days(stamps.year_days)
    step = _usual_step(own, axis)
    if axis.is_even and abs(step - 1) < 0.02:
        named = _whole_days(others.days(), other) if other.is_even else np.floor(others.days())
        return _on_scale_of(np.rint(days + named - others.days()), _whole_days(own, axis), axis)
    position = _on_scale_of(days, own, axis)
    if stamps.are_starts and not others.are_starts:
        return np.floor(position + 1e-6)
    if others.are_starts and not stamps.are_starts:
        return np.ceil(position - 1e-6)
    if axis.is_even and other.is_even:
        _refuse_shifted(own, days, step)
    return position


def _refuse_shifted(own: np.ndarray, days: np.ndarray, step: float) -> None:
    """Refuse two even grids of one ``step``, in days, whose nearest stamps may be other steps."""
    own, days = (np.floor(own), np.floor(days)) if step > 1.5 else (own, days)
    if not (inside := days[(days >= own[0]) & (days <= own[-1])]).size:
        return
    distance = np.abs(inside - own[np.searchsorted((own[1:] + own[:-1]) / 2, inside)])
    distance = np.median(np.abs(distance - step * np.rint(distance / step)))
    if distance > _NEAR * step:
        raise UnpairableError("the stamps of one fall midway between those of the other")
    for unit, length in _LAST_INSTANTS.items():
        if abs(distance / length - 1) < 0.3:
            raise UnpairableError(
                f"their stamps are a {unit} apart, so one may be the last {unit} of a period and "
                f"the other the first {unit} of the next"
            )


def _by_numbers(axis: TimeAxis, data: TimeAxis) -> Pairing:
    """Pair two records without dates, such as ages or lead times, by their nearest numbers."""
    own, wanted = axis.stamps, data.stamps
    assert own is not None and wanted is not None
    if own.units == wanted.units and own.unit_days == wanted.unit_days:
        values = own.values
    elif any(" since " in s.units or "b2k" in s.units for s in (own, wanted)):
        raise UnpairableError("their times count from different origins")
    elif own.unit_days and wanted.unit_days and own.are_ages == wanted.are_ages:
        values = own.values * own.unit_days / wanted.unit_days
    elif {own.units, wanted.units} & {"", "1"} and own.are_ages == wanted.are_ages:
        values = own.values
    else:
        raise UnpairableError(f"their times are in {own.units!r} and in {wanted.units!r}")
    step, wanted_step = _usual_step(values, axis), _usual_step(wanted.values, data)
    days = wanted.unit_days or own.unit_days or 1
    _check_steps(step * days, wanted_step * days, axis, data)
    return Pairing(values / step, wanted.values / step)


def steps_agree(one: float, other: float, even: bool) -> bool:
    """Tell whether two time steps are the same, for records that are both ``even`` or not."""
    # Calendars differ by a few per cent, and the usual step of scattered times is only rough.
    return bool(abs(np.log(one / other)) <= (0.1 if even else 0.7))


def _check_steps(own: float, wanted: float, axis: TimeAxis, data: TimeAxis) -> None:
    """Refuse a second record whose step, ``own``, is not that of evenly spaced data."""
    if data.is_even and not steps_agree(own, wanted, axis.is_even):
        raise OtherStepError(own, wanted)


def _with_leap_day(axis: TimeAxis, stamps: Stamps) -> TimeAxis:
    """Count a single absent 29 February as a gap, and not as the sign of a 365-day calendar."""
    if axis.year_days == stamps.year_days or not axis.is_even or axis.step_days is None:
        return axis
    leap_days = np.rint(stamps.days() - stamps.days(axis.year_days))
    skipped = (leap_days - leap_days[0]) * round(1 / axis.step_days)
    return replace(axis, position=axis.position + skipped) if np.ptp(leap_days) == 1 else axis


def _dated(axis: TimeAxis, other: TimeAxis) -> TimeAxis:
    """Return an axis with dates. Beside annual dates, bare numbers are years."""
    stamps = axis.stamps
    assert stamps is not None
    if stamps.year_days is not None:
        return _with_leap_day(axis, stamps)
    bare = stamps.units in ("", "1") and stamps.unit_days is None and not stamps.are_ages
    if not (bare and (other.step_days or 0) > 0.9 * other.year_days):
        raise UnpairableError("only one of them has dates")
    return replace(axis, stamps=from_years(stamps.values))


def _on_grid_of(axis: TimeAxis, other: TimeAxis) -> TimeAxis:
    """Return a record that is uneven only through its gaps, such as some winters, as even."""
    if axis.is_even or axis.months is None or (grid := month_grid(other)) is None:
        return axis
    position = (np.floor(axis.months) - np.floor(axis.months[0])) / grid.length
    return (
        axis
        if (position % 1).any() or not np.diff(position).all()
        else replace(axis, position=position)
    )


def pair_steps(axis: TimeAxis, data: TimeAxis) -> Pairing:
    """Pair a second record's steps, ``axis``, with the data's. Both must have stamps.

    Raises :class:`UnpairableError` if the stamps leave a doubt.
    """
    assert axis.stamps is not None and data.stamps is not None
    if axis.stamps.year_days is None and data.stamps.year_days is None:
        return _by_numbers(axis, data)
    axis, data = _dated(axis, data), _dated(data, axis)
    axis, data = _on_grid_of(axis, data), _on_grid_of(data, axis)
    own, wanted = axis.stamps, data.stamps
    assert own is not None and wanted is not None
    _check_steps(_usual_step(own.days(), axis), _usual_step(wanted.days(), data), axis, data)
    own_grid, grid = month_grid(axis), month_grid(data)
    if own_grid and grid:
        if own_grid.length != grid.length:
            raise OtherStepError(_usual_step(own.days(), axis), _usual_step(wanted.days(), data))
        # Dates that drift through the months may look unlike in two parts of one record.
        _, own_steps, steps = np.intersect1d(own.values, wanted.values, return_indices=True)
        if steps.size:
            later = axis.position[own_steps[0]] - data.position[steps[0]]
            return Pairing(axis.position, data.position + later)
        later, doubt = _periods_apart(own_grid, grid)
        return Pairing(axis.position, data.position + later, doubt)
    # Scattered times are instants, and each goes with the period in which it lies.
    if own_grid:
        return Pairing(axis.position, _periods_holding(wanted.values, own_grid))
    if (axis.is_even and not grid) or not data.is_even:
        return Pairing(axis.position, _by_days(axis, data))
    position = _periods_holding(own.values, grid) if grid else _by_days(data, axis)
    if (np.diff(position) == 0).any():
        raise UnpairableError("it has several values in one step of the data")
    return Pairing(position, data.position)
