"""What an error or a caution advises about a second record gives the right answer."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.series.data import grid, red

RNG = np.random.default_rng(0)


def series(freq, start="1971", end="2000-12-31"):
    times = pd.date_range(start, end, freq=freq)
    return xr.DataArray(RNG.normal(size=len(times)), {"time": times}, name="enso")


def responding(index):
    return (2 * index + RNG.normal(0, 0.01, index.size)).rename("tas")


def error_of(call, *arguments, **options):
    with pytest.raises((ValueError, TypeError)) as error:
        call(*arguments, **options)
    return str(error.value)


def followed(text, opening, record, **names):
    """Return ``record`` after the calls that follow ``opening`` in ``text``."""
    code = re.search(
        rf"{opening} (\..*?[)\]])(\.$|\. [A-Z]|, (and|or) )", " ".join(str(text).split())
    )
    return eval(f"record{code[1]}", {"record": record, **names})


def assert_finds_two(data, index):
    assert_allclose(data.series.regress(index).coefficient, 2, atol=0.02)


def restamped(da, days):
    return da.assign_coords(time=da.time + pd.Timedelta(days=days))


@pytest.mark.parametrize(
    ("fine", "coarse", "days"),
    [
        *[("MS", coarse, 0) for coarse in ("YS", "YE", "QS-DEC", "QE", "QE-NOV")],
        ("MS", "QS-DEC", 45),
        ("D", "MS", 15),
        ("D", "ME", 0),
        ("6h", "D", 0.5),
        ("h", "6h", 0),
    ],
)
def test_the_finer_record_is_averaged(fine, coarse, days):
    finer = series(fine, end={"MS": "2000", "D": "1974"}.get(fine, "1971-02"))
    coarser = restamped(finer.resample(time=coarse).mean(), days)
    error = error_of(responding(coarser).series.regress, finer)
    assert_finds_two(responding(coarser), followed(error, "Average it with", finer))
    error = error_of(responding(finer).series.regress, coarser)
    assert_finds_two(followed(error, "Average the data with", responding(finer)), coarser)
    error = error_of(coarser.series.compare, finer)
    found = coarser.series.compare(followed(error, "Average it with", finer), cycle=None)
    assert_allclose(found["difference"], 0, atol=1e-12)


@pytest.mark.parametrize(("month", "days"), [(12, 0), (12, 45), (12, 89), (3, 0), (6, 45), (9, 90)])
def test_a_monthly_index_is_averaged_over_the_season_of_the_data(month, days):
    index = series("MS")
    seasons = responding(index).resample(time="QS-DEC").mean()
    data = restamped(seasons[seasons.time.dt.month == month], days)
    error = error_of(data.series.regress, index)
    assert_finds_two(data, followed(error, r"for the season \S+ with", index))


@pytest.mark.parametrize(("freq", "days"), [("YS-OCT", 0), ("YE-SEP", 0), ("YS", 182)])
def test_or_over_its_whole_years(freq, days):
    index = series("MS")
    data = restamped(responding(index).resample(time=freq).mean(), days)
    assert_finds_two(data, followed(error_of(data.series.regress, index), "years with", index))


def test_steps_that_belong_together_are_given_the_same_stamps():
    index = series("YS")
    data = restamped(responding(index), -92)
    error = error_of(data.series.regress, index)
    assert_finds_two(data, followed(error, "stamps with", index, data=data))


def test_decembers_that_were_taken_for_winters_are_labelled_by_their_year():
    index = series("YS")
    data = responding(index).assign_coords(time=pd.date_range("1971", periods=30, freq="YS-DEC"))
    advice = re.search(r"data\.assign_coords\(\S+\)", str(xst.summary(data.series.regress(index))))
    assert_finds_two(*(eval(advice[0], {"data": each}) for each in (data, index)))


def test_an_index_without_bounds_is_restamped_or_given_them():
    index = series("MS")
    starts, ends = index.indexes["time"], index.indexes["time"] + pd.offsets.MonthBegin()
    ds = responding(index).assign_coords(time=("time", ends, {"bounds": "bnds"})).to_dataset()
    ds["bnds"] = ("time", "nv"), np.c_[starts, ends]
    index = index.assign_coords(time=ends)[9:-9]
    assert "middle of its periods" in ds.series.regress(index).pairing_doubt
    assert_finds_two(ds, restamped(index, -15))
    data = responding(restamped(index, -15))
    ds = index.assign_coords(time=index.time.assign_attrs(bounds="bnds")).to_dataset()
    ds["bnds"] = ("time", "nv"), np.c_[starts, ends][9:-9]
    assert "as a Dataset" in data.series.regress(ds.enso).pairing_doubt
    assert_finds_two(data, ds)


def test_a_record_on_another_grid_is_interpolated_in_space_alone():
    data = grid(red((6, 12, 30)))
    other = grid(red((12, 24, 40), seed=1))
    other = other.assign_coords(time=pd.date_range("2050", periods=40, freq="YS"))
    regridded = followed(error_of(data.series.compare, other), "as with", other, data=data)
    expected = data.mean("time") - other.mean("time").interp(lat=data.lat, lon=data.lon)
    assert expected.count() > 50
    assert_allclose(data.series.compare(regridded)["difference"], expected)


def test_one_season_is_compared_with_another_without_a_cycle():
    data = series("MS")
    summer, winter = (data[data.time.dt.season == season] for season in ("JJA", "DJF"))
    assert "pass cycle=None" in error_of(summer.series.compare, winter)
    found = summer.series.compare(winter, cycle=None)["difference"]
    assert_allclose(found, summer.mean() - winter.mean())


def test_a_code_is_masked():
    index = series("MS")
    data, coded = responding(index), index.where(index.time.dt.year < 2000, -999)
    advice = re.search(
        r"index\.where\(.*?\)", " ".join(str(xst.summary(data.series.regress(coded))).split())
    )
    assert_finds_two(data, eval(advice[0], {"index": coded}))


def test_a_unit_is_converted_by_hand_and_anomalies_are_declared():
    power = (10 + series("YS")).assign_attrs(units="mW")
    decibels = (10 * np.log10(power)).assign_attrs(units="dBm")
    error = error_of(power.series.compare, decibels)
    found = power.series.compare(followed(error, "say so with", 10 ** (decibels / 10)))
    assert_allclose(found["difference"], 0, atol=1e-12)
    kelvin, celsius = (power.assign_attrs(units=units) for units in ("K", "degC"))
    text = " ".join(str(xst.summary(kelvin.series.compare(celsius))).split())
    declared = eval(re.search(r"other\.assign_attrs\(.*?\)", text)[0], {"other": celsius})
    assert_allclose(kelvin.series.compare(declared)["difference"], 0, atol=1e-12)


def test_a_variable_that_is_no_index_is_dropped_and_bare_values_are_wrapped():
    index = series("YS")
    data, ds = responding(index), xr.Dataset({"enso": index, "phase": index.astype(str)})
    assert_finds_two(data, followed(error_of(data.series.regress, ds), "out with", ds))
    advice = re.search(r"xr\.DataArray\(.*\)", error_of(data.series.regress, index.to_numpy()))
    assert_finds_two(data, eval(advice[0], {"xr": xr, "values": index.to_numpy()}))


def test_a_dimension_that_the_data_lacks_is_added():
    data, other = series("YS"), xr.concat([series("YS"), series("YS")], "model")
    assert ".expand_dims()" in error_of(data.series.compare, other)
    found = data.expand_dims(model=2).series.compare(other)["difference"]
    assert_allclose(found, data.mean() - other.mean("time"))


def test_a_short_record_loses_the_climatology_of_a_longer_one():
    noise = series("MS")
    data = noise + 10 * np.sin(np.pi * noise.time.dt.month / 6)
    assert "cycle=None" in error_of(data[:18].series.trend, cycle=12)
    anomalies = data[:18].groupby("time.month") - data.groupby("time.month").mean()
    expected = np.polyfit(np.arange(18) / 12, anomalies, 1)[0]
    assert_allclose(anomalies.series.trend(cycle=None, noise="white").slope, expected)


def test_a_year_or_less_is_compared_with_a_long_record():
    noise = series("MS")
    data = noise + 10 * np.sin(np.pi * noise.time.dt.month / 6)
    year = data[:12].series.compare(data)
    assert_allclose(year["difference"], data[:12].mean() - data.mean())
    assert year.pvalue > 0.05
    assert "mean cycle from both" in error_of(data[:9].series.compare, data)
    anomalies = data.groupby("time.month") - data.groupby("time.month").mean()
    found = anomalies[:9].series.compare(anomalies, cycle=None)
    assert_allclose(found["difference"], anomalies[:9].mean())
