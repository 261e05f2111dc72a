import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_spatialtests as xst
from tests.laziness import forbid_compute
from tests.sphere import literal
from xr_spatialtests._decoding.time import find_time_dim

DATA = literal.noise(48, 1) + 3.0 * (np.arange(48) >= 20)[:, None]
CALENDARS = ["standard", "360_day"]
AXES = {
    "years": xr.date_range("1900", periods=48, freq="YS"),
    "past 2262": xr.date_range("2250", periods=48, freq="YS", unit="s"),
    "decimal years": 1950.5 + np.arange(48),
    "undecoded": xr.Variable("time", 365.0 * np.arange(48), {"units": "days since 1850-01-01"}),
    "lead times": pd.to_timedelta(np.arange(48), unit="D"),
} | {
    c: xr.date_range("0801", periods=48, freq="YS", calendar=c, use_cftime=True) for c in CALENDARS
}


def cusum(data, **options):
    return data.sphere.cusum(n_resamples=0, **options)


def on(times, lmax=0):
    return literal.noise(len(times), lmax).assign_coords(time=times)


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
@pytest.mark.parametrize(("axis", "lazy"), [*((axis, False) for axis in AXES), ("360_day", True)])
def test_dates_come_back_in_the_datas_own_terms_and_can_be_saved(axis, lazy, tmp_path):
    data = DATA.assign_coords(time=AXES[axis])
    with forbid_compute():
        result = (data.chunk() if lazy else data).sphere.breaks(max_breaks=2, n_resamples=19)
    result = result[["break_time"]]
    assert result.break_time.values[0] == data.time.values[20]
    spare = result.break_time.compute()[1]
    assert spare.dt.year == 9999 if axis in CALENDARS else spare.isnull()
    result.to_netcdf(tmp_path / "result.nc")
    # As for the input, xarray needs telling to keep such dates as datetime64.
    decoder = xr.coders.CFDatetimeCoder(time_unit="s") if axis == "past 2262" else True
    reopened = xr.load_dataset(tmp_path / "result.nc", decode_times=decoder)
    assert_array_equal(reopened.break_time, result.break_time)


@pytest.mark.parametrize("name", ["valid_time", "year", "time_counter", "Time", "TIME"])
def test_usual_names(name):
    assert find_time_dim(DATA.rename(time=name), None) == name


def test_other_names_need_dim_unless_they_hold_dates():
    with pytest.raises(ValueError, match="dim="):
        cusum(DATA.rename(time="epoch"))
    assert cusum(DATA.rename(time="epoch"), dim="epoch").statistic == cusum(DATA).statistic
    dated = DATA.assign_coords(time=AXES["years"]).rename(time="epoch")
    assert cusum(dated).statistic == cusum(DATA).statistic


def test_two_time_dimensions_are_not_guessed():
    with pytest.raises(ValueError, match="Several dimensions"):
        cusum(DATA.expand_dims(month=[1, 2]))


def test_without_a_coordinate_the_date_is_the_position():
    assert DATA.drop_vars("time").sphere.breaks(n_resamples=0).break_time.item() == 20


def test_unsorted_steps_are_sorted():
    order = np.random.default_rng(0).permutation(48)
    xr.testing.assert_allclose(cusum(DATA.isel(time=order).chunk(time=5)), cusum(DATA))


@pytest.mark.parametrize("freq", ["YS", "MS", "D", "6h"])
def test_repeats_are_refused_by_name(freq):
    data = on(xr.date_range("2001-01-01", periods=20, freq=freq))
    with pytest.raises(ValueError, match="repeated steps: 2001-01-01"):
        cusum(data.isel(time=[0, *range(20)]))


@pytest.mark.parametrize(
    ("freq", "count", "calendar", "name", "phase"),
    [
        ("MS", 36, "standard", "annual", "month"),
        ("ME", 50, "360_day", "annual", "month"),
        ("QS-DEC", 21, "standard", "annual", "month"),
        ("D", 1100, "noleap", "annual", "dayofyear"),
        ("6h", 50, "standard", "daily", "hour"),
    ],
)
def test_the_cycle_is_the_mean_of_each_phase(freq, count, calendar, name, phase):
    data = on(xr.date_range("2001", periods=count, freq=freq, calendar=calendar))
    groups = data.groupby(f"time.{phase}")
    result = cusum(data)
    assert result.attrs["cycle"] == name
    assert_allclose(result.process, cusum(groups - groups.mean(), cycle=None).process, atol=1e-12)


@pytest.mark.parametrize(("freq", "count"), [("D", 1500), ("7D", 200), ("6h", 4500)])
def test_a_cycle_in_a_year_of_no_whole_number_of_steps(freq, count):
    data = on(xr.date_range("2001", periods=count, freq=freq))
    days = (data.time - data.time[0]) / np.timedelta64(1, "D")
    annual = np.cos(2 * np.pi * days / 365.2425)
    cycle = 20 * annual**3 + 5 * (1 + annual) * np.sin(2 * np.pi * days)
    assert_allclose(cusum(data + cycle).process, cusum(data).process, atol=1e-8)


def test_under_three_years_the_cycle_stays_unless_named():
    data = on(xr.date_range("2001", periods=30, freq="MS"))
    assert cusum(data).attrs["cycle"] == "none"
    seasonal = data + 10.0 * data.time.dt.month
    assert_allclose(cusum(seasonal, cycle=12).statistic, cusum(data, cycle=12).statistic)


def test_daily_output_without_leap_days_has_no_gap():
    data = on(xr.date_range("2003", periods=1100, freq="D", calendar="noleap"))
    converted = data.convert_calendar("standard", use_cftime=False)
    assert_allclose(cusum(converted).process, cusum(data).process)


def test_harmonics_removes_a_cycle_only_if_asked_and_the_tests_allow_for_it():
    field = xst.simulate.spharma(48, 2, freq="MS", mean=3)
    groups = field.groupby("time.month")
    expected = (groups - groups.mean() + field.mean("time")).sphere.harmonics(2)
    assert_allclose(field.sphere.harmonics(2, cycle="auto"), expected, atol=1e-12)
    assert cusum(field.sphere.harmonics(2, cycle=6), cycle=None).attrs["cycle"] == "every 6 steps"
