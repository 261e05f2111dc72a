from functools import partial

import xr_spatialtests as xst
from tests.methods.data import GLOBE, Method

CELLS = GLOBE.isel(lat=slice(2, 9, 3), lon=slice(1, 16, 4))

METHODS = {
    "series.trend": Method(CELLS, xst.series.trend),
    "series.trend theil-sen": Method(CELLS, partial(xst.series.trend, method="theil-sen")),
}
