import healpy as hp
import numpy as np
import pytest
import ruptures
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xr_spatialtests as xst
from tests.change.records import T, best_model, breaks, noise, signs
from tests.sphere import literal


def test_effective_steps_are_those_of_each_degrees_autoregression():
    data = noise(3, phi=lambda degree: 0.2 * degree, n_steps=150, members=8)
    found = breaks(data, n_resamples=0).effective_steps.median("member")
    assert_allclose(found[1:], 150 * np.array([0.8 / 1.2, 0.6 / 1.4, 0.25]), rtol=0.2)


def test_statistic_process_and_threshold_agree_with_the_verdict():
    result = breaks(noise(1, members=20) + 0.5 * (T >= 36) * signs(1), max_breaks=2)
    assert 2 < (result.pvalue <= 0.05).sum() < 18
    assert_array_equal(result.pvalue <= 0.05, result.statistic > result.threshold)
    assert (result.process.max("time") <= result.statistic).all()


def test_the_process_peaks_at_the_date_and_is_never_flat():
    step = breaks(noise(3) + 1.5 * (T >= 25) * signs(3))
    assert step.process.argmax("time") + 1 == step.break_index.item() == 25
    assert step.process.max() == step.statistic
    line = breaks(noise(3) + T / 20 * signs(3))
    assert line.process.max() < line.statistic
    assert (line.process.dropna("time").diff("time") != 0).all()


def test_no_seed_moves_the_statistic():
    data = noise(1)
    assert breaks(data, seed=1).statistic == breaks(data, n_resamples=0).statistic


@settings(max_examples=5)
@given(st.tuples(*[st.floats(0, 360)] * 3))
def test_no_rotation_changes_the_result(angles):
    data = noise(4, n_steps=30) + 0.5 * (T[:30] >= 12) * signs(4)
    lat, lon = literal.healpix_positions(4, nest=False)
    new_lon, new_lat = hp.Rotator(rot=angles)(lon.values, lat.values, lonlat=True)
    rotated = literal.field_of(data, lat.copy(data=new_lat), lon.copy(data=new_lon))
    found, expected = breaks(rotated, lmax=4, healpix_order="ring"), breaks(data)
    for name in ("statistic", "pvalue", "pvalue_by_degree", "break_index", "break_index_upper"):
        assert_allclose(found[name], expected[name], rtol=1e-9)


def test_opposite_steps_that_the_published_test_cannot_see():
    data = noise(8)
    hidden = data.copy()
    hidden[30:, [26, 33]] += np.array([3, -3])
    summed = hidden.sphere.cusum(n_resamples=199)
    assert_allclose(summed.pvalue_summed, data.sphere.cusum(n_resamples=19).pvalue_summed)
    assert summed.pvalue == 2 / 200
    assert summed.degree[summed.pvalue_by_degree <= 0.05].values.tolist() == [5]
    assert "has changed" in xst.summary(summed).splitlines()[1]
    result = breaks(hidden, n_resamples=199)
    assert result.n_breaks == 1
    assert result.break_index.item() == 30
    assert result.break_time[0] == data.time[30]
    assert result.degree[result.pvalue_by_degree <= 0.05].values.tolist() == [5]


def test_power_on_random_patterns():
    result = breaks(noise(12, members=10) + 0.5 * (T >= 36) * signs(12, members=[10]))
    assert (result.pvalue <= 0.05).all()


def test_level_overall_and_across_degrees():
    result = breaks(noise(1, 0.7, 50, members=100), n_resamples=199)
    # Three standard errors round each share. The members share their draws, so these are many.
    for level, margin in ((0.05, 0.065), (0.25, 0.13)):
        assert abs((result.pvalue <= level).mean() - level) < margin
        assert abs((result.pvalue_by_degree <= level).any("degree").mean() - level) < margin
    assert_array_equal(result.n_breaks, result.pvalue <= 0.05)
    assert result.break_time.notnull().all()


def test_intervals_cover_and_are_short():
    date = 18
    result = breaks(noise(2, members=40) + 0.8 * (date <= T) * signs(2, members=[40]))
    lower, upper = result.break_index_lower, result.break_index_upper
    assert ((lower <= date) & (date <= upper)).mean() >= 0.87
    assert 1 <= (upper - lower).median() <= 10


@pytest.mark.parametrize("dates", [[20, 50], [10, 35, 60], [5, 15, 30, 45, 68]])
def test_dates_agree_with_ruptures(dates):
    data = noise(3) + sum(3 * (date <= T) * signs(3, date) for date in dates)
    result = breaks(data, max_breaks=len(dates))
    theirs = ruptures.Dynp("l2", jump=1).fit(data.values).predict(len(dates))[:-1]
    assert result.break_index.values.tolist() == theirs == dates
    assert result.n_breaks == len(dates)
    assert not result.gradual


def test_a_long_record_is_dated_to_the_step():
    t = np.arange(5003)[:, None]
    data = noise(1, n_steps=5003) + 4.0 * ((t >= 1234) & (t < 3217))
    assert breaks(data, max_breaks=2).break_index.values.tolist() == [1234, 3217]


@pytest.mark.parametrize("size", [1.5, 1000])
def test_a_change_that_reverts_is_found_and_the_spare_slot_is_missing(size):
    data = noise(4) + size * ((T >= 25) & (T < 45)) * signs(4)
    result = breaks(data, max_breaks=3)
    assert result.n_breaks == 2
    assert_array_equal(result.break_index, [25, 45, np.nan])
    spare = result.isel(change=2)
    assert all(spare[name].isnull().all() for name in ("break_time", "break_time_lower", "shift"))


def test_steps_without_noise():
    data = noise(1) * 0 + (T >= 20) * signs(1) + 0.3 * (T >= 50)
    result = breaks(data, max_breaks=4)
    assert (result.pvalue, result.n_breaks) == (1 / 40, 2)
    assert_array_equal(result.break_index_upper[:2], [20, 50])


@pytest.mark.parametrize("max_breaks", [1, 4])
def test_a_trend_is_gradual(max_breaks):
    result = breaks(noise(4) + T / 20 * signs(4), max_breaks=max_breaks)
    assert result.n_breaks >= 1
    assert (best_model(result), result.gradual) == ("line", True)


@pytest.mark.parametrize(
    "like", [xst.simulate.latlon_grid(10, 20).T, xst.simulate.healpix_grid(4, "nested")]
)
def test_the_shift_is_the_difference_of_the_means(like):
    field = (noise(4) + 2 * (T >= 30) * signs(4)).sphere.synthesize(like).assign_attrs(units="degC")
    shift = breaks(field, lmax=4)["shift"].isel(change=0, drop=True)
    xr.testing.assert_allclose(shift, field[30:].mean("time") - field[:30].mean("time"))
    assert shift.attrs["units"] == "K"
    assert shift.attrs.get("grid_mapping") == like.attrs.get("grid_mapping")


def test_the_cycle_takes_no_part_of_the_shift():
    t = np.arange(48)[:, None]
    data = 1e-6 * noise(0, n_steps=48, freq="MS") + 9 * np.cos(t * np.pi / 6) + (t >= 17)
    result = breaks(data)
    assert result.break_index.item() == 17
    assert_allclose(result["shift"], 1 / np.sqrt(4 * np.pi), rtol=1e-4)


def test_degrees_that_hold_only_rounding_are_not_tested():
    field = (noise(2) + (T >= 30)).sphere.synthesize(xst.simulate.latlon_grid(12, 24)) + 288
    assert_array_equal(breaks(field, lmax=5).pvalue_by_degree.isnull(), np.arange(6) > 2)


def test_too_few_resamples_for_the_level():
    with pytest.warns(xst.SpatialTestWarning, match="at least 19"):
        assert breaks(noise(1), n_resamples=9).n_breaks.isnull()


@pytest.mark.parametrize("arguments", [{"max_breaks": 0}, {"max_breaks": 36}, {"level": 5}])
def test_bad_arguments(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        breaks(noise(1), **arguments)


def test_a_large_white_field_is_not_taken_for_slow_noise():
    # Half of the p-values lie under a half. Slow noise would push nearly all of them above it.
    pvalue = breaks(noise(12, 0, members=16)).pvalue
    assert 4 <= (pvalue <= 0.5).sum() <= 12
