"""lattice.normality beside the tables of Horváth, Kokoszka and Wang (2020), for N ≤ 100."""

import os
from functools import partial
from pathlib import Path

import pandas as pd

import xr_spatialtests as xst
from benchmarks.evidence import _lattice as study
from benchmarks.tables import Table

MODELS = ("iid", "ma", "ar")
KERNELS = ("truncated", "bartlett", "flat-top")
ESTIMATORS = ("kernel", "power")
LEVELS = (0.1, 0.05, 0.01)
SIDES = (25, 50, 100)

# For each model and kernel: the three levels of the kernel estimator, then of the power estimator.
TABLE_1 = [
    (10.12, 4.92, 1.10, 10.52, 4.96, 1.16),
    (9.52, 4.54, 1.08, 10.52, 4.96, 1.16),
    (9.54, 4.84, 1.10, 10.52, 4.96, 1.16),
    (10.72, 5.44, 1.30, 10.00, 4.68, 0.78),
    (10.68, 5.70, 1.30, 10.42, 5.04, 0.86),
    (10.36, 5.44, 1.26, 10.00, 4.68, 0.78),
    (10.70, 5.82, 1.50, 9.34, 4.74, 0.96),
    (12.32, 6.60, 1.64, 11.56, 5.74, 1.40),
    (10.46, 5.42, 1.34, 9.36, 4.74, 0.96),
]
TABLE_4 = [(9.62, 4.88, 1.02), (12.48, 6.66, 1.60), (15.20, 8.68, 2.36)]
TABLE_7 = (1.93, 3.61, 3.70, 1.24, 1.43, 1.31)
# The flat-top rows, for each model and side: ν = 20, 9, 8, 5, then α = 1, 2, 3.
POWER = {
    "kernel": [
        (11.52, 36.70, 41.62, 50.00, 22.78, 97.80, 100),
        (54.36, 90.22, 88.18, 76.14, 69.18, 100, 100),
        (99.50, 98.26, 97.96, 87.06, 99.92, 100, 100),
        (7.34, 21.54, 24.64, 40.58, 16.08, 85.06, 99.32),
        (26.86, 81.94, 83.78, 73.58, 44.74, 100, 100),
        (93.06, 98.10, 97.56, 86.24, 97.00, 100, 100),
        (6.68, 16.38, 18.94, 35.84, 13.36, 75.08, 97.94),
        (21.26, 75.16, 79.22, 73.48, 35.42, 100, 100),
        (84.42, 97.76, 97.18, 86.16, 91.48, 100, 100),
    ],
    "power": [
        (36.64, 87.62, 93.22, 99.84, 22.02, 98.40, 100),
        (82.44, 100, 100, 100, 70.28, 100, 100),
        (100, 100, 100, 100, 99.94, 100, 100),
        (23.60, 68.00, 76.78, 98.02, 13.98, 87.26, 99.74),
        (56.30, 99.36, 99.86, 100, 46.28, 100, 100),
        (98.14, 100, 100, 100, 96.98, 100, 100),
        (19.82, 60.16, 68.48, 96.04, 11.62, 73.82, 98.66),
        (44.62, 97.78, 99.32, 100, 36.48, 99.98, 100),
        (None, None, None, None, 91.52, 100, 100),  # Illegible in our copy of Table 3.
    ],
}
LAWS = {f"ν = {df}": {"innovations": "t", "df": df} for df in (20, 9, 8, 5)} | {
    f"α = {skew}": {"innovations": "skew-normal", "skew": skew} for skew in (1, 2, 3)
}

published = partial(xst.lattice.normality, bandwidth="rule")
VERSIONS = {
    (estimator, kernel): partial(published, estimator=estimator, kernel=kernel)
    for estimator in ESTIMATORS
    for kernel in KERNELS
}


def beside(pvalues, printed, level=0.05):
    return f"{study.rejected(pvalues, level)} / {'–' if printed is None else printed}"


def method(replicates):
    return (
        f'Per cent rejected, ours / the paper\'s, with `bandwidth="rule"`; {replicates} replicates '
        f"against its 5000. {study.COUNTING}"
    )


def sizes(replicates):
    tests = VERSIONS | {"Jarque–Bera": partial(xst.lattice.normality, bandwidth=0)}
    rows, printed = [], iter(TABLE_1)
    for model, jarque_bera in zip(MODELS, TABLE_4, strict=True):
        draw = partial(xst.simulate.lattice_field, (100, 100), model)
        found = study.run(model, draw, tests, replicates)
        figures = {"Jarque–Bera": jarque_bera}
        for kernel, line in zip(KERNELS, printed, strict=False):
            figures |= {("kernel", kernel): line[:3], ("power", kernel): line[3:]}
        for test, pvalues in found.items():
            name = test if isinstance(test, str) else "{} estimator, {}".format(*test)
            levels = zip(LEVELS, figures[test], strict=True)
            rows.append(
                {"Model": model, "Test": name}
                | {f"{a:.0%}": beside(pvalues, f, a) for a, f in levels}
            )
    return Table("Normality: the paper's Tables 1 and 4 (N = 100)", method(replicates), rows)


def powers(replicates):
    tests = {estimator: VERSIONS[estimator, "flat-top"] for estimator in ESTIMATORS}
    rows = {estimator: [] for estimator in ESTIMATORS}
    for line, (model, side) in enumerate((m, n) for m in MODELS for n in SIDES):
        for estimator in ESTIMATORS:
            rows[estimator].append({"Model": model, "N": side})
        for column, (law, options) in enumerate(LAWS.items()):
            draw = partial(xst.simulate.lattice_field, (side, side), model, **options)
            for estimator, p in study.run(f"{model} {side} {law}", draw, tests, replicates).items():
                rows[estimator][-1][law] = beside(p, POWER[estimator][line][column])
    for estimator, numbers in zip(ESTIMATORS, ("2 and 9", "3 and 10"), strict=True):
        yield Table(
            f"Normality: the paper's Tables {numbers} ({estimator} estimator)",
            "Flat-top kernel, 5% level, t (ν) and skew-normal (α) innovations. "
            + method(replicates),
            rows[estimator],
        )


def wheat(path):
    grain = pd.read_csv(path).set_index(["row", "col"]).to_xarray().grain
    rows = [
        {
            "Estimator": estimator,
            "Kernel": kernel,
            "Ours": f"{test(grain).statistic:.3f}",
            "Paper": j,
        }
        for ((estimator, kernel), test), j in zip(VERSIONS.items(), TABLE_7, strict=True)
    ]
    return Table(
        "Normality: the paper's Table 7", "The statistic of Mercer and Hall's wheat.", rows
    )


def tables(replicates):
    if root := os.environ.get("XST_TEST_DATA"):
        yield wheat(Path(root) / "lattice" / "mercer_wheat.csv")
    yield sizes(2 * replicates)
    yield from powers(replicates)
