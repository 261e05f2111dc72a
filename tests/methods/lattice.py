from functools import partial

import xr_spatialtests as xst
from tests.methods.data import REGION, Method, saddle

METHODS = {
    "lattice.normality": Method(REGION, xst.lattice.normality),
    "lattice.mosum": Method(REGION, partial(xst.lattice.mosum, f1=saddle)),
    "lattice.cusum": Method(REGION, partial(xst.lattice.cusum, f1=saddle, null=1)),
    "lattice.scan": Method(REGION, partial(xst.lattice.scan, n_resamples=19)),
    "lattice.partial_sums": Method(REGION, partial(xst.lattice.partial_sums, n_resamples=19)),
    "lattice.trend_order": Method(REGION, partial(xst.lattice.trend_order, max_degree=1)),
}
