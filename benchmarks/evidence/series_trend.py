"""Level, tail and power of series.trend, beside the usual tests of a trend."""

import os
from functools import partial

import numpy as np
import pymannkendall
from scipy import stats

import xr_spatialtests as xst
from benchmarks.evidence import _series as study
from benchmarks.evidence._series import ar, cells, changed, percent
from benchmarks.tables import Table
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.trend import noise
from xr_spatialtests._numerics.trend.coefficient import fit_coefficient
from xr_spatialtests._numerics.trend.theil_sen import theil_sen

METHODS = {"Least squares": "least-squares", "Theil–Sen": "theil-sen"}


def rising(draw, size, shape=lambda u: u):
    return changed(draw, lambda values, u: values + size * shape(u))


def method(count, words):
    error = 100 * np.sqrt(0.05 * 0.95 / count)
    return f"{words} {count:,} series a row, so a rate of 5% has a standard error of {error:.1f}."


def level_rows(cases, count):
    for name, draw, n_steps in cases:
        row, data = {"Noise": name, "Steps": n_steps}, cells(draw, count, n_steps)
        for title, estimator in METHODS.items():
            pvalue = data.series.trend(method=estimator).pvalue.dropna("cell")
            row |= {
                title: percent(pvalue <= 0.05),
                f"{title}, p < 0.001": percent(pvalue < 1e-3, 2),
            }
        yield row


def false_alarms(count):
    cases = [(f"AR {phi}", ar(phi), n) for n in (40, 73) for phi in (0, 0.3, 0.5, 0.8)]
    for n in (40, 73):
        cases += [(f"Rain, AR {phi}", study.rain(phi), n) for phi in (0, 0.5, 0.8)]
        cases += [(f"t₃, AR {phi}", ar(phi, "standard_t", 3), n) for phi in (0, 0.5, 0.8)]
    words = (
        "Per cent rejected at 5%, and per cent of p-values under 0.001. Rain is an increasing "
        "function of AR noise: half zeros, and otherwise gamma with shape 0.7. t₃ noise has "
        "Student innovations."
    )
    return Table("Trend: false alarms", method(count, words), list(level_rows(cases, count)))


def limits(count):
    cases = [
        ("AR 0", ar(0), 12),
        ("AR 0.5", ar(0.5), 20),
        ("AR 0.9", ar(0.9), 40),
        ("AR 0.9", ar(0.9), 73),
        ("AR 0.9", ar(0.9), 500),
        ("AR 0.6, 30% missing", study.with_gaps(ar(0.6), 0.3), 73),
        *(("AR 0.9 plus equal white noise", study.red_plus_white, n) for n in (73, 300)),
        *(
            (f"Long memory, d = {d}", study.long_memory(d), n)
            for d in (0.2, 0.4)
            for n in (73, 300)
        ),
        ("Random walk", study.random_walk, 73),
        ("AR 0.3, three times the s.d. in the first quarter", study.NOISY_START, 73),
    ]
    rows = []
    for name, draw, n_steps in cases:
        data = cells(draw, count, n_steps)
        row = {"Noise": name, "Steps": n_steps}
        for choice in ("auto", "ar1", "arma"):
            row[f'`"{choice}"`'] = percent(data.series.trend(noise=choice).pvalue <= 0.05)
        rows.append(row)
    words = "Per cent rejected at 5% by least squares, for each `noise=`."
    return Table("Trend: harder noise", method(count, words), rows)


def santer(data):
    """The t test with an effective sample size, of Santer et al. (2008)."""
    t = np.arange(data.shape[1]) - (data.shape[1] - 1) / 2
    slope = data.values @ t / (t @ t)
    residuals = data.values - data.values.mean(axis=1, keepdims=True) - np.outer(slope, t)
    squares = np.sum(residuals**2, axis=1)
    r = np.sum(residuals[:, 1:] * residuals[:, :-1], axis=1) / squares
    dof = np.maximum(len(t) * (1 - r) / (1 + r) - 2, 1e-3)
    return 2 * stats.t.sf(np.abs(slope) / np.sqrt(squares / dof / (t @ t)), dof)


def ours(data, **options):
    return data.series.trend(**options).pvalue.values


def one_at_a_time(test, data):
    with np.errstate(invalid="ignore"):
        return np.array([test(series).p for series in data.values])


def peers(count):
    few = max(1, count // 25)
    tests = {
        "`series.trend`": (ours, count),
        '`series.trend(method="theil-sen")`': (partial(ours, method="theil-sen"), count),
        "`scipy.stats.linregress`": (
            lambda data: stats.linregress(np.arange(73), data.values, axis=1).pvalue,
            count,
        ),
        "Santer et al. (2008)": (santer, count),
        "pymannkendall, original": (partial(one_at_a_time, pymannkendall.original_test), few),
        "pymannkendall, Hamed–Rao": (
            partial(one_at_a_time, pymannkendall.hamed_rao_modification_test),
            few,
        ),
    }
    cases = {f"AR {phi}": ar(phi) for phi in (0, 0.5, 0.8, 0.9)}
    cases |= {"Power": rising(ar(0.5), 2), "Power, t₃": rising(ar(0.5, "standard_t", 3), 3)}
    data = {name: cells(draw, count, 73) for name, draw in cases.items()}
    rows = []
    for title, (test, size) in tests.items():
        found = {name: study.timed(test, values[:size]) for name, values in data.items()}
        rates = {name: percent(pvalue <= 0.05) for name, (pvalue, _) in found.items()}
        fastest = min(spent for _, spent in found.values())
        rows.append({"Test": title, **rates, "µs a series": f"{fastest:,.0f}"})
    words = (
        f"Per cent rejected at 5%, with 73 steps; {count:,} series, or {few} for pymannkendall. "
        "Power is against a rise of 2 s.d. in Gaussian AR 0.5 noise, and of 1.7 s.d. with t₃ "
        "innovations. A test with too many false alarms owes some of its power to them."
    )
    return Table("Trend: beside the usual tests", words, rows)


SHAPES = {
    "Line": lambda u: u,
    "Parabola": lambda u: u**2,
    "Flat, then rising in the last fifth": lambda u: 5 * np.maximum(u - 0.8, 0),
    "Line with waves": lambda u: u + 0.15 * np.sin(20 * u),
    "Step in the middle": lambda u: u > 0.5,
    "Step in the last tenth": lambda u: u > 0.9,
}


def large_changes(count):
    rows = []
    for name, shape in SHAPES.items():
        for title, estimator in METHODS.items():
            row = {"Shape": name, "Method": title}
            for size in (2, 4, 8, 20, 1000):
                data = cells(rising(ar(0.3), size, shape), count, 73)
                result = data.series.trend(method=estimator)
                doubtful = percent(result.status == xst.Status.INCONCLUSIVE, 0)
                found = percent(result.pvalue <= 0.05, 0)
                row[f"{size} s.d."] = found if doubtful == "0" else f"{found} ({doubtful})"
            rows.append(row)
    words = (
        f"Per cent rejected at 5% as a rise grows, with the per cent inconclusive in brackets; "
        f"73 steps of AR 0.3, {count:,} series."
    )
    return Table("Trend: large and curved changes", words, rows)


def intervals(count):
    rows = []
    for name, draw in (
        ("AR 0", ar(0)),
        ("AR 0.8", ar(0.8)),
        ("t₃, AR 0.5", ar(0.5, "standard_t", 3)),
    ):
        data = cells(draw, count, 73) + 0.1 * np.arange(73)
        row = {"Noise": name}
        for title, estimator in METHODS.items():
            result = data.series.trend(method=estimator)
            row[title] = percent((result.slope_lower <= 0.1) & (result.slope_upper >= 0.1))
        rows.append(row)
    words = "Per cent of 95% intervals that hold a slope of 0.1 a step, with 73 steps."
    return Table("Trend: coverage of the interval", method(count, words), rows)


def prior_weights(count):
    cases = {
        "AR 0.5, 40 steps": (ar(0.5), 40),
        "AR 0.8, 40 steps": (ar(0.8), 40),
        "AR 0.9 plus white, 300 steps": (study.red_plus_white, 300),
        "Power, line": (rising(ar(0.5), 2), 73),
        "Power, late rise": (rising(ar(0.3), 8, SHAPES["Flat, then rising in the last fifth"]), 73),
    }
    data = {name: cells(draw, count, n, seed=1).values for name, (draw, n) in cases.items()}
    arma, curve = noise.ARMA_WEIGHT, noise.CURVE_WEIGHT
    settings = [(False, a, curve) for a in (0.01, arma, 0.25)]
    settings += [(False, arma, c) for c in (0, 0.1, 1.5)]
    settings += [(True, arma, c) for c in (noise.CURVE_WEIGHT_OF_RANKS, curve)]
    rows = []
    for of_ranks, *weights in settings:
        models = noise.noise_models("auto", *weights)
        row = {"Of": "ranks" if of_ranks else "values", "ARMA": weights[0], "Curve": weights[1]}
        for name, values in data.items():
            t = np.arange(values.shape[1], dtype=float)
            if of_ranks:
                test = theil_sen(values, Design(t), t, models, 0.05)[1]
            else:
                test = fit_coefficient(values, Design(t), t, noise=models)
            row[name] = percent(test.pvalue <= 0.05)
        rows.append(row)
    words = (
        "Per cent rejected at 5% for other prior weights, on other draws than the tables above. "
        f"The defaults are {arma} for ARMA and {curve} for a curve, or "
        f"{noise.CURVE_WEIGHT_OF_RANKS} with ranks. The line rises by 2 s.d. in AR 0.5, and the "
        "late rise by 8 s.d. in the last fifth of AR 0.3, over 73 steps."
    )
    return Table("Trend: the prior weights", method(count, words), rows)


def real_nulls():
    options = {"`series.trend`": {}, "Theil–Sen": {"method": "theil-sen"}}
    options["Classical t test"] = {"noise": "white"}
    rows = [
        {"Fields": name, "Test": title}
        | study.rejected_cells([field.series.trend(**chosen).pvalue for field in fields])
        for name, fields in study.real_nulls()
        for title, chosen in options.items()
    ]
    return Table("Trend: model fields without a forced change", study.REAL_NULLS, rows)


def tables(replicates):
    count = study.SERIES_A_REPLICATE * replicates
    yield false_alarms(count)
    yield limits(count // 2)
    yield peers(count)
    yield large_changes(max(1, count // 20))
    yield intervals(count // 2)
    if "XST_TEST_DATA" in os.environ:
        yield real_nulls()
    yield prior_weights(count // 2)
