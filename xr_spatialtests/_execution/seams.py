"""Measure pairs of cells across the tiles of a map.

A map that is held in memory lets each tile take its halo from its neighbours. A larger one never
has two tiles in one task. Along each axis on which another tile follows, a tile's last cells are
its margin, and the rest finds its halo inside the tile. The margins, which are thin, are joined
with the first cells of the next tiles.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from xr_spatialtests._numerics.lattice.tiles import Region, Shape, Stage, State, measure_region
from xr_spatialtests._numerics.missing import as_native_float

# For each set of axes along which a region is a margin: one tile's share of the values and terms.
Strips = dict[Shape, list[np.ndarray]]


class TileBounds(NamedTuple):
    """A tile's first cell and size, and the axes along which lags link it to a neighbour."""

    origin: Shape
    shape: Shape
    has_previous: Shape
    has_next: Shape


def subsets(axes: Shape) -> Iterator[Shape]:
    """Yield every tuple of zeros and ones that has ones only where ``axes`` has; none first."""
    return itertools.product(*(range(1 + used) for used in axes))


def _box(bounds: TileBounds, margin: Shape, reach: Shape) -> tuple[Shape, Shape]:
    """Return the origin and core of the part of a tile that is margin along the given axes."""
    inner = np.subtract(bounds.shape, np.multiply(bounds.has_next, reach))
    origin = bounds.origin + inner * margin
    core = np.where(margin, bounds.shape - inner, inner)
    return tuple(origin.tolist()), tuple(core.tolist())


def _strips(arrays: Sequence[np.ndarray], bounds: TileBounds, step: Shape, reach: Shape) -> Strips:
    """Cut what the margins of the tile ``step`` tiles back need. Copies let the tile be freed."""
    strips = {}
    for margin in subsets(tuple(map(max, step, bounds.has_next))):
        if any(margin) and min(np.subtract(margin, step)) >= 0:
            box = [
                slice(lag) if back else slice(size - lag if thin else 0, None)
                for back, thin, size, lag in zip(step, margin, bounds.shape, reach, strict=True)
            ]
            strips[margin] = [np.array(as_native_float(array[(..., *box)])) for array in arrays]
    return strips


def measure_inside(
    stage: Stage, state: State, reach: Shape, bounds: TileBounds, blocks: Sequence[np.ndarray]
) -> tuple[list[Any], dict[Shape, Strips]]:
    """Measure a tile but for its margins, and cut strips for itself and each tile before it."""
    values, *terms = blocks
    values = values.reshape(-1, *bounds.shape)
    origin, core = _box(bounds, (0,) * len(reach), reach)
    region = Region(values, terms, origin, core)
    arrays = [values, *(np.broadcast_to(as_native_float(term), bounds.shape) for term in terms)]
    return (
        [measure_region(stage, region, state, reach)] if all(core) else [],
        {step: _strips(arrays, bounds, step, reach) for step in subsets(bounds.has_previous)},
    )


def measure_margins(
    stage: Stage, state: State, reach: Shape, bounds: TileBounds, strips: Sequence[Strips]
) -> list[Any]:
    """Measure a tile's margins, from the strips of the tiles at ``subsets(bounds.has_next)``."""
    by_step, measured = dict(zip(subsets(bounds.has_next), strips, strict=True)), []
    for margin, own in strips[0].items():
        origin, core = _box(bounds, margin, reach)
        joined = []
        for index in range(len(own)):
            nested = np.empty(np.add(margin, 1), object)
            for step in subsets(margin):
                nested[step] = by_step[step][margin][index]
            joined.append(np.block(nested.tolist()))
        if all(core):
            region = Region(joined[0], joined[1:], origin, core)
            measured.append(measure_region(stage, region, state, reach))
    return measured


def measure_with_neighbours(
    stage: Stage, state: State, reach: Shape, bounds: TileBounds, tiles: Sequence[Any]
) -> list[Any]:
    """Measure a whole tile, with a halo cut from the tiles at ``subsets(bounds.has_next)``."""
    if not any(bounds.has_next):
        values, *terms = tiles[0]
        region = Region(values.reshape(-1, *bounds.shape), terms, bounds.origin, bounds.shape)
        return [measure_region(stage, region, state, reach)]
    by_step, joined = dict(zip(subsets(bounds.has_next), tiles, strict=True)), []
    for index in range(len(tiles[0])):
        nested = np.empty(np.add(bounds.has_next, 1), object)
        for step, blocks in by_step.items():
            box = [slice(lag if ahead else None) for ahead, lag in zip(step, reach, strict=True)]
            shape = blocks[0][(..., *box)].shape[-len(reach) :]
            part = as_native_float(blocks[index][(..., *box)])
            nested[step] = np.broadcast_to(part, shape) if index else part.reshape(-1, *shape)
        joined.append(np.block(nested.tolist()))
    region = Region(joined[0], joined[1:], bounds.origin, bounds.shape)
    return [measure_region(stage, region, state, reach)]
