"""Convert one field to another's unit. This is the one place where a unit string is parsed."""

import math
import re
from dataclasses import dataclass
from functools import cache
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import attribute
from xr_spatialtests._decoding.units import difference_units, field_units, units_of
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


def _is_difference(da: xr.DataArray) -> bool:
    """Tell whether CF's ``units_metadata`` says that temperatures are differences."""
    return re.search(r"temperature: *difference", attribute(da, "units_metadata")) is not None


def _converted(values: Any, own: str, units: str) -> Any:
    return _registry().Quantity(values, _for_pint(own)).to(_for_pint(units)).magnitude


@dataclass(frozen=True)
class Conversion:
    """The change of values to ``units``: times a ``factor``, plus an ``offset``."""

    units: str = ""
    factor: float = 1.0
    offset: float = 0.0

    def __call__(self, values: Any) -> Any:
        """Convert floats in which missing values are NaN."""
        if (self.factor, self.offset) == (1, 0):
            return values
        return values.astype(float) * self.factor + self.offset

    def apply(self, da: xr.DataArray) -> xr.DataArray:
        """Convert a decoded array, lazily if it is lazy."""
        if not self.units:
            return da
        return self(without_fills(da)).assign_attrs(da.attrs, units=self.units)

    @property
    def settings(self) -> dict[str, float]:
        """What a result records: an offset, which anomalies should not have been given."""
        return {"unit_offset": self.offset} if self.offset else {}


def conversion(other: xr.DataArray, da: xr.DataArray, name: str) -> Conversion:
    """Return what takes ``other`` to the unit of ``da``, or of the field whose coefficients it is.

    Data that does not say its unit is taken to have the other's. If either holds differences of
    temperature, no offset is added.
    """
    own, units = units_of(other), field_units(da)
    if own == units or "units" not in other.attrs or not da.attrs.get("units"):
        return Conversion()
    remedy = f"Convert it yourself, and say so with .assign_attrs(units={units!r})."
    try:
        with np.errstate(all="ignore"):
            zero, one, two = _converted(np.arange(3.0), own, units).tolist()
    except Exception as error:  # pint's parser raises errors of many kinds.
        raise ValueError(
            f"{name} is in {own!r}, which cannot be converted to the data's {units!r}. {remedy}"
        ) from error
    if not math.isclose(two - one, one - zero, rel_tol=1e-6):
        raise ValueError(
            f"{name} is in {own!r} and the data in {units!r}, of which one is logarithmic. A mean "
            f"on one scale is no mean on the other, so choose the scale. {remedy}"
        )
    return Conversion(
        units, one - zero, 0.0 if _is_difference(da) or _is_difference(other) else zero
    )
