"""Turn a model's terms, given as arrays or as functions of the coordinates, into arrays."""

import inspect
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import holds_dates
from xr_spatialtests._decoding.lattice.axes import Axis, Lattice, as_days
from xr_spatialtests._decoding.units import strip_units, units_of
from xr_spatialtests._decoding.values import decode_values

TermLike = xr.DataArray | Callable[..., Any]

# On a lazy lattice with more cells, functions receive lazy coordinates.
EAGER_CELLS = 2**22


class Term(NamedTuple):
    """A term in canonical order, of length one where it does not vary; numpy or dask."""

    values: Any
    units: str

    @property
    def precision(self) -> float:
        """The relative rounding error of the stored values."""
        return float(np.finfo(self.values.dtype).eps) if self.values.dtype.kind == "f" else 0.0


def _arguments(name: str, function: Callable[..., Any], lattice: Lattice) -> dict[str, Axis]:
    known = {str(axis.stored.name): axis for axis in lattice.axes}
    known |= {str(axis.dim): axis for axis in lattice.axes}
    example = f"lambda {lattice.dims[0]}: {lattice.dims[0]} ** 2"
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        raise TypeError(f"{name} has no named parameters. Wrap it, as in {example}.") from None
    arguments: dict[str, Axis] = {}
    for parameter in parameters:
        if parameter.kind is parameter.VAR_KEYWORD:
            arguments |= {str(axis.dim): axis for axis in lattice.axes}
        elif parameter.name in known and parameter.kind is not parameter.POSITIONAL_ONLY:
            arguments[parameter.name] = known[parameter.name]
        elif parameter.default is parameter.empty:
            raise ValueError(
                f"{name} has the parameter {parameter.name!r}, but its parameters must be named "
                f"after the lattice's dimensions {list(lattice.dims)}, as in {example}."
            )
    return arguments


def _evaluate(
    name: str, function: Callable[..., Any], lattice: Lattice, da: xr.DataArray
) -> xr.DataArray:
    """Call a function once, on whole coordinates: tile by tile, ``x - x.mean()`` would be wrong."""
    arguments = _arguments(name, function, lattice)
    coords = {axis.dim: axis.stored for axis in arguments.values()}
    if da.chunks is not None and len(coords) > 1 and lattice.cells > EAGER_CELLS:
        chunks = tuple(da.variable.chunksizes[dim] for dim in coords)
        coords = {dim: _broadcast_lazily(coord, coords, chunks) for dim, coord in coords.items()}
    else:
        coords = dict(zip(coords, xr.broadcast(*coords.values()), strict=True))
    values = function(**{key: coords[axis.dim] for key, axis in arguments.items()})
    if isinstance(values, xr.DataArray):
        # Arithmetic keeps the coordinate's attributes, whose unit no longer holds.
        return strip_units(values.drop_attrs(deep=False))
    template = next(iter(coords.values()), xr.DataArray(0))
    if np.shape(values) not in ((), template.shape):
        raise ValueError(
            f"{name} returned the shape {np.shape(values)}, but must return one value for each "
            f"cell of the coordinates that it receives, {template.shape}."
        )
    return xr.DataArray(values, dims=template.dims if np.shape(values) else ())


def _coordinate_tile(along: np.ndarray, block_info: Any) -> np.ndarray:
    info = block_info[None]
    axes = zip(info["array-location"], along.shape, strict=True)
    box = (slice(*ends) if size > 1 else slice(1) for ends, size in axes)
    return np.broadcast_to(along[tuple(box)], info["chunk-shape"])


def _broadcast_lazily(
    coord: xr.DataArray, coords: dict[Hashable, xr.DataArray], chunks: tuple[tuple[int, ...], ...]
) -> xr.DataArray:
    """Broadcast in the data's own chunks, where xarray would make one chunk of each new axis.

    Tiles share no task, or dask would make a whole row of a term ahead of the data that it awaits.
    """
    index = tuple(slice(None) if dim in coord.dims else None for dim in coords)
    labels = {dim: other[dim] for dim, other in coords.items() if dim in other.coords}
    along = coord.values[index]
    values = dask.array.map_blocks(partial(_coordinate_tile, along), chunks=chunks, meta=along[:0])
    return xr.DataArray(values, labels, list(coords))


def _match_axis(name: str, term: xr.DataArray, axis: Axis) -> xr.DataArray:
    """Return ``term`` in the data's stored order along one axis."""
    dim, stored = axis.dim, axis.stored
    if dim not in term.coords or dim not in stored.coords:
        if term.sizes[dim] == stored.size:
            return term
    elif term.indexes[dim].equals(stored.indexes[dim]):
        return term
    elif term.indexes[dim].is_unique:
        index = term.indexes[dim].get_indexer(stored.indexes[dim])
        if (index < 0).any() and axis.epoch is None and term[dim].dtype.kind in "iuf":
            index = _nearly_equal(term, axis)
        if (index >= 0).all():
            return term.isel({dim: index})
    raise ValueError(
        f"{name} does not cover the data's cells along {dim!r}. Put it on the same grid, "
        "with .reindex_like() or .interp_like()."
    )


def _nearly_equal(term: xr.DataArray, axis: Axis) -> np.ndarray:
    """Match positions that differ by rounding, or by the convention of longitude."""
    own = term[axis.dim].values.astype(np.float64)
    wanted = axis.stored.values
    if axis.turn is not None:
        own, wanted = ((values + 1e-3 * axis.step) % axis.turn for values in (own, wanted))
    own, first = np.unique(own, return_index=True)
    index = (
        xr.IndexVariable("cell", own)
        .to_index()
        .get_indexer(wanted, method="nearest", tolerance=1e-3 * axis.step)
    )
    return np.where(index < 0, -1, first[index])


def decode_term(name: str, term: TermLike, lattice: Lattice, da: xr.DataArray) -> Term:
    """Return one term on the lattice of ``da``."""
    if isinstance(term, xr.DataArray):
        for axis in lattice.axes:
            # `da.lon` means the longitude, which has no jump at the date line.
            if (
                term.name == axis.stored.name
                and term.name in da.coords
                and term.chunks is None
                and term.equals(da[term.name])
            ):
                term = axis.stored
    elif callable(term):
        term = _evaluate(name, term, lattice, da)
    else:
        raise TypeError(
            f"{name} must be a DataArray or a function of the lattice's coordinates "
            f"{list(lattice.dims)}, not {type(term).__name__}."
        )
    if extra := [dim for dim in term.dims if dim not in lattice.dims]:
        raise ValueError(
            f"{name} varies along {extra}, but may vary only along the lattice's dimensions "
            f"{list(lattice.dims)}. Select one, or add those dimensions to dims=."
        )
    if term.dtype.kind == "m" or holds_dates(term):
        term = term.copy(data=as_days(term.values)[0]).assign_attrs(units="day")
    term = decode_values(term)
    for axis in lattice.axes:
        if axis.dim in term.dims:
            term = _match_axis(name, term, axis)
    return Term(lattice.arrange(term.variable).data, units_of(term))
