"""Curvilinear and unstructured meshes, and any grid with the user's own cell areas."""

from collections.abc import Hashable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from xr_spatialtests._decoding.grid.description import Grid, NotGlobalError
from xr_spatialtests._numerics.harmonics.quadrature import largest_hole, unit_vectors, voronoi_areas
from xr_spatialtests._numerics.harmonics.rectilinear import Rectilinear
from xr_spatialtests._numerics.harmonics.rings import Rings
from xr_spatialtests._numerics.harmonics.scattered import Scattered

MAX_MESH_LMAX = 128
MAX_VORONOI_CELLS = 3_000_000
# Ocean meshes stop at the Antarctic coast.
_TOLERATED_HOLE = np.radians(15)


@lru_cache(maxsize=2)
def _areas(points: bytes) -> np.ndarray:
    """Work the areas out once for all the variables and calls that share a mesh."""
    return voronoi_areas(np.frombuffer(points).reshape(-1, 3))


def _completed(areas: np.ndarray, default: np.ndarray) -> np.ndarray:
    """Return the areas, with the grid's own in their unit where they are NaN."""
    known = ~np.isnan(areas) & (default > 0)
    if not known.any():
        return np.nan_to_num(areas)
    return np.where(np.isnan(areas), default * np.median(areas[known] / default[known]), areas)


def _band_areas(colatitude: np.ndarray) -> np.ndarray:
    nodes = np.sort(colatitude)
    edges = np.r_[0, (nodes[1:] + nodes[:-1]) / 2, np.pi]
    return -np.diff(np.cos(edges))[np.searchsorted(nodes, colatitude)]


def from_points(
    dims: tuple[Hashable, ...],
    colatitude: np.ndarray,
    longitude: np.ndarray,
    areas: np.ndarray | None,
) -> Grid:
    """Return the mesh of these points, with Voronoi areas where ``areas`` gives none."""
    points = unit_vectors(colatitude, longitude).reshape(-1, 3)
    hole = largest_hole(points if areas is None else points[areas.ravel() != 0])
    if hole > min(max(_TOLERATED_HOLE, 2.5 * np.sqrt(4 * np.pi / len(points))), 1):
        raise NotGlobalError(
            f"there is no cell within {min(np.degrees(hole), 60):.0f}° of some places"
        )
    if areas is None:
        if len(points) > MAX_VORONOI_CELLS:
            raise ValueError(
                f"Areas are worked out for at most {MAX_VORONOI_CELLS:,} cells, and the mesh has "
                f"{len(points):,}. Pass the model's cell areas as weights=."
            )
        areas = _areas(points.tobytes()).reshape(colatitude.shape)
    elif np.isnan(areas).any():
        few = len(points) <= MAX_VORONOI_CELLS
        default = _areas(points.tobytes()) if few else np.ones(len(points))
        areas = _completed(areas, default.reshape(areas.shape))
    max_lmax = int(min(np.pi / hole, np.sqrt(len(points) / 2) - 1, MAX_MESH_LMAX))
    layout = Scattered(colatitude, longitude, 4 * np.pi * areas / areas.sum())
    return Grid(f"mesh of {len(points)} cells", dims, layout, max_lmax)


def with_areas(grid: Grid, areas: np.ndarray) -> Grid:
    """Give a grid of rings other cell areas, keeping its fast path if they vary by ring alone."""
    layout = grid.layout
    if isinstance(layout, Rectilinear):
        rule = layout.rule
        if np.isnan(areas).any():
            # Land takes the area of the sea beside it, which keeps the fast path.
            beside = np.fmax.reduce(areas, axis=1)
            beside = _completed(beside, _band_areas(rule.colatitude))
            areas = np.where(np.isnan(areas), beside[:, None], areas)
        if np.allclose(areas, areas[:, :1], rtol=1e-5, atol=0):
            by_ring = areas.mean(axis=1)
            rule = rule._replace(weights=2 * by_ring / by_ring.sum(), exact_degree=0)
            return replace(grid, layout=replace(layout, rule=rule))
        colatitude, longitude = np.meshgrid(rule.colatitude, layout.longitude, indexing="ij")
        return from_points(grid.dims, colatitude, longitude, areas * (layout.arc > 0))
    assert isinstance(layout, Rings)
    ring, longitude = layout.positions()
    areas = _completed(areas, layout.weights[ring])
    by_ring = np.bincount(ring, areas) / layout.counts
    if np.allclose(areas, by_ring[ring], rtol=1e-5, atol=0):
        return replace(grid, layout=replace(layout, weights=4 * np.pi * by_ring / areas.sum()))
    return from_points(grid.dims, layout.colatitude[ring], longitude, areas)
