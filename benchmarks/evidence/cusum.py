"""Level and power of sphere.cusum, beside Caponera, Marinucci and Vidotto (2026)."""

from functools import partial

import numpy as np

import xr_spatialtests as xst
from benchmarks.evidence import _sphere as models
from benchmarks.tables import Table, rate

RESAMPLES = 39
TABLE_1 = {50: (10.0, 5.55, 1.35), 100: (9.55, 4.7, 0.95), 200: (10.5, 5.0, 1.15)}
QUANTILES = (1.22, 1.35, 1.60)

default = partial(xst.sphere.cusum, n_resamples=RESAMPLES)
published = partial(xst.sphere.cusum, n_resamples=0)


def false_alarms(title, nulls, replicates):
    rows = []
    for name, draw in nulls.items():
        result = models.run(draw, default, replicates)
        rows.append(
            {
                "Null": name,
                "`pvalue`": rate(result.pvalue <= 0.05),
                "`pvalue_isotropic`": rate(result.pvalue_isotropic <= 0.05),
                "Median `effective_steps`": f"{result.effective_steps.median():.0f}",
            }
        )
    method = f"Per cent rejected at 5%; {replicates} replicates of {RESAMPLES} resamples."
    return Table(title, method, rows)


def table_1(replicates):
    rows = []
    for n_steps, printed in TABLE_1.items():
        statistic = models.run(
            models.paper(n_steps), partial(published, lmax=19), replicates
        ).statistic
        row = {"N": n_steps}
        for quantile, figure in zip(QUANTILES, printed, strict=True):
            row |= {f"> {quantile}": rate(statistic > quantile), f"Paper, {quantile}": figure}
        rows.append(row)
    method = (
        f"Per cent of statistics past the paper's quantiles, ℓ ≤ 19, {replicates} replicates. "
        "The paper's own errors are about 0.7, 0.5 and 0.2."
    )
    return Table("CUSUM: the paper's Table 1", method, rows)


def zonal_pattern(size, scale):
    def coefficient(degree, order):
        if degree == 0:
            return 5 * scale
        return -size * scale / (degree * (degree + 1)) if order == 0 and degree % 2 == 0 else 0

    return coefficient


def paper_power(replicates):
    cases = {
        (f"Trend, α = {power}", n): {"trend": zonal_pattern(2, 1), "trend_power": power}
        for power, lengths in {0.2: (25, 50, 100, 200), 0.5: (25, 50), 1: (25,)}.items()
        for n in lengths
    }
    for size in (2, 100, 200, 300, 400):
        cases[f"Local, c = {size}", 100] = {"trend": zonal_pattern(size, 100**-1.5)}
    nulls = {
        n: models.run(models.paper(n, 9), published, 1000, first_seed=10**6).statistic
        for n in {n for _, n in cases}
    }
    rows = []
    for (name, n_steps), model in cases.items():
        result = models.run(models.paper(n_steps, 9, mean=0, **model), default, replicates)
        rows.append(
            {
                "Alternative": name,
                "N": n_steps,
                "Published test": rate(result.statistic > 1.35),
                "Published, size-adjusted": rate(
                    result.statistic > np.quantile(nulls[n_steps], 0.95)
                ),
                "`pvalue`": rate(result.pvalue <= 0.05),
            }
        )
    method = (
        f"Per cent rejected at 5%, ℓ ≤ 9, {replicates} replicates of {RESAMPLES} resamples. The "
        "paper draws these in its Figures 5 and 6 and prints no numbers, so none stand beside "
        "ours. It reports that the power tends to 1 with N, α and c."
    )
    return Table("CUSUM: the paper's power studies", method, rows)


def power_by_size(replicates):
    # Few resamples keep the level, but cost a faint change several points of power.
    test, rows = partial(default, n_resamples=199), []
    for name, shape in models.SHAPES.items():
        row = {"Change": name}
        for size in (1, 2, 4, 32):
            mean = size * shape[:, None]
            draw = models.with_mean(
                models.arma(73, 0, ar=0.3, innovation_variance=1), lambda *_, m=mean: m
            )
            row[f"{size} s.d."] = rate(models.run(draw, test, replicates).pvalue <= 0.05)
        rows.append(row)
    method = (
        "Per cent rejected at 5% by the size of the change, in innovation standard deviations of "
        f"the summed series; AR(1) 0.3, N = 73, {replicates} replicates of 199 resamples."
    )
    return Table("CUSUM: power as the change grows", method, rows)


def tables(replicates):
    yield false_alarms("CUSUM: false alarms", models.usual_nulls(), replicates)
    yield false_alarms("CUSUM: false alarms on hard records", models.hard_nulls(), replicates // 2)
    yield table_1(2000)
    yield paper_power(replicates // 4)
    yield power_by_size(replicates // 2)
