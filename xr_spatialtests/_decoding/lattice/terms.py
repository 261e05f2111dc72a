"""Turn a model's terms, given as names, arrays or functions of the coordinates, into columns."""

import inspect
import math
import re
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from xr_spatialtests._decoding.coordinates import holds_dates
from xr_spatialtests._decoding.lattice.axes import Axis, Lattice, as_days
from xr_spatialtests._decoding.lattice.samples import Samples, stored_dims
from xr_spatialtests._decoding.units import strip_units, units_of
from xr_spatialtests._decoding.values import decode_values
from xr_spatialtests._numerics.lattice.treatments import MAX_PLOTS, scattered_levels
from xr_spatialtests._numerics.missing import as_native_float, fill_to_nan

TermLike = str | xr.DataArray | np.ndarray | Callable[..., Any]

# On a lazy lattice with more cells, functions and products receive lazy coordinates.
EAGER_CELLS = 2**22
MAX_COLUMNS = 128
_POWER = re.compile(r"\s*(.+?)\s*(?:\^\s*([1-9]\d?)\s*)?")


class Term(NamedTuple):
    """A term's columns in canonical order, of length one where they do not vary; numpy or dask.

    A factor has one column for each of its ``levels`` but the first. ``name`` may be empty.
    """

    columns: list[Any]
    name: str
    units: str
    levels: tuple[str, ...] = ()


def _places(lattice: Lattice, da: xr.DataArray) -> dict[str, xr.DataArray]:
    """Return the coordinates by name. The axes' own are as in ``Axis.stored``."""
    own = set(stored_dims(lattice))
    places = {str(name): c for name, c in da.coords.items() if c.dims and set(c.dims) <= own}
    for axis in () if isinstance(lattice, Samples) else lattice.axes:
        if axis.stored.coords or axis.stored.name != axis.dim:
            places[str(axis.stored.name)] = axis.stored
        places.setdefault(str(axis.dim), axis.stored)
    return places


def _is_factor(term: xr.DataArray) -> bool:
    if term.dtype.kind != "O" or isinstance(term.dtype, pd.CategoricalDtype):
        return term.dtype.kind in "OSUT"
    return pd.api.types.infer_dtype(np.ravel(term.values)) == "string"


def _as_numbers(term: xr.DataArray) -> xr.DataArray:
    if term.dtype.kind == "m" or holds_dates(term):
        term = term.copy(data=as_days(term.values)[0]).assign_attrs(units="day")
    return decode_values(term)


def _broadcast(coords: Mapping[str, xr.DataArray], da: xr.DataArray) -> dict[str, xr.DataArray]:
    """Broadcast coordinates, lazily if they are axes of a large lazy map."""
    by_dim = {coord.dims[0]: coord for coord in coords.values() if coord.ndim == 1}
    are_axes = 1 < len(by_dim) == len(coords) and set(by_dim) <= set(da.dims)
    if da.chunks is None or not are_axes or math.prod(map(len, by_dim.values())) <= EAGER_CELLS:
        return dict(zip(coords, xr.broadcast(*coords.values()), strict=True))
    chunks = tuple(da.variable.chunksizes[dim] for dim in by_dim)
    return {name: _broadcast_lazily(coord, by_dim, chunks) for name, coord in coords.items()}


def _parse(role: str, text: str, lattice: Lattice, da: xr.DataArray) -> xr.DataArray:
    """Return the coordinate, or the product of powers of coordinates, that ``text`` names."""
    places, powers = _places(lattice, da), dict[str, int]()
    if text in places:
        return da[text] if text in da.dims and _is_factor(da[text]) else places[text]
    for part in text.replace("**", "^").split("*"):
        match = _POWER.fullmatch(part)
        if match is None or match[1] not in places or _is_factor(places[match[1]]):
            raise ValueError(
                f"{role}={text!r} must be one of the map's coordinates {list(places)}, or a "
                "product of whole powers of numeric ones, such as 'x*y**2'. Give anything else as "
                "an array or a function, and several terms of the null model as a list."
            )
        powers[match[1]] = powers.get(match[1], 0) + int(match[2] or 1)
    numbers = {name: _as_numbers(places[name]) for name in powers}
    units = [(units_of(coord), powers[name]) for name, coord in numbers.items()]
    unit = " ".join(
        (u if u.isidentifier() else f"({u})") + f"^{p}" * (p > 1) for u, p in units if u != "1"
    )
    factors = (c.astype(float) ** powers[name] for name, c in _broadcast(numbers, da).items())
    return xr.DataArray(math.prod(factors)).drop_attrs(deep=False).assign_attrs(units=unit)


def _evaluate(
    role: str, function: Callable[..., Any], lattice: Lattice, da: xr.DataArray
) -> tuple[xr.DataArray, str]:
    """Call a function once, on whole coordinates: tile by tile, ``x - x.mean()`` would be wrong."""
    places, names = _places(lattice, da), list[str]()
    example = f"lambda {lattice.dims[0]}: {lattice.dims[0]} ** 2"
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        raise TypeError(f"{role} has no named parameters. Wrap it, as in {example}.") from None
    for parameter in parameters:
        if parameter.kind is parameter.VAR_KEYWORD:
            names += map(str, lattice.canonical_dims)
        elif parameter.name in places and parameter.kind is not parameter.POSITIONAL_ONLY:
            names.append(parameter.name)
        elif parameter.default is parameter.empty:
            raise ValueError(
                f"{role} has the parameter {parameter.name!r}, but its parameters must be named "
                f"after the lattice's dimensions or coordinates {list(places)}, as in {example}."
            )
    coords = _broadcast({name: places[name] for name in names}, da)
    values, name = function(**coords), getattr(function, "__name__", "")
    name = name if name.isidentifier() else f"f({', '.join(coords)})"
    name = next((own for own, coord in coords.items() if values is coord), name)
    if isinstance(values, xr.DataArray):
        # Arithmetic keeps the coordinate's attributes, whose unit no longer holds.
        return strip_units(values.drop_attrs(deep=False)), name
    template = next(iter(coords.values()), xr.DataArray(0))
    if np.shape(values) not in ((), template.shape):
        raise ValueError(
            f"{role} returned the shape {np.shape(values)}, but must return one value for each "
            f"cell of the coordinates that it receives, {template.shape}."
        )
    return xr.DataArray(values, dims=template.dims if np.shape(values) else ()), name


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


def _as_array(
    role: str, term: TermLike, lattice: Lattice, da: xr.DataArray
) -> tuple[xr.DataArray, str]:
    """Return a term's values on the stored cells, and its name."""
    if isinstance(term, str):
        return _parse(role, term, lattice, da), term
    if isinstance(term, xr.DataArray):
        name = str(term.name or "")
        if name in da.coords:
            if term.chunks is None and not _is_factor(term) and term.equals(da[name]):
                # `da.lon` means the longitude, which has no jump at the date line.
                return _places(lattice, da).get(name, term), name
            # Arithmetic keeps the name, but `da.x ** 2` is not x.
            return term, name if _is_factor(term) else f"f({name})"
        return term, name
    if callable(term):
        return _evaluate(role, term, lattice, da)
    sizes = {dim: size for dim, size in da.sizes.items() if dim in stored_dims(lattice)}
    if not isinstance(term, np.ndarray | dask.array.Array):
        raise TypeError(
            f"{role} must be a name, an array, a DataArray or a function of the lattice's "
            f"coordinates {list(lattice.dims)}, not {type(term).__name__}."
        )
    if term.shape != tuple(sizes.values()):
        raise ValueError(
            f"{role} has the shape {term.shape}, but the map's is {sizes}. Give it that shape, or "
            "name its dimensions with xr.DataArray(values, dims=...)."
        )
    return xr.DataArray(term, dims=list(sizes)), ""


def _as_codes(role: str, term: xr.DataArray) -> tuple[xr.DataArray, tuple[str, ...]]:
    """Return the rank of each cell's label, NaN if it is missing or empty, and the labels."""
    labels = np.asarray(term).ravel()
    labels = labels.astype(str) if labels.dtype.kind == "S" else labels
    codes, levels = pd.factorize(pd.Series(labels).replace("", None), sort=True)
    if not 2 <= len(levels) <= MAX_COLUMNS:
        raise ValueError(
            f"{role} is a factor with {len(levels)} labels, and needs 2 to {MAX_COLUMNS}. "
            "If it spells numbers, use .astype(float)."
        )
    values = np.where(codes < 0, np.nan, codes).reshape(term.shape)
    return xr.DataArray(values, term.coords, term.dims), tuple(map(str, levels))


def decode_term(role: str, term: TermLike, lattice: Lattice, da: xr.DataArray) -> Term:
    """Return one term on the lattice of ``da``. A factor's labels are read now, even if lazy."""
    values, name = _as_array(role, term, lattice, da)
    if extra := [dim for dim in values.dims if dim not in stored_dims(lattice)]:
        raise ValueError(
            f"{role} varies along {extra}, but may vary only along the lattice's dimensions "
            f"{list(stored_dims(lattice))}. Select one, or add those dimensions to dims=."
        )
    values, levels = _as_codes(role, values) if _is_factor(values) else (_as_numbers(values), ())
    for axis in lattice.axes:
        if isinstance(lattice, Samples):
            values = values.reindex_like(da, copy=False)
        elif axis.dim in values.dims:
            values = _match_axis(role, values, axis)
    column = lattice.arrange(values.variable).data
    marks = [np.where(np.isnan(column), np.nan, column == code) for code in range(1, len(levels))]
    return Term(marks or [column], name, units_of(values), levels)


def count_levels(term: Term) -> Any:
    """Count the levels of a factor, or of numbers that are scattered like one; 0 for a surface.

    The count of a lazy term is a lazy scalar.
    """
    column = term.columns[0]
    if term.levels or column.size > MAX_PLOTS:
        return np.array(len(term.levels))
    if isinstance(column, np.ndarray):
        return np.array(_scattered_levels(column))
    axes = tuple(range(column.ndim))
    return dask.array.blockwise(
        _scattered_levels, (), column, axes, concatenate=True, meta=np.empty((), np.int64)
    )


def _scattered_levels(column: np.ndarray) -> np.int64:
    return np.int64(scattered_levels(fill_to_nan(as_native_float(column))))


def between_samples(term: TermLike, decoded: Term, lattice: Lattice) -> Term:
    """Evaluate a name or a function on the cells between scattered samples too, if that can be.

    It cannot if the term needs a coordinate that only the samples have, or if it then changes at
    the samples themselves, as ``x - x.mean()`` may.
    """
    if not isinstance(lattice, Samples) or not (isinstance(term, str) or callable(term)):
        return decoded
    if decoded.levels or not isinstance(decoded.columns[0], np.ndarray):
        return decoded
    coords = {axis.dim: axis.stored.variable for axis in lattice.axes}
    shape = [coord.size for coord in coords.values()]
    grid = xr.DataArray(np.broadcast_to(0.0, shape), coords, list(coords))
    try:
        with np.errstate(all="ignore"):
            everywhere = decode_term("f1", term, Lattice(lattice.axes, lattice.dims), grid)
    except Exception:  # A user's function that was written for a list may fail in any way.
        return decoded
    given, sampled = decoded.columns[0], np.isfinite(decoded.columns[0])
    column = np.broadcast_to(everywhere.columns[0], given.shape)
    agrees = np.allclose(column[sampled], given[sampled], rtol=1e-9, atol=0)
    return decoded._replace(columns=[column]) if agrees else decoded
