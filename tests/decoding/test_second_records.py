"""An index, a covariate, another record and a control are read as carefully as the data."""

import numpy as np
import pandas as pd
import pint_xarray  # noqa: F401
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_spatialtests as xst
from tests.laziness import forbid_compute
from xr_spatialtests._decoding.time import decode_time
from xr_spatialtests._questions.seasons import in_one_season

MONTHS = pd.date_range("1971", periods=120, freq="MS")
ENDS = MONTHS + pd.offsets.MonthBegin()
RNG = np.random.default_rng(0)
INDEX = xr.DataArray(RNG.normal(size=120), {"time": MONTHS}, name="enso")
NOISE = xr.DataArray(RNG.normal(0, 0.1, 120), {"time": MONTHS}, name="tas", attrs={"units": "K"})
DATA = NOISE.copy(data=2 * INDEX + NOISE)
SEASONS = 10 * np.cos(np.pi * NOISE.time.dt.month / 6)
SMALL = {"lmax": 2, "n_resamples": 19}
FIELD = xst.simulate.spharma(120, 2, ar=0.3).assign_coords(time=MONTHS).assign_attrs(units="K")


def stamped_at_the_end(da):
    ds = da.assign_coords(time=("time", ENDS, {"bounds": "time_bnds"})).to_dataset()
    return ds.assign(time_bnds=(("time", "nv"), np.c_[MONTHS, ENDS]))


def coefficient(data, index):
    return data.series.regress(index).coefficient.item()


@pytest.mark.parametrize(
    "index",
    [
        INDEX.to_series().to_period(),
        INDEX.to_dataframe().reset_index(),
        INDEX.to_series().tz_localize("Asia/Tokyo"),
        INDEX.assign_coords(time=np.round(1971 + (np.arange(120) + 0.5) / 12, 3)),
        stamped_at_the_end(INDEX),
    ],
)
def test_an_index_and_a_covariate_in_any_form(index):
    result = DATA.series.regress(index)
    assert_allclose(result.coefficient, coefficient(DATA, INDEX))
    assert result.n_pairs == 120
    assert result.first_pair.startswith("1971-01-01 with 1971")
    assert result.first_pair in " ".join(str(xst.summary(result)).split())
    assert_allclose(DATA.series.trend(null=[index]).slope, DATA.series.trend(null=[INDEX]).slope)


def test_tables_as_the_data_another_record_and_a_control():
    table = NOISE.to_dataframe("other")
    assert_allclose(xst.series.trend(DATA.to_dataframe()).slope, DATA.series.trend().slope)
    assert_allclose(DATA.series.compare(table).pvalue, DATA.series.compare(NOISE).pvalue)
    assert_allclose(DATA.series.trend(noise=table).pvalue, DATA.series.trend(noise=NOISE).pvalue)


def test_means_stamped_at_their_end_and_an_index_with_or_without_those_stamps():
    ds, same = stamped_at_the_end(DATA), stamped_at_the_end(INDEX).enso
    for index, doubted in (same, False), (same[9:-9], False), (INDEX, False), (INDEX[9:-9], True):
        result = ds.series.regress(index)
        assert_allclose(result.coefficient, 2, atol=0.05)
        assert ("pairing_doubt" in result.attrs) == doubted
    assert_allclose(coefficient(ds, INDEX.assign_coords(time=ENDS)), coefficient(DATA, INDEX))
    assert_allclose(coefficient(ds.tas, stamped_at_the_end(INDEX)), coefficient(DATA, INDEX))


def test_bounds_that_a_dataarray_cannot_show_are_mentioned():
    ds = stamped_at_the_end(DATA)
    assert "time_bnds" in str(xst.summary(ds.tas.series.trend()))
    assert "time_bnds" not in str(xst.summary(ds.series.trend()))
    starts = ds.assign_coords(time=("time", MONTHS, ds.time.attrs))
    assert "unseen_bounds" not in starts.series.trend().attrs
    assert "unseen_bounds" in starts.tas.series.trend().attrs
    middles = ds.tas.assign_coords(time=("time", MONTHS + pd.Timedelta("15D"), ds.time.attrs))
    assert "unseen_bounds" not in middles.series.trend().attrs


def test_a_forecast_along_its_lead_time():
    lead = {"step": MONTHS - MONTHS[0], "valid_time": ("step", MONTHS)}
    forecast = xr.DataArray(DATA.to_numpy(), lead, "step")
    assert_allclose(coefficient(forecast, INDEX[5:]), coefficient(DATA, INDEX[5:]))


def test_a_step_that_a_covariate_lacks_is_left_out():
    found, expected = (da.series.trend(null=[INDEX[30:]]) for da in (DATA, DATA[30:]))
    assert (found.n, found.n_pairs) == (90, 90)
    assert_allclose([found.slope, found.pvalue], [expected.slope, expected.pvalue], rtol=1e-6)
    found, expected = (da.sphere.trend(null=[INDEX[30:]], **SMALL) for da in (FIELD, FIELD[30:]))
    assert_allclose(found.mean_slope, expected.mean_slope)


def coded(da, code):
    return da.where(da.time < MONTHS[-4], code)


@pytest.mark.parametrize(
    "call",
    [
        lambda: DATA.series.regress(coded(INDEX, -99.99)),
        lambda: DATA.series.trend(null=[coded(INDEX, -99.99).chunk()]),
        lambda: DATA.series.trend(noise=coded(NOISE, -999)),
        lambda: DATA.series.compare(coded(NOISE, -999).assign_attrs(units="mK")),
        lambda: DATA.series.compare(coded(NOISE, -999).assign_attrs(units="mK"), paired=True),
        lambda: FIELD.sphere.trend(null=[coded(INDEX, -99.99)], **SMALL),
        lambda: FIELD.sphere.trend(noise=coded(FIELD, -999), **SMALL),
        lambda: FIELD.sphere.regress(coded(INDEX, -99.99), **SMALL),
        lambda: FIELD.sphere.compare(coded(FIELD, -999).assign_attrs(units="mK"), **SMALL),
    ],
)
def test_undeclared_codes_in_any_record_get_a_caution(call):
    assert "such as -999" in " ".join(str(xst.summary(call())).split())


def test_codes_that_are_not_paired_get_none():
    assert DATA[:-4].series.regress(coded(INDEX, -99.99)).n_suspect_index == 0


@pytest.mark.parametrize(
    "kept", [~MONTHS.month.isin([12, 1]), np.isin(np.arange(120), range(3, 21))]
)
def test_only_the_months_that_both_records_have_are_compared(kept):
    whole, part = NOISE + SEASONS, (np.roll(NOISE, 5) + SEASONS)[kept]
    by_month = part.groupby("time.month").mean() - whole.groupby("time.month").mean()
    assert_allclose(part.series.compare(whole)["difference"], by_month.mean())
    assert_allclose(whole.series.compare(part)["difference"], -by_month.mean())
    assert part.series.compare(whole).pvalue > 0.05
    whole, part = FIELD + SEASONS, (FIELD.roll(time=50) + SEASONS)[kept]
    by_month = part.groupby("time.month").mean() - whole.groupby("time.month").mean()
    found = part.sphere.compare(whole, **SMALL)
    assert_allclose(found["difference"], by_month.mean("month"), atol=1e-9)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
@pytest.mark.parametrize(("freq", "days"), [("MS", 0), ("5D", 5), ("D", 2), ("6h", 2)])
def test_equal_positions_in_the_cycle_are_equal_seasons(freq, days, calendar):
    times = [
        xr.date_range("1971-02-01", "1976-01-01", freq=freq),
        xr.date_range("0850-07-01T06", "0852-01-01", freq=freq, calendar=calendar, use_cftime=True),
    ]
    records = [xr.DataArray(np.zeros(len(each)), {"time": each}) for each in times]
    shared = in_one_season("auto", *(decode_time(each, "time") for each in records))
    assert shared.settings["cycle"].startswith("annual")
    year, offsets = shared.cycle.year or shared.cycle.period, []
    for da, axis in zip(records, (shared.axis, shared.other_axis), strict=True):
        time = da.time.dt
        season = time.month / 12 if freq == "MS" else time.dayofyear / time.days_in_year
        offsets.append(np.exp(2j * np.pi * (axis.position / year - season.to_numpy())).mean())
        if freq == "6h":
            assert_array_equal(axis.position % 4, time.hour / 6)
    assert abs(np.angle(offsets[0] / offsets[1])) / (2 * np.pi) * 365 < days + 1e-6


@pytest.mark.parametrize("data", [NOISE, FIELD], ids=["series", "sphere"])
def test_anomalies_in_kelvin_and_in_celsius(data):
    def compare(one, other):
        if one.ndim == 1:
            return one.series.compare(other)
        return one.sphere.compare(other, **SMALL)

    celsius = data.assign_attrs(units="degC")
    assert "units_metadata" in str(xst.summary(compare(data, celsius)))
    assert "units_metadata" not in str(xst.summary(compare(data.copy(data=data + 273), celsius)))
    said = {"units_metadata": "temperature: difference"}
    for pair in (data, celsius.assign_attrs(said)), (data.assign_attrs(said), celsius):
        assert_allclose(compare(*pair)["difference"], 0, atol=1e-9)


@pytest.mark.parametrize("units", [("dBm", "mW"), ("mW", "dBm")])
def test_a_logarithmic_unit_is_not_converted_to_a_linear_one(units):
    one, other = (NOISE.assign_attrs(units=each) for each in units)
    with pytest.raises(ValueError, match="logarithmic"):
        one.series.compare(other)
    found = NOISE.assign_attrs(units="dBm").series.compare(NOISE.assign_attrs(units="dBW"))
    assert_allclose(found["difference"], -30)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("accessor", ["series", "sphere"])
def test_members_that_stamp_their_months_on_different_days(accessor, lazy):
    def trend(members):
        options = SMALL if accessor == "sphere" else {}
        return getattr(members, accessor).trend(replicates="member", **options)

    field = FIELD[:48] if accessor == "sphere" else FIELD[:48, :2, :2]
    runs = [field.roll(time=shift) for shift in (0, 17, 32)]
    days = pd.to_timedelta([0, 15, 14], "D")
    moved = [run.assign_coords(time=MONTHS[:48] + day) for run, day in zip(runs, days, strict=True)]
    joined = xr.concat(moved, "member", join="outer")
    with forbid_compute():
        found = trend(joined.chunk(time=50) if lazy else joined)
    xr.testing.assert_allclose(found, trend(xr.concat(runs, "member")))


def test_members_that_have_two_steps_a_month_keep_them():
    times = MONTHS[:60].union(MONTHS[:60] + pd.Timedelta("15D"))
    members = xr.concat([DATA, NOISE], "member").assign_coords(time=times)
    assert members.series.trend(replicates="member").n == 120


@pytest.mark.parametrize("days", [(0, 27), (27, 0), (9, 19)])
def test_monthly_stamps_that_move_to_another_day(days):
    moved = MONTHS + pd.to_timedelta(np.where(np.arange(120) < 50, *days), "D")
    data = NOISE + SEASONS
    found, expected = (
        da.series.trend(method="theil-sen") for da in (data.assign_coords(time=moved), data)
    )
    assert_allclose([found.slope, found.pvalue], [expected.slope, expected.pvalue])


def test_flags_without_a_unit():
    ice = coded(NOISE, 251).drop_attrs().assign_attrs(flag_values=[251, 254])
    assert ice.series.trend().n == ice.to_dataset().series.trend().n == 116
    with pytest.warns(xst.SpatialTestWarning, match=r"data.where\(data != 251\)"):
        ice.assign_attrs(flag_values=[0, 251]).series.trend()


@pytest.mark.parametrize("per", [None, "decade", "10 years", "Centuries", "mon", "ka", "24 h"])
@pytest.mark.parametrize(
    ("units", "base"), [("degC", "K"), ("kg m-2 s-1", "kg/m^2/s"), ("mb", "hPa")]
)
def test_pint_reads_the_unit_of_a_slope(units, base, per):
    data = DATA.assign_attrs(units=units)
    found = data.series.trend(per=per).slope.pint.quantify().pint.to(f"{base}/year")
    # pint's year is the Julian one.
    assert_allclose(found.pint.magnitude, data.series.trend().slope, rtol=1e-4)


def test_a_span_without_a_name_and_one_without_a_length():
    yearly = DATA.series.trend().slope
    ds = xr.Dataset({"tas": DATA, "psl": DATA.assign_attrs(units="Pa")})
    result = DATA.series.trend(per="30 years")
    assert_allclose(result.pint.quantify().slope.pint.to("mK").pint.magnitude, 30_000 * yearly)
    assert result.slope.per == "30 years"
    for each in result, ds.series.trend(per="30 years"):
        assert "K per 30 years" in " ".join(str(xst.summary(each)).split())
    assert "K per decade" in " ".join(str(xst.summary(DATA.series.trend(per="10 yr"))).split())
    with pytest.raises(ValueError, match="no time at all"):
        DATA.series.trend(per="0 years")
