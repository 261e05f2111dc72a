"""Describe a regional 2-D grid as a rectangle: two sides, and the area of each cell."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import find_coordinate, in_radians
from xr_spatialtests._decoding.grid.description import (
    Grid,
    NotGlobalError,
    check_cell_count,
    read_metadata,
)
from xr_spatialtests._decoding.grid.find import cell_areas, find_grid, grid_dims
from xr_spatialtests._numerics.harmonics import sides
from xr_spatialtests._numerics.harmonics.cosines import Rectangle

EARTH_RADIUS_KM = 6371.0
# The Gram matrix of the cosines is factorised, and it grows with the fourth power of the degree.
MAX_REGION_LMAX = 64

_ROTATED = (("grid_latitude", "rlat"), ("grid_longitude", "rlon"))
_PROJECTED = (("projection_y_coordinate",), ("projection_x_coordinate",))
_KILOMETRES = dict.fromkeys(("m", "meter", "metre"), 1e-3)
_KILOMETRES |= dict.fromkeys(("km", "kilometer", "kilometre"), 1.0)


@dataclass(frozen=True, eq=False)
class Region:
    """A regional grid. The order of ``dims`` follows the geography, not the storage."""

    kind: str
    dims: tuple[Hashable, ...]
    rectangle: Rectangle

    @property
    def name(self) -> str:
        """The grid in a few words."""
        return "region of {} × {} cells, {}".format(*self.rectangle.areas.shape, self.kind)

    @property
    def max_lmax(self) -> int:
        """The highest degree that it resolves."""
        return min(self.rectangle.max_degree, MAX_REGION_LMAX)

    def wavelength(self, degree: np.ndarray) -> np.ndarray:
        """Return the wavelength of each degree in km, which is infinite for the mean."""
        with np.errstate(divide="ignore"):
            return 2 * EARTH_RADIUS_KM * self.rectangle.extent / degree


def _named_axis(da: xr.DataArray, names: tuple[str, ...]) -> xr.DataArray | None:
    found = (
        coord
        for name, coord in da.coords.items()
        if coord.ndim == 1 and (name in names or coord.attrs.get("standard_name") in names)
    )
    return next(found, None)


def _positions(da: xr.DataArray, reason: str) -> tuple[str, xr.DataArray, xr.DataArray]:
    """Return the kind of a region's two coordinates, and these. True positions come first."""
    candidates = {
        "latitude–longitude": (find_coordinate(da, "latitude"), find_coordinate(da, "longitude")),
        "rotated": tuple(_named_axis(da, names) for names in _ROTATED),
        "projected": tuple(_named_axis(da, names) for names in _PROJECTED),
    }
    for kind, (north, east) in candidates.items():
        if north is None or east is None:
            continue
        dims = set(north.dims + east.dims)
        if len(dims) == 2 and min(da.sizes[dim] for dim in dims) > 1:
            return kind, north, east
    raise ValueError(
        f"The grid is not global ({reason}), and a region must be a 2-D grid of at least 2 × 2 "
        "cells. Use .series to test each cell, or regrid to a 2-D grid."
    )


def _radians(coord: xr.DataArray, kind: str) -> xr.Variable:
    """Return angles, or distances on a map projection as arcs of the Earth."""
    values = read_metadata(coord).astype(np.float64)
    if kind != "projected":
        return xr.Variable(coord.dims, values if in_radians(coord) else np.radians(values))
    units = str(coord.attrs.get("units", "")).strip().lower().removesuffix("s")
    if units not in _KILOMETRES:
        raise ValueError(
            f"{coord.name!r} is an axis of a map projection, but not in 'm' or 'km'. Set its "
            "units attribute, or attach the true latitude and longitude as coordinates."
        )
    return xr.Variable(coord.dims, values * _KILOMETRES[units] / EARTH_RADIUS_KM)


def _describe(kind: str, north: xr.Variable, east: xr.Variable) -> Region:
    sizes = {**north.sizes, **east.sizes}
    check_cell_count(prod(sizes.values()))
    dims = tuple(sizes)
    y, x = (angle.set_dims(sizes).transpose(*dims).to_numpy() for angle in (north, east))
    for axes, rows, columns in ((dims, y, x), (dims[::-1], y.T, x.T)):
        if (rows == rows[:, :1]).all() and (columns == columns[:1]).all():
            build = sides.on_plane if kind == "projected" else sides.on_circles
            return Region(kind, axes, build(rows[:, 0], columns[0]))
    rectangle, transposed = sides.on_mesh(y, x)
    return Region("curvilinear", dims[::-1] if transposed else dims, rectangle)


def _with_areas(region: Region, given: np.ndarray | None) -> Region:
    """Weigh the cells by the user's areas. A cell without area is left out like a masked one."""
    if given is None:
        return region
    own, used = region.rectangle.areas, given > 0
    areas = np.where(used, given * own[used].sum() / given.sum(), own)
    rectangle = replace(region.rectangle, areas=areas, used=None if used.all() else used)
    return replace(region, rectangle=rectangle)


def find_grid_or_region(
    da: xr.DataArray, time_dim: Hashable | None, healpix_order: str | None, weights: Any
) -> Grid | Region:
    """Describe the grid of ``da``: as global if it can be, else as a region."""
    try:
        return find_grid(da, time_dim, healpix_order, weights)
    except NotGlobalError as error:
        reason = error.reason
    kind, north, east = _positions(da, reason)
    region = _describe(kind, _radians(north, kind), _radians(east, kind))
    return _with_areas(region, cell_areas(da, region.dims, weights))


def grid_or_region_dims(
    da: xr.DataArray, time_dim: Hashable | None, healpix_order: str | None
) -> tuple[Hashable, ...]:
    """Return the dimensions of a global or regional grid."""
    try:
        return grid_dims(da, time_dim, healpix_order)
    except NotGlobalError as error:
        reason = error.reason
    _, north, east = _positions(da, reason)
    return north.dims + east.dims
