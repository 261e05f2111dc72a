from functools import partial

import xr_spatialtests as xst
from tests.methods.data import REGION, STACK, Method, saddle

CHECKS = {
    "lattice.mosum": partial(xst.lattice.mosum, f1=saddle),
    "lattice.cusum": partial(xst.lattice.cusum, f1=saddle, null=1),
    "lattice.scan": partial(xst.lattice.scan, n_resamples=19),
    "lattice.partial_sums": partial(xst.lattice.partial_sums, n_resamples=19),
    "lattice.trend_order": partial(xst.lattice.trend_order, max_degree=1),
}
METHODS = {"lattice.normality": Method(REGION, xst.lattice.normality)}
for name, call in CHECKS.items():
    METHODS[name] = Method(REGION, call)
    METHODS[f"{name} replicates"] = Method(STACK, partial(call, replicates="time"))
