"""The dask graph of a lattice statistic: one task per chunk and pass, and a tree to merge them."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial, reduce
from operator import add, getitem, mul
from typing import Any

import dask.array
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xr_spatialtests._execution.blas import one_blas_thread
from xr_spatialtests._execution.exchange import exchange
from xr_spatialtests._execution.reread import reread
from xr_spatialtests._execution.seams import (
    Strips,
    TileBounds,
    measure_inside,
    measure_margins,
    measure_with_neighbours,
    subsets,
)
from xr_spatialtests._numerics.lattice.tiles import (
    MoreLags,
    Shape,
    Stage,
    State,
    first_reach,
)

Array = dask.array.Array

# Maps that take more than this are read again for each pass, instead of being held between them.
HELD_BYTES = 2**28
_FAN_IN = 8
# Each try at a pass that widens about doubles its lags, and the last takes them all.
_ATTEMPTS = 5
_LAG_VALUES = 2**21
# Chunks are joined to about this many cells, but a split axis keeps at least four tiles.
_TILE_CELLS = 2**20
# A cube of more tiles than this is neither held between passes nor regrouped in memory.
_HELD_TILES = 16


@dataclass(frozen=True, eq=False)
class _Shared:
    """Settings that stand once in the graph. The wrapper keeps dask from looking inside."""

    value: Any


@contextmanager
def numerics() -> Iterator[None]:
    """Run with one BLAS thread, and quietly: slices that cannot be tested divide by zero."""
    with one_blas_thread(), np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        yield


def _joined(chunks: Shape, least: int) -> Shape:
    """Join neighbouring chunks until all but the last hold at least ``least`` cells."""
    joined = [0]
    for size in filter(None, chunks):
        if joined[-1] >= least:
            joined.append(0)
        joined[-1] += size
    return tuple(joined)


def _bytes_of_maps(data: Array, first: int) -> int:
    """Return the size of the whole maps in one chunk of the batch, whose axes end at ``first``."""
    return int(math.prod(data.chunksize[:first]) * math.prod(data.shape[first:]) * data.itemsize)


def _split_batch(chunks: Sequence[Shape], room: int) -> tuple[Shape, ...]:
    """Cut the batch's chunks, the first axes first, until each holds at most ``room`` maps."""
    split = list(chunks)
    for axis in reversed(range(len(split))):
        most = max(1, min(room, max(split[axis])))
        pieces = (min(most, size - first) for size in split[axis] for first in range(0, size, most))
        split[axis] = tuple(pieces) or (0,)
        room //= most
    return tuple(split)


def is_large_cube(data: Array, first: int) -> bool:
    """Tell whether a chunk of the batch holds several maps, which would fill many tiles."""
    maps = math.prod(data.chunksize[:first])
    return bool(maps > 1 and maps * math.prod(data.shape[first:]) > _HELD_TILES * _TILE_CELLS)


def _series_to_maps(data: Array, chunks: tuple[Shape, ...], first: int) -> Array:
    """Turn chunks of long series into chunks of a few maps.

    Each map needs every chunk, so a plain rechunk holds the whole cube. A large one goes to disk.
    """
    if is_large_cube(data, first) and math.prod(data.numblocks[first:]) > 1:
        waiting = exchange(data, chunks, range(first, data.ndim))
        return waiting.map_blocks(np.asarray, meta=waiting._meta)
    # Unless it is held to our size of chunk, dask first joins as much as 128 MiB.
    return data.rechunk(chunks, block_size_limit=_TILE_CELLS * data.itemsize, method="tasks")


def as_tiles(data: Array, halo: Shape) -> Array:
    """Join chunks so that a halo lies within the next tile, and tiles are worth a task.

    Where that would make a chunk large, as in a store that is chunked for reading series, the
    batch is split to make up for it. The small maps of a large cube are made whole, so that all the
    passes run in one task and no chunk waits between them.
    """
    first, cells = data.ndim - len(halo), math.prod(data.chunksize)
    if is_large_cube(data, first) and math.prod(data.shape[first:]) <= _TILE_CELLS:
        halo = data.shape[first:]
    side = int((_TILE_CELLS / max(1, math.prod(data.chunksize[:first]))) ** (1 / len(halo)))
    widths = [
        max(1, lag, min(side, size // 4) if cells < _TILE_CELLS else 0)
        for lag, size in zip(halo, data.shape[first:], strict=True)
    ]
    lattice = tuple(map(_joined, data.chunks[first:], widths))
    room = int(max(cells, _TILE_CELLS)) // max(1, math.prod(map(max, lattice)))
    batch = _split_batch(data.chunks[:first], room)
    if batch == data.chunks[:first]:
        return data.rechunk(batch + lattice, method="tasks")
    return _series_to_maps(data, batch + lattice, first)


def few_maps_per_chunk(data: Array, halo: Shape) -> Array:
    """Split the batch, so that the lag sums which a tile gives for all its maps stay small."""
    first, room = data.ndim - len(halo), _LAG_VALUES // math.prod(2 * lag + 1 for lag in halo)
    batch = _split_batch(data.chunks[:first], room)
    return data.rechunk(batch + data.chunks[first:], method="tasks")


def chunk_like(term: Any, data: Array) -> Array:
    """Give a term the lattice chunks of the data, along the axes where it varies."""
    lattice = data.chunks[data.ndim - term.ndim :]
    chunks = tuple(c if size > 1 else (1,) for c, size in zip(lattice, term.shape, strict=True))
    if isinstance(term, Array):
        return term.rechunk(chunks, method="tasks")
    return dask.array.from_array(term, chunks)


def _collection(
    name: str, layer: dict[Any, Any], data: Array, ndim: int, inputs: list[Any]
) -> Array:
    """Wrap tasks that give one Python object for each chunk of the batch."""
    graph = HighLevelGraph.from_collections(name, layer, inputs)
    return Array(graph, name, data.chunks[:-ndim], meta=np.empty((0,) * (data.ndim - ndim)))


def _on_block(shared: _Shared, block: np.ndarray, terms: list[np.ndarray]) -> State:
    return shared.value(block, terms)


def map_whole_maps(
    function: Callable[..., State], data: Array, terms: list[Array], ndim: int
) -> Array:
    """Call ``function(block, terms)`` on each chunk of maps that are not split."""
    name = f"lattice-{tokenize(function, data, terms)}"
    corner = (0,) * ndim
    layer: dict[Any, Any] = {f"settings-{name}": _Shared(function)}
    for index in np.ndindex(data.numblocks[:-ndim]):
        keys = [(term.name, *corner) for term in terms]
        layer[(name, *index)] = (_on_block, f"settings-{name}", (data.name, *index, *corner), keys)
    return _collection(name, layer, data, ndim, [data, *terms])


@dataclass(frozen=True)
class _Unfinished:
    """The state before a pass, and the lags with which to make that pass again."""

    state: State
    reach: Shape


@dataclass(frozen=True, eq=False)
class _Attempt:
    """One try at a pass. A graph cannot grow, so it holds every try, and needless ones are idle."""

    stage: Stage
    first: bool
    last: bool

    def start(self, before: State | _Unfinished, ndim: int) -> _Unfinished | None:
        """Return the state and the lags to measure with, or None if the pass has concluded."""
        if not isinstance(before, _Unfinished):
            if not self.first:
                return None
            before = _Unfinished(before, first_reach(self.stage, before, ndim))
        if self.last and self.stage.widens:
            return _Unfinished(before.state, self.stage.halo)
        return before


def _measure(
    function: Callable[..., Any], bounds: TileBounds, shared: _Shared, before: Any, inputs: Any
) -> Any:
    attempt = shared.value
    if (start := attempt.start(before, len(bounds.shape))) is None:
        return []
    with numerics():
        return function(attempt.stage, start.state, start.reach, bounds, inputs)


def _strips_for(step: Shape, inside: tuple[list[Any], dict[Shape, Strips]]) -> Strips:
    return inside[1][step]


def _merge(shared: _Shared, parts: list[list[Any]]) -> list[Any]:
    measured = list(itertools.chain(*parts))
    with numerics():
        return [reduce(shared.value.stage.merge, measured)] if measured else []


def _conclude(shared: _Shared, ndim: int, before: Any, parts: list[list[Any]]) -> Any:
    attempt = shared.value
    if (start := attempt.start(before, ndim)) is None:
        return before
    with numerics():
        outcome = attempt.stage.conclude(start.state, *_merge(shared, parts))
    return _Unfinished(start.state, outcome.reach) if isinstance(outcome, MoreLags) else outcome


def _tile_bounds(chunks: Sequence[Shape], halo: Shape) -> dict[Shape, TileBounds]:
    axes = [
        [
            (stop - size, size, int(lag > 0 and index > 0), int(lag > 0 and index < len(sizes) - 1))
            for index, (size, stop) in enumerate(
                zip(sizes, itertools.accumulate(sizes), strict=True)
            )
        ]
        for sizes, lag in zip(chunks, halo, strict=True)
    ]
    tiles = (TileBounds(*zip(*along, strict=True)) for along in itertools.product(*axes))
    return dict(zip(np.ndindex(*map(len, chunks)), tiles, strict=True))


def _run_stage(
    attempt: _Attempt, arrays: list[Array], ndim: int, previous: Array | None, *, held: bool
) -> Array:
    stage, (data, *terms) = attempt.stage, arrays
    name = f"lattice-{tokenize(stage, attempt.first, attempt.last, held, arrays, previous)}"
    shared, inside, measured, strips, margins, merged = (
        f"{step}-{name}" for step in ("settings", "tile", "inner", "strips", "margins", "merge")
    )
    layer: dict[Any, Any] = {shared: _Shared(attempt)}
    tiles = _tile_bounds(data.chunks[-ndim:], stage.halo or (0,) * ndim)
    varying = [(term.name, [int(count > 1) for count in term.numblocks]) for term in terms]

    def blocks(batch: Shape, tile: Shape) -> list[Any]:
        return [(data.name, *batch, *tile), *((key, *map(mul, tile, on)) for key, on in varying)]

    for batch in np.ndindex(data.numblocks[:-ndim]):
        state = {} if previous is None else (previous.name, *batch)
        keys: list[Any] = []
        for tile, bounds in tiles.items():
            at = (*batch, *tile)
            keys.append((measured, *at))
            if held:
                near = [blocks(batch, tuple(map(add, tile, s))) for s in subsets(bounds.has_next)]
                measure = partial(_measure, measure_with_neighbours, bounds)
                layer[measured, *at] = (measure, shared, state, near)
                continue
            measure = partial(_measure, measure_inside, bounds)
            layer[inside, *at] = (measure, shared, state, blocks(batch, tile))
            layer[measured, *at] = (getitem, (inside, *at), 0)
            if any(bounds.has_next):
                cut = {(strips, *at, *step): step for step in subsets(bounds.has_next)}
                for key, step in cut.items():
                    source = (inside, *batch, *map(add, tile, step))
                    layer[key] = (partial(_strips_for, step), source)
                measure = partial(_measure, measure_margins, bounds)
                layer[margins, *at] = (measure, shared, state, list(cut))
                keys.append((margins, *at))
        while len(keys) > _FAN_IN:
            groups = [keys[start : start + _FAN_IN] for start in range(0, len(keys), _FAN_IN)]
            keys = [(merged, *batch, len(groups), index) for index in range(len(groups))]
            layer.update(zip(keys, ((_merge, shared, group) for group in groups), strict=True))
        layer[(name, *batch)] = (_conclude, shared, ndim, state, keys)
    return _collection(name, layer, data, ndim, arrays if previous is None else [*arrays, previous])


def reduce_tiles(stages: Sequence[Stage], data: Array, terms: list[Array], ndim: int) -> Array:
    """Run the passes on maps that are split into tiles; each chunk of the result is a state."""
    first = data.ndim - ndim
    held = _bytes_of_maps(data, first) <= HELD_BYTES and not is_large_cube(data, first)
    state: Any = None
    for stage in stages:
        # Even an idle try reads its tiles, so a map that is not held takes all its lags at once.
        attempts = _ATTEMPTS if stage.widens and held else 1
        for index in range(attempts):
            arrays = [data, *terms]
            if not held:
                again = data if state is None else reread(data, after=state)
                arrays = [again, *(reread(term, after=state, beside=again) for term in terms)]
            attempt = _Attempt(stage, first=index == 0, last=index == attempts - 1)
            state = _run_stage(attempt, arrays, ndim, state, held=held)
    return state


def pick(states: Any, take: Callable[..., np.ndarray], sizes: Shape, dtype: Any) -> Array:
    """Make an array of one result, which ``take(state, batch=shape)`` gets from each state."""
    name = f"lattice-result-{tokenize(states, take)}"
    layer: dict[Any, Any] = {}
    for index in np.ndindex(states.numblocks):
        batch = tuple(chunks[i] for chunks, i in zip(states.chunks, index, strict=True))
        layer[(name, *index, *(0,) * len(sizes))] = (
            partial(take, batch=batch),
            (states.name, *index),
        )
    graph = HighLevelGraph.from_collections(name, layer, [states])
    chunks = states.chunks + tuple((size,) for size in sizes)
    return Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))
