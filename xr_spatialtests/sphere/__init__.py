"""Tests of a global field through its spherical harmonics."""

from xr_spatialtests.sphere._harmonics import harmonics as harmonics
from xr_spatialtests.sphere._harmonics import synthesize as synthesize
from xr_spatialtests.sphere._long_memory import *  # noqa: F403

ACCESSOR_METHODS = [n for n in ("harmonics", "synthesize", "cusum", "breaks", "lrd_spectrum", "spectral_kernel") if n in globals()]
