"""The tests of a region: a known break, false alarms, and the size of `shift`."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import xr_spatialtests as xst
from benchmarks.tables import Table, rate

# Any count one short of a multiple of 20 gives a test at exactly 5%.
RESAMPLES = 39
BATCH = 50


def real(file, variable):
    return xr.load_dataset(Path(os.environ["XST_TEST_DATA"]) / file)[variable]


def kaplan():
    sst = real("sst/kaplan_pacific_1856-2014.nc", "sst")
    return sst.sel(time=slice("1950", "1997")).resample(time="YS").mean()


def known_break():
    rows = []
    for lmax in (3, 6, 9, 12):
        result = kaplan().sphere.breaks(0, lmax).isel(change=0)
        years = (int(result[f"break_time{end}"].dt.year) for end in ("", "_lower", "_upper"))
        rows.append(
            {
                "`lmax`": lmax,
                "Shortest wavelength (km)": f"{result.wavelength[-1]:,.0f}",
                "`pvalue`": f"{result.pvalue:.3f}",
                "First year after (95% interval)": "{} ({}–{})".format(*years),
            }
        )
    method = "`breaks` of Kaplan's sea surface temperature, 30°S–30°N, annual means of 1950–1997."
    return Table("The Pacific shift of 1976–1977", method, rows)


def shuffled(field, members, seed):
    rng = np.random.default_rng(seed)
    values = [rng.permutation(field.values) for _ in range(members)]
    return field.expand_dims(member=members).copy(data=values)


def persistent(members, seed):
    grid = xst.simulate.latlon_grid(18, 36, "centred")
    globe = xst.simulate.spharma(48, 12, ar=0.6, grid=grid, members=members, seed=seed)
    return globe.sel(lat=slice(-60, 60))


def false_alarms(replicates):
    nulls = {"AR(1) 0.6, 48 steps, the band 60°S–60°N": persistent}
    if os.environ.get("XST_TEST_DATA"):
        pressure = real("global/ncep_slp_djf_1949-2010.nc", "psl").sortby("lat")
        fields = {
            "Kaplan Pacific, 1950–1997": kaplan(),
            "NCEP winter pressure north of 30°N": pressure.sel(lat=slice(30, None)),
        }
        nulls |= {f"{name}, years shuffled": partial(shuffled, f) for name, f in fields.items()}
    rows = []
    for name, draw in nulls.items():
        pvalues = {"breaks": [], "trend": []}
        for seed, done in enumerate(range(0, replicates, BATCH)):
            fields = draw(min(BATCH, replicates - done), seed)
            for method, found in pvalues.items():
                test = getattr(fields.sphere, method)
                found.extend(test(n_resamples=RESAMPLES, seed=seed).pvalue.values)
        rates = {f"`{method}`": rate(np.array(found) <= 0.05) for method, found in pvalues.items()}
        rows.append({"Null": name, **rates})
    method = (
        f"Per cent rejected at 5%, with the default `lmax`; {replicates} replicates of "
        f"{RESAMPLES} resamples."
    )
    return Table("False alarms on regions", method, rows)


def size_of_shift():
    grid = xst.simulate.latlon_grid(90, 180, "centred")
    noise = xst.simulate.spharma(40, 12, grid=grid)
    box = (abs(grid.lat) < 5) & (grid.lon > 190) & (grid.lon < 240)
    field = (0.01 * noise / noise.std() + 2.2 * (noise.time >= noise.time[20])).where(box)
    cases = {
        "The globe, masked outside the box": field,
        "The tropical Pacific, masked outside the box": field.sel(
            lat=slice(-30, 30), lon=slice(120, 290)
        ),
        "The box alone": field.where(box, drop=True),
    }
    rows = []
    for name, data in cases.items():
        result = data.sphere.breaks(n_resamples=0)
        rows.append(
            {
                "Grid": name,
                "`coverage`": f"{result.coverage:.3f}",
                "Mean `shift` (K)": f"{result['shift'].mean():.2f}",
                "`shift_gain`": f"{result.shift_gain:.2f}",
            }
        )
    method = "A step of 2.2 K in the Niño-3.4 box, in noise of 0.01 K, on a 2° grid."
    return Table("The size of `shift` under a small mask", method, rows)


def tables(replicates):
    if os.environ.get("XST_TEST_DATA"):
        yield known_break()
    yield size_of_shift()
    yield false_alarms(replicates // 10)
