"""Regional grids, through their cosines."""

import healpy as hp
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft

import xr_spatialtests as xst
from tests.laziness import forbid_compute
from tests.sphere.records import record_of

KM_PER_DEGREE = np.radians(6371)


def noise(coords, dims=None, steps=12):
    dims = dims or tuple(coords)
    blank = xr.Dataset(coords=coords)
    values = np.random.default_rng(0).normal(size=(steps, *(blank.sizes[dim] for dim in dims)))
    return xr.DataArray(288 + values, blank.coords, ("time", *dims))


def with_true_positions(rotated):
    lon, lat = np.meshgrid(rotated.rlon, rotated.rlat)
    lon, lat = hp.Rotator(rot=(170, -55, 10))(lon.ravel(), lat.ravel(), lonlat=True)
    dims, shape = ("rlat", "rlon"), rotated.shape[1:]
    return rotated.assign_coords(lat=(dims, lat.reshape(shape)), lon=(dims, lon.reshape(shape)))


BOX = noise({"lat": np.arange(12.5, 50, 5), "lon": np.arange(152.5, 220, 5)})
BAND = noise({"lat": np.arange(-55.0, 60, 10), "lon": np.arange(0.0, 360, 15)})
ROTATED = noise({"rlat": np.arange(-9.0, 10, 2), "rlon": np.arange(-14.0, 15, 2)})
MESH = with_true_positions(ROTATED).drop_vars(["rlat", "rlon"])
PLANE = noise(
    {
        name: (
            name,
            step * np.arange(n),
            {"standard_name": f"projection_{name}_coordinate", "units": unit},
        )
        for name, n, step, unit in (("y", 8, 100.0, "km"), ("x", 16, 1e5, "m"))
    }
)
GRIDS = {"box": BOX, "band": BAND, "rotated": ROTATED, "mesh": MESH, "plane": PLANE}


def test_on_a_plane_the_coefficients_are_the_cosine_transform():
    record = record_of(PLANE, 6)
    table = fft.dctn((PLANE - PLANE.mean("time")).values, axes=(1, 2), norm="ortho") * 100 / 6371
    # A half-wave across the 800 km is as short as two across the 1,600 km.
    degree = np.rint(np.hypot(2 * np.arange(8)[:, None], np.arange(16)))
    assert_allclose(record.coefficients, np.hstack([table[:, degree == n] for n in range(7)]))


@pytest.mark.parametrize("grid", ["box", "band"])
def test_degree_zero_is_the_mean_over_the_area_and_holds_all_of_it(grid):
    field = GRIDS[grid]
    mean = field.weighted(np.cos(np.radians(field.lat))).mean(["lat", "lon"])
    found = record_of(field).coefficients
    assert_allclose(np.corrcoef(found[:, 0], mean)[0, 1], 1, atol=1e-12)
    assert_allclose(record_of(mean + 0 * field).coefficients[:, 1:], 0, atol=1e-12)
    assert_allclose(record_of(field, 2).coefficients, found[:, found.degree <= 2], atol=1e-12)


@pytest.mark.parametrize(
    ("grid", "km"),
    [
        # 70° of longitude, at the mean cosine of 10°N to 50°N.
        (
            "box",
            70 * KM_PER_DEGREE * (np.sin(np.radians(50)) - np.sin(np.radians(10))) / np.radians(40),
        ),
        ("band", 180 * KM_PER_DEGREE * np.sin(np.pi / 3) / (np.pi / 3)),
        ("rotated", 30 * KM_PER_DEGREE * np.sinc(10 / 180)),
        ("mesh", 30 * KM_PER_DEGREE * np.sinc(10 / 180)),
        ("plane", 1600),
    ],
)
def test_degree_counts_half_waves_across_the_region(grid, km):
    result = GRIDS[grid].sphere.breaks(0, 3, n_resamples=0)
    assert_allclose(result.wavelength, [np.inf, 2 * km, km, 2 * km / 3], rtol=1e-3)
    assert result.attrs["grid"].startswith("region")


def test_a_wave_round_a_band_has_one_degree_whatever_its_phase():
    phase = xr.DataArray(np.arange(12.0), dims="time")
    wave = np.cos(3 * np.radians(BAND.lon) + phase) + 0 * BAND
    found = record_of(wave, 6).coefficients
    assert_array_equal(np.unique(found.degree[abs(found).max("time") > 1e-12]), [3])


def from_the_date_line(da):
    return da.assign_coords(lon=(da.lon + 180) % 360 - 180)


def as_mesh(da):
    lon, lat = np.meshgrid(da.lon, da.lat)
    coords = {"lat": (("x", "y"), lat.T), "lon": (("x", "y"), lon.T)}
    return xr.DataArray(da.values, coords, ("time", "y", "x"))


STORAGE = {
    "transposed": lambda da: da.transpose(*da.dims[::-1]),
    "rows reversed": lambda da: da[:, ::-1],
    "columns reversed": lambda da: da[:, :, ::-1],
    "lazy": lambda da: da.chunk(dict(zip(da.dims, (5, 3, 7), strict=True))),
}
CASES = [(grid, change) for grid in GRIDS for change in STORAGE.values()]
CASES += [
    (grid, change)
    for grid in ("box", "band")
    for change in (
        lambda da: from_the_date_line(da).sortby("lon"),
        lambda da: da.roll(lon=5, lat=2, roll_coords=True),
        as_mesh,
    )
]
CASES += [
    ("band", lambda da: xr.concat([da, da[:, :, :1].assign_coords(lon=[360.0])], "lon")),
    ("mesh", lambda da: da.assign_coords(lat=da.lat.T, lon=da.lon.T % 360)),
]


@pytest.mark.parametrize(("grid", "change"), CASES)
def test_storage_changes_no_coefficient(grid, change):
    with forbid_compute():
        found = record_of(change(GRIDS[grid]))
    assert_allclose(found.coefficients, record_of(GRIDS[grid]).coefficients, atol=1e-11)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("lazy", [False, True])
def test_shift_has_the_right_size_beside_a_coast_and_on_a_small_patch(grid, lazy):
    field = GRIDS[grid]
    row, column = (xr.DataArray(np.arange(field.sizes[dim]), dims=dim) for dim in field.dims[1:])
    valid = xr.concat([row + column >= 0, row + column > 6, (row < 2) & (column < 3)], "member")
    step = 2.2 * (xr.DataArray(np.arange(12), dims="time") > 5)
    data = (1e-4 * field + step).where(valid)
    with forbid_compute():
        result = (data.chunk(member=2, time=5) if lazy else data).sphere.breaks(0, 4, n_resamples=0)
    shift = result["shift"].compute().squeeze("change")
    assert_array_equal(shift.notnull(), valid)
    assert_allclose(shift[0], 2.2, rtol=1e-3)
    assert_allclose(shift.mean(field.dims[1:]), 2.2, rtol=0.01)


def test_maps_give_back_a_field_of_the_tested_cosines():
    wave = np.cos(2 * np.pi * (BOX.lon - 150) / 70) * np.cos(np.pi * (BOX.lat - 10) / 40)
    field = (BOX[:, 0, 0].drop_vars(["lat", "lon"]) * wave).transpose(*BOX.dims)
    record = record_of(field)
    assert_allclose(record.maps(record.coefficients), field - field.mean("time"), atol=1e-11)


def test_given_areas_weigh_the_mean_and_none_is_a_mask():
    areas = xr.ones_like(BOX[0]).where(BOX.lon > 170, 0)
    found = record_of(BOX, 0, weights=areas).coefficients[:, 0]
    mean = BOX.where(areas > 0).mean(["lat", "lon"])
    assert_allclose(np.corrcoef(found, mean)[0, 1], 1, atol=1e-12)


def test_masked_cells_of_a_mesh_need_no_position():
    land = xr.DataArray(np.tri(10, 15, -6, dtype=bool), dims=MESH.dims[1:])
    field = MESH.where(~land)
    unplaced = field.assign_coords(lat=field.lat.where(~land), lon=field.lon.where(~land))
    found, expected = (
        (record_of(da, 2).coefficients ** 2).groupby("degree").sum() for da in (unplaced, field)
    )
    # The cells beside those without a position get the mean size of their row and column.
    assert_allclose(np.sqrt(found), np.sqrt(expected), atol=0.01 * np.sqrt(expected.mean().item()))


def test_a_dataset_of_rotated_fields_is_tested():
    result = xr.Dataset({"a": ROTATED, "b": -ROTATED}).sphere.breaks(0, 2, n_resamples=19)
    assert result.pvalue[0] == result.pvalue[1]


@pytest.mark.parametrize("method", ["harmonics", "cusum"])
@pytest.mark.parametrize("grid", ["box", "rotated"])
def test_methods_that_need_a_globe_point_to_those_that_do_not(method, grid):
    with pytest.raises(ValueError, match=r"not global.*sphere\.breaks, sphere\.trend"):
        getattr(GRIDS[grid].sphere, method)()


@pytest.mark.parametrize("shape", [(3, 4), (4, 8), (6, 12)])
@pytest.mark.parametrize("kind", ["poles", "centred", "gaussian"])
def test_a_coarse_globe_is_no_region(shape, kind):
    field = noise(xst.simulate.latlon_grid(*shape, kind).coords, ("lat", "lon"))
    assert record_of(field, 1).settings["grid"].endswith(f"× {shape[1]} latitude–longitude")


@pytest.mark.parametrize("lat", [np.arange(-90, 86, 2.5), np.arange(-75.0, 76, 10)])
def test_a_band_that_nearly_reaches_the_poles_is_a_region(lat):
    field = noise({"lat": lat, "lon": BAND.lon.values})
    assert record_of(field).settings["grid"].startswith("region")


@pytest.mark.parametrize(
    ("field", "words"),
    [
        (BAND.where(abs(BAND.lat) > 30, drop=True), "falls into parts"),
        (BAND.isel(lon=[0, 1, 2, 8, 9, 10]), "falls into parts"),
        (BOX[:, :1], r"2 × 2.*\.series"),
        (BOX.stack(cell=["lat", "lon"]), r"2 × 2.*\.series"),
        (noise({"lat": [-60.0, 0, 60], "lon": [0.0, 120, 240]}), "spans the globe"),
        (PLANE.assign_coords(x=PLANE.x.assign_attrs(units="rad")), "'m' or 'km'"),
    ],
)
def test_what_is_no_rectangle_is_refused(field, words):
    with pytest.raises(ValueError, match=words):
        field.sphere.breaks()


@pytest.mark.parametrize("grid", GRIDS)
def test_the_highest_degree_that_a_region_offers_is_resolved(grid):
    with pytest.raises(ValueError, match=r"up to \d+") as refusal:
        record_of(GRIDS[grid], 60)
    record = record_of(GRIDS[grid], int(str(refusal.value).split("up to ")[1].split(".")[0]))
    again = record_of(record.maps(record.coefficients), record.settings["lmax"])
    assert_allclose(again.coefficients, record.coefficients, atol=1e-10)


def test_the_kaplan_pacific_shifts_in_1976_or_1977(data_file):
    sst = xr.load_dataset(data_file("sst/kaplan_pacific_1856-2014.nc")).sst
    annual = sst.sel(time=slice("1950", "1997")).resample(time="YS").mean()
    result = annual.sphere.breaks(0, 6, n_resamples=199)
    assert result.pvalue <= 0.05
    assert result.break_time.dt.year[0] in (1976, 1977)


def test_rows_that_widen_and_narrow_again_leave_no_hole():
    lat, lon = np.cumsum([0, 1, 9, 9, 1, 1]), np.arange(12.0)
    field = xr.DataArray(np.random.default_rng(0).random((20, 6, 12)), dims=("time", "lat", "lon"))
    assert field.assign_coords(lat=lat, lon=lon).sphere.trend(n_resamples=19).pvalue.notnull()
