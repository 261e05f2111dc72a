"""The quick ways to make and measure a stack's surrogates, against the plain formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.stack_moments import squares_by_season, standardised_powers
from xr_spatialtests._numerics.surrogates import Waves


@pytest.mark.parametrize("n_surrogates", [1, 2, 4, 5])
def test_surrogates_that_share_a_product_are_those_made_one_by_one(n_surrogates):
    waves = Waves.of(Design(np.arange(200.0)))
    amplitudes = np.random.default_rng(0).standard_normal((199, 7))
    signs = waves.signs(n_surrogates, seed=1)[1:]
    expected = [waves.basis @ np.diag(own) @ amplitudes for own in signs]
    assert_allclose(waves.synthesize(amplitudes, signs), expected, atol=1e-12)


def test_the_compiled_moments_are_numpy_s():
    rng = np.random.default_rng(0)
    series, weights, season = rng.standard_normal((2, 10, 5)), rng.random(5), np.arange(10) % 3
    belongs = (season == np.arange(3)[:, None]).astype(float)
    variance = squares_by_season(series, season, 3)
    assert_allclose(variance, belongs @ series**2)
    z = series / np.sqrt(variance[:, season])
    by_map, cubes = standardised_powers(series, season, variance, weights)
    assert_allclose(series, z)
    assert_allclose(by_map, np.stack([z**p @ weights for p in (1, 2, 3, 4)], axis=1))
    assert_allclose(cubes, belongs @ z**3)
