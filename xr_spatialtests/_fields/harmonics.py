"""From a labelled field to labelled coefficients, with the rules for missing cells and maps."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import is_grid_mapping
from xr_spatialtests._decoding.grid.description import MAX_LMAX, Grid
from xr_spatialtests._decoding.grid.region import Region
from xr_spatialtests._execution import transform as graph
from xr_spatialtests._execution import transform_cells
from xr_spatialtests._labelled.arguments import check_integer
from xr_spatialtests._labelled.results import check_names_free
from xr_spatialtests._numerics.harmonics import basis, blocks, tallies
from xr_spatialtests._numerics.harmonics.cosines import Cosines
from xr_spatialtests._numerics.harmonics.expansion import Expansion, Harmonics
from xr_spatialtests._numerics.status import STATUS_DTYPE, Status

Missing = Literal["strict", "drop"]
MISSING_POLICIES = get_args(Missing)
DEFAULT_LMAX = 12
# Coefficients that one array in memory, or one task, may hold: 4 GiB.
MAX_COEFFICIENTS = 2**29
# What coefficients carry as coordinates, beside ``status``, of the maps that they came from.
CARRIED = {
    "mask_id": "fingerprint of the missing cells",
    "coverage": "share of the grid's area that was used",
    "n_suspect": "number of values such as -999 that may stand for missing data",
}


@dataclass(frozen=True, eq=False)
class Transformed:
    """Coefficients, NaN at an absent step, with what is known of each slice.

    ``mask_id`` is 0 without a mask. ``rounding`` bounds what float32 products have added to a
    coefficient, and ``single`` says whether there may be any. ``dropped`` marks the cells that
    ``missing="drop"`` left out.
    """

    coefficients: xr.DataArray
    status: xr.DataArray
    mask_id: xr.DataArray
    coverage: xr.DataArray
    n_suspect: xr.DataArray
    rounding: xr.DataArray
    single: bool
    dropped: xr.Variable | None = None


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


def expansion_on(grid: Grid | Region, lmax: int) -> Expansion:
    """Return the harmonics of a global grid, or the cosines of a region."""
    if isinstance(grid, Region):
        return Cosines(grid.rectangle, lmax)
    return Harmonics(grid.layout, lmax)


def mode_coordinates(lmax: int) -> dict[Hashable, xr.Variable]:
    """Return the ``degree`` and the ``order`` of each harmonic."""
    labels = zip(("degree", "order"), basis.degrees_and_orders(lmax), strict=True)
    return {
        name: xr.Variable("mode", values, {"long_name": f"spherical harmonic {name}", "units": "1"})
        for name, values in labels
    }


def full_set(coefficients: Any, degree: np.ndarray, order: np.ndarray) -> Any:
    """Return every coefficient up to the highest degree, along the last axis, absent ones as 0."""
    source = np.full(basis.n_modes(int(degree.max())), len(degree))
    source[degree * (degree + 1) + order] = np.arange(len(degree))
    data = coefficients.astype(np.float64)
    padded = np.concatenate([data, np.zeros_like(data[..., :1])], axis=-1)
    return (padded if isinstance(padded, np.ndarray) else padded.rechunk({-1: -1}))[..., source]


def coordinates_off(da: xr.DataArray, dims: tuple[Hashable, ...]) -> xr.Coordinates:
    """Return the coordinates that describe neither these dimensions nor their grid mapping."""
    dropped = [
        name
        for name, coord in da.coords.items()
        if set(coord.dims) & set(dims) or is_grid_mapping(coord)
    ]
    return da.drop_vars(dropped).coords.to_dataset().coords


def time_then_cells(
    da: xr.DataArray, grid: Grid | Region, dim: Hashable
) -> tuple[xr.Variable, int]:
    """Return the field on (..., time, *cells), and the axis of time."""
    return da.variable.transpose(..., dim, *grid.dims), da.ndim - len(grid.dims) - 1


def left_out(
    da: xr.DataArray, grid: Grid | Region, dim: Hashable
) -> tuple[xr.Variable, xr.Variable]:
    """Return the cells that are missing from any map that is there, and the count of lost maps."""
    field, axis = time_then_cells(da, grid, dim)
    mask, lost = transform_cells.left_out(field.data, axis)
    return xr.Variable((*field.dims[:axis], *grid.dims), mask), xr.Variable(field.dims[:axis], lost)


def _findings(sums: xr.DataArray, n_cells: int, time_dim: Hashable | None) -> tallies.Findings:
    """Read the tallies of each slice, which are labelled arrays here."""
    counted = sums.variable.isel(mode=slice(blocks.MISSING, None))
    if time_dim is None:
        # A lone map is a record of one step. No dimension of the field bears this name.
        time_dim = "degree"
        counted = counted.set_dims({time_dim: 1, **counted.sizes})
    if counted.chunks is not None:
        counted = counted.chunk({time_dim: -1})
    found = xr.apply_ufunc(
        partial(tallies.read, n_cells=n_cells),
        counted,
        input_core_dims=[[time_dim, "mode"]],
        output_core_dims=[[] for _ in tallies.DTYPES],
        dask="parallelized",
        dask_gufunc_kwargs={"meta": tuple(np.empty((), dtype) for dtype in tallies.DTYPES)},
    )
    coords = coordinates_off(sums, ("mode", time_dim))
    return tallies.Findings(*(xr.DataArray(variable, coords) for variable in found))


def transform(
    da: xr.DataArray,
    grid: Grid | Region,
    lmin: int,
    lmax: int,
    time_dim: Hashable | None,
    missing: str,
) -> Transformed:
    """Transform every map. Missing cells count as zero; ``status`` says if they move in time."""
    if time_dim in grid.dims:
        raise ValueError(f"dim={time_dim!r} belongs to the grid. Name the time dimension.")
    da = da.drop_vars([name for name in CARRIED if name in da.coords and name not in da.dims])
    check_names_free(da, ["mode", "degree", "order", *CARRIED])
    expansion = expansion_on(grid, lmax)
    field = da.variable.transpose(..., *grid.dims)
    batch = field.dims[: -len(grid.dims)]
    held = field.shape if field.chunks is None else [max(sizes) for sizes in field.chunks]
    check_coefficient_count(prod(held[: len(batch)]), expansion.n_modes)
    dropped = None
    if time_dim is not None and missing == "drop":
        dropped, lost = left_out(da, grid, time_dim)
        ordered, axis = time_then_cells(da, grid, time_dim)
        blanked = transform_cells.without(ordered.data, dropped.data, axis)
        field = ordered.copy(deep=False, data=blanked).transpose(*field.dims)
    sums = xr.DataArray(
        graph.analyse(field.data, expansion, None if time_dim is None else batch.index(time_dim)),
        dims=(*batch, "mode"),
        coords=coordinates_off(da, grid.dims),
    )
    found = _findings(sums, prod(expansion.shape), time_dim)
    if dropped is not None:
        kept = (found.status.variable != Status.EMPTY) | (lost == da.sizes[time_dim])
        found = found._replace(status=found.status.where(kept, STATUS_DTYPE(Status.TOO_FEW_CELLS)))
    half_waves = (
        "mode",
        expansion.degree,
        {"long_name": "half-waves across the region", "units": "1"},
    )
    modes = {"degree": half_waves} if isinstance(grid, Region) else mode_coordinates(lmax)
    coefficients = sums.isel(mode=slice(blocks.MISSING)).assign_coords(modes)
    window = coefficients.isel(mode=slice(int(np.searchsorted(expansion.degree, lmin)), None))
    single = expansion.multiplies_in_float32(da.dtype)
    return Transformed(window, **found._asdict(), single=single, dropped=dropped)


def blank_latlon(latitude: np.ndarray, n_lon: int) -> xr.DataArray:
    """Return zeros on these latitudes and on even longitudes from Greenwich."""
    north = {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"}
    east = {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"}
    coords = {"lat": ("lat", latitude, north), "lon": ("lon", np.arange(n_lon) * 360 / n_lon, east)}
    return xr.DataArray(np.zeros((len(latitude), n_lon)), coords, ("lat", "lon"))
