"""Statistics as a few passes over the tiles of a map, and how to run those in memory.

A pass (:class:`Stage`) measures each tile, merges the measurements and concludes. Its conclusion, a
record of arrays by slice, is the state that the next pass starts from. Whatever is common to all
slices, such as a fixed mask and all that follows from it, has a first axis of length one and is
worked out once.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from xr_spatialtests._numerics.missing import SMALLEST_FILL, as_native_float, fill_to_nan

Shape = tuple[int, ...]
# The record that the previous pass concluded. Each pass names its own type; the first ignores it.
State = Any
Sums = TypeVar("Sums", bound=tuple[Any, ...])

# Cells worked on at once, in one map and in a loop over maps, so that temporaries stay in cache.
_TILE_CELLS = 2**18
_CACHE_CELLS = 2**16
_LARGEST_PIECE = 2**20
# No sum of squares under this can hide a fill value, an infinity or a NaN.
_ORDINARY_SQUARES = SMALLEST_FILL**2


class Region(NamedTuple):
    """Stored values of a box of the lattice, and the model's terms on it.

    The box starts at ``origin``. Its first ``core`` cells along each axis are its own; the rest
    are a halo that belongs to its neighbours. A term has length one where it does not vary.
    """

    values: np.ndarray
    terms: Sequence[np.ndarray]
    origin: Shape
    core: Shape


@dataclass(frozen=True)
class Tile:
    """A region in float64, whose ``values`` by (slice, *tile) are zero in the missing cells.

    ``valid`` marks the other cells, and is None if no cell is missing. ``known`` marks where all
    the terms have a value, and is None if they always do. ``infinite`` marks the slices that hold
    an infinity. A pass over pairs of cells looks as far as the lags ``reach``.
    """

    values: np.ndarray
    valid: np.ndarray | None
    infinite: np.ndarray
    terms: Sequence[np.ndarray]
    origin: Shape
    core: Shape
    reach: Shape = ()
    known: np.ndarray | None = None

    @property
    def shape(self) -> Shape:
        """The number of cells along each axis, with the halo."""
        return self.values.shape[1:]

    def masked(self, field: np.ndarray) -> np.ndarray:
        """Return ``field`` with zeros in the missing cells."""
        return field if self.valid is None else field * self.valid

    def own(self, field: np.ndarray) -> np.ndarray:
        """Return ``field`` without the halo, one row per slice."""
        return field[(slice(None), *map(slice, self.core))].reshape(len(field), -1)

    def count(self) -> np.ndarray:
        """Return the number of valid cells that are the tile's own."""
        if self.valid is None:
            return np.array([math.prod(self.core)])
        return np.count_nonzero(self.own(self.valid), axis=1)


class MoreLags(NamedTuple):
    """A conclusion that asks for the same pass again, out to longer lags."""

    reach: Shape


def add(first: Sums, second: Sums) -> Sums:
    """Merge two named tuples, which may be nested, whose arrays are sums over cells."""
    pairs = zip(first, second, strict=True)
    return type(first)(*(add(a, b) if isinstance(a, tuple) else a + b for a, b in pairs))


@dataclass(frozen=True)
class Stage:
    """One pass over the map.

    A pass over pairs of cells has a ``halo``, the longest lags that it can ever need, and a
    ``reach``, which gives those that it needs now. If it ``widens``, the reach is a first try, and
    any wider one leads to the same conclusion.
    """

    measure: Callable[[Tile, State], Any]
    conclude: Callable[[State, Any], Any]
    merge: Callable[[Any, Any], Any] = add
    halo: Shape = ()
    reach: Callable[[State], Shape] | None = None
    widens: bool = False


def per_slice(values: np.ndarray, ndim: int) -> np.ndarray:
    """Shape one number per slice so that it broadcasts over ``ndim`` lattice axes."""
    return values.reshape(-1, *(1,) * ndim)


def total(field: np.ndarray) -> np.ndarray:
    """Sum each slice."""
    return field.reshape(len(field), -1).sum(axis=1)


def cache_sized(rows: np.ndarray) -> Iterator[tuple[slice, slice]]:
    """Yield parts of a (slice, cell) array that are small enough to stay in the cache."""
    count, cells = rows.shape
    step = max(1, _CACHE_CELLS // cells)
    for row, cell in itertools.product(range(0, count, step), range(0, cells, _CACHE_CELLS)):
        yield slice(row, row + step), slice(cell, cell + _CACHE_CELLS)


def _as_float64(block: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(as_native_float(block), dtype=np.float64)


def _is_ordinary(values: np.ndarray) -> bool:
    return bool(np.vdot(values, values) < _ORDINARY_SQUARES)


def clean(region: Region) -> Tile:
    """Find the missing cells of a region. A cell where a term is missing is missing too."""
    values, terms = _as_float64(region.values), [_as_float64(term) for term in region.terms]
    if all(map(_is_ordinary, (values, *terms))):
        return Tile(values, None, np.zeros(len(values), bool), terms, region.origin, region.core)
    values, terms = fill_to_nan(values), [fill_to_nan(term) for term in terms]
    present, infinite, known = ~np.isnan(values), np.isinf(values), np.ones((), bool)
    for term in terms:
        known = known & np.isfinite(term)
        present, infinite = present & ~np.isnan(term), infinite | np.isinf(term)
    valid = present & ~infinite
    return Tile(
        np.where(valid, values, 0.0),
        valid[:1] if (valid == valid[:1]).all() else valid,
        (present & infinite).reshape(len(values), -1).any(axis=1),
        [np.where(np.isfinite(term), term, 0.0) for term in terms],
        region.origin,
        region.core,
        known=None if known.all() else known,
    )


def _piece_sides(core: Shape, reach: Shape) -> list[int]:
    """Cut across the first axes: such strips are not copied, and have fewer halos than squares."""
    sides = list(core)
    for axis, lag in enumerate(reach):
        # Halos cost more than the cache saves, so a piece with one is only cut to bound memory.
        for cells, least in ((_LARGEST_PIECE, 6 * lag), (_TILE_CELLS, 12 * lag)):
            while math.prod(sides) > cells and sides[axis] > max(1, least):
                sides[axis] = -(-sides[axis] // 2)
        if math.prod(sides) <= _LARGEST_PIECE:
            break
    return sides


def _pieces(region: Region, reach: Shape) -> Iterator[Region]:
    sides = np.array(_piece_sides(region.core, reach))
    for corner in itertools.product(*map(range, [0] * len(sides), region.core, sides)):
        core = np.minimum(sides, np.subtract(region.core, corner))
        box = tuple(map(slice, corner, corner + core + reach))
        terms = [
            term[tuple(b if n > 1 else slice(None) for b, n in zip(box, term.shape, strict=True))]
            for term in region.terms
        ]
        origin = tuple(np.add(region.origin, corner).tolist())
        yield Region(region.values[(slice(None), *box)], terms, origin, tuple(core.tolist()))


def first_reach(stage: Stage, state: State, ndim: int) -> Shape:
    """Return the lags that a pass starts with."""
    return (0,) * ndim if stage.reach is None else stage.reach(state)


def measure_region(stage: Stage, region: Region, state: State, reach: Shape) -> Any:
    """Measure a region of any size, piece by piece."""
    tiles = (replace(clean(piece), reach=reach) for piece in _pieces(region, reach))
    return reduce(stage.merge, (stage.measure(tile, state) for tile in tiles))


def run_stages(
    stages: Sequence[Stage], region: Region, hints: dict[int, Shape] | None = None
) -> State:
    """Run every pass on whole maps, and return the last conclusion.

    ``hints`` carries to the next call how far each pass had to widen: maps of one batch are alike.
    """
    hints = {} if hints is None else hints
    whole = clean(region) if math.prod(region.core) <= _TILE_CELLS else None
    state: State = None
    for index, stage in enumerate(stages):
        first = first_reach(stage, state, len(region.core))
        outcome = MoreLags(tuple(map(max, first, hints.get(index, first))))
        while isinstance(outcome, MoreLags):
            if whole is None:
                measured = measure_region(stage, region, state, outcome.reach)
            else:
                measured = stage.measure(replace(whole, reach=outcome.reach), state)
            outcome = stage.conclude(state, measured)
        state = outcome
        if stage.widens:
            needed = first_reach(stage, state, len(first))
            hints[index] = tuple(map(min, (lag + lag // 4 for lag in needed), stage.halo))
    return state


def in_batches(values: np.ndarray, ndim: int, cells: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield a few maps at a time with their places in the flattened batch, never copying all."""
    batch, shape = values.shape[:-ndim], values.shape[-ndim:]
    count, step = math.prod(batch), max(1, cells // math.prod(shape))
    if len(batch) <= 1 or values.flags.c_contiguous:
        values, batch = values.reshape(count, *shape), (count,)
    for start in range(0, count, step):
        rows = slice(start, min(count, start + step))
        index = np.unravel_index(np.arange(rows.start, rows.stop), batch)
        yield rows, values[rows] if len(batch) == 1 else values[index]
