"""Describe a lattice in one canonical form, whatever way it is stored.

Axes run upwards. Longitudes run eastwards without a jump, from the region's western edge or, round
the globe, from the lowest that is stored. Rows absent from an even axis are put back as missing
cells.
"""

import datetime
import math
import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from pandas.api.types import infer_dtype

from xr_spatialtests._decoding.coordinates import (
    evidence_for,
    holds_dates,
    in_radians,
    projection_metres,
)
from xr_spatialtests._decoding.lattice.dims import Dims, is_map_axis, lattice_dims
from xr_spatialtests._numerics.missing import as_native_float

MAX_SIDE = 2**27
MAX_CELLS = 2**40
ABSENT = -1
# In steps, how far a position may lie from an even axis. Months and Gaussian latitudes pass.
_EVEN = 0.1
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Axis:
    """One axis in canonical order.

    ``source`` is the stored index of each cell, or ``ABSENT``. ``positions`` are numbers that rise
    (days since ``epoch`` for dates). ``stored`` is the coordinate as functions receive it, in the
    stored order, and ``given`` holds the input's own numbers. ``turn`` is the full circle of a
    longitude. ``eastward`` marks the x of a map.
    """

    dim: Hashable
    source: np.ndarray
    positions: np.ndarray
    stored: xr.DataArray
    units: str | None
    epoch: Any = None
    turn: float | None = None
    given: np.ndarray | None = None
    eastward: bool = False

    @property
    def size(self) -> int:
        """The number of cells."""
        return len(self.source)

    @property
    def step(self) -> float:
        """The mean distance between cells."""
        return float(np.ptp(self.positions) / (self.size - 1)) if self.size > 1 else 1.0

    @property
    def is_even(self) -> bool:
        """Whether the cells are evenly spaced."""
        return _is_even(self.positions, np.arange(self.size))

    @property
    def cell_labels(self) -> np.ndarray:
        """The ``positions`` in the input's own convention of longitude, which select from it."""
        if self.turn is None or self.given is None:
            return self.positions
        west = self.given.min()
        restored = west + (self.positions - west) % self.turn
        return np.where(self.source == ABSENT, restored, self.given[self.source])

    def from_greenwich(self) -> "Axis":
        """Return a longitude round the globe as one that starts at Greenwich; others unchanged."""
        if self.turn is None or np.ptp(self.positions) + 1.5 * self.step < self.turn:
            return self
        east = _east_of(self.positions, 0, self.turn)
        order = np.argsort(east, kind="stable")
        stored = self.stored.copy(data=_east_of(self.stored.to_numpy(), 0, self.turn))
        return replace(self, source=self.source[order], positions=east[order], stored=stored)

    def labels(self, positions: np.ndarray) -> np.ndarray:
        """Turn positions back into values of the coordinate."""
        if self.epoch is None:
            return positions
        if isinstance(self.epoch, np.generic):
            return self.epoch + np.rint(positions * 86400e6).astype("timedelta64[us]")
        return np.array([self.epoch + datetime.timedelta(days=day) for day in positions])


@dataclass(frozen=True)
class Lattice:
    """The axes in canonical order, and ``dims`` in the order in which the user thinks of them."""

    axes: tuple[Axis, ...]
    dims: tuple[Hashable, ...]

    @property
    def canonical_dims(self) -> tuple[Hashable, ...]:
        """The dimensions in canonical order."""
        return tuple(axis.dim for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return tuple(axis.size for axis in self.axes)

    @property
    def cells(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    @property
    def positions(self) -> tuple[np.ndarray, ...]:
        """The positions along each axis."""
        return tuple(axis.positions for axis in self.axes)

    def in_standard_order(self) -> "Lattice":
        """Order the axes whatever the storage, for random numbers to fall on the same cells.

        Names decide only between axes of one size, of which neither is known to be the map's x.
        """
        axes = sorted(self.axes, key=lambda axis: (-axis.size, not axis.eastward, str(axis.dim)))
        return Lattice(tuple(axes), self.dims)

    def from_greenwich(self) -> "Lattice":
        """Cut a global lattice at Greenwich, for a test that has no use for the longitudes."""
        return Lattice(tuple(axis.from_greenwich() for axis in self.axes), self.dims)

    def arrange(self, variable: xr.Variable) -> xr.Variable:
        """Put stored values in canonical order, with the lattice last; lazily, or as a view."""
        for axis in self.axes:
            if axis.dim in variable.dims:
                variable = _arrange_axis(variable, axis)
        missing = [dim for dim in self.canonical_dims if dim not in variable.dims]
        if missing:
            variable = variable.set_dims([*missing, *variable.dims])
        return variable.transpose(..., *self.canonical_dims)


def _arrange_axis(variable: xr.Variable, axis: Axis) -> xr.Variable:
    source, stored = axis.source, np.arange(variable.sizes[axis.dim])
    if np.array_equal(source, stored):
        return variable
    if np.array_equal(source, stored[::-1]):
        return variable.isel({axis.dim: slice(None, None, -1)})
    variable = variable.isel({axis.dim: np.maximum(source, 0)})
    if ABSENT not in source:
        return variable
    # `where` would forget the mask of a masked block.
    dtype = as_native_float(np.empty(0, variable.dtype)).dtype
    variable = xr.apply_ufunc(as_native_float, variable, dask="parallelized", output_dtypes=[dtype])
    return variable.where(xr.Variable((axis.dim,), source != ABSENT))


def _is_even(positions: np.ndarray, index: np.ndarray) -> bool:
    step = np.ptp(positions) / max(1, index[-1])
    return bool(np.abs(positions - positions[0] - step * index).max() <= _EVEN * step)


def as_days(values: np.ndarray) -> tuple[np.ndarray, Any]:
    """Return dates or durations as days since the earliest, and that earliest."""
    if values.dtype.kind in "mM":
        epoch = np.fmin.reduce(values, axis=None)
        return (values - epoch) / _DAY, epoch
    epoch = values.min()
    return (values - epoch).astype("timedelta64[us]") / _DAY, epoch


def _is_longitude(coord: xr.DataArray) -> bool:
    rotated = coord.attrs.get("standard_name") == "grid_longitude" or coord.name == "rlon"
    return rotated or evidence_for("longitude", coord.name, coord) > 0


def _natural_places(labels: list[str]) -> np.ndarray:
    """Place labels such as C1 to C10, or A to AB, which pandas sorts as text. Others stay."""
    parts = [re.split(r"((?:^-)?\d+(?:\.\d+)?)", label) for label in labels]
    if all(len(each) == 3 and each[::2] == parts[0][::2] for each in parts):
        numbers = np.array([float(each[1]) for each in parts])
        if len(set(numbers)) == len(labels):
            return numbers - numbers.min()
    keys: list[Any] = [[float(s) if i % 2 else s for i, s in enumerate(each)] for each in parts]
    if all(re.fullmatch("[A-Z]{1,2}", label) for label in labels):
        keys = [(len(label), label) for label in labels]
    order = range(len(labels))
    return np.argsort(sorted(order, key=keys.__getitem__) if labels == sorted(labels) else order)


def _coordinate_of(da: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Return what places the cells along ``dim``: its coordinate, else its cells' numbers."""
    if dim in da.coords:
        coord = da[dim]
        if coord.dtype.kind == "O" and infer_dtype(coord.to_numpy()) in ("integer", "floating"):
            return xr.DataArray(coord.to_numpy().astype(float), None, [dim], dim, coord.attrs)
        if coord.dtype.kind in ("i", "u", "f", "m") or holds_dates(coord):
            return coord
    for name, coord in da.coords.items():
        geographic = _is_longitude(coord) or evidence_for("latitude", name, coord)
        if coord.dims == (dim,) and geographic and len(np.unique(coord)) == coord.size:
            return coord
    if dim not in da.coords:
        return xr.DataArray(np.arange(da.sizes[dim]), dims=[dim], name=dim)
    # The bins of groupby_bins are intervals, and in order.
    labels = [label if isinstance(label, str) else "" for label in da[dim].to_numpy()]
    return xr.DataArray(_natural_places(labels), dims=[dim], name=dim)


def _east_of(longitude: np.ndarray, west: float, turn: float) -> np.ndarray:
    """Return longitudes within one turn east of ``west``, allowing for their rounding."""
    return longitude - turn * np.floor((longitude - west) / turn + 1e-6)


def _unwrap(stored: np.ndarray, turn: float) -> tuple[np.ndarray, np.ndarray]:
    """Return longitudes' eastward order, and their positions without a jump."""
    slack = 1e-6 * turn
    east = _east_of(stored, stored.min(), turn)
    order = np.argsort(east, kind="stable")
    if np.ptp(stored) >= turn - slack:  # The first meridian again, to close a plot.
        order = order[order != np.argmax(stored)]
    gaps = np.diff(east[order], prepend=east[order[-1]] - turn)
    # A globe that lacks a meridian is still a globe, and is cut where the user's longitudes are.
    if gaps.max() <= 2.5 * np.median(gaps):
        return order, stored
    order = np.roll(order, -np.argmax(gaps >= gaps.max() - slack))
    positions = _east_of(stored, stored[order[0]], turn)
    if positions.max() >= turn and stored.max() < turn:
        positions = positions - turn
    return order, positions


def _restore_absent(order: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Put back the rows that an otherwise even axis lacks, as a long table's may."""
    steps = np.diff(positions)
    if len(steps) < 2 or _is_even(positions, np.arange(len(positions))):
        return order, positions
    multiples = np.rint(steps / np.median(steps[steps < 1.5 * steps.min()]))
    if np.mean(multiples == 1) < 0.5 or multiples.sum() > 4 * len(positions):
        return order, positions
    index = np.r_[0, np.cumsum(multiples)].astype(int)
    if not _is_even(positions, index):
        return order, positions
    source = np.full(index[-1] + 1, ABSENT)
    source[index] = order
    return source, np.interp(np.arange(len(source)), index, positions)


def _decode_axis(da: xr.DataArray, dim: Hashable) -> Axis:
    coord, epoch, period, given = _coordinate_of(da, dim), None, None, None
    values, units = coord.values, coord.attrs.get("units")
    if units is None and dim in ("x", "y") and projection_metres(da) == 1:
        units = "m"
    if values.dtype.kind in "iuf":
        values = positions = values.astype(np.float64)
    else:
        (positions, epoch), units = as_days(values), "day"
    if not np.isfinite(positions).all():
        raise ValueError(
            f"The coordinate of {dim!r} has missing values. Give those cells their position, or "
            f"leave them out with .isel({{{dim!r}: data[{coord.name!r}].notnull().values}})."
        )
    order = np.argsort(positions, kind="stable")
    if epoch is None and (_is_longitude(coord) or evidence_for("latitude", coord.name, coord)):
        radians = in_radians(coord)
        if radians is not None or units is None:
            units, turn = ("radian", 2 * np.pi) if radians else ("degree", 360.0)
            if _is_longitude(coord) and len(values) > 2 and np.ptp(values) <= turn * (1 + 1e-6):
                (order, positions), period, given = _unwrap(values, turn), turn, values
                values = positions
    positions = positions[order]
    if (np.diff(positions) <= 0).any():
        repeated = coord.values[order[1:][np.diff(positions) <= 0][0]]
        raise ValueError(
            f"The coordinate of {dim!r} repeats the value {repeated}, so cells would coincide. "
            f"If they are copies, as where tiles overlap, use .drop_duplicates({dim!r}). If the "
            f"labels are only too coarse, number the cells instead with .drop_vars({dim!r})."
        )
    index = {dim: da[dim].variable} if dim in da.coords else {}
    stored = xr.DataArray(values, index, [dim], name=coord.name, attrs=coord.attrs)
    eastward = _is_longitude(coord) or is_map_axis(da, dim, "x")
    source, positions = _restore_absent(order, positions)
    return Axis(dim, source, positions, stored, units, epoch, period, given, eastward)


def decode_lattice(da: xr.DataArray, dims: Dims) -> Lattice:
    """Describe the lattice of ``da``, computing none of its values."""
    chosen = lattice_dims(da, dims)
    sizes = {dim: da.sizes[dim] for dim in chosen}
    if min(sizes.values()) == 0:
        raise ValueError(
            f"The lattice {sizes} has no cells. If it comes from .sel(), check that each slice "
            "runs in the direction of its coordinate."
        )
    if max(sizes.values()) > MAX_SIDE or math.prod(sizes.values()) > MAX_CELLS:
        raise ValueError(
            f"The lattice {sizes} is past the limit of {MAX_SIDE:,} cells along an axis and "
            f"{MAX_CELLS:,} in all. Test a part, or .coarsen() it."
        )
    return Lattice(tuple(_decode_axis(da, dim) for dim in da.dims if dim in chosen), chosen)
