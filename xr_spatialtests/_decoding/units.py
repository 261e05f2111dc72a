"""Take units off the data, and spell the units of what is derived from it.

Unit strings are never parsed. pint reads ``mb`` as millibarn and ``deg K`` as degree × kelvin,
and no statistic depends on the unit, so a string is only carried along.
"""

import re
import sys
from collections.abc import Hashable, Mapping
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
from dask.array.utils import meta_from_array
from xarray.indexes import PandasMultiIndex

#: The attribute of dates that have lost their time zone, and kept its clock.
LOCAL_TIME = "local_time"
# Only after the symbol of a unit, so that CO2 stays a gas.
_BARE_EXPONENT = re.compile(r"\b([kchdmµun]?(?:m|s|g|mol|K|W|Pa|J|N|L|day|d|yr|year|h|sr))(-?\d)\b")
_TEMPERATURE = re.compile(
    r"(?:delta)?(?:°|º|deg(?:ree)?s?)?(c|celsius|centigrade|f|fahrenheit|k|kelvins?|(?<=[°g])r)"
)


def is_quantity(value: Any) -> bool:
    """Tell whether ``value`` is a pint quantity of any registry, without importing pint."""
    pint = sys.modules.get("pint")
    return pint is not None and isinstance(value, pint.facets.plain.PlainQuantity)


def _unit_of(data: Any) -> str | None:
    """Return the unit of a quantity of pint or astropy, or None for anything else."""
    astropy = sys.modules.get("astropy.units")
    if astropy is not None and isinstance(data, astropy.Quantity):
        return str(data.unit) or "1"
    return (f"{data.units:~C}" or "1") if is_quantity(data) else None


def _magnitude(block: Any) -> Any:
    plain = block.magnitude if is_quantity(block) else block.value
    # astropy has a masked array of its own.
    return np.ma.array(plain.unmasked, mask=plain.mask) if hasattr(plain, "unmasked") else plain


def _none_of(variable: xr.Variable) -> Any:
    """Return an empty slice of the array, which reads no file; None if a file's reader fails."""
    try:
        return variable[(slice(0),) * variable.ndim].data
    except Exception:  # rioxarray's reader does, and each has errors of its own.
        return None


def is_in_file(variable: xr.Variable) -> bool:
    """Tell whether unchunked values have yet to be read. If not, all slices share their memory."""
    one, other = _none_of(variable), _none_of(variable)
    return one is None or (isinstance(one, np.ndarray) and one.ctypes.data != other.ctypes.data)


def _has_zone(variable: xr.Variable) -> bool:
    if isinstance(variable.dtype, pd.DatetimeTZDtype):
        return True
    objects = isinstance(variable, xr.IndexVariable) and variable.dtype.kind == "O"
    return objects and variable.size > 0 and bool(getattr(variable.values[0], "tzinfo", None))


def _without_zone(variable: xr.Variable) -> xr.Variable:
    """Return dates in UTC or, if they name days or longer periods, by their own clock.

    January in Tokyo starts on 31 December in UTC, and is January all the same. Stamps that are all
    midnight in UTC were made there, and keep that clock.
    """
    dates = variable.to_numpy()
    utc = pd.to_datetime(dates, utc=True).tz_localize(None)
    intervals = np.diff(utc.dropna().unique().sort_values())
    within_days = (intervals < np.timedelta64(22, "h")).any()
    if within_days or (utc.dropna() == utc.dropna().normalize()).all():
        return xr.Variable(variable.dims, utc.to_numpy(), variable.attrs)
    local = pd.DatetimeIndex([date.replace(tzinfo=None) for date in dates])
    return xr.Variable(variable.dims, local.to_numpy(), {**variable.attrs, LOCAL_TIME: "true"})


def plain_variable(variable: xr.Variable) -> xr.Variable:
    """Return a variable without its unit, its time zone or its pandas dtype."""
    dtype: Any = variable.dtype
    if _has_zone(variable):
        return _without_zone(variable)
    if dtype.kind not in ("b", "i", "u", "f"):
        return variable
    if not isinstance(dtype, np.dtype):
        nullable = pd.array(variable.to_numpy(), dtype)
        plain = nullable.to_numpy(float if nullable.isna().any() else dtype.numpy_dtype)
        return xr.Variable(variable.dims, plain, variable.attrs)
    if "pint" not in sys.modules and "astropy.units" not in sys.modules:
        return variable
    data = variable.data if variable.chunks else _none_of(variable)
    if unit := _unit_of(data):
        plain = _magnitude(variable.data)
    elif dask.is_dask_collection(data) and (unit := _unit_of(meta := meta_from_array(data))):
        plain = data.map_blocks(_magnitude, meta=_magnitude(meta))
    else:
        return variable
    return xr.Variable(variable.dims, plain, {**variable.attrs, "units": unit}, variable.encoding)


def strip_units(da: xr.DataArray) -> xr.DataArray:
    """Make the values and coordinates plain, with their units in ``attrs``, computing nothing."""
    variable = plain_variable(da.variable)
    stacked = {name for name, index in da.xindexes.items() if isinstance(index, PandasMultiIndex)}
    own = {name: c for name, c in da.coords.variables.items() if name not in stacked}
    if changed := {name: new for name, c in own.items() if (new := plain_variable(c)) is not c}:
        da = da.drop_vars(list(changed)).assign_coords(changed)
    if variable is not da.variable:
        da = da.copy(deep=False, data=variable.data).assign_attrs(variable.attrs)
    return da


def units_of(da: xr.DataArray) -> str:
    """Return the unit string of stripped data; ``"1"`` if it has none."""
    return str(da.attrs.get("units", "")).strip() or "1"


def difference_units(units: str) -> str:
    """Return the unit of a difference of two values.

    Kelvin and Rankine are the differences of Celsius and Fahrenheit that both UDUNITS and pint
    convert without an offset.
    """
    match = _TEMPERATURE.fullmatch(re.sub(r"[\s_Δ]", "", units.replace("℃", "C")).lower())
    if match is None:
        return units
    return "degR" if match[1].startswith(("f", "r")) else "K"


def coefficient_units(da: xr.DataArray) -> dict[str, str]:
    """Return the unit attributes of the coefficients of a field, or of other coefficients.

    Coefficients convert as differences do. ``source_units`` keeps the field's own unit.
    """
    units = field_units(da)
    difference = difference_units(units)
    return {"units": difference} | ({} if difference == units else {"source_units": units})


def field_units(da: xr.DataArray) -> str:
    """Return the unit of a field, or of the field that these coefficients stand for."""
    units, source = units_of(da), str(da.attrs.get("source_units"))
    converted = difference_units(source) != difference_units(units)
    return units if converted or "degree" not in da.coords else source


def with_exponents(units: str) -> str:
    """Respell CF's ``m s-1`` as ``m s^-1`` and ``mb`` as ``mbar``, which pint reads too."""
    return _BARE_EXPONENT.sub(r"\1^\2", re.sub(r"\bmbs?\b", "mbar", units))


def without_scaled_divisor(attrs: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    """Return a variable's attributes with no number in its unit, which pint would refuse.

    A slope in ``K (30 years)^-1`` is a change in ``K``, and the attribute ``per`` holds the span.
    """
    scaled = re.fullmatch(r"(?:(.*) )?\((\d[^()]*)\)\^-1", str(attrs.get("units")))
    if scaled is None:
        return dict(attrs)
    long_name = f"{attrs.get('long_name', 'change')} per {scaled[2]}"
    return {**attrs, "long_name": long_name, "units": scaled[1] or "1", "per": scaled[2]}


def with_scaled_divisor(attrs: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    """Undo :func:`without_scaled_divisor`, for a reader."""
    if "per" not in attrs:
        return dict(attrs)
    whole = {key: value for key, value in attrs.items() if key != "per"}
    whole["long_name"] = str(attrs.get("long_name")).removesuffix(f" per {attrs['per']}")
    return whole | {"units": f"{attrs.get('units', '1')} ({attrs['per']})^-1".removeprefix("1 ")}


def squared_units(units: str) -> str:
    """Return the unit of a squared difference, such as a variance or a spectrum."""
    base = with_exponents(difference_units(units))
    if base == "1":
        return base
    return f"{base}^2" if base.isalpha() else f"({base})^2"
