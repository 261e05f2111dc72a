"""Apply a function of one slice to every slice of a batch, lazily."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_spatialtests._execution.blas import one_blas_thread
from xr_spatialtests._numerics.status import STATUS_DTYPE


class Output(NamedTuple):
    """One result of a slice: its dimensions with their sizes, dtype, and value when absent."""

    sizes: Mapping[Hashable, int] = {}
    dtype: Any = np.float64
    fill: Any = np.nan


STATUS = Output(dtype=STATUS_DTYPE, fill=0)


def _loop(
    *arrays: np.ndarray,
    function: Callable[..., Mapping[str, Any]],
    core_ndims: Sequence[int],
    outputs: Mapping[str, Output],
) -> tuple[np.ndarray, ...]:
    cores = [a.shape[a.ndim - ndim :] for a, ndim in zip(arrays, core_ndims, strict=True)]
    batch = np.broadcast_shapes(
        *(a.shape[: a.ndim - ndim] for a, ndim in zip(arrays, core_ndims, strict=True))
    )
    inputs = [np.broadcast_to(a, batch + core) for a, core in zip(arrays, cores, strict=True)]
    results = {
        name: np.full(batch + tuple(output.sizes.values()), output.fill, output.dtype)
        for name, output in outputs.items()
    }
    with one_blas_thread():
        for index in np.ndindex(batch):
            for name, value in function(*(array[index] for array in inputs)).items():
                results[name][index] = value
    return tuple(results.values())


def map_slices(
    function: Callable[..., Mapping[str, Any]],
    inputs: Sequence[tuple[xr.DataArray, Sequence[Hashable]]],
    outputs: Mapping[str, Output],
) -> dict[str, xr.DataArray]:
    """Call ``function`` on each slice of ``inputs``, which are (array, core dimensions) pairs.

    ``function`` returns a dict of some of the two or more ``outputs``; the rest keep their fill.
    Core dimensions are gathered into one chunk, so reduce a large field before this step.
    """
    arrays = [da if da.chunks is None else da.chunk(dict.fromkeys(core, -1)) for da, core in inputs]
    present = {dim for da in arrays for dim in da.dims}
    sizes = {
        d: n for output in outputs.values() for d, n in output.sizes.items() if d not in present
    }
    results = xr.apply_ufunc(
        _loop,
        *arrays,
        kwargs={
            "function": function,
            "core_ndims": [len(core) for _, core in inputs],
            "outputs": outputs,
        },
        input_core_dims=[list(core) for _, core in inputs],
        output_core_dims=[list(output.sizes) for output in outputs.values()],
        dask="parallelized",
        keep_attrs="drop_conflicts",
        dask_gufunc_kwargs={
            "output_sizes": sizes,
            "meta": tuple(np.empty((), output.dtype) for output in outputs.values()),
        },
    )
    return dict(zip(outputs, results, strict=True))
