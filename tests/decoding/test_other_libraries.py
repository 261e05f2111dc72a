"""Data as pandas, healpy, astropy, rioxarray and climate models hand it over."""

import os
import subprocess
import sys

import healpy as hp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_spatialtests as xst
from tests.methods import GLOBE
from xr_spatialtests._decoding.lattice.axes import decode_lattice
from xr_spatialtests._decoding.values import decode_values

FIELD = GLOBE.isel(member=0, drop=True)
SERIES = FIELD.isel(lat=3, lon=3, drop=True)
STEPPED = FIELD + 9 * (FIELD.time.dt.year >= 1980)
MAP = xst.simulate.blurred_field({"row": 30, "col": 20}, 1)


def places(data):
    return [axis.source.tolist() for axis in decode_lattice(decode_values(data), None).axes]


def test_times_with_a_zone_are_utc():
    local = STEPPED.indexes["time"].tz_localize("UTC").tz_convert("America/Lima")
    series = STEPPED[:, 3, 3]
    zoned = series.assign_coords(time=local)
    xr.testing.assert_identical(zoned.series.trend(), series.series.trend())
    assert zoned.series.breaks(at=local[30]).break_time == series.time[30]


def test_a_series_of_pandas_and_a_table():
    expected = SERIES.series.trend().pvalue
    for series in SERIES.to_series(), pd.Series(SERIES.values).convert_dtypes():
        assert_allclose(xst.series.trend(series).pvalue, expected)
    table = SERIES.to_dataframe().reset_index()[["time", SERIES.name]]
    assert_allclose(xst.series.trend(table).pvalue, expected)
    long = pd.concat([table.assign(station=name) for name in "ab"], ignore_index=True)
    with pytest.raises(TypeError, match=r"set_index\(\[...\]\).to_xarray\(\)"):
        xst.series.trend(long)
    followed = long.set_index(["station", "time"]).to_xarray()
    assert_allclose(xst.series.trend(followed).pvalue, expected)


def test_a_table_of_nullable_types():
    table = MAP.to_dataframe("grain").reset_index().convert_dtypes().drop(5)
    trial = table.set_index(["row", "col"]).to_xarray().grain
    expected = MAP.where((MAP.row != 0) | (MAP.col != 5)).lattice.normality()
    assert_allclose(trial.lattice.normality().pvalue, expected.pvalue)


@pytest.mark.parametrize(
    "labels",
    [
        [f"C{number}" for number in range(1, 31)],
        [str(number) for number in range(-15, 15)],
        [f"B{number // 15}-R{number % 15}" for number in range(30)],
        [*"ABCDEFGHIJKLMNOPQRSTUVWXYZ", "AA", "AB", "AC", "AD"],
    ],
)
def test_labels_that_pandas_sorts_as_text(labels):
    stored = MAP.assign_coords(row=labels).sortby("row")
    assert stored.row[places(stored)[0]].values.tolist() == labels


def test_other_labels_keep_their_order():
    assert places(MAP[:3].assign_coords(row=["upper", "middle", "lower"]))[0] == [0, 1, 2]


def test_lists_of_cells_or_samples_are_no_line():
    rng = np.random.default_rng(0)
    samples = {name: ("sample", rng.random(99)) for name in "xy"}
    for data in np.ones(768), np.ones((3, 768)), xr.DataArray(np.ones(99), samples, "sample"):
        with pytest.raises(ValueError, match=r"sphere\.normality"):
            xr.DataArray(data).lattice.normality()
    assert len(places(xr.DataArray(np.ones((768, 9))))) == 2


def test_a_fits_header_does_not_tell_what_healpy_made_of_the_order(tmp_path):
    ring = np.sin(hp.pix2ang(4, np.arange(192))[0])
    hp.write_map(tmp_path / "sky.fits", hp.reorder(ring, r2n=True), nest=True, dtype=float)
    values, header = hp.read_map(tmp_path / "sky.fits", h=True)
    sky = xr.DataArray(values, attrs=dict(header))
    with pytest.raises(ValueError, match=r"read_map.*healpix_order='ring'"):
        sky.sphere.harmonics(2)
    expected = xr.DataArray(ring).sphere.harmonics(2, healpix_order="ring")
    assert_allclose(sky.sphere.harmonics(2, healpix_order="ring"), expected)
    assert_allclose(sky.assign_attrs(ORDERING="RING").sphere.harmonics(2), expected)


def test_quantities_of_astropy():
    units = pytest.importorskip("astropy.units")
    found = SERIES.drop_attrs().copy(data=SERIES.values * units.K).series.trend()
    expected = SERIES.series.trend()
    assert (found.slope, found.slope.units) == (expected.slope, expected.slope.units)


class Foreign:
    """The least that xarray takes for an array of another library."""

    shape, ndim, dtype = (9, 9), 2, np.dtype(float)
    __array_function__ = __array_ufunc__ = NotImplemented

    def __getitem__(self, key):
        return self


def test_another_array_type_is_named():
    with pytest.raises(TypeError, match=r"Foreign.*as_numpy"):
        xr.DataArray(Foreign()).lattice.normality()


def test_dasks_query_planning_is_named():
    code = "import xarray as xr, xr_spatialtests; xr.DataArray([[1.0]]).chunk().lattice.normality()"
    env = os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}
    run = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, check=False)
    if b"Dask array requirements are not installed" in run.stderr:
        pytest.skip("this dask cannot import its own arrays with query planning")
    assert b"query-planning" in run.stderr or b"has only 1 cells" in run.stderr


def test_a_selection_against_the_direction_of_latitude():
    with pytest.raises(ValueError, match="direction of its coordinate"):
        FIELD.sortby("lat").sel(lat=slice(60, -60)).sphere.breaks()


@pytest.mark.parametrize(("unit", "metres"), [("metre", 1), ("US survey foot", 0.3048006096)])
def test_a_projected_raster_with_a_name_for_each_band(unit, metres):
    text = f'PROJCS["UTM",GEOGCS["WGS 84",UNIT["degree",0.01745]],UNIT["{unit}",{metres}]]'
    crs = xr.Variable((), 0, {"crs_wkt": text, "grid_mapping_name": "transverse_mercator"})
    axes = {"y": 5e6 - 30.0 * np.arange(9), "x": 4e5 + 30.0 * np.arange(16)}
    raster = xr.DataArray(STEPPED.values, axes | {"spatial_ref": crs}, ("band", "y", "x"))
    raster.attrs = {"long_name": tuple(f"NDVI {n}" for n in range(40)), "units": ("K",) * 40}
    stated = {name: (name, metres * values, {"units": "m"}) for name, values in axes.items()}
    found, expected = (
        data.sphere.breaks(dim="band", lmax=1, n_resamples=19)
        for data in (raster, raster.assign_coords(stated))
    )
    assert_allclose(found.wavelength, expected.wavelength)
    assert found["shift"].units == "K"
    assert "NDVI" not in xst.summary(found)


def test_means_stamped_at_the_end_of_their_bounds_are_dated_by_their_start():
    edges = xr.date_range("1950", periods=41, freq="YS", calendar="noleap").to_numpy()
    ds = STEPPED.to_dataset(name="tas").assign_coords(time=("time", edges[1:], {"bounds": "b"}))
    ds["b"] = ("time", "ends"), np.c_[edges[:-1], edges[1:]]
    for data in ds, ds.sphere.harmonics(1):
        assert data.sphere.breaks(lmax=1, n_resamples=19).break_time.values.flat[0].year == 1980
    assert ds.isel(lat=3, lon=3).series.breaks(at="1980").break_index == 30


def test_ancillary_variables_are_left_out_and_sea_ice_with_codes_is_not():
    codes = {"flag_values": [251], "flag_meanings": "pole_hole", "units": "%"}
    ice = SERIES.where(SERIES.time < SERIES.time[30], 251).assign_attrs(codes)
    ds = xr.Dataset({"ice": ice.assign_attrs(ancillary_variables="sd gone"), "sd": SERIES})
    result = ds.series.trend()
    assert result.attrs["left_out"] == "sd (an ancillary variable)"
    assert_array_equal(result.n, [30])
