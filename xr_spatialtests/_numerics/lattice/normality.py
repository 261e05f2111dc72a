"""The skewness and kurtosis test of Horváth, Kokoszka and Wang (2020)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xr_spatialtests._numerics.lattice import bandwidth as bw
from xr_spatialtests._numerics.lattice.description import describe, measure_description
from xr_spatialtests._numerics.lattice.lags import lag_sums, pair_counts, per_pair, reach_of, trim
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

MIN_CELLS = 8
MIN_PATCHES = 8
# In a map of few patches, chance alone gives negative correlations whose cubes can cancel the
# skewness's variance. So it keeps at least this many patches' share of its positive terms, up to
# half of them. Set by simulation.
_KEPT_PATCHES = 20


def range_status(n: Any, low: Any, high: Any, infinite: Any) -> np.ndarray:
    """Tell from a map's count and extremes why it cannot be tested, if it cannot."""
    constant = high - low <= 4 * np.finfo(float).eps * np.abs(high)
    return np.select(
        [infinite, n == 0, n < MIN_CELLS, constant],
        [Status.INFINITE_VALUES, Status.EMPTY, Status.TOO_FEW_CELLS, Status.CONSTANT],
    )


def central_moments(powers: np.ndarray, least: float = 0) -> Any:
    """Return variance, skewness and kurtosis of mean powers; NaN at a variance up to ``least``."""
    mean, second, third, fourth = powers
    variance = np.where(second - mean**2 > least, second - mean**2, np.nan)
    skewness = (third - 3 * mean * second + 2 * mean**3) / variance**1.5
    kurtosis = (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / variance**2
    return variance, skewness, kurtosis


def sum_of_cubes(cubes: np.ndarray, patch: Any) -> np.ndarray:
    """Add each slice's weighted cubes of correlations. ``patch`` is one patch's share of a map."""
    kept = np.minimum(0.5, _KEPT_PATCHES * patch)
    return np.maximum(total(cubes), kept * total(np.maximum(cubes, 0)))


def moment_test(skewness: Any, kurtosis: Any, first: Any, second: Any, n: Any) -> State:
    """Test moments whose variances are ``first`` and ``second``, and as of ``n`` free values."""
    z_skewness, z_kurtosis = skewness / np.sqrt(first), kurtosis / np.sqrt(second)
    statistic = z_skewness**2 + z_kurtosis**2
    return {
        "statistic": statistic,
        "pvalue": np.exp(-statistic / 2),
        "pvalue_independent": np.exp(-n * (skewness**2 / 6 + kurtosis**2 / 24) / 2),
        "skewness": skewness,
        "kurtosis": kurtosis,
        "z_skewness": z_skewness,
        "z_kurtosis": z_kurtosis,
    }


def _measure_range(tile: Tile, state: State) -> State:
    values = tile.own(tile.values)
    valid = True if tile.valid is None else tile.own(tile.valid)
    return {
        "n": tile.count(),
        "sum": values.sum(axis=1),
        "low": values.min(axis=1, initial=np.inf, where=valid),
        "high": values.max(axis=1, initial=-np.inf, where=valid),
        "infinite": tile.infinite,
    }


def _merge_range(first: State, second: State) -> State:
    combine = {"low": np.minimum, "high": np.maximum}
    return {name: combine.get(name, np.add)(first[name], second[name]) for name in first}


def _conclude_range(state: State, found: State) -> State:
    n, low, high = found["n"], found["low"], found["high"]
    status = range_status(n, low, high, found["infinite"])
    # Dividing by the range keeps fourth powers from overflowing; a failed slice becomes zeros.
    scale = np.where(status == 0, 1 / (high - low), 0)
    mean = found["sum"] / np.maximum(n, 1)
    lowest = np.where(status == 0, (low - mean) * scale, 0)
    return {"n": n, "mean": mean, "lowest": lowest, "scale": scale, "status": status}


def _centred(tile: Tile, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
    centred = tile.values - per_slice(mean, len(tile.core))
    centred *= per_slice(scale, len(tile.core))
    return tile.masked(centred)


def _measure_hermite_lags(tile: Tile, state: State) -> State:
    x = _centred(tile, state["mean"], state["scale"])
    square, ndim = x * x, len(tile.core)
    third = x * (square - 3) - per_slice(state["skewness"], ndim)
    fourth = square * (square - 6) + 3 - per_slice(state["kurtosis"], ndim)
    return {
        "third": lag_sums(tile.masked(third), tile.core, tile.reach),
        "fourth": lag_sums(tile.masked(fourth), tile.core, tile.reach),
        "pairs": pair_counts(tile),
    }


def _verdict(state: State, first: np.ndarray, second: np.ndarray) -> State:
    """Conclude, given the long-run variances of the skewness and of the kurtosis."""
    positive = (first > 1e-12) & (second > 1e-12)
    status = np.where(
        (state["status"] == 0) & ~positive, Status.NON_POSITIVE_VARIANCE, state["status"]
    )
    measured, tested = state["measured"], np.where(status == 0, state["n"], np.nan)
    skewness, kurtosis = (np.where(measured, state[k], np.nan) for k in ("skewness", "kurtosis"))
    return {
        **moment_test(skewness, kurtosis, first / tested, second / tested, state["n"]),
        "variance_ratio": np.where(measured, state["variance_ratio"], np.nan),
        "sample_quantile": np.where(measured[:, None], state["sample_quantile"], np.nan),
        "n": state["n"],
        "bandwidth": np.where(measured[:, None], state["bandwidth"], np.nan),
        "status": status,
    }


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
        """Return the passes: the range, moments and lags, and for one estimator further lags."""
        stages = [
            Stage(_measure_range, _conclude_range, _merge_range),
            Stage(self._measure, self._conclude, halo=self.limit, reach=self._reach, widens=True),
        ]
        if self.estimator == "kernel":
            stages.append(
                Stage(_measure_hermite_lags, self._by_kernel, halo=self.limit, reach=self._reach)
            )
        return stages

    def _reach(self, state: State) -> Shape:
        if "bandwidth" in state:
            return bw.reach_for(state["bandwidth"], self.limit)
        wanted = np.maximum(self.least_bandwidth, bw.shortest_search(self.shape))
        return bw.reach_for(wanted, self.limit)

    def _measure(self, tile: Tile, state: State) -> State:
        centred = _centred(tile, state["mean"], state["scale"])
        own = tile.own(centred)
        powers = np.zeros((3, len(own)))
        for rows, cells in cache_sized(own):
            x = own[rows, cells]
            square = x * x
            powers[:, rows] += np.vecdot(x, x), np.vecdot(square, x), np.vecdot(square, square)
        return {
            **dict(zip(("second", "third", "fourth"), powers, strict=True)),
            **measure_description(tile, centred, state["lowest"], self.shape),
            "sums": lag_sums(centred, tile.core, tile.reach),
            "pairs": pair_counts(tile),
        }

    def _conclude(self, state: State, found: State) -> State | MoreLags:
        n, status, measured = state["n"], state["status"], state["status"] == 0
        sums, pairs, bandwidth = found["sums"], found["pairs"], self.least_bandwidth
        if self.bandwidth is None:
            dependence = bw.find_dependence(sums, pairs, follow_weak=False)
            wanted = np.maximum(bandwidth, self.kernel.stretch * dependence.flat)
            if wider := bw.more_lags_needed(dependence.flat, wanted, reach_of(sums), self.limit):
                return wider
            bandwidth = bw.within_limit(wanted, self.limit, self.shape)
            smooth = (n < MIN_PATCHES * dependence.patch) | (bandwidth < wanted).any(axis=1)
            status = np.where(measured & smooth, Status.TOO_SMOOTH, status)
        variance = np.where(measured, found["second"] / n, np.inf)
        quantiles, variance_ratio = describe(found)
        state = state | {
            "sample_quantile": (state["lowest"][:, None] + quantiles) / np.sqrt(variance)[:, None],
            "variance_ratio": variance_ratio,
            "scale": state["scale"] / np.sqrt(variance),
            "skewness": found["third"] / np.maximum(n, 1) / variance**1.5,
            "kurtosis": found["fourth"] / np.maximum(n, 1) / variance**2 - 3,
            "bandwidth": bandwidth,
            "measured": measured,
            "status": status,
        }
        if self.estimator == "kernel":
            return state
        reach = self._reach(state)
        correlation = bw.correlation_of(trim(sums, reach), trim(pairs, reach))
        cubes = bw.kernel_weights(self.kernel, bandwidth, reach) * correlation**2 * correlation
        third = total(cubes) if self.bandwidth else sum_of_cubes(cubes, dependence.patch / n)
        return _verdict(state, 6 * third, 24 * total(cubes * correlation))

    def _by_kernel(self, state: State, found: State) -> State:
        weights = bw.kernel_weights(self.kernel, state["bandwidth"], reach_of(found["pairs"]))
        weights = per_pair(weights, found["pairs"])
        return _verdict(state, total(weights * found["third"]), total(weights * found["fourth"]))
