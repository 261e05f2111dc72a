"""Level, tail and power of series.breaks, beside Pettitt's test and ruptures."""

import os

import numpy as np
import ruptures
import xarray as xr
from scipy import stats

from benchmarks.evidence import _series as study
from benchmarks.evidence._series import ar, cells, changed, percent
from benchmarks.tables import Table

LEVEL_AND_TAIL = "Per cent rejected at 5%, with the per cent of p-values under 0.001 in brackets"
QUESTIONS = {
    "A step": {},
    "A step beyond a line": {"null": 1},
    "A change of slope": {"null": 1, "change": "slope"},
}


def stepped(draw, size, at=0.5):
    return changed(draw, lambda values, u: values + size * (u > at))


def level_and_tail(pvalue):
    return f"{percent(pvalue <= 0.05)} ({percent(pvalue < 1e-3, 2)})"


def together(cases, count, n_steps):
    """Stack the cases, so that one call simulates the null law for all of them."""
    return xr.concat([cells(draw, count, n_steps) for draw in cases.values()], "case")


def false_alarms(count):
    cases = {f"AR {phi}": ar(phi) for phi in (0, 0.5, 0.8, 0.9)}
    rows = []
    for n_steps in (40, 73):
        data = together(cases, count, n_steps)
        found = {title: data.series.breaks(**asked).pvalue for title, asked in QUESTIONS.items()}
        for at, name in enumerate(cases):
            rates = {title: level_and_tail(p[at]) for title, p in found.items()}
            rows.append({"Noise": name, "Steps": n_steps, **rates})
    words = f"{LEVEL_AND_TAIL}; {count:,} series a row."
    return Table("Breaks of a series: false alarms", words, rows)


def limits(count):
    cases = {
        "AR 0.9 plus equal white noise": study.red_plus_white,
        "Long memory, d = 0.2": study.long_memory(0.2),
        "Long memory, d = 0.4": study.long_memory(0.4),
        "t₃, AR 0.5": ar(0.5, "standard_t", 3),
        "Rain, AR 0.5": study.rain(0.5),
        "AR 0.3, three times the s.d. in the first quarter": study.NOISY_START,
        "AR 0.6, 30% missing": study.with_gaps(ar(0.6), 0.3),
    }
    short, long = (together(cases, count, n_steps) for n_steps in (73, 300))
    means = short.coarsen(time=3, boundary="trim").mean()
    found = {
        "73 steps": short.series.breaks().pvalue,
        "73 steps, `min_size=10`": short.series.breaks(min_size=10).pvalue,
        "73 steps, as means of three": means.series.breaks().pvalue,
        "300 steps": long.series.breaks().pvalue,
    }
    rows = [
        {"Noise": name} | {title: level_and_tail(p[at]) for title, p in found.items()}
        for at, name in enumerate(cases)
    ]
    words = f"{LEVEL_AND_TAIL}; {count:,} series a row."
    return Table("Breaks of a series: harder noise", words, rows)


def pettitt(data):
    """Pettitt's (1979) test, with its usual approximate p-value."""
    n = data.shape[1]
    sums = np.cumsum(2 * stats.rankdata(data.values, axis=1) - n - 1, axis=1)
    return 2 * np.exp(-6 * np.abs(sums).max(axis=1) ** 2 / (n**3 + n**2)) <= 0.05


def penalised(data):
    """Whether ruptures finds any change of mean, under Schwarz's penalty."""
    found = []
    for series in data.values:
        penalty = 2 * np.log(len(series)) * series.var()
        search = ruptures.Binseg("l2", min_size=2, jump=1).fit(series)
        found.append(len(search.predict(pen=penalty)) > 1)
    return found


def peers(count):
    cases = {f"AR {phi}": ar(phi) for phi in (0, 0.5, 0.8, 0.9)}
    cases |= {
        "Step of 1 s.d., AR 0": stepped(ar(0), 1),
        "Step of 2 s.d., AR 0.5": stepped(ar(0.5), 2),
    }
    few = max(1, count // 25)
    tests = {
        "`series.breaks`": (lambda data: data.series.breaks().pvalue <= 0.05, count),
        "Pettitt (1979)": (pettitt, count),
        "ruptures, binary segmentation": (penalised, few),
    }
    data, rows = together(cases, count, 73).values, []
    for title, (test, size) in tests.items():
        flat = xr.DataArray(data[:, :size].reshape(-1, 73), dims=("cell", "time"))
        found, spent = study.timed(test, flat)
        rates = map(percent, np.reshape(np.asarray(found), (len(cases), size)))
        rows.append({"Test": title, **dict(zip(cases, rates, strict=True))})
        rows[-1]["µs a series"] = f"{spent:,.0f}"
    words = (
        f"Per cent rejected at 5%, with 73 steps; {count:,} series, or {few} for ruptures. That "
        "has no p-value, so it rejects when it finds any change under a penalty of 2 log n times "
        "the series' variance. The steps are in the middle."
    )
    return Table("Breaks of a series: beside the usual tests", words, rows)


def large_steps(count):
    cases = {size: stepped(ar(0.3), size, 0.6) for size in (2, 4, 8, 1000)}
    result = together(cases, count, 73).series.breaks().isel(change=0)
    true = int(np.sum(np.linspace(0, 1, 73) <= 0.6))
    rows = []
    for at, size in enumerate(cases):
        one = result.isel(case=at)
        holds = (one.break_index_lower <= true) & (one.break_index_upper >= true)
        rows.append(
            {
                "Step (s.d.)": size,
                "Rejected (%)": percent(one.pvalue <= 0.05),
                "p < 10⁻⁶ (%)": percent(one.pvalue < 1e-6),
                "Called gradual (%)": percent(one.gradual),
                "Interval holds the date (%)": percent(holds[one.pvalue <= 0.05]),
            }
        )
    words = f"A step after {true} of 73 steps of AR 0.3; {count:,} series. Intervals are of 95%."
    return Table("Breaks of a series: large steps and their dates", words, rows)


def real_nulls():
    rows = [
        {"Fields": name} | study.rejected_cells([field.series.breaks().pvalue for field in fields])
        for name, fields in study.real_nulls()
    ]
    return Table("Breaks of a series: model fields without a forced change", study.REAL_NULLS, rows)


def tables(replicates):
    count = study.SERIES_A_REPLICATE * replicates
    yield false_alarms(count // 2)
    yield limits(count // 2)
    yield peers(count // 2)
    yield large_steps(count // 10)
    if "XST_TEST_DATA" in os.environ:
        yield real_nulls()
