"""Every lattice method with the few arguments that it needs, for tests that hold for all."""

from functools import partial

import numpy as np
import pytest
import scipy.stats
import xarray as xr

import xr_spatialtests as xst


def slope(**coords):
    return sum((c - c.min()) / (c.max() - c.min()) for c in coords.values())


METHODS = {
    "normality": xst.lattice.normality,
    "normality-kernel": partial(xst.lattice.normality, estimator="kernel"),
    "mosum": partial(xst.lattice.mosum, f1=slope),
    "cusum": partial(xst.lattice.cusum, f1=slope),
    "scan": partial(xst.lattice.scan, n_resamples=19),
    "partial_sums": partial(xst.lattice.partial_sums, n_resamples=19),
    "trend_order": partial(xst.lattice.trend_order, max_degree=1),
}
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def assert_same_verdict(found, expected, rtol=1e-7):
    """Compare what does not depend on labels, and insist that there is something to compare."""
    assert expected.pvalue.notnull().any()
    for name in ("statistic", "pvalue", "n", "status"):
        xr.testing.assert_allclose(
            found[name].variable, expected[name].variable, rtol=rtol, atol=1e-11
        )


def assert_level(pvalues):
    """Fail if many are untested, or if too few or too many are under 5% or under a half.

    The allowed shares are 2.5–7.5% and 40–60%, each end at a significance of 1%.
    """
    tested = pvalues[~np.isnan(pvalues)]
    assert len(tested) >= 0.9 * len(pvalues)
    for level, shares in {0.05: (0.025, 0.075), 0.5: (0.4, 0.6)}.items():
        lowest, highest = scipy.stats.binom.ppf([0.01, 0.99], len(tested), shares)
        assert lowest <= np.sum(tested <= level) <= highest
