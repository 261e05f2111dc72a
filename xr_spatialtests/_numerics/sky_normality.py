"""The power estimator of Horváth, Kokoszka and Wang (2020) for one isotropic map of the sphere.

The variance of the mean of the Hermite polynomial Hₖ is k! times the mean of ρᵏ over all pairs of
cells. The spectra of the map and of its mask give ρ, and the density of pairs, at each angle.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xr_spatialtests._numerics.harmonics import basis
from xr_spatialtests._numerics.harmonics.basis import Block
from xr_spatialtests._numerics.harmonics.blocks import with_nan
from xr_spatialtests._numerics.harmonics.layout import Layout
from xr_spatialtests._numerics.harmonics.quadrature import gauss_rule
from xr_spatialtests._numerics.lattice import normality as single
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


@dataclass(frozen=True, eq=False)
class Sky:
    """The two passes over maps on a grid. ``areas`` add up to one, and both passes take blocks."""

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
        return 10 + bin_count(self.areas.size) + 2 * basis.n_modes(self.lmax)

    def extremes(self, values: np.ndarray, block: Block) -> np.ndarray:
        """Return each map's least value, negated, and its greatest, over the cells that count."""
        cells, values = tuple(range(-len(block), 0)), with_nan(values)
        where = self.areas[block] > 0
        low = np.fmin.reduce(values, cells, initial=np.inf, where=where)
        high = np.fmax.reduce(values, cells, initial=-np.inf, where=where)
        return np.stack([-low, high], axis=-1, dtype=float)

    def measure(self, values: np.ndarray, block: Block, extremes: np.ndarray) -> np.ndarray:
        """Return the sums of each map, whose ``extremes`` are first taken to 0 and 1.

        They are two counts, five powers by area, three by area squared, a histogram, and the
        transforms of the map and of its mask.
        """
        areas, n_bins = self.areas[block], bin_count(self.areas.size)
        shape, extremes = (*extremes.shape[:-1], self.n_sums), extremes.reshape(-1, 2)
        maps, sums = (
            values.reshape(len(extremes), *areas.shape),
            np.zeros((len(extremes), shape[-1])),
        )
        finite = np.flatnonzero(np.isfinite(extremes).all(axis=1) & (areas.size > 0))
        for part in basis.spans(len(finite), _COPIED_VALUES // max(1, areas.size)):
            both = np.zeros((len(finite[part]), 2, *areas.shape))
            for row, (field, mask) in zip(finite[part], both, strict=True):
                x = (with_nan(maps[row]) + extremes[row, 0]) / (extremes[row].sum() or 1)
                mask[:] = valid = ~np.isnan(x) & (areas > 0)
                field[valid] = x = x[valid]
                w = areas[valid]
                square, wx = x * x, w * x
                sums[row, : 10 + n_bins] = np.r_[
                    (x.size, count_suspect(maps[row], len(block))),
                    (w.sum(), w @ x, wx @ x, wx @ square, wx * x @ square, w @ w, w @ wx, wx @ wx),
                    np.bincount(np.minimum(x * n_bins, n_bins - 1).astype(np.intp), w, n_bins),
                ]
            waves = self.layout.weighted_sums(both.reshape(-1, *areas.shape), block, self.lmax)
            sums[finite[part], 10 + n_bins :] = waves.reshape(len(both), -1) / (4 * np.pi)
        return sums.reshape(shape)


def conclude(n_cells: int, extremes: np.ndarray, sums: np.ndarray) -> dict[str, Any]:
    """Return the results of one map, from its two passes."""
    (n, n_suspect, coverage), low, high = sums[:3], -float(extremes[0]), float(extremes[1])
    counts = {"n": n, "n_suspect": n_suspect, "coverage": min(coverage, 1)}
    if status := single.range_status(n, low, high, np.inf in extremes):
        return counts | {"status": status}
    mean = sums[3] / coverage
    variance, skewness, kurtosis = single.central_moments(sums[3:7] / coverage)
    # Each cell's pair with itself adds one constant to every degree, and is counted apart.
    own, own_first, own_second = sums[7:10] / coverage**2
    own_product = (own_second - 2 * mean * own_first + mean**2 * own) / variance
    histogram, transforms = np.split(sums[10:] / coverage, [bin_count(n_cells)])
    field, mask = transforms.reshape(2, -1)
    products = _spectrum((field - mean * mask) / np.sqrt(variance)) - own_product
    patch, *means = _power_means(products, _spectrum(mask) - own, own, coverage)
    quantiles = quantile_bins(histogram[None])[0] / len(histogram)
    return counts | {
        **single.moment_test(skewness, kurtosis - 3, 6 * means[0], 24 * means[1], 1 / own),
        "sample_quantile": (quantiles - mean) / np.sqrt(variance),
        "status": Status.INCONCLUSIVE if patch * single.MIN_PATCHES > 1 else Status.OK,
    }


def _spectrum(sums: np.ndarray) -> np.ndarray:
    """Return Σᵢⱼ aᵢ aⱼ Pₗ(cos θᵢⱼ) at each degree, from the sums Σᵢ aᵢ Yₗₘ(i)."""
    degree = np.arange(basis.lmax_of(sums) + 1)
    return 4 * np.pi * np.add.reduceat(sums**2, degree**2) / (2 * degree + 1)


def _power_means(
    products: np.ndarray, pairs: np.ndarray, own: float, coverage: float
) -> tuple[float, float, float]:
    """Return the means of ρ², ρ³ and ρ⁴ over all pairs, from the spectra of the distinct ones."""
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
    return patch, single.sum_of_cubes(cubes[None], patch)[0], shares @ rho**4 + spike[1]
