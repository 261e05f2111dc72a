from functools import partial

import numpy as np
import xarray as xr

import xr_spatialtests as xst
from tests.methods.data import GLOBE, Method, OfHalves
from tests.methods.departures import step

CELLS = GLOBE.isel(lat=slice(2, 9, 3), lon=slice(1, 16, 4))
INDEX = xr.DataArray(np.sin(np.arange(CELLS.time.size) / 2), {"time": CELLS.time}, name="enso")
# Twenty years of seasonal means.
SEASONS = xr.concat(
    [CELLS, CELLS.isel(member=[1, 2, 0]).assign_coords(member=CELLS.member)], "time"
)
SEASONS["time"] = xr.date_range("1949-12", periods=80, freq="QS-DEC")


class OfAlternateSteps(OfHalves):
    """The call of a test of two records with the same dates."""

    @staticmethod
    def operands(obj):
        first, second = (obj.sel(time=CELLS.time.values[start::2]) for start in (0, 1))
        if not isinstance(obj, xr.DataTree):
            return first, second.assign_coords(first.time.coords)
        return first, xr.map_over_datasets(lambda a, b: b.assign_coords(a.coords), first, second)


METHODS = {
    "series.breaks": Method(CELLS, partial(xst.series.breaks, level=0.3)),
    "series.trend": Method(CELLS, xst.series.trend),
    "series.compare": Method(CELLS, OfHalves(xst.series.compare)),
    "series.regress": Method(CELLS, partial(xst.series.regress, on=INDEX)),
    "series.regress lags": Method(CELLS, partial(xst.series.regress, on=INDEX, lag=[0, 1])),
    "series.composite": Method(CELLS, partial(xst.series.composite, where=INDEX > 0.3)),
    "series.compare paired": Method(CELLS, OfAlternateSteps(xst.series.compare, paired=True)),
    "series.trend seasons": Method(SEASONS, partial(xst.series.trend, by="season")),
}
DEPARTURES = {
    "series.compare": step,
    "series.compare paired": lambda data: data.time.dt.year % 2,
    "series.composite": lambda data: INDEX > 0.3,
    "series.regress": lambda data: INDEX,
}
