"""null=, change=, at= and min_size=, and sphere.trend."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.change.records import T, best_model, breaks, noise, signs
from tests.laziness import forbid_compute

GRID = xst.simulate.latlon_grid(10, 20)
INDEX = noise(0, seed=5).isel(mode=0, drop=True).rename("enso")
TESTS = {
    "breaks": breaks,
    "cusum": lambda da, **options: da.sphere.cusum(n_resamples=39, **options),
    "series": lambda da, **options: da.series.breaks(n_resamples=499, **options),
}


def years(da):
    return da.time.dt.year - 1950.0


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("null", [1, 2, [INDEX]])
def test_what_the_null_holds_changes_nothing(test, null):
    data = noise(1)
    held = 50 * INDEX if isinstance(null, list) else 5 * years(data) ** null
    found, expected = TESTS[test](data + held, null=null), TESTS[test](data, null=null)
    assert_allclose(found.pvalue, expected.pvalue, rtol=1e-6)
    assert_allclose(found.statistic, expected.statistic, rtol=1e-6)


def test_a_step_beyond_a_trend_has_its_least_squares_size():
    field = (noise(2) + 0.2 * T + 3 * (T >= 45)).sphere.synthesize(GRID)
    field = field + np.random.default_rng(0).normal(0, 0.1, field.shape)
    result = breaks(field, lmax=2, null=1)
    assert (result.n_breaks, result.break_index.item(), best_model(result)) == (1, 45, "steps")
    design = np.c_[np.ones(73), years(field), T >= 45]
    expected = np.linalg.lstsq(design, field.values.reshape(73, -1))[0][2]
    assert_allclose(result["difference"].values.ravel(), expected, atol=1e-9)
    assert "beyond a linear trend" in xst.summary(result)


def test_a_change_of_slope_is_dated_at_its_corner_and_given_per_year():
    data = 0.01 * noise(0) + 0.1 * T + 0.3 * np.maximum(T - 45, 0)
    field = data.isel(mode=0, drop=True).assign_attrs(units="degC") + GRID
    for null in (0, 1):
        result = breaks(field.assign_attrs(units="degC"), lmax=0, null=null, change="slope")
        assert (result.break_index.item(), best_model(result)) == (45, "broken_line")
        assert not result.gradual
        for name in ("shift", "difference", "mean_shift", "rms_shift"):
            assert_allclose(result[name], 0.3, rtol=0.01)
            assert result[name].units == "K year^-1"


@pytest.mark.parametrize("name", ["gistemp", "hadcrut5"])
def test_the_warming_quickened_in_the_1970s_and_not_detectably_since(data_file, name):
    table = pd.read_csv(data_file("series/global_mean_temperature.csv")).set_index("year")
    series = table.to_xarray()[name].expand_dims(degree=[0])
    long, recent = (
        breaks(series.sel(year=slice(start, None)), null=1, change="slope", n_resamples=999)
        for start in (1880, 1970)
    )
    assert long.pvalue < 0.01
    assert 1965 <= long.break_time.item() <= 1980
    # Beaulieu et al. (2024).
    assert recent.pvalue > 0.05
    assert recent.status == xst.Status.OK
    assert recent.break_time.item() in (2011, 2012)


@pytest.mark.parametrize("test", ["breaks", "series"])
@pytest.mark.parametrize("at", ["1970", 1970, np.datetime64("1970-01-01"), "1969-06-30"])
def test_a_known_date_is_not_searched_for(test, at):
    data = noise(0) + 5 * (T >= 50)
    result = TESTS[test](data, at=at)
    assert result.break_index.item() == 20
    assert result.break_time.dt.year.item() == 1970


def test_a_known_date_among_periods():
    data = noise(0).assign_coords(time=pd.period_range("1950-01", periods=73, freq="M"))
    assert breaks(data, at="1953-02").break_index.item() == 37


def test_a_known_date_has_the_law_of_one_t_statistic():
    data = noise(0, 0, members=400) + 0.5 * (T >= 36)
    known, searched = (TESTS["series"](data, at=at).pvalue <= 0.05 for at in ("1986", None))
    # A t test has power 0.56 here, with a standard error of 0.025.
    assert 0.46 < known.mean() < 0.64
    assert searched.mean() < known.mean() - 0.05


@pytest.mark.parametrize("test", ["breaks", "series"])
def test_segments_are_no_shorter_than_min_size(test):
    result = TESTS[test](
        noise(0) + 9 * (T >= 4) + 9 * (T >= 40) + 9 * (T >= 44), max_breaks=3, min_size=10
    )
    dates = result.break_index.values.ravel()
    assert np.diff([0, *dates[np.isfinite(dates)], 73]).min() >= 10


@pytest.mark.parametrize("test", ["breaks", "series"])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"change": "ramp"}, "Use one of"),
        ({"at": "1800"}, "further inside"),
        ({"at": "soon"}, "not a label"),
        ({"at": "1980", "max_breaks": 2}, "Leave out one"),
        ({"min_size": 40}, "at most 36"),
        ({"min_size": 30, "max_breaks": 2}, "at most 1"),
        ({"null": "linear"}, "null=1"),
        ({"null": [INDEX.expand_dims(x=2)]}, "alone"),
    ],
)
def test_bad_questions_raise_at_the_call(test, arguments, message):
    with forbid_compute(), pytest.raises((ValueError, TypeError), match=message):
        TESTS[test](noise(0).chunk(), **arguments)


def test_a_lazy_covariate_is_matched_by_its_labels():
    data = noise(1) + INDEX
    with forbid_compute():
        found = breaks(data[5:], null=[INDEX[::-1].chunk(time=9)])
    assert found.pvalue.compute() == breaks(data[5:], null=[INDEX[5:]]).pvalue


def test_the_slope_map_is_each_cells_own_and_the_scale_is_found():
    data = noise(3)
    data[:, 4:9] += 0.04 * T
    field = data.sphere.synthesize(GRID).assign_attrs(units="K")
    result = field.sphere.trend(lmax=3, n_resamples=99)
    expected = np.polyfit(years(field), field.values.reshape(73, -1), 1)[0]
    assert_allclose(result.slope.values.ravel(), expected, atol=1e-10)
    assert result.slope.units == "K year^-1"
    assert result.degree[result.pvalue_by_degree <= 0.05].values.tolist() == [2]
    assert (result.pvalue, best_model(result)) == (0.01, "line")
    assert_allclose(data.sphere.trend(n_resamples=0).rms_slope, result.rms_slope)


def test_the_area_mean_of_a_region_and_of_a_masked_globe():
    field = 0.01 * noise(3).sphere.synthesize(GRID) + years(INDEX)
    for part in (field.isel(lat=slice(5, 9), lon=slice(2, 9)), field.where(field.lat > 0)):
        assert part.sphere.trend(lmax=2, n_resamples=0).mean_slope == pytest.approx(1, rel=0.02)


def test_a_trend_needs_a_null_that_lacks_it():
    with pytest.raises(ValueError, match="change='slope'"):
        noise(0).sphere.trend(null=1)
    result = noise(0).sphere.trend(null=[years(INDEX)], n_resamples=19)
    assert result.status == xst.Status.COLLINEAR_ON_VALID_CELLS


def test_under_a_small_mask_difference_has_the_right_size_and_the_summary_says_so():
    grid = xst.simulate.latlon_grid(36, 72)
    field = 0.05 * noise(2).sphere.synthesize(grid) + 2.2 * xr.DataArray(T[:, 0] >= 30, dims="time")
    result = breaks(field.where((abs(field.lat) < 6) & (field.lon > 190) & (field.lon < 240)))
    assert result["difference"].mean() == pytest.approx(2.2, abs=0.05)
    assert result["shift"].mean() < 1.8
    assert result.mean_shift.item() == pytest.approx(2.2, rel=0.05)
    assert "Read the map difference" in xst.summary(result)


@pytest.mark.parametrize("gaps", ["months", "maps", "summers"])
def test_gaps_leave_the_cycle_removed_and_the_date_right(gaps):
    data = noise(1, n_steps=240, freq="MS")
    month = data.time.dt.month.drop_vars("time")
    data = data + 3 * xr.DataArray(np.arange(240) >= 126, dims="time") * xr.DataArray(
        signs(1)[0], dims="mode"
    )
    kept = month.isin([6, 7, 8]) if gaps == "summers" else (np.arange(240) % 7 != 3) & (month > 0)

    def run(values):
        return breaks(values.where(kept) if gaps == "maps" else values[kept.values])

    result = run(data + 40 * np.cos(month * np.pi / 6))
    assert result.break_time[0] == data.time[126]
    assert_allclose(result.statistic, run(data).statistic, rtol=1e-6)
    assert result.n_absent > 0
    assert_allclose(result.rms_shift, 3 * np.sqrt(4 / (4 * np.pi)), rtol=0.1)
