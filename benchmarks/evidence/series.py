"""Level and power of the tests of one series."""

from functools import partial

import numpy as np
import xarray as xr
from scipy import stats

import xr_spatialtests as xst
from benchmarks.evidence import _series as noise
from benchmarks.evidence._series import ar, cells, outlier, percent, rise, step
from benchmarks.tables import Table

trend, breaks = xst.series.trend, xst.series.breaks
TESTS = {
    "`trend`": trend,
    "Theil–Sen": partial(trend, method="theil-sen"),
    "`breaks`": breaks,
    "By ranks": partial(breaks, method="ranks"),
    "Change of slope": partial(breaks, null=1, change="slope"),
}
NULLS = {f"AR(1) {phi}": ar(phi) for phi in (0, 0.3, 0.5, 0.8, 0.9, 0.97)} | {
    "AR(1) 0.5, 20% missing": noise.with_gaps(ar(0.5), 0.2),
    "AR(1) 0.9 plus equal white noise": noise.red_plus_white,
    "Long memory, d = 0.2": noise.long_memory(0.2),
    "Long memory, d = 0.4": noise.long_memory(0.4),
    "Rain, AR(1) 0.5": noise.rain(0.5),
    "First quarter three times as noisy": noise.NOISY_START,
}


def rejected(result):
    return percent(result.pvalue <= 0.05)


def false_alarms(count):
    rows = []
    for seed, (name, draw) in enumerate(NULLS.items()):
        data = cells(draw, count, 73, seed)
        results = {title: test(data) for title, test in TESTS.items()}
        tails = (percent(results[t].pvalue <= 0.001, 2) for t in ("`trend`", "`breaks`"))
        unsure = (
            percent(results[t].status == xst.Status.INCONCLUSIVE, 0)
            for t in ("`trend`", "`breaks`")
        )
        row = {"Noise": name} | {title: rejected(result) for title, result in results.items()}
        rows.append(row | {"p < 0.001": " / ".join(tails), "Inconclusive": " / ".join(unsure)})
    method = (
        f"Per cent of {count} series of 73 steps. The last two columns are of `trend` / `breaks`."
    )
    return Table("Series: false alarms", method, rows)


def outliers(count):
    rows = []
    for place in (0, 1, 6, 11, 18, 36, -2, -1):
        row = {"Index of the outlier": place}
        for size in (4, 8, 15, 100, 10**6):
            data = cells(outlier(place, size), count, 73)
            row[f"{size:,} s.d."] = f"{rejected(trend(data))} / {rejected(breaks(data))}"
        rows.append(row)
    method = f"Per cent of {count} series of 73 white values rejected by `trend` / `breaks`."
    return Table("Series: false alarms from one outlier", method, rows)


def control_runs():
    tas = noise.real_file("controls/cmip6_picontrol_regions_500yr.nc", "tas")
    rows, kinds = (
        [],
        {"Regions": tas.region.str.startswith("AR6"), "The world": tas.region == "WORLD"},
    )
    for n_years in (30, 60, 120):
        windows = tas.coarsen(year=n_years, boundary="trim").construct(year=("window", "time"))
        windows = windows.drop_vars("year")
        pvalues = {
            "`trend`": trend(windows).pvalue,
            "Santer's test": trend(windows, noise="santer").pvalue,
            "The t test": trend(windows, noise="white").pvalue,
        }
        for name, chosen in kinds.items():
            each = {title: p.sel(region=chosen).to_numpy() for title, p in pvalues.items()}
            rates = {title: percent(p[~np.isnan(p)] <= 0.05) for title, p in each.items()}
            rows.append({"Means of": name, "Years": n_years} | rates)
    method = (
        f"Per cent of trends that are significant at 5%, in consecutive windows of the unforced "
        f"control runs of {tas.sizes['model']} CMIP6 models, with their drift left in. The regions "
        "are those of IPCC AR6."
    )
    return Table("Series: false alarms on CMIP6 control runs", method, rows)


def real_cells():
    rows, fields = [], noise.member_differences()
    for n_steps in (22, 55, 110):
        windows = [f[at : at + n_steps, ::2, ::2] for f in fields for at in range(0, 110, n_steps)]
        data, row = xr.concat([w.drop_vars("time") for w in windows], "window"), {"Years": n_steps}
        for title, test in {
            "`trend`": trend,
            "`breaks`": breaks,
            "The t test": partial(trend, noise="white"),
        }.items():
            pvalue = test(data).pvalue
            row[title] = f"{percent(pvalue <= 0.05)} ({percent(pvalue <= 0.001, 2)})"
        rows.append(row)
    method = (
        "Per cent rejected at 5% (and 0.1%), in every fourth cell of the differences of two pairs "
        "of PCM runs under the same forcing, cut into windows."
    )
    return Table("Series: false alarms on a model's own weather", method, rows)


def power(count):
    cases = {
        "A step of 1 s.d., white": step(ar(0), 1),
        "A step of 1.5 s.d., white": step(ar(0), 1.5),
        "A step of 2 s.d., AR(1) 0.5": step(ar(0.5), 2),
        "A step of 10 s.d. in the last two values, white": step(ar(0), 10, 0.98),
        "A rise of 2 s.d., AR(1) 0.5": rise(ar(0.5), 2),
    }
    rows = []
    for name, draw in cases.items():
        data = cells(draw, count, 73)
        found, slope = breaks(data).squeeze(), trend(data)
        row = {"Change": name, "`trend`": rejected(slope), "`breaks`": rejected(found)}
        size = float(name.split()[3])
        if "step" in name:
            holds, date = (found.jump_lower <= size) & (size <= found.jump_upper), 36
            date = 71 if "last" in name else date
            dated = percent((found.break_index_lower <= date) & (found.break_index_upper >= date))
        else:
            holds, dated = (72 * slope.slope_lower <= size) & (size <= 72 * slope.slope_upper), ""
        rows.append(row | {"Size covered": percent(holds), "Date covered": dated})
    method = f"Per cent of {count} series of 73 steps; 95% intervals."
    return Table("Series: power and coverage", method, rows)


def lengths(count):
    rows, draw = [], lambda *a: (ar(0.8)(*a) * 2 + ar(0)(*a)) / np.sqrt(5)
    for n_steps in (96, 128, 129, 192, 256, 1000):
        null, found = (breaks(cells(d, count, n_steps)) for d in (draw, step(draw, 2)))
        rows.append({"Steps": n_steps, "False alarms": rejected(null), "Power": rejected(found)})
    method = (
        f"Per cent of {count} series, by `breaks`, against a step of 2 s.d. in AR(1) 0.8 with a "
        "fifth of white noise."
    )
    return Table("Series: longer records", method, rows)


def questions(count):
    rows = []
    for name in (
        "AR(1) 0",
        "AR(1) 0.5",
        "AR(1) 0.8",
        "AR(1) 0.9",
        "AR(1) 0.9 plus equal white noise",
    ):
        a, b, c, d, index = (
            cells(NULLS[name], count, n, seed) for seed, n in enumerate((30, 30, 60, 60, 60))
        )
        rows.append(
            {
                "Noise": name,
                "`compare`, 30 and 30": rejected(a.series.compare(b)),
                "30 and 60 of twice the spread": rejected(a.series.compare(2 * c)),
                "Welch's test": percent(stats.ttest_ind(a, b, axis=1, equal_var=False)[1] <= 0.05),
                "Power, 1 s.d.": rejected((a + float(d.std())).series.compare(b)),
                "`regress`, 60": rejected(d.series.regress(index)),
                '`method="gls"`': rejected(d.series.regress(index, method="gls")),
                "The t test": rejected(d.series.regress(index, noise="white")),
            }
        )
    method = f"Per cent rejected of {count} series. The index is noise of the same kind."
    return Table("Series: two records, and an index", method, rows)


def more_evidence(count):
    rows = []
    cases = [
        ("AR(1) 0.5", ar(0.5), 20),
        ("AR(1) 0.7", ar(0.7), 100),
        ("AR(1) 0.9 plus equal white noise", noise.red_plus_white, 73),
    ]
    for name, draw, n_steps in cases:
        members = xr.concat([cells(draw, count, n_steps, seed) for seed in range(6)], "member")
        change = 2 * members.std() * xr.DataArray(np.linspace(0, 1, n_steps), dims="time")
        sources = {
            "Alone": (members[0], {}),
            "300 control steps": (members[0], {"noise": cells(draw, count, 300)}),
            "A white control": (members[0], {"noise": cells(ar(0), count, 300)}),
            "Six members": (members * np.sqrt(6), {"replicates": "member"}),
            "Pooled": (members[0], {"noise": "pooled"}),
        }
        for source, (data, options) in sources.items():
            row = {"Noise": f"{name}, {n_steps} steps", "Evidence": source}
            row |= {f"`{t.__name__}`": rejected(t(data, **options)) for t in (trend, breaks)}
            rows.append(row | {"Power of `trend`": rejected(trend(data + change, **options))})
    method = f"Per cent rejected of {count} series. The power is against a rise of 2 s.d."
    return Table("Series: noise from elsewhere", method, rows)


def tables(replicates):
    yield false_alarms(4 * replicates)
    yield outliers(replicates)
    if noise.member_differences():
        yield control_runs()
        yield real_cells()
    yield power(2 * replicates)
    yield lengths(2 * replicates)
    yield questions(3 * replicates)
    yield more_evidence(2 * replicates)
