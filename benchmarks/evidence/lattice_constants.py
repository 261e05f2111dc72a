"""Studies that choose the constants of the regression checks of one map."""

from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

import numpy as np
import xarray as xr

import xr_spatialtests as xst
from benchmarks.evidence import _lattice as study
from benchmarks.evidence._lattice import blurred, changed
from benchmarks.evidence.model_checks import CHECKS, method, seeded, with_misfit
from benchmarks.evidence.regression import plane
from benchmarks.tables import Table, rate
from xr_spatialtests._numerics.lattice import correlated, error_scale, inconclusive, residual_checks

SCAN = seeded(CHECKS["`scan`"])
CUSUM = partial(xst.lattice.cusum, f1=plane)


def rejections(module, values, cases, replicates):
    """Return the rate of each case `(draw, test)`, with the module's constants set to `values`."""
    with ExitStack() as stack:
        for name, value in values.items():
            stack.enter_context(patch.object(module, name, value))
        return {
            label: study.rejected(study.run(label, draw, {0: test}, replicates)[0])
            for label, (draw, test) in cases.items()
        }


def spell(values):
    return ", ".join(f"`{name}` = {value:.2g}" for name, value in values.items()) or "As shipped"


def simulated_errors(replicates):
    cases = {
        "False alarms, blurred by 2": (blurred((40, 40), 2), SCAN),
        "False alarms, field trial": (study.FIELD_TRIAL, SCAN),
        "Power, a round hill of 4 s.d.": (with_misfit(blurred((30, 30), 1), "Round hill", 4), SCAN),
        "Power, a plane of 16 s.d.": (with_misfit(blurred((30, 30), 1), "Plane", 16), SCAN),
    }
    variants = [
        (error_scale, {}),
        *((error_scale, {"_RESTORED": value}) for value in (0, 1, 6)),
        (residual_checks, {"_EXTRA_DEGREES": 0, "_LEAST_DEGREE": 0}),
    ]
    rows = [{"Constants": spell(v)} | rejections(m, v, cases, replicates) for m, v in variants]
    words = (
        "Per cent rejected at 5% by `scan`, on 40 × 40, 20 × 25 and 30 × 30 cells. The library "
        "restores 3 times what the fit took, and studies the errors off a cubic. The last row "
        "studies them off the null model and the best box alone"
    )
    return Table("Constants: the simulated errors", method(words, replicates), rows)


def kernel_variance(replicates):
    def cubic(maps):
        return xst.lattice.trend_order(maps, 2).isel(degree=2)

    cases = {
        "`cusum`, blurred by 3": (blurred((40, 40), 3), CUSUM),
        "`cusum`, blurred by 6": (blurred((40, 40), 6), CUSUM),
        "Against a cubic, blurred by 2": (blurred((40, 40), 2), cubic),
        "Against a cubic, blurred by 5": (blurred((40, 40), 5), cubic),
        "`scan`, 20 × 25, blurred by 2": (blurred((20, 25), 2), SCAN),
    }
    variants = [
        {},
        {"_SMOOTH_FLOOR": 1},
        {"MIN_SHARE_LEFT_BY_CUBIC": 0},
        {"MANY_PATCHES": 30},
        {"MANY_PATCHES": np.inf},
    ]
    rows = [
        {"Constants": spell(v)} | rejections(correlated, v, cases, replicates) for v in variants
    ]
    words = (
        f"Per cent of false alarms at 5% on 40 × 40; {replicates} replicates. The library has a "
        "floor of 1/3, a share of 0.3, and 100 patches. A floor of 1 corrects as if the "
        f"errors were independent. {study.COUNTING}"
    )
    return Table("Constants: the kernel variance", words, rows)


def patches(replicates):
    noise = blurred((40, 40), 1)
    cases = {
        "No misfit, blurred by 1": noise,
        "No misfit, blurred by 2": blurred((40, 40), 2),
        "No misfit, field trial": study.FIELD_TRIAL,
        "No misfit, log-normal": changed(noise, np.exp),
        **{
            f"{name} of {height} s.d.": with_misfit(noise, name, height)
            for name in ("Round hill", "Two patches")
            for height in (8, 256)
        },
    }
    rows = []
    for label, draw in cases.items():
        maps = draw(replicates=replicates, seed=0)
        with patch.object(inconclusive, "MIN_PATCHES", 0):
            results = [test(maps, n_resamples=19) for test in list(CHECKS.values())[:2]]
            found = xr.concat(
                [r[["pvalue", "status", "patches"]] for r in (*results, CUSUM(maps))], "test"
            )
        passed = (found.pvalue > 0.05) & (found.status == xst.Status.OK)
        rates = {f"Limit {k}": rate(passed & (found.patches >= k)) for k in (0, 15, 30, 60)}
        rows.append({"Map": label} | rates)
    words = (
        'Per cent of the results of `scan`, KS and `cusum` that read "no evidence", by the number '
        "of patches under which they are called inconclusive. It should be high without a misfit "
        f"and zero with one. The library's limit is 30. {replicates} maps a row, of 40 × 40 cells."
    )
    return Table("Constants: when a map is inconclusive", words, rows)


def missed(replicates):
    cases = {
        "No misfit, blurred by 2": blurred((60, 60), 2),
        "No misfit, blurred by 3": blurred((60, 60), 3),
        "No misfit, field trial": study.FIELD_TRIAL,
        **{
            f"Step of {h} s.d.": with_misfit(blurred((60, 60), 1), "Step", h) for h in (0.7, 1, 1.4)
        },
    }
    rows = []
    for label, draw in cases.items():
        maps, row = draw(replicates=replicates, seed=0), {"Map": label}
        for share in (1, 1 / 2, 1 / 3, 1 / 4):
            with patch.object(inconclusive, "LARGE", share):
                row[f"Share {share:.2g}"] = study.verdicts(CUSUM(maps))
        rows.append(row)
    words = (
        f"{study.VERDICTS} The test is `cusum` for a plane, and the columns give the share of the "
        "residuals' sum of squares that it may miss before it is called inconclusive. The "
        f"library's is a third. {replicates} maps a row."
    )
    return Table("Constants: the misfit that may be missed", words, rows)


def large_maps(replicates):
    shape = (132, 132)
    sparse = xr.DataArray(np.random.default_rng(0).random(shape), dims=("y", "x"))

    def ragged(field):
        return study.with_land(field).where((sparse < 0.3) | (field.y < 66))

    cases = {
        "False alarms, independent": blurred(shape, 0),
        "False alarms, blurred by 3": blurred(shape, 3),
        "False alarms, blurred by 1, land and gaps": changed(blurred(shape, 1), ragged),
        "Power, a patch of 0.4 s.d., blurred by 1": with_misfit(blurred(shape, 1), "Patch", 0.4),
    }
    rows = []
    for label, draw in cases.items():
        case, row = {label: (draw, SCAN)}, {"Case": label}
        for name, cells in {"On blocks": 0, "On cells": np.inf}.items():
            count = replicates * (4 if cells == 0 else 1)
            row[name] = rejections(residual_checks, {"_FINE_CELLS": cells}, case, count)[label]
        rows.append(row)
    words = (
        "Per cent rejected at 5% by `scan` on maps of 132 × 132. The blocks are 2 × 2, and their "
        "column has four times as many maps"
    )
    return Table("Constants: simulating a large map on blocks", method(words, replicates), rows)


def tables(replicates):
    yield patches(replicates // 20)
    yield missed(replicates // 5)
    yield kernel_variance(replicates // 4)
    yield simulated_errors(replicates // 5)
    yield large_maps(replicates // 10)
