"""From a labelled field to labelled coefficients and back, with the rules for missing cells."""

from collections.abc import Hashable
from dataclasses import dataclass
from math import prod
from typing import Any

import dask.array as dsa
import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import is_grid_mapping
from xr_spatialtests._decoding.grid.description import MAX_LMAX, Grid
from xr_spatialtests._execution import transform as graph
from xr_spatialtests._labelled.arguments import check_integer
from xr_spatialtests._labelled.results import check_names_free
from xr_spatialtests._numerics.harmonics import basis, blocks
from xr_spatialtests._numerics.status import STATUS_DTYPE, Status

MISSING_POLICIES = ("strict", "drop")
DEFAULT_LMAX = 12
# Coefficients that one array in memory, or one task, may hold: 4 GiB.
MAX_COEFFICIENTS = 2**29


@dataclass(frozen=True, eq=False)
class Transformed:
    """Coefficients with each slice's ``status`` and ``mask_id``, which is 0 without a mask.

    ``mask`` marks the cells that were left out, where the field is at hand.
    """

    coefficients: xr.DataArray
    status: xr.DataArray
    mask_id: xr.DataArray
    mask: xr.Variable | None = None


def check_degrees(
    lmin: Any, lmax: Any, default: int, available: int, source: str
) -> tuple[int, int]:
    """Return the window of degrees, given the highest that ``source`` makes available."""
    lmin = check_integer("lmin", lmin)
    if lmax is None:
        lmax = min(default, available)
    lmax = check_integer("lmax", lmax, 0, MAX_LMAX)
    if lmax > available:
        raise ValueError(
            f"lmax={lmax} is beyond {source}, which resolves degrees up to {available}. "
            f"Use lmax={available} or less."
        )
    if lmin > lmax:
        raise ValueError(f"lmin={lmin} is greater than lmax={lmax}. Lower lmin or raise lmax.")
    return lmin, lmax


def check_coefficient_count(n_maps: int, modes: int) -> None:
    """Refuse a block of coefficients past the limit, before it is allocated."""
    if n_maps * modes > MAX_COEFFICIENTS:
        raise ValueError(
            f"{n_maps:,} maps of {modes:,} coefficients are past the limit of "
            f"{MAX_COEFFICIENTS:,} values held at once. Lower lmax, or use fewer steps."
        )


def mode_coordinates(lmin: int, lmax: int) -> dict[Hashable, xr.Variable]:
    """Return the ``degree`` and ``order`` of a window's coefficients."""
    return {
        name: xr.Variable("mode", values, {"long_name": f"spherical harmonic {name}", "units": "1"})
        for name, values in zip(
            ("degree", "order"), basis.degrees_and_orders(lmax, lmin), strict=True
        )
    }


def coordinates_off(da: xr.DataArray, dims: tuple[Hashable, ...]) -> xr.Coordinates:
    """Return the coordinates that describe neither these dimensions nor their grid mapping."""
    dropped = [
        name
        for name, coord in da.coords.items()
        if set(coord.dims) & set(dims) or is_grid_mapping(coord)
    ]
    return da.drop_vars(dropped).coords.to_dataset().coords


def _slice_status(tallies: xr.DataArray, n_cells: int, time: list[Hashable]) -> xr.DataArray:
    missing, fingerprint, infinite = (
        tallies.variable.isel(mode=column)
        for column in (blocks.MISSING, blocks.FINGERPRINT, blocks.INFINITE)
    )
    status = xr.where(fingerprint.max(time) != fingerprint.min(time), Status.MOVING_GAPS, Status.OK)
    status = xr.where(missing.min(time) == n_cells, Status.EMPTY, status)
    status = xr.where(infinite.max(time) > 0, Status.INFINITE_VALUES, status)
    return xr.DataArray(status.astype(STATUS_DTYPE), coordinates_off(tallies, ("mode", *time)))


def transform(
    da: xr.DataArray, grid: Grid, lmin: int, lmax: int, time_dim: Hashable | None, missing: str
) -> Transformed:
    """Transform every map. Missing cells count as zero; ``status`` says if they move in time."""
    if time_dim in grid.dims:
        raise ValueError(f"dim={time_dim!r} belongs to the grid. Name the time dimension.")
    check_names_free(da, ["mode", "degree", "order"])
    field = da.variable.transpose(..., *grid.dims)
    batch = field.dims[: -len(grid.dims)]
    held = field.shape if field.chunks is None else [max(sizes) for sizes in field.chunks]
    check_coefficient_count(prod(held[: len(batch)]), basis.n_modes(lmax))
    data = field.data
    time = [] if time_dim is None else [time_dim]
    axis = tuple(field.get_axis_num(time))
    if time and missing == "drop":
        mask = graph.ever_missing(data, axis[0])
        data = np.where(np.expand_dims(mask, axis), np.float32(np.nan), data)
    else:
        mask = graph.missing_cells(field.isel(dict.fromkeys(time, 0)).data) if time else None
    sums = xr.DataArray(
        graph.analyse(data, grid.layout, lmax),
        dims=(*batch, "mode"),
        coords=coordinates_off(da, grid.dims),
    )
    status = _slice_status(sums, prod(grid.layout.shape), time)
    coefficients = sums.isel(mode=slice(lmin**2, blocks.MISSING))
    return Transformed(
        coefficients.assign_coords(mode_coordinates(lmin, lmax)),
        status,
        status.copy(data=sums.variable.isel(mode=blocks.FINGERPRINT).max(time).data),
        None if mask is None else xr.Variable([d for d in field.dims if d != time_dim], mask),
    )


def to_maps(
    coefficients: xr.DataArray,
    grid: Grid,
    like: xr.DataArray,
    degree: np.ndarray,
    order: np.ndarray,
) -> xr.DataArray:
    """Return the maps of any set of coefficients on the grid of ``like``; absent ones are zero."""
    variable = coefficients.variable.transpose(..., "mode")
    source = np.full(basis.n_modes(int(degree.max())), len(degree))
    source[degree * (degree + 1) + order] = np.arange(len(degree))
    data = variable.data.astype(np.float64)
    padded = np.concatenate([data, np.zeros_like(data[..., :1])], axis=-1)
    chunks: Any = None
    if isinstance(padded, dsa.Array):
        padded = padded.rechunk({-1: -1})
        wanted = [like.variable.chunksizes.get(dim, "auto") for dim in grid.dims]
        shape = (*padded.shape[:-1], *grid.layout.shape)
        chunks = dsa.core.normalize_chunks((*padded.chunks[:-1], *wanted), shape, dtype=float)
        chunks = chunks[-len(grid.dims) :]
    maps = xr.DataArray(
        graph.synthesize(padded[..., source], grid.layout, chunks),
        dims=(*variable.dims[:-1], *grid.dims),
        coords=coordinates_off(coefficients, ("mode",)),
    )
    others = [
        name
        for name, coord in like.coords.items()
        if not (set(coord.dims) <= set(grid.dims) and (coord.ndim or is_grid_mapping(coord)))
    ]
    maps = maps.assign_coords(like.drop_vars(others).coords)
    mappings = [str(name) for name, coord in maps.coords.items() if is_grid_mapping(coord)]
    maps.attrs = {"grid_mapping": mappings[0]} if mappings else {}
    return maps.transpose(..., *(dim for dim in like.dims if dim in grid.dims))


def blank_latlon(latitude: np.ndarray, n_lon: int) -> xr.DataArray:
    """Return zeros on these latitudes and on even longitudes from Greenwich."""
    north = {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"}
    east = {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"}
    coords = {"lat": ("lat", latitude, north), "lon": ("lon", np.arange(n_lon) * 360 / n_lon, east)}
    return xr.DataArray(np.zeros((len(latitude), n_lon)), coords, ("lat", "lon"))
