"""Labelled fields with known properties, for trying and calibrating the tests."""

from xr_spatialtests.simulate._grids import healpix_grid, latlon_grid
from xr_spatialtests.simulate._lattice import blurred_field, design_points, lattice_field
from xr_spatialtests.simulate._spherical import spharma, spherical_ar

__all__ = [
    "blurred_field",
    "design_points",
    "healpix_grid",
    "latlon_grid",
    "lattice_field",
    "spharma",
    "spherical_ar",
]
