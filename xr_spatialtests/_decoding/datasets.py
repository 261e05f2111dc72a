"""Tell a Dataset's fields from the variables that only describe them."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import evidence_for, is_grid_mapping
from xr_spatialtests._decoding.values import is_real

_AREA_NAMES = {"area", "areacella", "areacello", "cell_area", "areacell", "tarea", "gw", "weights"}


def _named_by(ds: xr.Dataset, *keys: str) -> set[Hashable]:
    return {
        word
        for variable in ds.variables.values()
        for key in keys
        for word in str(variable.attrs.get(key) or variable.encoding.get(key) or "").split()
    }


def fields_of(ds: xr.Dataset) -> dict[Hashable, xr.DataArray]:
    """Return the numeric fields, each with the coordinates that were saved as data variables.

    Bounds are left out. Cell areas become coordinates, so that ``weights=`` can name them.
    """
    ds = ds.drop_vars(_named_by(ds, "bounds", "climatology") & set(ds.variables))
    described = _named_by(ds, "grid_mapping", "cell_measures", "coordinates")
    ds = ds.set_coords(
        [
            name
            for name, da in ds.data_vars.items()
            if name in described
            or str(name).lower() in _AREA_NAMES
            or da.attrs.get("standard_name") in ("cell_area", "healpix_index")
            or is_grid_mapping(da)
            or (da.ndim == 1 and "grid_name" in da.attrs)
            or evidence_for("latitude", name, da)
            or evidence_for("longitude", name, da)
        ]
    )
    # easygems stores the grid mapping on a dimension of its own, which picking a variable drops.
    mappings = {
        name: xr.Variable((), 0, coord.attrs)
        for name, coord in ds.coords.items()
        if is_grid_mapping(coord)
    }
    ds = ds.drop_vars(list(mappings)).assign_coords(mappings)
    return {name: da for name, da in ds.data_vars.items() if is_real(da)}


def grid_carrier(ds: xr.Dataset) -> xr.DataArray:
    """Return the largest field or, if there is none, a blank array on all the coordinates."""
    if fields := fields_of(ds):
        return max(fields.values(), key=lambda da: da.size)
    blank = np.broadcast_to(0.0, tuple(ds.sizes.values()))
    return xr.DataArray(blank, ds.set_coords(list(ds.data_vars)).coords, list(ds.sizes))
