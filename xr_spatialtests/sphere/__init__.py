"""Tests of a global field through its spherical harmonics."""

from xr_spatialtests.sphere._long_memory import *  # noqa: F403

ACCESSOR_METHODS = tuple(name for name in ("lrd_spectrum", "spectral_kernel") if name in dir())
