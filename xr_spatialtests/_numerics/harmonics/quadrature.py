"""Weights that integrate over the sphere: by latitude, by longitude and by scattered point."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, spatial, special

# Coordinates printed with two decimals still identify their rule.
_ROUNDING = np.radians(0.006)


class LatitudeRule(NamedTuple):
    """Weights that sum to 2, and the polynomial degree in cos θ that they integrate exactly."""

    colatitude: np.ndarray
    weights: np.ndarray
    exact_degree: int


def rounding_tolerance(spacing: float) -> float:
    """Return how far, in radians, rounding may have moved a node of this spacing."""
    return min(_ROUNDING, 0.05 * spacing)


@lru_cache(maxsize=8)
def gauss_rule(n: int) -> LatitudeRule:
    """Return the Gauss–Legendre rule, from north to south."""
    nodes, weights = special.roots_legendre(n)
    return LatitudeRule(np.arccos(nodes[::-1]), weights, 2 * n - 1)


def _equiangular_rules(n: int) -> Iterator[LatitudeRule]:
    """Yield the rules of Clenshaw–Curtis (with poles) and Fejér (centred; poles left out)."""
    k = np.arange(n)
    moments = np.zeros(n)
    moments[::2] = 2 / (1 - k[::2] ** 2)
    weights = fft.dct(moments, type=1) / (n - 1)
    weights[[0, -1]] /= 2
    yield LatitudeRule(np.pi * k / (n - 1), weights, n - 1)
    yield LatitudeRule(np.pi * (k + 0.5) / n, fft.dct(moments, type=3) / n, n - 1)
    inner = np.pi * (k + 1) / (n + 1)
    sine_moments = np.where(k % 2 == 0, 2 / (k + 1), 0)
    yield LatitudeRule(inner, np.sin(inner) * fft.dst(sine_moments, type=1) / (n + 1), n - 1)


def _rule_for_sorted(colatitude: np.ndarray) -> LatitudeRule:
    n = len(colatitude)
    tolerance = rounding_tolerance(np.pi / n)
    for rule in _equiangular_rules(n):
        if np.abs(rule.colatitude - colatitude).max() < tolerance:
            return rule
    near_gauss = np.pi * (np.arange(n) + 0.75) / (n + 0.5)
    if np.abs(near_gauss - colatitude).max() < 0.1 * np.pi / n:
        rule = gauss_rule(n)
        if np.abs(rule.colatitude - colatitude).max() < tolerance:
            return rule
    edges = np.concatenate([[0], (colatitude[1:] + colatitude[:-1]) / 2, [np.pi]])
    return LatitudeRule(colatitude, -np.diff(np.cos(edges)), 0)


def latitude_rule(colatitude: np.ndarray) -> LatitudeRule:
    """Return the rule of distinct colatitudes in any order, with rounded nodes restored.

    Nodes of no known rule get the areas of their bands.
    """
    order = np.argsort(colatitude)
    rule, rank = _rule_for_sorted(colatitude[order]), np.argsort(order)
    return LatitudeRule(rule.colatitude[rank], rule.weights[rank], rule.exact_degree)


def even_slots(longitude: np.ndarray) -> tuple[float, np.ndarray] | None:
    """Return the first of evenly spaced longitudes round a circle, and each one's place after it.

    Return None if they are not such a circle.
    """
    count = len(longitude)
    step = 2 * np.pi / count
    steps = (longitude - longitude[0]) / step
    slots = np.rint(steps)
    offset = (steps - slots) * step
    if np.abs(offset).max() > 2 * rounding_tolerance(step):
        return None
    places = slots.astype(np.int64) % count
    if np.bincount(places).max() > 1:
        return None
    return float(longitude[0] + offset.mean()), places


def gaps_after(longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eastward order of longitudes, and the arc from each to the next in that order."""
    wrapped = longitude % (2 * np.pi)
    order = np.argsort(wrapped, kind="stable")
    return order, np.diff(wrapped[order], append=wrapped[order[0]] + 2 * np.pi)


def unit_vectors(colatitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Return points as rows of Cartesian coordinates."""
    sin = np.sin(colatitude)
    return np.stack([sin * np.cos(longitude), sin * np.sin(longitude), np.cos(colatitude)], axis=-1)


def largest_hole(points: np.ndarray) -> float:
    """Return the angular radius of the largest cap without a point, to about 1.5 degrees."""
    k = np.arange(10_000) + 0.5
    probes = unit_vectors(np.arccos(1 - 2 * k / len(k)), np.pi * (1 + np.sqrt(5)) * k)
    tree = spatial.KDTree(points, balanced_tree=False, compact_nodes=False)
    # Far from a regional mesh every point is almost equally near, and an unbounded search is slow.
    for bound in (0.3, 1.0):
        chord = tree.query(probes, distance_upper_bound=bound)[0].max()
        if np.isfinite(chord):
            return float(2 * np.arcsin(chord / 2))
    return np.pi


def voronoi_areas(points: np.ndarray) -> np.ndarray:
    """Return the area nearest to each point. Repeated points, such as halo cells, share theirs."""
    tree = spatial.KDTree(points)
    first = np.arange(len(points))
    pairs = tree.query_pairs(2e-6, output_type="ndarray")
    np.minimum.at(first, pairs[:, 1], pairs[:, 0])
    distinct, inverse, copies = np.unique(first, return_inverse=True, return_counts=True)
    areas = spatial.SphericalVoronoi(points[distinct], threshold=1e-7).calculate_areas()
    return (areas / copies)[inverse]
