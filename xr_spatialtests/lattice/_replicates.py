"""Run a regression check on single maps, or on the mean of a stack of them."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.lattice.axes import Lattice, decode_lattice
from xr_spatialtests._decoding.lattice.dims import Dims, lattice_dims
from xr_spatialtests._labelled.dispatch import apply_method
from xr_spatialtests._labelled.slices import Output, map_slices
from xr_spatialtests._numerics.lattice.replicates import Stack
from xr_spatialtests._numerics.trend.steps import Regression
from xr_spatialtests._records.replicates import Replicates, check_replicates, read_replicates
from xr_spatialtests.lattice._run import COUNTS, on_lattice, with_suspect_count

CycleOption = Literal["auto"] | float | None

STACK_LABELS = {
    "effective_maps": ("number of independent maps that would fix the mean as well", "1"),
    "n_absent": ("number of maps that are absent", "1"),
}
# Stacks are tested a few at a time, in tasks of about this many bytes.
_TASK_BYTES = 2**23
# What every check takes from each map, beside its weighted sums.
MAP_OUTPUTS = {"norm": Output(), **COUNTS}


def on_maps(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    dims: Dims,
    replicates: Hashable | None,
    cycle: CycleOption,
    run: Callable[[xr.DataArray, Lattice, Replicates | None], xr.Dataset],
) -> xr.Dataset:
    """Call ``run`` on each field of ``obj``, with its lattice and with its replicates if any."""
    if replicates is None:
        if cycle != "auto":
            raise ValueError(
                "cycle= applies to a stack of maps. Name its dimension in replicates=."
            )
        return on_lattice(obj, dims, lambda da, lattice: run(da, lattice, None))

    def map_dims(da: xr.DataArray) -> tuple[Hashable, ...]:
        one = da.isel({check_replicates(da, replicates): 0}, drop=True)
        if dims is not None and replicates in lattice_dims(da, dims):
            raise ValueError(f"{replicates!r} holds the replicates, so leave it out of dims=.")
        return lattice_dims(one, dims)

    def test(da: xr.DataArray) -> xr.Dataset:
        lattice = decode_lattice(da, map_dims(da))
        result = run(da, lattice, read_replicates(da, replicates, cycle))
        return with_suspect_count(result, da, lattice.dims)

    return apply_method(obj, test, lambda da: (replicates, *map_dims(da)))


def _quietly(test: Callable[..., Any], names: list[str], *arrays: np.ndarray) -> Any:
    with np.errstate(divide="ignore", invalid="ignore"):
        return test(**dict(zip(names, arrays, strict=True)))


def _mean_map(maps: xr.DataArray, replicates: Replicates) -> xr.DataArray:
    """Average each block over the maps that have it, with every phase of the cycle alike."""
    present = np.ones((len(replicates.design), 1), bool)
    weights = Regression(replicates.design, present).mean_weights()[:, 0]
    if replicates.axis.order is not None:
        weights = weights[np.argsort(replicates.axis.order)]
    by_map = xr.Variable((replicates.dim,), weights.astype(maps.dtype))
    total, share = (
        (values * by_map).sum([replicates.dim], skipna=False, dtype=np.float64)
        for values in (maps.fillna(0), maps.notnull())
    )
    return (total / share.where(share > 0)).astype(maps.dtype)


def _whole_series(
    arrays: Mapping[str, xr.DataArray], batch: list[Hashable], replicates: Replicates
) -> list[tuple[xr.DataArray, list[Hashable]]]:
    """Return each array with its maps in order and in one chunk, and the dimensions of a stack."""
    dim, order, chunks = replicates.dim, replicates.axis.order, None
    if arrays["effect"].chunks is not None:
        sums = arrays["effect"].transpose(*batch, ...).data
        sizes = ["auto" if axis < len(batch) else -1 for axis in range(sums.ndim)]
        chunks = dict(
            zip(batch, sums.rechunk(sizes, block_size_limit=_TASK_BYTES).chunks, strict=False)
        )
    inputs = []
    for da in arrays.values():
        whole = da if chunks is None else da.chunk(chunks | {dim: -1})
        core = [dim, *(own for own in da.dims if own not in (dim, *batch))]
        inputs.append((whole if order is None else whole.isel({dim: order}), core))
    return inputs


def reduce_stack(
    test: Callable[..., Mapping[str, Any]],
    by_map: Mapping[str, xr.DataArray],
    outputs: Mapping[str, Output],
    replicates: Replicates,
    *,
    correlated: bool,
) -> dict[str, xr.DataArray]:
    """Return what ``test``, a method of :class:`Stack`, finds in each stack, and its mean residual.

    ``by_map`` holds each map's ``residual``, and the arguments of ``test`` by their names.
    """
    dim, counted = replicates.dim, by_map["n"]
    batch = [other for other in counted.dims if other != dim]
    coords = counted.isel({dim: 0}, drop=True).coords
    arrays = {name: xr.DataArray(da.variable) for name, da in by_map.items()}
    residual = _mean_map(arrays.pop("residual"), replicates)
    stack = Stack(replicates.design, "auto" if correlated else "white")
    counts = {name: output._replace(fill=0) for name, output in COUNTS.items()}
    found = map_slices(
        partial(_quietly, partial(test, stack), list(arrays)),
        _whole_series(arrays, batch, replicates),
        {**outputs, **counts, "n_absent": counts["n"]},
    )
    found |= {"residual": residual, "n_absent": found["n_absent"] + replicates.axis.n_absent}
    return {name: da.assign_coords(coords) for name, da in found.items()}
