import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

from tests.laziness import forbid_compute
from xr_spatialtests._decoding.time import decode_time
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.evident_cycle import evident_cycle, evident_periods
from xr_spatialtests._questions.cycle import choose_cycle, cycle_left_in


def red(count, size, rho):
    return lfilter([1], [1, -rho], np.random.default_rng(0).normal(size=(count, size)))


def wave(size, period):
    return np.cos(2 * np.pi * np.arange(size) / period + 1)


def axis_of(times):
    return decode_time(xr.DataArray(np.zeros(len(times)), {"time": times}), "time")


@pytest.mark.parametrize("size", [24, 120])
@pytest.mark.parametrize("rho", [0, 0.7, 1])
def test_red_noise_steps_bumps_and_trends_are_no_cycle(size, rho):
    t = np.linspace(0, 1, size)
    means = 30.0 * np.array([0 * t, t > 0.4, abs(t - 0.5) < 0.1, t, t**5, np.floor(5 * t)])
    found = evident_periods(red(300, size, rho) + means[:, None])
    assert np.isfinite(found).mean() <= 0.002


@pytest.mark.parametrize(("size", "period"), [(24, 12), (120, 12), (600, 12), (40, 4), (60, 2)])
def test_the_period_is_named_beside_a_step_and_gaps(size, period):
    values = red(50, size, 0.3) + 20 * wave(size, period) + 3 * (np.arange(size) > size / 2)
    kept = np.delete(np.arange(size), [5, 6])
    assert_array_equal(evident_periods(values[:, kept], kept), period)


def test_a_strong_half_year_wave_does_not_hide_the_year():
    values = red(20, 120, 0) + 10 * wave(120, 6) + 4 * wave(120, 12)
    assert_array_equal(evident_periods(values), 12)


def test_a_period_of_no_whole_number_of_steps():
    found = evident_periods(red(20, 2000, 0.3) + 10 * wave(2000, 52.18))
    assert abs(found - 52.18).max() < 0.07


def test_one_component_of_many_is_enough_and_empty_records_have_no_cycle():
    record = red(169, 120, 0.5).T
    assert np.isnan([evident_cycle(r) for r in (record, 0 * record, np.nan * record)]).all()
    record[:, 100] += 4 * wave(120, 12)
    record[7] = np.nan
    assert evident_cycle(record) == evident_cycle(1e200 * record) == 12


def test_dates_give_the_exact_length_of_the_year_lazily():
    values = red(2, 800, 0.5) + [[10], [0]] * wave(800, 365.24)
    series = xr.DataArray(values[..., None], dims=["run", "time", "mode"]).chunk(run=1)
    with forbid_compute():
        found = cycle_left_in(series, axis_of(pd.date_range("2001", periods=800)), "none")
    assert_array_equal(found, [365.24, np.nan])
    under_two_years = axis_of(pd.date_range("2001", periods=720))
    assert cycle_left_in(series[:, :720], under_two_years, "none").isnull().all()


@pytest.mark.parametrize("cycle", ["auto", 12])
@pytest.mark.parametrize(("freq", "period"), [("MS", 12), ("QS", 4), ("YS", 1)])
def test_a_stored_cycle_follows_a_resample(cycle, freq, period):
    _, stored = choose_cycle(cycle, axis_of(pd.date_range("1950", periods=480, freq="MS")))
    resampled = axis_of(pd.date_range("1960-04", periods=40, freq=freq))
    assert choose_cycle(None, resampled, stored)[0] == Cycle(period)


def test_a_stored_period_without_its_step_is_kept():
    stored = {"cycle": "every 6 steps", "cycle_period": 6}
    assert choose_cycle(None, axis_of(np.arange(48)), stored)[0] == Cycle(6)
