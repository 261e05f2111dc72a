"""Tell a Dataset's fields from the variables that only describe them."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import (
    BOUNDS_READ,
    STEP_START,
    bounds_name,
    evidence_for,
    is_grid_mapping,
    time_dims,
)
from xr_spatialtests._decoding.grid.description import read_metadata
from xr_spatialtests._decoding.validity import flags_among_values
from xr_spatialtests._decoding.values import is_real

_CELL_AREA_NAMES = {"areacella", "areacello", "cell_area", "areacell", "tarea", "gw"}
# These also name fields, such as the area that has burnt or that ice covers.
_AMBIGUOUS_NAMES = {"area", "weights"}
_CELL_AREA_WORDS = re.compile(
    r"(cell|grid|gridbox|box|pixel)[ _-]?areas?|areas? of (\w+ ){0,2}(grid|cell|pixel)|weights?\b"
)
_BOUNDS_NAME = re.compile(r".*_(bnds|bounds|vertices)|(bounds|vertices)_.*")


class Fields(NamedTuple):
    """A Dataset's fields, and why each variable that could be taken for one is not."""

    found: dict[Hashable, xr.DataArray]
    left_out: dict[Hashable, str]


def _named_by(ds: xr.Dataset, *keys: str) -> set[Hashable]:
    return {
        word
        for variable in ds.variables.values()
        for key in keys
        for word in str(variable.attrs.get(key) or variable.encoding.get(key) or "").split()
    }


def _locates_cells(name: Hashable, da: xr.DataArray) -> bool:
    return bool(
        da.attrs.get("standard_name") == "healpix_index"
        or is_grid_mapping(da)
        or (da.ndim == 1 and "grid_name" in da.attrs)
        or evidence_for("latitude", name, da)
        or evidence_for("longitude", name, da)
    )


def _is_even_along_an_axis(da: xr.DataArray) -> bool:
    """Tell whether a corner is positive and repeats along an axis, as a regular grid's areas do."""
    corner = np.asarray(read_metadata(da[(slice(3),) * da.ndim]))
    return bool((corner > 0).all()) and any(
        size > 1 and not np.diff(corner, axis=axis).any() for axis, size in enumerate(corner.shape)
    )


def _may_be_cell_areas(name: Hashable, da: xr.DataArray) -> bool:
    return str(name).lower() in _AMBIGUOUS_NAMES and is_real(da) and not time_dims(da)


def _holds_cell_areas(name: Hashable, ds: xr.Dataset) -> bool:
    da = ds[name]
    if str(name).lower() in _CELL_AREA_NAMES or da.attrs.get("standard_name") == "cell_area":
        return True
    if not _may_be_cell_areas(name, da) or len(ds.data_vars) == 1 or "standard_name" in da.attrs:
        return False
    return bool(
        _CELL_AREA_WORDS.search(str(da.attrs.get("long_name", "")).lower())
        or any(set(da.dims) < set(other.dims) for other in ds.data_vars.values())
        or ("long_name" not in da.attrs and _is_even_along_an_axis(da))
    )


def _with_step_starts(ds: xr.Dataset) -> xr.Dataset:
    """Attach the start of each period, if its mean is stamped at its end, as CESM's are."""
    for dim in time_dims(ds):
        time = ds[dim]
        bounds = ds.get(bounds_name(time))
        if bounds is None or bounds.ndim != 2 or dim not in bounds.dims or not bounds.size:
            continue
        ds = ds.copy()
        ds[dim].encoding[BOUNDS_READ] = True
        # The first step decides, so that the bounds of many files are seldom all read.
        bounds = bounds.transpose(dim, ...)
        if bounds.dtype.kind == time.dtype.kind and read_metadata(bounds[0]).max() == time[0]:
            attrs = {key: time.attrs[key] for key in ("units", "calendar") if key in time.attrs}
            starts = read_metadata(bounds).min(axis=1)
            ds = ds.assign_coords({STEP_START.format(dim): (dim, starts, attrs)})
    return ds


def _why_no_field(da: xr.DataArray, ancillary: set[Hashable]) -> str | None:
    flagged = {"flag_values", "flag_masks", "flag_meanings"} & set(da.attrs)
    # Whole numbers without a unit, a scale or a range are classes, such as those of land cover.
    described = {"units", "scale_factor", "valid_range", "valid_max"} & {*da.attrs, *da.encoding}
    stored = np.dtype(da.encoding["dtype"]) if "dtype" in da.encoding else da.dtype
    measured = described or stored.kind == "f"
    if flagged and not (measured and flags_among_values(da).size):
        return "a flag variable"
    if da.name in ancillary:
        return "an ancillary variable"
    return None if is_real(da) else "not real numbers"


def fields_of(ds: xr.Dataset) -> Fields:
    """Return the numeric fields, each with the coordinates that were saved as data variables.

    Bounds are dropped. Cell areas become coordinates, so that ``weights=`` can name them.
    """
    ds = _with_step_starts(ds)
    bounds = {name for name in ds.data_vars if _BOUNDS_NAME.fullmatch(str(name))}
    ds = ds.drop_vars(bounds | (_named_by(ds, "bounds", "climatology") & set(ds.variables)))
    described = _named_by(ds, "grid_mapping", "coordinates")
    ds = ds.set_coords([n for n, da in ds.items() if n in described or _locates_cells(n, da)])
    measures = _named_by(ds, "cell_measures")
    areas = [name for name in ds.data_vars if name in measures or _holds_cell_areas(name, ds)]
    # easygems stores the grid mapping on a dimension of its own, which picking a variable drops.
    mappings = {
        name: xr.Variable((), 0, coord.attrs)
        for name, coord in ds.coords.items()
        if is_grid_mapping(coord)
    }
    ds = ds.drop_vars(list(mappings)).assign_coords(mappings).set_coords(areas)
    left_out = dict.fromkeys(areas, "taken for cell areas")
    ancillary = _named_by(ds, "ancillary_variables")
    left_out |= {name: why for name, da in ds.items() if (why := _why_no_field(da, ancillary))}
    # A field that may hold cell areas all the same stays within reach of the others' weights=.
    nameable = {name for name, da in ds.items() if _may_be_cell_areas(name, da)}
    found = {name: ds.set_coords(nameable - {name})[name] for name in ds if name not in left_out}
    return Fields(found, left_out)


def grid_carrier(ds: xr.Dataset) -> xr.DataArray:
    """Return the largest field or, if there is none, a blank array on all the coordinates."""
    if fields := fields_of(ds).found:
        return max(fields.values(), key=lambda da: da.size)
    blank = np.broadcast_to(0.0, tuple(ds.sizes.values()))
    return xr.DataArray(blank, ds.set_coords(list(ds.data_vars)).coords, list(ds.sizes))
