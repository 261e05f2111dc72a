"""Numbers that others published, beside ours. Nothing here is simulated."""

import os
from pathlib import Path

import pandas as pd

import xr_spatialtests  # noqa: F401  (registers the accessors)
from benchmarks.tables import Table

# IPCC AR5, Working Group I, Box 2.2: the slope and its 90% half-width, in K per decade.
AR5 = {(1901, 2012): (0.075, 0.013), (1901, 1950): (0.107, 0.026), (1951, 2012): (0.106, 0.027)}


def read_series(name):
    path = Path(os.environ["XST_TEST_DATA"]) / "series" / name
    return pd.read_csv(path, index_col="year").to_xarray()


def ar5_trends():
    def with_half_width(series, noise):
        result = series.series.trend(noise=noise, level=0.1, per="decade")
        return f"{result.slope:.3f} ± {result.slope_upper - result.slope:.3f}"

    hadcrut, rows = read_series("hadcrut4_annual.csv").anomaly, []
    for (first, last), (slope, half_width) in AR5.items():
        series = hadcrut.sel(year=slice(first, last))
        rows.append(
            {
                "Years": f"{first}–{last}",
                "AR5": f"{slope} ± {half_width}",
                'Ours, `noise="santer"`': with_half_width(series, "santer"),
                "Ours, default": with_half_width(series, "auto"),
            }
        )
    method = 'In K per decade, with 90% intervals, from `series.trend(per="decade", level=0.1)`.'
    return Table("Trends of HadCRUT4", method, rows)


def changes_of_slope():
    rows = []
    records = read_series("global_mean_temperature.csv")
    for first, published in (1880, "A change near the 1970s"), (1970, "No change is detectable"):
        for name, title in ("gistemp", "GISTEMP"), ("hadcrut5", "HadCRUT5"):
            series = records[name].sel(year=slice(first, 2023))
            result = series.series.breaks(null=1, change="slope")
            rows.append(
                {
                    "Record": f"{title}, {first}–2023",
                    "Beaulieu et al.": published,
                    "Our p-value": f"{result.pvalue:.1g}",
                    "Our likeliest date": int(result.break_time.item()),
                }
            )
    method = 'From `series.breaks(null=1, change="slope")` on annual global means.'
    return Table("Changes in the rate of warming", method, rows)


def nile_memory():
    nile = read_series("nile_min.csv").level
    plain, default = nile.sphere.lrd_spectrum(arma=(0, 0)).squeeze(), nile.series.memory()
    rows = [
        {"Source": "Beran (1994), with no short memory", "d": "0.40", "95% interval": ""},
        {
            "Source": "Ours, `sphere.lrd_spectrum(arma=(0, 0))`",
            "d": f"{plain.d:.2f}",
            "95% interval": " to ".join(
                f"{(plain.alpha + z * plain.alpha_se) / 2:.2f}" for z in (-1.96, 1.96)
            ),
        },
        {
            "Source": "Ours, `series.memory()`",
            "d": f"{default.d:.2f}",
            "95% interval": f"{default.alpha_lower / 2:.2f} to {default.alpha_upper / 2:.2f}",
        },
    ]
    method = "The yearly lowest level of the Nile at Roda, from 622 to 1284."
    return Table("Long memory of the Nile", method, rows)


def tables(replicates):
    if os.environ.get("XST_TEST_DATA"):
        yield ar5_trends()
        yield changes_of_slope()
        yield nile_memory()
