"""Decide which dimensions of an array form its lattice."""

import re
from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import find_coordinate, index_of, time_dims

Dims = Hashable | Iterable[Hashable] | None

_MAP_AXES = {
    "y": re.compile(r"y|rlat|rows?|northing|south_north|projection_y_coordinate|grid_latitude"),
    "x": re.compile(r"x|rlon|col(umn)?s?|easting|west_east|projection_x_coordinate|grid_longitude"),
}
_CELL_NAMES = re.compile(
    r"n?_?(cells?|pix(els?)?|nodes?|faces?)(_ids?)?|ipix|ncol|values|rgrid|grid_size"
)


def is_map_axis(da: xr.DataArray, dim: Hashable, axis: str) -> bool:
    """Tell whether the name or the metadata of ``dim`` make it the map's ``"x"`` or ``"y"``."""
    attrs = da[dim].attrs
    clues = (dim, attrs.get("axis"), attrs.get("standard_name"))
    return any(_MAP_AXES[axis].fullmatch(str(clue).lower()) for clue in clues)


def _horizontal_dims(da: xr.DataArray) -> set[Hashable]:
    coords = [find_coordinate(da, "latitude"), find_coordinate(da, "longitude")]
    if coords[0] is not None and coords[1] is not None:
        dims = {*coords[0].dims, *coords[1].dims} - set(time_dims(da))
        if len(dims) == 2:
            return dims

    by_axis = [[dim for dim in da.dims if is_map_axis(da, dim, axis)] for axis in _MAP_AXES]
    dims = {dim for matches in by_axis for dim in matches}
    return dims if len(dims) == 2 and all(len(matches) == 1 for matches in by_axis) else set()


def _is_monotonic(coord: xr.DataArray) -> bool:
    if coord.chunks is not None or coord.dtype.kind not in "iuf":
        return False
    steps = np.diff(coord.values.astype(float))
    return bool((steps >= 0).all() or (steps <= 0).all())


def _is_healpix_size(size: int) -> bool:
    return size in {12 * 4**level for level in range(30)}


def _lists_cells(da: xr.DataArray, dim: Hashable, *, guess: bool) -> bool:
    """Tell whether neighbours along ``dim`` need not be neighbours in space."""
    lat, lon = find_coordinate(da, "latitude"), find_coordinate(da, "longitude")
    if lat is None or lon is None:
        lat, lon = (next((da[n] for n in da.coords if is_map_axis(da, n, a)), None) for a in "yx")
    if lat is not None and lon is not None and lat.dims == lon.dims == (dim,):
        # A straight transect is a lattice of one dimension, and so is a track in time.
        return not (dim in time_dims(da) or (_is_monotonic(lat) and _is_monotonic(lon)))
    described = [da, *(c for c in da.coords.values() if c.dims in ((), (dim,)))]
    healpix = [c for c in described if "healpix" in f"{list(c.attrs.items())}".lower()]
    if any(c.dims == (dim,) and c is not da for c in healpix):
        return True
    if _is_healpix_size(da.sizes[dim]) and any(c.ndim == 0 for c in healpix):
        return dim not in time_dims(da)
    mapped = healpix or "grid_mapping" in da.attrs or "grid_mapping" in da.encoding
    # A bare array from healpy: one map, its Stokes parameters, or maps longer than any image.
    size = da.sizes[dim]
    bare = str(dim).startswith("dim_") and size >= (192 if da.size <= 3 * size else 10**4)
    named = _CELL_NAMES.fullmatch(str(dim).lower())
    return guess and bool(named or ((mapped or bare) and _is_healpix_size(size)))


def _refuse_lists(da: xr.DataArray, dims: Iterable[Hashable], *, guess: bool) -> None:
    for dim in dims:
        if dim in da.coords and index_of(da, dim).nlevels > 1:
            raise ValueError(
                f"{dim!r} is a stacked dimension, not a lattice. Use .unstack() first."
            )
        if _lists_cells(da, dim, guess=guess):
            raise ValueError(
                f"{dim!r} lists samples, or the cells of an unstructured or HEALPix grid, which is "
                "not a lattice: neighbours in the list need not be neighbours in space. Use "
                ".sphere for a global field, as in sphere.normality(healpix_order='ring'), and "
                ".series for each cell. For a regression check with independent errors, name the "
                "coordinates: dims=['x', 'y'], errors='independent'. If it really is an ordered "
                "line, drop its other coordinates and name it in dims=."
            )


def lattice_dims(da: xr.DataArray, dims: Dims) -> tuple[Hashable, ...]:
    """Return the lattice's dimensions, in the order given or else in the array's."""
    if dims is not None:
        chosen = (
            tuple(dims) if isinstance(dims, Iterable) and not isinstance(dims, str) else (dims,)
        )
        if not chosen or len(set(chosen)) < len(chosen) or not set(chosen) <= set(da.dims):
            raise ValueError(
                f"dims={dims!r} must name one or more different dimensions among {list(da.dims)}."
            )
        _refuse_lists(da, chosen, guess=False)
        return chosen
    if horizontal := _horizontal_dims(da):
        return tuple(dim for dim in da.dims if dim in horizontal)
    times = time_dims(da)
    chosen = tuple(dim for dim in da.dims if dim not in times)
    _refuse_lists(da, chosen, guess=True)
    if not 1 <= len(chosen) <= 2:
        raise ValueError(
            "Cannot tell which dimensions form the lattice. "
            f"Pass dims= with one or more of {list(da.dims)}."
        )
    return chosen
