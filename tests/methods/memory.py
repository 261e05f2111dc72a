from functools import partial

import xr_spatialtests as xst
from tests.methods.data import GLOBE, Method

METHODS = {
    "sphere.lrd_spectrum": Method(GLOBE, partial(xst.sphere.lrd_spectrum, lmax=2, arma=(0, 0))),
}
