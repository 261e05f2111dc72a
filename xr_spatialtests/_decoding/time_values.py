"""Read a time coordinate, however it is spelt, as numbers that grow with time."""

import re
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import (
    as_datetime64,
    attribute,
    counts_backwards,
    holds_dates,
)

GREGORIAN_YEAR = 365.2425

_YEAR_DAYS = {"360": 360, "365": 365, "noleap": 365, "366": 366, "all_leap": 366, "julian": 365.25}
_UNIT_SECONDS = {
    "ns|nanosec(ond)?s?": 1e-9,
    "[uµμ]s|usecs?|microsec(ond)?s?": 1e-6,
    "ms|msecs?|millisec(ond)?s?": 1e-3,
    "s|sec(ond)?s?": 1,
    "min(ute)?s?": 60,
    "h|hrs?|hours?": 3600,
    "d|days?": 86400,
    "weeks?": 7 * 86400,
}
_UNIT_YEARS = {
    "mon(th)?s?": 1 / 12,
    "a|yrs?|years?|ybp|bp|b2k|ce|ad|bce?": 1,
    "decades?": 10,
    "century|centuries": 100,
    "ka|ky|kyrs?|kya|kiloyears?": 1e3,
    "ma|my|myrs?|mya": 1e6,
}
_MULTIPLES = {"x": 1, "of": 1, "thousand": 1e3, "thousands": 1e3, "million": 1e6, "millions": 1e6}
_QUALIFIERS = {"cal", "calendar", "calibrated", "common", "decimal", "fractional", "model", "age"}
# The digits that follow the year in a date written as one number.
_DATE_DIGITS = {"mmddhh": 6, "mmdd": 4, "ddd": 3, "mm": 2}
PLAUSIBLE_YEARS = (1000, 3000)


@dataclass(frozen=True, eq=False)
class Times:
    """Times from an arbitrary origin, the days in their unit if known, and the days in a year.

    For dates, the origin is a midnight, and ``months`` counts months and their fractions from the
    year 0. ``dates`` are the datetime64 that were read, if any.
    """

    values: np.ndarray
    unit_days: float | None
    year_days: float = GREGORIAN_YEAR
    months: np.ndarray | None = None
    dates: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Times":
        """Return these rows, as if they had been read alone."""
        if self.dates is not None:
            return _from_datetime64(self.dates[rows])
        months = None if self.months is None else self.months[rows]
        return replace(self, values=self.values[rows], months=months)


def _year_days(calendar: str) -> float:
    matches = (days for key, days in _YEAR_DAYS.items() if calendar.lower().startswith(key))
    return next(matches, GREGORIAN_YEAR)


def _declared_year(coord: xr.DataArray) -> float:
    """Return the days in a year of the coordinate's ``calendar``, or of its ``month_lengths``."""
    if "month_lengths" in coord.attrs:
        return float(np.sum(coord.attrs["month_lengths"])) + 0.25 * ("leap_year" in coord.attrs)
    return _year_days(attribute(coord, "calendar"))


def _from_datetime64(dates: np.ndarray) -> Times:
    # Whole days first: nanoseconds overflow past 292 years.
    day, month = dates.astype("datetime64[D]"), dates.astype("datetime64[M]")
    hours = (dates - day) / np.timedelta64(1, "D")
    days = (day - day[0]).astype(float) + hours
    first, count = month.astype(day.dtype), month.astype(np.int64)
    into, length = (day - first).astype(int), ((month + 1).astype(day.dtype) - first).astype(int)
    months, year_days = 12 * 1970 + count + (into + hours) / length, GREGORIAN_YEAR
    leap_february = into[length == 29] + 1
    if 28 in leap_february and 29 not in leap_february and np.median(np.diff(np.sort(days))) <= 1.1:
        # Daily model output converted from a 365-day calendar lacks leap days, but has no gap.
        before = 1970 + (count - 2) // 12
        leap_days = before // 4 - before // 100 + before // 400
        days -= leap_days - leap_days[0]
        year_days = 365 if np.ptp(leap_days) else year_days
    return Times(days, 1, year_days, months, dates)


def _from_objects(dates: np.ndarray) -> Times:
    if hasattr(dates[0], "calendar"):
        midnight = dates[0].replace(hour=0, minute=0, second=0, microsecond=0)
        days = np.array([(date - midnight).total_seconds() / 86400 for date in dates])
        year, month, day, length = np.array(
            [(date.year, date.month, date.day, date.daysinmonth) for date in dates]
        ).T
        months = 12 * year + month - 1 + (day - 1 + days % 1) / length
        return Times(days, 1, _year_days(dates[0].calendar), months)
    return _from_datetime64(as_datetime64(dates))


def _from_digits(values: np.ndarray, layout: str) -> Times | None:
    """Read numbers such as 19790131 as dates, if every one of them is a date."""
    year, rest = np.divmod(values.astype(np.int64), 10 ** _DATE_DIGITS[layout])
    month, day, hour = np.ones_like(rest), np.ones_like(rest), 24 * (values % 1)
    if layout == "mmddhh":
        rest, hour = np.divmod(rest, 100)
    if layout == "mm":
        month = rest
    elif layout == "ddd":
        day = rest
    else:
        month, day = np.divmod(rest, 100)
    last_day = 366 if layout == "ddd" else 31
    if ((month < 1) | (month > 12) | (day < 1) | (day > last_day) | (hour > 24)).any():
        return None
    if ((month == 2) & (day == 30)).any():
        days = 360 * year + 30 * (month - 1) + day - 1 + hour / 24
        return Times(days, 1, 360, days / 30)
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    seconds = np.rint(86400 * (day - 1) + 3600 * hour).astype("timedelta64[s]")
    return _from_datetime64(months + seconds)


def _from_written_dates(coord: xr.DataArray) -> Times | None:
    """Read YYYYMMDD and its kin, where the metadata says so or the numbers leave no doubt."""
    values, units = coord.to_numpy(), attribute(coord, "units")
    described = f"{units} {attribute(coord, 'long_name')} {coord.name}".lower()
    described = described.replace("%y%m%d", "yyyymmdd").replace("%y%m", "yyyymm")
    low, high = PLAUSIBLE_YEARS
    for layout, digits in _DATE_DIGITS.items():
        declared = re.search(rf"yyyy{layout}\b", described) and " since " not in units
        evident = (
            units in ("", "1")
            and low <= float(values.min()) / 10**digits <= float(values.max()) / 10**digits < high
            and not (values % 1).any()
        )
        if (declared or evident) and (times := _from_digits(values, layout)):
            return times
    return None


def days_in(text: str, year_days: float) -> float | None:
    """Return the days in the unit with which ``text`` starts, or None if that is no time."""
    text = text.translate(str.maketrans({"³": "^3", "⁶": "^6"}))
    if number := re.match(r"[\s(]*(?:10(?:\^|\*\*)(-?\d+)|(\d+\.?\d*(?:e[+-]?\d+)?))", text):
        rest = days_in(text[number.end() :], year_days)
        return rest and rest * float(number[2] or f"1e{number[1]}")
    words = (word for word in re.findall(r"[^\W_]+", text) if word not in _QUALIFIERS)
    if (word := next(words, "")) in _MULTIPLES:
        rest = days_in(" ".join(words), year_days)
        return rest and rest * _MULTIPLES[word]
    for table, days in ((_UNIT_SECONDS, 1 / 86400), (_UNIT_YEARS, year_days)):
        for pattern, size in table.items():
            if re.fullmatch(pattern, word):
                return size * days
    return None


def _are_decimal_years(values: np.ndarray) -> bool:
    """Tell whether bare numbers are fractions of plausible years, or twelfths of any."""
    if not (values % 1).any():
        return False
    low, high = PLAUSIBLE_YEARS
    intervals = np.diff(np.unique(values))
    short = intervals[intervals < 1.5 / 12]
    monthly = 2 * short.size > intervals.size and abs(12 * short.mean() - 1) < 0.01
    return bool(monthly or low <= values.min() <= values.max() < high)


def _from_numbers(coord: xr.DataArray) -> Times:
    if times := _from_written_dates(coord):
        return times
    values, units = coord.to_numpy(), attribute(coord, "units")
    year = _declared_year(coord)
    bare = units in ("", "1")
    unit_days = days_in(str(coord.name).lower() if bare else units, year)
    if unit_days is None and bare and _are_decimal_years(values):
        unit_days = year
    # Integers first: float64 cannot tell nanoseconds since 1970 apart.
    wide = values.astype(np.float64 if values.dtype.kind == "f" else np.int64)
    since = (wide - wide.min()).astype(np.float64)
    if not counts_backwards(coord):
        return Times(since, unit_days, year)
    # Some models write 22 ka BP as -22, which runs forwards. But the present of BP is 1950, so
    # that the decades since have true ages below zero.
    recent = re.search(r"b\.?p\b", units) and wide.min() * (unit_days or year) > -150 * year
    signed = np.median(wide) < 0 and not recent
    return Times(since if signed else -since, unit_days, year)


def read_times(coord: xr.DataArray) -> Times | None:
    """Read a coordinate that is in memory and complete; None if it holds no dates or numbers."""
    values = coord.to_numpy()
    if values.dtype.kind == "m":
        days = (values - values[0]) / np.timedelta64(1, "s") / 86400
        return Times(days, 1, _declared_year(coord))
    if holds_dates(coord):
        times = _from_datetime64(values) if values.dtype.kind == "M" else _from_objects(values)
        # xarray knows nothing of month_lengths, so only the days between such dates are true.
        own_calendar = "month_lengths" in coord.attrs
        return Times(times.values, 1, _declared_year(coord)) if own_calendar else times
    return _from_numbers(coord) if values.dtype.kind in "iuf" else None
