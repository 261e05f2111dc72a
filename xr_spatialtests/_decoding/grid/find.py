"""Choose the decoder that a field's metadata calls for."""

from collections.abc import Hashable
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import (
    find_coordinate,
    in_radians,
    is_projected,
    time_dims,
)
from xr_spatialtests._decoding.grid import healpix, latlon, mesh
from xr_spatialtests._decoding.grid.areas import given_areas
from xr_spatialtests._decoding.grid.description import (
    Grid,
    NotGlobalError,
    check_cell_count,
    read_metadata,
)
from xr_spatialtests._decoding.grid.unplaced import with_stand_ins
from xr_spatialtests._numerics.harmonics.rings import Rings
from xr_spatialtests._numerics.missing import fill_to_nan


def _angles(lat: xr.DataArray, lon: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Return colatitude and longitude in radians, with NaN where a mesh gives no position."""
    north, east = (fill_to_nan(read_metadata(coord).astype(np.float64)) for coord in (lat, lon))
    if not (north.size and east.size):
        raise ValueError(
            f"The grid {dict(lat.sizes) | dict(lon.sizes)} has no cells. If it comes from .sel(), "
            "check that each slice runs in the direction of its coordinate."
        )
    on_mesh = set(lat.dims) == set(lon.dims)
    for values in (north, east):
        if np.isinf(values).any() or (np.isnan(values).all if on_mesh else np.isnan(values).any)():
            raise ValueError(
                f"{lat.name!r} or {lon.name!r} has missing values. Give those cells their "
                "position with .assign_coords()."
            )
    highest, width = np.nanmax(np.abs(north)), np.nanmax(east) - np.nanmin(east)
    # Without units: a patch of exactly ±1.57° by 6.28° is far less likely than radians.
    spans_globe = 1 < highest < 1.571 and 4.5 < width < 6.284
    north, east = (
        values if (spans_globe if stated is None else stated) else np.radians(values)
        for values, stated in ((north, in_radians(lat)), (east, in_radians(lon)))
    )
    if (highest := np.nanmax(np.abs(north))) > np.pi / 2 + 1e-5:
        raise ValueError(
            f"{lat.name!r} reaches {np.degrees(highest):.6g}°, so it is not a "
            "latitude. Check its units attribute, or convert colatitudes with 90 - θ."
        )
    return np.clip(np.pi / 2 - north, 0, np.pi), east


def cell_positions(
    da: xr.DataArray, lat: xr.DataArray, lon: xr.DataArray
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Return every cell's colatitude and longitude, and which of those are only stand-ins."""
    sizes = {dim: da.sizes[dim] for dim in lat.dims + lon.dims}
    colatitude, longitude = (
        xr.Variable(coord.dims, angle).set_dims(sizes).to_numpy()
        for coord, angle in zip((lat, lon), _angles(lat, lon), strict=True)
    )
    if set(lat.dims) != set(lon.dims):
        return colatitude, longitude, None
    unplaced = np.isnan(colatitude) | np.isnan(longitude)
    # NEMO leaves 0 or -1 in both where a processor held only land. A halo makes at most 4 copies.
    for blank in np.radians([0, -1]):
        at_blank = (colatitude == np.pi / 2 - blank) & (longitude == blank)
        unplaced |= at_blank & (4 < np.count_nonzero(at_blank) < at_blank.size)
    if not unplaced.any() or unplaced.all():
        return colatitude, longitude, None
    angles = (np.where(unplaced, np.nan, angle) for angle in (colatitude, longitude))
    return *with_stand_ins(*angles), unplaced


def _from_positions(
    dims: tuple[Hashable, ...], colatitude: np.ndarray, longitude: np.ndarray, order: str | None
) -> Grid | None:
    """Return the grid of rings that per-cell positions amount to, if any."""
    if len(dims) == 1:
        return healpix.from_positions(dims[0], colatitude, longitude, order) or latlon.from_rings(
            dims[0], colatitude, longitude
        )
    if len(dims) == 2:
        for axes, rows, columns in (
            (dims, colatitude, longitude),
            (dims[::-1], colatitude.T, longitude.T),
        ):
            if (rows == rows[:, :1]).all() and (columns == columns[:1]).all():
                return latlon.from_axes(axes, rows[:, 0], columns[0])
    return None


def _from_coordinates(
    da: xr.DataArray, lat: xr.DataArray, lon: xr.DataArray, order: str | None, weights: Any
) -> Grid:
    dims = tuple(dict.fromkeys(lat.dims + lon.dims))
    check_cell_count(prod(da.sizes[dim] for dim in dims))
    if moving := set(dims) & set(time_dims(da)):
        raise ValueError(
            f"{lat.name!r} and {lon.name!r} vary along {moving.pop()!r}. Keep one step's "
            "positions, as open_mfdataset does with coords='minimal', compat='override'."
        )
    grid: Grid | None
    unplaced = None
    if lat.ndim == lon.ndim == 1 and len(dims) == 2:
        grid = latlon.from_axes(dims, *_angles(lat, lon))
    else:
        colatitude, longitude, unplaced = cell_positions(da, lat, lon)
        grid = _from_positions(dims, colatitude, longitude, order)
    if order is not None and (grid is None or not grid.name.startswith("HEALPix")):
        raise ValueError(
            f"healpix_order={order!r} was given, but {lat.name!r} and {lon.name!r} are not the "
            "cell centres of a global HEALPix map. Leave the argument out; if the cells are not "
            "global, test each with .series."
        )
    if grid is not None:
        if unplaced is not None:
            unplaced = xr.Variable(dims, unplaced).transpose(*grid.dims).to_numpy()
        return _weighted(da, replace(grid, unknown=unplaced), weights)
    areas = given_areas(da, dims, weights)
    if areas is not None and unplaced is not None:
        areas = np.where(unplaced, np.nan, areas)
    grid = mesh.from_points(dims, colatitude, longitude, areas)
    return _with_unknown(replace(grid, unknown=unplaced), areas)


def _with_unknown(grid: Grid, areas: np.ndarray | None) -> Grid:
    if areas is None or not (unknown := np.isnan(areas)).any():
        return grid
    return replace(grid, unknown=unknown if grid.unknown is None else unknown | grid.unknown)


def _weighted(da: xr.DataArray, grid: Grid, weights: Any) -> Grid:
    if (areas := given_areas(da, grid.dims, weights)) is None:
        return grid
    return _with_unknown(replace(mesh.with_areas(grid, areas), unknown=grid.unknown), areas)


def _no_grid(da: xr.DataArray, others: set[Hashable]) -> ValueError:
    rotated = [
        name
        for name, coord in da.coords.items()
        if name in ("rlat", "rlon")
        or str(coord.attrs.get("standard_name")).startswith(("grid_l", "projection_"))
        or (name in ("x", "y") and is_projected(da))
    ]
    if rotated:
        return NotGlobalError(
            f"{rotated} are the axes of a rotated or projected region (if they do cover the "
            "globe, attach the true latitude and longitude as coordinates)"
        )
    dim = healpix.cell_dim(da, others)
    if dim is not None and healpix.nside_of(da.sizes[dim]):
        check_cell_count(da.sizes[dim])
        return healpix.unknown_order(da, dim)
    return ValueError(
        f"No latitude and longitude were found along the dimensions {list(da.dims)}. If they are "
        "data variables, call the method on the Dataset or use .set_coords(); otherwise give them "
        "the units 'degrees_north' and 'degrees_east'. For a plane, use .lattice."
    )


def find_grid(
    da: xr.DataArray,
    time_dim: Hashable | None = None,
    healpix_order: str | None = None,
    weights: Any = None,
) -> Grid:
    """Describe the global grid of ``da``, or say why it has none."""
    order = healpix.ORDERS.get(str(healpix_order).lower())
    if healpix_order is not None and order is None:
        raise ValueError(f"healpix_order={healpix_order!r} is not known. Use 'ring' or 'nested'.")
    lat, lon = find_coordinate(da, "latitude"), find_coordinate(da, "longitude")
    declared = healpix.find_declaration(da)
    # Positions come first: they follow the cells through any reordering, and metadata does not.
    if lat is not None and lon is not None:
        return _from_coordinates(da, lat, lon, order, weights)
    others = {time_dim} if time_dim is not None else set(time_dims(da))
    if declared is None and order is None:
        raise _no_grid(da, others)
    declared = declared or healpix.Declaration(None, None)
    return _weighted(da, healpix.from_metadata(da, others, declared, order), weights)


def grid_dims(
    da: xr.DataArray, time_dim: Hashable | None = None, healpix_order: str | None = None
) -> tuple[Hashable, ...]:
    """Return the dimensions of the grid, without decoding it where coordinates name them."""
    lat, lon = find_coordinate(da, "latitude"), find_coordinate(da, "longitude")
    if lat is None or lon is None:
        return find_grid(da, time_dim, healpix_order).dims
    return lat.dims + lon.dims


def cell_angles(da: xr.DataArray, healpix_order: str | None) -> tuple[xr.Variable, xr.Variable]:
    """Return the colatitude and longitude of every cell, in radians, on the grid's dimensions."""
    lat, lon = find_coordinate(da, "latitude"), find_coordinate(da, "longitude")
    if lat is not None and lon is not None:
        dims = tuple(dict.fromkeys(lat.dims + lon.dims))
        colatitude, longitude, _ = cell_positions(da, lat, lon)
        return xr.Variable(dims, colatitude), xr.Variable(dims, longitude)
    grid = find_grid(da, healpix_order=healpix_order)
    assert isinstance(grid.layout, Rings)
    ring, longitude = grid.layout.positions()
    return xr.Variable(grid.dims, grid.layout.colatitude[ring]), xr.Variable(grid.dims, longitude)
