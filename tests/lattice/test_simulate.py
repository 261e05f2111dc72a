import numpy as np
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose

from tests.lattice.literal import covariance
from xr_spatialtests.simulate import blurred_field, design_points, lattice_field

LAGS = [(0, 0), (0, 1), (1, 0), (1, 1), (1, -1), (2, 2)]


@pytest.mark.parametrize(
    ("model", "mean", "covariances"),
    [
        ("iid", 2, [2, 0, 0, 0, 0, 0]),
        ("ma", 0, [1.25, 0.5, 0, 0, 0, 0]),
        ("ar", 0, [4 / 3, 0, 0, 2 / 3, 0, 1 / 3]),
    ],
)
def test_the_papers_models(model, mean, covariances):
    values = lattice_field((600, 600), model).values - mean
    assert_allclose([covariance(values, lag) for lag in LAGS], covariances, atol=0.02)


def test_the_autoregression_is_stationary_at_its_first_edge():
    assert_allclose(lattice_field((2, 40000), "ar")[0].var(), 4 / 3, rtol=0.03)


@pytest.mark.parametrize(
    ("options", "law"),
    [
        ({"innovations": "normal"}, scipy.stats.norm()),
        ({"innovations": "t", "df": 4}, scipy.stats.t(4)),
        ({"innovations": "skew-normal", "skew": -2}, scipy.stats.skewnorm(-2)),
    ],
)
def test_the_innovations(options, law):
    values = blurred_field((20000,), 0, **options).values
    assert scipy.stats.kstest(values + law.mean(), law.cdf).pvalue > 0.001


def test_blur_by_axis():
    values = blurred_field((900, 900), (1, 2)).values
    expected = [np.exp(-(i**2) / 4 - j**2 / 16) for i, j in LAGS]
    assert_allclose([covariance(values, lag) for lag in LAGS], expected, atol=0.02)


def test_blur_along_the_diagonal():
    values = blurred_field((600, 600), 0, diagonal_blur=2).values
    expected = [np.exp(-(i**2) / 16) * (i == j) for i, j in LAGS]
    assert_allclose([covariance(values, lag) for lag in LAGS], expected, atol=0.02)
    assert_allclose(blurred_field((900, 900), 1, diagonal_blur=2).var(), 1, atol=0.03)


@pytest.mark.parametrize("simulate", [lattice_field, blurred_field])
def test_labels_and_seeds(simulate):
    field = simulate({"row": 3, "col": 4}, replicates=2, seed=5)
    assert dict(field.sizes) == {"replicate": 2, "row": 3, "col": 4}
    xr.testing.assert_identical(field, simulate({"row": 3, "col": 4}, replicates=2, seed=5))
    assert (field != simulate({"row": 3, "col": 4}, replicates=2, seed=6)).all()


def test_the_design_of_the_regression_paper():
    t = design_points(600, lambda t: 2 * (1 - 1 / t), (1, 2), dim="t")
    s = design_points(700, lambda s: 6 * (1 / 2 - 1 / s), (2, 3), dim="s")
    assert_allclose(t, 1 / (1 - np.arange(1, 601) / 1200))
    # The norm of the centred plane, which the paper misprints as 0.37045.
    assert_allclose((t + s).std(), 0.3996, atol=5e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lattice_field((5, 5), "arma"), "Use one of 'iid'"),
        (lambda: lattice_field((5, 0)), "at least 1"),
        (lambda: lattice_field(5), "one to three sizes"),
        (lambda: lattice_field((5, 5), innovations="t", df=0), "more than 0"),
        (lambda: lattice_field((10**5, 10**5)), "past the limit"),
        (lambda: blurred_field((5, 5), -1), "0 or more cells"),
        (lambda: blurred_field((5,), diagonal_blur=1), "two dimensions"),
        (lambda: design_points(5, lambda t: t, (0, 2)), "rise from 0 to 1"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
