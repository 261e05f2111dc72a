"""The long-memory fit beside release 0.1.0, and beside pyelw's local Whittle estimator."""

import numpy as np

import xr_spatialtests as xst
from benchmarks.performance.released import METHOD, beside_released
from benchmarks.performance.timing import compare
from benchmarks.tables import Table


def _released_rows():
    for n_steps, lmax in ((73, 12), (110, 30), (1000, 30), (5000, 10)):
        yield beside_released(
            f"`lrd_spectrum()` from coefficients, T = {n_steps}, ℓ ≤ {lmax}, 3 records in turn",
            f"records = xst.simulate.spharma({n_steps}, {lmax}, alpha=0.3, ar=0.3, members=3, "
            "coefficients=True)",
            "for record in records: record.sphere.lrd_spectrum()",
            repeats=4 if n_steps < 100 else 2,
        )


def _peer_row():
    from pyelw import LW

    coefficients = xst.simulate.spharma(1000, 30, alpha=0.3, coefficients=True)
    series = np.ascontiguousarray(coefficients.values.T)
    return compare(
        "`lrd_spectrum(arma=(0, 0))` from coefficients, T = 1000, ℓ ≤ 30",
        lambda: coefficients.sphere.lrd_spectrum(arma=(0, 0)),
        "`pyelw.LW` per coefficient",
        lambda: [LW().estimate(one) for one in series],
        coefficients.values,
        repeats=3,
    )


def tables():
    yield Table("Long memory beside the release", METHOD, list(_released_rows()))
    yield Table("Long memory beside a peer", "The best of three runs.", [_peer_row()])
