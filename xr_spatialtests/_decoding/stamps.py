"""Put the stamps of a time coordinate on a scale that another record can share.

One record needs only the intervals between its steps. Two records need a common origin too. Dates
are therefore counted in months since January of the year 0, which means the same in every
calendar: the whole part names the month, and the fraction is the part of it that has passed.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xr_spatialtests._decoding.coordinates import STEP_START, attribute, counts_backwards
from xr_spatialtests._decoding.time_values import (
    GREGORIAN_YEAR,
    PLAUSIBLE_YEARS,
    Times,
    days_in,
    read_times,
)

_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_EPOCH = re.compile(
    r"(?P<unit>.*) since +(?P<year>-?\d{1,4})(?!\d)(?:-(?P<month>\d\d?)(?:-(?P<day>\d\d?))?)?"
    r"(?:[ t]+(?P<hour>\d\d?)(?::(?P<minute>\d\d?)(?::(?P<second>[\d.]+))?)?)?"
    r" *(?:z|utc|gmt|(?P<zone>[+-]?\d\d?)(?::?(?P<zone_minute>\d\d))?)?"
)
# Less than a hundredth of a second, and more than the rounding of a count of months.
_ROUNDING_DAYS = 1e-7
# A decimal year of two digits that counts days is this many months from the twelfth that it means.
_ROUNDED_MONTHS = 0.15


@dataclass(frozen=True, eq=False)
class Stamps:
    """The stamps of a record, in order of time.

    If ``year_days`` gives a calendar, ``values`` are months since the year 0. Otherwise they are
    the coordinate's own numbers in its ``units``, negated if they are ages, and ``unit_days`` is
    the length of that unit if it is known. ``are_starts`` says that each stamp is known to be the
    start of its period.
    """

    values: np.ndarray
    year_days: float | None
    are_starts: bool = False
    units: str = ""
    unit_days: float | None = None
    are_ages: bool = False

    def days(self, year_days: float | None = None) -> np.ndarray:
        """Return dates as days since the year 0, in their calendar or in that of ``year_days``.

        A date that the other calendar lacks, such as 30 February, is NaN.
        """
        assert self.year_days is not None
        month = np.floor(self.values)
        into = (self.values - month) * _month_length(month, self.year_days) + _ROUNDING_DAYS
        calendar = year_days or self.year_days
        exists = into < _month_length(month, calendar)
        return np.where(exists, _first_day(month, calendar) + into, np.nan)


def _first_day(month: np.ndarray, year_days: float) -> np.ndarray:
    """Return the days from the year 0 to the start of each whole ``month``."""
    if year_days == 360:
        return 30.0 * month
    year, of_year = np.divmod(month, 12)
    last = year - (of_year < 2)  # The last year whose February has passed.
    leap_days = {365: 0 * last, 366: last + 1, 365.25: last // 4 + 1}.get(
        year_days, last // 4 - last // 100 + last // 400 + 1
    )
    return 365 * year + _MONTH_STARTS[of_year.astype(int)] + leap_days


def _month_length(month: np.ndarray, year_days: float) -> np.ndarray:
    return _first_day(month + 1, year_days) - _first_day(month, year_days)


def _as_months(days: np.ndarray, year_days: float) -> np.ndarray:
    """Return days since the year 0 as months since then."""
    month = np.floor(12 * days / year_days)
    month += days + _ROUNDING_DAYS >= _first_day(month + 1, year_days)
    month -= days + _ROUNDING_DAYS < _first_day(month, year_days)
    into = np.maximum(days - _first_day(month, year_days), 0)
    return month + into / _month_length(month, year_days)


def _twelfths(months: np.ndarray) -> np.ndarray | None:
    """Return rounded counts of months as the starts or middles of months, if they all are."""
    halves = np.rint(2 * months) / 2
    distinct = len(np.unique(np.floor(halves))) == len(months)
    return halves if distinct and np.abs(months - halves).max() <= _ROUNDED_MONTHS else None


def from_years(years: np.ndarray, year_days: float = GREGORIAN_YEAR) -> Stamps:
    """Read whole or decimal years. Fractions that are no twelfths count the days of their year."""
    if (months := _twelfths(12 * years)) is None:
        january = 12 * np.floor(years)
        first, last = _first_day(january, year_days), _first_day(january + 12, year_days)
        months = _as_months(first + years % 1 * (last - first), year_days)
    return Stamps(months, year_days)


def _from_epoch(values: np.ndarray, coord: xr.DataArray, year_days: float) -> np.ndarray | None:
    """Return CF's ``days since 1850-01-01`` and its kin as months, or None if unreadable."""
    epoch = _EPOCH.fullmatch(attribute(coord, "units"))
    if epoch is None or not (unit_days := days_in(epoch["unit"], year_days)):
        return None
    number = {key: float(text or 0) for key, text in epoch.groupdict().items() if key != "unit"}
    month = np.array(12 * number["year"] + max(number["month"], 1) - 1)
    zone = number["zone"] + np.copysign(number["zone_minute"] / 60, number["zone"])
    hours = number["hour"] + number["minute"] / 60 + number["second"] / 3600
    into = max(number["day"], 1) - 1 + hours / 24
    if unit_days >= year_days / 12 - _ROUNDING_DAYS:
        months = month + into / _month_length(month, year_days)
        months = months + values * round(12 * unit_days / year_days, 9)
        return months if (whole := _twelfths(months)) is None else whole
    start = _first_day(month, year_days) + into
    if attribute(coord, "calendar") in ("", "standard", "gregorian") and month < 12 * 1582 + 9:
        # CF's standard calendar is Julian until 1582, as in NCEP's "hours since 1-1-1".
        julian = _first_day(month, 365.25) + into + values * unit_days
        reformed = julian >= _first_day(np.array(12 * 1582 + 9), 365.25) + 4
        return np.where(reformed, _as_months(julian - 2, year_days), _as_months(julian, 365.25))
    # As with dates that carry a zone, days and longer steps keep their own clock.
    within_days = np.median(np.diff(values)) * unit_days < 0.9
    return _as_months(start + values * unit_days - within_days * zone / 24, year_days)


def read_stamps(coord: xr.DataArray, times: Times) -> Stamps:
    """Return the stamps of a complete coordinate in order of time, given its ``times``."""
    values, units = coord.to_numpy(), attribute(coord, "units")
    are_starts = coord.name == STEP_START.format(coord.dims[0]) or isinstance(values[0], pd.Period)
    if times.months is not None:
        calendar = times.year_days if times.dates is None else GREGORIAN_YEAR
        return Stamps(times.months, calendar, are_starts)
    if values.dtype.kind == "m":
        return Stamps(values / np.timedelta64(1, "s") / 86400, None, units="days", unit_days=1)
    if (
        values.dtype.kind not in "iuf"
    ):  # Dates under ``month_lengths``, which are not the true ones.
        nominal = read_times(coord.drop_attrs())
        assert nominal is not None
        days = read_stamps(coord.drop_attrs(), nominal).days()
        return Stamps(days, None, units="days since the year 0", unit_days=1)
    values, backwards = values.astype(float), counts_backwards(coord)
    if "month_lengths" not in coord.attrs and not backwards:
        if (months := _from_epoch(values, coord, times.year_days)) is not None:
            return Stamps(months, times.year_days, are_starts)
        low, high = PLAUSIBLE_YEARS
        in_years = times.unit_days == times.year_days and " since " not in units
        bare = times.unit_days is None and units in ("", "1")
        if values[-1] < high and (in_years or (bare and values[0] >= low)):
            return from_years(values, times.year_days)
    forwards = values if values[0] < values[-1] else -values
    return Stamps(forwards, None, are_starts, units, times.unit_days, backwards)
