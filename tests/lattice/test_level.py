"""Small seeded versions of the studies in benchmarks/evidence."""

from functools import partial

import numpy as np
import pytest
import scipy.stats

import xr_spatialtests as xst
from benchmarks.evidence import _lattice as study
from benchmarks.evidence import model_checks, normality, regression
from tests.lattice.methods import assert_level
from xr_spatialtests._numerics.lattice.marginal import Marginal

NULLS = study.regression_nulls()


def pvalues(name, draw, test, replicates):
    return study.run(name, draw, {0: test}, replicates)[0]


@pytest.mark.parametrize(
    "name",
    [
        "The paper's ar, 100 × 100",
        "Blurred by 6",
        "Blurred by 6 along the diagonal",
        "Land mask, blurred by 4",
        "A line of 2000, blurred by 5",
        "24 × 24 × 24, blurred by 1.5",
    ],
)
def test_normality(name):
    assert_level(pvalues(name, normality.target_nulls()[name], normality.normality, 150))


@pytest.mark.parametrize("method", [xst.lattice.mosum, xst.lattice.cusum])
@pytest.mark.parametrize("name", ["Independent", "Blurred by 2", "Log-normal, blurred by 1"])
def test_regression_checks(name, method):
    assert_level(pvalues(name, NULLS[name], partial(method, f1=regression.plane), 300))


@pytest.mark.parametrize("check", model_checks.CHECKS)
def test_residual_checks(check):
    test = model_checks.checks()[check]
    assert_level(pvalues(check, study.blurred((40, 40), 1), test, 100))


def test_scan_on_skewed_errors():
    draw = study.changed(study.blurred((40, 40), 1), np.exp)
    assert_level(pvalues("skewed", draw, model_checks.checks()["`scan`"], 150))


def test_the_correlation_behind_a_log_normal_field():
    normal = scipy.stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    before = np.array([0.1, 0.5, 0.9])
    after = np.expm1(before / 4) / np.expm1(1 / 4)
    marginal = Marginal.unless_gaussian(np.exp(normal / 2))
    np.testing.assert_allclose(marginal.gaussian_correlation(after), before, atol=1e-3)
    assert Marginal.unless_gaussian(normal) is None


def test_trend_order():
    for by_degree in pvalues("order", NULLS["Blurred by 1"], xst.lattice.trend_order, 200).T:
        assert_level(by_degree)


@pytest.mark.parametrize(
    ("draw", "test"),
    [
        (study.blurred((120, 120), 8), partial(xst.lattice.normality, bandwidth="rule")),
        (NULLS["Blurred by 1"], partial(xst.lattice.mosum, f1=lambda x: x, errors="independent")),
    ],
)
def test_the_published_tests_fail_on_the_same_maps(draw, test):
    assert np.mean(pvalues("published", draw, test, 100) <= 0.05) > 0.3


def test_the_cusum_has_its_limiting_power():
    draw = regression.with_effect(study.blurred((30, 30), 0), regression.plane, 2)
    test = partial(xst.lattice.cusum, f1=regression.plane, errors="independent")
    found = np.sum(pvalues("power", draw, test, 1000) <= 0.05)
    limit = float(xst.lattice.limiting_power(2.0, alternative="two-sided"))
    assert scipy.stats.binomtest(found, 1000, limit).pvalue > 0.01


@pytest.mark.parametrize("misfit", ["Patch", "Step", "Plane", "Round hill"])
def test_a_huge_misfit_does_not_pass_for_correlation(misfit):
    draw = model_checks.with_misfit(study.blurred((40, 40), 1), misfit, 256)
    assert (pvalues(misfit, draw, model_checks.checks()["`scan`"], 10) <= 0.05).all()
