"""The same map gives the same verdict however it is labelled and stored."""

import numpy as np
import pint
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.lattice.methods import METHODS, assert_same_verdict, every_method
from xr_spatialtests._numerics.status import Status

FIELD = xst.simulate.blurred_field((32, 40), 0.6)
REGION = FIELD.rename(y="lat", x="lon").assign_coords(
    lat=np.arange(32) - 10.0, lon=np.arange(40) + 165.0
)


@pytest.fixture(scope="module")
def units():
    return pint.UnitRegistry()


@pytest.mark.parametrize("name", ["mosum", "cusum", "scan", "partial_sums"])
@settings(max_examples=3)
@given(st.lists(st.floats(-1e3, 1e3), min_size=3, max_size=3))
def test_a_trend_inside_the_null_model_changes_nothing(name, coefficients):
    a, b, c = coefficients
    options = {"null": 1} | ({"f1": lambda x: x**2} if name in ("mosum", "cusum") else {})
    found = METHODS[name](FIELD + a + b * FIELD.x + c * FIELD.y, **options)
    assert_same_verdict(found, METHODS[name](FIELD, **options), rtol=1e-6)


@every_method
def test_no_coordinates(method):
    assert_same_verdict(method(FIELD.drop_vars(["x", "y"])), method(FIELD))


@every_method
@pytest.mark.parametrize("sort", [False, True])
def test_a_region_across_the_date_line(method, sort):
    stored = REGION.assign_coords(lon=(REGION.lon + 180) % 360 - 180)
    assert_same_verdict(method(stored.sortby("lon") if sort else stored), method(REGION))


def test_the_longitude_itself_as_f1_has_no_jump():
    stored = REGION.assign_coords(lon=(REGION.lon + 180) % 360 - 180).sortby("lon")
    assert_same_verdict(stored.lattice.cusum(stored.lon), REGION.lattice.cusum(lambda lon: lon))


@every_method
def test_a_long_table_that_lacks_whole_rows(method):
    gappy = FIELD.where(~FIELD.y.isin([4, 20]))
    table = gappy.to_dataframe().dropna().reset_index().sample(frac=1, random_state=0)
    assert_same_verdict(method(table.set_index(["y", "x"]).to_xarray().field), method(gappy))


@every_method
def test_dates_as_an_axis(method):
    dated = FIELD.assign_coords(x=np.datetime64("2000-01-01") + np.arange(40))
    assert_same_verdict(method(dated, dims=["y", "x"]), method(FIELD))


@every_method
def test_bad_slices_are_flagged_and_leave_the_others_alone(method):
    batch = xr.concat([FIELD] * 5, "member")
    batch[1], batch[2], batch[3, 0, 0], batch[4] = np.nan, 0.1, np.inf, np.nan
    batch[4, 0, :2] = [1, 2]
    result = method(batch)
    reasons = ["OK", "EMPTY", "CONSTANT", "INFINITE_VALUES", "TOO_FEW_CELLS"]
    assert [Status(status).name for status in result.status.values] == reasons
    assert result.pvalue[1:].isnull().all()
    assert_same_verdict(result.isel(member=0), method(FIELD))


@every_method
def test_each_slice_has_its_own_mask(method):
    slices = [FIELD.where(FIELD.x > 5), FIELD, FIELD.where(FIELD.x + FIELD.y > 9)]
    expected = xr.concat([method(each) for each in slices], "member")
    assert_same_verdict(method(xr.concat(slices, "member")), expected)


def test_f1_that_the_mask_makes_constant():
    result = FIELD.where(FIELD.x > 20).lattice.cusum(lambda x: x > 10)
    assert result.status == Status.COLLINEAR_ON_VALID_CELLS
    assert np.isnan(result.pvalue)


@pytest.mark.parametrize("name", ["mosum", "scan"])
def test_every_way_to_give_a_window(name, units):
    field = FIELD.assign_coords(
        y=("y", np.arange(32, dtype="f4") * 0.1, {"units": "km"}),
        x=("x", np.arange(40) * 80.0, {"units": "m"}),
    )
    expected = METHODS[name](field, window=(8, 10))
    for window in (0.25, {"x": 10, "y": 0.26}, 0.8 * units.km, [8, 80000 * units.cm]):
        assert_same_verdict(METHODS[name](field, window=window), expected)
    assert METHODS[name](field, window=5).statistic != expected.statistic


def test_a_window_in_degrees(units):
    result = REGION.lattice.scan(window=np.radians(6) * units.radian, n_resamples=0)
    assert_allclose([result.lat_upper - result.lat_lower, result.lon_upper - result.lon_lower], 5)


def test_the_worst_window_of_a_series_is_dated():
    days = np.datetime64("2000-01-01") + np.arange(200)
    series = xst.simulate.blurred_field({"time": 200}, 0).assign_coords(time=days)
    series[50:60] += 9
    result = series.lattice.scan(window=np.timedelta64(10, "D"), n_resamples=0, dims="time")
    assert (result.time_lower, result.time_upper) == (days[50], days[59])


@pytest.mark.parametrize(
    ("dims", "kept"),
    [
        (("time", "level", "lat", "lon"), ("time", "level")),
        (("row", "member", "col"), ("member",)),
        (("depth", "time", "distance"), ("time",)),
        (("depth",), ()),
    ],
)
def test_the_default_dimensions(dims, kept):
    field = xst.simulate.blurred_field(dict.fromkeys(dims, 9), 0)
    assert field.lattice.normality().pvalue.dims == kept


GLOBE = FIELD.rename(y="lat", x="lon").assign_coords(lon=np.arange(40) * 9.0 - 180)


@pytest.mark.parametrize("shift", [0, 7])
@pytest.mark.parametrize("absent", [[], [11]])
def test_a_globe_has_one_longitude_throughout(shift, absent):
    sloped = (GLOBE + 0.01 * GLOBE.lon).isel(lon=np.delete(np.arange(40), absent))
    stored, plain = sloped.roll(lon=shift, roll_coords=True), sloped.rename(lat="y", lon="x")
    found = stored.lattice.cusum(lambda lon: lon**2, null=1)
    assert_same_verdict(found, plain.lattice.cusum(lambda x: x**2, null=1))
    assert found.pvalue > 0.05
    assert stored.lattice.trend_order().selected == 1


@pytest.mark.parametrize(
    "lon", [GLOBE.lon.values, GLOBE.lon.values % 360, (REGION.lon.values + 180) % 360 - 180]
)
def test_the_bounds_of_the_worst_window_select_it_from_the_input(lon):
    field = GLOBE.assign_coords(lon=lon).copy()
    field[4:12, 22:32] += 50
    field = field.sortby("lon")
    found = field.lattice.scan(n_resamples=0)
    box = {d: slice(found[f"{d}_lower"].item(), found[f"{d}_upper"].item()) for d in field.dims}
    assert int((field.sel(box) > 25).sum()) == field.sel(box).size == 80


def test_normality_is_indifferent_to_the_convention_of_longitude():
    eastern = GLOBE.assign_coords(lon=GLOBE.lon % 360).sortby("lon")
    assert_same_verdict(GLOBE.lattice.normality(), eastern.lattice.normality())


@pytest.mark.parametrize("name", ["scan", "partial_sums"])
@pytest.mark.parametrize(
    ("width", "names"), [(40, ("lat", "lon")), (40, ("a", "b")), (32, ("lat", "lon"))]
)
def test_names_do_not_move_a_simulated_test(name, width, names):
    field = FIELD[:, :width]
    renamed = field.rename(dict(zip(field.dims, names, strict=True)))
    assert_same_verdict(METHODS[name](renamed.T), METHODS[name](field))


def test_bounds_in_undecoded_time_keep_their_calendar(tmp_path):
    attrs = {"units": "days since 2000-01-01", "calendar": "360_day"}
    series = xst.simulate.blurred_field({"time": 200}, 0)
    series = series.assign_coords(time=("time", 30.0 * np.arange(200), attrs))
    series[120:130] += 9
    series.lattice.scan(window=10, n_resamples=0, dims="time").to_netcdf(tmp_path / "scan.nc")
    first = xr.load_dataset(tmp_path / "scan.nc").time_lower.item()
    assert (first.calendar, first.isoformat()) == ("360_day", "2010-01-01T00:00:00")


def test_a_term_or_a_field_without_indexes():
    f1 = ((FIELD.x - 9) ** 2 * FIELD.y)[::-1]
    expected = FIELD.lattice.cusum(f1)
    assert_same_verdict(FIELD.lattice.cusum(f1.drop_indexes(["x", "y"])), expected)
    assert_same_verdict(FIELD.drop_indexes(["x", "y"]).lattice.cusum(f1), expected)


@pytest.mark.parametrize(("sign", "words"), [(1, "larger than"), (-1, "no whole cell")])
@pytest.mark.parametrize("digits", [20, 400, 5000])
def test_a_window_past_any_float(sign, words, digits):
    with pytest.raises(ValueError, match=words):
        FIELD.lattice.scan(window=sign * 10**digits)
