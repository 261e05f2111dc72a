"""Convert one field to another's unit. This is the one place where a unit string is parsed."""

import re
from functools import cache
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from xr_spatialtests._decoding.units import difference_units, units_of
from xr_spatialtests._numerics.missing import as_native_float, fill_to_nan


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _for_pint(units: str) -> str:
    """Respell what pint would misread: temperatures, millibars and CF's bare exponents."""
    if (difference := difference_units(units)) != units:
        letter = re.sub(r"delta|deg(ree)?s?|[°º\s_Δ]", "", units.replace("℃", "C").lower())[0]
        relative = "delta" in units.lower() or "Δ" in units
        return difference if relative else {"c": "degC", "f": "degF"}.get(letter, difference)
    units = re.sub(r"\bmbs?\b", "mbar", units).replace("%", "percent")
    return re.sub(r"(?<=[A-Za-z])(?<![0-9][eE])([-+]?\d)", r"**\1", units)


def without_fills(da: xr.DataArray) -> xr.DataArray:
    """Return floats with NaN for fill values, which arithmetic would disguise."""
    if isinstance(data := da.data, dask.array.Array):
        dtype = as_native_float(np.empty(0, da.dtype)).dtype
        return da.copy(data=data.map_blocks(_filled, meta=np.empty((0,) * da.ndim, dtype)))
    return da.copy(data=_filled(data))


def _filled(block: np.ndarray) -> np.ndarray:
    return fill_to_nan(as_native_float(block))


def in_units(da: xr.DataArray, units: str, name: str) -> xr.DataArray:
    """Return ``da`` in ``units``. Data that does not say its unit is taken to have the other's."""
    if (own := units_of(da)) == units or "units" not in da.attrs or units == "":
        return da
    try:
        quantity, wanted = _registry().Quantity, _for_pint(units)
        zero, one = (quantity(value, _for_pint(own)).to(wanted).magnitude for value in (0.0, 1.0))
    except Exception as error:  # pint's parser raises errors of many kinds.
        raise ValueError(
            f"{name} is in {own!r}, which cannot be converted to the data's {units!r}. Convert it "
            f"yourself, and say so with .assign_attrs(units={units!r})."
        ) from error
    return (without_fills(da).astype(float) * (one - zero) + zero).assign_attrs(
        da.attrs, units=units
    )
