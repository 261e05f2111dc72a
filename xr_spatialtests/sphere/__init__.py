"""Tests of a global field through its spherical harmonics."""

from xr_spatialtests.sphere._alm import from_alm, to_alm
from xr_spatialtests.sphere._breaks import breaks
from xr_spatialtests.sphere._compare import compare
from xr_spatialtests.sphere._cusum import cusum
from xr_spatialtests.sphere._cusum_power import limiting_power
from xr_spatialtests.sphere._harmonics import harmonics, power_spectrum, synthesize
from xr_spatialtests.sphere._long_memory import lrd_spectrum, spectral_kernel
from xr_spatialtests.sphere._normality import normality
from xr_spatialtests.sphere._regress import regress
from xr_spatialtests.sphere._trend import trend

__all__ = [
    "breaks",
    "compare",
    "cusum",
    "from_alm",
    "harmonics",
    "limiting_power",
    "lrd_spectrum",
    "normality",
    "power_spectrum",
    "regress",
    "spectral_kernel",
    "synthesize",
    "to_alm",
    "trend",
]

ACCESSOR_METHODS = [name for name in __all__ if name not in ("from_alm", "limiting_power")]
