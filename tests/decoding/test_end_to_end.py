"""However a field's time and gaps are spelt, the tests give the answer of the plain field."""

from functools import cache

import numpy as np
import pandas as pd
import pint_xarray  # noqa: F401
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests as xst

NOISE = xst.simulate.spharma(120, 2, freq="MS", grid=xst.simulate.latlon_grid(9, 12))
STEP = NOISE + 3 * (NOISE.time.dt.year >= 1956)
CYCLE = 10 * np.sin(np.radians(NOISE.lat)) * np.cos(np.pi * NOISE.time.dt.month / 6)
SEASONAL = STEP + CYCLE
DATES = NOISE.indexes["time"]
LAND = (abs(NOISE.lat) < 30) & (NOISE.lon < 70)
SPELLINGS = {
    "decimal years": {"time": DATES.year + (DATES.month - 0.5) / 12},
    "index": {"time": np.arange(120), "time_centered": ("time", DATES)},
    "constant date": {"time": DATES[[0] * 120], "time_centered": ("time", DATES)},
    "YYYYMMDD": {"time": DATES.strftime("%Y%m%d").astype(int)},
    "periods": {"time": DATES.to_period("M")},
}
METHODS = {
    "sphere": lambda data: data.sphere.breaks(lmax=2, n_resamples=19),
    "lattice": lambda data: data.lattice.cusum(lambda lat: lat, errors="independent"),
    "series": lambda data: data.series.trend(),
}


def breaks(data, **options):
    return data.sphere.breaks(lmax=2, n_resamples=19, **options)


@cache
def plain():
    return breaks(STEP)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_cycle_goes_however_time_is_spelt(spelling):
    data = SEASONAL.assign_coords(SPELLINGS[spelling])
    result = breaks(data)
    assert_allclose(result.statistic, plain().statistic)
    assert result.break_index.item() == np.argmax(DATES.year >= 1956)
    if "time_centered" in data.coords:
        assert result.break_time.item() == plain().break_time.item()


def test_a_warming_before_present_is_a_warming():
    ages = ("time", 12000 - 100 * np.arange(120), {"units": "years BP"})
    for data in (STEP.assign_coords(time=ages), STEP.assign_coords(time=ages).sortby("time")):
        result = breaks(data)
        assert_allclose(result["shift"].mean(), 3, atol=0.3)
        assert result.break_time.item() == ages[1][np.argmax(DATES.year >= 1956)]
        assert (data.series.trend().slope > 0).all()


@pytest.mark.parametrize("family", ["sphere", "series"])
def test_a_cycle_without_dates_is_named_and_the_advice_removes_it(family):
    def run(data, **options):
        if family == "sphere":
            return breaks(data, **options)
        return data.isel(lat=0, lon=0).series.trend(**options)

    undated = SEASONAL.drop_vars("time")
    assert "Pass cycle=12" in str(xst.summary(run(undated)))
    assert np.isnan(run(STEP.drop_vars("time")).evident_cycle)
    followed = run(undated, cycle=12)
    assert np.isnan(followed.evident_cycle)
    assert_allclose(followed.pvalue, run(STEP.drop_vars("time"), cycle=12).pvalue)


@pytest.mark.parametrize(("months", "words"), [(30, "Pass cycle=12"), (18, "1.5 years")])
def test_a_record_too_short_to_lose_its_cycle_says_so(months, words):
    assert words in str(xst.summary(breaks(SEASONAL[:months])))


def test_annual_means_of_anomalies_lose_no_twelve_year_cycle():
    months = pd.date_range("1950", periods=360, freq="MS")
    field = xr.concat([NOISE] * 3, "time").assign_coords(time=months)
    for cycle in ("auto", 12):
        annual = field.sphere.harmonics(2, cycle=cycle).resample(time="YS").mean(keep_attrs=True)
        assert breaks(annual, cycle=None).attrs["cycle"] == "none"


@pytest.mark.parametrize("family", METHODS)
@pytest.mark.parametrize(("fill", "dtype"), [(1e15, "f4"), (-1.6375e36, "f8")])
def test_fill_values_on_land_are_missing(family, fill, dtype):
    filled = STEP.where(~LAND, fill).astype(dtype)
    found, expected = (METHODS[family](d) for d in (filled, STEP.where(~LAND).astype(dtype)))
    assert_allclose(found.pvalue, expected.pvalue)
    assert_allclose(found.status, expected.status)
    assert not found.n_suspect.any()


def test_an_unwritten_last_map_is_an_absent_step():
    unwritten = STEP.where(STEP.time < STEP.time[-1], 9.96921e36).astype("f4")
    assert_allclose(breaks(unwritten).statistic, breaks(STEP[:-1]).statistic, rtol=1e-5)


def test_heat_content_of_the_size_of_a_fill_value_is_data():
    heat = (1e20 + 1e17 * STEP).astype("f4")
    heat[0, 4, 0] = 1e20
    plain = (heat.astype(float) - 1e20) / 1e17
    assert_allclose(breaks(heat).statistic, breaks(plain).statistic, rtol=1e-3)


@pytest.mark.parametrize("family", METHODS)
def test_an_undeclared_sentinel_is_counted_and_named(family):
    data = STEP.where(~LAND | (STEP.time > STEP.time[9]), -999)
    result = METHODS[family](data.chunk(time=60, lon=6)).compute()
    assert result.n_suspect.sum() == 10 * LAND.sum()
    assert "999" in str(xst.summary(result))


@pytest.mark.parametrize(("units", "kelvin"), [("degC", 1), ("degF", 5 / 9)])
def test_coefficients_convert_as_differences_and_give_the_field_back(units, kelvin):
    field = STEP[0].assign_attrs(units=units)
    coefficients = field.sphere.harmonics(2)
    quantified = coefficients.pint.quantify()
    assert_allclose(quantified.pint.to("K").pint.magnitude, kelvin * coefficients.values)
    for each in (coefficients, quantified):
        back = each.sphere.synthesize(field)
        assert back.attrs["units"] == units
        assert_allclose(back, field, atol=1e-10)
