"""Undo CF's packing, once, by xarray's own decoder."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.warning import warn

_IDENTITY = {"scale_factor": 1, "add_offset": 0}
_PACKING = (*_IDENTITY, "_FillValue", "missing_value", "_Unsigned")


def scaling(metadata: Mapping[Hashable, Any]) -> dict[str, Any]:
    """Return the scale and the offset, as far as they change a value."""
    return {k: metadata[k] for k, v in _IDENTITY.items() if np.any(metadata.get(k, v) != v)}


def unpack(variable: xr.Variable) -> xr.Variable:
    """Apply the packing that the attributes describe, and move it to the encoding."""
    packed = variable.copy(deep=False)
    packed.encoding = {k: v for k, v in packed.encoding.items() if k not in packed.attrs}
    ds = xr.Dataset({"values": packed})
    decoded = xr.decode_cf(ds, decode_times=False, decode_timedelta=False, decode_coords=False)
    return decoded["values"].variable


def _still_packed(da: xr.DataArray) -> bool:
    """Tell whether a scale in ``attrs`` has yet to be applied, as with mask_and_scale=False.

    Floats that were unpacked elsewhere often keep it, and so do packed ones after ``where``.
    """
    if scaling(da.encoding):
        return False
    if da.dtype.kind != "f" or "dtype" in da.encoding:
        return True
    if da.chunks is None and not (np.ma.filled(da.data, 0) % 1 > 0).any():
        return True
    warn(
        f"The data holds floats, and {scaling(da.attrs)} in its attributes. They are taken to be "
        "unpacked already. If they are not, every size is in packed units: apply these numbers "
        "yourself. Either way, remove them from .attrs to end this warning."
    )
    return False


def unpacked(da: xr.DataArray) -> xr.DataArray:
    """Return the data with its declared fill values as NaN, and scaled if it was not yet."""
    packed = {n: c for n, c in da.coords.items() if c.dtype.kind in ("i", "u") and scaling(c.attrs)}
    da = da.assign_coords({name: unpack(coord.variable) for name, coord in packed.items()})
    if not set(_PACKING) & set(da.attrs):
        return da
    variable = da.variable.copy(deep=False)
    if scaling(da.attrs) and not _still_packed(da):
        variable.attrs = {k: v for k, v in da.attrs.items() if k not in _IDENTITY}
    variable = unpack(variable)
    if da.dtype.kind == "f" and "dtype" not in da.encoding:  # These floats are from no file.
        variable.encoding.pop("dtype", None)
    da = da.copy(deep=False, data=variable.data)
    da.attrs, da.encoding = variable.attrs, variable.encoding
    return da
