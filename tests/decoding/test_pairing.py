"""Two records are paired by their periods: rightly or not at all, however they are stamped."""

import datetime

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from xr_spatialtests._decoding.stamps import read_stamps
from xr_spatialtests._decoding.time_values import read_times
from xr_spatialtests._decoding.values import decode_values
from xr_spatialtests._questions.paired import named_series, pair_with, pairing_settings

CALENDARS = ["standard", "proleptic_gregorian", "noleap", "360_day", "all_leap", "julian"]
DAY = datetime.timedelta(days=1)
MONTHS = pd.date_range("1971", periods=48, freq="MS")


def along(times, values=None, **attrs):
    values = np.arange(len(times), dtype=float) if values is None else values
    coord = xr.DataArray(times, dims="time", attrs=attrs).variable
    return xr.DataArray(values, {"time": coord}, "time")


def paired(index, data, dim="time"):
    (index,) = named_series(index).values()
    return pair_with(index, decode_values(data), dim, "The index")


def first_of(month, calendar):
    return cftime.datetime(month // 12, month % 12 + 1, 1, calendar=calendar)


def stamp(start, end, place):
    """Return the stamp that a file gives to the period from ``start`` to ``end``."""
    return {
        "start": start,
        "noon of the first day": start + DAY / 2,
        "middle": start + (end - start) / 2,
        "last day": end - DAY,
        "last second": end - datetime.timedelta(seconds=1),
    }[place]


def spelled(dates, spelling, values):
    """Return a record on ``dates``, which are cftime's, as some library would hand it over."""
    calendar = dates[0].calendar
    if " since " in spelling:
        numbers = cftime.date2num(dates, spelling, calendar)
        return along(numbers.astype(float), values, units=spelling, calendar=calendar)
    if spelling == "cftime" or "gregorian" not in calendar.replace("standard", "gregorian"):
        return along(np.array(dates), values)
    index = pd.DatetimeIndex([date.isoformat() for date in dates])
    if spelling == "YYYYMMDD":
        return along(index.strftime("%Y%m%d").astype(int).to_numpy(), values)
    return along(index if spelling == "datetime64" else index.tz_localize(spelling), values)


SPELLINGS = ["datetime64", "cftime", "YYYYMMDD", "Etc/GMT-9", "Etc/GMT+5"]
SPELLINGS += [
    "days since 1850-01-01",
    "hours since 1-1-1 00:00:0.0",
    "seconds since 1981-3-5 12:00",
]
PLACES = ["start", "noon of the first day", "middle", "last day", "last second"]


@st.composite
def storage(draw):
    """Draw the steps that a record has, in their stored order, and how they are stamped."""
    steps = draw(st.integers(0, 15)) + np.arange(draw(st.integers(20, 40)))
    steps = np.delete(steps, list(draw(st.sets(st.integers(0, 19), max_size=4))))
    choices = (draw(st.sampled_from(each)) for each in (PLACES, CALENDARS, SPELLINGS))
    return steps[:: draw(st.sampled_from([1, -1]))], *choices


def periods_of_months(first, step, length, steps, place, calendar, spelling):
    starts = first + step * steps
    dates = [stamp(first_of(m, calendar), first_of(m + length, calendar), place) for m in starts]
    return spelled(dates, spelling, steps.astype(float))


def assert_rightly_paired(index, data, lag):
    """Each record holds the number of its period, so the right partner is known."""
    expected = np.where(np.isin(data - lag, index), data - lag, np.nan)
    assert_array_equal(paired(index, data).at(lag), expected)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.sampled_from([1, 3]), st.integers(0, 11), storage(), storage(), st.integers(-14, 14))
def test_months_and_quarters_are_always_paired(step, month, one, other, lag):
    records = (periods_of_months(12 * 1950 + month, step, step, *each) for each in (one, other))
    assert_rightly_paired(*records, lag)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    # The length of a step, and the first month and the length of what it holds: half years, each
    # season, longer winters, and the years of the calendar, of hydrologists and of glaciologists.
    st.sampled_from(
        [
            *[(6, 0, 6), (6, 3, 6), (2, 0, 2), (24, 0, 24)],
            *[(12, month, 3) for month in (2, 5, 8, 11)],
            *[(12, 11, 4), (12, 10, 5), (12, 0, 12), (12, 9, 12), (12, 8, 12), (12, 11, 12)],
        ]
    ),
    storage(),
    storage(),
    st.integers(-3, 3),
)
def test_longer_periods_are_paired_rightly_or_refused(periods, one, other, lag):
    step, month, length = periods
    records = [periods_of_months(12 * 1950 + month, step, length, *each) for each in (one, other)]
    try:
        assert_rightly_paired(*records, lag)
    except ValueError as error:
        assert "cannot be paired" in str(error)
        assert one[1] != other[1]
        assert length != 3, "one season is always paired"
        assert (month, length) != (0, 12), "and so are calendar years"


@settings(max_examples=120, deadline=None, derandomize=True)
@given(st.sampled_from([1, 6, 24, 120, 168]), storage(), storage(), st.integers(-5, 5))
def test_hours_days_and_weeks_are_paired_rightly_or_refused(hours, one, other, lag):
    step, records = datetime.timedelta(hours=hours), []
    for steps, place, _, spelling in one, other:
        if hours < 24:
            place = place if place in ("middle", "last second") else "start"
            spelling = spelling if "since" in spelling else "datetime64"
        starts = [first_of(12 * 1984 + 1, "standard") + int(n) * step for n in steps]
        dates = [stamp(start, start + step, place) for start in starts]
        records.append(spelled(dates, spelling, steps.astype(float)))
    try:
        assert_rightly_paired(*records, lag)
    except ValueError as error:
        assert "cannot be paired" in str(error)
        assert hours != 24
        assert one[1] != other[1]


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("other", ["standard", "noleap", "360_day"])
def test_days_of_two_calendars_are_paired_by_their_dates(calendar, other):
    def days(start, calendar):
        times = xr.date_range(start, "1985-03-30", calendar=calendar, use_cftime=True)
        return along(times, times.strftime("%Y%m%d").astype(float).to_numpy())

    assert_rightly_paired(days("1983-12-01T12", other), days("1984-01-20", calendar), 0)


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("units", ["days since 1-1-1", "hours since 1800-02-28 06:30:00"])
def test_undecoded_times_are_the_dates_that_cftime_finds(units, calendar):
    numbers = np.sort(np.random.default_rng(0).integers(0, 800_000, 300)).astype(float)
    dates = cftime.num2date(numbers, units, calendar)
    coord = along(numbers, units=units, calendar=calendar).time
    expected = [
        12 * d.year + d.month - 1 + (d.day - 1 + d.hour / 24 + d.minute / 1440) / d.daysinmonth
        for d in dates
    ]
    assert_allclose(read_stamps(coord, read_times(coord)).values, expected, rtol=0, atol=0.02)


MONTHLY = {
    "decimal years": along(np.round(1971 + (np.arange(48) + 0.5) / 12, 3)),
    "decimal starts": along(np.round(1971 + np.arange(48) / 12, 2).astype(np.float32)),
    "decimal days": along(np.asarray(MONTHS.year + (MONTHS.day_of_year - 1) / 365.25)),
    "YYYYMM": along(np.asarray(100 * MONTHS.year + MONTHS.month)),
    "months since 1960": along(132.5 + np.arange(48), units="months since 1960-01-01"),
    "months since 1971": along(np.arange(48), units="months since 1971-1", calendar="360"),
    "years since": along(1 + np.arange(48) / 12, units="years since 1970-01-01"),
    "mean months": along(MONTHS[0] + np.arange(48) * pd.Timedelta("30.436875D")),
    "periods": pd.Series(np.arange(48.0), MONTHS.to_period()),
    "Tokyo": pd.Series(np.arange(48.0), MONTHS.tz_localize("Asia/Tokyo")),
    "UTC in Lima": along(MONTHS.tz_localize("UTC").tz_convert("America/Lima")),
    "summer time": along(MONTHS.tz_localize("Europe/London").tz_convert(None)),
    "a table": pd.DataFrame({"date": MONTHS, "soi": np.arange(48.0)}),
    "1st, then 28th": along(MONTHS + pd.to_timedelta(27 * (np.arange(48) > 20), "D")),
    "lead times": xr.DataArray(
        np.arange(48.0), {"step": MONTHS - MONTHS[0], "valid_time": ("step", MONTHS)}, "step"
    ),
}


@pytest.mark.parametrize("name", MONTHLY)
def test_every_spelling_of_months_is_paired_with_every_other(name):
    for other in MONTHLY.values():
        (data,) = named_series(other).values()
        found = paired(MONTHLY[name], data[5:], data.dims[0])
        assert_array_equal(found.at(), np.arange(5, 48))
        assert_array_equal(found.at(7), np.r_[np.nan, np.nan, :41])


@pytest.mark.parametrize("date", ["01-01", "01-15", "02-28", "03-01"])
def test_a_winter_is_paired_with_the_year_of_its_january(date):
    winters = along(pd.date_range("1970-12", periods=30, freq="YS-DEC"))
    index = along(pd.to_datetime([f"{year}-{date}" for year in range(1971, 2001)]))
    found = pairing_settings({"enso": paired(index, winters)})
    assert (found["first_pair"], found["n_pairs"]) == (f"1970-12-01 with 1971-{date} of enso", 30)
    assert ("pairing_doubt" in found) == (date == "01-01")


@pytest.mark.parametrize("freq", ["YS-MAR", "YS-JUN", "YS-SEP", "YE-NOV", "YE", "YS-JUL"])
def test_other_seasons_are_paired_with_their_calendar_year(freq):
    data = along(pd.date_range("1971", periods=30, freq=freq))
    for years in np.arange(1971, 2001), pd.period_range("1971", periods=30, freq="Y"):
        assert_rightly_paired(pd.Series(np.arange(30.0), years), data, 0)


def test_weeks_whose_periods_are_known_hold_their_last_day():
    sundays = along(pd.date_range("2001-01-07", periods=30, freq="W"))
    weeks = pd.Series(np.arange(30.0), sundays.indexes["time"].to_period())
    assert_rightly_paired(weeks, sundays, 1)
    assert_rightly_paired(sundays, weeks.to_xarray(), 1)


def test_scattered_times_take_the_period_in_which_they_lie():
    days = np.sort(np.random.default_rng(0).choice(1400, 60, replace=False))
    times = MONTHS[0] + pd.to_timedelta(days + 0.7, "D")
    for lag in 0, 2:
        month = 12 * (times.year - 1971) + times.month - 1.0 - lag
        assert_array_equal(paired(along(MONTHS), along(times)).at(lag), month.where(month >= 0))
    daily = along(pd.date_range("1971", periods=1400))
    assert_array_equal(paired(daily, along(times)).at(), days)


def test_dekads_and_eight_day_steps_are_lagged_by_whole_steps():
    days = pd.date_range("2001", "2004")
    for times in days[days.day.isin([1, 11, 21])], days[days.day_of_year % 8 == 1]:
        assert_rightly_paired(along(times)[:-9], along(times)[20:], 11)


def test_times_without_dates_are_paired_in_one_unit():
    ages = along(np.arange(30.0)[::-1] / 10, units="ka")
    index = along(100.0 * np.arange(25)[::-1], 5 + np.arange(25.0), units="years BP")
    assert_rightly_paired(index, ages, 2)
    hours = along(6 * np.arange(30), units="hours")
    assert_rightly_paired(along(pd.to_timedelta(6 * np.arange(20), "h")), hours, 1)
    assert_rightly_paired(along(np.arange(30)).drop_vars("time"), hours, 1)


@pytest.mark.parametrize(
    ("index", "data", "cause"),
    [
        ("QS-JAN", "QS-DEC", "do not start in the same months"),
        ("QE-DEC", "QS-DEC", "do not start in the same months"),
        ("YS", "YS-OCT", "may belong to the next year"),
        ("YE-JUN", "YS-JUL", "middle of a year"),
        ("YS-JUN", "YS-DEC", "either year"),
        ("YS-SEP", "YE-FEB", "either year"),
        ("W-SUN", "W-MON", "a day apart"),
        ("MS", "YS", "time step of 30"),
    ],
)
def test_stamps_that_leave_a_doubt_are_refused_and_shown(index, data, cause):
    index, data = (along(pd.date_range("1971", periods=40, freq=freq)) for freq in (index, data))
    with pytest.raises(ValueError, match=cause) as error:
        paired(index, data)
    assert all(str(each.time.values[1])[:10] in str(error.value) for each in (index, data))


@pytest.mark.parametrize("date", ["01-01", "02-01", "02-28"])
def test_a_few_winters_are_paired_as_all_of_them_are(date):
    some = np.cumsum([0, 3, 2, 5, 4, 7, 3, 2, 6])
    winters = along(pd.date_range("1970-12", periods=40, freq="YS-DEC"))
    index = along(pd.to_datetime([f"{year}-{date}" for year in range(1971, 2011)]))
    assert_rightly_paired(index, winters[some], 1)
    assert_rightly_paired(index[some], winters, 1)


def test_dates_under_month_lengths_are_paired_by_their_days():
    days = cftime.num2date(15 + 30 * np.arange(40), "days since 1-1-1", "noleap")
    data = along(days, month_lengths=[34, 31, 32, 30, 29, 27, 28, 28, 28, 32, 32, 34])
    assert_rightly_paired(data[3:], data[:-5], 1)


def test_years_whose_dates_drift_are_paired_with_a_part_of_themselves():
    years = along(pd.date_range("1901", periods=120, freq="365D"))
    assert_rightly_paired(years[:10], years, 1)


def test_a_gap_on_a_leap_day_counts_in_a_lag():
    days = along(pd.date_range("1984-02-12", periods=40))
    assert_rightly_paired(days.drop_sel(time="1984-02-29"), days, 2)


def test_numbers_beside_dates_are_rows_if_they_start_at_zero_and_years_if_the_steps_are():
    years = along(xr.date_range("0001", periods=30, freq="YS", use_cftime=True))
    assert_rightly_paired(pd.Series(np.arange(30.0)), years, 1)
    assert_rightly_paired(along(np.arange(1, 21)), years, 1)
    with pytest.raises(ValueError, match="only one of them has dates"):
        paired(along(np.arange(1, 49)), along(MONTHS))
