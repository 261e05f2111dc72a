"""Statistical tests for gridded data, as the accessors ``.sphere``, ``.lattice``, ``.series``."""

from xr_spatialtests import _accessors as _accessors
from xr_spatialtests import lattice, series, simulate, sphere
from xr_spatialtests._labelled.results import SpatialTestWarning
from xr_spatialtests._multiple_testing import adjust_pvalues
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._report.plot import plot
from xr_spatialtests._report.progress import progress
from xr_spatialtests._report.summary import summary

__version__ = "0.1.0"

__all__ = [
    "SpatialTestWarning",
    "Status",
    "adjust_pvalues",
    "lattice",
    "plot",
    "progress",
    "series",
    "simulate",
    "sphere",
    "summary",
]
