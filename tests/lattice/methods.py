"""Every lattice method with the few arguments that it needs, for tests that hold for all."""

from functools import partial

import pytest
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
