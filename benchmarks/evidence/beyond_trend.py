"""sphere.breaks under each null and change, with gaps and a changing spread, and sphere.trend."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal

import xr_spatialtests as xst
from benchmarks.evidence import _sphere as models
from benchmarks.evidence._sphere import STEP
from benchmarks.evidence.breaks import LEVEL_RESAMPLES, random_pattern, test
from benchmarks.tables import Table, rate

SHARE = STEP / 72
COVARIATE = xr.DataArray(np.exp(2 * SHARE) + 0.3 * np.sin(STEP * 1.7), dims="time")
ABSENT = np.random.default_rng(0).choice(73, 11, replace=False)
HALVING = xr.DataArray(np.where(STEP < 36, 2, 1), dims="time")
GROWING = {
    "Line": SHARE,
    "Fifth power": SHARE**5,
    "Two waves": np.sin(4 * np.pi * SHARE) / 2,
    "Nine waves": np.sin(18 * np.pi * SHARE) / 2,
    "Staircase of eight steps": STEP // 9,
    "Six steps, up and down": STEP // 11 % 2,
    "Fourteen steps, up and down": STEP // 5 % 2,
}


def with_halving_innovations(data, seed):
    """Give the first half innovations of twice the size, so that no value jumps."""
    values = data.values
    phi = np.sum(values[:, 1:] * values[:, :-1]) / np.sum(values[:, :-1] ** 2)
    innovations = signal.lfilter([1, -phi], [1], values, axis=1) * HALVING.values[:, None]
    coloured = signal.lfilter([1], [1, -phi], innovations, axis=1)
    return test(data.copy(data=coloured), n_resamples=LEVEL_RESAMPLES, seed=seed)


def false_alarms(replicates):
    quick = partial(test, n_resamples=LEVEL_RESAMPLES)
    cases = {
        "Defaults": quick,
        "The values halve at one step": lambda data, seed: quick(data * HALVING, seed=seed),
        "15% of steps absent": lambda data, seed: quick(data.drop_isel(time=ABSENT), seed=seed),
        "`null=1`": partial(quick, null=1),
        "`null=2`": partial(quick, null=2),
        "A covariate": partial(quick, null=[COVARIATE]),
        '`change="slope"`': partial(quick, change="slope"),
        '`null=1, change="slope"`': partial(quick, null=1, change="slope"),
        "`at=`": partial(quick, at="1980"),
        "`sphere.trend`": partial(xst.sphere.trend, n_resamples=LEVEL_RESAMPLES),
        "The innovations halve": with_halving_innovations,
    }
    rows = []
    for place, (name, call) in enumerate(cases.items()):
        row = {"Case": name}
        for column, phi in enumerate((0, 0.7, 0.97)):
            first_seed = 1000 * (3 * place + column)
            result = models.run(models.arma(73, 2, ar=phi), call, replicates, first_seed)
            row[f"AR(1) {phi}"] = rate(result.pvalue <= 0.05)
        rows.append(row)
    method = f"Per cent rejected at 5%; nine series, N = 73, {replicates} replicates."
    return Table("Changes: false alarms by question", method, rows)


def power(replicates):
    def unit(lmax, **model):
        return models.arma(300, lmax, ar=0.3, innovation_variance=1, **model)

    late, loud = np.arange(300) >= 200, np.where(np.arange(300) < 90, 2, 1)[:, None]
    cases = {
        "A step of 1 s.d. after step 45, `null=1`": (
            random_pattern(STEP >= 45, 1, lmax=4),
            partial(test, null=1),
        ),
        'A slope from step 45 that reaches 1.5 s.d., `null=1, change="slope"`': (
            random_pattern(np.maximum(STEP - 45, 0) / 27, 1.5, lmax=4),
            partial(test, null=1, change="slope"),
        ),
        "A line of 0.5 s.d., `sphere.trend`": (
            random_pattern(SHARE, 0.5, lmax=4),
            partial(xst.sphere.trend, n_resamples=39),
        ),
        "A step of 0.3 s.d. after step 200 of 300, the first 90 twice as noisy": (
            models.with_mean(lambda **draw: unit(4)(**draw) * loud, lambda *_: 0.3 * late[:, None]),
            test,
        ),
    }
    rows = [
        {"Change": name, "Power": rate(models.run(draw, call, replicates).pvalue <= 0.05)}
        for name, (draw, call) in cases.items()
    ]
    method = f"Per cent rejected at 5%; 25 series, AR(1) 0.3, {replicates} replicates."
    return Table("Changes: power beyond a trend", method, rows)


def verdicts(result):
    rejected, unsure = result.pvalue <= 0.05, result.status == xst.Status.INCONCLUSIVE
    return " / ".join(
        f"{100 * float(x.mean()):.0f}" for x in (rejected, unsure, ~rejected & ~unsure)
    )


def growing(replicates):
    rows = []
    cases = [(name, shape, 0, 1) for name, shape in GROWING.items()]
    cases += [(name, GROWING[name], 0, 10) for name in list(GROWING)[-2:-1]]
    cases += [(name, GROWING[name], 2, 1) for name in ("Two waves", "Fourteen steps, up and down")]
    for name, shape, lmax, most in cases:
        row = {"Change": name, "Series": (lmax + 1) ** 2, "`max_breaks`": most}
        for size in (1, 3, 10, 1000):
            draw = random_pattern(shape, size, lmax=lmax)
            row[f"{size} s.d."] = verdicts(
                models.run(draw, partial(test, max_breaks=most), replicates)
            )
        rows.append(row)
    method = (
        "Per cent rejected / inconclusive / called no evidence, by the size of each step or the "
        f"range of the curve; AR(1) 0.3, N = 73, {replicates} replicates."
    )
    return Table("Changes: the verdict as a change grows", method, rows)


def stationary(replicates):
    rows = [
        {"Series": (lmax + 1) ** 2}
        | {
            f"AR(1) {phi}": verdicts(models.run(models.arma(73, lmax, ar=phi), test, count))
            for phi in (0.3, 0.6, 0.8)
        }
        for lmax, count in ((0, replicates), (4, replicates // 2))
    ]
    method = (
        f"Per cent rejected / inconclusive / called no evidence; N = 73, {replicates} replicates, "
        "and half as many of 25 series."
    )
    return Table("Changes: the verdict without a change", method, rows)


def global_means():
    path = Path(os.environ["XST_TEST_DATA"]) / "series" / "global_mean_temperature.csv"
    rows = []
    for name, series in pd.read_csv(path).set_index("year").to_xarray().items():
        for start, asked in [(year, {}) for year in (1880, 1900, 1920, 1935)] + [
            (year, {"null": 1, "change": "slope"}) for year in (1880, 1970)
        ]:
            result = (
                series.sel(year=slice(start, None)).expand_dims(degree=[0]).sphere.breaks(**asked)
            )
            rows.append(
                {
                    "Series": name,
                    "From": start,
                    "Question": "A change of slope" if asked else "Any change",
                    "`pvalue`": f"{float(result.pvalue):.3f}",
                    "`best_model`": result.best_model.flag_meanings.split()[int(result.best_model)],
                    "Best date": f"{result.break_time.item():.0f}" if asked else "",
                }
            )
    return Table("Changes: the global mean temperature", "Annual means to 2023.", rows)


def tables(replicates):
    if os.environ.get("XST_TEST_DATA"):
        yield global_means()
    yield growing(replicates // 20)
    yield stationary(replicates // 2)
    yield power(replicates // 4)
    yield false_alarms(replicates)
