"""Label a result so that it explains itself."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.units import without_scaled_divisor
from xr_spatialtests._decoding.warning import SpatialTestWarning as SpatialTestWarning
from xr_spatialtests._numerics.status import STATUS_DTYPE, Status

# Raised only when a stored result needs a migration to be read.
FORMAT_VERSION = 1

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


def storable(value: Any) -> Any:
    """Turn a setting into something that both netCDF and Zarr accept as an attribute."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, int) and not -(2**31) <= value < 2**31:  # Too wide for netCDF-3.
        return str(value)
    if isinstance(value, list | tuple):
        if value and all(isinstance(item, int | float) for item in value):
            return [int(item) if isinstance(item, bool) else item for item in value]
        return " ".join(str(item) for item in value)
    return value if isinstance(value, int | float | str) else str(value).replace("None", "none")


def settings_attrs(
    method: str, source: xr.DataArray, settings: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the attributes that say what was run, on what, and how."""
    attrs: dict[str, Any] = {"method": method, "format_version": FORMAT_VERSION}
    if source.name is not None:
        attrs["source_name"] = str(source.name)
    # Coefficients remember the field that they came from.
    if long_name := source.attrs.get("source_long_name", source.attrs.get("long_name")):
        attrs["source_long_name"] = str(long_name)
    if valid_range := source.attrs.get("source_valid_range"):
        attrs["source_valid_range"] = valid_range
    return attrs | {key: storable(value) for key, value in settings.items()}


def regular_chunks(obj: Labelled) -> Labelled:
    """Even out dask chunks, because Zarr refuses a result whose input was unevenly chunked."""

    def even(variable: xr.Variable) -> xr.Variable:
        if variable.chunks is None:
            return variable
        # Through dask itself: xarray would compute an object to see whether it is a date.
        sizes = tuple(max(1, *sizes) for sizes in variable.chunks)
        return variable.copy(deep=False, data=variable.data.rechunk(sizes))

    obj = obj.assign_coords(
        {name: even(c.variable) for name, c in obj.coords.items() if c.chunks is not None}
    )
    if isinstance(obj, xr.DataArray):
        return obj.copy(deep=False, data=even(obj.variable).data)
    return obj.assign({name: even(da.variable) for name, da in obj.data_vars.items()})


def as_lazy_as(status: xr.DataArray, values: xr.Variable) -> xr.DataArray:
    """Return further ``values`` for a result, which are lazy if its ``status`` is."""
    return xr.DataArray(values if status.chunks is None else values.chunk())


def check_names_free(source: xr.DataArray, names: Iterable[str]) -> None:
    """Refuse data whose dimensions or coordinates bear names that the result needs."""
    if taken := [name for name in names if name in source.dims or name in source.coords]:
        raise ValueError(f"The result needs the name {taken[0]!r}. Rename it in the data.")


def label_status(status: xr.DataArray) -> xr.DataArray:
    """Return ``status`` as a CF flag variable."""
    flags = status.astype(STATUS_DTYPE)
    flags.attrs = {
        "long_name": "why a result is missing or needs care",
        "units": "1",
        "flag_values": np.array(list(Status), dtype=STATUS_DTYPE),
        "flag_meanings": " ".join(value.name.lower() for value in Status),
    }
    return flags


def label_result(
    variables: Mapping[str, xr.DataArray],
    labels: Mapping[str, tuple[str, str | None]],
    *,
    method: str,
    source: xr.DataArray,
    settings: Mapping[str, Any],
) -> xr.Dataset:
    """Assemble a result.

    ``labels`` gives each variable but ``status`` its ``(long_name, units)``, and their order.
    Dates take None for units, which xarray sets when it saves them.
    """
    names = [name for name in labels if name in variables]
    given = [*(variables[name] for name in names), label_status(variables["status"])]
    arrays = dict(zip([*names, "status"], xr.align(*given, join="left", copy=False), strict=True))
    # In one step, because each assignment to a Dataset would align and merge all of it again.
    coords: dict[Any, Any] = {}
    indexes: dict[Any, Any] = {}
    for da in arrays.values():
        coords = dict(da.coords.variables) | coords
        indexes = dict(da.xindexes) | indexes
    values = {name: da.variable.copy(deep=False) for name, da in arrays.items()}
    for name in names:
        long_name, units = labels[name]
        attrs: dict[Any, Any] = {"long_name": long_name}
        attrs |= {} if units is None else {"units": units}
        values[name].attrs, values[name].encoding = without_scaled_divisor(attrs), {}
    others = xr.Coordinates({n: c for n, c in coords.items() if n not in values}, indexes)
    return xr.Dataset(values, others, settings_attrs(method, source, settings))
