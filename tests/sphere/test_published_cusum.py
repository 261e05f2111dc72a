"""The published CUSUM test against its definitions, its tables and its limit laws."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import special, stats

from xr_spatialtests._numerics import published_cusum as published
from xr_spatialtests.sphere._cusum_power import limiting_power


def literal_process(beta, degree, k):
    """Definitions 2 to 4."""
    n = len(beta)
    centred = beta - beta.mean(axis=0)

    def covariance(ell, tau):
        pairs = [(t, m) for m in np.flatnonzero(degree == ell) for t in range(n - tau)]
        total = sum(centred[t, m] * centred[t + tau, m] for t, m in pairs)
        return total / (2 * ell + 1) / (n - tau)

    variance = sum(
        (2 * ell + 1) * (1 - abs(tau) / (k + 1)) * covariance(ell, abs(tau))
        for ell in set(degree)
        for tau in range(-k, k + 1)
    )
    return lambda s: centred[: int(n * s)].sum() / np.sqrt(n * variance)


@pytest.mark.parametrize("bandwidth", [0, 3])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_process_and_its_functionals_follow_the_definitions(bandwidth, sign):
    degree = np.repeat([1, 2], [3, 5])
    beta = sign * np.random.default_rng(0).normal(size=(32, 8)).cumsum(axis=0)
    literal = literal_process(beta, degree, bandwidth)
    path = published.process(beta - beta.mean(axis=0), bandwidth)
    assert_allclose(path, [literal(t / 32) for t in range(1, 33)], atol=1e-12)
    fine = np.array([literal(s) for s in (np.arange(320) + 0.5) / 320])
    assert_allclose(published.statistic(path), np.abs(fine).max())
    assert_allclose(published.statistic(path, "cvm"), np.sum(fine**2) / 320)


def test_a_variance_that_is_not_positive_gives_no_process():
    path = published.process(np.array([[1.0], [-2], [2], [-1]]), 1)
    assert np.isnan(path).all()
    for functional in published.FUNCTIONALS:
        assert np.isnan(published.pvalue(published.statistic(path, functional), functional))


def test_a_bandwidth_past_the_record_is_cut():
    residuals = np.arange(-2.0, 3)[:, None]
    assert_allclose(published.process(residuals, 9), published.process(residuals, 3))


def test_the_default_bandwidth():
    sizes = [63, 64, 73, 100, 124, 125, 200, 999, 1000]
    assert [published.integer_cube_root(n) for n in sizes] == [3, 4, 4, 4, 4, 5, 5, 9, 10]


def test_kolmogorovs_law_gives_table_2():
    assert_allclose([published.pvalue(x) for x in (1.83, 1.48)], [0.00247, 0.02509], rtol=0.01)


def test_the_cramer_von_mises_law():
    """Anderson and Darling (1952): points of their Table 1, and their series (4.35)."""
    points = {0.11888: 0.5, 0.34730: 0.1, 0.46136: 0.05, 0.74346: 0.01, 1.16786: 0.001}
    assert_allclose([published.pvalue(x, "cvm") for x in points], list(points.values()), rtol=1e-4)
    j = np.arange(20)
    for x in (0.002, 0.004, 0.01, 0.05, 2.0):
        z = (4 * j + 1) ** 2 / (16 * x)
        terms = np.abs(special.binom(-0.5, j)) * np.sqrt(4 * j + 1) * np.exp(-z)
        below = terms @ special.kv(0.25, z) / (np.pi * np.sqrt(x))
        assert_allclose(published.pvalue(x, "cvm"), 1 - below, rtol=1e-9)
    # Far out, the largest term χ²/π² of the bridge's expansion rules, times √2 for the others.
    for x in (20, 100):
        tail = np.sqrt(2) * stats.chi2.sf(np.pi**2 * x, 1)
        assert_allclose(published.pvalue(x, "cvm"), tail, rtol=0.005)


@pytest.mark.parametrize(
    ("shift", "at", "level"), [(0, 0.5, 0.05), (1.2, 0.3, 0.1), (-2, 0.8, 0.01)]
)
def test_the_limiting_power_is_equation_3_2(shift, at, level):
    q, spread = stats.kstwobign.ppf(1 - level), np.sqrt(at * (1 - at))
    inside = stats.norm.cdf((q - shift) / spread) - stats.norm.cdf((-q - shift) / spread)
    assert_allclose(limiting_power(shift, at=at, level=level), 1 - inside)


def test_the_limiting_power_keeps_labels_and_refuses_a_time_outside_the_record():
    at = xr.DataArray([0.2, 0.5], dims="at")
    power = limiting_power(xr.DataArray([1.0, 2, 3], dims="size").chunk(), at=at)
    assert power.dims == ("size", "at")
    assert power.chunks
    assert_allclose(power.isel(at=1), limiting_power([1, 2, 3]))
    for bad in (0, 1, [0.5, 1980]):
        with pytest.raises(ValueError, match="share of the record"):
            limiting_power(1, at=bad)
    with pytest.raises(ValueError, match="level"):
        limiting_power(1, level=5)
