import dask.array
import healpy as hp
import netCDF4
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_spatialtests as xst
from tests.laziness import forbid_compute
from tests.methods import ENGINES, saved_and_reopened
from xr_spatialtests._decoding.units import is_in_file, strip_units
from xr_spatialtests._decoding.values import decode_values
from xr_spatialtests._numerics.missing import count_suspect, fill_to_nan

NOISE = np.random.default_rng(0).normal(size=(6, 50))
LAND = np.arange(50) < 7
FILLS = [netCDF4.default_fillvals["f8"], 9.96921e36, -9.96921e36, 1e20, 1e15, -1e34, -9e33, 1e36]


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize("casts", [["f8"], ["f4"], ["f4", "f8"]])
@pytest.mark.parametrize("fill_sized", [False, True])
def test_fill_values_are_missing_even_among_data_of_their_size(fill, casts, fill_sized):
    values = np.where(LAND, fill, fill * (1 + NOISE / 20) if fill_sized else NOISE)
    for dtype in casts:
        values = values.astype(dtype)
    assert_array_equal(fill_to_nan(values), np.where(LAND, np.nan, values))


@pytest.mark.parametrize("spread", [1e-5, 1e-3, 1e-1])
def test_heat_content_that_happens_to_equal_a_fill_value_is_data(spread):
    heat = (1e20 * (1 + spread * np.random.default_rng(1).normal(size=10**5))).astype("f4")
    heat[0] = 1e20
    assert fill_to_nan(heat) is heat


@pytest.mark.parametrize("sentinel", [-999, -9999, -99.9, -99.99, 9999, -32767, -9.99e8])
@pytest.mark.parametrize("dtype", ["f8", "f4", ">f4"])
def test_sentinels_are_counted(sentinel, dtype):
    values = np.where(LAND, sentinel, NOISE).astype(dtype)
    values[0], values[1, 0] = 1, np.nan
    assert_array_equal(count_suspect(values), [0, 6, 7, 7, 7, 7])
    assert count_suspect(values, 2) == 34


def test_depths_and_pressures_are_not_sentinels():
    rng = np.random.default_rng(2)
    depth, pressure = -rng.integers(0, 5000, (20, 5000)), rng.integers(990, 1020, (20, 50))
    assert (depth == -999).any()
    assert not count_suspect(depth).any()
    assert not count_suspect(pressure).any()


RANGES = {
    "floats": ("f4", [-999, -10, 0.1, 10, 10.5], {"valid_range": np.float32([-10, 10])}),
    "on a bound": ("f4", [-999, -0.1, 0, 0.1, 0.2], {"valid_range": np.float32([-0.1, 0.1])}),
    "minimum": ("f8", [-999, 0, 1, 2, -1], {"valid_min": 0.0}),
    "maximum": ("i2", [101, -5, 0, 100, 255], {"valid_max": np.int16(100)}),
    "packed": (
        "i2",
        [-999, -500, 0, 500, 501],
        {"valid_range": np.int16([-500, 500]), "scale_factor": np.float32(0.01), "add_offset": 280},
    ),
    "falling": (
        "i2",
        [-1, 0, 1, 9, 10],
        {"valid_min": np.int16(0), "valid_max": np.int16(9), "scale_factor": -0.1},
    ),
    "unsigned": (
        "i1",
        [0, 1, 127, -6, -2],
        {"valid_range": np.int8([1, -6]), "_Unsigned": "true", "scale_factor": 0.5},
    ),
    "Unsigned": ("i1", [0, 1, 127, -6, -2], {"valid_range": np.int8([1, -6]), "_Unsigned": "True"}),
}


@pytest.mark.parametrize("case", RANGES)
@pytest.mark.parametrize("decoded", [False, True])
@pytest.mark.parametrize("chunks", [None, 2])
def test_a_valid_range_masks_what_the_netcdf_library_masks(case, decoded, chunks, tmp_path):
    dtype, stored, attrs = RANGES[case]
    with netCDF4.Dataset(tmp_path / "v.nc", "w") as file:
        file.createDimension("x", 5)
        file.createVariable("v", dtype, "x", fill_value=False)[:] = stored
        file["v"].setncatts(attrs)
    with netCDF4.Dataset(tmp_path / "v.nc") as file:
        expected = file["v"][:].astype(float).filled(np.nan)
    assert_array_equal(np.isnan(expected), [1, 0, 0, 0, 1])
    with xr.open_dataarray(tmp_path / "v.nc", mask_and_scale=decoded, chunks=chunks) as data:
        with forbid_compute():
            found = decode_values(data)
        assert_allclose(found, expected, rtol=1e-6)


def test_a_range_in_unpacked_units_beside_packed_values():
    attrs = {"scale_factor": 0.01, "add_offset": 500.0, "valid_range": [185.16, 331.16]}
    packed = xr.DataArray(np.int16([-32000, -22000, 0]), attrs=attrs)
    assert_allclose(decode_values(packed), [np.nan, 280, np.nan])


@pytest.mark.parametrize(
    "bounds", [[185.16, 331.16], [0, 100], [-1.8, 45], np.uint16([7500, 65535])]
)
@pytest.mark.parametrize("saved", [False, True])
def test_anomalies_that_kept_the_range_of_their_field_are_data(bounds, saved, tmp_path):
    anomalies = xr.DataArray(np.where(LAND, -999, NOISE), attrs={"valid_range": bounds})
    if saved:
        anomalies.to_netcdf(tmp_path / "v.nc")
        anomalies = xr.load_dataarray(tmp_path / "v.nc")
    assert_array_equal(decode_values(anomalies), np.where(LAND, np.nan, NOISE))


def test_a_converted_unit_does_not_meet_the_old_range():
    millimetres = xr.DataArray(1000 * abs(NOISE), attrs={"valid_range": [0.0, 5.0]})
    assert_array_equal(decode_values(millimetres), millimetres)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("unit", ["s", "ns"])
def test_durations_are_days(lazy, unit):
    data = xr.DataArray(pd.to_timedelta(["36h", None, "-6h"]).as_unit(unit).to_numpy())
    with forbid_compute():
        days = decode_values(data.chunk(2) if lazy else data)
    assert_array_equal(days, [1.5, np.nan, -0.25])
    assert days.attrs["units"] == "day"


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("engine", ENGINES)
def test_looking_for_units_leaves_a_variable_in_its_file(engine, tmp_path):
    assert strip_units(xr.DataArray(pint.UnitRegistry().Quantity(NOISE, "m"))).units == "m"
    saved_and_reopened(xr.Dataset({"v": (("y", "x"), NOISE)}), engine, tmp_path)
    with xr.open_dataarray(tmp_path / "result", engine=engine) as data:
        assert is_in_file(strip_units(data).variable)
        assert is_in_file(data[1:, ::2].T.variable)
        for loaded in data.compute(), data.compute().T[::-1], data.copy(data=np.ma.array(NOISE)):
            assert not is_in_file(loaded.variable)


@pytest.mark.parametrize("bounds", [np.int16([0, 250]), np.uint8([0, 250]), np.int8([0, -6])])
@pytest.mark.parametrize("dtype", ["i1", "u1"])
@pytest.mark.parametrize("decoded", [False, True])
def test_bytes_whose_range_says_that_they_are_unsigned(bounds, dtype, decoded):
    attrs = {"valid_range": bounds, "scale_factor": 0.5, "add_offset": -3.0}
    ds = xr.Dataset({"v": ("x", np.uint8([0, 127, 128, 250, 251]).view(dtype), attrs)})
    found = decode_values((xr.decode_cf(ds) if decoded else ds).v)
    assert_array_equal(found, [-3, 60.5, 61, 122, np.nan])


PACKING = {"scale_factor": 0.01, "add_offset": 280.0, "_FillValue": np.int16(-32767)}
PACKED = xr.DataArray(np.int16([-32767, 25, 150]), attrs=PACKING, name="v")
UNPACKED = [np.nan, 280.25, 281.5]


def test_values_are_scaled_once():
    decoded = xr.decode_cf(PACKED.to_dataset()).v
    masked = PACKED.astype("f4")
    as_rioxarray_masks = masked.chunk()
    as_rioxarray_masks.encoding["dtype"] = "int16"
    for data in PACKED, decoded, decoded.assign_attrs(PACKING), masked, as_rioxarray_masks:
        assert_allclose(decode_values(data), UNPACKED)


@pytest.mark.parametrize("lazy", [False, True])
def test_floats_that_kept_their_scale_are_left_alone_with_a_warning(lazy):
    data = xr.DataArray(UNPACKED, attrs=PACKING | {"valid_range": np.int16([-200, 200])})
    with pytest.warns(xst.SpatialTestWarning, match="scale_factor"), forbid_compute():
        found = decode_values(data.chunk() if lazy else data)
    assert_allclose(found, UNPACKED)


def test_packed_coordinates():
    data = xr.DataArray([1.0, 2], {"x": ("x", np.int16([2, 4]), {"scale_factor": 0.25})}, "x")
    assert_array_equal(decode_values(data).x, [0.5, 1])


@pytest.mark.parametrize("decoded", [False, True])
@pytest.mark.parametrize("scale", [np.float32(0.01), 0.004, 1])
def test_flag_values_among_measurements_are_missing(scale, decoded):
    attrs = {"flag_values": np.uint8([251, 254]), "scale_factor": scale, "units": "1"}
    ds = xr.Dataset({"ice": ("x", np.uint8([0, 250, 251, 252, 254]), attrs)})
    found = decode_values((xr.decode_cf(ds) if decoded else ds).ice)
    assert_allclose(found / scale, [0, 250, np.nan, 252, np.nan], rtol=1e-6)


def test_a_field_of_flags_alone_is_data():
    events = xr.DataArray([0, 1, 1], attrs={"flag_values": [0, 1], "units": "1"})
    assert_array_equal(decode_values(events), events)


def test_a_range_that_a_new_unit_left_behind_is_named():
    attrs = {"valid_range": [-1.8, 45.0]}
    sst = xr.decode_cf(xr.Dataset({"sst": (("y", "x"), 15 + 5 * NOISE, attrs)})).sst.load()
    sst[0, 0] = 25
    for stale in sst.copy(data=1.8 * sst.values + 32), sst.copy(data=sst.values + 273.15):
        with pytest.warns(xst.SpatialTestWarning, match=r"-1.8 to 45.*remove valid_range"):
            assert stale.lattice.normality().source_valid_range == "-1.8 to 45"
    assert decode_values((1.8 * sst + 32).assign_attrs(attrs)).notnull().all()


@pytest.mark.parametrize("factor", [1e6, 2.7255e3, 1e-3])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_unseen_in_another_unit_is_missing(factor, dtype):
    sky = np.where(LAND, hp.UNSEEN, NOISE).astype(dtype) * factor
    assert_array_equal(fill_to_nan(sky), np.where(LAND, np.nan, sky))
    assert np.isnan(fill_to_nan(sky[:, :7])).all()
    heat = np.where(LAND, 0, -1e22 * (9 + NOISE)).astype(dtype)
    assert fill_to_nan(heat) is heat


@pytest.mark.parametrize("dask_outside", [False, True])
def test_quantities_around_dask_or_inside_it(dask_outside):
    quantity, lazy = pint.UnitRegistry().Quantity, dask.array.from_array(NOISE)
    inside = lazy.map_blocks(quantity, "degC", meta=quantity(NOISE[:0, :0], "degC"))
    with forbid_compute():
        found = decode_values(xr.DataArray(inside if dask_outside else quantity(lazy, "degC")))
    assert found.units == "°C"
    assert type(found.compute().data) is np.ndarray
    assert_array_equal(found, NOISE)
