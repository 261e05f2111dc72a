"""Run a method on whatever the user holds: a DataArray or a Dataset, in memory, dask or a file."""

from collections.abc import Callable, Collection, Hashable
from typing import Any

import dask
import dask.array
import numpy as np
import xarray as xr

from xr_spatialtests._decoding.datasets import fields_of
from xr_spatialtests._decoding.units import strip_units
from xr_spatialtests._decoding.values import decode_values
from xr_spatialtests._labelled.results import Labelled, regular_chunks, tidy_coordinates

# A variable still in its file is read in pieces of this size.
_STREAM_BYTES = 2**26


def _run_on_array(da: xr.DataArray, run: Callable[[xr.DataArray], Labelled]) -> Labelled:
    da = decode_values(da)
    if da.chunks is not None or da.variable._in_memory:
        return run(da)
    if da.nbytes <= _STREAM_BYTES:
        return run(da.compute())
    with dask.config.set({"array.chunk-size": _STREAM_BYTES}):
        stored = da.encoding.get("preferred_chunks") or {da.dims[0]: 1}
        previous = tuple(min(stored.get(dim, size), size) for dim, size in da.sizes.items())
        chunks = dask.array.core.normalize_chunks(
            "auto", da.shape, dtype=da.dtype, previous_chunks=previous
        )
    streamed = da.copy(
        deep=False, data=da.variable.chunk(dict(zip(da.dims, chunks, strict=True))).data
    )
    return run(streamed).compute()


def _testable_fields(
    ds: xr.Dataset, needed_dims: Callable[[xr.DataArray], Collection[Hashable]]
) -> dict[Hashable, xr.DataArray]:
    """Return the fields that share the dimensions of the largest one that the method can take."""
    fields = {name: strip_units(da) for name, da in fields_of(ds).items()}
    errors = []
    for da in sorted(fields.values(), key=lambda da: (da.ndim, da.size), reverse=True):
        try:
            dims = set(needed_dims(da))
        except ValueError as error:
            errors.append(error)
        else:
            return {name: other for name, other in fields.items() if dims <= set(other.dims)}
    raise errors[0] if errors else ValueError("The Dataset holds no numeric field to test.")


def _stack_arrays(arrays: list[xr.DataArray], names: list[str], label: str) -> xr.DataArray:
    """Stack one result variable. Units that differ by variable move to a coordinate."""
    stacked = xr.concat(
        xr.broadcast(*arrays),
        xr.Variable("variable", np.array(names, dtype=object)),
        coords="minimal",
        compat="override",
        join="outer",
        combine_attrs="drop_conflicts",
    ).transpose("variable", ...)
    for key, suffix in (("units", "units"), ("source_units", "source_units")):
        units = [array.attrs.get(key) for array in arrays]
        if len(set(units)) > 1:
            stacked.attrs[key] = f"see {label}_{suffix}"
            stacked.coords[f"{label}_{suffix}"] = ("variable", np.array(units, dtype=object))
    return stacked


def _stack(results: dict[Hashable, Any]) -> Any:
    names, parts = [str(name) for name in results], list(results.values())
    if isinstance(parts[0], xr.DataArray):
        stacked = _stack_arrays(parts, names, "variable")
        return stacked.rename(parts[0].name if len(parts) == 1 else None)
    variables = {
        name: _stack_arrays([part[name] for part in parts], names, str(name)) for name in parts[0]
    }
    shared = {
        key: value
        for key, value in parts[0].attrs.items()
        if all(np.array_equal(part.attrs.get(key), value) for part in parts)
    }
    return xr.Dataset(variables, attrs=shared)


def apply_method(
    obj: xr.DataArray | xr.Dataset,
    run: Callable[[xr.DataArray], Labelled],
    needed_dims: Callable[[xr.DataArray], Collection[Hashable]],
) -> Labelled:
    """Apply ``run`` to a DataArray, or to each field of a Dataset along a new ``variable``.

    ``run`` receives real numbers without pint units, backed by numpy or by dask. ``needed_dims``
    returns the dimensions that a field is tested over, or raises ValueError if it has none; it
    decides which of a Dataset's variables are passed over.
    """
    if isinstance(obj, xr.DataArray):
        result = _run_on_array(obj, run)
    elif isinstance(obj, xr.Dataset):
        fields = _testable_fields(obj, needed_dims)
        if any("variable" in da.dims for da in fields.values()):
            raise ValueError("The Dataset already has a dimension 'variable'. Rename it.")
        result = _stack({name: _run_on_array(da, run) for name, da in fields.items()})
    else:
        raise TypeError(
            f"Expected an xarray DataArray or Dataset, not {type(obj).__name__}. "
            "Wrap the values with xr.DataArray(values, dims=...)."
        )
    return regular_chunks(tidy_coordinates(result))
