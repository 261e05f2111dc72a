"""Tell how the series of a result are laid out: as a map, as a few stations, or as a list."""

from collections.abc import Hashable
from math import prod

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import find_coordinate, in_radians, placed_dims
from xr_spatialtests._report.spelling import spell_labels

# Up to this many series that form no grid are listed one by one.
_MOST_LISTED = 20
_CELL_NAMES = ("cell", "cells", "ncells", "ncol", "pixel", "values", "station", "stations", "site")
# The dimensions that repeat a test on the same cells.
_NO_CELLS = ("variable", "term", "lag", "season", "month")


def is_station_list(result: xr.Dataset) -> bool:
    """Tell whether the series have a place on Earth, but are too few to be worded as a map."""
    pvalue = result["pvalue"]
    placed = placed_dims(pvalue)
    return len(placed) == 1 and pvalue.sizes[placed[0]] <= _MOST_LISTED


def map_dims(result: xr.Dataset) -> tuple[Hashable, ...]:
    """Return the dimensions of one map; none if the series are better listed."""
    pvalue = result["pvalue"]
    if own := placed_dims(pvalue):
        is_map = not is_station_list(result) and prod(pvalue.sizes[dim] for dim in own) > 1
        return tuple(own) if is_map else ()
    dims = [dim for dim in pvalue.dims if dim not in (*_NO_CELLS, result.attrs.get("dim"))]
    own = [dim for dim in dims if str(dim).lower() in _CELL_NAMES][:1] or dims[-2:]
    return tuple(own) if prod(pvalue.sizes[dim] for dim in own) > _MOST_LISTED else ()


def with_station_names(result: xr.Dataset) -> xr.Dataset:
    """Label each dimension that has no labels of its own by the coordinates along it.

    A coordinate of distinct names is enough. Without one, all are joined, such as latitude and
    longitude.
    """
    for dim in set(result["pvalue"].dims) - set(result.coords):
        along = [coord for coord in result.coords.values() if coord.dims == (dim,)]
        names = [c for c in along if c.dtype.kind in "OUT" and c.to_index().is_unique]
        if along:
            parts = zip(*map(spell_labels, names[:1] or along), strict=True)
            result = result.assign_coords({dim: [", ".join(each) for each in parts]})
    return result


def _areas(pvalue: xr.DataArray) -> xr.Variable | None:
    """Return the cells' relative areas, from a coordinate or from rows of latitude."""
    for name, coord in pvalue.coords.items():
        is_area = coord.attrs.get("standard_name") == "cell_area" or "area" in str(name).lower()
        if is_area and coord.dtype.kind == "f" and set(coord.dims) == set(pvalue.dims):
            return coord.variable.fillna(0)
    try:
        lat, lon = (find_coordinate(pvalue, axis) for axis in ("latitude", "longitude"))
    except ValueError:  # Several coordinates could be the latitude.
        return None
    if lat is None or lat.ndim > 1 or lat.size < 2 or (lon is not None and lon.dims == lat.dims):
        return None
    rows, row = np.unique(lat.to_numpy().astype(float), return_inverse=True)
    rows = rows if in_radians(lat) else np.radians(rows)
    if len(rows) < lat.size:
        return None
    ends = rows[[0, -1]] + np.diff(rows)[[0, -1]] * [-0.5, 0.5]
    edges = np.clip(np.r_[ends[0], (rows[1:] + rows[:-1]) / 2, ends[1]], -np.pi / 2, np.pi / 2)
    return xr.Variable(lat.dims, np.diff(np.sin(edges))[row])


def with_areas(result: xr.Dataset, dims: tuple[Hashable, ...]) -> xr.Dataset:
    """Add ``cell_weight``, the relative area of each cell of a map, where that is known."""
    pvalue = result["pvalue"]
    areas = _areas(pvalue.isel({dim: 0 for dim in pvalue.dims if dim not in dims}))
    return result if areas is None else result.assign(cell_weight=areas)
