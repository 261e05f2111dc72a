from functools import partial

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import xr_spatialtests as xst
from tests.memory import literal
from tests.sphere.literal import field_of, healpix_positions

simulate = partial(xst.simulate.spharma, coefficients=True)
both_simulators = pytest.mark.parametrize("draw", [xst.simulate.spharma, xst.simulate.spherical_ar])


def assert_mean(samples, expected):
    """Independent samples, along the first axis, average to within four standard errors."""
    error = np.abs(samples.mean(axis=0) - expected)
    assert np.all(error < 4 * samples.std(axis=0) / np.sqrt(len(samples)))


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"alpha": 0.45},
        {"alpha": 0.9},
        {"alpha": -0.6},
        {"ar": [0.9]},
        {"ma": [0.5, -0.3]},
        {"alpha": 0.3, "ar": [0.4, 0.2, 0.15], "ma": [0.4]},
    ],
    ids=str,
)
def test_autocovariances_from_the_first_step_to_the_last(model):
    x = simulate(40, 0, innovation_variance=3, members=20_000, **model).values[..., 0]
    for first, second in [(0, 0), (0, 1), (0, 2), (0, 10), (0, 39), (38, 39), (39, 39)]:
        assert_mean(x[:, first] * x[:, second], 3 * literal.autocovariance(second - first, **model))


def test_each_degree_has_its_own_model_and_independent_coefficients():
    alpha, ar, variance = [0.4, 0.1], [[0.2], [-0.6]], [1, 5]
    record = simulate(
        2, 2, lmin=1, alpha=alpha, ar=ar, innovation_variance=variance, members=20_000
    )
    x = record.values
    each = [variance[i] * literal.autocovariance(1, alpha[i], ar[i]) for i in range(2)]
    assert_mean(x[:, 0, :, None] * x[:, 1, None, :], np.diag(np.repeat(each, [3, 5])))


def test_spherical_ar_defaults_to_the_null_model_of_the_cusum_paper():
    record = xst.simulate.spherical_ar(2, 4, members=20_000, coefficients=True)
    degree = record.degree.values
    phi = np.array([0.4, -0.3, 0.2, -0.1, 10 / 64])[degree]
    variance = np.array([2, 1, 1 / 3, 1 / 6, 1 / 10])[degree] / (1 - phi**2)
    mean = np.array([5, 0, -1 / 3, 0, -1 / 10])[degree] * (record.order.values == 0)
    x = record.values - mean
    assert_mean(x[:, 0], 0)
    assert_mean(x[:, 0] ** 2, variance)
    assert_mean(x[:, 0] * x[:, 1], phi * variance)


@both_simulators
@pytest.mark.parametrize("kind", ["poles", "gaussian", "ring", "nested"])
def test_the_field_is_the_sum_of_its_harmonics(draw, kind):
    if kind in ("ring", "nested"):
        grid, positions = xst.simulate.healpix_grid(4, kind), healpix_positions(4, kind == "nested")
    else:
        grid = xst.simulate.latlon_grid(9, 16, kind)
        positions = grid.lat, grid.lon
    expected = field_of(draw(5, 3, coefficients=True), *positions)
    field = draw(5, 3, grid=grid)
    assert field.dims == ("time", *grid.dims)
    assert_allclose(field, expected, atol=1e-10)
    assert_allclose(field.sphere.harmonics(3), draw(5, 3, coefficients=True), atol=1e-10)


@both_simulators
@pytest.mark.parametrize("step_at", [29, 0.29])
def test_step(draw, step_at):
    draw = partial(draw, 100, 1, coefficients=True)
    change = draw(step=lambda degree, order: degree + order, step_at=step_at) - draw()
    assert_allclose(change, np.outer([0] * 29 + [1] * 71, [0, 0, 1, 2]), atol=1e-12)


@both_simulators
def test_trend(draw):
    draw = partial(draw, 4, 1, coefficients=True)
    change = draw(trend=[1, 2, 3, 4], trend_power=2) - draw()
    assert_allclose(change, np.outer([1, 4, 9, 16], [1, 2, 3, 4]))


def test_the_zonal_field_is_a_series_times_each_degrees_legendre_polynomial():
    grid, pole = xst.simulate.latlon_grid(9, 16), np.radians([35, 100])
    lat, lon = np.radians(grid.lat), np.radians(grid.lon)
    cosine = np.sin(lat) * np.sin(pole[0]) + np.cos(lat) * np.cos(pole[0]) * np.cos(lon - pole[1])
    model = {"alpha": 0.3, "ar": 0.5, "innovation_variance": 1}
    # Degree 0 has one series, so the same seed draws the same one.
    series = simulate(5, 0, **model).isel(mode=0, drop=True)
    expected = series * 7 * special.eval_legendre(3, cosine) / np.sqrt(4 * np.pi)
    field = xst.simulate.spharma(5, 3, lmin=3, pole=(35, 100), grid=grid, **model)
    assert_allclose(field, expected, atol=1e-12)


def test_a_uniform_pole_keeps_the_covariance():
    x = simulate(2, 2, lmin=1, ar=0.5, innovation_variance=3, pole="random", members=20_000).values
    assert_mean(x[:, 0, :, None] * x[:, 1, None, :], 3 * 0.5 / (1 - 0.5**2) * np.eye(8))


def test_seeds_and_labels():
    draw = partial(simulate, 3, 1, members=2, start="2001-01-01", freq="MS")
    xr.testing.assert_identical(draw(seed=4), draw(seed=4))
    assert (draw(seed=4) != draw(seed=5)).all()
    assert draw().dims == ("member", "time", "mode")
    assert_array_equal(draw().time, np.array(["2001-01", "2001-02", "2001-03"], "M8[s]"))
    assert_array_equal(draw().order, [0, -1, 0, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 1}, "−1 < alpha < 1"),
        ({"alpha": [0.1, 0.2]}, "11 degrees"),
        ({"ar": [0.6, 0.5]}, "not stationary"),
        ({"innovation_variance": -1}, "negative"),
        ({"step": [1, 2]}, "121 coefficients"),
        ({"step_at": 500}, "at most 499"),
        ({"step_at": 1.5}, "between 0 and 1"),
        ({"pole": (100, 0)}, "latitude, longitude"),
        ({"pole": "north"}, "'random'"),
        ({"lmin": 11}, "above lmax"),
        ({"n_steps": 10**9}, "8 GiB"),
        ({"coefficients": True, "grid": xst.simulate.healpix_grid(1)}, "no grid"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        xst.simulate.spharma(**options)


def test_spherical_ar_refuses_other_models():
    with pytest.raises(TypeError, match="Use spharma"):
        xst.simulate.spherical_ar(alpha=0.3)
