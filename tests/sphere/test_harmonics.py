import healpy as hp
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import special

import xr_spatialtests as xst
from tests.laziness import forbid_compute
from tests.sphere import literal
from xr_spatialtests._numerics.harmonics import basis, ducc

EVEN = np.arange(36) * 10.0
GAUSS = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(16)[0]))
RNG = np.random.default_rng(0)


def axes(lat, lon):
    lat, lon = np.asarray(lat), np.asarray(lon)
    return xr.DataArray(lat, {"lat": lat}), xr.DataArray(lon, {"lon": lon})


def points(lat, lon, dims="cell"):
    coords = {"lat": (dims, lat), "lon": (dims, lon)}
    return xr.DataArray(lat, coords, dims), xr.DataArray(lon, coords, dims)


def reduced():
    counts = 20 + 4 * np.minimum(np.arange(16), np.arange(16)[::-1])
    lon = np.concatenate([np.arange(n) * 360 / n for n in counts])
    return np.repeat(GAUSS, counts), lon


def tilted():
    lon, lat = np.meshgrid(EVEN, np.arange(-85, 90, 10))
    lon, lat = hp.Rotator(rot=(20, 35, 10))(lon.ravel(), lat.ravel(), lonlat=True)
    return points(lat.reshape(18, 36), lon.reshape(18, 36), ("y", "x"))


def healpix_points(nest, order=slice(None)):
    return points(*(angle.values[order] for angle in literal.healpix_positions(8, nest)))


GRIDS = {
    "poles": axes(np.linspace(-90, 90, 19), EVEN),
    "poles, even count": axes(np.linspace(90, -90, 20), EVEN),
    "poles, barely enough": axes(np.linspace(-90, 90, 10), np.arange(17) * 360 / 17),
    "centred": axes(np.arange(-85, 90, 10), EVEN + 5),
    "poles left out": axes(np.arange(80, -81, -10), EVEN - 180),
    "gaussian": axes(GAUSS, EVEN),
    "no known rule": axes(np.arange(-84, 85, 8), EVEN),
    "wrapped": axes(GAUSS, (EVEN - 175) % 360),
    "westward": axes(GAUSS, EVEN[::-1]),
    "repeated longitude": axes(GAUSS, np.arange(-180, 181, 10)),
    "shuffled": axes(RNG.permutation(GAUSS), RNG.permutation(EVEN)),
    "uneven longitudes": axes(GAUSS, EVEN + RNG.uniform(-3, 3, 36)),
    "2-D coordinates": points(*np.meshgrid(GAUSS, EVEN), ("x", "y")),
    "reduced": points(*reduced()),
    "reduced, shuffled": points(*RNG.permutation(np.transpose(reduced())).T),
    "curvilinear": tilted(),
    "random points": points(
        np.degrees(np.arcsin(RNG.uniform(-1, 1, 1500))), RNG.uniform(0, 360, 1500)
    ),
    "ring": healpix_points(False),
    "nested": healpix_points(True),
    "shuffled HEALPix": healpix_points(True, RNG.permutation(768)),
}


@pytest.fixture(params=["matrix products", "ducc0"])
def engine(request, monkeypatch):
    if request.param == "ducc0":
        pytest.importorskip("ducc0")
    monkeypatch.setattr(ducc, "is_faster", lambda *work: request.param == "ducc0")


def uneven_chunks(da):
    return da.chunk({d: (1, n // 2, n - 1 - n // 2) for d, n in da.sizes.items() if n > 2})


@pytest.mark.parametrize("grid", GRIDS)
def test_band_limited_field_comes_back(grid, engine):
    coefficients = literal.noise(3, 8)
    coefficients[:, 0] += 1000
    field = literal.field_of(coefficients, *GRIDS[grid])
    for data in (field, uneven_chunks(field)):
        with forbid_compute():
            found = data.sphere.harmonics(8)
            back = found.sphere.synthesize(data)
        assert_allclose(found, coefficients, atol=1e-10, rtol=0)
        assert_allclose(back, field, atol=1e-10, rtol=0)
        assert back.dims == field.dims
    assert list(zip(found.degree.values, found.order.values, strict=True)) == literal.modes(8)


@pytest.mark.parametrize("order", ["ring", "nested"])
@pytest.mark.parametrize("lmax", [12, 40])
def test_agrees_with_healpy_on_noise(order, lmax, engine):
    # Three maps, which healpy would read as one polarised map.
    maps = np.random.default_rng(1).normal(size=(3, 12 * 32**2))
    expected = [literal.from_healpy(hp.map2alm(m, lmax, iter=20), lmax) for m in maps]
    stored = hp.reorder(maps, r2n=True) if order == "nested" else maps
    found = xr.DataArray(stored, dims=("time", "cell")).sphere.harmonics(lmax, healpix_order=order)
    assert_allclose(found, expected, atol=1e-11)


@pytest.mark.parametrize(
    "like",
    [xst.simulate.healpix_grid(nside) for nside in (1, 2, 4, 8, 16, 32)]
    + [xst.simulate.latlon_grid(36, 72, kind) for kind in ("poles", "centred", "gaussian")]
    + [GRIDS[name][0] + GRIDS[name][1] for name in GRIDS],
)
def test_the_highest_degree_that_a_grid_offers_is_recovered(like):
    with pytest.raises(ValueError, match=r"up to \d+") as refusal:
        like.sphere.harmonics(500)
    lmax = int(str(refusal.value).split("up to ")[1].split(".")[0])
    coefficients = literal.noise(1, lmax)
    found = coefficients.sphere.synthesize(like).sphere.harmonics(lmax)
    assert_allclose(found, coefficients, atol=1e-10)


def test_legendre_recurrence_agrees_with_scipy_at_high_degree():
    theta = np.array([0, 0.01, 0.4, np.pi / 2, 3])
    expected = special.sph_legendre_p_all(300, 300, theta)[0, :, :301].transpose(1, 0, 2)
    m = np.arange(301)[:, None, None]
    expected *= (-1) ** m * np.where(m > 0, np.sqrt(2), 1)
    assert_allclose(basis.legendre_table(theta, 300), expected, atol=1e-10)


def test_legendre_recurrence_keeps_the_addition_theorem_at_the_limit():
    table = basis.legendre_table(np.array([0.05, 0.38, 1.0]), 1800)
    assert_allclose((table[:, -1] ** 2).sum(axis=0), 3601 / (4 * np.pi), rtol=1e-9)


@pytest.mark.parametrize("grid", ["centred", "nested", "reduced", "curvilinear"])
@pytest.mark.parametrize("by_ring", [True, False])
def test_weights_give_weighted_least_squares(grid, by_ring):
    lat, lon = xr.broadcast(*GRIDS[grid])
    rng = np.random.default_rng(2)
    field = lat.copy(data=rng.normal(size=lat.shape))
    weights = 1.2 + np.cos(np.radians(lat)) + (0 if by_ring else rng.uniform(size=lat.shape))
    design = np.array(
        [literal.real_harmonic(*mode, lat.values, lon.values).ravel() for mode in literal.modes(5)]
    )
    root = np.sqrt(weights.values.ravel())
    expected = np.linalg.lstsq((design * root).T, field.values.ravel() * root)[0]
    assert_allclose(field.sphere.harmonics(5, weights=weights.T * 1e9), expected, atol=1e-11)


@pytest.mark.parametrize("grid", ["poles", "centred", "poles left out", "gaussian"])
def test_quadrature_keeps_higher_degrees_out(grid):
    coefficients = literal.noise(1, 12)
    field = literal.field_of(coefficients, *GRIDS[grid])
    assert_allclose(field.sphere.harmonics(4, lmin=2), coefficients[:, 4:25], atol=1e-12)


def test_worked_out_areas_undo_uneven_sampling():
    rng = np.random.default_rng(3)
    z = np.concatenate([rng.uniform(-1, 1, 2000), rng.uniform(0.5, 1, 6000)])
    lat, _ = points(np.degrees(np.arcsin(z)), rng.uniform(0, 360, len(z)))
    # sin(latitude) integrates to zero; the plain mean of these points gives 2.
    assert abs(np.sin(np.radians(lat)).sphere.harmonics(0).item()) < 0.01


def test_synthesize_takes_any_selection_in_any_order():
    chosen = literal.noise(2, 6).isel(mode=[30, 2, 17])
    field = literal.field_of(chosen, *GRIDS["gaussian"])
    assert_allclose(chosen.sphere.synthesize(field), field, atol=1e-12)
    assert_allclose(chosen.sphere.synthesize(field.coords.to_dataset()), field, atol=1e-12)


def test_default_lmax_is_12_or_what_the_grid_resolves():
    assert xst.simulate.latlon_grid(73, 144).sphere.harmonics().degree.max() == 12
    assert xst.simulate.latlon_grid(8, 16, "gaussian").sphere.harmonics().degree.max() == 7


@pytest.mark.parametrize("chunks", [{}, {"lat": 7}])
def test_a_lazy_map_needs_no_time(chunks):
    field = literal.field_of(literal.noise(1, 4), *GRIDS["poles"]).squeeze("time", drop=True)
    with forbid_compute():
        found = field.chunk(chunks).sphere.harmonics(4)
    xr.testing.assert_allclose(found, field.sphere.harmonics(4))
