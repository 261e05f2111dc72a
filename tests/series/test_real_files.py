"""The tests of each cell on observations and model runs."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.series.data import years


@pytest.mark.parametrize("method", ["least-squares", "theil-sen"])
def test_global_warming_is_found_in_every_window(data_file, method):
    means = pd.read_csv(data_file("series/global_mean_temperature.csv")).set_index("year")
    for first in (1850, 1900, 1950, 1980):
        result = means.loc[first:].to_xarray().series.trend(method=method)
        assert ((result.pvalue <= 0.05) & (result.slope_lower >= 0)).all()


def test_gistemp_with_its_moving_gaps(data_file):
    tas = xr.load_dataset(data_file("global/gistemp_annual_1951-2018.nc")).tas
    result = xst.adjust_pvalues(tas.series.trend())
    expected = tas.assign_coords(time=years(tas)).astype(float).polyfit("time", 1)
    assert_allclose(result.slope, expected.polyfit_coefficients.sel(degree=1), atol=1e-9)
    assert 0.6 < (result.pvalue_adjusted <= 0.05).mean() < 0.85


def test_two_members_of_one_model_differ_by_chance(data_file):
    first, second = (
        xr.load_dataset(data_file(f"global/pcm_all_forcings{run}_1890-1999.nc")).TREFHT
        for run in ("", "_member2")
    )
    result = xst.adjust_pvalues((first - second.values).series.trend())
    assert 0.01 < (result.pvalue <= 0.05).mean() < 0.1
    assert np.sum(result.pvalue_adjusted <= 0.05) == 0


def test_sea_level_follows_temperature_slowly_and_not_from_year_to_year(data_file):
    level = pd.read_csv(data_file("series/sea_level_annual.csv"), index_col=0).mm
    tas = pd.read_csv(data_file("series/global_mean_temperature.csv"), index_col=0).gistemp
    slow, fast = (xst.series.regress(level, tas, method=each) for each in ("least-squares", "gls"))
    assert_allclose(slow.coefficient, np.polyfit(tas[level.index], level, 1)[0])
    assert_allclose(slow.coefficient_lower + slow.coefficient_upper, 2 * slow.coefficient)
    assert slow.pvalue < 0.01
    assert fast.coefficient_upper < slow.coefficient_lower


def test_one_members_global_mean_follows_the_others(data_file):
    first, second = (
        xr.load_dataset(data_file(f"global/pcm_all_forcings{run}_1890-1999.nc")).TREFHT
        for run in ("", "_member2")
    )
    first, second = (
        da.weighted(np.cos(np.radians(da.lat))).mean(["lat", "lon"]) for da in (first, second)
    )
    assert_allclose(first.series.regress(second).coefficient, 0.93, atol=0.01)


def test_the_early_warming_has_a_symmetric_interval_that_agrees_with_its_test(data_file):
    tas = pd.read_csv(data_file("series/hadcrut4_annual.csv"), index_col=0).anomaly.loc[1901:1950]
    result = xst.series.trend(tas, per="decade")
    assert result.pvalue < 0.02
    assert_allclose(
        [result.slope, (result.slope_lower + result.slope_upper) / 2], 0.107, atol=0.002
    )
    assert_allclose(xst.series.trend(tas, level=result.pvalue.item()).slope_lower, 0, atol=1e-7)
