"""Grids of whole circles of latitude: latitude–longitude, Gaussian and reduced Gaussian."""

from collections.abc import Hashable

import numpy as np

from xr_spatialtests._decoding.grid.description import Grid, NotGlobalError
from xr_spatialtests._numerics.harmonics.quadrature import even_slots, gaps_after, latitude_rule
from xr_spatialtests._numerics.harmonics.rectilinear import Rectilinear
from xr_spatialtests._numerics.harmonics.rings import Rings

# A band without cells counts as a hole past this many usual steps, unless it is very narrow.
_HOLE_STEPS = 2.6
_NARROW = np.radians(5)


def _widest_gap(gaps: np.ndarray, what: str) -> float:
    """Return the widest of the gaps round a great or small circle, refusing a hole."""
    widest = float(gaps.max())
    if widest > max(_HOLE_STEPS * np.median(gaps), _NARROW) or widest > 0.51 * np.pi:
        raise NotGlobalError(f"its {what} leave a gap of {np.degrees(widest):.4g}°")
    return widest


def _latitude_lmax(colatitude: np.ndarray) -> int:
    """Return the highest degree that these circles resolve, refusing a band."""
    nodes = np.sort(colatitude)
    if len(nodes) < 2:
        raise NotGlobalError("it has a single latitude")
    if (np.diff(nodes) == 0).any():
        raise ValueError(
            f"The latitude {90 - np.degrees(nodes[np.argmin(np.diff(nodes))]):.6g} is repeated. If "
            "the row is a copy, remove it with .drop_duplicates(dim), naming the latitude's "
            "dimension. If the labels are rounded, assign the exact ones."
        )
    over_poles = 2 * nodes[0], 2 * (np.pi - nodes[-1])
    _widest_gap(np.append(np.diff(nodes), over_poles), "latitudes")
    widest = max(np.diff(nodes).max(), max(over_poles) / 2)
    # A pole says nothing of the orders above zero.
    off_pole = np.count_nonzero(np.sin(nodes) > 1e-6)
    return min(len(nodes) - 1, int(off_pole), int(np.pi / widest + 0.01))


def from_axes(dims: tuple[Hashable, ...], colatitude: np.ndarray, longitude: np.ndarray) -> Grid:
    """Return the grid of a latitude axis and a longitude axis."""
    max_lmax = _latitude_lmax(colatitude)
    layout = Rectilinear.build(latitude_rule(colatitude), longitude)
    widest = _widest_gap(gaps_after(layout.longitude[layout.arc > 0])[1], "longitudes")
    max_lmax = min(max_lmax, (round(2 * np.pi / widest) - 1) // 2)
    name = f"{len(colatitude)} × {layout.n_longitudes} latitude–longitude"
    return Grid(name, dims, layout, max_lmax)


def from_rings(dim: Hashable, colatitude: np.ndarray, longitude: np.ndarray) -> Grid | None:
    """Return the reduced grid of these points, if they form evenly filled circles."""
    nodes, ring_of, counts = np.unique(colatitude, return_inverse=True, return_counts=True)
    if len(nodes) < 3 or (counts < np.sin(nodes) * counts.max() / 2 - 1).any() or counts.max() < 4:
        return None
    places, first = np.empty(len(longitude), dtype=np.int64), np.empty(len(nodes))
    starts = np.cumsum(counts) - counts
    for ring, cells in enumerate(np.split(np.argsort(ring_of, kind="stable"), starts[1:])):
        if (even := even_slots(longitude[cells])) is None:
            return None
        first[ring], places[cells] = even[0], starts[ring] + even[1]
    # Reduced grids shorten their rings towards the poles no faster than the circles shrink.
    along_rings = np.min(
        (counts - 1) / 2 / np.maximum(np.sin(nodes), 1e-9), where=counts > 1, initial=np.inf
    )
    max_lmax = min(_latitude_lmax(nodes), int(along_rings))
    rule = latitude_rule(nodes)
    in_order = np.array_equal(places, np.arange(len(places)))
    weights = 2 * np.pi * rule.weights / counts
    layout = Rings(rule.colatitude, counts, first, weights, None if in_order else places)
    return Grid(f"reduced, {len(nodes)} latitudes", (dim,), layout, max_lmax)
