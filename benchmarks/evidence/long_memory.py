"""False alarms, accuracy, power and limits of `sphere.lrd_spectrum`, one degree at a time."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.evidence.long_memory_paper import minimum_contrast_table, mixed_table
from benchmarks.evidence.long_memory_records import (
    SHORT_MEMORY,
    isotropic,
    mixed,
    random_arma,
    recoloured,
    redrawn,
    seed_of,
    shuffled,
)
from benchmarks.tables import Table, rate
from xr_spatialtests._numerics.memory.contrasts import Contrast
from xr_spatialtests._numerics.memory.model import Frequencies
from xr_spatialtests._numerics.memory.selection import MAX_LAG, fit_orders, searched_orders
from xr_spatialtests._numerics.memory.significance import ALPHA_SCALE, averaged_z

REAL_FIELDS = {
    "ncep_slp_djf_1949-2010.nc": "psl",
    "ncep_air_annual_1948-2012_eof20.nc": "air",
    "pcm_all_forcings_1890-1999.nc": "TREFHT",
    "pcm_natural_1890-1999.nc": "TREFHT",
}
red_noise = partial(isotropic, ar=0.5)


def _rejections(records, **options):
    pvalue = records.sphere.lrd_spectrum(**options).pvalue
    assert pvalue.notnull().all()
    return rate(pvalue <= 0.05)


def _rejections_and_misfits(records, **options):
    result = records.sphere.lrd_spectrum(**options)
    return f"{rate(result.pvalue <= 0.05)} ({100 * float((result.pvalue_fit < 1e-4).mean()):.0f})"


def _rates(title, method, cases, sizes, replicates, measure=_rejections):
    """Tabulate rejections. `cases` maps a name to (draw, options); `sizes` holds (T, ℓ)."""
    rows = [
        {"Record": name}
        | {
            f"T = {n_steps}, ℓ = {degree}": measure(
                draw(n_steps, degree, replicates, seed_of(name, n_steps, degree)), **options
            )
            for n_steps, degree in sizes
        }
        for name, (draw, options) in cases.items()
    ]
    note = f"Per cent of {replicates} records rejected at the 5% level, ± one standard error."
    return Table(f"Long memory: {title}", f"{method} {note}", rows)


def _arma_false_alarms(replicates):
    return _rates(
        "false alarms on ARMA",
        "The default call on independent, equal coefficients.",
        {name: (partial(isotropic, **model), {}) for name, model in SHORT_MEMORY.items()},
        [(16, 5), (32, 10), (73, 0), (73, 10), (250, 3), (1000, 10)],
        replicates,
    )


def _random_false_alarms(replicates):
    return _rates(
        "false alarms on randomly drawn ARMA models",
        "Each record has a model of "
        "its own, with partial correlations uniform between ±0.9 in both parts.",
        {
            f"ARMA({p}, {q})": (partial(random_arma, p=p, q=q), {})
            for p, q in [(2, 2), (3, 3), (5, 5)]
        },
        [(73, 10), (300, 5), (1000, 10)],
        replicates,
    )


def _given_order_false_alarms(replicates):
    cases = {
        name: (partial(isotropic, **model), {"arma": [len(model.get(k, ())) for k in ("ar", "ma")]})
        for name, model in SHORT_MEMORY.items()
        if sum(map(len, model.values())) <= 2
    }
    return _rates(
        "false alarms with the order given",
        "`arma=(p, q)` is the true order.",
        cases,
        [(73, 0), (73, 10), (1000, 3)],
        replicates,
    )


def _seasonal_spread(rng, shape):
    return rng.standard_normal(shape) * (1 + 0.5 * np.cos(np.arange(shape[1]) * np.pi / 6))[:, None]


def _with_annual_cycle(*size):
    records = red_noise(*size, freq="MS")
    return records + 10 * np.cos(records.time.dt.month * np.pi / 6)


def _drifting(n_steps, *rest, total):
    return red_noise(n_steps, *rest, trend=total / n_steps)


def _awkward_false_alarms(replicates):
    cases = {
        "correlated and unequal": (lambda *size: mixed(red_noise(*size)), {}),
        "the same, AR 0.9": (lambda *size: mixed(isotropic(*size, ar=0.9)), {}),
        "the same, AR 0.8; MA −0.5": (lambda *size: mixed(isotropic(*size, ar=0.8, ma=-0.5)), {}),
        "a single pattern": (lambda *size: mixed(red_noise(*size), decay=0), {}),
        "t₃ innovations": (partial(redrawn, innovations=lambda g, n: g.standard_t(3, n)), {}),
        "exponential innovations": (
            partial(redrawn, innovations=lambda g, n: g.exponential(size=n)),
            {},
        ),
        "spread varying threefold with the season": (
            partial(redrawn, innovations=_seasonal_spread),
            {},
        ),
        "monthly, with an annual cycle": (_with_annual_cycle, {}),
        "a trend, `detrend=True`": (partial(_drifting, total=5), {"detrend": True}),
    }
    return _rates(
        "false alarms on awkward records",
        "AR(1) = 0.5 unless stated. In the correlated records each next spatial pattern has 0.6 "
        "times the amplitude of the last, so 21 coefficients are worth about two.",
        cases,
        [(73, 3), (73, 10), (300, 5)],
        replicates,
    )


def _real_false_alarms(replicates, folder):
    rows = []
    for file, variable in REAL_FIELDS.items():
        with xr.open_dataset(Path(folder) / "global" / file) as ds:
            coefficients = ds[variable].sphere.harmonics(20)
        rows.append({"Field": f"`{file}`"})
        for n in (0, 3, 20):
            records = shuffled(
                coefficients[..., coefficients.degree == n], replicates, seed_of(file)
            )
            rows[-1][f"ℓ = {n}"] = _rejections(records)
    method = f"Per cent of {replicates} shuffles of the years rejected at the 5% level."
    return Table("Long memory: false alarms on real fields", method, rows)


def _accuracy_row(name, records, **options):
    result = records.sphere.lrd_spectrum(**options)
    error = (result.alpha - 0.3).values
    rmse = np.sqrt(np.mean(error**2))
    return {
        "T": records.sizes["time"],
        "ℓ": int(result.degree[0]),
        "Call": name,
        "Bias": f"{error.mean():.3f}",
        "RMSE": f"{rmse:.3f} ± {np.std(error**2) / (2 * rmse * np.sqrt(error.size)):.3f}",
        "Median `alpha_se`": f"{float(result.alpha_se.median()):.3f}",
        "Coverage (%)": rate(np.abs(error) <= 1.96 * result.alpha_se.values),
    }


def _accuracy(replicates):
    rows = []
    for n_steps, degree in [(1000, 10), (1000, 1), (250, 10), (73, 10), (73, 1)]:
        records = red_noise(n_steps, degree, replicates, seed_of(n_steps, degree), alpha=0.3)
        rows.append(_accuracy_row("default", records))
        if degree == 10:
            rows.append(_accuracy_row("default, correlated and unequal", mixed(records)))
        rows.append(_accuracy_row("Ibragimov", records, contrast="ibragimov"))
        if n_steps == 1000:
            rows += [
                _accuracy_row("`arma=(1, 0)`", records, arma=(1, 0)),
                _accuracy_row("M known", records, ar=0.5),
                _accuracy_row("Ibragimov, M known", records, contrast="ibragimov", ar=0.5),
                _accuracy_row("M ignored, `arma=(0, 0)`", records, arma=(0, 0)),
            ]
    return Table(
        "Long memory: error and coverage",
        f"α = 0.3 and AR(1) = 0.5, {replicates} records. Coverage is that of α̂ ± 1.96 `alpha_se`.",
        rows,
    )


def _power(replicates):
    rows = []
    for n_steps, degree, ar, options in [
        (73, 10, [0.5], {}),
        (250, 5, [], {}),
        (250, 5, [], {"arma": (0, 0)}),
        (250, 5, [0.5], {}),
        (250, 5, [0.5], {"arma": (1, 0)}),
        (1000, 10, [0.5], {}),
    ]:
        draw = partial(isotropic, n_steps, degree, replicates, seed_of(n_steps, degree, ar), ar=ar)
        row = {"T": n_steps, "ℓ": degree, "AR": ar[0] if ar else 0}
        row["`arma`"] = options.get("arma", "auto")
        alphas = (0.1, 0.2, 0.3, 0.45, 0.7, 0.9)
        rows.append(row | {f"α = {a}": _rejections(draw(alpha=a), **options) for a in alphas})
    method = f"Per cent of {replicates} records rejected at the 5% level. A row shares its noise."
    return Table("Long memory: power", method, rows)


def _unequal_persistence(n_steps, degree, *rest):
    return recoloured(isotropic(2 * n_steps, degree, *rest), np.linspace(0, 0.9, 2 * degree + 1))


def _limits(replicates):
    cases = {
        "AR 0.98": (partial(isotropic, ar=0.98), {}),
        "AR 0.99; MA −0.95": (partial(isotropic, ar=0.99, ma=-0.95), {}),
        "AR 0.3, with 0.3 at lag 12": (partial(isotropic, ar=[0.3, *[0] * 10, 0.3]), {}),
        "AR from 0 to 0.9 across the coefficients": (_unequal_persistence, {}),
        "AR 0.5 and a trend of 1": (partial(_drifting, total=1), {}),
        "AR 0.5 and a trend of 3": (partial(_drifting, total=3), {}),
        "AR 0.5 and a step of 1": (partial(red_noise, step=1), {}),
        "AR 0.5 and a step of 2, `detrend=True`": (partial(red_noise, step=2), {"detrend": True}),
        "AR 0.5 and an annual cycle, `cycle=None`": (_with_annual_cycle, {"cycle": None}),
        "AR 0.5, `arma=(0, 0)`": (red_noise, {"arma": (0, 0)}),
    }
    return _rates(
        "where the test stops being reliable",
        "None of these records has long memory. Trends (over the whole record) and steps (at its "
        "middle) are in every coefficient, in standard deviations of the innovations. In "
        "brackets is the per cent whose `pvalue_fit` is below 1e-4, which `status` flags.",
        cases,
        [(73, 10), (500, 3)],
        replicates,
        _rejections_and_misfits,
    )


def _alpha_scale(replicates):
    frequencies, rows = Frequencies(73, np.arange(1, 37), MAX_LAG), []
    nulls = ("AR 0.2", "AR 0.95; MA −0.85", "AR 0.9; MA −0.3, −0.2")
    cases = {name: SHORT_MEMORY[name] for name in nulls}
    cases |= {f"α = {alpha}, AR 0.3": {"alpha": alpha, "ar": 0.3} for alpha in (0.3, 0.9)}
    for name, model in cases.items():
        records = isotropic(73, 20, replicates, seed_of(name), **model).values
        power = np.mean(np.abs(np.fft.rfft(records, axis=1)[:, 1:]) ** 2, axis=2)
        size = np.full(replicates, 41 * frequencies.count)
        whittle = Contrast.whittle(frequencies, power, np.ones(1))
        fits = fit_orders(whittle, searched_orders(36), size, (-1, 1.5))
        scales = (0.2, ALPHA_SCALE, 0.5, np.inf)
        rates = {f"s = {s}": rate(averaged_z(fits, size, s) > 1.645) for s in scales}
        rows.append({"Record": name} | rates)
    return Table(
        "Long memory: the width of the weight on α",
        f"The test uses s = {ALPHA_SCALE}. A wider weight lets a large α stand in for ARMA terms, "
        "and a narrower one misses strong memory. T = 73, 41 independent coefficients. Per cent "
        f"of {replicates} records rejected at the 5% level, ± one standard error.",
        rows,
    )


def tables(replicates):
    # A search over the orders costs several times as much as a fit of one order.
    few = max(replicates // 10, 2)
    yield _arma_false_alarms(few)
    yield _random_false_alarms(2 * few)
    yield _awkward_false_alarms(few)
    if folder := os.environ.get("XST_TEST_DATA"):
        yield _real_false_alarms(few, folder)
    yield _accuracy(few)
    yield _power(few)
    yield _limits(few)
    yield _alpha_scale(2 * few)
    yield _given_order_false_alarms(replicates)
    yield minimum_contrast_table(replicates)
    yield mixed_table(replicates)
