"""Tests of each cell's own series: any grid, stations, or one series."""

from xr_spatialtests.series._breaks import breaks
from xr_spatialtests.series._compare import compare
from xr_spatialtests.series._composite import composite
from xr_spatialtests.series._memory import memory
from xr_spatialtests.series._regress import regress
from xr_spatialtests.series._trend import trend

__all__ = ["breaks", "compare", "composite", "memory", "regress", "trend"]

ACCESSOR_METHODS = __all__
