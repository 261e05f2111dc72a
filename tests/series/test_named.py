"""The tests that journals name, against their papers and against pymannkendall."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import xr_spatialtests as xst
from tests.series.data import red, stations


@pytest.mark.parametrize(
    ("first", "last", "slope", "half_width"),
    [(1901, 2012, 0.075, 0.013), (1901, 1950, 0.107, 0.026), (1951, 2012, 0.106, 0.027)],
)
def test_santers_test_gives_the_intervals_of_ar5(data_file, first, last, slope, half_width):
    table = pd.read_csv(data_file("series/hadcrut4_annual.csv"), index_col=0)
    da = table.iloc[:, 0].loc[first:last].to_xarray()
    result = da.series.trend(noise="santer", level=0.1, per="decade")
    assert_allclose(
        [result.slope, result.slope_upper - result.slope], [slope, half_width], atol=0.002
    )
    assert "Santer" in xst.summary(result)


def test_santers_test_of_an_index_follows_the_paper():
    x, y = red((2, 80), 0.7)
    fit = stats.linregress(x, y)
    left = y - fit.intercept - fit.slope * x
    r = np.corrcoef(left[1:], left[:-1])[0, 1]
    dof = 80 * (1 - r) / (1 + r) - 2
    t = fit.slope / fit.stderr * np.sqrt(dof / 78)
    result = stations(y).series.regress(stations(x), noise="santer")
    assert_allclose([result.statistic, result.pvalue], [t, 2 * stats.t.sf(abs(t), dof)])


@pytest.mark.parametrize(
    ("noise", "peer"), [("white", "original_test"), ("hamed-rao", "hamed_rao_modification_test")]
)
def test_mann_kendall_and_hamed_rao_are_those_of_pymannkendall(noise, peer):
    test = getattr(pytest.importorskip("pymannkendall"), peer)
    values = red((6, 50), 0.6) + np.arange(50) / 60
    values[3:] = np.round(values[3:], 1)
    result = stations(values, np.arange(50)).series.trend(method="theil-sen", noise=noise)
    expected = [(each.z, each.p, each.slope) for each in map(test, values)]
    assert_allclose(np.c_[result.statistic, result.pvalue, result.slope], expected, rtol=1e-6)


def test_eight_rising_values_have_mann_kendalls_pvalue():
    result = stations(np.arange(8.0) ** 2).series.trend(method="theil-sen", noise="white")
    # S is 28, with a variance of 8 × 7 × 21 / 18.
    assert_allclose(result.pvalue, 2 * stats.norm.sf(27 / np.sqrt(8 * 7 * 21 / 18)))
    assert "Mann–Kendall" in xst.summary(result)


@pytest.mark.parametrize("method", ["least-squares", "theil-sen", "gls"])
def test_the_independent_pvalue_is_that_of_white_noise(method):
    da = stations(red((4, 50), 0.7))
    white = da.series.trend(method=method, noise="white")
    assert_allclose(da.series.trend(method=method).pvalue_independent, white.pvalue)


@pytest.mark.parametrize(("noise", "method"), [("santer", "theil-sen"), ("hamed-rao", "gls")])
def test_a_correction_is_refused_for_another_estimate(noise, method):
    with pytest.raises(ValueError, match=f"noise='{noise}' corrects the test of"):
        stations(red(30)).series.trend(method=method, noise=noise)


def test_only_tests_of_a_coefficient_take_them():
    with pytest.raises(ValueError, match="noise='santer' is not known"):
        stations(red(30)).series.breaks(noise="santer")
