"""The normality tests' arithmetic beside slow, literal transcriptions."""

import healpy as hp
import numpy as np
import pytest
import xarray as xr
from numpy.polynomial import legendre
from numpy.testing import assert_allclose
from scipy import integrate, special

import xr_spatialtests as xst
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.lattice.moments import sum_of_cubes
from xr_spatialtests._numerics.stack_normality import describe_cells
from xr_spatialtests._numerics.surrogates import Seasons


def pooled_spread(values, place, circle, around):
    """Average with triangular weights over the nearby seasons of the same time of day."""
    seasons = len(set(zip(place, circle, strict=True)))
    width = min(max(1, 30 * seasons / len(place)), (around + 1) / 2)
    apart = abs(place[:, None] - place)
    weights = np.maximum(1 - np.minimum(apart, around - apart) / width, 0)
    weights *= circle[:, None] == circle
    return weights @ values / weights.sum(axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("cycle", "steps"), [(Cycle(12), 100), (Cycle(12), 400), (Cycle(5), 15), (Cycle(2, 60.4), 190)]
)
def test_seasons_pool_their_neighbours(cycle, steps):
    t = np.delete(np.arange(steps), 7)
    values = np.random.default_rng(0).random((len(t), 2))
    where = t % cycle.period, 0 * t, cycle.period
    if cycle.year:
        where = np.rint(t / cycle.year * 30) % 30, t % 2, 30
    seasons = Seasons.of(Design(t.astype(float), cycle))
    found = seasons.at_steps(seasons.pooled(seasons.means(values[None])))[0]
    assert_allclose(found, pooled_spread(values, *where))


def test_the_moments_of_a_seasonal_stack():
    month = np.arange(96) % 12
    values = np.random.default_rng(0).exponential(size=(96, 5)) * (2 + np.cos(month))[:, None]
    same = (month[:, None] == month) / 8

    def steady(x):
        return x / np.sqrt(pooled_spread(x**2, month, 0 * month, 12))

    z = steady(values - same @ values)
    z -= same @ z
    stack = xr.DataArray(values, dims=("step", "cell"))
    result = stack.lattice.normality(replicates="step", cycle=12, n_resamples=19)
    assert_allclose(result.skewness, np.mean(steady(z) ** 3))
    assert_allclose(result.kurtosis, np.mean(z**4 / (same @ z**2) ** 2) - 3)


def test_the_quantiles_of_a_large_stack_come_evenly_from_its_cells():
    sampled = describe_cells(np.ones((256, 256)), 2**8)["sampled"]
    for axis in (0, 1):
        assert_allclose(sampled.mean(axis), 2**21 / 2**24, atol=0.025)


@pytest.mark.parametrize(("patches", "expected"), [(10, 1.5), (100, 0.6), (1000, 0.1)])
def test_the_floor_under_a_sum_of_cubes(patches, expected):
    assert_allclose(sum_of_cubes(np.array([[1, 2, -2.9]]), 1 / patches), expected)


@pytest.mark.parametrize("blur", [0.1, 0.25, 0.6])
def test_a_sky_map_pair_by_pair(blur):
    points = np.column_stack(hp.pix2vec(4, np.arange(192)))
    valid, cosine = points[:, 0] > -0.5, np.clip(points @ points.T, -1, 1)
    values = np.exp((cosine - 1) / blur**2) @ np.random.default_rng(0).standard_normal(192)
    x, cosine, n = values[valid], cosine[np.ix_(valid, valid)], valid.sum()
    x, degrees = (x - x.mean()) / x.std(), np.arange(8)  # 64 modes for 192 cells.
    distinct = special.eval_legendre(degrees[:, None, None], cosine) * (1 - np.eye(n)) / n**2
    products, pairs = distinct @ x @ x, distinct.sum(axis=(1, 2))
    nodes, weights = legendre.leggauss(16)
    covariance, density = (
        legendre.legval(np.r_[1, nodes], (2 * degrees + 1) * each) for each in (products, pairs)
    )
    rho = np.where(density > 0.02 * density.max(), np.clip(covariance / density, -1, 1), 0)
    at_zero, rho, shares = max(rho[0], 0), rho[1:], density[1:] * weights / 2
    modes = valid.mean() * 64 + (1 - at_zero) / max(products[-1], 1e-99)
    terms = {}
    for k in (3, 4):
        airy = integrate.quad(
            lambda r, k=k: (2 * special.j1(r) / r) ** k * r / 2, 0, 900, limit=999
        )
        terms[k] = np.r_[max(1 / n, (1 - at_zero**k) * airy[0] / modes), shares * rho**k]
    kept = min(0.5, 20 * (shares @ rho**2 + 1 / n))
    third = max(terms[3].sum(), kept * terms[3].clip(0).sum())
    result = xst.simulate.healpix_grid(4).copy(data=values).where(valid).sphere.normality()
    assert_allclose(result.z_skewness, np.mean(x**3) / np.sqrt(6 * third), rtol=1e-4)
    assert_allclose(result.z_kurtosis, np.mean(x**4 - 3) / np.sqrt(24 * terms[4].sum()), rtol=1e-4)
