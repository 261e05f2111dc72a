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
from xr_spatialtests._execution.reread import reread
from xr_spatialtests._execution.seams import (
    Strips,
    TileBounds,
    measure_inside,
    measure_margins,
    subsets,
)
from xr_spatialtests._numerics.lattice.tiles import (
    Shape,
    Stage,
    State,
    first_reach,
)

Array = dask.array.Array

# Maps that take more than this are read again for each pass, instead of being held between them.
HELD_BYTES = 2**28
_FAN_IN = 8
_LAG_VALUES = 2**21
# Chunks are joined to about this many cells, but a split axis keeps at least four tiles.
_TILE_CELLS = 2**20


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


def as_tiles(data: Array, halo: Shape) -> Array:
    """Join chunks so that a halo lies within the next tile, and tiles are worth a task."""
    first = data.ndim - len(halo)
    side = int((_TILE_CELLS / max(1, math.prod(data.chunksize[:first]))) ** (1 / len(halo)))
    widths = [
        max(1, lag, min(side, size // 4))
        for lag, size in zip(halo, data.shape[first:], strict=True)
    ]
    if math.prod(data.chunksize) >= _TILE_CELLS:
        widths = [max(1, lag) for lag in halo]
    return data.rechunk(data.chunks[:first] + tuple(map(_joined, data.chunks[first:], widths)))


def few_maps_per_chunk(data: Array, halo: Shape) -> Array:
    """Split the batch, so that the lag sums which a tile gives for all its maps stay small."""
    room, chunks = _LAG_VALUES // math.prod(2 * lag + 1 for lag in halo), list(data.chunks)
    for axis in reversed(range(data.ndim - len(halo))):
        most = max(1, min(room, int(data.chunksize[axis])))
        chunks[axis] = tuple(
            min(most, size - first) for size in chunks[axis] for first in range(0, size, most)
        )
        room //= most
    return data.rechunk(tuple(chunks))


def chunk_like(term: Any, data: Array) -> Array:
    """Give a term the lattice chunks of the data, along the axes where it varies."""
    lattice = data.chunks[data.ndim - term.ndim :]
    chunks = tuple(c if size > 1 else (1,) for c, size in zip(lattice, term.shape, strict=True))
    return term.rechunk(chunks) if isinstance(term, Array) else dask.array.from_array(term, chunks)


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


def _measure(
    function: Callable[..., Any],
    bounds: TileBounds,
    shared: _Shared,
    state: State,
    inputs: list[Any],
) -> Any:
    stage = shared.value
    # A lazy pass cannot be repeated on demand, so one that widens takes all its lags at once.
    reach = stage.halo if stage.widens else first_reach(stage, state, len(bounds.shape))
    with numerics():
        return function(stage, state, reach, bounds, inputs)


def _strips_for(step: Shape, inside: tuple[list[Any], dict[Shape, Strips]]) -> Strips:
    return inside[1][step]


def _merge(shared: _Shared, parts: list[list[Any]]) -> list[Any]:
    measured = list(itertools.chain(*parts))
    with numerics():
        return [reduce(shared.value.merge, measured)] if measured else []


def _conclude(shared: _Shared, state: State, parts: list[list[Any]]) -> State:
    with numerics():
        return shared.value.conclude(state, *_merge(shared, parts))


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


def _run_stage(stage: Stage, arrays: list[Array], ndim: int, previous: Array | None) -> Array:
    data, *terms = arrays
    name = f"lattice-{tokenize(stage, arrays, previous)}"
    shared, inside, measured, strips, margins, merged = (
        f"{step}-{name}" for step in ("settings", "tile", "inner", "strips", "margins", "merge")
    )
    layer: dict[Any, Any] = {shared: _Shared(stage)}
    tiles = _tile_bounds(data.chunks[-ndim:], stage.halo or (0,) * ndim)
    varying = [(term.name, [int(count > 1) for count in term.numblocks]) for term in terms]
    for batch in np.ndindex(data.numblocks[:-ndim]):
        state = {} if previous is None else (previous.name, *batch)
        keys: list[Any] = []
        for tile, bounds in tiles.items():
            at = (*batch, *tile)
            blocks = [(data.name, *at), *((key, *map(mul, tile, on)) for key, on in varying)]
            layer[inside, *at] = (partial(_measure, measure_inside, bounds), shared, state, blocks)
            layer[measured, *at] = (getitem, (inside, *at), 0)
            keys.append((measured, *at))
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
        layer[(name, *batch)] = (_conclude, shared, state, keys)
    return _collection(name, layer, data, ndim, arrays if previous is None else [*arrays, previous])


def reduce_tiles(stages: Sequence[Stage], data: Array, terms: list[Array], ndim: int) -> Array:
    """Run the passes on maps that are split into tiles; each chunk of the result is a state."""
    held = math.prod(data.chunksize[:-ndim]) * math.prod(data.shape[-ndim:]) * data.itemsize
    arrays = [data, *terms]
    state = _run_stage(stages[0], arrays, ndim, None)
    for stage in stages[1:]:
        fresh = arrays
        if held > HELD_BYTES:
            fresh = [reread(array, after=state) for array in arrays]
        state = _run_stage(stage, fresh, ndim, state)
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
