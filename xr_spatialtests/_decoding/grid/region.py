"""Describe a regional 2-D grid as a rectangle: two sides, and the area of each cell."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import find_coordinate, in_radians, projection_metres
from xr_spatialtests._decoding.grid.areas import cell_areas
from xr_spatialtests._decoding.grid.description import (
    Grid,
    NotGlobalError,
    check_cell_count,
    read_metadata,
)
from xr_spatialtests._decoding.grid.find import cell_positions, find_grid, grid_dims
from xr_spatialtests._numerics.harmonics import sides
from xr_spatialtests._numerics.harmonics.cosines import Rectangle

EARTH_RADIUS_KM = 6371.0
# The Gram matrix of the cosines is factorised, and it grows with the fourth power of the degree.
MAX_REGION_LMAX = 64

_GEOGRAPHIC = "latitude–longitude"
_ROTATED = (("grid_latitude", "rlat"), ("grid_longitude", "rlon"))
_PROJECTED = (("projection_y_coordinate", "y"), ("projection_x_coordinate", "x"))
_KILOMETRES = dict.fromkeys(("m", "meter", "metre"), 1e-3)
_KILOMETRES |= dict.fromkeys(("km", "kilometer", "kilometre"), 1.0)


@dataclass(frozen=True, eq=False)
class Region:
    """A regional grid. The order of ``dims`` follows the geography, not the storage.

    ``unknown`` marks the cells without a position or an area, if there are any.
    """

    kind: str
    dims: tuple[Hashable, ...]
    rectangle: Rectangle
    unknown: np.ndarray | None = None

    @property
    def name(self) -> str:
        """The grid in a few words."""
        return "region of {} × {} cells, {}".format(*self.rectangle.areas.shape, self.kind)

    @property
    def max_lmax(self) -> int:
        """The highest degree that it resolves."""
        return min(self.rectangle.max_degree, MAX_REGION_LMAX)

    def mask_unknown(self, da: xr.DataArray) -> xr.DataArray:
        """Return the field with NaN in the cells without a position or an area."""
        if self.unknown is None:
            return da
        masked = da.variable.where(xr.Variable(self.dims, ~self.unknown))
        return da.copy(deep=False, data=masked.data)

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


def _coordinates(da: xr.DataArray, reason: str) -> tuple[str, xr.DataArray, xr.DataArray]:
    """Return the kind of a region's two coordinates, and these. True positions come first."""
    candidates = {
        _GEOGRAPHIC: (find_coordinate(da, "latitude"), find_coordinate(da, "longitude")),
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


def _radians(coord: xr.DataArray, kind: str, metres: float | None) -> xr.Variable:
    """Return angles, or distances on a map projection as arcs of the Earth."""
    values = read_metadata(coord).astype(np.float64)
    if kind != "projected":
        return xr.Variable(coord.dims, values if in_radians(coord) else np.radians(values))
    units = str(coord.attrs.get("units", "")).strip().lower().removesuffix("s")
    kilometres = _KILOMETRES.get(units, metres and metres / 1000)
    if not kilometres:
        raise ValueError(
            f"{coord.name!r} is an axis of a map projection, but not in 'm' or 'km'. Set its "
            "units attribute, or attach the true latitude and longitude as coordinates."
        )
    return xr.Variable(coord.dims, values * kilometres / EARTH_RADIUS_KM)


def _positions(
    da: xr.DataArray, kind: str, north: xr.DataArray, east: xr.DataArray
) -> tuple[np.ndarray, np.ndarray]:
    """Return how far north and east each cell lies, in radians, or NaN if that is unknown."""
    sizes = {dim: da.sizes[dim] for dim in north.dims + east.dims}
    check_cell_count(prod(sizes.values()))
    if kind != _GEOGRAPHIC:
        metres = projection_metres(da)
        y, x = (_radians(coord, kind, metres).set_dims(sizes).to_numpy() for coord in (north, east))
        return y, x
    colatitude, longitude, unplaced = cell_positions(da, north, east)
    blank = 0 if unplaced is None else np.where(unplaced, np.nan, 0)
    return np.pi / 2 - colatitude + blank, longitude + blank


def _describe(kind: str, dims: tuple[Hashable, ...], y: np.ndarray, x: np.ndarray) -> Region:
    for axes, rows, columns in ((dims, y, x), (dims[::-1], y.T, x.T)):
        if (rows == rows[:, :1]).all() and (columns == columns[:1]).all():
            build = sides.on_plane if kind == "projected" else sides.on_circles
            return Region(kind, axes, build(rows[:, 0], columns[0]))
    rectangle, transposed = sides.on_mesh(y, x)
    unplaced = np.isnan(y.T if transposed else y)
    dims = dims[::-1] if transposed else dims
    return Region("curvilinear", dims, rectangle, unplaced if unplaced.any() else None)


def _with_areas(region: Region, given: np.ndarray | None) -> Region:
    """Weigh the cells by the user's areas. A cell without area is left out like a masked one."""
    if given is None:
        return region
    own, unknown = region.rectangle.areas, given == 0
    areas = np.where(unknown, own, given * own[~unknown].sum() / given.sum())
    unknown = unknown if region.unknown is None else unknown | region.unknown
    rectangle = replace(region.rectangle, areas=areas)
    return replace(region, rectangle=rectangle, unknown=unknown if unknown.any() else None)


def find_grid_or_region(
    da: xr.DataArray, time_dim: Hashable | None, healpix_order: str | None, weights: Any
) -> Grid | Region:
    """Describe the grid of ``da``: as global if it can be, else as a region."""
    try:
        return find_grid(da, time_dim, healpix_order, weights)
    except NotGlobalError as error:
        reason = error.reason
    kind, north, east = _coordinates(da, reason)
    dims = tuple(dict.fromkeys(north.dims + east.dims))
    region = _describe(kind, dims, *_positions(da, kind, north, east))
    return _with_areas(region, cell_areas(da, region.dims, weights))


def grid_or_region_dims(
    da: xr.DataArray, time_dim: Hashable | None, healpix_order: str | None
) -> tuple[Hashable, ...]:
    """Return the dimensions of a global or regional grid."""
    try:
        return grid_dims(da, time_dim, healpix_order)
    except NotGlobalError as error:
        reason = error.reason
    _, north, east = _coordinates(da, reason)
    return north.dims + east.dims
