"""Choose the decoder that a field's metadata calls for."""

from collections.abc import Hashable
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import find_coordinate, in_radians, time_dims
from xr_spatialtests._decoding.grid import healpix, latlon, mesh
from xr_spatialtests._decoding.grid.description import (
    Grid,
    NotGlobalError,
    check_cell_count,
    read_metadata,
)
from xr_spatialtests._decoding.units import is_quantity, strip_units
from xr_spatialtests._numerics.harmonics.rings import Rings


def _angles(lat: xr.DataArray, lon: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Return colatitude and longitude in radians."""
    north, east = (read_metadata(coord).astype(np.float64) for coord in (lat, lon))
    if not (np.isfinite(north).all() and np.isfinite(east).all()):
        raise ValueError(
            f"{lat.name!r} or {lon.name!r} has missing values. Give every cell its position."
        )
    # Without units: a patch of exactly ±1.57° by 6.28° is far less likely than radians.
    spans_globe = 1 < np.abs(north).max() < 1.571 and 4.5 < np.ptp(east) < 6.284
    north, east = (
        values if (spans_globe if stated is None else stated) else np.radians(values)
        for values, stated in ((north, in_radians(lat)), (east, in_radians(lon)))
    )
    if np.abs(north).max() > np.pi / 2 + 1e-5:
        raise ValueError(
            f"{lat.name!r} reaches {np.degrees(np.abs(north).max()):.6g}°, so it is not a "
            "latitude. Check its units attribute, or convert colatitudes with 90 - θ."
        )
    return np.clip(np.pi / 2 - north, 0, np.pi), east


def cell_areas(da: xr.DataArray, dims: tuple[Hashable, ...], weights: Any) -> np.ndarray | None:
    if weights is None:
        return None
    if isinstance(weights, str):
        if weights not in da.coords:
            raise ValueError(f"weights={weights!r} is no coordinate. Pass the array itself.")
        weights = da[weights]
    sizes = {dim: da.sizes[dim] for dim in dims}
    if not isinstance(weights, xr.DataArray):
        values = np.asarray(weights.magnitude if is_quantity(weights) else weights)
        stored = [dim for dim in da.dims if dim in dims]
        if values.shape != tuple(sizes[dim] for dim in stored):
            raise ValueError(f"weights has shape {values.shape}. Pass a DataArray on {sizes}.")
        weights = xr.DataArray(values, dims=stored)
    weights = strip_units(weights)
    if any(sizes.get(dim) != size for dim, size in weights.sizes.items()):
        raise ValueError(f"weights has sizes {dict(weights.sizes)}. Pass cell areas on {sizes}.")
    for dim in set(weights.indexes) & set(da.indexes) & set(dims):
        if not weights.indexes[dim].equals(da.indexes[dim]):
            weights = weights.reindex({dim: da.indexes[dim]}, fill_value=-1)
    areas = xr.Variable(weights.dims, read_metadata(weights)).set_dims(sizes).transpose(*dims)
    values = areas.to_numpy().astype(np.float64)
    # The cosine of a pole's latitude in float32 is just under zero.
    if not (np.isfinite(values).all() and values.min() > -1e-6 * values.max() and values.max() > 0):
        raise ValueError(
            "weights must give every cell a finite area that is not negative, on the field's own "
            "coordinates. Mask cells in the field instead, with NaN."
        )
    return np.maximum(values, 0)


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
    if lat.ndim == lon.ndim == 1 and len(dims) == 2:
        grid = latlon.from_axes(dims, *_angles(lat, lon))
    else:
        colatitude, longitude = (angle.to_numpy() for angle in cell_angles(da, order))
        grid = _from_positions(dims, colatitude, longitude, order)
    if order is not None and (grid is None or not grid.name.startswith("HEALPix")):
        raise ValueError(
            f"healpix_order={order!r} was given, but {lat.name!r} and {lon.name!r} are not the "
            "cell centres of a global HEALPix map. Leave the argument out; if the cells are not "
            "global, use .lattice."
        )
    if grid is None:
        return mesh.from_points(dims, colatitude, longitude, cell_areas(da, dims, weights))
    return _weighted(da, grid, weights)


def _weighted(da: xr.DataArray, grid: Grid, weights: Any) -> Grid:
    areas = cell_areas(da, grid.dims, weights)
    return grid if areas is None else mesh.with_areas(grid, areas)


def _no_grid(da: xr.DataArray, others: set[Hashable]) -> ValueError:
    rotated = [
        name
        for name, coord in da.coords.items()
        if name in ("rlat", "rlon")
        or str(coord.attrs.get("standard_name")).startswith(("grid_l", "projection_"))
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
        sizes = {dim: da.sizes[dim] for dim in lat.dims + lon.dims}
        colatitude, longitude = _angles(lat, lon)
        return (
            xr.Variable(lat.dims, colatitude).set_dims(sizes),
            xr.Variable(lon.dims, longitude).set_dims(sizes),
        )
    grid = find_grid(da, healpix_order=healpix_order)
    assert isinstance(grid.layout, Rings)
    ring, longitude = grid.layout.positions()
    return xr.Variable(grid.dims, grid.layout.colatitude[ring]), xr.Variable(grid.dims, longitude)
