"""Place scattered samples on the product of their distinct coordinates, as a sparse lattice."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import find_coordinate, time_dims
from xr_spatialtests._decoding.lattice.axes import Lattice, decode_lattice
from xr_spatialtests._decoding.lattice.dims import Dims, is_map_axis
from xr_spatialtests._numerics.missing import as_native_float

# In all the maps that are in memory, or in one chunk of them.
MAX_VALUES = 2**26


@dataclass(frozen=True, eq=False)
class Samples(Lattice):
    """A lattice whose data is stored along the ``listed`` dimensions.

    ``cell`` gives each sample's stored index along each of ``dims``.
    """

    listed: dict[Hashable, int]
    cell: tuple[np.ndarray, ...]

    def in_standard_order(self) -> "Samples":
        """Order the axes whatever the storage."""
        return replace(self, axes=super().in_standard_order().axes)

    def _scatter(self, values: np.ndarray) -> np.ndarray:
        batch = values.shape[: values.ndim - len(self.listed)]
        values = as_native_float(values)
        maps = np.full((*batch, *(index.max() + 1 for index in self.cell)), np.nan, values.dtype)
        maps[..., *self.cell] = values  # type: ignore[index]
        return maps

    def arrange(self, variable: xr.Variable) -> xr.Variable:
        """Put the samples in their cells, in canonical order and with the lattice last."""
        variable = variable.set_dims({**variable.sizes, **self.listed}).transpose(..., *self.listed)
        batch, data = variable.dims[: -len(self.listed)], variable.data
        if variable.chunks is None:
            maps = self._scatter(data)
        else:
            own, shape = range(len(batch), data.ndim), [index.max() + 1 for index in self.cell]
            limit = MAX_VALUES // self.cells * self.cell[0].size
            sizes = ["auto"] * len(batch) + [-1] * len(own)
            data = data.rechunk(sizes, block_size_limit=limit, method="tasks")
            maps = data.map_blocks(
                self._scatter,
                drop_axis=own,
                new_axis=range(len(batch), len(batch) + len(shape)),
                chunks=(*data.chunks[: len(batch)], *((int(size),) for size in shape)),
                dtype=as_native_float(np.empty(0, data.dtype)).dtype,
            )
        return super().arrange(xr.Variable((*batch, *self.dims), maps))


def stored_dims(lattice: Lattice) -> tuple[Hashable, ...]:
    """Return the dimensions that a map's values are stored along."""
    return tuple(lattice.listed) if isinstance(lattice, Samples) else lattice.dims


def sample_coordinates(da: xr.DataArray, dims: Dims) -> list[xr.DataArray]:
    """Return the coordinates that ``dims`` names in place of dimensions, else none.

    Without ``dims`` they are a map's two coordinates, if both run along one dimension.
    """
    if dims is not None:
        names = list(dims) if isinstance(dims, list | tuple) else [dims]
        named = all(isinstance(name, str) and name in da.coords and da[name].ndim for name in names)
        return [da[name] for name in names] if named and not set(names) <= set(da.dims) else []
    geographic = [find_coordinate(da, "latitude"), find_coordinate(da, "longitude")]
    places = [c for c in geographic if c is not None]
    if len(places) < 2:
        places = [da[name] for axis in "yx" for name in da.coords if is_map_axis(da, name, axis)]
    if len(places) != 2 or places[0].ndim != 1 or places[0].dims != places[1].dims:
        return []
    is_transect = all(
        c.to_index().is_monotonic_increasing | c.to_index().is_monotonic_decreasing for c in places
    )
    return [] if is_transect or places[0].dims[0] in time_dims(da) else places


def decode_samples(
    da: xr.DataArray, places: list[xr.DataArray], placed: bool
) -> tuple[xr.DataArray, Lattice]:
    """Return the data, with its longitudes free of a jump, and the lattice of its samples.

    Samples that fit on no lattice stay as they are stored, unless they must be ``placed``.
    """
    listed = {dim: size for dim, size in da.sizes.items() if any(dim in c.dims for c in places)}
    distinct, cell = {}, []
    for coord in places:
        values, index = np.unique(coord.variable.set_dims(listed).values, return_inverse=True)
        distinct[coord.name] = xr.Variable([coord.name], values, coord.attrs)
        cell.append(index.reshape(tuple(listed.values())))
    shape, count = [len(values) for values in distinct.values()], math.prod(listed.values())
    lattice = decode_lattice(xr.DataArray(np.broadcast_to(0, shape), distinct), list(distinct))
    for axis, index in zip(lattice.axes, cell, strict=True):
        if axis.turn is not None and axis.dim not in da.indexes:
            da = da.assign_coords(
                {axis.dim: (list(listed), axis.stored.values[index], axis.stored.attrs)}
            )
    fits = (1 if da.chunks else da.size // count) * lattice.cells <= MAX_VALUES
    if fits and len(np.unique(np.ravel_multi_index(cell, shape))) == count:
        return da, Samples(lattice.axes, lattice.dims, listed, tuple(cell))
    if placed:
        raise ValueError(
            f"Some samples have the same {list(distinct)}, or their {shape} distinct values are "
            f"past the limit of {MAX_VALUES:,} cells in memory. lattice.cusum takes any samples "
            "if null= is a list of terms, such as ['x', 'y']."
        )
    return da, decode_lattice(
        xr.DataArray(np.empty(tuple(listed.values())), dims=list(listed)), list(listed)
    )
