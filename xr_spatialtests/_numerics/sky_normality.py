"""The power estimator of Horváth, Kokoszka and Wang (2020) for one isotropic map of the sphere.

The variance of the mean of the Hermite polynomial Hₖ is k! times the mean of ρᵏ over all pairs of
cells, which is (N3) of the manual. The spectra of the map and of its mask give ρ, and the
density of pairs, at each angle: see (N4).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xr_spatialtests._numerics.harmonics import basis
from xr_spatialtests._numerics.harmonics.basis import Block
from xr_spatialtests._numerics.harmonics.blocks import with_nan
from xr_spatialtests._numerics.harmonics.layout import Layout
from xr_spatialtests._numerics.harmonics.quadrature import gauss_rule
from xr_spatialtests._numerics.lattice import moments
from xr_spatialtests._numerics.lattice.description import SAMPLED_CELLS
from xr_spatialtests._numerics.missing import count_suspect
from xr_spatialtests._numerics.quantiles import bin_count, quantile_bins
from xr_spatialtests._numerics.status import Status

# Finer scales are extrapolated, so that a large map costs little more than reading it.
_MOST_DEGREES = 512
# At an angle with under this share of the peak density of pairs, ρ is ringing over ringing.
_FEW_PAIRS = 0.02
# The means of ρ³ and ρ⁴ over the sphere, times the number of modes, for a spectrum that is flat up
# to a cut: ρ is then the Airy pattern 2 J₁(x) / x.
_FLAT_MEANS = np.array([1 - 3 * np.sqrt(3) / (4 * np.pi), 1 - 16 / (3 * np.pi**2)])
_COPIED_VALUES = 2**20
# A map's sums start with three counts, five sums by area and three by area squared.
_COUNTS, _BY_AREA, _BY_AREA_SQUARED = slice(0, 3), slice(3, 8), slice(8, 11)
_N_SCALARS = 11


class SkyResult(NamedTuple):
    """The variables that ``sphere.normality`` documents for one map. NaN if it was not tested."""

    n: float
    n_masked: float
    n_suspect: float
    coverage: float
    status: Status
    statistic: float = np.nan
    pvalue: float = np.nan
    pvalue_independent: float = np.nan
    skewness: float = np.nan
    kurtosis: float = np.nan
    z_skewness: float = np.nan
    z_kurtosis: float = np.nan
    sample_quantile: np.ndarray | float = np.nan


@dataclass(frozen=True, eq=False)
class Sky:
    """The three passes over maps on a grid: a sample, the extremes, and the sums.

    ``areas`` add up to one. Each pass takes ``values`` by (..., *block), for any block of the
    grid, and returns a few numbers for each map along a last axis.
    """

    layout: Layout
    areas: np.ndarray
    lmax: int

    @classmethod
    def on(cls, layout: Layout, areas: np.ndarray, max_lmax: int) -> "Sky":
        """Take a third as many modes as cells, which leaves pairs of cells at every angle."""
        modes = 1 / (3 * np.vdot(shares := areas / areas.sum(), shares))
        return cls(layout, shares, max(1, min(max_lmax, _MOST_DEGREES, int(np.sqrt(modes)) - 1)))

    @property
    def shape(self) -> tuple[int, ...]:
        """The stored shape of one map."""
        return self.areas.shape

    @property
    def n_sums(self) -> int:
        """The number of sums that :meth:`measure` gives for each map."""
        return _N_SCALARS + bin_count(self.areas.size) + 2 * basis.n_modes(self.lmax)

    @cached_property
    def sampled(self) -> tuple[np.ndarray, ...]:
        """The indices of cells that lie evenly by area, so that a pole's row counts as a point."""
        count = min(self.areas.size, SAMPLED_CELLS)
        cells = np.searchsorted(np.cumsum(self.areas), (np.arange(count) + 0.5) / count)
        return np.unravel_index(np.unique(cells), self.shape)

    def sample(self, values: np.ndarray, block: Block) -> np.ndarray:
        """Return the sampled cells' values, and zero for those of other blocks, so blocks add."""
        sides = list(zip(self.sampled, block, strict=True))
        inside = np.all([(i >= side.start) & (i < side.stop) for i, side in sides], axis=0)
        sample = np.zeros((*values.shape[: -len(block)], len(inside)))
        sample[..., inside] = with_nan(values[..., *(i[inside] - side.start for i, side in sides)])
        return sample

    def extremes(self, values: np.ndarray, block: Block, masks: np.ndarray) -> np.ndarray:
        """Return each map's least value, negated, and its greatest, over the cells that count.

        ``masks`` by (..., 1) is the value that stands for each map's mask, or NaN.
        """
        cells, values = tuple(range(-len(block), 0)), with_nan(values)
        where = self.areas[block] > 0
        if not np.isnan(masks).all():
            where = where & (values != masks.reshape(masks.shape[:-1] + (1,) * len(block)))
        low = np.fmin.reduce(values, cells, initial=np.inf, where=where)
        high = np.fmax.reduce(values, cells, initial=-np.inf, where=where)
        return np.stack([-low, high], axis=-1, dtype=float)

    def measure(
        self, values: np.ndarray, block: Block, masks: np.ndarray, extremes: np.ndarray
    ) -> np.ndarray:
        """Return the sums of each map x, whose ``extremes`` are first taken to 0 and 1.

        With w the areas, they are the counts of valid, masked and suspect cells; Σ w xᵏ for k = 0
        to 4; Σ w² xᵏ for k = 0 to 2; a histogram; and Σ w x Yₗₘ and Σ w Yₗₘ over the valid cells.
        """
        areas, n_bins = self.areas[block], bin_count(self.areas.size)
        shape, extremes = (*extremes.shape[:-1], self.n_sums), extremes.reshape(-1, 2)
        maps = values.reshape(len(extremes), *areas.shape)
        sums = np.zeros((len(extremes), self.n_sums))
        finite = np.flatnonzero(np.isfinite(extremes).all(axis=1) & (areas.size > 0))
        for part in basis.spans(len(finite), _COPIED_VALUES // max(1, areas.size)):
            both = np.zeros((len(finite[part]), 2, *areas.shape))
            for row, (field, coverage) in zip(finite[part], both, strict=True):
                stored = with_nan(maps[row])
                masked = (stored == masks.flat[row]) & (areas > 0)
                x = (stored + extremes[row, 0]) / (extremes[row].sum() or 1)
                coverage[:] = valid = ~np.isnan(x) & (areas > 0) & ~masked
                field[valid] = x = x[valid]
                w = areas[valid]
                square, wx = x * x, w * x
                sums[row, : _N_SCALARS + n_bins] = np.r_[
                    (x.size, np.count_nonzero(masked), count_suspect(maps[row], len(block))),
                    (w.sum(), w @ x, wx @ x, wx @ square, wx * x @ square, w @ w, w @ wx, wx @ wx),
                    np.bincount(np.minimum(x * n_bins, n_bins - 1).astype(np.intp), w, n_bins),
                ]
            waves = self.layout.weighted_sums(both.reshape(-1, *areas.shape), block, self.lmax)
            sums[finite[part], _N_SCALARS + n_bins :] = waves.reshape(len(both), -1) / (4 * np.pi)
        return sums.reshape(shape)


def conclude(n_cells: int, extremes: np.ndarray, sums: np.ndarray) -> SkyResult:
    """Return the test (N1) of one map, from what :class:`Sky`'s last two passes gave for it."""
    (n, n_masked, n_suspect), by_area = sums[_COUNTS], sums[_BY_AREA]
    coverage, low, high = by_area[0], -float(extremes[0]), float(extremes[1])
    counts = n, n_masked, n_suspect, min(coverage, 1)
    if status := moments.range_status(n, low, high, np.inf in extremes):
        return SkyResult(*counts, Status(int(status)))
    mean = by_area[1] / coverage
    variance, skewness, kurtosis = moments.central_moments(by_area[1:] / coverage)
    # Each cell's pair with itself adds one constant to every degree, and is counted apart.
    own, own_first, own_second = sums[_BY_AREA_SQUARED] / coverage**2
    own_product = (own_second - 2 * mean * own_first + mean**2 * own) / variance
    histogram, transforms = np.split(sums[_N_SCALARS:] / coverage, [bin_count(n_cells)])
    field, mask = transforms.reshape(2, -1)
    products = _spectrum((field - mean * mask) / np.sqrt(variance)) - own_product
    patch, cubes, fourths = _power_means(products, _spectrum(mask) - own, own, coverage)
    quantiles = quantile_bins(histogram[None])[0] / len(histogram)
    return SkyResult(
        *counts,
        Status.INCONCLUSIVE if patch * moments.MIN_PATCHES > 1 else Status.OK,
        *moments.moment_test(skewness, kurtosis - 3, 6 * cubes, 24 * fourths, 1 / own),
        sample_quantile=(quantiles - mean) / np.sqrt(variance),
    )


def _spectrum(sums: np.ndarray) -> np.ndarray:
    """Return Σᵢⱼ aᵢ aⱼ Pₗ(cos θᵢⱼ) at each degree, from the sums Σᵢ aᵢ Yₗₘ(i)."""
    degree = np.arange(basis.lmax_of(sums) + 1)
    return 4 * np.pi * np.add.reduceat(sums**2, degree**2) / (2 * degree + 1)


def _power_means(
    products: np.ndarray, pairs: np.ndarray, own: float, coverage: float
) -> tuple[float, float, float]:
    """Return the means of ρ², ρ³ and ρ⁴ over all pairs, from the spectra of the distinct ones.

    ``products`` and ``pairs`` by degree are the spectra of the standardised map and of its mask.
    Summed against Legendre polynomials, their ratio is ρ(θ) of (N4), and the second alone is the
    density of pairs. Gauss's rule then integrates over θ. ``own`` is the share of the pairs that
    join a cell with itself, and ``coverage`` is the valid share of the sphere.
    """
    count = len(pairs)
    rule, modes = gauss_rule(2 * count), 2 * np.arange(count) + 1
    covariance, density = np.polynomial.legendre.legval(
        np.r_[1, np.cos(rule.colatitude)], (modes * np.stack([products, pairs])).T
    )
    seen = density > _FEW_PAIRS * density.max()
    rho = np.clip(covariance / np.where(seen, density, np.inf), -1, 1)
    resolved, rho, shares = max(rho[0], 0), rho[1:], density[1:] * rule.weights / 2
    # The variance past lmax is a spike at θ = 0. It is as wide as it would be if the spectrum
    # stayed at the level of its last tenth until that variance ran out, and at least one cell.
    level = max(coverage * products[-count // 10 :].mean(), 1e-300)
    width = _FLAT_MEANS / (coverage * (count**2 + (1 - resolved) / level))
    spike = np.maximum(own, (1 - resolved ** np.array([3, 4])) * width)
    patch, cubes = shares @ rho**2 + own, np.r_[spike[0], shares * rho**3]
    return patch, moments.sum_of_cubes(cubes[None], patch)[0], shares @ rho**4 + spike[1]
