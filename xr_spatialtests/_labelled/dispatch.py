"""Run a method on whatever the user holds: an array, a Dataset or a tree, in memory or lazy."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import dask.array
import pandas as pd
import xarray as xr

from xr_spatialtests._decoding.tables import from_pandas
from xr_spatialtests._decoding.units import is_in_file, strip_units
from xr_spatialtests._decoding.values import decode_values, is_real
from xr_spatialtests._labelled.results import Labelled
from xr_spatialtests._labelled.selection import NeededDims, left_out_attrs, testable_fields
from xr_spatialtests._labelled.stacking import by_own_units, stack_results, without_copies
from xr_spatialtests._labelled.storage import ready_to_save, with_labels_in_memory
from xr_spatialtests._labelled.trees import map_nodes

# A variable still in its file is read in pieces of this size.
_STREAM_BYTES = 2**26


def _streamed(da: xr.DataArray) -> xr.DataArray:
    """Chunk a variable that is still in its file, along the file's own chunks."""
    chunks: Any = da.shape
    if da.nbytes > _STREAM_BYTES:
        stored = da.encoding.get("preferred_chunks") or {da.dims[0]: 1}
        previous = tuple(min(stored.get(dim, size), size) for dim, size in da.sizes.items())
        with dask.config.set({"array.chunk-size": _STREAM_BYTES}):
            chunks = dask.array.core.normalize_chunks(
                "auto", da.shape, dtype=da.dtype, previous_chunks=previous
            )
    return da.copy(deep=False, data=da.variable.chunk(dict(zip(da.dims, chunks, strict=True))).data)


def beside(other: xr.DataArray, da: xr.DataArray) -> xr.DataArray:
    """Decode an array that goes with ``da``. From a file it is read in pieces if ``da`` is."""
    other = strip_units(other)
    in_pieces = da.chunks is not None and other.chunks is None and is_in_file(other.variable)
    return decode_values(_streamed(other) if in_pieces and is_real(other) else other)


def _run_on_array(da: xr.DataArray, run: Callable[[xr.DataArray], Labelled]) -> Labelled:
    da = strip_units(da)
    if da.chunks is not None or not is_real(da) or not is_in_file(da.variable):
        return run(decode_values(da))
    # As a graph first, so that a bad argument is refused before anything is read.
    result = run(decode_values(_streamed(da)))
    # Once the main thread has ended, Python starts no pool of threads.
    in_parallel = da.nbytes > _STREAM_BYTES and threading.main_thread().is_alive()
    return result.compute(scheduler=None if in_parallel else "synchronous")


def _run_on_dataset(
    ds: xr.Dataset, run: Callable[[xr.DataArray], Labelled], needed_dims: NeededDims
) -> Labelled:
    fields, left_out = testable_fields(ds, needed_dims)
    if not any("variable" in da.dims for da in fields.values()):
        result = stack_results({n: _run_on_array(da, run) for n, da in fields.items()}, fields)
    elif len(fields) == 1:  # Such as the coefficients of a Dataset, in a file or a tree.
        result = by_own_units(next(iter(fields.values())), partial(_run_on_array, run=run))
    else:
        raise ValueError("The Dataset already has a dimension 'variable'. Rename it.")
    return result.assign_attrs(left_out_attrs(left_out))


def as_xarray(obj: Any) -> Any:
    """Return an xarray object as it is and a pandas one converted, or say what to do."""
    if isinstance(obj, xr.DataArray | xr.Dataset | xr.DataTree):
        return obj
    if isinstance(obj, pd.Series | pd.DataFrame):
        return from_pandas(obj)
    raise TypeError(
        f"Expected an xarray DataArray, Dataset or DataTree, not {type(obj).__name__}. Wrap the "
        "values with xr.DataArray(values, dims=...)."
    )


def apply_method(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    run: Callable[[xr.DataArray], Labelled],
    needed_dims: NeededDims,
) -> Any:
    """Apply ``run`` to a DataArray, to each field of a Dataset, or to each node of a DataTree.

    ``run`` receives real numbers without pint units, backed by numpy or by dask. ``needed_dims``
    returns the dimensions that a field is tested over, or raises ValueError if it has none; it
    decides which of a Dataset's variables are left out.
    """
    if isinstance(obj := as_xarray(obj), xr.DataTree):
        return map_nodes(obj, lambda ds: apply_method(ds, run, needed_dims))
    if isinstance(obj, xr.DataArray):
        result = by_own_units(obj, partial(_run_on_array, run=run))
    else:
        result = _run_on_dataset(obj, run, needed_dims)
    # Coefficients remember what was left out of the Dataset that they came from.
    sources = [obj] if isinstance(obj, xr.DataArray) else obj.values()
    for earlier in {da.attrs["left_out"] for da in sources if "left_out" in da.attrs}:
        result.attrs["left_out"] = "; ".join(filter(None, [earlier, result.attrs.get("left_out")]))
    result = with_labels_in_memory(result)
    return ready_to_save(without_copies(result) if isinstance(result, xr.Dataset) else result, obj)
