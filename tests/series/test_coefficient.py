"""The averaged t test against dense algebra and classical tests."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.series.data import red
from tests.series.literal import averaged_test
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.trend.coefficient import fit_coefficient
from xr_spatialtests._numerics.trend.noise import noise_models


@pytest.mark.parametrize("mean", [False, True])
@pytest.mark.parametrize("steps", ["even", "uneven", "shared gaps", "own gaps"])
def test_equals_dense_algebra(steps, mean):
    rng = np.random.default_rng(1)
    t = np.cumsum(rng.uniform(0.3, 2, 40)) if steps == "uneven" else np.arange(40.0)
    index = rng.standard_normal(40)
    y = red((60, 40)) + index + np.linspace(0, 3, 60)[:, None] * (t / 40) ** 2
    if "gaps" in steps:
        y[np.broadcast_to(rng.random(40 if "shared" in steps else y.shape) < 0.2, y.shape)] = np.nan
    found = fit_coefficient(y, Design(t, terms=index[:, None]), None if mean else t)
    for i in (0, 30, 59):
        expected = averaged_test(y[i], t, noise_models("auto"), covariates=[index], mean=mean)
        assert_allclose([found.estimate[i], found.pvalue[i], found.half_width[i]], expected, 3e-4)


def test_white_noise_gives_the_classical_tests():
    y, t = red((5, 300)), np.arange(300.0)
    found = fit_coefficient(y, Design(t), t, noise="white")
    lines = [stats.linregress(t, one) for one in y]
    assert_allclose(found.pvalue, [line.pvalue for line in lines])
    assert_allclose(found.stderr, [line.stderr for line in lines])
    assert_allclose(found.effective_steps, 300)
    expected = stats.ttest_1samp(y, 0, axis=1)
    assert_allclose(fit_coefficient(y, Design(t), noise="white").pvalue, expected.pvalue)


def test_a_known_autocorrelation_counts_steps_across_gaps():
    t = np.r_[0:20:2, 30:60].astype(float)
    y, x = red(60, 0.7)[t.astype(int)], np.c_[np.ones(40), t]
    covariance = 0.7 ** np.abs(t[:, None] - t)
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), np.c_[x, y])
    squares = np.linalg.lstsq(whitened[:, :2], whitened[:, 2])[1][0]
    weights = np.linalg.pinv(x)[1]
    found = fit_coefficient(y, Design(t), t, noise=0.7)
    assert_allclose(found.stderr, np.sqrt(weights @ covariance @ weights * squares / 38))


def test_a_long_record_is_tested_through_its_means():
    y, t = red(300, 0.8) + np.arange(300) / 300, np.arange(300.0)
    means = (each.reshape(100, 3).mean(axis=1) for each in (y, t))
    found = fit_coefficient(y, Design(t), t)
    assert_allclose(found.estimate, np.polyfit(t, y, 1)[0])
    assert_allclose(found.half_width, averaged_test(*means, noise_models("auto"))[2], 1e-3)


@pytest.mark.parametrize("cycle", [Cycle(365), Cycle(1, 365.2425)])
def test_a_large_cycle_does_not_move_the_mean(cycle):
    t, noise = np.arange(1300.0), red(1300)
    wave = 1e4 * np.cos(2 * np.pi * t / (cycle.year or cycle.period))
    found = fit_coefficient(np.array([noise, noise + wave]), Design(t, cycle))
    assert_allclose(found.pvalue[1], found.pvalue[0], 1e-6)
