"""One question of the same numbers has one answer, however they are held or asked about."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.series.data import red, stations

INCONCLUSIVE = xst.Status.INCONCLUSIVE
CALLS = {
    "trend": xst.series.trend,
    "theil-sen": lambda da, **options: da.series.trend(method="theil-sen", **options),
    "breaks": xst.series.breaks,
    "slope": lambda da, **options: da.series.breaks(change="slope", **options),
    "field": lambda da, **options: da.sphere.breaks(**options),
}


@pytest.fixture
def hadcrut(data_file):
    table = pd.read_csv(data_file("series/global_mean_temperature.csv"))
    return table.set_index("year").to_xarray().hadcrut5


def test_the_observed_warming_is_a_gradual_change(hadcrut):
    result = hadcrut.series.breaks()
    assert result.pvalue < 0.01
    assert result.gradual


def test_two_distant_epochs_differ_whether_the_years_between_are_nan_or_dropped(hadcrut):
    kept = (hadcrut.year < 1901) | (hadcrut.year > 1993)
    masked, dropped = (da.series.breaks(at=1994) for da in (hadcrut.where(kept), hadcrut[kept]))
    assert_allclose(masked.pvalue, dropped.pvalue)
    assert hadcrut[-30:].series.compare(hadcrut[:30]).pvalue < 0.01


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize(("freq", "n_steps"), [("YS", 60), ("MS", 70), ("MS", 300)])
def test_a_nan_an_absent_row_and_a_row_without_its_covariate_are_alike(name, freq, n_steps):
    time = pd.date_range("1950", periods=n_steps, freq=freq)
    y, index = (stations(values, time) for values in red((2, n_steps), 0.8))
    kept = xr.DataArray(np.random.default_rng(0).random(n_steps) > 0.1, {"time": time})
    kept[:3] = kept[30:36] = False
    expected = CALLS[name](y[kept], null=[index[kept]])
    for found in (
        CALLS[name](y.where(kept), null=[index]),
        CALLS[name](y, null=[index.where(kept)]),
    ):
        for variable in {"pvalue", "detectable", "shift_upper", "autocorrelation"} & set(found):
            assert_allclose(found[variable], expected[variable], rtol=1e-6)


@pytest.mark.parametrize("n_steps", [50, 400])
def test_a_field_of_one_coefficient_is_a_series(n_steps):
    y = stations(red(n_steps) + (np.arange(n_steps) > 20), np.arange(n_steps))
    other = y[:30] * 2
    for method, arguments in (("trend", ()), ("breaks", ()), ("compare", (other,))):
        field, series = (getattr(a, method)(*arguments) for a in (y.sphere, y.series))
        for name in {"pvalue", "detectable", "detectable_limit", "break_index_upper"} & set(field):
            assert_allclose(field[name], series[name])
    assert_allclose(y.sphere.cusum().pvalue, y.series.breaks().pvalue)
    assert_allclose(y.series.regress(y.time).pvalue, y.series.trend().pvalue)


@pytest.mark.parametrize("name", ["trend", "theil-sen", "slope"])
def test_wells_read_on_their_own_days_are_each_as_if_alone(name):
    rng, wells = np.random.default_rng(0), []
    for _ in range(6):
        days = np.arange(40) * 182.62 + rng.integers(180) + rng.integers(-9, 9, 40)
        time = np.datetime64("2000-01-01") + days.astype("timedelta64[D]")
        wells.append(stations(red(40) + days / 2000 + 3 * (np.arange(40) % 2), time))
    options = {"null": 1} if name == "slope" else {}
    joined = CALLS[name](xr.concat(wells, "well", join="outer"), **options)
    alone = xr.concat([CALLS[name](well, **options) for well in wells], "well", join="outer")
    for variable in {"pvalue", "slope", "slope_lower", "shift", "autocorrelation"} & set(joined):
        assert_allclose(joined[variable], alone[variable], rtol=1e-6)


def test_a_stray_date_hides_no_step():
    time = pd.date_range("2020", periods=2000, freq="h").to_numpy(copy=True)
    time[0] = np.datetime64("1970")
    result = stations(red(2000) + 2 * (np.arange(2000) >= 900), time).series.breaks()
    assert result.pvalue < 1e-9
    assert abs(result.break_index - 900) <= 3


def test_white_noise_on_random_days_holds_its_level_and_its_power():
    days = np.sort(np.random.default_rng(0).choice(3650, 124, replace=False))
    noise = stations(red((2000, 124), 0), days)
    assert 0.03 < (noise.series.trend().pvalue <= 0.05).mean() < 0.065
    # The t test has a power of 0.88 here.
    assert ((noise + days / 3650).series.trend().pvalue <= 0.05).mean() > 0.8


def test_the_autocorrelation_pairs_only_values_one_step_apart():
    y = stations(red(400, 0.8), np.arange(400)).where(lambda y: y.time % 3 > 0)
    left = y - y.mean()
    expected = (left * left.shift(time=1)).mean() / y.var(ddof=1)
    assert_allclose(y.series.breaks().autocorrelation, expected)


def test_many_steps_are_counted_and_dated():
    dates = np.arange(1, 16) * 35
    mean = 4 * (np.arange(560) // 35 % 2)
    result = stations(red((6, 560), 0) + mean, np.arange(560)).series.breaks(max_breaks=15)
    assert (result.n_breaks == 15).all()
    assert (abs(result.break_index - dates) <= 2).all()
    assert ((result.break_index_lower <= dates) & (dates <= result.break_index_upper)).mean() > 0.9


@pytest.mark.parametrize("name", ["trend", "breaks"])
def test_a_result_can_be_read_at_another_level(name):
    walks = stations(red((30, 10), 0).cumsum(axis=1))
    usual, lax = CALLS[name](walks), CALLS[name](walks, level=0.9)
    between = np.flatnonzero((usual.pvalue > 0.05) & (usual.pvalue < 0.9))
    assert_allclose(lax.detectable, usual.detectable)
    assert (usual.status[between] == INCONCLUSIVE).any()
    for i in between:
        words = xst.summary(lax.isel(station=i), level=0.05)
        assert ("inconclusive" in words) == (usual.status[i] == INCONCLUSIVE)


@pytest.mark.parametrize("name", ["trend", "breaks", "slope"])
def test_the_detectable_change_is_found_about_four_times_in_five(name):
    steps, options = np.arange(73), {"null": int(name == "slope")}
    shape = {"trend": steps, "breaks": steps >= 36, "slope": np.maximum(steps - 36, 0)}[name]
    noise = stations(red((600, 73), 0.3))
    size = CALLS[name](noise, **options).detectable.median().item()
    assert 0.7 < (CALLS[name](noise + size * shape, **options).pvalue <= 0.05).mean() < 0.92


def test_a_change_is_large_beside_the_spread_of_the_series():
    y = red(73, 0) + 50 * (np.arange(73) > 30)
    assert_allclose(stations(y).series.breaks().detectable_limit, 3 * y.std(ddof=1))
    bend = stations(y).series.breaks(change="slope").detectable_limit
    assert_allclose(bend * 72 / 4, 3 * y.std(ddof=1))


def test_an_index_that_varies_within_the_means_of_a_long_record():
    index, noise = stations(red(2560, 0.6, seed=1), np.arange(2560)), red((500, 2560), 0.6)
    result = (stations(noise, index.time) + 0.2 * index).series.regress(index)
    # Least squares has this error. The means alone would have three times as much.
    assert_allclose(result.coefficient.std(), np.sqrt(1.36 / 0.64 / 2560), rtol=0.12)
    covered = (result.coefficient_lower < 0.2) & (result.coefficient_upper > 0.2)
    assert 0.925 < covered.mean() < 0.98


@pytest.mark.parametrize("date", [2, 58])
def test_a_jump_near_an_end_is_found(date):
    y = red(60) + 30 * (np.arange(60) >= date)
    result = stations(y, np.arange(60)).series.breaks()
    assert (result.pvalue < 1e-3, result.break_index) == (True, date)
    assert result.statistic > result.threshold


def test_the_attributes_say_which_dates_were_searched():
    y = stations(red(73))
    for result, dates in (
        (y.series.breaks(), (7, 66)),
        (y.sphere.breaks(), (7, 66)),
        (y.series.breaks(min_size=2), (2, 71)),
        (xst.simulate.spharma(73, 1).sphere.breaks(lmax=1, n_resamples=0), (2, 71)),
    ):
        assert (result.first_searched, result.last_searched) == dates
