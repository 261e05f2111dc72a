from functools import partial

import numpy as np
import xarray as xr

import xr_spatialtests as xst
from tests.methods.data import GLOBE, Method, OfHalves
from tests.methods.departures import step

CELLS = GLOBE.isel(lat=slice(2, 9, 3), lon=slice(1, 16, 4))
INDEX = xr.DataArray(np.sin(np.arange(CELLS.time.size) / 2), {"time": CELLS.time}, name="enso")

METHODS = {
    "series.breaks": Method(CELLS, partial(xst.series.breaks, level=0.3)),
    "series.trend": Method(CELLS, xst.series.trend),
    "series.compare": Method(CELLS, OfHalves(xst.series.compare)),
    "series.regress": Method(CELLS, partial(xst.series.regress, on=INDEX)),
}
DEPARTURES = {"series.compare": step, "series.regress": lambda data: INDEX}
