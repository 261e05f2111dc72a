"""What a user can do about false trends in the slow noise of real control runs."""

import os

import xarray as xr

from benchmarks.evidence._series import percent, real_file
from benchmarks.tables import Table


def without_drift(runs):
    line = runs.polyfit("year", 1).polyfit_coefficients
    return runs - xr.polyval(runs.year, line)


def pvalues(runs, n_years):
    """Return the p-values of each half's windows: alone, and with the other half as a control."""
    halves = runs.drop_vars("year").coarsen(year=250).construct(year=("half", "step"))
    windows = halves.coarsen(step=n_years, boundary="trim").construct(step=("window", "time"))
    controls = halves.roll(half=1).rename(step="time")
    results = windows.series.trend(), windows.series.trend(noise=controls)
    return [result.pvalue.to_series().dropna() for result in results]


def remedies():
    tas, rows = real_file("controls/cmip6_picontrol_regions_500yr.nc", "tas"), []
    kinds = {"Regions": tas.region.str.startswith("AR6"), "The world": tas.region == "WORLD"}
    for name, chosen in kinds.items():
        runs = tas.sel(region=chosen)
        for n_years in (30, 60, 120):
            alone, helped = pvalues(runs, n_years)
            steady, both = pvalues(without_drift(runs), n_years)
            rows.append(
                {
                    "Means of": name,
                    "Years": n_years,
                    "Windows": alone.size,
                    "Default": percent(alone <= 0.05),
                    "With a control": percent(helped <= 0.05),
                    "Drift removed": percent(steady <= 0.05),
                    "Both": percent(both <= 0.05),
                    "Default, at 1%": percent(alone <= 0.01),
                    "Both, at 1%": percent(both <= 0.01),
                }
            )
    method = (
        "Per cent of trends that `series.trend` calls significant, at 5% unless stated. Each run "
        "is cut in half, and the other 250 years serve as the control, so the windows are not "
        "quite those above. The drift is the line that fits all 500 years."
    )
    return Table("Remedies on CMIP6 control runs", method, rows)


def tables(replicates):
    if os.environ.get("XST_TEST_DATA"):
        yield remedies()
