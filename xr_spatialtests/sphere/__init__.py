"""Tests of a global field through its spherical harmonics."""

from xr_spatialtests.sphere._alm import from_alm, to_alm
from xr_spatialtests.sphere._breaks import breaks
from xr_spatialtests.sphere._cusum import cusum
from xr_spatialtests.sphere._harmonics import harmonics, power_spectrum, synthesize
from xr_spatialtests.sphere._long_memory import lrd_spectrum, spectral_kernel
from xr_spatialtests.sphere._normality import normality
from xr_spatialtests.sphere._trend import trend

__all__ = [
    "breaks",
    "cusum",
    "from_alm",
    "harmonics",
    "lrd_spectrum",
    "normality",
    "power_spectrum",
    "spectral_kernel",
    "synthesize",
    "to_alm",
    "trend",
]

ACCESSOR_METHODS = [name for name in __all__ if name != "from_alm"]
