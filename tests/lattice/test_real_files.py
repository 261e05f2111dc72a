import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_spatialtests as xst
from tests.lattice import literal
from tests.lattice.methods import METHODS, assert_same_verdict, every_method
from xr_spatialtests._numerics.status import Status

pytestmark = pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")


@pytest.fixture
def table(data_file):
    def read(name):
        frame = pd.read_csv(data_file(f"lattice/{name}.csv"))
        return frame.set_index(list(frame.columns[:2])).to_xarray()

    return read


@pytest.fixture
def load(data_file):
    def load(name):
        undecodable = "bad_time" in name or "months_since" in name
        return xr.load_dataset(data_file(name), decode_times=not undecodable)

    return load


@pytest.mark.parametrize(
    ("estimator", "statistics"),
    [("kernel", [1.926, 3.610, 3.697]), ("power", [1.236, 1.427, 1.314])],
)
def test_table_7_of_the_normality_paper(table, estimator, statistics):
    grain = table("mercer_wheat").grain
    found = [
        grain.lattice.normality(estimator=estimator, kernel=kernel, bandwidth="rule").statistic
        for kernel in literal.KERNELS
    ]
    assert_allclose(found, statistics, atol=5e-4)


@pytest.mark.parametrize(
    ("dim", "cusum", "mosum"), [("col", -7.015862, -6.710404), ("row", 0.926596, 1.927118)]
)
def test_known_regression_statistics_of_the_wheat(table, dim, cusum, mosum):
    grain = table("mercer_wheat").grain
    found = [
        grain.lattice.cusum(grain[dim], errors="independent").statistic,
        grain.lattice.mosum(grain[dim], window=0.2, errors="independent").statistic,
    ]
    assert_allclose(found, [cusum, mosum], atol=5e-7)


@pytest.mark.parametrize(("name", "value"), [("coalash", "coalash"), ("wiebe_wheat", "yield")])
def test_a_ragged_and_a_narrow_lattice_give_what_their_tables_give(table, data_file, name, value):
    frame, field = pd.read_csv(data_file(f"lattice/{name}.csv")), table(name)[value]
    for dim in field.dims:
        result = field.lattice.cusum(field[dim], errors="independent")
        fit = scipy.stats.linregress(frame[dim], frame[value])
        assert_allclose([result.statistic, result.n], [fit.slope / fit.stderr, len(frame)])
    assert_allclose(
        field.lattice.normality(bandwidth=0).statistic, scipy.stats.jarque_bera(frame[value])[0]
    )


def test_coal_ash_falls_to_the_east_and_has_an_outlier(table):
    ash = table("coalash").coalash
    assert ash.lattice.mosum(ash.x, alternative="less").pvalue < 0.001
    assert ash.lattice.mosum(ash.y).pvalue > 0.05
    assert ash.lattice.scan(n_resamples=99).pvalue <= 0.05
    assert ash.lattice.normality().pvalue < 0.001


@pytest.mark.parametrize("name", xst.lattice.ACCESSOR_METHODS)
def test_the_defaults_give_a_verdict_on_a_small_field_trial(table, name):
    assert METHODS[name](table("mercer_wheat")).pvalue.notnull().all()


@pytest.mark.parametrize("name", ["mercer_wheat", "wiebe_wheat", "kalamkar_potato", "coalash"])
def test_each_axis_of_each_trial_gets_a_size_and_both_pvalues(table, name):
    field = next(iter(table(name).values()))
    for dim in field.dims:
        result = field.lattice.mosum(dim)
        assert result.coefficient_lower < result.coefficient < result.coefficient_upper
        assert 0 <= result.pvalue_independent < result.pvalue < 1
        words = xst.summary(result)
        assert all(
            part in words for part in (f"per unit of {dim}", "were unrelated", "Report pvalue")
        )
        assert "f1" not in words


def test_the_varieties_of_the_nebraska_trial_get_their_analysis_of_variance(data_file):
    plots = pd.read_csv(data_file("lattice/stroup_nin.csv"))
    trial = plots.set_index(["row", "col"]).to_xarray()
    result = trial["yield"].lattice.mosum(trial.gen)
    groups = [plot["yield"] for _, plot in plots.dropna().groupby("gen")]
    assert_allclose(result.pvalue_independent, scipy.stats.f_oneway(*groups).pvalue)
    assert result.pvalue > 0.05


def test_the_trend_of_the_wheat(table):
    result = table("mercer_wheat").lattice.trend_order()
    assert (result.status == Status.OK).all()
    assert result.selected.sel(variable="straw") == 1


def test_a_table_of_two_yields(table):
    wheat = table("mercer_wheat")
    result = wheat.lattice.normality()
    assert_array_equal(result["variable"], ["grain", "straw"])
    assert_same_verdict(result.sel(variable="straw"), wheat.straw.lattice.normality())


def test_sea_surface_temperature_month_by_month(load):
    sst = load("sst/cac_sst_anom_pacific_1970-2003.nc").sst
    result = sst.lattice.normality()
    assert_array_equal(result.n, sst.count(["lat", "lon"]))
    assert (result.status == Status.OK).all()
    month = result.isel(time=0)
    z = literal.normality(sst[0].values.astype(float), "power", "flat-top", month.bandwidth.values)
    assert_allclose([month.z_skewness, month.z_kurtosis], z, equal_nan=False)


def without_correlation(method):
    """Real fields are too smooth to be tested raw, and NaN would equal NaN."""
    if method in (METHODS["normality"], METHODS["normality-kernel"]):
        return lambda field, **options: method(field, bandwidth=2, **options)
    return lambda field, **options: method(field, errors="independent", **options)


@every_method
def test_the_pacific_in_either_convention_of_longitude(load, method):
    sst, test = load("sst/ersstv5_global_128months.nc").sst[:2], without_correlation(method)
    pacific = sst.sel(lat=slice(40, -40), lon=slice(120, 290))
    clean = xr.DataArray(pacific.values[:, ::-1].astype(float), dims=pacific.dims)
    split = pacific.assign_coords(lon=(pacific.lon + 180) % 360 - 180).sortby("lon")
    assert_same_verdict(test(split), test(clean, dims=["lat", "lon"]))


MAPS = {
    "global/ncep_slp_djf_1949-2010.nc": "psl",
    "global/ncep_air_annual_1948-2012_eof20.nc": "air",
    "global/pcm_all_forcings_1890-1999.nc": "TREFHT",
    "global/pcm_natural_1890-1999.nc": "TREFHT",
    "grids/canesm2_T42_noleap.nc": "tas",
    "grids/cru_absolute_centred.nc": "tem",
    "grids/csm_b003_T42_bad_time.nc": "TS",
    "grids/cyclic_lon_T63.nc": "OLR",
    "grids/cyclic_lon_sst_coords_as_vars.nc": "sst",
    "grids/echam_T63_desc.nc": "tC",
    "grids/era5_2t_asc_poles.nc": "2t",
    "grids/era5_ensemble.nc": "t",
    "grids/eraint_uvz_packed.nc": "u",
    "grids/ice5g_Lat_Lon.nc": "Topo",
    "grids/ncep_hgt_months_since.nc": "HGT",
    "grids/rotated_pole_EUR11.nc": "tas",
}


@pytest.mark.parametrize("name", MAPS)
def test_a_patch_of_each_gridded_file_gives_what_its_bare_values_give(load, name):
    field = load(name)[MAPS[name]]
    field = field[(*[slice(1)] * (field.ndim - 2), slice(10, 30), slice(5, 29))]
    bare = xr.DataArray(field.values.astype(float), dims=field.dims)
    for dim in field.dims[-2:]:
        if dim in field.coords:
            bare[dim] = field[dim].values.astype(float)
    method = without_correlation(METHODS["mosum"])
    assert_same_verdict(method(field), method(bare, dims=field.dims[-2:]), rtol=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "icon_unstructured.nc",
        "camse_cubed_sphere.nc",
        "reduced_gaussian.nc",
        "healpix_nside32_nest_radians.nc",
        "healpix_nside1_dangling_crs.nc",
        "healpix_made_cf113.nc",
        "healpix_made_xdggs.nc",
        "healpix_made_easygems.zarr",
    ],
)
def test_lists_of_cells_are_not_taken_for_a_line(load, name):
    with pytest.raises(ValueError, match="not a lattice"):
        load(f"grids/{name}").lattice.normality()


def test_a_repeated_meridian_counts_once(load):
    field = load("grids/cyclic_lon_T63.nc").OLR
    assert field.lattice.normality().n == np.isfinite(field[:, :-1]).sum()
