from functools import partial

import xr_spatialtests as xst
from tests.methods.data import GLOBE, Method

CELLS = GLOBE.isel(lat=slice(2, 9, 3), lon=slice(1, 16, 4))

METHODS = {
    "series.breaks": Method(CELLS, partial(xst.series.breaks, n_resamples=499, level=0.3)),
    "series.trend": Method(CELLS, xst.series.trend),
}
