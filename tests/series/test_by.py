"""by="season" and by="month", against means that xarray takes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.laziness import forbid_compute
from tests.series.data import red, stations

MONTHS = pd.date_range("1950", "1979-12", freq="MS")
DATA, OTHER, CONTROL = (stations(red((2, 360), seed=seed), MONTHS) for seed in range(3))
INDEX = stations(red(360, 0.9, seed=3), MONTHS).rename("enso")
FIRST_MONTH = {"DJF": 12, "MAM": 3, "JJA": 6, "SON": 9}


def seasonal(da, season, size=3):
    """Return a season's means along `year`, and NaN where it has fewer values than `size`."""
    runs = da.resample(time="QS-DEC")
    means = runs.mean(keep_attrs=True).where(runs.count() >= size)
    means = means.sel(time=means.time.dt.month == FIRST_MONTH[season])
    years = means.time.dt.year.values + (season == "DJF")
    return means.assign_coords(time=years).rename(time="year").sel(year=slice(None, 1979))


def assert_same_numbers(result, expected):
    for name in set(expected) - {"n_suspect_index"}:
        assert_allclose(result[name], expected[name], rtol=1e-6, atol=1e-12, err_msg=name)


CALLS = {
    "trend": lambda of, **by: of(DATA).series.trend(null=[of(INDEX)], noise=of(CONTROL), **by),
    "theil-sen": lambda of, **by: of(DATA[0]).series.trend(method="theil-sen", **by),
    "pooled": lambda of, **by: of(DATA).series.trend(noise="pooled", **by),
    "members": lambda of, **by: of(DATA).series.trend(replicates="station", **by),
    "breaks": lambda of, **by: of(DATA).series.breaks(null=1, **by),
    "at": lambda of, **by: of(DATA[0]).series.breaks(at=1966, **by),
    "regress": lambda of, **by: of(DATA).series.regress([of(INDEX), of(OTHER)], **by),
    "compare": lambda of, **by: of(DATA[0]).series.compare(of(OTHER[0]), **by),
    "paired": lambda of, **by: of(DATA).series.compare(of(OTHER), paired=True, **by),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_season_is_the_test_of_its_means(name):
    result = CALLS[name](lambda da: da, by="season")
    assert result.season.values.tolist() == list(FIRST_MONTH)
    for season in ("DJF", "JJA"):
        expected = CALLS[name](lambda da, season=season: seasonal(da, season))
        assert_same_numbers(result.sel(season=season), expected)


def test_a_month_is_the_test_of_its_values():
    result = DATA.series.trend(by="month")
    assert result.month.values.tolist() == list(range(1, 13))
    assert_same_numbers(result.sel(month=2), DATA[:, 1::12].series.trend())


def test_a_lag_is_in_the_steps_of_the_data():
    result = DATA.series.regress(INDEX, lag=[0, 2], by="season").sel(season="MAM", lag=2)
    expected = seasonal(DATA, "MAM").series.regress(seasonal(INDEX.shift(time=2), "MAM"))
    assert_same_numbers(result, expected)


def test_an_annual_index_serves_every_season():
    years = {"year": np.arange(1945, 1985)}
    index, covariate = (xr.DataArray(values, years) for values in red((2, 40), seed=4))
    options = {"lag": 1, "null": [covariate]}
    result = DATA[:, ::-1].series.regress(index, by="season", **options).sel(season="DJF")
    assert_same_numbers(result, seasonal(DATA, "DJF").series.regress(index, **options))
    # A winter that is stamped with its December is still that of the following year.
    winters = seasonal(INDEX, "DJF")
    stamped = INDEX.resample(time="QS-DEC").mean()[4:-1:4]
    result = DATA.series.composite(stamped > 0, by="season", null=[INDEX]).sel(season="DJF")
    expected = seasonal(DATA, "DJF").series.composite(winters > 0, null=[winters])
    assert_same_numbers(result, expected)


def test_a_season_in_which_the_condition_changes_is_left_out():
    share = seasonal(INDEX > 0, "SON")
    result = DATA.series.composite(INDEX > 0, by="season").sel(season="SON")
    assert_same_numbers(result, seasonal(DATA, "SON").series.composite(share.where(share % 1 == 0)))
    assert (result.n + result.n_other < 30).all()


def test_incomplete_seasons_are_left_out_and_counted_however_the_gap_is_written():
    da = DATA.copy()
    da[0, 30] = da[1, 62:65] = np.nan
    da[1, 100] = -999
    result = da.series.trend(by="season")
    # The first and the last winter lack months. A spring that is wholly absent is only a gap.
    assert result.n_incomplete.values.tolist() == [[2, 0, 1, 0], [2, 0, 0, 0]]
    assert result.n.values.tolist() == [[29, 30, 29, 30], [29, 29, 30, 30]]
    assert result.n_suspect.values.tolist() == [0, 1]
    for i in (0, 1):
        dropped = da[i].dropna("time")[::-1].series.trend(by="season")
        assert_same_numbers(dropped, result.isel(station=i))


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day", "all_leap"])
@pytest.mark.parametrize(
    ("first", "last"), [("1950-03-01", "1960-02-28"), ("1950-03-02", "1959-11-30")]
)
def test_days_are_grouped_and_a_season_needs_its_first_and_last(calendar, first, last):
    whole = xr.date_range("1949-12-01", "1960-06-01", freq="D", calendar=calendar)
    ones = xr.DataArray(np.ones(len(whole)), {"time": whole})
    da = stations(red(len(whole)), whole).sel(time=slice(first, last))
    with forbid_compute():
        result = da.chunk(time=1000).series.trend(by="season")
    result, sizes = result.compute(), ones.resample(time="QS-DEC").count()
    for season in FIRST_MONTH:
        expected = seasonal(da, season, sizes).dropna("year")
        xr.testing.assert_allclose(
            result.observed.sel(season=season, drop=True).dropna("year"), expected
        )


@pytest.mark.parametrize(
    "time",
    [
        MONTHS + pd.offsets.MonthEnd(),
        MONTHS.to_period(),
        1950 + (np.arange(360) + 0.5) / 12,
        MONTHS.year * 100 + MONTHS.month,
        ("time", np.arange(360), {"units": "months since 1950-01-01"}),
    ],
    ids=["month ends", "periods", "decimal years", "YYYYMM", "undecoded"],
)
def test_the_spelling_of_the_months_does_not_matter(time):
    result = DATA.assign_coords(time=time).series.breaks(by="season")
    xr.testing.assert_allclose(result, DATA.series.breaks(by="season"))


@pytest.mark.parametrize("days", [0, 45])
def test_seasonal_means_are_told_apart(days):
    means = DATA[:, 2:-1].resample(time="QS-DEC").mean()
    means["time"] = means.get_index("time") + pd.Timedelta(days=days)
    assert_allclose(means.series.trend(by="season").pvalue, DATA.series.trend(by="season").pvalue)


@pytest.mark.parametrize(
    ("da", "by", "message"),
    [
        (DATA[:, ::12], "season", "time step of 365"),
        (DATA[:, 2::3], "month", "steps that fit into a month"),
        (DATA[:, ::3], "season", "do not show them to be the seasons"),
        (DATA.drop_vars("time"), "month", "needs dates"),
        (DATA[:, :60], "season", "whole seasons in 5 years"),
        (DATA.rename(station="season"), "season", "needs the name 'season'"),
        (DATA, "year", "'season', 'month'"),
    ],
)
def test_a_record_that_cannot_be_grouped_is_refused_at_the_call(da, by, message):
    with pytest.raises(ValueError, match=message), forbid_compute():
        da.chunk().series.trend(by=by)


def test_uneven_steps_are_refused_with_a_remedy_that_works():
    days = np.sort(np.random.default_rng(0).choice(7300, 1500, replace=False))
    da = stations(days / 365.25 + 0.1 * red(1500), np.datetime64("1950-01-01") + days * 10**0)
    da["time"] = da.time + pd.to_timedelta(np.random.default_rng(1).random(1500), "D").values
    with pytest.raises(ValueError, match=r"\.resample\(\{'time': 'MS'\}\)\.mean\(\)"):
        da.series.trend(by="season")
    result = da.resample({"time": "MS"}).mean().series.trend(by="season")
    assert_allclose(result.slope, 1, atol=0.01)
