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
