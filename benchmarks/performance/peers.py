"""Calls on data in memory, each beside a peer: another library, or an easier case of our own."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import ducc0
import numpy as np
import scipy.stats
import xarray as xr

import xr_spatialtests as xst
from benchmarks.performance.calls import call, globe, noise, processor_time, with_gaps
from benchmarks.performance.measures import span

TITLE = "Beside a peer"
COLUMNS = ("Seconds", "Against")
REPEATS = 3


def _figures(times, peer):
    ours, theirs = np.transpose(times)
    return {"Seconds": span(ours), "Against": f"{span(ours / theirs)} × {peer}"}


def beside(peer, make, repeats):
    """Let our call and the peer's take turns, so that both meet the same load."""
    ours, theirs = make()
    ours()  # Compiles and imports what it needs.
    return _figures([(processor_time(ours), processor_time(theirs)) for _ in range(repeats)], peer)


def linregress(field):
    """Return scipy's quickest usual call, on complete data of the field's shape.

    scipy loops over the columns, so they are in Fortran order. On long series that is twice as
    fast as C order, and a little faster than series along rows.
    """
    columns = np.asfortranarray(noise(len(field), field[0].size))
    return partial(scipy.stats.linregress, np.arange(len(field), dtype=float)[:, None], columns)


def annual(method, missing=0):
    field = with_gaps(globe(cells=1 if method == "series.trend" else 1 / 4), missing)
    return call(method, field), linregress(field)


def _stations():
    days = xr.date_range("1990", "2019-12-31")
    return xr.DataArray(noise(len(days), 300), {"time": days}, ("time", "station"))


def daily(method):
    field = _stations()
    return call(method, field), linregress(field)


def daily_with_gaps(method):
    field = _stations()
    return call(method, with_gaps(field, 0.001)), call(method, field)


def long_control():
    record, control = globe(cells=1 / 4)[:40], globe(steps=14, cells=1 / 4, seed=1)[:1000]
    return call("series.trend", record, noise=control), call("series.trend", control)


def many_indices():
    field = globe(cells=1 / 16)
    indices = [field.time.copy(data=noise(len(field), seed=i)).rename(f"i{i}") for i in range(20)]
    return call("series.regress", field, indices), call("series.regress", field, indices[:5])


def _many_maps():
    return xr.DataArray(noise(1600, 120, 120), dims=("member", "y", "x"))


def normality():
    maps = _many_maps()
    rows = maps.values.reshape(len(maps), -1)
    return maps.lattice.normality, partial(scipy.stats.jarque_bera, rows, axis=1)


def mosum():
    maps = _many_maps()
    plane = np.column_stack([np.ones(120**2), *np.indices((120, 120)).reshape(2, -1)])
    ours = call("lattice.mosum", maps, lambda x, y: x + y, errors="independent")
    return ours, partial(np.linalg.lstsq, plane, maps.values.reshape(len(maps), -1).T)


def _maps_on(grid):
    values = np.random.default_rng(0).standard_normal((120, *grid.shape), np.float32) + 288
    return grid.expand_dims(time=120).copy(data=values)


def latlon():
    field = _maps_on(xst.simulate.latlon_grid(721, 1440))
    analyse = partial(ducc0.sht.analysis_2d, spin=0, lmax=12, geometry="CC", nthreads=1)
    ours = call("sphere.harmonics", field, 12)
    return ours, lambda: [analyse(map=one[None]) for one in field.values]


def healpix():
    field = _maps_on(xst.simulate.healpix_grid(256))
    rings = ducc0.healpix.Healpix_Base(256, "RING").sht_info() | {"spin": 0, "nthreads": 1}
    peer = partial(ducc0.sht.adjoint_synthesis, map=field.values[:, None], lmax=12, **rings)
    return call("sphere.harmonics", field, 12), peer


def pacific(repeats):
    file = Path(os.environ["XST_TEST_DATA"]) / "sst" / "cac_sst_anom_pacific_1970-2003.nc"
    field = max(xr.load_dataset(file).values(), key=np.size)
    ours = call("lattice.normality", field, replicates="time")
    ours(n_resamples=19)
    return {"Seconds": span([processor_time(ours) for _ in range(repeats)])}


def _in_new_process(before, statement):
    """Return the processor time of a statement, and of what comes before it."""
    code = f"import time\n{before}\nt = time.process_time()\n{statement}\n"
    code += "print(time.process_time() - t, t)"
    return tuple(map(float, subprocess.check_output([sys.executable, "-c", code]).split()))


def starting(statement, repeats):
    times = [_in_new_process("import xarray", statement) for _ in range(repeats)]
    return _figures(times, "importing xarray")


_FIRST_CALL = """
import numpy, xr_spatialtests
xarray.DataArray(numpy.sin(numpy.arange(50.0) ** 2), dims="time").series.trend()
"""
_SERIES = ("series.trend", "series.breaks")
_CASES = {
    **{
        f"`{name}`{form}": ("`linregress`", partial(annual, name, missing))
        for name in _SERIES
        for form, missing in (("", 0), (", a tenth missing", 0.1))
    },
    **{f"`{name}`, daily": ("`linregress`", partial(daily, name)) for name in _SERIES},
    **{
        f"`{name}`, daily, 0.1% missing": ("complete data", partial(daily_with_gaps, name))
        for name in _SERIES
    },
    "`series.trend`, 40 years with a control of 1,000": ("testing the control", long_control),
    "`series.regress`, 20 indices": ("5 indices", many_indices),
    "`lattice.normality`, 1,600 maps": ("`jarque_bera`", normality),
    '`lattice.mosum(errors="independent")`, 1,600 maps': ("`lstsq`", mosum),
    "`sphere.harmonics(12)`, 120 float32 maps of 721 × 1440": ("ducc0", latlon),
    "`sphere.harmonics(12)`, 120 float32 maps of nside 256": ("ducc0", healpix),
}
ROWS = {name: partial(beside, *case) for name, case in _CASES.items()}
ROWS["`import xr_spatialtests`"] = partial(starting, "import xr_spatialtests")
ROWS["The first `series.trend` of a process, once compiled"] = partial(starting, _FIRST_CALL)
if "XST_TEST_DATA" in os.environ:
    ROWS["`lattice.normality`, stack of Pacific SST, 1970–2003"] = pacific
