"""Check that data holds real numbers, undo any packing, and mask what is declared invalid."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import with_plain_indexes
from xr_spatialtests._decoding.units import strip_units
from xr_spatialtests._decoding.valid_range import RANGE_ATTRIBUTES, mask_invalid, valid_range
from xr_spatialtests._numerics.missing import as_native_float

_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_REMEDIES = {
    "c": "Test its real part, imaginary part or modulus.",
    "M": "Test the day of the year, data.dt.dayofyear, or the time since a date, data - date.",
}


def is_real(da: xr.DataArray) -> bool:
    """Tell whether the values are booleans, integers, floats or durations."""
    return getattr(da.dtype, "kind", "O") in "biufm"


def _unpack(da: xr.DataArray) -> xr.DataArray:
    """Decode data that was opened with mask_and_scale=False, whose fill would pass for data."""
    packed = da.variable.copy(deep=False)
    packed.encoding = {k: v for k, v in packed.encoding.items() if k not in _PACKING}
    unpacked = xr.decode_cf(
        xr.Dataset({"values": packed}),
        decode_times=False,
        decode_timedelta=False,
        decode_coords=False,
    )
    return unpacked["values"].assign_coords(da.coords).rename(da.name)


def _in_days(durations: np.ndarray) -> np.ndarray:
    return np.asarray(durations / np.timedelta64(1, "s") / 86400)


def _map_values(da: xr.DataArray, function: Callable, dtype: np.dtype) -> xr.DataArray:
    """Apply a function of single values, after which the declared range has no more to say."""
    if da.chunks is None:
        values = function(np.asanyarray(da.data))
    else:
        values = da.data.map_blocks(function, meta=np.empty((0,) * da.ndim, dtype))
    mapped = da.copy(deep=False, data=values)
    mapped.attrs = {k: v for k, v in da.attrs.items() if k not in RANGE_ATTRIBUTES}
    return mapped


def decode_values(da: xr.DataArray) -> xr.DataArray:
    """Return plain, unpacked numbers, with any unit in ``attrs``. Dask arrays stay lazy.

    Durations and data with a valid range are read if they are still in their file, so chunk a
    large variable first.
    """
    da = with_plain_indexes(strip_units(da))
    if not is_real(da):
        name = "The data" if da.name is None else repr(da.name)
        remedy = _REMEDIES.get(da.dtype.kind, "If it spells numbers, use .astype(float).")
        raise TypeError(
            f"{name} has dtype {da.dtype}, but only real numbers can be tested. {remedy}"
        )
    if da.dtype.kind == "m":
        return _map_values(da, _in_days, np.dtype(float)).assign_attrs(units="day")
    if any(key in da.attrs for key in _PACKING):
        da = _unpack(da)
    if (valid := valid_range(da)) is None:
        return da
    dtype = as_native_float(np.empty(0, da.dtype)).dtype
    return _map_values(da, partial(mask_invalid, valid=valid), dtype)
