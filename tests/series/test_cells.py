"""A field as records cell by cell: gaps, calendars, layouts and chunks."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.laziness import forbid_compute
from tests.series.data import grid, red, stations


@pytest.mark.parametrize("method", ["least-squares", "theil-sen"])
@pytest.mark.parametrize(("freq", "n_steps"), [("YS", 50), ("MS", 200), ("5D", 300)])
def test_a_gap_is_an_absent_step_whoever_shares_it(method, freq, n_steps):
    rng = np.random.default_rng(0)
    values = red((53, n_steps))
    values[:3][rng.random((3, n_steps)) < 0.1] = np.nan
    values[3:, 20:31] = values[1, -15:] = np.nan
    values[:, 0] = rng.standard_normal(53)
    da = stations(values, pd.date_range("1950", periods=n_steps, freq=freq))
    together = da.series.trend(method=method)
    for i in (0, 1, 52):
        alone = da[i].dropna("time").series.trend(method=method)
        for name in ("slope", "slope_upper", "pvalue", "autocorrelation", "n"):
            assert_allclose(together[name][i], alone[name], rtol=1e-6)


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "julian"])
def test_slopes_are_per_year_of_any_calendar_in_any_order(calendar):
    time = xr.date_range("0001", periods=60, freq="MS", calendar=calendar, use_cftime=True)
    da = stations(np.arange(60) / 4 + 1e-3 * red(60) + 5 * (np.arange(60) % 12), time)
    result = da.isel(time=np.random.default_rng(0).permutation(60)).series.trend()
    assert_allclose(result.slope, 3, rtol=1e-3)
    xr.testing.assert_allclose(result, da.series.trend())


def test_each_cell_says_why_it_is_untested_or_doubtful():
    values = red((6, 40))
    values[0], values[1], values[2, 5], values[3, 5:] = np.nan, 3, -np.inf, np.nan
    values[4, :3], values[5, :2] = 9.969209968386869e36, -999
    result = stations(values).series.trend()
    names = ["EMPTY", "CONSTANT", "INFINITE_VALUES", "TOO_FEW_STEPS"]
    assert [xst.Status(s).name for s in result.status.values[:4]] == names
    assert result.n.values.tolist() == [0, 40, 40, 5, 37, 40]
    assert result.n_suspect.values.tolist() == [0, 0, 0, 0, 0, 2]


def test_a_cycle_left_in_is_noticed():
    da = stations(red(120) + 8 * np.sin(np.arange(120) * np.pi / 6), np.arange(120))
    assert da.series.trend().evident_cycle == 12
    assert da.series.trend(cycle=12).evident_cycle.isnull()


def test_a_lazy_covariate_with_gaps():
    da, index = stations(red((3, 40))), stations(red(40, seed=1))
    index[:5] = np.nan
    with forbid_compute():
        result = da.series.trend(null=[index.chunk(time=7)])
    expected = da[:, 5:].series.trend(null=[index[5:]])
    xr.testing.assert_allclose(result.compute(), expected)


def test_stacked_cells_and_a_datasets_bookkeeping():
    field = grid(red((3, 4, 30)))
    stacked = field.stack(cell=["lat", "lon"]).chunk(time=7, cell=5).series.trend()
    assert_allclose(stacked.pvalue.unstack(), field.series.trend().pvalue)
    result = xr.Dataset({"tas": field, "co2": ("time", red(30))}).series.trend()
    assert result["variable"].values.tolist() == ["tas"]
    assert "co2" in xst.summary(result)
