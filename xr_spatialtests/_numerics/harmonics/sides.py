"""Measure a region's sides and cells from the positions of its cells, in radians.

Each side runs in a direction that the geography fixes, so that storage changes no coefficient.
"""

from dataclasses import replace

import numpy as np

from xr_spatialtests._numerics.harmonics.cosines import Rectangle, Side
from xr_spatialtests._numerics.harmonics.quadrature import gaps_after, unit_vectors

# A step counts as a hole past this many times both of its neighbours.
_HOLE_STEPS = 2.6
# The sides of a mesh run along this vector, which is square to no grid that anyone would design.
_COMPASS = np.array([0.31, 0.53, 0.79])


def _holes(steps: np.ndarray) -> np.ndarray:
    """Tell which steps round a circle are holes."""
    return steps > _HOLE_STEPS * np.maximum(np.roll(steps, 1), np.roll(steps, -1))


def _edges(centres: np.ndarray) -> np.ndarray:
    """Return the edges of cells at rising centres, refusing a region that falls into parts."""
    steps = np.diff(centres)
    if not (len(steps) and (steps > 0).all()):
        raise ValueError("Rows or columns of the region coincide. Keep one of each.")
    if len(steps) > 1 and _holes(np.pad(steps, 1, mode="reflect"))[1:-1].any():
        raise ValueError(
            "The region falls into parts, with no cells between them. Keep the cells between as "
            "NaN, as .where() does without drop=True, or test each part by itself."
        )
    return np.r_[centres[0] - steps[0] / 2, centres[1:] - steps / 2, centres[-1] + steps[-1] / 2]


def _side(centres: np.ndarray, edges: np.ndarray) -> Side:
    """Return the side of cells at ``centres``, in any order, between rising ``edges``."""
    length = edges[-1] - edges[0]
    n_waves = min(len(edges) - 1, int(length / np.diff(edges).max() + 0.01))
    return Side((centres - edges[0]) / length, float(length), max(2, n_waves))


def _straight(centres: np.ndarray, limit: float = np.inf) -> tuple[Side, np.ndarray, np.ndarray]:
    """Return a side that ends within ±``limit``, and each cell's lower and upper edge."""
    order = np.argsort(centres)
    edges, rank = np.clip(_edges(centres[order]), -limit, limit), np.argsort(order)
    return _side(centres, edges), edges[:-1][rank], edges[1:][rank]


def _eastward(longitude: np.ndarray) -> tuple[Side, np.ndarray]:
    """Return the side along a circle of latitude and each cell's arc, which copies share."""
    order, gaps = gaps_after(longitude)
    last_copy = gaps > 1e-3 * np.median(gaps[gaps < gaps.max()] if np.ptp(gaps) else gaps)
    distinct, gaps = longitude[order][last_copy] % (2 * np.pi), gaps[last_copy]
    which = np.empty(len(longitude), dtype=np.int64)
    which[order] = (np.cumsum(last_copy) - last_copy) % len(distinct)
    if _holes(gaps).any() or gaps.max() > 1.01 * np.pi:
        west = distinct[(np.argmax(gaps) + 1) % len(gaps)]
        side, lower, upper = _straight((distinct - west) % (2 * np.pi))
        arcs = upper - lower
    else:
        n_waves = 2 * ((round(2 * np.pi / gaps.max()) - 1) // 2) + 1
        side = Side(distinct / (2 * np.pi), 2 * np.pi, n_waves, periodic=True)
        arcs = (gaps + np.roll(gaps, 1)) / 2
    return replace(side, position=side.position[which]), (arcs / np.bincount(which))[which]


def on_circles(latitude: np.ndarray, longitude: np.ndarray) -> Rectangle:
    """Return the rectangle of a latitude axis and a longitude axis, each in any order."""
    rows, south, north = _straight(latitude, np.pi / 2)
    columns, arcs = _eastward(longitude)
    over_poles = np.pi + 2 * latitude.min(), np.pi - 2 * latitude.max()
    if columns.periodic and max(over_poles) <= _HOLE_STEPS * np.median(np.diff(np.sort(latitude))):
        raise ValueError(
            "The grid spans the globe, so it is no region, but it has no spherical harmonics: it "
            "is too coarse, or its axes are rotated. Attach the true latitude and longitude to "
            "rotated axes, or use .series to test each cell."
        )
    bands = np.sin(north) - np.sin(south)
    # Circles shrink towards the pole. The side is as long as they are on average.
    columns = replace(columns, length=columns.length * bands.sum() / rows.length)
    return Rectangle(rows, columns, np.outer(bands, arcs))


def on_plane(y: np.ndarray, x: np.ndarray) -> Rectangle:
    """Return the rectangle of the two axes of a map projection, each in any order."""
    (rows, south, north), (columns, west, east) = _straight(y), _straight(x)
    return Rectangle(rows, columns, np.outer(north - south, east - west))


def _known_mean(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis) / np.isfinite(values).sum(axis)


def _down_mesh(points: np.ndarray) -> tuple[Side, np.ndarray, float]:
    """Return the side along the first axis, its cells' widths, and how near the compass it runs."""
    steps = _known_mean(np.linalg.norm(np.diff(points, axis=0), axis=-1), 1)
    if not (known := np.flatnonzero(np.isfinite(steps))).size:
        raise ValueError("The region has no two neighbouring cells with positions. Attach them.")
    steps = np.interp(np.arange(len(steps)), known, steps[known])
    half = len(points) // 2
    heading = _known_mean(points[-half:], (0, 1)) - _known_mean(points[:half], (0, 1))
    alignment = float(heading @ _COMPASS / np.linalg.norm(heading))
    side, lower, upper = _straight(np.copysign(np.r_[0, np.cumsum(steps)], alignment))
    return side, upper - lower, abs(alignment)


def on_mesh(latitude: np.ndarray, longitude: np.ndarray) -> tuple[Rectangle, bool]:
    """Return the rectangle of a curvilinear grid, and whether its axes are the other way round.

    A cell without a position, as on masked land, has the mean size of its row and column.
    """
    points = unit_vectors(np.pi / 2 - latitude, longitude)
    rows, heights, row_alignment = _down_mesh(points)
    columns, widths, column_alignment = _down_mesh(points.swapaxes(0, 1))
    areas = np.linalg.norm(np.cross(*np.gradient(points, axis=(0, 1))), axis=-1)
    areas = np.where(np.isfinite(areas), areas, np.outer(heights, widths))
    if column_alignment > row_alignment:
        return Rectangle(columns, rows, np.ascontiguousarray(areas.T)), True
    return Rectangle(rows, columns, areas), False
