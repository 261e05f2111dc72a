"""A second array beside the tested one: another record, an index, a control run, or members."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.laziness import forbid_compute
from tests.series.data import grid, red, stations

FIELD, CONTROL = grid(red((6, 12, 30))), grid(red((6, 12, 70), seed=1))
MEMBERS = xr.concat([grid(red((6, 12, 30), seed=seed)) for seed in range(3)], "member")
INDEX = stations(red(30, seed=2)).rename("enso").assign_attrs(units="hPa")
SMALL = {"lmax": 2, "n_resamples": 39}
TESTS = {
    "series.trend": xst.series.trend,
    "series.breaks": xst.series.breaks,
    "series.regress": lambda da, **more: da.series.regress(INDEX, **more),
    "series.compare": lambda da, **more: da.series.compare(FIELD[:20] * 2, **more),
    "sphere.trend": lambda da, **more: da.sphere.trend(**SMALL, **more),
    "sphere.breaks": lambda da, **more: da.sphere.breaks(**SMALL, **more),
    "sphere.cusum": lambda da, **more: da.sphere.cusum(**SMALL, **more),
    "sphere.compare": lambda da, **more: da.sphere.compare(FIELD[:20] * 2, **SMALL, **more),
}


def stored_otherwise(da):
    lon = (da.lon + 180) % 360 - 180
    return da.assign_coords(lon=lon).sortby("lon").isel(lat=slice(None, None, -1)).T


@pytest.mark.parametrize("name", TESTS)
def test_a_control_and_members_are_lazy_and_indifferent_to_storage(name):
    expected = TESTS[name](MEMBERS, noise=CONTROL, replicates="member")
    assert "member" not in expected.dims
    assert (expected.noise, expected.replicates) == ("control", "member")
    with forbid_compute():
        control, members = stored_otherwise(5 * CONTROL + 1).chunk(time=9), MEMBERS[::-1]
        found = TESTS[name](
            members.chunk(member=1, time=7, lat=4), noise=control, replicates="member"
        )
    assert_allclose(found.detectable, expected.detectable, rtol=1e-6)
    # Each source of evidence counts.
    for fewer in ({}, {"noise": CONTROL}):
        assert not np.allclose(
            TESTS[name](MEMBERS.mean("member"), **fewer).detectable, found.detectable
        )


@pytest.mark.parametrize("name", TESTS)
def test_a_control_on_other_cells_or_steps_and_one_member_are_refused(name):
    monthly = CONTROL.assign_coords(time=pd.date_range("1950", periods=70, freq="MS"))
    for control, cause in ((CONTROL[:, 1:], "other cells"), (monthly, "time step of 30")):
        with pytest.raises(ValueError, match=cause):
            TESTS[name](FIELD, noise=control)
    with pytest.raises(ValueError, match="one member"):
        TESTS[name](MEMBERS[:1], replicates="member")


def test_members_that_lack_a_series_or_a_step():
    members = MEMBERS.isel(lat=0, lon=0).copy()
    members[2], members[1, 4] = np.nan, np.nan
    expected = members[:2].dropna("time").series.trend(replicates="member")
    assert_allclose(members.series.trend(replicates="member").pvalue, expected.pvalue)
    copies = FIELD.expand_dims(member=3).series.trend(replicates="member")
    assert_allclose(copies.pvalue, FIELD.series.trend().pvalue)


@pytest.mark.parametrize("source", ["control", "members", "pooled"])
def test_further_evidence_lifts_the_power_of_a_short_record(source):
    members = xr.DataArray(red((6, 1500, 20)), dims=("member", "station", "time"))
    rise = 2 * xr.DataArray(np.linspace(0, 1, 20), dims="time")
    options = {
        "control": {"noise": xr.DataArray(red((1500, 300), seed=1), dims=("station", "time"))},
        "members": {"replicates": "member"},
        "pooled": {"noise": "pooled"},
    }[source]
    noise = members * np.sqrt(6) if source == "members" else members[0]
    # A control has only part of the prior, so some of a short record's caution remains.
    assert 0.025 < (noise.series.trend(**options).pvalue <= 0.05).mean() < 0.07
    helped = ((noise + rise).series.trend(**options).pvalue <= 0.05).mean()
    assert helped > 0.08 + ((members[0] + rise).series.trend().pvalue <= 0.05).mean()


def test_pooling_samples_each_map_alike_in_any_chunks_and_order(monkeypatch):
    monkeypatch.setattr("xr_spatialtests.series._cells._POOLED_CELLS", 20)
    expected = MEMBERS[1].series.breaks(noise="pooled").pvalue
    with forbid_compute():
        found = (
            stored_otherwise(MEMBERS).chunk(time=7, lon=5, member=2).series.breaks(noise="pooled")
        )
    found = found.pvalue.isel(member=1).assign_coords(lon=found.lon % 360)
    xr.testing.assert_allclose(found.reindex_like(expected).transpose(*expected.dims), expected)
    assert not np.allclose(MEMBERS[1].series.breaks().pvalue, expected)


@pytest.mark.parametrize("accessor", ["series", "sphere"])
def test_the_other_record_may_differ_in_unit_calendar_and_storage(accessor):
    def compare(da, other):
        return getattr(da, accessor).compare(other, **SMALL if accessor == "sphere" else {})

    expected = compare(FIELD, CONTROL)
    xr.testing.assert_allclose(expected["difference"], FIELD.mean("time") - CONTROL.mean("time"))
    dates = xr.date_range("0001", periods=70, freq="YS", calendar="360_day", use_cftime=True)
    other = ((CONTROL - 273.15) * 1.8 + 32).assign_attrs(units="degF").assign_coords(time=dates)
    found = compare(FIELD, stored_otherwise(other).rename(time="year"))
    xr.testing.assert_allclose(found, expected, atol=1e-8)
    pair = compare(FIELD.to_dataset(), CONTROL.to_dataset().assign(psl=CONTROL))
    assert_allclose(pair.pvalue[0], expected.pvalue)
    with pytest.raises(ValueError, match="cannot be converted"):
        compare(FIELD, CONTROL.assign_attrs(units="Pa"))
    with pytest.raises(ValueError, match="no variable 'tas'"):
        compare(FIELD, CONTROL.to_dataset(name="psl"))


@pytest.mark.parametrize(
    ("units", "other", "factor"), [("Pa", "mb", 100), ("kg m-2 s-1", "g/m^2/day", 1e-3 / 86400)]
)
def test_units_are_converted(units, other, factor):
    a, b = stations(red(30)).assign_attrs(units=units), stations(red(30, seed=1) + 5)
    result = a.series.compare(b.assign_attrs(units=other))
    assert_allclose(result["difference"], a.mean() - factor * b.mean())


def test_a_mean_counts_every_month_alike():
    months = stations(red(120), pd.date_range("2000", periods=120, freq="MS"))
    seasonal = months + 10 * months.time.dt.month
    gappy = seasonal.where((months.time.dt.month > 2) | (months.time.dt.year > 2005))
    expected = gappy.groupby("time.month").mean().mean() - seasonal.mean()
    assert_allclose(gappy.series.compare(seasonal)["difference"], expected)


def test_only_fields_may_differ_in_their_grids():
    coefficients = xst.simulate.spharma(60, 3, ar=0.3, coefficients=True)
    grids = xst.simulate.latlon_grid(10, 20), xst.simulate.healpix_grid(4)
    a, b = (
        c.sphere.synthesize(g)
        for c, g in zip((coefficients[:25], coefficients[25:]), grids, strict=True)
    )
    found = (a + 1).sphere.compare(b, lmax=3)
    expected = (a + 1).sphere.compare(coefficients[25:].sphere.synthesize(grids[0]), lmax=3)
    for name in ("pvalue_by_degree", "difference", "mean_difference_lower", "rms_difference"):
        assert_allclose(found[name], expected[name], rtol=1e-6)
    means = [c[:, 0] / np.sqrt(4 * np.pi) for c in (coefficients[:25], coefficients[25:])]
    series = (means[0] + 1).series.compare(means[1])
    assert_allclose(found.mean_difference_upper, series.difference_upper)
    with pytest.raises(ValueError, match="other cells"):
        FIELD.series.compare(CONTROL.assign_coords(lat=CONTROL.lat + 1))


def test_a_mask_that_one_field_lacks_is_no_difference():
    sea = (FIELD.lon > 50) | (FIELD.lat < 0)
    a, b = FIELD + 288, (CONTROL + 288).where(sea)
    assert a.sphere.compare(b, **SMALL).status == xst.Status.MOVING_GAPS
    found = a.sphere.compare(b, missing="drop", **SMALL)
    xr.testing.assert_allclose(found, a.where(sea).sphere.compare(b, **SMALL))


def test_the_model_has_warmed_between_its_first_and_last_thirty_years(data_file):
    run = xr.load_dataset(data_file("global/pcm_all_forcings_1890-1999.nc")).TREFHT
    result = run[-30:].sphere.compare(run[:30])
    assert result.pvalue < 0.05
    assert 0 < result.mean_difference_lower < result.mean_difference < result.mean_difference_upper
    by_degree = run.sphere.cusum(0, 12)
    assert by_degree.pvalue_summed > 0.05 >= by_degree.pvalue > by_degree.pvalue_by_degree[0]
    assert by_degree.peak_time == by_degree.time[abs(by_degree.process).argmax("time")]


def test_an_index_is_matched_by_its_periods_where_it_overlaps():
    expected = FIELD[5:].series.regress(INDEX[5:])
    years = INDEX[5:].assign_coords(time=INDEX.time.dt.year[5:]).rename(time="year")
    late = INDEX[:4:-1].assign_coords(time=INDEX.time[:4:-1] + np.timedelta64(180, "D"))
    for index in (years, late):
        xr.testing.assert_allclose(FIELD.series.regress(index), expected)
    assert expected.coefficient.units == "K hPa^-1"


def test_each_index_is_tested_beside_the_others_and_may_be_a_field():
    both = FIELD.series.regress(xr.Dataset({"enso": INDEX, "local": CONTROL[:30]}))
    assert both.term.values.tolist() == ["enso", "local"]
    assert both.coefficient_units.values.tolist() == ["K hPa^-1", "K K^-1"]
    cell = {"lat": 2, "lon": 7}
    alone = FIELD[cell].series.regress(INDEX, null=[CONTROL[:30][cell]])
    assert_allclose(both.coefficient_upper[cell].sel(term="enso"), alone.coefficient_upper)


@pytest.mark.parametrize(
    ("on", "cause"),
    [
        (INDEX.assign_coords(time=pd.date_range("2050", periods=30, freq="YS")), "in 0 steps"),
        ([INDEX, (2 * INDEX + 1).rename("twice")], "twice is collinear"),
        (INDEX.resample(time="MS").ffill(), "time step"),
        (CONTROL[:, 1:], "other cells"),
    ],
)
def test_a_bad_index_is_refused(on, cause):
    with pytest.raises(ValueError, match=cause):
        FIELD.series.regress(on)


@pytest.mark.parametrize("name", ["series.trend", "sphere.trend", "series.breaks", "sphere.breaks"])
def test_slopes_per_decade(name):
    options = {"change": "slope"} if "breaks" in name else {}
    yearly, found = (TESTS[name](FIELD, per=per, **options) for per in (None, "decade"))
    sizes = [n for n in yearly if yearly[n].attrs.get("units") == "K year^-1"]
    assert len(sizes) >= 5
    for variable in yearly.drop_vars([n for n in yearly if "time" in n]):
        assert_allclose(found[variable], yearly[variable] * (10 if variable in sizes else 1))
    assert {found[size].units for size in sizes} == {"K dekayear^-1"}
    with pytest.raises(ValueError, match="unit is known"):
        TESTS[name](FIELD.drop_vars("time"), per="day", **options)


def test_an_area_mean_has_the_interval_of_its_own_series():
    coefficients = xst.simulate.spharma(50, 2, ar=0.3, coefficients=True)
    coefficients[25:] += 30
    mean = coefficients[:, 0] / np.sqrt(4 * np.pi)
    assert_allclose(coefficients.sphere.trend().mean_slope_lower, mean.series.trend().slope_lower)
    field, series = coefficients.sphere.breaks(n_resamples=19), mean.series.breaks()
    assert_allclose(field.shift_upper, series.shift_upper)
    assert_allclose(field.pvalue_by_degree[0], 3 * series.pvalue)
