import healpy as hp
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.sphere import literal

COEFFICIENTS = literal.noise(2, 4)
LATLON = COEFFICIENTS.sphere.synthesize(xst.simulate.latlon_grid(16, 32, "gaussian"))
NESTED = literal.field_of(COEFFICIENTS, *literal.healpix_positions(4, nest=True))
CF = {"grid_mapping_name": "healpix", "refinement_level": 2, "indexing_scheme": "nested"}
EASYGEMS = {"grid_mapping_name": "healpix", "healpix_nside": 4, "healpix_order": "nest"}
XDGGS = {"grid_name": "healpix", "level": 2, "indexing_scheme": "nested"}


def recovered(obj, atol=1e-10, **options):
    assert_allclose(obj.sphere.harmonics(4, **options).squeeze(), COEFFICIENTS, atol=atol)


def relabelled(names, attrs, convert=np.asarray):
    coords = {
        name: (name, convert(LATLON[old].values), extra)
        for name, old, extra in zip(names, ("lat", "lon"), attrs, strict=True)
    }
    return xr.DataArray(LATLON.values, coords, ("time", *names))


@pytest.mark.parametrize(
    "field",
    [
        relabelled(("Latitude", "LON"), ({}, {})),
        relabelled(("j", "i"), ({"units": "degrees_N"}, {"units": "degree_east"})),
        relabelled(("y", "x"), ({"standard_name": "latitude"}, {"standard_name": "longitude"})),
        relabelled(("lat", "lon"), [{"units": "radian"}] * 2, np.radians),
        relabelled(("lat", "lon"), ({}, {}), np.radians),
        relabelled(("lat", "lon"), ({}, {}), np.float32),
        relabelled(("lat", "lon"), ({}, {}), lambda values: values.round(2)),
    ],
)
def test_latitude_and_longitude_are_found(field):
    recovered(field)


def test_an_axis_attribute_is_no_proof():
    with pytest.raises(ValueError, match="No latitude and longitude"):
        recovered(relabelled(("y", "x"), ({"axis": "Y"}, {"axis": "X"})))


@pytest.mark.parametrize(
    "region", [{"lat": slice(-60, 60)}, {"lat": slice(0, 90)}, {"lon": slice(0, 270)}]
)
def test_regions_are_refused(region):
    for field in (LATLON.sel(region), LATLON.sel(region).stack(cell=["lat", "lon"])):
        with pytest.raises(ValueError, match=r"not global.*\.lattice"):
            field.sphere.harmonics(2)


def test_a_dataset_passes_over_what_is_no_field():
    ds = LATLON.rename(lat="y", lon="x").drop_vars(["y", "x"]).to_dataset(name="field")
    ds = ds.assign(lat=("y", LATLON.lat.values), lon=("x", LATLON.lon.values), crs=0)
    ds = ds.assign(lat_bnds=(("y", "nv"), np.zeros((16, 2))), area=(("y", "x"), np.ones((16, 32))))
    assert ds.sphere.harmonics(4)["variable"].values.tolist() == ["field"]
    recovered(ds)


@pytest.mark.parametrize("mapping", [CF, EASYGEMS])
@pytest.mark.parametrize("place", ["attrs", "encoding"])
def test_healpix_grid_mappings(mapping, place):
    field = NESTED.copy()
    getattr(field, place)["grid_mapping"] = "crs"
    ds = xr.Dataset({"field": field, "crs": ((), 0, mapping)})
    recovered(ds)
    recovered(ds.set_coords("crs").field)
    recovered(ds.field, healpix_order="nested")
    with pytest.raises(ValueError, match=r"on the Dataset.*healpix_order"):
        recovered(ds.field)
    with pytest.raises(ValueError, match="contradicts"):
        recovered(ds, healpix_order="ring")


def test_xdggs_cells_in_any_order():
    field = NESTED.assign_coords(cell_ids=("cell", np.arange(192), XDGGS))
    recovered(field.isel(cell=np.random.default_rng(0).permutation(192)))


def test_the_ordering_is_never_guessed():
    with pytest.raises(ValueError, match="no metadata states their ordering"):
        recovered(NESTED)
    with pytest.raises(ValueError, match="'zuniq' in the metadata is not known"):
        recovered(NESTED.assign_coords(crs=((), 0, CF | {"indexing_scheme": "zuniq"})))


def test_48_regional_cells_are_no_global_map():
    lon, lat = hp.pix2ang(4, np.arange(48), nest=True, lonlat=True)
    part = NESTED.isel(cell=slice(48))
    for field, order in (
        (part.assign_coords(crs=((), 0, CF)), None),
        (part.assign_coords(cell_ids=("cell", np.arange(48), XDGGS)), None),
        (part.assign_coords(cell=np.arange(48) + 100), "nested"),
        (part.assign_coords(lat=("cell", lat), lon=("cell", lon)), None),
    ):
        with pytest.raises(ValueError, match="not global"):
            field.sphere.harmonics(1, healpix_order=order)


@pytest.mark.parametrize("bad", [np.inf, -1.0])
def test_bad_weights_are_refused(bad):
    with pytest.raises(ValueError, match="finite area"):
        recovered(LATLON, weights=xr.ones_like(LATLON.lat).where(LATLON.lat > 0, bad))


def coefficients_of(field, **options):
    return field.sphere.harmonics(4, **options)


def tilted_mesh(n_lat=30, n_lon=60):
    """A curvilinear mesh with nominal axes, whose pole lies 30° from the true one."""
    yh, xh = (np.arange(n_lat) + 0.5) * 180 / n_lat - 90, np.arange(n_lon) * 360 / n_lon - 280
    lat, lon = np.meshgrid(yh, xh, indexing="ij")
    turned = hp.Rotator(rot=[0, 30])(lon.ravel(), lat.ravel(), lonlat=True)
    lon, lat = (angle.reshape(n_lat, n_lon) for angle in turned)
    coords = {
        "yh": ("yh", yh, {"units": "degrees_north"}),
        "xh": ("xh", xh, {"units": "degrees_east"}),
        "geolat": (("yh", "xh"), lat),
        "geolon": (("yh", "xh"), lon),
    }
    values = literal.field_of(COEFFICIENTS, xr.DataArray(lat), xr.DataArray(lon))
    return xr.DataArray(values.values, coords, ("time", "yh", "xh"))


def test_true_positions_win_over_nominal_axes():
    recovered(tilted_mesh())


def test_a_point_index_is_no_obstacle():
    if not hasattr(xr.indexes, "NDPointIndex"):
        pytest.skip("This xarray has no NDPointIndex.")
    mesh = tilted_mesh()
    indexed = mesh.set_xindex(["geolat", "geolon"], xr.indexes.NDPointIndex)
    recovered(indexed, weights=np.cos(np.radians(indexed.yh)))
    recovered(indexed.to_dataset(name="field"))
    assert_allclose(
        indexed.lattice.cusum(indexed.geolat).pvalue, mesh.lattice.cusum(mesh.geolat).pvalue
    )


def land_of(lat, lon):
    return ((abs(lat - 30) < 35) & (abs(lon % 360 - 80) < 50)) | (lat < -70)


@pytest.mark.parametrize("blank", [np.nan, 1e20, -1.0])
def test_a_regular_grid_without_positions_on_land(blank):
    field = COEFFICIENTS.sphere.synthesize(xst.simulate.latlon_grid(18, 36))
    lat, lon = (c.variable for c in xr.broadcast(field.lat, field.lon))
    land = land_of(lat, lon)
    bare = field.drop_vars(["lat", "lon"])
    mesh = bare.assign_coords(geolat=lat.where(~land, blank), geolon=lon.where(~land, blank))
    expected = coefficients_of(field.where(~land))
    assert_allclose(coefficients_of(mesh.where(~land)), expected, atol=1e-9)
    assert_allclose(coefficients_of(mesh.chunk(lat=5).T), expected, atol=1e-9)


@pytest.mark.parametrize("weighted", [False, True])
def test_a_mesh_without_positions_on_land(weighted):
    mesh = tilted_mesh(60, 120)
    land = land_of(mesh.geolat, mesh.geolon).variable
    areas = np.cos(np.radians(mesh.yh)) * xr.ones_like(mesh.xh)
    expected = coefficients_of(mesh.where(~land), weights=areas)
    blank = mesh.assign_coords(geolat=mesh.geolat.variable.where(~land)).where(~land)
    found = coefficients_of(blank, weights=areas.where(~land) if weighted else None)
    # The coast is known to about a cell.
    assert_allclose(found, expected, atol=0.03 * abs(expected).max())


def test_a_region_with_blank_positions_is_still_a_region():
    part = tilted_mesh().isel(yh=slice(8, 20), xh=slice(25))
    with pytest.raises(ValueError, match="not global"):
        coefficients_of(part.assign_coords(geolat=part.geolat.where(part.xh > -250)))


@pytest.mark.parametrize("grid", ["regular", "mesh", "healpix"])
def test_weights_that_are_missing_on_land(grid):
    if grid == "mesh":
        field = tilted_mesh()
        land, areas = land_of(field.geolat, field.geolon), np.cos(np.radians(field.yh))
    elif grid == "regular":
        field = COEFFICIENTS.sphere.synthesize(xst.simulate.latlon_grid(18, 36, "centred"))
        land, areas = land_of(field.lat, field.lon), np.cos(np.radians(field.lat))
    else:
        field = NESTED.assign_coords(crs=((), 0, CF))
        land, areas = field.cell < 40, 1.0
    areas = 1e10 * areas * xr.ones_like(land, float)
    expected = coefficients_of(field.where(~land), weights=areas)
    for data in (field.where(~land), field):
        assert_allclose(coefficients_of(data, weights=areas.where(~land)), expected, atol=2e-3)


def test_weights_from_a_file_with_rounded_labels():
    areas = np.cos(np.radians(LATLON.lat))
    recovered(LATLON, weights=areas.assign_coords(lat=areas.lat.astype("f4"))[::-1])
    with pytest.raises(ValueError, match="other labels along 'lat'"):
        recovered(LATLON, weights=areas.assign_coords(lat=areas.lat + 1))


def test_a_raster_is_global_if_its_crs_is_geographic(tmp_path):
    rioxarray = pytest.importorskip("rioxarray")
    field = COEFFICIENTS.sphere.synthesize(xst.simulate.latlon_grid(18, 36))
    raster = xr.DataArray(
        field.values, {"y": field.lat.values, "x": field.lon.values}, ("band", "y", "x")
    )
    raster.rio.write_crs(4326).rio.to_raster(tmp_path / "field.tif")
    with rioxarray.open_rasterio(tmp_path / "field.tif") as opened:
        assert opened[0].lattice.normality().n == 18 * 36
        recovered(opened)
    for crs in (3857, 32633):
        with pytest.raises(ValueError, match="not global"):
            recovered(raster.rio.write_crs(crs))
