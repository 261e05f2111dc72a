"""Check that data holds real numbers, undo any packing, and mask what is declared invalid."""

from collections.abc import Callable
from functools import partial

import dask.array
import numpy as np
import xarray as xr
from dask.array.utils import meta_from_array

from xr_spatialtests._decoding.coordinates import with_plain_indexes
from xr_spatialtests._decoding.packing import unpacked
from xr_spatialtests._decoding.units import strip_units
from xr_spatialtests._decoding.validity import VALIDITY, mask_invalid, validity, warn_of_flags
from xr_spatialtests._numerics.missing import as_native_float

_REMEDIES = {
    "c": "Test its real part, imaginary part or modulus.",
    "M": "Test the day of the year, data.dt.dayofyear, or the time since a date, data - date.",
}


def is_real(da: xr.DataArray) -> bool:
    """Tell whether the values are booleans, integers, floats or durations."""
    return getattr(da.dtype, "kind", "O") in "biufm"


def _check_array_type(da: xr.DataArray) -> None:
    """Refuse other arrays than numpy's, and those in the chunks of dask's."""
    # The class itself: with query planning, dask.array.Array names another.
    held = meta_from_array(da.data) if isinstance(da.data, dask.array.core.Array) else da.data
    if not isinstance(held, np.ndarray):
        kind = f"{type(held).__module__}.{type(held).__name__}"
        remedy = "Convert it with .as_numpy(), a part at a time if it is large."
        if kind.startswith("dask"):
            remedy = "Turn off dask's setting 'array.query-planning' before you import dask.array."
        raise TypeError(f"The data is held by {kind}, and not by numpy or dask. {remedy}")


def _without_band_lists(da: xr.DataArray) -> xr.DataArray:
    """Keep a name or a unit that rioxarray gives for each band only if all the bands share it."""
    lists = {k: da.attrs[k] for k in ("long_name", "units") if np.ndim(da.attrs.get(k, ""))}
    shared = {key: values[0] for key, values in lists.items() if len(set(values)) == 1}
    da = da.copy(deep=False)
    da.attrs = {key: value for key, value in da.attrs.items() if key not in lists} | shared
    return da


def _in_days(durations: np.ndarray) -> np.ndarray:
    return np.asarray(durations / np.timedelta64(1, "s") / 86400)


def _map_values(da: xr.DataArray, function: Callable, dtype: np.dtype) -> xr.DataArray:
    """Apply a function of single values, after which the declared range has no more to say."""
    if da.chunks is None:
        values = function(np.asanyarray(da.data))
    else:
        values = da.data.map_blocks(function, meta=np.empty((0,) * da.ndim, dtype))
    mapped = da.copy(deep=False, data=values)
    mapped.attrs = {k: v for k, v in da.attrs.items() if k not in VALIDITY}
    return mapped


def decode_values(da: xr.DataArray) -> xr.DataArray:
    """Return plain, unpacked numbers, with any unit in ``attrs``. Dask arrays stay lazy.

    Values that are still in their file are read, so chunk a large variable first.
    """
    da = _without_band_lists(with_plain_indexes(strip_units(da)))
    if not is_real(da):
        name = "The data" if da.name is None else repr(da.name)
        remedy = _REMEDIES.get(da.dtype.kind, "If it spells numbers, use .astype(float).")
        raise TypeError(
            f"{name} has dtype {da.dtype}, but only real numbers can be tested. {remedy}"
        )
    _check_array_type(da)
    if da.dtype.kind == "m":
        return _map_values(da, _in_days, np.dtype(float)).assign_attrs(units="day")
    da = unpacked(da)
    warn_of_flags(da)
    if (valid := validity(da)) is None:
        return da
    dtype = as_native_float(np.empty(0, da.dtype)).dtype
    da = _map_values(da, partial(mask_invalid, valid=valid), dtype)
    if valid.applies_to == "all" and np.isfinite([valid.low, valid.high]).any():
        da.attrs["source_valid_range"] = f"{valid.low:.3g} to {valid.high:.3g}"
    return da
