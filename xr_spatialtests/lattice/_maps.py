"""Label what the regression checks find in boxes of cells: maps, and the worst box's bounds."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.lattice.axes import Axis, Lattice
from xr_spatialtests._labelled.slices import Output
from xr_spatialtests._numerics.lattice.boxes import Intervals, boxes_shape, display_blocks


def coordinate(axis: Axis, positions: np.ndarray, dim: Hashable) -> xr.Variable:
    """Return positions along an axis as a coordinate of ``dim``."""
    kept = ("long_name", "standard_name", "units", "calendar", "axis")
    attrs = {key: value for key, value in axis.stored.attrs.items() if key in kept}
    return xr.Variable((dim,), axis.labels(positions), attrs)


def centres(axis: Axis, along: Intervals) -> np.ndarray:
    """Return the position halfway between each interval's first and last cell."""
    return (axis.positions[along.start] + axis.positions[along.stop - 1]) / 2


def _block_dims(dims: Sequence[Hashable]) -> list[Hashable]:
    return [f"{dim}_block" for dim in dims]


def residual_output(lattice: Lattice, leading: dict[str, int]) -> Output:
    """Return the output of the residual map, on dimensions such as ``lat_block``."""
    shape = boxes_shape(display_blocks(lattice.shape))
    sizes = [*leading.items(), *zip(_block_dims(lattice.canonical_dims), shape, strict=True)]
    return Output(dict(sizes), np.float32)


def place_residual(residual: xr.DataArray, lattice: Lattice) -> xr.DataArray:
    """Give the residual map the centres of its blocks, and the user's order of dimensions."""
    blocks = display_blocks(lattice.shape)
    named = zip(_block_dims(lattice.canonical_dims), lattice.axes, blocks, strict=True)
    coords = {dim: coordinate(axis, centres(axis, along), dim) for dim, axis, along in named}
    return residual.assign_coords(coords).transpose(..., *_block_dims(lattice.dims))


def bounds(index: xr.DataArray, axis: Axis, along: Intervals) -> dict[str, tuple[Any, Any]]:
    """Return the first and last cell of the interval at ``index``, each with its label.

    An index of −1 gives missing values.
    """
    ends = {}
    for end, word, cells in (("lower", "first", along.start), ("upper", "last", along.stop - 1)):
        name, units = f"{axis.dim} of the worst box's {word} cell", axis.stored.attrs.get("units")
        table = np.append(axis.cell_labels[cells], np.nan)
        if isinstance(axis.epoch, np.generic):
            table = axis.labels(table[:-1])
            table, units = np.append(table, np.array("NaT", table.dtype)), None
        elif axis.epoch is not None:  # cftime has no missing date.
            name, units = f"{name}, in days after {axis.epoch}", "day"
        else:
            units = units or "1"
        values = xr.apply_ufunc(table.take, index, dask="parallelized", output_dtypes=[table.dtype])
        ends[f"{axis.dim}_{end}"] = (values, (name, units))
    return ends


def keep_calendars(result: xr.Dataset, lattice: Lattice) -> xr.Dataset:
    """Give the bounds along an undecoded time its calendar, without which they reopen misdated."""
    for axis in lattice.axes:
        if axis.epoch is None and "calendar" in axis.stored.attrs:
            for end in ("lower", "upper"):
                result[f"{axis.dim}_{end}"].attrs["calendar"] = axis.stored.attrs["calendar"]
    return result
