"""Level and power of sphere.cusum, beside Caponera, Marinucci and Vidotto (2026)."""

from functools import partial

import numpy as np

import xr_spatialtests as xst
from benchmarks.evidence import _sphere as models
from benchmarks.tables import Table, rate

TABLE_1 = {50: (10.0, 5.55, 1.35), 100: (9.55, 4.7, 0.95), 200: (10.5, 5.0, 1.15)}
QUANTILES = (1.22, 1.35, 1.60)

published = partial(xst.sphere.cusum, n_resamples=0)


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
        n: models.run(models.paper(n, 9), published, 500, first_seed=10**6).statistic
        for n in {n for _, n in cases}
    }
    rows = []
    for (name, n_steps), model in cases.items():
        draw = models.paper(n_steps, 9, mean=0, **model)
        result = models.run(draw, published, replicates)
        # `pvalue_summed`, without the cost of the test by degree.
        summed = models.run(draw, lambda da, seed: models.summed(da).series.breaks(), replicates)
        rows.append(
            {
                "Alternative": name,
                "N": n_steps,
                "Published test": rate(result.statistic > 1.35),
                "Published, size-adjusted": rate(
                    result.statistic > np.quantile(nulls[n_steps], 0.95)
                ),
                "`pvalue_summed`": rate(summed.pvalue <= 0.05),
            }
        )
    method = (
        f"Per cent rejected at 5%, ℓ ≤ 9, {replicates} replicates. The "
        "paper draws these in its Figures 5 and 6 and prints no numbers, so none stand beside "
        "ours. It reports that the power tends to 1 with N, α and c."
    )
    return Table("CUSUM: the paper's power studies", method, rows)


def tables(replicates):
    yield table_1(replicates)
    yield paper_power(replicates // 10)
