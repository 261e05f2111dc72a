"""Small seeded versions of the studies in benchmarks/evidence/long_memory.py."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.evidence.long_memory_records import (
    SHORT_MEMORY,
    isotropic,
    mixed,
    random_arma,
)


def assert_rate_at_most(hits, target):
    """Fail if so many hits have a chance below 1% at the target rate."""
    assert hits.sum() <= stats.binom.ppf(0.99, hits.size, target)


def assert_level(records):
    pvalue = records.sphere.lrd_spectrum().pvalue
    assert pvalue.notnull().all()
    assert_rate_at_most(pvalue <= 0.05, 0.05)


def test_false_alarms_on_the_arma_that_is_most_like_long_memory():
    assert_level(isotropic(73, 20, 40, 0, **SHORT_MEMORY["AR 0.9; MA −0.3, −0.2"]))


def test_false_alarms_on_slow_noise_under_fast():
    assert_level(isotropic(73, 10, 60, 0, **SHORT_MEMORY["AR 0.95; MA −0.85"]))


def test_false_alarms_on_random_arma_of_six_terms():
    assert_level(random_arma(150, 5, 12, 0, 3, 3))


def test_p_values_are_uniform_when_short_memory_is_known():
    result = mixed(isotropic(200, 5, 200, 0, ar=0.5)).sphere.lrd_spectrum(ar=0.5)
    assert stats.kstest(result.pvalue.values.ravel(), "uniform").pvalue > 0.001


def test_error_coverage_and_power_of_the_default_call():
    result = isotropic(1000, 10, 20, 0, alpha=0.3, ar=0.5).sphere.lrd_spectrum()
    error = result.alpha - 0.3
    assert np.sqrt((error**2).mean()) <= 0.05
    assert_rate_at_most(abs(error) > 1.96 * result.alpha_se, 0.1)
    assert (result.pvalue <= 0.05).mean() > 0.8


@pytest.mark.parametrize(("contrast", "arma"), [("whittle", (0, 0)), ("ibragimov", (1, 0))])
def test_standard_errors_match_the_spread(contrast, arma):
    records = mixed(isotropic(300, 5, 120, 0, alpha=0.3, ar=[0.5] * arma[0]), decay=0.9)
    result = records.sphere.lrd_spectrum(contrast=contrast, arma=arma)
    # Over two standard errors of a standard deviation from 120 records.
    assert float(result.alpha.std() / result.alpha_se.mean()) == pytest.approx(1, abs=0.15)
