"""False alarms, accuracy, power and limits of `sphere.lrd_spectrum`, one degree at a time."""

from functools import partial

import numpy as np

from benchmarks.evidence.long_memory_paper import minimum_contrast_table, mixed_table
from benchmarks.evidence.long_memory_records import (
    SHORT_MEMORY,
    isotropic,
    mixed,
    random_arma,
    recoloured,
    redrawn,
    seed_of,
)
from benchmarks.tables import Table, rate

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
        [(73, 10), (1000, 10)],
        replicates,
    )


def _random_false_alarms(replicates):
    return _rates(
        "false alarms on randomly drawn ARMA models",
        "Each record has a model of "
        "its own, with partial correlations uniform between ±0.9 in both parts.",
        {f"ARMA({p}, {q})": (partial(random_arma, p=p, q=q), {}) for p, q in [(3, 3), (5, 5)]},
        [(73, 10), (300, 5)],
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
        [(73, 10)],
        replicates,
    )


def _seasonal_spread(rng, shape):
    return rng.standard_normal(shape) * (1 + 0.5 * np.cos(np.arange(shape[1]) * np.pi / 6))[:, None]


def _with_annual_cycle(*size):
    records = red_noise(*size, freq="MS")
    return records + 10 * np.cos(records.time.dt.month * np.pi / 6)


def _awkward_false_alarms(replicates):
    cases = {
        "correlated and unequal": (lambda *size: mixed(red_noise(*size)), {}),
        "a single pattern": (lambda *size: mixed(red_noise(*size), decay=0), {}),
        "t₃ innovations": (partial(redrawn, innovations=lambda g, n: g.standard_t(3, n)), {}),
        "spread varying threefold with the season": (
            partial(redrawn, innovations=_seasonal_spread),
            {},
        ),
        "monthly, with an annual cycle": (_with_annual_cycle, {}),
        "a trend, `null=1`": (partial(red_noise, trend=0.02), {"null": 1}),
        "`taper=1`": (red_noise, {"taper": 1}),
    }
    return _rates(
        "false alarms on awkward records",
        "AR(1) = 0.5 unless stated. In the correlated records each next spatial pattern has 0.6 "
        "times the amplitude of the last, so 21 coefficients are worth about two.",
        cases,
        [(300, 5)],
        replicates,
    )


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
    for n_steps, degree in [(1000, 10), (73, 10)]:
        records = red_noise(n_steps, degree, replicates, seed_of(n_steps, degree), alpha=0.3)
        rows.append(_accuracy_row("default", records))
        rows.append(_accuracy_row("Ibragimov", records, contrast="ibragimov"))
        if n_steps == 1000:
            rows += [
                _accuracy_row("default, correlated and unequal", mixed(records)),
                _accuracy_row("M known, `taper=1`", records, ar=0.5, taper=1),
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
        (250, 5, [], {}),
        (250, 5, [0.5], {}),
        (250, 5, [0.5], {"arma": (1, 0)}),
    ]:
        draw = partial(isotropic, n_steps, degree, replicates, seed_of(n_steps, degree, ar), ar=ar)
        row = {"T": n_steps, "ℓ": degree, "AR": ar[0] if ar else 0}
        row["`arma`"] = options.get("arma", "auto")
        alphas = (0.1, 0.3, 0.9)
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
        "AR 0.5, `arma=(0, 0)`": (red_noise, {"arma": (0, 0)}),
    }
    return _rates(
        "where the test stops being reliable",
        "None of these records has long memory. In brackets is the per cent whose `pvalue_fit` is "
        "below 1e-4, which `status` flags.",
        cases,
        [(500, 3)],
        replicates,
        _rejections_and_misfits,
    )


def tables(replicates):
    few = max(replicates // 10, 2)
    yield _arma_false_alarms(few)
    yield _random_false_alarms(few)
    yield _awkward_false_alarms(few)
    yield _accuracy(few)
    yield _power(few)
    yield _limits(few)
    yield _given_order_false_alarms(4 * few)
    yield minimum_contrast_table(few)
    yield mixed_table(few)
