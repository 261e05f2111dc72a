import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_spatialtests as xst
from tests.memory import literal
from xr_spatialtests._numerics.status import Status

pytestmark = pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")


@pytest.mark.parametrize("grid", [xst.simulate.latlon_grid(7, 12), xst.simulate.healpix_grid(2)])
def test_nile_minima(data_file, grid):
    year, level = np.loadtxt(data_file("series/nile_min.csv"), delimiter=",", skiprows=1).T
    field = xr.DataArray(level, {"year": year.astype(int)}) + grid
    result = field.assign_attrs(grid.attrs).sphere.lrd_spectrum(lmax=0, arma=(0, 0))
    # Beran (1994) finds d = 0.40.
    assert 0.39 < result.d.item() < 0.41
    assert result.pvalue < 1e-10


@pytest.mark.parametrize(("arma", "low", "high"), [((0, 0), 0.39, 0.41), ("auto", 0.35, 0.45)])
def test_a_series_is_a_field_of_one_coefficient(data_file, arma, low, high):
    year, level = np.loadtxt(data_file("series/nile_min.csv"), delimiter=",", skiprows=1).T
    result = xr.DataArray(level, {"year": year.astype(int)}).sphere.lrd_spectrum(arma=arma)
    assert low < result.d.item() < high
    assert result.pvalue < 0.01
    assert "There is long memory" in xst.summary(result)


def test_a_field_rebuilt_from_few_patterns(data_file):
    field = xr.load_dataset(data_file("global/ncep_air_annual_1948-2012_eof20.nc")).air
    coefficients = field.sphere.harmonics(4)
    plain = field.sphere.lrd_spectrum(0, 4, arma=(0, 0))
    expected = [literal.least(literal.degree_loss(coefficients, n, "whittle")).x for n in range(5)]
    assert_allclose(plain.alpha, expected, atol=2e-5)
    default = field.sphere.lrd_spectrum(0, 4)
    assert np.isfinite(default[["alpha", "alpha_se", "pvalue"]].to_dataarray()).all()
    assert (default.status != Status.NOT_CONVERGED).all()


def test_monthly_sst_with_land_does_not_depend_on_its_annual_cycle(data_file):
    sst = xr.load_dataset(data_file("sst/ersstv5_global_128months.nc")).sst.astype(float)
    months = sst.groupby("time.month")
    result, expected = (
        one.sphere.lrd_spectrum(0, 3, arma=(1, 0)) for one in (sst, months - months.mean())
    )
    assert_allclose(result.alpha, expected.alpha, atol=1e-5, equal_nan=False)
    # The ordinates nearest to the harmonics of the year, 128/12 apart.
    assert_array_equal(1 + np.flatnonzero(result.fitted == 0), [11, 21, 32, 43, 53, 64])


@pytest.mark.parametrize("run", ["pcm_all_forcings", "pcm_all_forcings_member2"])
def test_the_memory_of_a_warming_run_may_be_its_warming(data_file, run):
    field = xr.load_dataset(data_file(f"global/{run}_1890-1999.nc")).TREFHT
    result = field.sphere.lrd_spectrum()
    assert result.pvalue_overall < 0.05 < result.pvalue_beyond_change
    assert not result.status.isin([Status.OK, Status.OUTSIDE_THEORY]).any()
    assert "what looks like long memory may be" in xst.summary(result)


def test_a_region_has_a_curve_but_no_kernel(data_file):
    sst = xr.load_dataset(data_file("sst/kaplan_pacific_1856-2014.nc")).sst[-360:]
    result = sst.sphere.lrd_spectrum(0, 4, arma=(1, 0))
    assert np.isfinite(result.alpha_smooth).all()
    assert result.alpha_smooth.wavelength.units == "km"
    with pytest.raises(ValueError, match="a region's"):
        result.sphere.spectral_kernel()
