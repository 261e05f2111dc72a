"""Read arguments that hold one value per axis, and windows in particular."""

import datetime
import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.lattice.axes import MAX_SIDE, Axis, Lattice
from xr_spatialtests._decoding.units import is_quantity
from xr_spatialtests._numerics.lattice.boxes import Boxes, Intervals
from xr_spatialtests._numerics.lattice.windows import cell_edges, even_windows, interval_windows


def per_axis(name: str, value: Any, lattice: Lattice) -> list[Any]:
    """Return one value per canonical axis, from one value, a mapping, or a sequence like dims."""
    if isinstance(value, xr.DataArray):
        labelled = value.dims == ("axis",) and "axis" in value.coords
        value = dict(zip(value["axis"].values, value.data, strict=True)) if labelled else value.data
    if not isinstance(value, Mapping):
        several = isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1
        values = list(value) if several else [value] * len(lattice.dims)
        value = (
            dict(zip(lattice.dims, values, strict=True)) if len(values) == len(lattice.dims) else {}
        )
    if set(value) != set(lattice.dims):
        raise ValueError(
            f"{name} must be one value, or one for each of the dimensions {list(lattice.dims)}."
        )
    values = [value[axis.dim] for axis in lattice.axes]
    return [each[()] if isinstance(each, np.ndarray) else each for each in values]


def _length(window: Any, axis: Axis) -> float:
    """Return a quantity or a duration in the unit of the axis's positions."""
    if is_quantity(window) and axis.units is not None:
        units = "degree" if axis.units.lower().startswith("degree") else axis.units
        try:
            return float(window.to(units.partition(" since ")[0]).magnitude)
        except Exception as error:  # pint's parser raises many kinds for a string it cannot read
            cause = f"cannot be converted to {axis.units!r}, the unit of {axis.dim!r}"
            raise ValueError(f"window={window} {cause}. Give a fraction or cells.") from error
    if not is_quantity(window) and axis.epoch is not None:
        return float(np.timedelta64(window) / np.timedelta64(1, "D"))
    raise ValueError(
        f"window={window} is a length, but the coordinate of {axis.dim!r} has no such unit. "
        "Set its attrs['units'], or give a fraction of the side or a number of cells."
    )


def _share_of_side(window: Any, axis: Axis) -> float:
    if is_quantity(window) or isinstance(window, np.timedelta64 | datetime.timedelta):
        side = np.ptp(cell_edges(axis.positions)) if not axis.is_even else axis.size * axis.step
        # Coordinates in float32 must not turn ten cells into 9.9999.
        return _length(window, axis) / side + (1e-3 / axis.size if axis.is_even else 0)
    if isinstance(window, Real) and not isinstance(window, bool):
        return float(window)
    raise TypeError(
        f"window={window!r} is not understood. Give a fraction of each side, an integer number "
        "of cells or a pint quantity, or one of those per dimension."
    )


def _axis_windows(window: Any, axis: Axis) -> Intervals:
    if is_quantity(window) and window.unitless and not str(window.units):
        window = window.magnitude
    counted = isinstance(window, Integral) and not isinstance(window, bool | np.timedelta64)
    if counted and abs(int(window)) > MAX_SIDE:
        # It may be too large for a float, or even to print.
        window = math.inf if window > 0 else -math.inf
    share = float(window) / axis.size if counted else _share_of_side(window, axis)
    if share * axis.size > axis.size + 2e-3:
        raise ValueError(
            f"window={window} is larger than the lattice, which has {axis.size} cells along "
            f"{axis.dim!r}. Use a fraction up to 1.0, or an integer up to {axis.size}."
        )
    cells = math.floor(share * axis.size * (1 + 1e-12)) if share > 0 else 0
    # An axis too short for the default quarter takes single cells.
    if cells == 0 and not share >= 0.25:
        raise ValueError(
            f"window={window} holds no whole cell along {axis.dim!r}. "
            f"Use at least 1/{axis.size} of the side, or one cell."
        )
    if counted or axis.is_even:
        return even_windows(axis.size, max(1, cells))
    return interval_windows(axis.positions, share * np.ptp(cell_edges(axis.positions)))


def decode_windows(window: Any, lattice: Lattice) -> tuple[Boxes, dict[str, Any]]:
    """Return the windows along each canonical axis, and what a result records of them."""
    windows = tuple(map(_axis_windows, per_axis("window", window, lattice), lattice.axes))
    if all(len(along.stop) == 1 for along in windows):
        raise ValueError(
            f"window={window} covers the whole lattice and cannot move. Use a smaller one."
        )
    cells = {a.dim: round(w.cells.mean()) for a, w in zip(lattice.axes, windows, strict=True)}
    return windows, {"window": window, "window_cells": [cells[dim] for dim in lattice.dims]}
