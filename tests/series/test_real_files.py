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
