"""Find the time dimension, check that its steps are even, and work out its cycles."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pandas as pd
import xarray as xr

from xr_spatialtests._decoding.coordinates import holds_dates, time_dims
from xr_spatialtests._numerics.cycles import Cycle

# cftime has no NaT, and xarray can neither save None among its dates nor read NaN back as missing.
NO_DATE_YEAR = 9999

_GREGORIAN_YEAR = 365.2425
_YEAR_DAYS = {"360": 360, "365": 365, "noleap": 365, "366": 366, "all_leap": 366, "julian": 365.25}
_UNIT_DAYS = {"d": 1, "day": 1, "h": 1 / 24, "hr": 1 / 24, "hour": 1 / 24, "week": 7}
_UNIT_DAYS |= {"min": 1 / 1440, "minute": 1 / 1440, "sec": 1 / 86400, "second": 1 / 86400}
_UNIT_YEARS = {"month": 1 / 12, "year": 1, "yr": 1, "common_year": 1}
# Months differ by a tenth and dekads by a fifth; one absent step doubles an interval.
_UNEVENNESS = 0.25
_MIN_REPEATS = 3


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """The steps of a record, in order of time. ``order`` sorts them, if they need it.

    ``position`` counts usual steps from the first, so that it skips a number at an absent step. It
    holds whole numbers unless the steps are uneven. ``elapsed`` is the true time since the first
    step, in ``elapsed_unit``: years where that is known. ``step_days`` is None if unknown.
    """

    position: np.ndarray
    elapsed: np.ndarray
    elapsed_unit: str = "step"
    order: np.ndarray | None = None
    step_days: float | None = None
    year_days: float = _GREGORIAN_YEAR

    @property
    def size(self) -> int:
        """The number of steps that are there."""
        return len(self.position)

    def natural_cycle(self) -> tuple[Cycle, str]:
        """Return the annual and daily cycles that repeat at least three times, and their name."""
        if self.step_days is None:
            return Cycle(), "none"
        day = 1
        if self.step_days < 0.9:
            day = Fraction(1 / self.step_days).limit_denominator(24).numerator
            day = day if self.size >= _MIN_REPEATS * day else 1
        year = self.year_days / self.step_days
        if year < 1.5 or self.size < _MIN_REPEATS * year * 0.998:
            return Cycle(day), "daily" if day > 1 else "none"
        name = "annual and daily" if day > 1 else "annual"
        excess = abs(year - round(year))
        # Months stay months where a wrong calendar makes their dates drift by leap days.
        is_whole = excess * self.size / year < 0.25 or (year < 100 and excess < 0.002 * year)
        # 1461 six-hour steps are nearly a year, but start each year at another time of day.
        if is_whole and round(year) % day == 0:
            return Cycle(round(year)), name
        return Cycle(day, year), name


def find_time_dim(da: xr.DataArray, dim: Hashable | None) -> Hashable | None:
    """Return ``dim`` if given, else the one dimension that looks like time, else None."""
    if dim is not None:
        if dim not in da.dims:
            raise ValueError(f"dim={dim!r} is not a dimension. Choose from {list(da.dims)}.")
        return dim
    found = time_dims(da)
    if len(found) > 1:
        found = [name for name in found if da.sizes[name] > 1] or found[:1]
    if len(found) > 1:
        raise ValueError(f"Several dimensions look like time: {found}. Name one with dim=.")
    return found[0] if found else None


def time_coordinate(da: xr.DataArray, dim: Hashable) -> xr.DataArray | None:
    """Return the dimension's own coordinate or, failing that, dates that run along it."""
    if dim in da.coords:
        return da[dim]
    along = (c for c in da.coords.values() if c.dims == (dim,) and c.chunks is None)
    return next((coord for coord in along if holds_dates(coord)), None)


def _year_days(calendar: str) -> float:
    matches = (days for key, days in _YEAR_DAYS.items() if calendar.lower().startswith(key))
    return next(matches, _GREGORIAN_YEAR)


def _days_of_dates(dates: np.ndarray) -> tuple[np.ndarray, float]:
    """Return days since the first date, and the length of the calendar's year."""
    if dates.dtype.kind == "O":
        days = np.array([(date - dates[0]).total_seconds() / 86400 for date in dates])
        return days, _year_days(getattr(dates[0], "calendar", ""))
    # Whole seconds first: nanoseconds overflow past 292 years.
    seconds = dates.astype("datetime64[s]")
    days = (seconds - seconds[0]) / np.timedelta64(1, "D")
    days += (dates - seconds) / np.timedelta64(1, "s") / 86400
    index = pd.DatetimeIndex(seconds)
    if np.median(np.diff(np.sort(days))) > 1.1 or ((index.month == 2) & (index.day == 29)).any():
        return days, _GREGORIAN_YEAR
    # Daily model output converted from a 365-day calendar lacks leap days, but has no gap.
    before = index.year.to_numpy() - (index.month.to_numpy() <= 2)
    leap_days = before // 4 - before // 100 + before // 400
    return days - leap_days, 365 if np.ptp(leap_days) else _GREGORIAN_YEAR


def _positions(coord: xr.DataArray) -> tuple[np.ndarray, float | None, float]:
    """Return the steps as numbers, the days in their unit if known, and the days in a year."""
    values, units = coord.to_numpy(), str(coord.attrs.get("units", "")).strip().lower()
    if values.dtype.kind in "iuf" and "%y%m%d" in units:
        days = pd.to_datetime(values.astype(np.int64).astype(str), format="%Y%m%d")
        values = (days + pd.to_timedelta(values % 1, unit="D").round("s")).to_numpy()
    elif isinstance(values[0], pd.Period | pd.Timestamp):
        stamps = [v.to_timestamp() if isinstance(v, pd.Period) else v for v in values]
        values = np.array([stamp.to_datetime64() for stamp in stamps])
    if holds_dates(xr.DataArray(values)):
        days_since, year = _days_of_dates(values)
        return days_since, 1, year
    year = _year_days(str(coord.attrs.get("calendar", "")))
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "D"), 1, year
    if values.dtype.kind not in "iuf":
        raise ValueError(
            f"The time coordinate {coord.name!r} holds {values[0]!r}, neither dates nor numbers. "
            f"Convert it, or drop it with .drop_vars({coord.name!r}) if the steps are in order."
        )
    unit = re.sub(r"s$", "", (units or str(coord.name).lower()).split()[0]) or "sec"
    days_in_unit = _UNIT_YEARS[unit] * year if unit in _UNIT_YEARS else _UNIT_DAYS.get(unit)
    return values.astype(np.float64), days_in_unit, year


def _check_even(name: Hashable, labels: np.ndarray, intervals: np.ndarray) -> None:
    if (repeated := np.flatnonzero(intervals == 0)).size:
        raise ValueError(
            f"{name!r} has repeated steps: {labels[repeated[0]]} occurs more than once. "
            f"Remove the copies with .drop_duplicates({name!r})."
        )
    usual = np.quantile(intervals, 0.5, method="lower")
    if (uneven := np.flatnonzero(np.abs(intervals / usual - 1) > _UNEVENNESS)).size:
        at = uneven[0]
        raise ValueError(
            f"{name!r} has a gap or an uneven step between {labels[at]} and {labels[at + 1]}, "
            f"{intervals[at] / usual:.3g} times the usual one ({uneven.size} such in all). Select "
            f"an unbroken stretch, resample to even steps, or .drop_vars({name!r}) to treat the "
            "steps as consecutive."
        )


def decode_time(da: xr.DataArray, dim: Hashable) -> TimeAxis:
    """Describe a time dimension of at least two steps, refusing repeats and gaps."""
    coord = time_coordinate(da, dim)
    if coord is None:
        return TimeAxis(*np.tile(np.arange(da.sizes[dim], dtype=float), (2, 1)))
    if pd.isna(coord.to_numpy()).any():
        raise ValueError(f"{coord.name!r} has missing values. Drop those steps or date them.")
    positions, unit_days, year_days = _positions(coord)
    order = np.argsort(positions, kind="stable")
    intervals = np.diff(positions[order])
    _check_even(coord.name, coord.to_numpy()[order], intervals)
    elapsed = positions[order] - positions.min()
    return TimeAxis(
        position=np.arange(len(order), dtype=float),
        elapsed=elapsed if unit_days is None else elapsed * unit_days / year_days,
        elapsed_unit=str(coord.attrs.get("units", "1")) if unit_days is None else "year",
        order=None if (np.diff(order) == 1).all() else order,
        step_days=None if unit_days is None else float(intervals.mean() * unit_days),
        year_days=year_days,
    )
