"""The long-memory fit beside pyelw's local Whittle estimator, applied to each coefficient."""

import numpy as np

import xr_spatialtests as xst
from benchmarks.performance.timing import compare


def rows():
    from pyelw import LW

    coefficients = xst.simulate.spharma(1000, 30, alpha=0.3, coefficients=True)
    series = np.ascontiguousarray(coefficients.values.T)
    yield compare(
        "`lrd_spectrum(arma=(0, 0))` from coefficients, T = 1000, ℓ ≤ 30",
        lambda: coefficients.sphere.lrd_spectrum(arma=(0, 0)),
        "`pyelw.LW` per coefficient",
        lambda: [LW().estimate(one) for one in series],
        coefficients.values,
        target=10,
    )
