"""Level and power of lattice.scan, lattice.partial_sums and lattice.trend_order."""

from functools import partial

import numpy as np

import xr_spatialtests as xst
from benchmarks.evidence import _lattice as study
from benchmarks.evidence._lattice import blurred, changed, unit
from benchmarks.tables import Table, rate

RESAMPLES = 39
CHECKS = {
    "`scan`": xst.lattice.scan,
    "KS": xst.lattice.partial_sums,
    "CvM": partial(xst.lattice.partial_sums, functional="cvm"),
}
MISFITS = {
    "Patch": lambda f: (abs(unit(f.x) - 0.3) < 0.25) & (abs(unit(f.y) + 0.4) < 0.25),
    "Step": lambda f: (unit(f.x) > 0.2) - 0.5,
    "Plane": lambda f: (unit(f.x) + unit(f.y)) / 4,
    "Two patches": lambda f: (abs(abs(unit(f.x)) - 0.5) < 0.2) & (abs(unit(f.y) - unit(f.x)) < 0.2),
    "Round hill": lambda f: np.exp(-8 * ((unit(f.x) - 0.3) ** 2 + unit(f.y) ** 2)),
}


def seeded(check, **options):
    """Give every 25 maps their own draws: shared ones would add an error that all maps share."""

    def test(maps):
        def part(group):
            seed = int(1e9 * abs(group.mean()) % 2**31)
            return check(group, n_resamples=RESAMPLES, seed=seed, **options)[["pvalue", "status"]]

        return maps.groupby((maps.replicate // 25).rename("group")).map(part)

    return test


def checks(**options):
    return {name: seeded(check, **options) for name, check in CHECKS.items()}


def with_misfit(draw, name, height):
    return changed(draw, lambda f: f + height * MISFITS[name](f))


def method(words, replicates):
    return f"{words}; {replicates} replicates of {RESAMPLES} resamples. {study.COUNTING}"


def false_alarms(replicates):
    rows = study.rejection_rows("Errors", study.regression_nulls(), checks(), replicates)
    rows += study.rejection_rows("Errors", study.SLOPING, checks(null=1), replicates)
    words = "Per cent rejected at 5% on 60 × 60, under a constant or, in the last row, a plane"
    return Table("Residual checks: false alarms", method(words, replicates), rows)


def limits(replicates):
    return Table(
        "Residual checks: small maps and long correlation",
        method("Per cent rejected at 5% under a constant", replicates),
        study.rejection_rows("Errors", study.hard_regression_nulls(), checks(), replicates),
    )


def power_loss(replicates):
    tests = checks() | {f"{k}, independent": v for k, v in checks(errors="independent").items()}
    cases = {
        f"{name} of {height} s.d.": with_misfit(blurred((60, 60), 0), name, height)
        for name, height in {"Patch": 0.3, "Step": 0.12, "Plane": 0.3}.items()
    }
    words = (
        "Per cent rejected at 5% on 60 × 60 with independent errors, where "
        '`errors="independent"` is exact'
    )
    rows = study.rejection_rows("Misfit", cases, tests, replicates)
    return Table(
        "Residual checks: the price of estimating the errors", method(words, replicates), rows
    )


def power_by_size(replicates):
    tests, rows = {name: seeded(CHECKS[name]) for name in ("`scan`", "KS")}, []
    for name in MISFITS:
        for label, test in tests.items():
            row = {"Misfit": name, "Test": label}
            for height in (1, 2, 4, 16, 256):
                draw = with_misfit(blurred((40, 40), 1), name, height)
                row[f"{height} s.d."] = study.verdicts(test(draw(replicates=replicates, seed=0)))
            rows.append(row)
    words = (
        f"{study.VERDICTS} The maps are 40 × 40 and blurred by 1, and the columns give the height "
        f"of the misfit; {replicates} replicates of {RESAMPLES} resamples."
    )
    return Table("Residual checks: power as the misfit grows", words, rows)


def trend_false_alarms(title, nulls, replicates):
    rows = []
    for name, draw in nulls.items():
        pvalues = study.run(name, draw, {0: xst.lattice.trend_order}, replicates)[0]
        rows.append(
            {"Errors": name} | {f"Degree {d}": study.rejected(p) for d, p in enumerate(pvalues.T)}
        )
    words = (
        f"Per cent of each degree rejected at 5% when the mean is constant; {replicates} "
        f"replicates, on 60 × 60 unless stated. {study.COUNTING}"
    )
    return Table(title, words, rows)


def trend_choice(replicates):
    rows = []
    for degree in range(4):
        row = {"True degree": degree}
        for height in (0.5, 1, 2, 100):
            draw = changed(
                blurred((60, 60), 1), lambda f, d=degree, h=height: f + h * unit(f.x) ** d
            )
            found = study.run("order", draw, {0: xst.lattice.trend_order}, replicates, "selected")
            row[f"c = {height}"] = rate(found[0] == degree)
        rows.append(row)
    words = (
        "Per cent of all maps on which `selected` is the true degree d. The mean is c xᵈ, with x "
        f"from −1 to 1, and the errors are blurred by 1 on 60 × 60; {replicates} replicates."
    )
    return Table("Trend order: choosing the true degree", words, rows)


def tables(replicates):
    yield trend_false_alarms("Trend order: false alarms", study.regression_nulls(), replicates)
    yield trend_false_alarms(
        "Trend order: small maps and long correlation",
        study.hard_regression_nulls(),
        replicates // 2,
    )
    yield trend_choice(replicates // 4)
    yield power_by_size(replicates // 20)
    yield power_loss(replicates // 2)
    yield limits(replicates // 2)
    yield false_alarms(replicates)
