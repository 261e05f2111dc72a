import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from xr_spatialtests._decoding.time import decode_time
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.design import Design

MONTHS = pd.date_range("1980", periods=240, freq="MS")
DAYS = pd.date_range("1980", "1999-12-31")


def axis_of(times, uneven=False, name="time", **attrs):
    data = xr.DataArray(np.zeros(len(times)), {name: (name, times, attrs)}, name)
    return decode_time(data, name, uneven=uneven)


def annual(dates):
    return np.cos(2 * np.pi * np.asarray((dates - dates[0]) / pd.Timedelta("365.2425D")) + 1)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
@pytest.mark.parametrize("freq", ["YS", "QS", "MS", "ME", "5D", "D", "6h"])
def test_absent_steps_are_skipped(freq, calendar):
    times = xr.date_range("1901", periods=200, freq=freq, calendar=calendar)
    kept = np.flatnonzero(np.random.default_rng(0).random(200) > 0.5)
    kept = kept[(kept < 60) | (kept > 110)]
    axis = axis_of(times[kept])
    assert_array_equal(axis.position, kept - kept[0])
    assert axis.n_absent == np.ptp(kept) + 1 - len(kept)
    assert axis.natural_cycle()[1] == axis_of(times).natural_cycle()[1]


def test_grace_solutions_take_the_nearest_free_month():
    months = pd.date_range("2010", "2016-12", freq="MS")
    dates = pd.Series(months + pd.Timedelta("15D"), months.strftime("%Y-%m"))
    moved = {"2011-11": "2011-11-01", "2011-12": "2012-01-02", "2015-05": "2015-04-27"}
    dates[list(moved)] = pd.to_datetime(list(moved.values()))
    kept = np.flatnonzero(~dates.index.isin(["2011-01", "2011-06", "2012-05", "2015-06"]))
    axis = axis_of(dates.to_numpy()[kept])
    assert_array_equal(axis.position, kept)
    assert axis.natural_cycle() == (Cycle(12), "annual")


@pytest.mark.parametrize("season", [(6, 7, 8), (12, 1, 2), (2, 3)])
@pytest.mark.parametrize("times", [MONTHS, DAYS], ids=["months", "days"])
def test_one_season_of_each_year_loses_its_cycle(times, season):
    kept = np.flatnonzero(times.month.isin(season))
    axis = axis_of(times[kept])
    assert_array_equal(axis.position, kept - kept[0])
    cycle = annual(times[kept]) if times is DAYS else times.month[kept].to_numpy(float)
    assert_allclose(Design(axis.position, axis.natural_cycle()[0]).remove(cycle), 0, atol=1e-7)


@pytest.mark.parametrize("times", [MONTHS, DAYS], ids=["months", "days"])
@pytest.mark.parametrize(("years", "name"), [(2, "none"), (3, "annual")])
def test_three_summers_are_three_repeats(times, years, name):
    summers = times[times.month.isin([6, 7, 8]) & (times.year < 1980 + years)]
    assert axis_of(summers).natural_cycle()[1] == name


@pytest.mark.parametrize(
    ("times", "period"),
    [
        (DAYS[DAYS.day_of_year % 8 == 1], 46),
        (DAYS[DAYS.day_of_year % 16 == 1], 23),
        (DAYS[DAYS.day.isin([1, 6, 11, 16, 21, 26])], 72),
        (DAYS[DAYS.day.isin([1, 11, 21])], 36),
        (DAYS[DAYS.day.isin([1, 16])], 24),
        (DAYS[(DAYS.day_of_year % 5 == 3) & (DAYS.day_of_year < 365)], 73),
    ],
)
@pytest.mark.parametrize("absent", [[], [5, 6, 100, *range(200, 300)]])
def test_steps_that_start_afresh_each_year_or_month(times, period, absent):
    kept = np.delete(np.arange(len(times)), absent)
    axis = axis_of(times[kept])
    assert_array_equal(axis.position, kept)
    assert axis.natural_cycle() == (Cycle(period), "annual")


@pytest.mark.parametrize("years", [4, 40])
@pytest.mark.parametrize("days", [5, 7, 8, 10, 30])
def test_a_fixed_number_of_days_does_not_divide_the_year(days, years):
    times = pd.date_range("1980", periods=years * 366 // days, freq=f"{days}D")
    axis = axis_of(times)
    left = Design(axis.position, axis.natural_cycle()[0]).remove(annual(times))
    assert_allclose(left, 0, atol=1e-7)


@pytest.mark.parametrize("count", [25, 400])
def test_uneven_times_keep_their_true_places_and_lose_their_cycle(count):
    times = DAYS[np.sort(np.random.default_rng(1).choice(2000, count, replace=False))]
    with pytest.raises(ValueError, match="uneven steps"):
        axis_of(times)
    axis = axis_of(times, uneven=True)
    assert_allclose(axis.position * axis.step_days, (times - times[0]).days)
    design = Design(axis.position, axis.natural_cycle()[0])
    assert_allclose(design.remove(annual(times)), 0, atol=1e-7)
    assert design.rank <= count / 3


YEAR, MONTH = MONTHS.year.to_numpy(), MONTHS.month.to_numpy()
SECONDS = (MONTHS - MONTHS[0]).total_seconds().to_numpy()
SPELLINGS = {
    "decimal years": (YEAR + (MONTH - 0.5) / 12, {}),
    "rounded decimal years": ((YEAR + (MONTH - 0.5) / 12).round(2).astype("f4"), {}),
    "model years": (np.arange(240) / 12, {}),
    "year A.D.": (YEAR + (MONTH - 0.5) / 12, {"units": "year A.D."}),
    "YYYYMM": (100 * YEAR + MONTH, {}),
    "YYYYMMDD": (10000 * YEAR + 100 * MONTH + 1, {}),
    "YYYYMMDDHH": (1000000 * YEAR.astype("i8") + 10000 * MONTH + 112, {}),
    "YYYYDDD": (1000 * YEAR + MONTHS.day_of_year.to_numpy(), {}),
    "early YYYYMMDD": (10000 * (YEAR - 1979) + 100 * MONTH + 1, {"long_name": "date (YYYYMMDD)"}),
    "CDO": (10000 * YEAR + 100 * MONTH + 15.5, {"units": "day as %Y%m%d.%f"}),
    "CDO months": (100 * YEAR + MONTH + 0.5, {"units": "month as %Y%m.%f"}),
    "periods": (MONTHS.to_period(), {}),
    "months since": (np.arange(240), {"units": "months since 1980-01-01"}),
} | {
    unit: (SECONDS * per_second, {"units": f"{unit} since 1980-01-01"})
    for unit, per_second in [("s", 1), ("milliseconds", 1e3), ("us", 1e6), ("nanoseconds", 1e9)]
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("absent", [[], [3, *range(50, 90)]])
def test_every_spelling_of_months(spelling, absent):
    values, attrs = SPELLINGS[spelling]
    kept = np.delete(np.arange(240), absent)
    axis = axis_of(values[kept], **attrs)
    assert_array_equal(axis.position, kept)
    assert_allclose(axis.elapsed, kept / 12, atol=0.011)
    assert axis.natural_cycle() == (Cycle(12), "annual")


@pytest.mark.parametrize("values", [np.arange(3000), np.arange(50) / 10, 200001 + np.arange(50)])
def test_bare_numbers_are_not_taken_for_dates(values):
    assert axis_of(values).step_days is None


@pytest.mark.parametrize(
    ("units", "years"),
    [("years BP", 1), ("cal yr B.P.", 1), ("years before 1950", 1), ("ka", 1e3), ("Myr ago", 1e6)],
)
def test_ages_fall_as_time_passes(units, years):
    ages = np.arange(12000, 0, -100)
    axis = axis_of(ages, units=units)
    assert axis.order is None
    assert_allclose(axis.elapsed, (12000 - ages) * years)
    assert_array_equal(axis_of(ages[::-1], units=units).order, np.arange(120)[::-1])


def test_negative_ages_of_a_model_run_forwards_and_those_after_1950_do_not():
    assert axis_of(np.arange(-220, 1) / 10, units="ka BP").order is None
    assert axis_of(np.arange(-10, 1), units="days before landfall").order is None
    assert axis_of(np.arange(10, -70, -1), units="years BP").order is None


def test_nanosecond_steps():
    times = pd.date_range("2020-06-01", periods=20, freq="ns").delete(4)
    for axis in axis_of(times), axis_of(times.asi8, units="nanoseconds since 1970-01-01"):
        assert_array_equal(axis.position, np.delete(np.arange(20), 4))
        assert axis.natural_cycle()[1] == "none"


SCENES = pd.date_range("2000-01-03 10:30", periods=200, freq="16D")
HOURS = pd.date_range("2020-06-01", periods=2000, freq="h")


@pytest.mark.parametrize(
    "times", [MONTHS, DAYS[:2000], SCENES, HOURS, np.arange(99.0), xr.CFTimeIndex([])]
)
@pytest.mark.parametrize("share", [0.01, 0.1, 0.5, 0.9])
def test_some_rows_of_an_axis_are_the_axis_of_those_rows(times, share):
    times = times if len(times) else xr.date_range("1901", periods=99, freq="ME", calendar="noleap")
    rows = np.random.default_rng(0).random(len(times)) < share
    found, expected = axis_of(times[::-1]).of_rows(rows), axis_of(times[rows], uneven=True)
    assert_allclose(found.position, expected.position, rtol=1e-12)
    assert_allclose(found.elapsed, expected.elapsed, rtol=1e-12)
    assert found.step_days == pytest.approx(expected.step_days)
    assert found.natural_cycle() == expected.natural_cycle()


def test_rows_without_leap_days_are_a_calendar_without_them():
    rows = (DAYS.month != 2) | (DAYS.day != 29)
    assert axis_of(DAYS).of_rows(rows).natural_cycle() == (Cycle(365), "annual")


@pytest.mark.parametrize("jitter", [0, 10])
def test_twin_scenes_are_no_step(jitter):
    times = SCENES + pd.to_timedelta(np.random.default_rng(0).uniform(0, jitter, 200), "s")
    twins = times.union(times + pd.Timedelta("24s"))
    axis = axis_of(twins, uneven=True)
    assert_allclose(axis.position, np.arange(400) // 2, atol=0.01)
    assert axis.natural_cycle()[1] == "annual"
    with pytest.raises(ValueError, match=r"uneven steps.*resample"):
        axis_of(twins)


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize(("freq", "per_year"), [("MS", 12), ("QS", 4), ("YS", 1)])
@pytest.mark.parametrize(
    "stamps", ["first last", "last first", "first middle", "middle last", "last next", "next next"]
)
def test_the_place_of_a_stamp_in_its_period_is_nothing(stamps, freq, per_year, calendar):
    edges = xr.date_range("1950", periods=61, freq=freq, calendar=calendar)
    first, following = edges[:-1], edges[1:]
    places = {
        "first": first,
        "middle": first + (following - first) / 2,
        "last": following - pd.Timedelta("1D"),
        "next": following,
    }
    early, late = (places[name] for name in stamps.split())
    axis = axis_of(early[:40].append(late[40:]).delete(7))
    assert_array_equal(axis.position, np.delete(np.arange(60), 7))
    assert_allclose(axis.elapsed, axis.position / per_year, rtol=1e-12)


def test_days_stamped_at_midnight_and_then_at_noon():
    axis = axis_of(DAYS[:900].append(DAYS[900:] + pd.Timedelta("12h")))
    assert_allclose(axis.elapsed, axis_of(DAYS).elapsed)


@pytest.mark.parametrize("stray", ["1970-01-01", "1970-01-01 00:30", "1970-06-20 00:17"])
def test_one_stray_date_makes_no_annual_cycle(stray):
    axis = axis_of(HOURS[1:].insert(0, pd.Timestamp(stray)), uneven=True)
    assert_allclose(np.diff(np.rint(axis.position))[1:], 1)
    assert axis.natural_cycle() == (Cycle(24), "daily")


@pytest.mark.parametrize(
    "units", ["10^3 years", "10**3 yr", "10³ a", "1e3 years", "1000 yr", "thousands of years"]
)
def test_a_multiple_of_a_unit(units):
    assert_allclose(axis_of(np.arange(9), units=units).elapsed, 1000 * np.arange(9))


@pytest.mark.parametrize("decoded", [False, True])
def test_a_calendar_of_month_lengths(decoded):
    lengths = np.array([34, 31, 32, 30, 29, 27, 28, 28, 28, 27, 32, 34])
    days = np.cumsum(np.tile(lengths, 30))
    times = np.datetime64("2000-01-01") + days if decoded else days
    axis = axis_of(times, units="days since 1-1-1", month_lengths=lengths)
    assert axis.natural_cycle() == (Cycle(12), "annual")
    assert_allclose(axis.elapsed[::12], np.arange(30))
