"""Statistical tests for gridded data, as the xarray accessors ``.sphere`` and ``.lattice``."""

from xr_spatialtests import _accessors as _accessors
from xr_spatialtests import lattice, simulate, sphere
from xr_spatialtests._labelled.results import SpatialTestWarning

__version__ = "0.1.0"

__all__ = ["SpatialTestWarning", "lattice", "simulate", "sphere"]
