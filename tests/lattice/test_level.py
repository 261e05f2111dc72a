"""Small seeded versions of the studies in benchmarks/evidence."""

from functools import partial

import numpy as np
import pytest
import scipy.stats
import xarray as xr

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
        "Blurred by 6 along the diagonal",
        "Land mask, blurred by 4",
        "A line of 2000, blurred by 5",
    ],
)
def test_normality(name):
    assert_level(pvalues(name, normality.target_nulls()[name], normality.normality, 150))


@pytest.mark.parametrize("method", [xst.lattice.mosum, xst.lattice.cusum])
@pytest.mark.parametrize("name", ["Independent", "Blurred by 2"])
def test_regression_checks(name, method):
    assert_level(pvalues(name, NULLS[name], partial(method, f1=regression.plane), 300))


def test_scan_on_skewed_and_correlated_errors():
    draw = study.changed(study.blurred((30, 30), 1), np.exp)
    assert_level(pvalues("skewed", draw, model_checks.checks()["`scan`"], 100))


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


def test_a_huge_misfit_does_not_pass_for_correlation():
    noise = study.blurred((40, 40), 1)(seed=0)
    misfits = [model_checks.MISFITS[name](noise) for name in ("Patch", "Plane", "Round hill")]
    misfits += [noise.x > edge for edge in range(4, 36, 2)]
    maps = xr.concat([noise + 256 * misfit for misfit in misfits], "case")
    assert (maps.lattice.scan(n_resamples=19).pvalue <= 0.05).all()
