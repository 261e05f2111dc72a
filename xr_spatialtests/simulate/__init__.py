"""Labelled fields with known properties, for trying and calibrating the tests."""

from xr_spatialtests.simulate._lattice import *  # noqa: F403
from xr_spatialtests.simulate._spherical import *  # noqa: F403
from xr_spatialtests.simulate._grids import healpix_grid, latlon_grid
