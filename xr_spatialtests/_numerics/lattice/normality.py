"""The skewness and kurtosis test of Horváth, Kokoszka and Wang (2020), as passes over tiles.

With x the standardised map (their 2.5), the skewness and the excess kurtosis are the means of the
Hermite polynomials H₃ = x³ − 3x and H₄ = x⁴ − 6x² + 3. Their long-run variances are estimated by

    "power"     φₖ² = k! Σⱼ wⱼ ρ̂ⱼᵏ             (2.13), which is (N2)
    "kernel"    φₖ² = Σⱼ wⱼ γ̂ⱼ(Hₖ)             (2.12)

over the lags j, with the kernel weights w, the autocorrelation ρ̂ of x, and the autocovariance γ̂.
"""

import operator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xr_spatialtests._numerics.lattice import bandwidth as bw
from xr_spatialtests._numerics.lattice.description import (
    DescriptionSums,
    describe,
    measure_description,
    sampled_cells,
)
from xr_spatialtests._numerics.lattice.lags import lag_sums, pair_counts, per_pair, reach_of, trim
from xr_spatialtests._numerics.lattice.mask_value import mask_value
from xr_spatialtests._numerics.lattice.moments import (
    MIN_PATCHES,
    moment_test,
    range_status,
    sum_of_cubes,
)
from xr_spatialtests._numerics.lattice.tiles import (
    MoreLags,
    Shape,
    Stage,
    State,
    Tile,
    cache_sized,
    per_slice,
    total,
)
from xr_spatialtests._numerics.status import Status


class NormalityResult(NamedTuple):
    """The variables that ``lattice.normality`` documents for single maps, by slice.

    ``sample_quantile`` is by (slice, probability), and ``bandwidth`` by (slice, axis).
    """

    statistic: np.ndarray
    pvalue: np.ndarray
    pvalue_independent: np.ndarray
    skewness: np.ndarray
    kurtosis: np.ndarray
    z_skewness: np.ndarray
    z_kurtosis: np.ndarray
    variance_ratio: np.ndarray
    sample_quantile: np.ndarray
    bandwidth: np.ndarray
    n: np.ndarray
    n_masked: np.ndarray
    mask_value: np.ndarray
    status: np.ndarray


class _Range(NamedTuple):
    """Each slice's counts of tested and of masked cells, and the sum and extremes of the former."""

    n: np.ndarray
    n_masked: np.ndarray
    sum: np.ndarray
    low: np.ndarray
    high: np.ndarray
    infinite: np.ndarray


class _Scaling(NamedTuple):
    """By slice, how to centre a map: (value − mean) × scale runs from ``lowest`` to one more."""

    mask_value: np.ndarray
    n: np.ndarray
    n_masked: np.ndarray
    mean: np.ndarray
    scale: np.ndarray
    lowest: np.ndarray
    status: np.ndarray


class _MomentSums(NamedTuple):
    """The centred map's sums of x², x³ and x⁴ by (power, slice), and its lag sums and pairs."""

    powers: np.ndarray
    lag_sums: np.ndarray
    pairs: np.ndarray
    description: DescriptionSums


class _Moments(NamedTuple):
    """Each slice's moments. (value − mean) × ``scale`` is now the standardised map x."""

    scaling: _Scaling
    scale: np.ndarray
    skewness: np.ndarray
    kurtosis: np.ndarray
    sample_quantile: np.ndarray
    variance_ratio: np.ndarray
    bandwidth: np.ndarray
    status: np.ndarray


class _HermiteSums(NamedTuple):
    """The lag sums of the centred H₃ and H₄, and the numbers of pairs, by (slice, *lags)."""

    third: np.ndarray
    fourth: np.ndarray
    pairs: np.ndarray


def _find_mask(state: State, samples: list[np.ndarray]) -> np.ndarray:
    return mask_value(np.concatenate(samples, axis=1))


def _without_mask(tile: Tile, masks: np.ndarray) -> Tile:
    """Make the cells that hold their slice's mask value missing."""
    if np.isnan(masks).all():
        return tile
    valid = tile.masked(tile.values != per_slice(masks, len(tile.core)))
    shared = valid[:1] if (valid == valid[:1]).all() else valid
    return replace(tile, values=tile.values * valid, valid=shared)


def _measure_range(whole: Tile, masks: np.ndarray) -> _Range:
    tile = _without_mask(whole, masks)
    values, n = tile.own(tile.values), tile.count()
    valid = True if tile.valid is None else tile.own(tile.valid)
    return _Range(
        n=n,
        n_masked=whole.count() - n,
        sum=values.sum(axis=1),
        low=values.min(axis=1, initial=np.inf, where=valid),
        high=values.max(axis=1, initial=-np.inf, where=valid),
        infinite=tile.infinite,
    )


def _merge_range(first: _Range, second: _Range) -> _Range:
    return _Range(
        n=first.n + second.n,
        n_masked=first.n_masked + second.n_masked,
        sum=first.sum + second.sum,
        low=np.minimum(first.low, second.low),
        high=np.maximum(first.high, second.high),
        infinite=first.infinite | second.infinite,
    )


def _choose_scaling(masks: np.ndarray, measured: _Range) -> _Scaling:
    n, low, high = measured.n, measured.low, measured.high
    status = range_status(n, low, high, measured.infinite)
    # Dividing by the range keeps fourth powers from overflowing; a failed slice becomes zeros.
    scale = np.where(status == 0, 1 / (high - low), 0)
    mean = measured.sum / np.maximum(n, 1)
    lowest = np.where(status == 0, (low - mean) * scale, 0)
    return _Scaling(masks, n, measured.n_masked, mean, scale, lowest, status)


def _centred(tile: Tile, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return (value − mean) × scale by (slice, *tile), with zeros in the missing cells."""
    centred = tile.values - per_slice(mean, len(tile.core))
    centred *= per_slice(scale, len(tile.core))
    return tile.masked(centred)


def _measure_hermite_lags(tile: Tile, moments: _Moments) -> _HermiteSums:
    tile = _without_mask(tile, moments.scaling.mask_value)
    x = _centred(tile, moments.scaling.mean, moments.scale)
    square, ndim = x * x, len(tile.core)
    third = x * (square - 3) - per_slice(moments.skewness, ndim)
    fourth = square * (square - 6) + 3 - per_slice(moments.kurtosis, ndim)
    return _HermiteSums(
        third=lag_sums(tile.masked(third), tile.core, tile.reach),
        fourth=lag_sums(tile.masked(fourth), tile.core, tile.reach),
        pairs=pair_counts(tile),
    )


def _result(moments: _Moments, third: np.ndarray, fourth: np.ndarray) -> NormalityResult:
    """Return the test (N1), given the long-run variances φ₃² and φ₄² by slice."""
    scaling, positive = moments.scaling, (third > 1e-12) & (fourth > 1e-12)
    status = np.where(
        (moments.status == 0) & ~positive, Status.NON_POSITIVE_VARIANCE, moments.status
    )
    # A map that is too smooth to be tested is still described.
    described = np.where(scaling.status == 0, 1.0, np.nan)
    skewness, kurtosis = moments.skewness * described, moments.kurtosis * described
    tested = np.where(status == 0, scaling.n, np.nan)
    return NormalityResult(
        *moment_test(skewness, kurtosis, third / tested, fourth / tested, scaling.n),
        variance_ratio=moments.variance_ratio * described,
        sample_quantile=moments.sample_quantile * described[:, None],
        bandwidth=moments.bandwidth * described[:, None],
        n=scaling.n,
        n_masked=scaling.n_masked,
        mask_value=scaling.mask_value,
        status=status,
    )


@dataclass(frozen=True)
class Normality:
    """The test's settings. A ``bandwidth`` of None is chosen from each slice."""

    shape: Shape
    estimator: str
    kernel: bw.Kernel
    bandwidth: tuple[float, ...] | None

    @property
    def least_bandwidth(self) -> np.ndarray:
        """The given bandwidths or the rule's, as one (slice, axis) row."""
        if self.bandwidth is None:
            return bw.rule_bandwidth(self.kernel, self.shape)[None]
        return np.array([self.bandwidth])

    @property
    def limit(self) -> Shape:
        """The longest lags that the test can need."""
        least = bw.reach_for(self.least_bandwidth, tuple(size - 1 for size in self.shape))
        if self.bandwidth is not None:
            return least
        return tuple(map(max, least, bw.longest_lags(self.shape)))

    def stages(self) -> list[Stage]:
        """Return the passes: a mask, the range, moments and lags, and for (2.12) further lags."""
        stages = [
            Stage(self._sample, _find_mask, operator.add),
            Stage(_measure_range, _choose_scaling, _merge_range),
            Stage(self._measure, self._conclude, halo=self.limit, reach=self._reach, widens=True),
        ]
        if self.estimator == "kernel":
            stages.append(
                Stage(_measure_hermite_lags, self._by_kernel, halo=self.limit, reach=self._reach)
            )
        return stages

    def _sample(self, tile: Tile, state: State) -> list[np.ndarray]:
        """Return a tile's share of the map's sample by (slice, cell), with NaN where missing."""
        box = sampled_cells(tile, self.shape)
        sample = tile.values[:, *box]
        if tile.valid is not None:
            sample = np.where(tile.valid[:, *box], sample, np.nan)
        return [sample.reshape(len(sample), -1).copy()]

    def _reach(self, state: _Scaling | _Moments | NormalityResult) -> Shape:
        """Return the lags to search first or, once the bandwidths are known, those they weigh."""
        if isinstance(state, _Scaling):
            wanted = np.maximum(self.least_bandwidth, bw.shortest_search(self.shape))
            return bw.reach_for(wanted, self.limit)
        return bw.reach_for(np.nan_to_num(state.bandwidth), self.limit)

    def _measure(self, tile: Tile, scaling: _Scaling) -> _MomentSums:
        tile = _without_mask(tile, scaling.mask_value)
        centred = _centred(tile, scaling.mean, scaling.scale)
        own = tile.own(centred)
        powers = np.zeros((3, len(own)))
        for rows, cells in cache_sized(own):
            x = own[rows, cells]
            square = x * x
            powers[:, rows] += np.vecdot(x, x), np.vecdot(square, x), np.vecdot(square, square)
        return _MomentSums(
            powers=powers,
            lag_sums=lag_sums(centred, tile.core, tile.reach),
            pairs=pair_counts(tile),
            description=measure_description(tile, centred, scaling.lowest, self.shape),
        )

    def _conclude(
        self, scaling: _Scaling, measured: _MomentSums
    ) -> _Moments | NormalityResult | MoreLags:
        """Choose the bandwidths and find the moments. The power estimator then has all it needs."""
        n, status, varies = scaling.n, scaling.status, scaling.status == 0
        sums, pairs, bandwidth = measured.lag_sums, measured.pairs, self.least_bandwidth
        if self.bandwidth is None:
            dependence = bw.find_dependence(sums, pairs, follow_weak=False)
            wanted = np.maximum(bandwidth, self.kernel.stretch * dependence.flat)
            if wider := bw.more_lags_needed(dependence.flat, wanted, reach_of(sums), self.limit):
                return wider
            bandwidth = bw.within_limit(wanted, self.limit, self.shape)
            smooth = (n < MIN_PATCHES * dependence.patch) | (bandwidth < wanted).any(axis=1)
            status = np.where(varies & smooth, Status.TOO_SMOOTH, status)
        second, third, fourth = measured.powers / np.maximum(n, 1)
        variance = np.where(varies, second, np.inf)
        quantiles, variance_ratio = describe(measured.description)
        moments = _Moments(
            scaling=scaling,
            scale=scaling.scale / np.sqrt(variance),
            skewness=third / variance**1.5,
            kurtosis=fourth / variance**2 - 3,
            sample_quantile=(scaling.lowest[:, None] + quantiles) / np.sqrt(variance)[:, None],
            variance_ratio=variance_ratio,
            bandwidth=bandwidth,
            status=status,
        )
        if self.estimator == "kernel":
            return moments
        reach = self._reach(moments)
        correlation = bw.correlation_of(trim(sums, reach), trim(pairs, reach))
        cubes = bw.kernel_weights(self.kernel, bandwidth, reach) * correlation**2 * correlation
        cubed = total(cubes) if self.bandwidth else sum_of_cubes(cubes, dependence.patch / n)
        return _result(moments, 6 * cubed, 24 * total(cubes * correlation))

    def _by_kernel(self, moments: _Moments, sums: _HermiteSums) -> NormalityResult:
        weights = bw.kernel_weights(self.kernel, moments.bandwidth, reach_of(sums.pairs))
        weights = per_pair(weights, sums.pairs)
        return _result(moments, total(weights * sums.third), total(weights * sums.fourth))
