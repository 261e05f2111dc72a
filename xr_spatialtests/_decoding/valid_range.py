"""Read CF's valid range, which xarray neither applies nor drops when the values change.

The attribute survives subtracting a climatology or converting the unit, and is saved with the
result. So it is obeyed only as far as it can still be true of the values.
"""

from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_spatialtests._numerics.missing import SENTINELS, as_native_float

RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")
_CODES = np.append(SENTINELS, np.array([-1, -9], dtype=np.float32))


class ValidRange(NamedTuple):
    """Codes such as -999 are invalid outside ``low`` to ``high``.

    The values that ``applies_to`` names are invalid too, below ``floor`` or above ``high``.
    """

    low: float
    high: float
    floor: float
    applies_to: Literal["all", "whole numbers", "codes"]


def _declared_bounds(da: xr.DataArray) -> list[np.ndarray | None]:
    """Return the two bounds in their stored types; None for one that is absent or no number."""
    both = np.ravel(da.attrs.get("valid_range", ()))
    given = both if both.size == 2 else [da.attrs.get(key) for key in RANGE_ATTRIBUTES[1:]]
    bounds = [np.ravel(np.asarray(bound)) for bound in given]
    if str(da.encoding.get("_Unsigned")).lower() == "true":
        size = np.dtype(da.encoding["dtype"]).itemsize
        bounds = [b.astype(f"u{size}") if b.dtype.kind == "i" else b for b in bounds]
    return [b if b.size == 1 and b.dtype.kind in "iuf" else None for b in bounds]


def valid_range(da: xr.DataArray) -> ValidRange | None:
    """Return the declared range of unpacked data, in the data's own units, if it has one."""
    lower, upper = _declared_bounds(da)
    if not (types := [bound.dtype for bound in (lower, upper) if bound is not None]):
        return None
    low = -np.inf if lower is None else float(lower[0])
    high = np.inf if upper is None else float(upper[0])
    if not low < high:
        return None
    stored = np.dtype(da.encoding.get("dtype", da.dtype))
    whole_bounds = all(dtype.kind in "iu" for dtype in types)
    if "scale_factor" in da.encoding or "add_offset" in da.encoding:
        scale = float(np.ravel(da.encoding.get("scale_factor", 1))[0])
        offset = float(np.ravel(da.encoding.get("add_offset", 0))[0])
        # CF gives the range in packed units. Floats beside packed integers are unpacked ones.
        if whole_bounds or stored.kind == "f":
            low, high = sorted((low * scale + offset, high * scale + offset))
        slack = abs(scale) / 2 if stored.kind in "iu" else 0
        return ValidRange(low - slack, high + slack, low - slack, "all")
    if "dtype" in da.encoding and stored.kind in "iu":
        return ValidRange(low, high, low, "all")
    # Anomalies fall below the range of their field, such as -1.8 to 45 °C, but not this far.
    floor = min(low, -high) if high < np.inf or low >= 0 else low
    if "dtype" in da.encoding:
        return ValidRange(low, high, floor, "all")
    # Short integers beside floats are the range of a packing that has been forgotten.
    forgotten = whole_bounds and stored.kind == "f" and types[0].itemsize < 8
    return ValidRange(low, high, floor, "codes" if forgotten else "whole numbers")


def mask_invalid(block: np.ndarray, valid: ValidRange) -> np.ndarray:
    """Return floats with the invalid values as NaN."""
    values = as_native_float(block)
    with np.errstate(over="ignore"):
        # Python floats take the precision of the values, so a value on a bound is inside it.
        outside = (values < valid.low) | (values > valid.high)
        if not outside.any():
            return values
        doubtful = values[outside]
        invalid = np.isin(doubtful.astype(np.float32), _CODES)
        beyond = (doubtful < valid.floor) | (doubtful > valid.high)
    if valid.applies_to != "codes":
        invalid |= beyond if valid.applies_to == "all" else beyond & (doubtful == np.rint(doubtful))
    masked = values.copy()
    masked[outside] = np.where(invalid, np.nan, doubtful)
    return masked
