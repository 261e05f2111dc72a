"""The everyday questions: composites, paired tests, lags, seasons, and a field on an index."""

import tracemalloc

import numpy as np
import xarray as xr

import xr_spatialtests as xst
from benchmarks.evidence._series import ar, cells, percent
from benchmarks.tables import Table

N_STEPS, LAGS = 60, range(-12, 13)
PERSISTENCE = (0, 0.5, 0.8)
# Any count one short of a multiple of 20 gives a test at exactly 5%.
RESAMPLES = 39
FIELDS_AN_INDEX = 10


def dated(values, first=0):
    return values.assign_coords(time=first + np.arange(values.sizes["time"]))


def draws(phi, count, seed):
    return dated(cells(ar(phi), count, N_STEPS, seed))


def composite(phi, count):
    return draws(phi, count, 0).series.composite(draws(phi, count, 1) > 0.5)


def against_opposite(phi, count):
    index = draws(phi, count, 1)
    return draws(phi, count, 0).series.composite((index > 0).where(abs(index) > 0.5))


def paired(phi, count):
    weather = 3 * draws(0.9, count, 2)
    first, second = (weather + draws(phi, count, seed) for seed in (0, 1))
    return first.series.compare(second, paired=True)


def regress(phi, count, lag=0, **options):
    index = dated(cells(ar(phi), count, N_STEPS + 24, 1), first=-12)
    return draws(phi, count, 0).series.regress(index, lag=lag, **options)


def rejects(pvalue):
    return percent(pvalue.values[pvalue.notnull().values] <= 0.05)


def false_alarms(count):
    tests = {
        "`composite`, a third of the steps against the rest": composite,
        "`composite`, a third against the opposite third": against_opposite,
        "`compare(paired=True)`": paired,
        "`regress`": regress,
    }
    rows = []
    for name, test in tests.items():
        results = {f"AR(1) {phi}": test(phi, count) for phi in PERSISTENCE}
        rates = {
            noise: f"{rejects(result.pvalue)} ({rejects(result.pvalue_independent)})"
            for noise, result in results.items()
        }
        rows.append({"Test": name, **rates})
    method = (
        f"Per cent rejected at 5% in {count} series of {N_STEPS} steps, each with an index of its "
        "own that is as persistent as its noise. In brackets, the same for `pvalue_independent`. "
        f"The Monte Carlo error of a rate near 5 is {100 * np.sqrt(0.05 * 0.95 / count):.1f}."
    )
    return Table("False alarms of composites, paired tests and regressions", method, rows)


def over_lags(count):
    rules = {
        "`pvalue_over_lags`, which the summary quotes": lambda r: r.pvalue_over_lags.min("lag"),
        "Bonferroni's bound": lambda r: r.pvalue.min("lag") * len(LAGS),
        "The smallest `pvalue`, unadjusted": lambda r: r.pvalue.min("lag"),
    }
    results = {f"AR(1) {phi}": regress(phi, count, LAGS) for phi in PERSISTENCE}
    rows = [
        {"Verdict by": name, **{noise: rejects(rule(r)) for noise, r in results.items()}}
        for name, rule in rules.items()
    ]
    method = (
        f"Per cent of {count} unrelated pairs of series, of {N_STEPS} steps, in which the "
        f"strongest of {len(LAGS)} lags is significant at 5%."
    )
    return Table("False alarms over lags", method, rows)


def fields(count):
    row = {"Test": "`sphere.regress`"}
    for phi in PERSISTENCE:
        pvalues = []
        for seed in range(count // FIELDS_AN_INDEX):
            field = xst.simulate.spharma(N_STEPS, 6, ar=phi, members=FIELDS_AN_INDEX, seed=seed)
            index = cells(ar(phi), 1, N_STEPS, seed)[0].assign_coords(time=field.time)
            result = field.sphere.regress(index, lmax=6, n_resamples=RESAMPLES, seed=seed)
            pvalues.append(result.pvalue)
        row[f"AR(1) {phi}"] = rejects(xr.concat(pvalues, "draw"))
    method = (
        f"Per cent rejected at 5% in {count} fields of {N_STEPS} steps and degrees 0 to 6, with "
        f"{RESAMPLES} resamples. Every {FIELDS_AN_INDEX} fields have a new index, as persistent as "
        f"the field. The Monte Carlo error is {100 * np.sqrt(0.05 * 0.95 / count):.1f}."
    )
    return Table("False alarms of a field's regression", method, [row])


def memory_of_lags(n_cells=4000):
    data = draws(0.5, n_cells, 0)
    indices = {
        "One series": dated(cells(ar(0.5), 1, N_STEPS + 24, 1), first=-12)[0],
        "A field": dated(cells(ar(0.5), n_cells, N_STEPS + 24, 1), first=-12),
    }
    rows = []
    for name, index in indices.items():
        data[:9].series.regress(index[:9] if index.ndim > 1 else index)  # Loads the compiled code.
        for lag in (0, LAGS):
            tracemalloc.start()
            result = data.series.regress(index, lag=lag)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            sizes = {"Peak": peak, "Result": result.nbytes, "The rest": peak - result.nbytes}
            sizes = {f"{key} (MB)": f"{size / 1e6:.0f}" for key, size in sizes.items()}
            rows.append({"Index": name, "Lags": np.size(lag), **sizes})
    method = f"What `regress` allocates for {n_cells:,} series of {N_STEPS} steps in memory."
    return Table("The memory that lags take", method, rows)


def tables(replicates):
    yield false_alarms(4 * replicates)
    yield over_lags(4 * replicates)
    yield memory_of_lags()
    yield fields(replicates)
