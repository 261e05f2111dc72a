"""Tests of a global field through its spherical harmonics."""

from xr_spatialtests.sphere._breaks import breaks
from xr_spatialtests.sphere._cusum import cusum
from xr_spatialtests.sphere._harmonics import harmonics, synthesize
from xr_spatialtests.sphere._long_memory import lrd_spectrum, spectral_kernel
from xr_spatialtests.sphere._normality import normality
from xr_spatialtests.sphere._trend import trend

__all__ = [
    "breaks",
    "cusum",
    "harmonics",
    "lrd_spectrum",
    "normality",
    "spectral_kernel",
    "synthesize",
    "trend",
]

ACCESSOR_METHODS = __all__
