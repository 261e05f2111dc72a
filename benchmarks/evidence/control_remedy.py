"""What a user can do about false trends in the slow noise of real control runs."""

import os

import xarray as xr

from benchmarks.evidence._series import percent, real_file
from benchmarks.tables import Table


def remedies():
    tas = real_file("controls/cmip6_picontrol_regions_500yr.nc", "tas").drop_vars("year")
    halves = tas.coarsen(year=250).construct(year=("half", "time"))
    controls = xr.concat([halves.isel(half=1), halves.isel(half=0)], "half")
    kinds = {"Regions": tas.region.str.startswith("AR6"), "The world": tas.region == "WORLD"}
    rows = []
    for name, chosen in kinds.items():
        for n_years in (30, 60, 120):
            runs = halves.sel(region=chosen).rename(time="year")
            windows = runs.coarsen(year=n_years, boundary="trim").construct(year=("window", "time"))
            alone = windows.series.trend().pvalue.to_series().dropna()
            helped = windows.series.trend(noise=controls.sel(region=chosen))
            rows.append(
                {
                    "Means of": name,
                    "Years": n_years,
                    "Windows": alone.size,
                    "Default": percent(alone <= 0.05),
                    "With a control": percent(helped.pvalue.to_series().dropna() <= 0.05),
                    "Default, p ≤ 0.01": percent(alone <= 0.01),
                }
            )
    method = (
        "Per cent of trends that are significant, at 5% unless stated. Each run is cut in half. "
        "The windows of each half are tested alone, and with the other 250 years as `noise=`. "
        "These windows are not quite those of the table above."
    )
    return Table("Remedies on CMIP6 control runs", method, rows)


def tables(replicates):
    if os.environ.get("XST_TEST_DATA"):
        yield remedies()
