"""Bad arguments raise at the call, before anything is computed."""

import numpy as np
import pytest

import xr_spatialtests as xst
from tests.laziness import forbid_compute


def level(degrees, theta):
    return theta


@pytest.fixture(scope="module")
def field():
    return xst.simulate.spharma(24, 2).chunk()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"lmin": 3}, ValueError, "lmin"),
        ({"lmax": 500}, ValueError, "lmax"),
        ({"contrast": "ml"}, ValueError, "'whittle', 'ibragimov'"),
        ({"gamma": 1}, ValueError, "gamma=1 is out of range"),
        ({"arma": "bic"}, ValueError, "pair of orders"),
        ({"arma": (1, 0, 1)}, ValueError, "pair of orders"),
        ({"arma": (-1, 0)}, ValueError, "too small"),
        ({"arma": (0.5, 0)}, TypeError, "integer"),
        ({"arma": (3, 3)}, ValueError, "12 frequencies, too few"),
        ({"cycle": 12}, ValueError, "6 frequencies, too few"),
        ({"arma": (1, 0), "ar": 0.5}, ValueError, "both known and fitted"),
        ({"ar": 0.5, "short_memory": lambda n, w: 1}, ValueError, "given twice"),
        ({"ar": [[0.5], [0.5]]}, ValueError, "there are 3 degrees"),
        ({"ar": np.nan}, ValueError, "finite real numbers"),
        ({"ar": -1}, ValueError, "unit circle"),
        ({"ma": 1}, ValueError, "unit circle"),
        ({"short_memory": [1, 2]}, TypeError, "must be a function"),
        ({"short_memory": lambda n, w: np.cos(w)}, ValueError, "positive and finite"),
        ({"short_memory": lambda n, w: w[1:]}, ValueError, "one value for each frequency"),
        ({"alpha_bounds": (0.1, 0.4)}, ValueError, "must hold 0"),
        ({"alpha_bounds": (1, -1)}, ValueError, "no range"),
        ({"family": level}, ValueError, "go together"),
        ({"family": 3, "theta_bounds": (0, 1)}, TypeError, "must be a function"),
        ({"family": level, "theta_bounds": (2, 3)}, ValueError, "No θ"),
        ({"family": lambda n, t: [t, t], "theta_bounds": (0, 1)}, ValueError, "one α for each"),
        ({"family": level, "theta_bounds": (0, 1), "candidates": [[0] * 3]}, ValueError, "or from"),
        ({"candidates": [0.1, 0.2, 0.3]}, ValueError, "list of sequences"),
        ({"candidates": [[0.1, 0.2]]}, ValueError, "3 degrees"),
        ({"candidates": [[0.1, 0.2, 2]]}, ValueError, "outside alpha_bounds"),
        ({"srd_degrees": [5]}, ValueError, "not analysed"),
        ({"srd_degrees": "auto"}, ValueError, "'test'"),
        ({"level": 5}, ValueError, "not a probability"),
        ({"bandwidth": 0}, ValueError, "out of range"),
        ({"window": "hann"}, ValueError, "'epanechnikov'"),
        ({"taper": 2}, ValueError, "out of range"),
        ({"null": "line"}, TypeError, "degree of a polynomial"),
        ({"criterion": "raw"}, ValueError, "'published'"),
        ({"criterion": "published", "candidates": [[0] * 3]}, ValueError, "contrast='ibragimov'"),
        ({"criterion": "published", "contrast": "ibragimov"}, ValueError, "Give family="),
        ({"degree_weights": 2}, ValueError, "Give family="),
        ({"degree_weights": [1, 0, 1], "candidates": [[0] * 3]}, ValueError, "must be positive"),
        ({"detrend": "cubic"}, ValueError, "'linear'"),
        ({"detrend": 9}, ValueError, "at most 5"),
    ],
)
def test_bad_options(field, options, error, message):
    with forbid_compute(), pytest.raises(error, match=message):
        field.sphere.lrd_spectrum(**{"lmax": 2} | options)


def test_too_few_steps(field):
    with pytest.raises(ValueError, match="at least 16"):
        field[:15].sphere.lrd_spectrum()


def test_a_name_that_the_result_needs(field):
    with pytest.raises(ValueError, match="needs the name 'frequency'"):
        field.expand_dims(frequency=[90, 150]).sphere.lrd_spectrum()


def test_bad_calls_of_the_kernel(field):
    result = field.sphere.lrd_spectrum(0, 2)
    with pytest.raises(ValueError, match="0 to 180"):
        result.sphere.spectral_kernel([200])
    with pytest.raises(ValueError, match="Select with a list"):
        result.sel(degree=1).sphere.spectral_kernel()
    with pytest.raises(TypeError, match="lrd_spectrum returns"):
        xst.sphere.spectral_kernel(field)
    partial_degree = field.sphere.harmonics(2).isel(mode=slice(7)).sphere.lrd_spectrum()
    with pytest.raises(ValueError, match="do not hold 2ℓ"):
        partial_degree.sphere.spectral_kernel()
