from functools import partial

import xr_spatialtests as xst
from tests.methods.data import GLOBE, Method, OfHalves
from tests.methods.departures import step
from tests.methods.series import INDEX

METHODS = {
    "sphere.trend": Method(GLOBE, partial(xst.sphere.trend, lmax=2, n_resamples=19)),
    "sphere.regress": Method(GLOBE, partial(xst.sphere.regress, on=INDEX, lmax=2, n_resamples=19)),
    "sphere.cusum": Method(GLOBE, partial(xst.sphere.cusum, lmax=3, n_resamples=39)),
    "sphere.breaks": Method(
        GLOBE, partial(xst.sphere.breaks, lmax=2, max_breaks=2, n_resamples=19)
    ),
    "sphere.compare": Method(GLOBE, OfHalves(xst.sphere.compare, lmax=2, n_resamples=19)),
}
DEPARTURES = {"sphere.compare": step, "sphere.regress": lambda data: INDEX}
