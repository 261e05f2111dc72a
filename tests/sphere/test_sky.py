"""One map of the sky: its normality, its spectrum, and healpy's coefficients."""

import healpy as hp
import numpy as np
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.laziness import forbid_compute
from xr_spatialtests import Status

NSIDE, LMAX = 16, 20
FLAT = np.ones(LMAX + 1)
GRID = xst.simulate.healpix_grid(NSIDE)
POINTS = np.column_stack(hp.pix2vec(NSIDE, np.arange(GRID.size)))
MASKS = {"full": POINTS[:, 2] < 2, "no plane": abs(POINTS[:, 2]) > 0.3, "cap": POINTS[:, 0] > 0.2}


def draw_alm(count, power=FLAT):
    degree, order = hp.Alm.getlm(len(power) - 1)
    real, imaginary = np.random.default_rng(0).standard_normal((2, count, len(degree)))
    alm = np.where(order > 0, (real + 1j * imaginary) / np.sqrt(2), real)
    return alm * np.sqrt(power[degree])


def skies(alm):
    maps = [hp.alm2map(one, NSIDE) for one in alm]
    return GRID.expand_dims(sky=len(maps)).copy(data=maps)


@pytest.mark.parametrize("mask", MASKS)
@pytest.mark.parametrize("highest", [12, 47], ids=["resolved", "past the degrees used"])
def test_the_variances_are_the_means_of_the_true_correlation_over_all_pairs(highest, mask):
    valid, degree = MASKS[mask], np.arange(highest + 1)
    power = 1.0 * (degree > 0)
    result = skies(draw_alm(40, power)).where(valid).sphere.normality()
    cosine = np.linspace(-1, 1, 20_001)
    table = np.polynomial.legendre.legval(cosine, (2 * degree + 1) * power)
    rho = np.interp(POINTS[valid][::7] @ POINTS[valid].T, cosine, table / table[-1])
    for name, factorial, k in (("skewness", 6, 3), ("kurtosis", 24, 4)):
        variance = (result[name] / result[f"z_{name}"]) ** 2
        assert_allclose(variance.mean(), factorial * np.mean(rho**k), rtol=0.2)
    assert_allclose(
        result.pvalue, scipy.stats.chi2.sf(result.z_skewness**2 + result.z_kurtosis**2, 2)
    )


def test_a_mesh_finer_than_its_harmonics_allows_for_the_scales_between(monkeypatch):
    maps = skies(draw_alm(20))
    resolved = maps.sphere.normality()
    monkeypatch.setattr("xr_spatialtests._numerics.sky_normality._MOST_DEGREES", 8)
    for name in ("z_skewness", "z_kurtosis"):
        assert_allclose((maps.sphere.normality()[name] / resolved[name]).mean(), 1, atol=0.12)


@pytest.mark.parametrize("chunks", [None, 500])
def test_independent_cells_give_jarque_bera(chunks):
    valid, values = MASKS["no plane"], 288 + np.random.default_rng(0).standard_t(20, GRID.size)
    sky = GRID.copy(data=np.where(valid, values, hp.UNSEEN))
    result, values = (sky.chunk(chunks) if chunks else sky).sphere.normality(), values[valid]
    statistic, pvalue = scipy.stats.jarque_bera(values)
    assert_allclose(result.pvalue_independent, pvalue)
    assert_allclose(result.statistic, statistic, rtol=0.01)
    assert_allclose([result.skewness, result.kurtosis], scipy.stats.describe(values)[-2:])
    assert_allclose([result.n, result.coverage], [valid.sum(), valid.mean()])
    expected = np.quantile(scipy.stats.zscore(values), result.probability, method="inverted_cdf")
    assert_allclose(
        result.sample_quantile, expected, atol=np.ptp(values) / values.std() / 384
    )  # A bin.


def test_any_grid_and_the_coefficients_give_one_answer():
    coefficients = xst.sphere.from_alm(draw_alm(1)[0])
    expected = coefficients.sphere.normality()
    for grid in (xst.simulate.healpix_grid(32, "nested"), xst.simulate.latlon_grid(73, 144)):
        found = coefficients.sphere.synthesize(grid).expand_dims("time").sphere.normality()
        assert_allclose(found.z_skewness, expected.z_skewness, rtol=0.03)
        assert_allclose(found.z_kurtosis, expected.z_kurtosis, rtol=0.03)


def test_what_one_map_cannot_settle():
    assert GRID.copy(data=POINTS[:, 0]).sphere.normality().status == Status.INCONCLUSIVE
    sky = skies(draw_alm(1))
    assert sky.sphere.harmonics(LMAX).sphere.normality().status == Status.OK
    masked = sky.where(MASKS["cap"]).sphere.harmonics(LMAX).sphere.normality()
    assert masked.pvalue.isnull() and masked.status == Status.TOO_FEW_CELLS
    assert "Test the map itself" in xst.summary(masked)
    assert "not one isotropic" in xst.summary(np.exp(sky / sky.std())[0].sphere.normality())
    with pytest.raises(ValueError, match="select one"):
        xst.sphere.from_alm(draw_alm(3)).sphere.normality()
    with pytest.raises(ValueError, match="detrend= belongs to the test of a stack"):
        sky.sphere.normality(detrend=1)


def test_wmap_passes_where_jarque_bera_does_not(data_file):
    values = hp.read_map(data_file("grids/wmap_W_nside32_masked.fits"))
    result = xr.DataArray(values, dims="pixel").sphere.normality(healpix_order="ring")
    assert_allclose(result.pvalue, 0.84, atol=0.01)  # From a separate prototype on healpy.
    assert_allclose(
        result.pvalue_independent, scipy.stats.jarque_bera(values[values > -1e30].astype(float))[1]
    )


@pytest.mark.parametrize("mask", ["full", "no plane"])
def test_the_power_spectrum_is_anafast(mask):
    values = np.random.default_rng(0).standard_normal((2, GRID.size))
    maps = GRID.expand_dims(sky=2).copy(data=values).where(MASKS[mask]).assign_attrs(units="mK")
    with forbid_compute():
        power = maps.chunk(1000).sphere.power_spectrum(LMAX, lmin=2)
    expected = [hp.anafast(one, lmax=LMAX, iter=10)[2:] for one in maps.fillna(hp.UNSEEN).values]
    assert_allclose(power, expected, rtol=1e-8)
    assert_allclose(power.coverage, MASKS[mask].mean())
    assert (power.dims, power.units, power.degree[0]) == (("sky", "degree"), "mK^2", 2)


def test_coefficients_convert_both_ways():
    alm = draw_alm(3)
    found = xst.sphere.from_alm(alm)
    assert found.dims == ("time", "mode")
    assert_allclose(found, skies(alm).sphere.harmonics(LMAX), atol=1e-10)
    assert_allclose(found.sphere.power_spectrum()[0], hp.alm2cl(alm[0]))
    assert_allclose(hp.alm2map(found.sphere.to_alm()[0], NSIDE), skies(alm)[0], atol=1e-10)
    with forbid_compute():
        lazy = xst.sphere.from_alm(xr.DataArray(alm, dims=("run", "index")).chunk(100))
        back = xst.sphere.to_alm(lazy.isel(mode=slice(None, 3, -1)).T)
    assert_allclose(back, alm * (hp.Alm.getlm(LMAX)[0] > 1))


def test_a_lower_mmax_is_filled_with_zeros():
    alm = hp.map2alm(skies(draw_alm(1))[0].values, lmax=LMAX, mmax=5)
    expected = xst.sphere.from_alm(hp.resize_alm(alm, LMAX, 5, LMAX, LMAX))
    xr.testing.assert_equal(xst.sphere.from_alm(alm, mmax=5), expected)
    assert_allclose(expected.sphere.power_spectrum(), hp.alm2cl(alm, lmax=LMAX, mmax=5))
    with pytest.raises(ValueError, match="no lmax with mmax=4"):
        xst.sphere.from_alm(alm, mmax=4)


@pytest.mark.parametrize("mmax", [None, 0, 5])
def test_the_rows_of_a_polarised_transform_are_t_e_and_b(mmax):
    alm = hp.map2alm(skies(draw_alm(3)).values, lmax=LMAX, mmax=mmax)
    teb = xst.sphere.from_alm(alm, mmax=mmax)
    assert list(teb.component.values) == ["T", "E", "B"]
    assert_allclose(teb.sphere.power_spectrum(), hp.alm2cl(alm, lmax=LMAX, mmax=mmax)[:3])
    assert teb.sphere.normality().pvalue.dims == ("component",)
    assert xst.sphere.from_alm(alm, mmax=mmax, polarised=False).dims == ("time", "mode")
    assert xst.sphere.from_alm([alm, alm], mmax=mmax).dims == ("time", "component", "mode")
    with pytest.raises(ValueError, match="three rows"):
        xst.sphere.from_alm(alm[:2], mmax=mmax, polarised=True)


SKY = skies(draw_alm(1))[0]


@pytest.mark.parametrize(
    "sky",
    [
        SKY.rename("Q_STOKES"),
        SKY.rename("U_POLARISATION"),
        SKY.drop_attrs(deep=False).rename("Q"),
        SKY.rename("u").assign_attrs(units="K_CMB"),
        SKY.assign_attrs(long_name="Stokes Q at 94 GHz"),
        SKY.expand_dims(field=["I", "Q", "U"]),
        SKY.assign_coords(stokes="U"),
    ],
)
def test_q_and_u_get_a_caution(sky):
    with pytest.warns(xst.SpatialTestWarning, match="not scalar fields"):
        result = sky.sphere.normality()
    assert "not scalar fields" in xst.summary(result)
    with pytest.warns(xst.SpatialTestWarning, match="not scalar fields"):
        sky.sphere.power_spectrum(4)


@pytest.mark.parametrize(("name", "units"), [("I_STOKES", "K"), ("Q", "kg/kg"), ("U", "m/s")])
def test_an_intensity_a_humidity_and_a_wind_get_none(name, units):
    result = SKY.rename(name).assign_attrs(units=units).sphere.normality()
    assert "Stokes parameters" not in xst.summary(result)


@pytest.mark.parametrize("chunks", [None, 500])
@pytest.mark.parametrize("mean", [0, 2.725e6])
def test_a_sky_times_its_mask_is_tested_where_it_is_not_masked(mean, chunks):
    sky, mask = SKY + mean, xr.DataArray([MASKS["cap"], MASKS["full"]], dims=("mask", *SKY.dims))
    with forbid_compute():
        result = ((sky * mask).chunk(chunks) if chunks else sky * mask).sphere.normality()
    added = ["n_masked", "mask_value"]
    expected = sky.where(mask).sphere.normality()
    xr.testing.assert_allclose(result.drop_vars(added), expected.drop_vars(added))
    assert_allclose(result[added].to_array(), [[np.sum(~MASKS["cap"]), 0], [0, np.nan]])
    assert "hold exactly 0, so they were taken for a mask" in xst.summary(result)


def test_the_repeated_value_of_a_pole_is_no_mask():
    field = xst.sphere.from_alm(draw_alm(1)[0]).sphere.synthesize(xst.simulate.latlon_grid(73, 144))
    assert field.where(field.lat > -60).sphere.normality().n_masked == 0


@pytest.mark.parametrize("name", ["breaks", "cusum", "trend", "lrd_spectrum", "normality"])
def test_every_test_takes_them(name):
    coefficients = xst.sphere.from_alm(draw_alm(40, np.ones(3)))
    assert getattr(coefficients.sphere, name)().pvalue.notnull().all()


@pytest.mark.parametrize(
    ("alm", "words"), [(np.ones(6), "complex"), (np.ones(7, complex), "no lmax"), (1j, "axes")]
)
def test_what_is_no_alm_is_refused(alm, words):
    with pytest.raises((TypeError, ValueError), match=words):
        xst.sphere.from_alm(alm)
