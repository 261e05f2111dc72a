"""Join the results of a Dataset's fields along ``variable``, so that each test stands once.

Fields may differ in their other dimensions, as ``ps(y, x)`` and ``t(level, y, x)`` do. The
coordinate ``absent_dims`` then names those that each field lacks. Coefficients and maps are
repeated along them, as xarray would, and carry the coordinate to any test that follows. A test's
result stands at the first position alone.
"""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from xr_spatialtests._decoding.grid.description import read_metadata
from xr_spatialtests._decoding.time import NO_DATE_YEAR
from xr_spatialtests._numerics.status import Status

_ABSENT = "absent_dims"
_UNITS = ("units", "source_units")
# What the coordinates of coefficients say of their own field.
_PER_FIELD = ("status", "mask_id", "coverage", "n_suspect")


def _labels(words: list[Any], long_name: str) -> xr.Variable:
    values = np.array(["" if word is None else str(word) for word in words], dtype=object)
    return xr.Variable("variable", values, {"long_name": long_name})


def _stack_arrays(arrays: list[xr.DataArray], names: list[Hashable], label: str) -> xr.DataArray:
    """Stack one result variable. Units that differ by variable move to a coordinate."""
    stacked = xr.concat(
        xr.broadcast(*arrays),
        _labels(names, "variable of the Dataset"),
        coords="minimal",
        compat="override",
        join="outer",
        combine_attrs="drop_conflicts",
    ).transpose("variable", ...)
    for key in _UNITS:
        units = [array.attrs.get(key) for array in arrays]
        if len(set(units)) > 1:
            stacked.attrs.pop(key, None)
            stacked.attrs["comment"] = f"The units are in the coordinate {label}_{key}."
            stacked.coords[f"{label}_{key}"] = _labels(units, f"{key} of {label}")
    return stacked


def stack_results(results: Mapping[Hashable, Any], fields: Mapping[Hashable, xr.DataArray]) -> Any:
    """Join the Datasets or DataArrays that a method gave for ``fields``."""
    names, parts = list(results), list(results.values())
    stacked: Any
    if isinstance(parts[0], xr.DataArray):
        stacked = _stack_arrays(parts, names, "variable")
        stacked = stacked.rename(parts[0].name if len(parts) == 1 else None)
        for key in _PER_FIELD:
            if all(key in part.coords and key not in part.dims for part in parts):
                own = [part[key].reset_coords(drop=True) for part in parts]
                stacked.coords[key] = _stack_arrays(own, names, key).variable
    else:
        variables = {
            key: _stack_arrays([part[key] for part in parts], names, str(key)) for key in parts[0]
        }
        shared = {
            key: value
            for key, value in parts[0].attrs.items()
            if all(np.array_equal(part.attrs.get(key), value) for part in parts)
        }
        stacked = xr.Dataset(variables, attrs=shared)
    every = dict.fromkeys(dim for da in fields.values() for dim in da.dims)
    absent = [" ".join(str(dim) for dim in every if dim not in fields[n].dims) for n in names]
    if any(absent):
        stacked.coords[_ABSENT] = _labels(absent, "dimensions that the variable does not have")
    return stacked


def by_own_units(da: xr.DataArray, run: Callable[[xr.DataArray], Any]) -> Any:
    """Call ``run`` on an array that may be stacked from fields in different units."""
    named = {key: f"variable_{key}" for key in _UNITS if f"variable_{key}" in da.coords}
    if not named:
        return run(da)

    def with_units(one: xr.DataArray) -> xr.DataArray:
        units = {key: str(read_metadata(one[name]).item()) for key, name in named.items()}
        return one.drop_vars(list(named.values())).assign_attrs(units)

    if "variable" not in da.dims:
        return run(with_units(da))
    labels = {name: da[name].variable for name in ("variable", _ABSENT) if name in da.coords}
    fields: dict[Hashable, xr.DataArray] = {
        index: with_units(da.isel(variable=index).drop_vars(list(labels)))
        for index in range(da.sizes["variable"])
    }
    return stack_results({i: run(one) for i, one in fields.items()}, fields).assign_coords(labels)


def _blank_where(values: np.ndarray, copies: np.ndarray, fill: Any) -> np.ndarray:
    if fill is None and values.size and hasattr(date := values.flat[0], "calendar"):
        fill = date.replace(year=NO_DATE_YEAR, month=1, day=1, hour=0, minute=0, second=0)
    return np.where(copies, np.array(fill, values.dtype), values)


def _blanked(name: Hashable, variable: xr.Variable, copies: xr.Variable) -> xr.Variable:
    if not set(copies.dims) <= set(variable.dims):
        return variable
    fills: dict[str, Any] = {"f": np.nan, "c": np.nan, "m": "NaT", "M": "NaT", "O": None, "U": ""}
    fill = Status.NOT_APPLICABLE if name == "status" else fills.get(variable.dtype.kind, 0)
    data, mask = variable.data, copies.set_dims(variable.dims).to_numpy()
    if variable.chunks is None:
        return variable.copy(deep=False, data=_blank_where(data, mask, fill))
    chunks = [c if size > 1 else 1 for c, size in zip(data.chunks, mask.shape, strict=True)]
    lazy_mask = dask.array.from_array(mask, tuple(chunks))
    blanked = dask.array.map_blocks(_blank_where, data, lazy_mask, fill=fill, meta=data)
    return variable.copy(deep=False, data=blanked)


def without_copies(result: xr.Dataset) -> xr.Dataset:
    """Blank the slices of a test that only repeat the first along a dimension its field lacks."""
    if _ABSENT not in result.coords or "status" not in result:
        return result
    absent, copies = result[_ABSENT].variable, xr.Variable((), False)
    for dim, size in result["status"].sizes.items():
        lacks = np.array([f" {dim} " in f" {dims} " for dims in absent.to_numpy().flat])
        if lacks.any():
            later = xr.Variable([dim], np.arange(size) > 0)
            copies = copies | (xr.Variable(absent.dims, lacks.reshape(absent.shape)) & later)
    if not copies.any():
        return result
    return result.assign({name: _blanked(name, da.variable, copies) for name, da in result.items()})
