"""Labels and settings that some engine cannot store as they come."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from tests.methods import ENGINES, GLOBE, saved_and_reopened

pytestmark = [
    pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The (data type|codec)"),
]
every_engine = pytest.mark.parametrize("engine", ENGINES)
STEPPED = GLOBE[:2] + 9 * (GLOBE.time > GLOBE.time[20]) * xr.DataArray([1, 0], dims="member")
STEPPED["time"] = STEPPED.time.astype("datetime64[ns]")  # As xarray reads it back.
TIMES = {
    "seconds past the minute": pd.date_range("1900-01-01T00:00:07", periods=40, freq="88888888s"),
    "nanoseconds": np.datetime64("2020-05-01T12", "ns") + 7 * np.arange(40),
    "durations": np.arange(40) * np.timedelta64(400, "D").astype("m8[ns]"),
    "no leap years": xr.date_range("0001", periods=40, freq="YS", calendar="noleap"),
    "wide integers": 10**12 + np.arange(40),
}


@pytest.mark.parametrize("time", TIMES)
def test_lazy_dates_keep_their_values(time, tmp_path):
    field = STEPPED.assign_coords(time=TIMES[time]).chunk(member=1)
    result = field.sphere.breaks(lmax=1, cycle=None, n_resamples=19)[["break_time"]].persist()
    for engine in ENGINES:
        reopened = saved_and_reopened(result, engine, tmp_path / engine)
        assert reopened.break_time[0] == field.time[21]
        assert_array_equal(reopened.break_time, result.break_time)


def test_awkward_labels_and_settings(tmp_path):
    field = STEPPED.assign_coords(
        member=("member", np.array(["r1", "r10"], object), {"checked": True, "source": None}),
        forced=("member", [True, False]),
        run=("member", [10**12, 3]),
        start=("member", TIMES["seconds past the minute"][[0, -1]]),
    )
    ds = xr.Dataset(
        {"tas": field, "psl": field[0].reset_coords(drop=True).assign_attrs(units="Pa")}
    )
    result = ds.sphere.breaks(lmax=1, n_resamples=19, seed=2**60 + 1)
    for engine in ENGINES:
        reopened = saved_and_reopened(result, engine, tmp_path / engine)
        xr.testing.assert_equal(reopened, result)
        assert int(reopened.attrs["seed"]) == 2**60 + 1
    assert field.member.attrs["checked"] is True


@every_engine
def test_lazy_coefficients(engine, tmp_path):
    coefficients = GLOBE.chunk(time=(3, 26, 11)).sphere.harmonics(1).to_dataset()
    xr.testing.assert_allclose(saved_and_reopened(coefficients, engine, tmp_path), coefficients)


def test_periods_that_were_tested_become_dates(tmp_path):
    field = STEPPED.assign_coords(time=STEPPED.indexes["time"].to_period("Y"))
    reopened = saved_and_reopened(field.sphere.cusum(lmax=1, n_resamples=19), "scipy", tmp_path)
    assert_array_equal(reopened.time, STEPPED.time)


@pytest.mark.parametrize("engine", ["scipy", "zarr"])
def test_a_batch_that_is_stacked_or_of_periods_both_aligns_and_saves(engine, tmp_path):
    field = STEPPED[:, :2].assign_coords(time=pd.period_range("1950", periods=2, freq="M"))
    field = field.expand_dims(model=["m"]).stack(run=["model", "member"])
    result = field.chunk().lattice.normality()
    assert field.where(result.pvalue > 0).sizes == field.sizes
    for each in result, result.compute():
        reopened = saved_and_reopened(each, engine, tmp_path / str(each is result))
        assert_array_equal(reopened.pvalue, result.pvalue)
        assert reopened.member.values.tolist() == ["a", "b"]
        assert_array_equal(reopened.time, pd.to_datetime(["1950-01", "1950-02"]))
