"""Run a lattice statistic on labelled data, in memory or lazily."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from xr_spatialtests._decoding.lattice.axes import Lattice, decode_lattice
from xr_spatialtests._decoding.lattice.dims import Dims, lattice_dims
from xr_spatialtests._decoding.lattice.scattered import refuse_scattered
from xr_spatialtests._execution import tiles as graph
from xr_spatialtests._execution.reread import reread
from xr_spatialtests._labelled.dispatch import apply_method
from xr_spatialtests._labelled.slices import Output
from xr_spatialtests._numerics.lattice.tiles import (
    Region,
    Shape,
    Stage,
    State,
    in_batches,
    run_stages,
)
from xr_spatialtests._numerics.missing import count_suspect
from xr_spatialtests._numerics.status import STATUS_DTYPE
from xr_spatialtests.lattice._model import Model

Statistic = Sequence[Stage] | Callable[[Region], State]

# Maps are taken a few at a time. A model is set up anew each time, so it takes more of them, as
# long as its columns would fit if every map had a mask of its own.
_BATCH_CELLS = 2**19
_MODEL_VALUES = 2**23

COUNTS = {"n": Output(dtype=np.int64), "status": Output(dtype=STATUS_DTYPE)}
COUNT_LABEL = {"n": ("number of valid cells", "1")}


def _suspect_in_block(block: np.ndarray, ndim: int) -> np.ndarray:
    return count_suspect(block, ndim)[(..., *(None,) * ndim)]


def with_suspect_count(
    result: xr.Dataset, da: xr.DataArray, dims: Sequence[Hashable]
) -> xr.Dataset:
    """Add to a result how many of the values that each test read are such as -999."""
    maps, ndim = da.variable.transpose(..., *dims), len(dims)
    if maps.chunks is None:
        counts = _suspect_in_block(maps.data, ndim)
    else:
        chunks = (*maps.chunks[:-ndim], *((1,) * len(sizes) for sizes in maps.chunks[-ndim:]))
        meta = np.empty((0,) * maps.ndim, np.int64)
        data, first = maps.data, maps.ndim - ndim
        if graph.is_large_cube(data, first) and math.prod(data.numblocks[first:]) > 1:
            # dask may leave the count to the end, and would hold every chunk until then.
            data = reread(data)
        counts = data.map_blocks(_suspect_in_block, ndim, chunks=chunks, meta=meta)
    reduced = [dim for dim in maps.dims if dim in dims or dim not in result["status"].dims]
    total = xr.Variable(maps.dims, counts).sum(reduced)
    total.attrs = {
        "long_name": "number of values such as -999 that may stand for missing data",
        "units": "1",
    }
    return result.assign(n_suspect=total)


def on_lattice(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    dims: Dims,
    run: Callable[[xr.DataArray, Lattice], xr.Dataset],
) -> xr.Dataset:
    """Call ``run`` on each field of ``obj`` with its lattice, whose cells must have neighbours."""

    def test(da: xr.DataArray) -> xr.Dataset:
        lattice = decode_lattice(da, dims)
        refuse_scattered(da, lattice)
        return with_suspect_count(run(da, lattice), da, lattice.dims)

    return apply_method(obj, test, lambda da: lattice_dims(da, dims))


def _on_whole_maps(
    statistic: Statistic,
    outputs: Mapping[str, Output],
    ndim: int,
    cells: int,
    block: np.ndarray,
    terms: Sequence[np.ndarray],
) -> State:
    """Return a record of the ``outputs`` of all the maps in ``block``, flattened to one batch."""
    count, shape = math.prod(block.shape[:-ndim]), block.shape[-ndim:]
    results = {name: np.empty((count, *o.sizes.values()), o.dtype) for name, o in outputs.items()}
    function = statistic if callable(statistic) else partial(run_stages, statistic, hints={})
    with graph.numerics():
        for rows, values in in_batches(block, ndim, cells):
            record = function(Region(values, terms, (0,) * ndim, shape))
            for name, result in results.items():
                result[rows] = getattr(record, name)
    return SimpleNamespace(**results)


def _take(name: str, output: Output, state: State, batch: Shape) -> np.ndarray:
    sizes = tuple(output.sizes.values())
    values = getattr(state, name)
    if len(values) == 1:  # What all slices share is held once.
        values = values.repeat(math.prod(batch), axis=0)
    return values.reshape(batch + sizes).astype(output.dtype, copy=False)


def _arrays(
    statistic: Statistic, data: Any, model: Model | None, outputs: Mapping[str, Output], ndim: int
) -> dict[str, Any]:
    terms = [] if model is None else model.arrays
    cells = _BATCH_CELLS if model is None else _MODEL_VALUES // len(model.design.tolerance)
    whole = partial(_on_whole_maps, statistic, outputs, ndim, cells)
    if not any(isinstance(array, dask.array.Array) for array in (data, *terms)):
        state = whole(data, terms)
        return {name: _take(name, o, state, data.shape[:-ndim]) for name, o in outputs.items()}
    if not isinstance(data, dask.array.Array):
        data = dask.array.from_array(data, ("auto",) * (data.ndim - ndim) + (-1,) * ndim)
    if 0 in data.shape:
        data = data.rechunk(-1, method="tasks")
    elif any(0 in chunks for chunks in data.chunks):
        filled = tuple(tuple(filter(None, chunks)) for chunks in data.chunks)
        data = data.rechunk(filled, method="tasks")
    halo = data.shape[-ndim:]
    if not callable(statistic):
        halo = tuple(np.max([stage.halo or (0,) * ndim for stage in statistic], axis=0).tolist())
    data = graph.as_tiles(data, halo)
    terms = [graph.chunk_like(term, data) for term in terms]
    if callable(statistic) or math.prod(data.numblocks[-ndim:]) == 1:
        states = graph.map_whole_maps(whole, data, terms, ndim)
    else:
        states = graph.reduce_tiles(statistic, graph.few_maps_per_chunk(data, halo), terms, ndim)
    return {
        name: graph.pick(states, partial(_take, name, o), tuple(o.sizes.values()), o.dtype)
        for name, o in outputs.items()
    }


def run_statistic(
    statistic: Statistic,
    da: xr.DataArray,
    lattice: Lattice,
    outputs: Mapping[str, Output],
    model: Model | None = None,
) -> dict[str, xr.DataArray]:
    """Return a statistic's ``outputs`` for every slice of ``da``.

    The statistic is a list of passes, which can work on tiles, or a function of whole maps.
    Outputs on the dimension ``axis`` are labelled with the lattice's dimensions.
    """
    variable, ndim = lattice.arrange(da.variable), len(lattice.axes)
    batch = variable.dims[:-ndim]
    taken: set[Hashable] = {*outputs, *(dim for o in outputs.values() for dim in o.sizes)}
    if clash := [dim for dim in batch if dim in taken]:
        raise ValueError(f"The result needs the names {clash} for itself. Rename those dimensions.")
    coords = {
        name: coord.variable
        for name, coord in da.coords.items()
        if set(coord.dims) <= set(batch) and name not in taken
    }
    results = {}
    for name, values in _arrays(statistic, variable.data, model, outputs, ndim).items():
        result = xr.DataArray(values, coords, (*batch, *outputs[name].sizes))
        if "axis" in outputs[name].sizes:
            order = [lattice.canonical_dims.index(dim) for dim in lattice.dims]
            names = np.array([str(dim) for dim in lattice.dims], dtype=object)
            label = xr.Variable("axis", names, {"long_name": "dimension of the lattice"})
            result = result.isel(axis=order).assign_coords(axis=label)
        results[name] = result
    return results


def lattice_settings(lattice: Lattice) -> dict[str, Any]:
    """Return what every result records of its lattice."""
    sizes = dict(zip(lattice.canonical_dims, lattice.shape, strict=True))
    return {"dims": [str(dim) for dim in lattice.dims], "shape": [sizes[d] for d in lattice.dims]}
