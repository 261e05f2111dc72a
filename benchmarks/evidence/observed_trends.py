"""What the default's caution costs: how much of the observed warming each test finds."""

import os

import numpy as np

import xr_spatialtests as xst
from benchmarks.evidence._series import real_file
from benchmarks.tables import Table

NOISES = {
    "Default": "auto",
    '`"pooled"`': "pooled",
    "Santer's test": "santer",
    "The t test": "white",
}


def significant_area(pvalue):
    """Return the per cent of the tested area in which the p-value is at most 0.05."""
    significant = (pvalue <= 0.05).where(pvalue.notnull())
    return f"{100 * significant.weighted(np.cos(np.radians(pvalue.lat))).mean():.0f}"


def gistemp(lengths=(30, 40, 68)):
    tas, rows = real_file("global/gistemp_annual_1951-2018.nc", "tas"), []
    for n_years in lengths:
        row = {"Years": f"{n_years}, from {2019 - n_years}"}
        for title, noise in NOISES.items():
            pvalue = tas[-n_years:].series.trend(noise=noise).pvalue
            adjusted = xst.adjust_pvalues(pvalue)
            row[title] = f"{significant_area(adjusted)} ({significant_area(pvalue)})"
        rows.append(row)
    method = (
        "Per cent of the tested area in which `series.trend` is significant at a false discovery "
        "rate of 5%, and in brackets at the 5% level without adjustment. The data is GISTEMP's "
        "annual temperature on a 2° grid, up to 2018."
    )
    return Table("Significant trends in GISTEMP", method, rows)


def tables(replicates):
    if os.environ.get("XST_TEST_DATA"):
        yield gistemp()
