"""Tests of a map on a rectangular lattice."""

from xr_spatialtests.lattice._normality import normality
from xr_spatialtests.lattice._power import limiting_power
from xr_spatialtests.lattice._regression import cusum, mosum
from xr_spatialtests.lattice._residual_checks import partial_sums, scan
from xr_spatialtests.lattice._trend_order import trend_order

__all__ = ["cusum", "limiting_power", "mosum", "normality", "partial_sums", "scan", "trend_order"]

ACCESSOR_METHODS = ("normality", "mosum", "cusum", "scan", "partial_sums", "trend_order")
