"""The remedy that an error names gives the right answer when it is followed to the letter."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_spatialtests as xst
from tests.sphere import literal
from xr_spatialtests._decoding.time import decode_time

MONTHS = pd.date_range("1950", periods=60, freq="MS")
DATA = literal.noise(60, 1).assign_coords(time=MONTHS)
DATA = DATA + 10 * np.cos(np.pi * DATA.time.dt.month / 6) + (DATA.time.dt.year > 1952)
MAP = xst.simulate.blurred_field((20, 24), 0.5)


def process(data):
    return data.sphere.cusum(n_resamples=0).process.to_numpy()


def statistic(data):
    return data.lattice.normality().statistic


def advised(call, data, opening):
    """Return ``data`` after the calls that follow ``opening`` in the error of ``call``."""
    with pytest.raises((ValueError, TypeError)) as error:
        call(data)
    code = re.search(rf"{opening} (\..*?\))(\.?$|\. [A-Z])", str(error.value))[1]
    return eval(f"data{code}", {"data": data, "pd": pd})


def beside_an_index(data):
    return data.assign_coords(date=("time", data.time.values), time=np.arange(data.sizes["time"]))


@pytest.mark.parametrize("stored", [lambda data: data, beside_an_index])
def test_files_that_overlap(stored):
    joined = stored(xr.concat([DATA[:36], DATA[30:]], "time"))
    assert_allclose(process(advised(process, joined, "remove them with")), process(DATA))


@pytest.mark.parametrize("labels", [MONTHS.year, np.zeros(60), np.tile(MONTHS[:30], 2)])
def test_no_data_is_advised_away_where_labels_are_coarse_or_runs_are_joined(labels):
    with pytest.raises(ValueError, match="its own date") as error:
        process(DATA.assign_coords(time=labels))
    assert "drop_" not in str(error.value)


@pytest.mark.parametrize("stored", [lambda data: data, beside_an_index])
def test_steps_without_a_date(stored):
    undated = stored(DATA.assign_coords(time=MONTHS.where(MONTHS[7] != MONTHS)))
    found = advised(process, undated, "leave them out with")
    assert_allclose(process(found), process(DATA.drop_isel(time=7)))


def test_dates_as_text():
    text = DATA.assign_coords(time=MONTHS.strftime("%Y-%m"))
    assert_allclose(process(advised(process, text, "as with")), process(DATA))


def axis_of(data):
    return decode_time(data, data.dims[0])


def test_uneven_dates_are_averaged_by_month():
    days = np.sort(np.random.default_rng(0).choice(3650, 300, replace=False))
    dates = pd.Timestamp("2000") + pd.to_timedelta(days, "D")
    data = xr.DataArray(dates.month.to_numpy(float), {"time": dates})
    even = advised(axis_of, data, "over even steps with")
    assert axis_of(even).natural_cycle()[0].period == 12
    assert_array_equal(even, even.time.dt.month.where(even.notnull()))


def test_uneven_ages_are_averaged_and_still_run_forwards():
    ages = np.sort(np.random.default_rng(0).uniform(0, 12000, 200))
    warming = xr.DataArray(-ages, {"age": ("age", ages, {"units": "years BP"})}, "age")
    even = advised(axis_of, warming, "over even steps with")
    axis = axis_of(even)
    assert_allclose(np.polyfit(axis.elapsed, even[axis.order], 1)[0], 1, rtol=0.01)


def test_numbers_as_text_and_dates_as_values():
    assert_allclose(statistic(advised(statistic, MAP.astype(str), "use")), statistic(MAP))
    with pytest.raises(TypeError, match="day of the year") as error:
        statistic(np.datetime64("2000-06-01") + (9 * MAP).astype("timedelta64[D]"))
    assert "astype" not in str(error.value)


def test_tiles_that_overlap_and_labels_that_are_rounded():
    joined = xr.concat([MAP[:12], MAP[10:]], "y")
    assert statistic(advised(statistic, joined, "overlap, use")) == statistic(MAP)
    rounded = MAP.assign_coords(y=MAP.y // 2)
    assert statistic(advised(statistic, rounded, "instead with")) == statistic(MAP)


def test_a_row_without_a_position():
    blank = MAP.assign_coords(y=MAP.y.where(MAP.y != 5).values)
    found = advised(statistic, blank, "leave them out with")
    assert_allclose(statistic(found), statistic(MAP.where(MAP.y != 5)))


@pytest.mark.parametrize("fill", [np.float32(9.96921e36), np.int32(1 - 2**31)])
def test_a_fill_value_in_time(fill):
    months = np.where(np.arange(60) == 7, fill, np.arange(60, dtype=fill.dtype))
    data = DATA.assign_coords(time=("time", months, {"units": "months since 1950-01-01"}))
    found = advised(process, data, "leave them out with")
    assert_allclose(process(found), process(DATA.drop_isel(time=7)))


def test_scattered_samples_are_binned():
    check = xst.lattice.normality
    table = pd.DataFrame(np.random.default_rng(0).random((300, 3)), columns=["y", "x", "zinc"])
    pivoted = table.set_index(["y", "x"]).to_xarray().zinc
    binned = advised(check, pivoted, "in cells with")
    with pytest.raises(ValueError, match="scattered"):
        pivoted.lattice.trend_order()
    assert pivoted.lattice.trend_order(errors="independent").pvalue.notnull().all()
    cells = [pd.cut(table[name], 20) for name in "yx"]
    assert binned.lattice.normality().n == len(table.groupby(cells, observed=True))
    with pytest.warns(xst.SpatialTestWarning, match="scattered"):
        check(pivoted.chunk())
    island = MAP.where((MAP.x < 7) & (MAP.y > 13))
    for lattice in island, pivoted.fillna(1), MAP.assign_coords(x=MAP.x**2, y=MAP.y**2).chunk():
        check(lattice)
