"""series.regress: correlations against scipy, lags against shifts made by hand, and its errors."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_spatialtests as xst
from tests.laziness import forbid_compute
from tests.series.data import red, stations
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.lag_search import correlation_of_tests, pvalue_over_lags

MONTHS = pd.date_range("1980", periods=140, freq="MS")
INDEX = stations(red(140, 0.7, seed=1), MONTHS).rename("enso").assign_attrs(units="hPa")


def residuals(y, *columns):
    design = np.column_stack([np.ones(len(y)), *columns])
    return y - design @ np.linalg.lstsq(design, y)[0]


def test_white_noise_gives_pearsons_correlation_and_the_default_keeps_it_beside_its_own():
    index = stations(red(50, seed=1))
    da = stations(red((3, 50))) + 0.3 * index
    da[0, 7:12] = np.nan
    white, default = da.series.regress(index, noise="white"), da.series.regress(index)
    for i, y in enumerate(da.values):
        x, y = index.values[~np.isnan(y)], y[~np.isnan(y)]
        r, pvalue = stats.pearsonr(x, y)
        assert_allclose(
            [white.correlation[i], white.r_squared[i], white.pvalue[i]], [r, r**2, pvalue]
        )
        assert_allclose([default.correlation[i], default.pvalue_independent[i]], [r, pvalue])
        assert_allclose(default.coefficient[i], np.polyfit(x, y, 1)[0])


def test_several_indices_have_partial_correlations_and_one_r_squared():
    a, b, noise = red((3, 60))
    b, y = b + a, noise + a - b
    on = [stations(a).rename("a"), stations(b).rename("b").assign_attrs(units="m")]
    result = stations(y).series.regress(on)
    partial = [stats.pearsonr(residuals(y, o), residuals(x, o))[0] for x, o in ((a, b), (b, a))]
    assert_allclose(result.correlation.sel(term=["a", "b"]), partial)
    assert_allclose(result.r_squared, 1 - residuals(y, a, b).var() / y.var())
    assert_allclose(result.observed - result.fit, residuals(y, a, b), atol=1e-12)
    assert_allclose(result.index_values, [a, b])
    assert result.index_values_units.values.tolist() == ["degC", "m"]


@pytest.mark.parametrize("lag", [3, -2])
def test_a_lag_counts_time_and_reaches_beyond_the_record(lag):
    da = stations(red((2, 140)), MONTHS)[:, 10:130]
    da = da.drop_isel(time=[5, 6, 50]).isel(time=np.random.default_rng(0).permutation(117))
    index = INDEX.drop_isel(time=70)
    moved = index.assign_coords(time=index.get_index("time") + pd.DateOffset(months=lag))
    result = da.series.regress(index, lag=lag)
    xr.testing.assert_allclose(result, da.series.regress(moved))
    assert result.n.values.tolist() == [116, 116]
    assert result.attrs["lag"] == lag


@pytest.mark.parametrize("noise", ["auto", "pooled"])
def test_each_of_several_lags_is_that_lag_alone_in_any_order_and_lazily(noise):
    da = stations(red((4, 140)), MONTHS) + INDEX.shift(time=2)
    on = [INDEX, stations(red((4, 140), seed=2), MONTHS)]
    with forbid_compute():
        result = da.chunk(time=50, station=3).series.regress(on, lag=[5, -1, 2], noise=noise)
    result = result.compute()
    assert result.lag.values.tolist() == [5, -1, 2]
    for lag in (5, -1, 2):
        one = result.sel(lag=lag, drop=True).drop_vars("pvalue_over_lags")
        xr.testing.assert_allclose(one, da.series.regress(on, lag=lag, noise=noise))
    assert (result.pvalue_over_lags.sel(term="enso").idxmin("lag") == 2).all()
    assert (result.pvalue <= result.pvalue_over_lags).all()
    assert (result.pvalue_over_lags <= 3 * result.pvalue).all()


def test_the_summary_names_the_strongest_lag():
    da = stations(red(140), MONTHS) + INDEX.shift(time=4)
    words = xst.summary(da.series.regress(INDEX, lag=range(-12, 13)))
    assert "25 lags" in words
    assert "by 4 " in words


def test_the_correlation_of_two_lags_tests_is_that_of_dense_matrices():
    position, phi = np.delete(np.arange(33.0), [4, 20, 21]), np.array([0.8, -0.3])
    columns = red((2, 1, 30), 0.6) + position / 10
    design = Design(position, terms=position[:, None])
    x, y = (residuals(column[0], position) for column in columns)
    for i, rho in enumerate(correlation_of_tests(columns, np.ones((2, 30), bool), design, phi)):
        noise = phi[i] ** np.abs(position[:, None] - position)
        assert_allclose(rho, x @ noise @ y / np.sqrt(x @ noise @ x * (y @ noise @ y)))


@pytest.mark.parametrize("rho", [0, 0.6, 0.9])
def test_the_bound_over_lags_is_near_the_simulated_chance(rho):
    largest = np.abs(red((100_000, 25), rho)).max(axis=1)
    pvalue = np.full(25, 2 * stats.norm.sf(np.quantile(largest, 0.95)))
    assert 0.049 < pvalue_over_lags(pvalue, np.full(25, rho))[0] < 0.065


def test_lags_hold_no_copies_of_a_field_of_indices():
    da, index = (stations(red((1000, 100), seed=seed), MONTHS[:100]) for seed in (0, 1))
    da[:2].series.regress(index[:2], lag=[0, 1], noise="white")  # This may compile.
    extra = []
    for n_lags in (3, 12):
        tracemalloc.start()
        result = da[:, 20:].series.regress(index, lag=range(n_lags), noise="white")
        extra.append(tracemalloc.get_traced_memory()[1] - 2 * result.nbytes)
        tracemalloc.stop()
    assert extra[1] < extra[0] + index.nbytes


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"lag": 135}, ValueError, "5 steps at lag=135"),
        ({"lag": range(-200, 1)}, ValueError, "at lag=-200"),
        ({"lag": 1.5}, TypeError, "lag must be an integer"),
        ({"lag": "3"}, TypeError, "lag must be an integer"),
        ({"lag": []}, ValueError, "empty"),
        ({"lag": [1, 2, 1]}, ValueError, "1 twice"),
        ({"noise": "hamed-rao"}, ValueError, "not known"),
        ({"noise": "santer", "method": "gls"}, ValueError, "method='least-squares'"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message), forbid_compute():
        stations(red(140), MONTHS).chunk().series.regress(INDEX, **options)
