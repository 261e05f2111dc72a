"""Tests of a global field through its spherical harmonics."""

from xr_spatialtests.sphere._breaks import breaks
from xr_spatialtests.sphere._cusum import cusum
from xr_spatialtests.sphere._harmonics import harmonics, synthesize
from xr_spatialtests.sphere._long_memory import lrd_spectrum, spectral_kernel
from xr_spatialtests.sphere._normality import normality

__all__ = [
    "breaks",
    "cusum",
    "harmonics",
    "lrd_spectrum",
    "normality",
    "spectral_kernel",
    "synthesize",
]

ACCESSOR_METHODS = __all__
