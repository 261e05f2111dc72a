"""Recognise latitude, longitude and time among the coordinates."""

import re
from collections.abc import Hashable
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

Axis = Literal["latitude", "longitude"]
#: The coordinate that dates each step by its start, where its own stamp is its end.
STEP_START = "start_of_{}"
#: The key in a time coordinate's encoding which says that its bounds have been looked at.
BOUNDS_READ = "bounds_read"

_UNITS = {
    "latitude": re.compile(r"deg(rees?)?[_ ]?n(orth)?"),
    "longitude": re.compile(r"deg(rees?)?[_ ]?e(ast)?"),
}
_NAME = r"(nav_|geo|grid_center_|[cxtuv])?{}(s|_0|cell|_rho|_[tuv])?"
_NAMES = {
    "latitude": re.compile(_NAME.format("lat(itude)?")),
    "longitude": re.compile(_NAME.format("lon(g|gitude)?")),
}
_TIME_NAMES = re.compile(
    r"(valid_|ocean_|init_|forecast_)?times?(_counter|_centered|_?\d)?|(date|year|month|day|hour)s?"
    r"|datetime|yr"
)
_MAPPING_KEYS = {"grid_mapping_name", "healpix_nside", "crs_wkt"}
_BEFORE_PRESENT = re.compile(r"\b(\w?bp|b\.p|b2k|before|ago|bce?|[km]ya)\b")


def attribute(variable: xr.Variable | xr.DataArray, key: str) -> str:
    """Return an attribute as text in lower case, which is empty if it is absent."""
    return str(variable.attrs.get(key, "")).strip().lower()


def bounds_name(coord: xr.DataArray) -> str:
    """Return the name of the variable that holds a coordinate's bounds, or an empty one."""
    return str(coord.attrs.get("bounds") or coord.encoding.get("bounds") or "")


def evidence_for(axis: Axis, name: Hashable, variable: xr.Variable | xr.DataArray) -> int:
    """Return 2 if metadata says that this is ``axis``, 1 if only its name does, else 0."""
    standard_name = attribute(variable, "standard_name")
    if standard_name.startswith(("grid_l", "projection_")) or variable.dtype.kind not in "iuf":
        return 0
    if standard_name == axis or _UNITS[axis].fullmatch(attribute(variable, "units")):
        return 2
    return int(_NAMES[axis].fullmatch(str(name).lower()) is not None)


def placed_dims(da: xr.DataArray) -> list[Hashable]:
    """Return the dimensions along which a latitude or a longitude runs."""
    placed = {
        dim
        for name, coord in da.coords.items()
        if evidence_for("latitude", name, coord) or evidence_for("longitude", name, coord)
        for dim in coord.dims
    }
    return [dim for dim in da.dims if dim in placed]


def _geographic_mappings(da: xr.DataArray) -> set[bool]:
    """Return, for each grid mapping, whether it is plain latitude and longitude."""
    return {
        attribute(coord, "grid_mapping_name") == "latitude_longitude"
        for coord in da.coords.values()
        if is_grid_mapping(coord)
    }


def is_projected(da: xr.DataArray) -> bool:
    """Tell whether the grid mapping is another than latitude and longitude."""
    return _geographic_mappings(da) == {False}


def projection_metres(da: xr.DataArray) -> float | None:
    """Return the metres in the unit of a map projection, as its well-known text gives them."""
    text = "".join(str(coord.attrs.get("crs_wkt", "")) for coord in da.coords.values())
    found = re.findall(r'UNIT\["[^"]*(?:met|foot).*?",([\d.]+)', text)
    return float(found[-1]) if found and is_projected(da) else None


def _raster_axis(da: xr.DataArray, axis: Axis) -> xr.DataArray | None:
    """Return ``y`` or ``x`` where only the grid mapping, as in rioxarray, says what they are."""
    name = "y" if axis == "latitude" else "x"
    if name not in da.coords or da[name].ndim != 1 or _geographic_mappings(da) != {True}:
        return None
    return da[name].assign_attrs(units=da[name].attrs.get("units", "degree"))


def find_coordinate(da: xr.DataArray, axis: Axis) -> xr.DataArray | None:
    """Return the non-scalar latitude or longitude of ``da``, or None if it has none."""
    # A model with staggered grids attaches every grid's coordinates, and names the right ones.
    declared = str(da.encoding.get("coordinates") or da.attrs.get("coordinates", "")).split()
    ranks = {
        name: (name in declared, evidence, name in da.dims)
        for name, coord in da.coords.items()
        if coord.ndim > 0 and (evidence := evidence_for(axis, name, coord))
    }
    if not ranks:
        return _raster_axis(da, axis)
    # Ocean models label their axes with nominal positions, beside the true ones of each cell.
    meshes = [da[name].dims for name in ranks if da[name].ndim == 2]
    meshed = {dim for dims in meshes if not set(dims) & set(time_dims(da)) for dim in dims}
    ranks = {
        name: rank
        for name, rank in ranks.items()
        if da[name].ndim > 1 or da[name].dims[0] not in meshed
    }
    first, *others = (name for name, rank in ranks.items() if rank == max(ranks.values()))
    if any(not da[name].variable.equals(da[first].variable) for name in others):
        raise ValueError(
            f"Several coordinates could be the {axis}: {[first, *others]}. "
            "Remove those that do not belong to this variable with .drop_vars()."
        )
    return da[first]


def in_radians(coord: xr.DataArray) -> bool | None:
    """Tell whether an angle's units are radians or degrees; None if they say neither."""
    units = attribute(coord, "units")
    if units.startswith("rad"):
        return True
    return False if units.startswith(("deg", "°")) else None


def is_grid_mapping(variable: xr.DataArray) -> bool:
    """Tell whether a variable only carries the attributes of a grid, as ``crs`` does."""
    return variable.size == 1 and bool(_MAPPING_KEYS & set(variable.attrs))


def index_of(da: xr.DataArray, dim: Hashable) -> pd.Index:
    """Return the labels along ``dim``, whatever index xarray holds for them, or none."""
    index = da.xindexes.get(dim)
    return index.index if isinstance(index, PandasIndex) else pd.Index(da[dim].to_numpy())


def with_plain_indexes(da: xr.DataArray) -> xr.DataArray:
    """Return ``da`` with a pandas index on each labelled dimension, and no index of another kind.

    xarray cannot align, or even list, most indexes of other kinds.
    """
    if others := [name for name, ix in da.xindexes.items() if not isinstance(ix, PandasIndex)]:
        da = da.drop_indexes(others)
    bare = [d for d in da.dims if d in da.coords and d not in da.xindexes and da[d].ndim == 1]
    labels = {d: xr.Variable(d, da[d].to_numpy(), da[d].attrs, da[d].encoding) for d in bare}
    return da.drop_vars(bare).assign_coords(labels) if bare else da


def holds_dates(coord: xr.DataArray) -> bool:
    """Tell whether a coordinate holds datetime64 or cftime dates."""
    if coord.dtype.kind == "M":
        return True
    if coord.dtype.kind != "O" or coord.size == 0:
        return False
    first = np.asarray(coord).flat[0]
    return hasattr(first, "timetuple") or isinstance(first, pd.Period)


def as_datetime64(dates: np.ndarray) -> np.ndarray:
    """Return dates of Python or pandas, or the first instants of periods."""
    stamps = [v.to_timestamp() if isinstance(v, pd.Period) else pd.Timestamp(v) for v in dates]
    return np.array([stamp.to_datetime64() for stamp in stamps])


def counts_backwards(coord: xr.DataArray) -> bool:
    """Tell whether numbers are ages, such as years before present, which fall as time passes."""
    units = attribute(coord, "units")
    if re.search(r"\b(since|after)\b", units):
        return False
    described = f"{units} {attribute(coord, 'long_name')} {coord.name}".lower().replace("_", " ")
    return units in ("ka", "ma") or _BEFORE_PRESENT.search(described) is not None


def time_dims(da: xr.DataArray | xr.Dataset) -> list[Hashable]:
    """Return every dimension that looks like time, by its values, metadata or name."""

    def is_time(dim: Hashable) -> bool:
        if _TIME_NAMES.fullmatch(str(dim).lower()):
            return True
        if dim not in da.coords:
            along = (coord for coord in da.coords.values() if coord.dims == (dim,))
            return any(coord.dtype.kind == "M" for coord in along)
        coord = da[dim]
        return (
            holds_dates(coord)
            or attribute(coord, "standard_name") == "time"
            or attribute(coord, "axis") == "t"
            or " since " in attribute(coord, "units")
            or _BEFORE_PRESENT.search(attribute(coord, "units")) is not None
        )

    return [dim for dim in da.dims if is_time(dim)]
