from functools import partial

import xr_spatialtests as xst
from tests.methods.data import GLOBE, Method

METHODS = {
    "lattice.normality replicates": Method(
        GLOBE, partial(xst.lattice.normality, replicates="time", n_resamples=19)
    ),
    "sphere.normality": Method(GLOBE, partial(xst.sphere.normality, n_resamples=19)),
}
