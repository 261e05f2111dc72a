import healpy as hp
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.sphere import literal
from xr_spatialtests._decoding.time import decode_time

pytestmark = pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")

SHORT, NO_TIME = "Too few time steps", "No time dimension"
# Each file's variable, and why the tests of a series refuse it, if they do.
GLOBAL = {
    "global/ncep_slp_djf_1949-2010.nc": ("psl", None),
    "global/ncep_air_annual_1948-2012_eof20.nc": ("air", None),
    "global/pcm_all_forcings_1890-1999.nc": ("TREFHT", None),
    "global/pcm_natural_1890-1999.nc": ("TREFHT", None),
    "sst/ersstv5_global_128months.nc": ("sst", None),
    "grids/canesm2_T42_noleap.nc": ("tas", None),
    "grids/cru_absolute_centred.nc": ("tem", None),
    "grids/csm_b003_T42_bad_time.nc": ("TS", None),
    "grids/cyclic_lon_sst_coords_as_vars.nc": ("sst", None),
    "grids/echam_T63_desc.nc": ("tC", None),
    "grids/era5_2t_asc_poles.nc": ("2t", None),
    "grids/healpix_nside32_nest_radians.nc": ("tas", None),
    "grids/ncep_hgt_months_since.nc": ("HGT", "uneven steps.*from 0.0 to 1.0"),
    "grids/era5_ensemble.nc": ("t", SHORT),
    "grids/eraint_uvz_packed.nc": ("u", SHORT),
    "grids/icon_unstructured.nc": ("S", SHORT),
    "grids/camse_cubed_sphere.nc": ("T850", NO_TIME),
    "grids/cyclic_lon_T63.nc": ("OLR", NO_TIME),
    "grids/ice5g_Lat_Lon.nc": ("Topo", NO_TIME),
    "grids/reduced_gaussian.nc": ("u10", NO_TIME),
}


@pytest.fixture
def load(data_file):
    def load(name, **options):
        undecodable = "bad_time" in name or "months_since" in name
        return xr.load_dataset(data_file(name), decode_times=not undecodable, **options)

    return load


def positions(ds):
    for names in (("lat", "lon"), ("latitude", "longitude"), ("Lat", "Lon"), ("clat", "clon")):
        if names[0] in ds.variables:
            angles = (ds[name].reset_coords(drop=True).astype(float) for name in names)
            return [np.degrees(a) if "rad" in a.attrs.get("units", "") else a for a in angles]


@pytest.mark.parametrize("name", GLOBAL)
def test_a_known_field_at_the_files_own_positions_comes_back(load, name):
    ds, variable = load(name), GLOBAL[name][0]
    coefficients = literal.noise(1, 3).isel(time=0, drop=True)
    known = literal.field_of(coefficients, *positions(ds))
    ds[variable] = ds[variable].copy(data=known.variable.set_dims(ds[variable].sizes).values)
    found = ds.sphere.harmonics(3).sel(variable=variable)
    # The files round their coordinates to float32 or to a few decimals.
    assert np.abs(found - coefficients).max(skipna=False) < 1e-4


@pytest.mark.parametrize("name", GLOBAL)
def test_each_test_gives_what_it_gives_on_clean_coefficients_or_says_why_not(load, name):
    ds, (variable, refusal) = load(name), GLOBAL[name]
    if refusal:
        for method in (xst.sphere.cusum, xst.sphere.breaks):
            with pytest.raises(ValueError, match=refusal):
                method(ds)
        return
    coefficients = ds.sphere.harmonics(2).sel(variable=variable)
    clean = literal.labelled(coefficients.values)
    # A trend follows the true dates, which are not quite even.
    clean = clean.assign_coords(
        time=("time", decode_time(coefficients, coefficients.dims[0]).elapsed)
    )
    for method in (xst.sphere.cusum, xst.sphere.breaks):
        result = method(ds, 0, 2, n_resamples=0).sel(variable=variable)
        expected = method(clean, n_resamples=0, cycle=int(result.attrs["cycle_period"]))
        assert_allclose(result.statistic, expected.statistic, rtol=1e-8, equal_nan=False)
        assert result.status == expected.status


@pytest.mark.parametrize(
    ("name", "cycle"),
    [
        ("sst/ersstv5_global_128months.nc", "annual"),
        ("grids/csm_b003_T42_bad_time.nc", "annual"),
        ("grids/echam_T63_desc.nc", "daily"),
        ("global/pcm_natural_1890-1999.nc", "none"),
    ],
)
def test_cycles(load, name, cycle):
    assert load(name).sphere.cusum(n_resamples=0).attrs["cycle"] == cycle


@pytest.mark.parametrize("name", ["cf113.nc", "xdggs.nc", "easygems.zarr"])
def test_healpix_conventions_agree_with_healpy(load, name):
    maps = hp.reorder(load("grids/healpix_nside32_nest_radians.nc").tas.values[0], n2r=True)
    expected = literal.from_healpy(hp.map2alm(maps.astype(float), 12, iter=10), 12)
    ds = load(f"grids/healpix_made_{name}")
    assert_allclose(ds.sphere.harmonics()[0, 0], expected, atol=1e-9)
    assert ds.sphere.breaks(n_resamples=0)["shift"].shape == (1, 1, 12288)


def test_a_dangling_grid_mapping_needs_the_order(load):
    ds = load("grids/healpix_nside1_dangling_crs.nc")
    with pytest.raises(ValueError, match="healpix_order"):
        ds.tas.sphere.harmonics()
    mean = ds.tas.sphere.harmonics(0, healpix_order="nested")[:, 0] / np.sqrt(4 * np.pi)
    assert_allclose(mean, ds.tas.astype(float).mean("x"))


def test_a_sky_map_with_unseen_pixels(data_file):
    sky = hp.read_map(data_file("grids/wmap_W_nside32_masked.fits"), dtype=np.float32).astype(">f4")
    expected = hp.map2alm(np.where(hp.mask_bad(sky), 0, sky).astype(float), 12, iter=10)
    found = xr.DataArray(sky, dims="cell").sphere.harmonics(healpix_order="ring")
    assert_allclose(found, literal.from_healpy(expected, 12), atol=1e-12)
    assert found.mask_id != 0


@pytest.mark.parametrize(
    "name", ["grids/rotated_pole_EUR11.nc", "sst/cac_sst_anom_pacific_1970-2003.nc"]
)
def test_regions_are_sent_to_the_tests_that_take_them(load, name):
    for method in (xst.sphere.harmonics, xst.sphere.cusum):
        with pytest.raises(ValueError, match=r"not global.*sphere\.breaks.*\.lattice"):
            method(load(name))


def test_packed_values_need_no_unpacking(load):
    name = "grids/eraint_uvz_packed.nc"
    assert_allclose(
        load(name, mask_and_scale=False).z.sphere.harmonics(4), load(name).z.sphere.harmonics(4)
    )


def test_forcing_changes_a_climate_model(load):
    air = load("global/pcm_all_forcings_1890-1999.nc").TREFHT
    result = air.sphere.breaks(n_resamples=199).isel(change=0)
    area, at = np.cos(np.radians(air.lat)), int(result.break_index)
    warming = (air[at:].mean("time") - air[:at].mean("time")).weighted(area).mean()
    assert result.n_breaks == 1
    assert warming > 0
    assert_allclose(result["shift"].weighted(area).mean(), warming, rtol=1e-3)


def test_the_pressure_field_has_changed_wherever_longitude_starts(load):
    psl = load("global/ncep_slp_djf_1949-2010.nc").psl
    result = psl.sphere.breaks(n_resamples=99)
    turned = psl.roll(lon=31).sphere.breaks(n_resamples=0)
    assert result.pvalue <= 0.05
    assert_allclose(turned.statistic, result.statistic)
