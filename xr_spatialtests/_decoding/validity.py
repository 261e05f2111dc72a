"""Read CF's valid range and flag values, which xarray neither applies nor drops.

The attributes survive subtracting a climatology or converting the unit, and are saved with the
result. So they are obeyed only as far as they can still be true of the values.
"""

from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.packing import scaling, unpack
from xr_spatialtests._decoding.warning import warn
from xr_spatialtests._numerics.missing import SENTINELS, as_native_float

VALIDITY = ("valid_range", "valid_min", "valid_max", "flag_values", "flag_meanings")
_CODES = np.append(SENTINELS, np.array([-1, -9], dtype=np.float32))
# Codes are few. More different values than this outside a range are a field in another unit.
_MOST_CODES = 16


class Validity(NamedTuple):
    """Which values are invalid: ``flags``, and codes such as -999 outside ``low`` to ``high``.

    Those that ``applies_to`` names are invalid too, below ``floor`` or above ``high``. ``step`` is
    one packed unit. Integers that were wrongly read as signed lie ``span`` steps too far.
    """

    low: float
    high: float
    floor: float
    applies_to: Literal["all", "whole numbers", "codes"]
    flags: np.ndarray
    zero: float
    step: float
    span: int


def _numbers(value: Any) -> np.ndarray:
    numbers = np.ravel(value)
    return numbers if numbers.dtype.kind in "iuf" else np.empty(0)


def flags_among_values(da: xr.DataArray) -> np.ndarray:
    """Return the flag values of a measured field, such as 251 for the pole hole of sea ice.

    A list that holds 0 or 1 numbers the classes of a variable that is all flags, unless the
    variable is scaled.
    """
    flags = _numbers(da.attrs.get("flag_values"))
    scaled = scaling(da.attrs) or scaling(da.encoding)
    return flags if scaled or not np.isin([0, 1], flags).any() else flags[:0]


def warn_of_flags(da: xr.DataArray) -> None:
    """Warn of codes that are tested as numbers. An event, flagged by 0 and 1, is a number."""
    flags = _numbers(da.attrs.get("flag_values"))
    if not flags_among_values(da).size and (codes := np.setdiff1d(flags, [0, 1])).size:
        warn(
            f"The data has flag_values={flags.tolist()}, which are tested as numbers. If some mark "
            f"missing data, mask them, as with data.where(data != {codes[-1]:g}). Remove "
            "flag_values from .attrs to end this warning."
        )


def _unsigned_span(da: xr.DataArray, stored: np.dtype, bounds: np.ndarray) -> int:
    """Return how many integers the stored type has if they are unsigned, else 0."""
    said = stored.kind == "u" or str(da.encoding.get("_Unsigned")).lower() == "true"
    # netCDF-3 has only signed bytes, and tells unsigned ones by a range such as 0 to 250.
    implied = stored == "i1" and bounds[0] >= 0 and not 0 <= bounds[1] <= 127 and bounds[1] < 256
    return 256**stored.itemsize if stored.kind in "iu" and (said or implied) else 0


def validity(da: xr.DataArray) -> Validity | None:
    """Return what unpacked data declares invalid, in the data's own units, if anything."""
    both = _numbers(da.attrs.get("valid_range"))
    given = np.split(both, 2) if both.size == 2 else [da.attrs.get(key) for key in VALIDITY[1:3]]
    lower, upper = map(_numbers, given)
    types = [bound.dtype for bound in (lower, upper) if bound.size]
    bounds = np.array([np.append(lower, -np.inf)[0], np.append(upper, np.inf)[0]])
    flags, stored = flags_among_values(da), np.dtype(da.encoding.get("dtype", da.dtype))
    if not (types or flags.size or "_Unsigned" in da.encoding):
        return None
    whole_bounds = all(dtype.kind in "iu" for dtype in types)
    if span := _unsigned_span(da, stored, bounds):
        flags = flags.astype(float) % span
        if whole_bounds and bounds[1] < 0:
            bounds[1] += span
    if not bounds[0] < bounds[1]:
        bounds = np.array([-np.inf, np.inf])
    scale = scaling(da.encoding)
    numbers = unpack(xr.Variable("n", np.r_[0, 1, bounds, flags], scale)).to_numpy()
    zero, step, flags = float(numbers[0]), float(numbers[1] - numbers[0]), numbers[4:]
    # CF gives the range in packed units. Floats beside packed integers are unpacked ones.
    low, high = sorted((numbers[2:4] if whole_bounds or stored.kind == "f" else bounds).tolist())
    rest = flags, zero, step, span * (stored.kind == "i")
    if scale or ("dtype" in da.encoding and stored.kind in "iu"):
        slack = abs(step) / 2 if stored.kind in "iu" else 0
        return Validity(low - slack, high + slack, low - slack, "all", *rest)
    # Anomalies fall below the range of their field, such as -1.8 to 45 °C, but not this far.
    floor = min(low, -high) if high < np.inf or low >= 0 else low
    if "dtype" in da.encoding:
        return Validity(low, high, floor, "all", *rest)
    # Short integers beside floats are the range of a packing that has been forgotten.
    forgotten = whole_bounds and stored.kind == "f" and any(each.itemsize < 8 for each in types)
    return Validity(low, high, floor, "codes" if forgotten else "whole numbers", *rest)


def _invalid_outside(doubtful: np.ndarray, valid: Validity, size: int) -> np.ndarray:
    """Tell which of the values outside the range are invalid, in a block of this size."""
    codes = np.isin(doubtful.astype(np.float32), _CODES)
    beyond = (doubtful < valid.floor) | (doubtful > valid.high)
    others = doubtful[beyond & ~codes]
    stale = others.size > size / 100 and np.unique(others[:9999]).size > _MOST_CODES
    if valid.applies_to != "all":
        whole = beyond & (doubtful == np.rint(doubtful))
        converted = stale and (others % 1 > 0).any()
        return codes if valid.applies_to == "codes" or converted else codes | whole
    if stale:
        warn(
            f"Many values lie outside the valid range of {valid.low:g} to {valid.high:g} in the "
            "data's attributes, and count as missing. If you changed the unit, remove "
            "valid_range, valid_min and valid_max from .attrs."
        )
    return codes | beyond


def mask_invalid(block: np.ndarray, valid: Validity) -> np.ndarray:
    """Return floats with the invalid values as NaN."""
    values = as_native_float(block)
    if valid.span and (signed := (values - valid.zero) / valid.step < -0.5).any():
        values = np.where(signed, values + valid.span * valid.step, values)
    with np.errstate(over="ignore", invalid="ignore"):
        # Python floats take the precision of the values, so a value on a bound is inside it.
        invalid = np.asarray((values < valid.low) | (values > valid.high))
        if invalid.any():
            invalid[invalid] = _invalid_outside(values[invalid], valid, values.size)
    for flag in valid.flags.tolist():
        invalid |= np.abs(values - flag) <= max(1e-6 * abs(flag), 1e-3 * abs(valid.step))
    return np.where(invalid, np.nan, values) if invalid.any() else values
