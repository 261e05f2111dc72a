"""Calls whose interface and stored results every release keeps.

With a release checked out on the path, `python tests/released/calls.py FOLDER` writes its record.
`format_1` is the record of commit 42b896b, and each other folder that of the commit of its name.
"""

import inspect
import json
import sys
from pathlib import Path

import numpy as np
import xarray as xr

import xr_spatialtests as xst


def results():
    """Return a function that makes each result, by the name of its file."""
    grid = xst.simulate.latlon_grid(9, 16)
    noise = xst.simulate.spharma(40, 3, ar=0.3, members=2, grid=grid).assign_attrs(units="degC")
    fields = (noise + 3 * (noise.time >= noise.time[25])).rename("tas").assign_attrs(units="degC")
    field = fields.isel(member=0, drop=True)
    noleap = xr.date_range("1850", periods=40, freq="MS", calendar="noleap", use_cftime=True)
    maps = xst.simulate.blurred_field((20, 24), 0.6, replicates=2).rename("z")
    one = maps[0].reset_coords(drop=True)

    cells = field[:, 2:5, :4].copy()
    cells[:, 0, 0] = cells[5:9, 1, 1] = np.nan
    lone = field[:, 4, 4]
    indices = [field[:, 5, 4].reset_coords(drop=True).rename("near"), field.time.dt.year % 3]
    stack = field.rename(lat="y", lon="x").drop_vars(["y", "x"])
    stacked = {"replicates": "time"}

    def saddle(y, x):
        return y * x

    return {
        "harmonics": lambda: field.sphere.harmonics(3),
        "harmonics_cycle": lambda: field.assign_coords(time=noleap).sphere.harmonics(2, cycle=12),
        "cusum": lambda: field.sphere.cusum(0, 3, n_resamples=39),
        "cusum_batch": lambda: fields.sphere.cusum(0, 3, n_resamples=39),
        "breaks": lambda: field.sphere.breaks(0, 3, max_breaks=2, n_resamples=39),
        "breaks_batch": lambda: fields.sphere.breaks(0, 3, n_resamples=39),
        "breaks_noleap": lambda: field.assign_coords(time=noleap).sphere.breaks(
            0, 2, max_breaks=2, n_resamples=39
        ),
        "breaks_dataset": lambda: xr.Dataset(
            {"tas": field, "psl": (2 * field).assign_attrs(units="Pa")}
        ).sphere.breaks(0, 2, n_resamples=39),
        "breaks_unresampled": lambda: field.sphere.breaks(0, 2, n_resamples=0),
        "lrd_spectrum": lambda: field.sphere.lrd_spectrum(0, 3),
        "normality": one.lattice.normality,
        "normality_batch": maps.lattice.normality,
        "mosum": lambda: one.lattice.mosum(saddle),
        "lattice_cusum": lambda: one.lattice.cusum(saddle),
        "scan": lambda: one.lattice.scan(n_resamples=39),
        "partial_sums": lambda: one.lattice.partial_sums(n_resamples=39),
        "trend_order": lambda: one.lattice.trend_order(max_degree=1),
        "trend": lambda: field.sphere.trend(0, 3, n_resamples=39),
        "breaks_slope": lambda: field.sphere.breaks(0, 2, null=1, change="slope", n_resamples=39),
        "breaks_at": lambda: field.sphere.breaks(0, 2, at=field.time.values[25], n_resamples=39),
        "sphere_normality": lambda: field.sphere.normality(n_resamples=39),
        "series_trend": lambda: lone.series.trend(),
        "series_trend_map": lambda: cells.series.trend(),
        "series_theil_sen": lambda: lone.series.trend(method="theil-sen"),
        "series_breaks": lambda: lone.series.breaks(max_breaks=2),
        "series_breaks_map": lambda: cells.series.breaks(),
        "series_breaks_slope": lambda: lone.series.breaks(null=1, change="slope"),
        "compare": lambda: field[25:].sphere.compare(field[:25], 0, 2, n_resamples=39),
        "series_compare": lambda: lone[25:].series.compare(lone[:25]),
        "series_compare_map": lambda: cells[25:].series.compare(cells[:25]),
        "series_regress": lambda: lone.series.regress(indices[0]),
        "series_regress_terms": lambda: cells.series.regress(indices),
        "series_trend_control": lambda: lone.series.trend(
            noise=noise[1, :, 4, 4].drop_vars("member")
        ),
        "normality_stack": lambda: stack.lattice.normality(n_resamples=39, **stacked),
        "mosum_stack": lambda: stack.lattice.mosum(saddle, **stacked),
        "scan_stack": lambda: stack.lattice.scan(n_resamples=39, **stacked),
        "partial_sums_stack": lambda: stack.lattice.partial_sums(n_resamples=39, **stacked),
        "trend_order_stack": lambda: stack.lattice.trend_order(max_degree=1, **stacked),
    }


def spell_default(parameter):
    if parameter.default is parameter.empty:
        return None
    return "a function" if callable(parameter.default) else repr(parameter.default)


def parameters(function):
    return [
        [p.name, p.kind.name, spell_default(p)]
        for p in inspect.signature(function).parameters.values()
    ]


def interface():
    """Return the parameters of every public function, and the values of the status flag."""
    functions = {
        f"{module.__name__}.{name}": parameters(getattr(module, name))
        for module in (xst, xst.sphere, xst.lattice, xst.series, xst.simulate)
        for name in module.__all__
        if inspect.isfunction(getattr(module, name))
    }
    accessors = {
        name: [
            method for method in dir(getattr(xr.DataArray(np.zeros(1)), name)) if method[0] != "_"
        ]
        for name in ("sphere", "lattice", "series")
    }
    statuses = {status.name: int(status) for status in xst.Status}
    return {"functions": functions, "accessors": accessors, "statuses": statuses}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    (folder / "interface.json").write_text(json.dumps(interface()) + "\n")
    for name, make in results().items():
        make().to_netcdf(folder / f"{name}.nc")
