"""The average over short memory, against the manual's equations written with dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.evidence.long_memory_records import field, isotropic
from tests.memory import literal
from xr_spatialtests._numerics.memory.inference import Sample, averaged
from xr_spatialtests._numerics.memory.model import Frequencies
from xr_spatialtests._numerics.memory.normal_mixture import NormalMixture


@pytest.mark.parametrize(
    ("n_steps", "n", "model"),
    [
        (501, 1, (0.6,)),
        (41, 1, (0, [0.7])),
        (301, 21, (0.2, [0.5, -0.5])),
        (73, 150, (0.3, [0.3])),
    ],
)
def test_the_posterior_is_that_of_the_manual(n_steps, n, model):
    frequencies = Frequencies(n_steps, np.arange(1, n_steps // 2 + 1), 2)
    power = literal.shape(frequencies.omega, *model)
    power *= np.random.default_rng(0).gamma(n, size=power.size)
    cdf, by_order, apparent = literal.posterior(power, n_steps, n)
    result = averaged(Sample(frequencies, power[None], np.array([n])), (-1, 1.5))
    # Components whose means lie within 1/16 are merged, which keeps only two of their moments.
    reached = [cdf(value[0]) for value in (result.lower, result.alpha, result.upper)]
    assert_allclose(reached, [0.025, 0.5, 0.975], atol=0.002)
    assert_allclose(result.pvalue, cdf(0), rtol=0.02)
    assert_allclose(result.apparent, apparent, atol=1e-6)
    assert tuple(result.orders[0]) == max(by_order, key=by_order.get)


def test_the_quantiles_of_a_mixture_with_two_distant_peaks():
    weight, mean = np.array([[[0.3], [0.7]]]), np.array([[[-0.5], [1.0]]])
    law = NormalMixture.merged(weight, mean, np.array([[0.2, 0.003]]) ** 2)
    expected = stats.norm.ppf([0.025 / 0.3, 0.2 / 0.7], [-0.5, 1], [0.2, 0.003])
    assert_allclose(law.quantiles(np.array([0.025, 0.5]))[0], expected, atol=1e-5)


def test_the_estimate_its_interval_and_its_test_are_one_quantity():
    result = field(80, 2, 30, 0, alpha=0.3, ar=0.2).sphere.lrd_spectrum()
    assert ((result.alpha > 0) == (result.pvalue < 0.5)).all()
    for kind in ("overall", "beyond_change"):
        pvalue, alpha = result[f"pvalue_{kind}"], result[f"alpha_{kind}"]
        assert ((alpha > 0) == (pvalue < 0.5)).all()
        assert ((result[f"alpha_{kind}_lower"] > 0) == (pvalue < 0.025)).all()


def test_the_arma_terms_are_the_best_at_the_estimate():
    record = isotropic(400, 5, 1, 0, alpha=0.3, ar=0.6)[0]
    result = record.sphere.lrd_spectrum().squeeze("degree")
    omega, power = literal.periodogram(record, 5)
    alpha = result.alpha.item()
    best = literal.least(lambda r: literal.whittle(omega, power, literal.shape(omega, alpha, [r])))
    assert_allclose(result.ar, [best.x, 0, 0, 0, 0], atol=1e-5)


def test_bounds_limit_the_estimate_and_leave_its_test_alone():
    record = isotropic(400, 5, 1, 0, alpha=0.7)
    free, bound = (record.sphere.lrd_spectrum(alpha_bounds=b) for b in [(-1, 1.5), (0, 0.5)])
    assert bound.alpha == bound.alpha_overall == 0.5 < free.alpha
    assert_allclose(bound.pvalue, free.pvalue)
