"""Take units off the data, and spell the units of what is derived from it.

Unit strings are never parsed. pint reads ``mb`` as millibarn and ``deg K`` as degree × kelvin,
and no statistic depends on the unit, so a string is only carried along.
"""

import re
import sys
from typing import Any

import xarray as xr
from dask.array.utils import meta_from_array

_TEMPERATURE = re.compile(
    r"(?:delta)?(?:°|º|deg(?:ree)?s?)?(c|celsius|centigrade|f|fahrenheit|k|kelvins?|(?<=[°g])r)"
)


def is_quantity(value: Any) -> bool:
    """Tell whether ``value`` is a pint quantity of any registry, without importing pint."""
    pint = sys.modules.get("pint")
    return pint is not None and isinstance(value, pint.facets.plain.PlainQuantity)


def _magnitude(block: Any) -> Any:
    return block.magnitude


def _strip_variable(variable: xr.Variable) -> xr.Variable:
    if "pint" not in sys.modules:
        return variable
    # The data of a variable that is still on disk would be loaded, so look at none of it.
    sample = variable if variable.chunks else variable.isel(dict.fromkeys(variable.dims, slice(0)))
    data: Any = sample.data
    if is_quantity(data):
        unit, plain = data.units, variable.data.magnitude
    elif variable.chunks is not None and is_quantity(meta := meta_from_array(data)):
        unit, plain = meta.units, data.map_blocks(_magnitude, meta=meta.magnitude)
    else:
        return variable
    attrs = {**variable.attrs, "units": f"{unit:~C}" or "1"}
    return xr.Variable(variable.dims, plain, attrs, variable.encoding)


def strip_units(da: xr.DataArray) -> xr.DataArray:
    """Move pint units of the values and coordinates into ``attrs``, computing nothing."""
    variable = _strip_variable(da.variable)
    coords = {name: _strip_variable(coord.variable) for name, coord in da.coords.items()}
    changed = {name: new for name, new in coords.items() if new is not da.coords[name].variable}
    if changed:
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


def squared_units(units: str) -> str:
    """Return the unit of a squared difference, such as a variance or a spectrum."""
    base = difference_units(units)
    if base == "1":
        return base
    return f"{base}^2" if base.isalpha() else f"({base})^2"
