"""Latitude–longitude grids: every ring shares one matrix of sines and cosines."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.fft import next_fast_len

from xr_spatialtests._numerics.harmonics import basis, ducc
from xr_spatialtests._numerics.harmonics.basis import Block
from xr_spatialtests._numerics.harmonics.fourier import fourier_sums
from xr_spatialtests._numerics.harmonics.quadrature import LatitudeRule, even_slots, gaps_after


@lru_cache(maxsize=16)
def _weighted_waves(longitude: bytes, arc: bytes, lmax: int) -> np.ndarray:
    """Work the waves out once for all the chunks in time that share their longitudes."""
    waves = basis.phases(np.frombuffer(longitude), lmax).view(np.float64)
    return np.asfortranarray(waves * np.frombuffer(arc)[:, None])


@dataclass(frozen=True, eq=False)
class Rectilinear:
    """A :class:`Layout` stored as (latitude, longitude), each in any order.

    A repeated longitude has an ``arc`` of zero. ``slots`` places evenly spaced longitudes round
    their circle, and is None for uneven ones.
    """

    rule: LatitudeRule
    longitude: np.ndarray
    arc: np.ndarray
    slots: np.ndarray | None

    @classmethod
    def build(cls, rule: LatitudeRule, longitude: np.ndarray) -> "Rectilinear":
        """Weigh the longitudes, restoring even ones that were rounded."""
        order, gaps = gaps_after(longitude)
        twin = np.arange(len(longitude))
        for place in np.flatnonzero(gaps < 1e-3 * np.pi / len(longitude)):
            pair = order[[place, (place + 1) % len(order)]]
            twin[np.isin(twin, twin[pair])] = twin[pair].min()
        distinct, inverse = np.unique(twin, return_inverse=True)
        arc = np.zeros(len(longitude))
        if (even := even_slots(longitude[distinct])) is None:
            order, gaps = gaps_after(longitude[distinct])
            arc[distinct[order]] = (gaps + np.roll(gaps, 1)) / 2
            return cls(rule, longitude, arc, None)
        arc[distinct] = step = 2 * np.pi / len(distinct)
        slots = even[1][inverse]
        return cls(rule, even[0] + slots * step, arc, slots)

    @property
    def n_longitudes(self) -> int:
        """The number of distinct longitudes."""
        return int(np.count_nonzero(self.arc))

    @property
    def shape(self) -> tuple[int, ...]:
        """The stored shape of one map."""
        return len(self.rule.colatitude), len(self.longitude)

    @property
    def exact_lmax(self) -> int:
        """The degree up to which weighted sums are the coefficients."""
        if self.slots is None:
            return 0
        return min(self.rule.exact_degree, self.n_longitudes - 1) // 2

    def _whole_rings(self, rows: slice) -> tuple[np.ndarray, ...]:
        colatitude = self.rule.colatitude[rows]
        same = np.ones(len(colatitude), dtype=int)
        return colatitude, self.n_longitudes * same, self.longitude[0] * same

    def weighted_sums(
        self, maps: np.ndarray, block: Block, lmax: int, single: bool = False
    ) -> np.ndarray:
        """Return Σ weight × function × value over a block, by (map, mode), in float64."""
        rows, columns = block
        weights, arc = self.rule.weights[rows], self.arc[columns]
        if self.slots is not None and ducc.is_faster(lmax):
            slots, count = self.slots[columns], self.n_longitudes
            if not np.array_equal(slots, np.arange(count)):
                padded = np.zeros((*maps.shape[:2], count))
                padded[..., slots[arc > 0]] = maps[..., arc > 0]
                maps = padded
            rings = self._whole_rings(rows)
            return ducc.weighted_sums(
                maps.reshape(len(maps), -1), rings, weights * self.arc.max(), lmax
            )
        small = 2 * len(arc) * lmax <= basis.KEPT_VALUES
        build = _weighted_waves if small else _weighted_waves.__wrapped__
        waves = build(self.longitude[columns].tobytes(), arc.tobytes(), lmax)
        fourier = fourier_sums(maps, waves, single)
        return basis.sum_over_rings(fourier, self.rule.colatitude[rows], weights)

    def synthesize(self, coefficients: np.ndarray, block: Block) -> np.ndarray:
        """Return the block's part of the maps of amplitudes by (map, mode)."""
        rows, columns = block
        lmax = basis.lmax_of(coefficients)
        if self.slots is not None and ducc.is_faster(lmax):
            maps = ducc.synthesize(coefficients, self._whole_rings(rows))
            return maps.reshape(len(maps), -1, self.n_longitudes)[..., self.slots[columns]]
        waves = basis.phases(self.longitude[columns], lmax).view(np.float64)
        return basis.spread_over_rings(coefficients, self.rule.colatitude[rows]) @ waves.T

    def thinned(self, lmax: int) -> "Rectilinear":
        """Return a layout with the same Gram matrix up to ``lmax``, and fewer cells if it can."""
        count = next_fast_len(2 * lmax + 1, real=True)
        if self.slots is None or self.n_longitudes <= count:
            return self
        slots, step = np.arange(count), 2 * np.pi / count
        return replace(self, longitude=slots * step, arc=np.full(count, step), slots=slots)
