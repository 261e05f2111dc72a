"""Grids whose rings differ in length: HEALPix and reduced Gaussian."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.fft import next_fast_len

from xr_spatialtests._numerics.harmonics import basis, ducc, healpix
from xr_spatialtests._numerics.harmonics.basis import Block
from xr_spatialtests._numerics.harmonics.fourier import fourier_sums

Index = slice | np.ndarray
# The first ring and the one past the last, their cells in a block, and their cells in a ring.
Run = tuple[int, int, Index, Index]


def _sorted_with_order(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(places, kind="stable")
    return places[order], order


@lru_cache(maxsize=4)
def _sorted_nested(nside: int, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """Sort a block of nested cells, once for all the chunks in time that share it."""
    return _sorted_with_order(healpix.nested_to_ring(nside, np.arange(start, stop)))


def _runs(counts: np.ndarray, pieces: list[tuple[Index, Index]]) -> dict[int, list[Run]]:
    """Group the rings by length, and join whole ones that are stored one after another."""
    runs: dict[int, list[Run]] = defaultdict(list)
    start = None
    for ring, (count, (stored, slots)) in enumerate(zip(counts.tolist(), pieces, strict=True)):
        first = ring
        if not (isinstance(stored, slice) and stored.stop - stored.start == count):
            start = None
        elif start is not None and count == counts[ring - 1]:
            first, stored = runs[count].pop()[0], slice(start, stored.stop)
        else:
            start = stored.start
        runs[count].append((first, ring + 1, stored, slots))
    return runs


@dataclass(frozen=True, eq=False)
class Rings:
    """A :class:`Layout` of rings of evenly spaced cells, stored along one axis.

    Cells are stored ring after ring, unless ``places`` gives each one's place in that order or
    ``nested_nside`` says that they are in HEALPix's nested order. ``weights`` are of one cell.
    """

    colatitude: np.ndarray
    counts: np.ndarray
    first_longitude: np.ndarray
    weights: np.ndarray
    places: np.ndarray | None = None
    nested_nside: int | None = None
    exact_lmax: int = 0

    @classmethod
    def healpix(cls, nside: int, nested: bool = False, cells: np.ndarray | None = None) -> "Rings":
        """Return a HEALPix grid, whose cells are stored in the order of ``cells`` if given."""
        colatitude, counts, first = healpix.ring_geometry(nside)
        weights = np.full(len(counts), np.pi / (3 * nside**2))
        if cells is None:
            return cls(colatitude, counts, first, weights, None, nside if nested else None)
        places = healpix.nested_to_ring(nside, cells) if nested else cells
        return cls(colatitude, counts, first, weights, places)

    @property
    def shape(self) -> tuple[int, ...]:
        """The stored shape of one map."""
        return (int(self.counts.sum()),)

    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the ring and the longitude of each stored cell."""
        places = np.arange(self.shape[0]) if self.places is None else self.places
        if self.nested_nside is not None:
            places = healpix.nested_to_ring(self.nested_nside, places)
        stops = np.cumsum(self.counts)
        ring = np.searchsorted(stops, places, side="right")
        turns = (places - stops[ring]) / self.counts[ring] + 1
        return ring, self.first_longitude[ring] + 2 * np.pi * turns

    def _pieces(self, cells: slice) -> tuple[slice, list[tuple[Index, Index]]]:
        """Return the rings of a block and, for each, its cells in the block and in the ring."""
        edges = np.concatenate([[0], np.cumsum(self.counts)])
        places = order = None
        if self.nested_nside is not None:
            places, order = _sorted_nested(self.nested_nside, cells.start, cells.stop)
        elif self.places is not None:
            places, order = _sorted_with_order(self.places[cells])
        if places is None:
            cuts = np.clip(edges, cells.start, cells.stop) - cells.start
        else:
            cuts = np.searchsorted(places, edges)
        touched = np.flatnonzero(np.diff(cuts))
        rings = slice(touched[0], touched[-1] + 1)
        pieces: list[tuple[Index, Index]] = []
        for ring in range(rings.start, rings.stop):
            low, high = cuts[ring], cuts[ring + 1]
            if places is None or order is None:
                shift = cells.start - edges[ring]
                pieces.append((slice(low, high), slice(low + shift, high + shift)))
            elif high - low == self.counts[ring]:
                pieces.append((order[low:high], slice(0, high - low)))
            else:
                pieces.append((order[low:high], places[low:high] - edges[ring]))
        return rings, pieces

    def _kinds(self, rings: slice, lmax: int) -> Iterator[tuple[list[int], np.ndarray]]:
        """Yield the rings that are alike in length and start, with the waves that they share."""
        alike = defaultdict(list)
        kinds = zip(self.counts[rings].tolist(), self.first_longitude[rings].tolist(), strict=True)
        for ring, kind in enumerate(kinds):
            alike[kind].append(ring)
        for (count, first), members in alike.items():
            yield members, basis.even_phases(count, first, lmax).view(np.float64)

    def gram(self, lmax: int) -> np.ndarray:
        """Return the weighted sums of the products of all pairs of harmonics."""
        degree, order = basis.degrees_and_orders(lmax)
        column = 2 * np.abs(order) + (order < 0)
        gram = np.zeros((len(degree), len(degree)))
        for members, waves in self._kinds(slice(None), lmax):
            factors = basis.legendre_table(self.colatitude[members], lmax)[np.abs(order), degree]
            overlap = (waves.T @ waves)[np.ix_(column, column)]
            gram += (factors * self.weights[members]) @ factors.T * overlap
        return gram

    def _whole_rings(self, rings: slice) -> tuple[np.ndarray, ...]:
        return self.colatitude[rings], self.counts[rings], self.first_longitude[rings]

    def _places_in(self, rings: slice, pieces: list[tuple[Index, Index]], size: int) -> Index:
        """Return where each cell of a block lies once its rings are filled out."""
        counts = self.counts[rings]
        if size == counts.sum() and isinstance(pieces[0][0], slice):
            return slice(None)
        places = np.empty(size, dtype=np.int64)
        for (stored, slots), stop, count in zip(pieces, np.cumsum(counts), counts, strict=True):
            places[stored] = np.arange(stop - count, stop)[slots]
        return places

    def weighted_sums(
        self, maps: np.ndarray, block: Block, lmax: int, single: bool = False
    ) -> np.ndarray:
        """Return Σ weight × function × value over a block, by (map, mode), in float64."""
        rings, pieces = self._pieces(block[0])
        if ducc.is_faster(lmax, len(maps)):
            places = self._places_in(rings, pieces, maps.shape[1])
            if isinstance(places, np.ndarray):
                padded = np.zeros((len(maps), self.counts[rings].sum()))
                padded[:, places] = maps
                maps = padded
            return ducc.weighted_sums(maps, self._whole_rings(rings), self.weights[rings], lmax)
        fourier = np.empty((len(maps), len(pieces), lmax + 1), np.complex128)
        for count, runs in _runs(self.counts[rings], pieces).items():
            waves = basis.even_phases(count, 0, lmax).view(np.float64)
            for first, stop, stored, slots in runs:
                values = maps[:, stored] if isinstance(stored, slice) else maps.take(stored, axis=1)
                sums = fourier_sums(
                    values.reshape(len(maps), stop - first, -1), waves[slots], single
                )
                fourier[:, first:stop] = sums.view(np.complex128)
        fourier *= basis.phases(self.first_longitude[rings], lmax)
        return basis.sum_over_rings(
            fourier.view(np.float64), self.colatitude[rings], self.weights[rings]
        )

    def synthesize(self, coefficients: np.ndarray, block: Block) -> np.ndarray:
        """Return the block's part of the maps of amplitudes by (map, mode)."""
        rings, pieces = self._pieces(block[0])
        lmax, size = basis.lmax_of(coefficients), block[0].stop - block[0].start
        if ducc.is_faster(lmax):
            whole = ducc.synthesize(coefficients, self._whole_rings(rings))
            return whole[:, self._places_in(rings, pieces, size)]
        fourier = basis.spread_over_rings(coefficients, self.colatitude[rings])
        maps = np.empty((len(coefficients), size))
        for members, waves in self._kinds(rings, lmax):
            for ring in members:
                stored, slots = pieces[ring]
                maps[:, stored] = fourier[:, ring] @ waves[slots].T
        return maps

    def thinned(self, lmax: int) -> "Rings":
        """Return a layout with the same Gram matrix up to ``lmax``, and fewer cells if it can."""
        counts = np.minimum(self.counts, next_fast_len(2 * lmax + 1, real=True))
        weights = self.weights * self.counts / counts
        # Where a ring resolves every order, its sums do not depend on where it starts.
        first = np.where(counts > 2 * lmax, 0, self.first_longitude)
        return Rings(self.colatitude, counts, first, weights)
