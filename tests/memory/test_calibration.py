"""Small seeded versions of the studies in benchmarks/evidence/long_memory.py."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from benchmarks.evidence import long_memory_paper as paper
from benchmarks.evidence.long_memory_records import (
    SHORT_MEMORY,
    isotropic,
    mixed,
    random_arma,
    shuffled,
)


def assert_rate_at_most(hits, target):
    """Fail if so many hits have a chance below 1% at the target rate."""
    assert hits.sum() <= stats.binom.ppf(0.99, hits.size, target)


def assert_level(records, **options):
    pvalue = records.sphere.lrd_spectrum(**options).pvalue
    assert pvalue.notnull().all()
    assert_rate_at_most(pvalue <= 0.05, 0.075)


@pytest.mark.parametrize("model", ["white noise", "AR 0.7", "AR 0.8; MA −0.5", "AR 0.4, 0.2, 0.15"])
def test_false_alarms_on_arma(model):
    assert_level(isotropic(73, 10, 150, 0, **SHORT_MEMORY[model]))


def test_false_alarms_on_random_arma_of_six_terms():
    assert_level(random_arma(300, 5, 50, 0, 3, 3))


def test_false_alarms_on_correlated_unequal_coefficients():
    assert_level(mixed(isotropic(73, 10, 200, 0, ar=0.5)))


def test_false_alarms_on_a_real_field_with_its_years_shuffled(data_file):
    with xr.open_dataset(data_file("global/ncep_slp_djf_1949-2010.nc")) as ds:
        assert_level(shuffled(ds.psl.sphere.harmonics(3, lmin=3), 200, 0))


def test_p_values_are_uniform_when_short_memory_is_known():
    result = mixed(isotropic(500, 5, 500, 0, ar=0.5)).sphere.lrd_spectrum(ar=0.5)
    assert stats.kstest(result.pvalue.values.ravel(), "uniform").pvalue > 0.001


def test_error_coverage_and_power_of_the_default_call():
    result = isotropic(1000, 10, 100, 0, alpha=0.3, ar=0.5).sphere.lrd_spectrum()
    error = result.alpha - 0.3
    assert np.sqrt((error**2).mean()) <= 0.05
    assert_rate_at_most(abs(error) > 1.96 * result.alpha_se, 0.1)
    assert (result.pvalue <= 0.05).mean() > 0.8


@pytest.mark.parametrize("contrast", ["whittle", "ibragimov"])
@pytest.mark.parametrize("options", [{"ar": 0.5}, {"arma": (1, 0)}])
def test_standard_errors_match_the_spread(contrast, options):
    records = mixed(isotropic(1000, 5, 200, 0, alpha=0.3, ar=0.5), decay=0.9)
    result = records.sphere.lrd_spectrum(contrast=contrast, **options)
    # Three standard errors of a standard deviation from 200 records.
    assert float(result.alpha.std() / result.alpha_se.mean()) == pytest.approx(1, abs=0.15)


def rejections(alpha, **options):
    pvalue = isotropic(250, 5, 40, 0, alpha=alpha).sphere.lrd_spectrum(**options).pvalue
    return float((pvalue <= 0.05).mean())


def test_power_grows_with_alpha():
    assert rejections(0.05) < rejections(0.2) < rejections(0.6)


def test_power_with_the_order_given():
    # α = 0.2 lies six standard errors from 0.
    assert rejections(0.2, arma=(0, 0)) == 1


@pytest.mark.parametrize("model", paper.MODELS)
def test_the_papers_errors_fall_with_the_length_of_the_record(model):
    short, long = (paper.errors(paper.MODELS[model], n, 20, 0).relative.mean() for n in (50, 500))
    assert long < short / 2
