"""Is a stack of maps Gaussian? Its pooled skewness and kurtosis beside those of surrogates."""

from dataclasses import dataclass, replace
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.evident_cycle import evident_periods
from xr_spatialtests._numerics.harmonics.basis import spans
from xr_spatialtests._numerics.lattice.moments import central_moments
from xr_spatialtests._numerics.missing import as_native_float, count_suspect, fill_to_nan
from xr_spatialtests._numerics.quantiles import quantile_bins
from xr_spatialtests._numerics.resampling import batches, resampled_pvalue
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._numerics.surrogates import MIN_MAPS, MIN_WAVES, Seasons, Waves

# Values worked on at once, so that the temporaries stay in the cache.
_CACHED_VALUES = 2**16
# The quantiles of a larger stack come from about this many values.
_SAMPLED_VALUES = 2**21
# The first surrogates are also measured map by map, and give the band of the Q–Q plot.
_DETAILED_SURROGATES = 39
# By Chebyshev's inequality, none of the quantiles lies past this many standard deviations.
_BINS, _REACH = 2047, 28.0
# The tail of the surrogates' statistics is fitted to this many, and followed down to this p-value.
_TAIL, _LEAST_FITTED = 10, 0.001
# A variance under this share of a cell's largest square is rounding.
_ROUNDING = 1e-24
_NO_SPREAD = 1e-6
_QUARTILE_RANGE = 2 * special.ndtri(0.75)


class Sums(NamedTuple):
    """Weighted sums over cells, for the data and then each surrogate along the first axis.

    ``pooled`` holds the third and fourth moments, ``by_map`` the first four powers at each step,
    and ``histogram`` the standardised values.
    """

    pooled: np.ndarray
    by_map: np.ndarray
    histogram: np.ndarray


@dataclass(frozen=True, eq=False)
class Measured:
    """What some cells of one stack show. Adding two joins their cells.

    ``present`` marks the maps with a value in any cell. Only the ``n_complete`` cells with a value
    in all of those count, and ``n`` of them vary. ``loudest`` is the standard deviation and the
    residuals of the cell that varies most, where a cycle that was left in shows best.
    """

    present: np.ndarray
    infinite: bool
    moving_gaps: bool
    n_suspect: int
    n_complete: int
    n: int = 0
    weight: float = 0.0
    sums: Sums | None = None
    loudest: tuple[float, np.ndarray] = (0.0, np.empty(0))

    def __add__(self, other: "Measured") -> "Measured":
        present = self.present | other.present
        # A part that lacks a map which the other has holds no complete cell after all. So the
        # absent maps are found in the same pass as everything else.
        parts = [part for part in (self, other) if part.present.any()]
        kept = [part for part in parts if np.array_equal(part.present, present)]
        sums = [part.sums for part in kept if part.sums is not None]
        return Measured(
            present,
            self.infinite or other.infinite,
            self.moving_gaps or other.moving_gaps or len(kept) < len(parts),
            self.n_suspect + other.n_suspect,
            sum(part.n_complete for part in kept),
            sum(part.n for part in kept),
            sum(part.weight for part in kept),
            Sums(*map(sum, zip(*sums, strict=True))) if sums else None,  # type: ignore[arg-type]
            max((part.loudest for part in kept), key=itemgetter(0), default=Measured.loudest),
        )


def describe_cells(weights: np.ndarray, n_maps: int) -> np.ndarray:
    """Return each cell's ``weight``, and whether it is ``sampled`` for the quantiles."""
    cells = np.empty(weights.shape, [("weight", float), ("sampled", bool)])
    # Multiples of the golden ratio fall evenly, whatever the length of a row.
    turn = np.arange(weights.size).reshape(weights.shape) * ((np.sqrt(5) - 1) / 2) % 1
    cells["weight"], cells["sampled"] = weights, turn * weights.size * n_maps < _SAMPLED_VALUES
    return cells


@lru_cache(maxsize=4)
def _bases(design: Design, present: bytes) -> tuple[Waves, Seasons]:
    rows = design.rows(np.frombuffer(present, bool))
    return Waves.of(rows), Seasons.of(rows)


def _scores(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return z-scores along the first axis, with their centre and spread.

    The data is treated as its surrogates are, which keeps the test exact. Quartiles keep it from
    inflating the spread when it lies far out.
    """
    low, centre, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
    spread = (high - low) / _QUARTILE_RANGE
    # With three repeats of a cycle, the kurtosis of every cell is 3/2.
    flat = np.ptp(values, axis=0) < _NO_SPREAD
    return np.where(flat, 0, (values - centre) / np.maximum(spread, _NO_SPREAD)), centre, spread


def _each_map(powers: np.ndarray) -> dict[str, np.ndarray]:
    """Test the shape of each map, from its mean powers by (1 + surrogate, power, step)."""
    _, skewness, kurtosis = central_moments(powers.swapaxes(0, 1), _NO_SPREAD)
    # Each step has its own scores, so those of all the steps can serve as one reference.
    statistic = _scores(skewness)[0] ** 2 + _scores(np.log(kurtosis))[0] ** 2
    reference = np.sort(statistic[1:][np.isfinite(statistic[1:])])
    larger = len(reference) - np.searchsorted(reference, statistic[0] * (1 - 1e-7))
    pvalue = np.where(np.isnan(statistic[0]), np.nan, (larger + 1) / (len(reference) + 1))
    return {
        "pvalue_by_map": pvalue,
        "skewness_by_map": skewness[0],
        "kurtosis_by_map": kurtosis[0] - 3,
    }


def _pvalue(statistic: np.ndarray, fit_tail: bool) -> float:
    """Return the rank of the first statistic or, if it is past all the others, a fitted tail's.

    The tail is that of an exponential law for the root, with the scale integrated out. It is exact
    for that law, and on the safe side for Gaussian z-scores, whose root has a lighter tail.
    """
    rank = resampled_pvalue(statistic[0], statistic[1:])
    if not fit_tail or rank > 1 / len(statistic):
        return float(rank)
    top = np.sqrt(np.sort(statistic[1:])[-_TAIL:])
    excess = (np.sqrt(statistic[0]) - top[0]) / max(np.sum(top - top[0]), _NO_SPREAD)
    return float(np.clip(_TAIL * rank * (1 + excess) ** (1 - _TAIL), _LEAST_FITTED, rank))


def _quantiles(histogram: np.ndarray) -> dict[str, np.ndarray]:
    quantiles = (2 * quantile_bins(histogram) / _BINS - 1) * _REACH
    return {
        "sample_quantile": quantiles[0],
        "null_quantile": np.median(quantiles[1:], axis=0),
        "null_quantile_lower": quantiles[1:].min(axis=0),
        "null_quantile_upper": quantiles[1:].max(axis=0),
    }


@dataclass(frozen=True, eq=False)
class StackNormality:
    """The test's settings. ``order`` sorts the stored maps into the rows of ``design``."""

    design: Design
    order: np.ndarray
    total_weight: float
    n_resamples: int
    fit_tail: bool
    seed: int
    strict: bool

    def seconds_per_value(self) -> float:
        """Return a rough cost for each value of the stack, as the benchmarks measured it."""
        return self.n_resamples * (3e-9 + 4e-11 * min(len(self.design), 512))

    def has_enough(self, present: np.ndarray) -> bool:
        """Tell whether these maps leave enough waves to flip."""
        count = int(present.sum())
        return count >= MIN_MAPS and count - self.design.rows(present).rank >= MIN_WAVES

    def measure(self, block: np.ndarray, cells: np.ndarray) -> Measured:
        """Measure stored values by (step, cell), given the records of :func:`describe_cells`."""
        counted = cells["weight"] > 0
        values = fill_to_nan(as_native_float(block))[self.order].compress(counted, axis=1)
        known = ~np.isnan(values)
        present = known.any(axis=1)
        complete = known[present].all(axis=0) & present.any()
        found = Measured(
            present,
            infinite=bool(np.isinf(values).any()),
            moving_gaps=bool((known.any(axis=0) & ~complete).any()),
            n_suspect=int(count_suspect(values.T).sum()),
            n_complete=int(complete.sum()),
        )
        if found.infinite or not complete.any() or not self.has_enough(present):
            return found
        waves, seasons = _bases(self.design, present.tobytes())
        values = values[present].compress(complete, axis=1).astype(float, copy=False)
        values /= (size := np.maximum(np.maximum(values.max(axis=0), -values.min(axis=0)), 1e-300))
        residuals = waves.design.remove(values.T).T
        variance = seasons.means(residuals**2)
        overall = seasons.counts @ variance / len(residuals)
        if not (varies := overall > _ROUNDING).any():
            return found
        cell = np.argmax(deviation := size * np.sqrt(overall) * varies)
        found = replace(found, loudest=(deviation[cell], residuals[:, cell].copy()))
        spread = np.sqrt(seasons.pooled(variance) + _NO_SPREAD**2 * overall + 1e-300)
        residuals /= seasons.at_steps(spread)
        amplitudes = waves.analyse(residuals).compress(varies, axis=1)
        cells = cells[counted][complete][varies]
        sums = self._sums(amplitudes, cells, waves, seasons)
        return replace(found, n=len(cells), weight=float(cells["weight"].sum()), sums=sums)

    def _sums(
        self, amplitudes: np.ndarray, cells: np.ndarray, waves: Waves, seasons: Seasons
    ) -> Sums:
        n_steps, signs = len(waves.design), waves.signs(self.n_resamples, self.seed)
        n_detailed = 1 + min(self.n_resamples, _DETAILED_SURROGATES)
        sums = Sums(
            np.zeros((1 + self.n_resamples, 2)),
            np.zeros((n_detailed, 4, n_steps)),
            np.zeros((n_detailed, _BINS)),
        )
        least_surrogates, least_cells = waves.efficient_size
        width = min(len(cells), max(least_cells, _CACHED_VALUES // n_steps))
        budget = max(_CACHED_VALUES, least_surrogates * n_steps * width)
        first, weights, sampled = 0, cells["weight"].copy(), cells["sampled"]
        for size in batches(len(signs), n_steps * width, budget):
            rows = slice(first, first := first + size)
            own = Sums(*(each[rows] for each in sums))
            for part in spans(len(cells), width):
                series = waves.synthesize(amplitudes[:, part], signs[rows])
                _add(own, series, weights[part], sampled[part], seasons)
        return sums

    def _status(self, found: Measured) -> Status:
        if found.infinite:
            return Status.INFINITE_VALUES
        if not found.present.any():
            return Status.EMPTY
        if found.moving_gaps and self.strict:
            return Status.MOVING_GAPS
        if not self.has_enough(found.present):
            return Status.TOO_FEW_STEPS
        if not found.n_complete:
            return Status.TOO_FEW_CELLS
        return Status.OK if found.n else Status.CONSTANT

    def conclude(self, found: Measured) -> dict[str, Any]:
        """Return the results of a whole stack; those by map are in the stored order."""
        result: dict[str, Any] = {
            "n": found.n,
            "coverage": min(1.0, found.weight / self.total_weight),
            "n_absent": int((~found.present).sum()),
            "n_suspect": found.n_suspect,
            "status": self._status(found),
        }
        if result["status"] or found.sums is None:
            return result
        skewness, kurtosis = found.sums.pooled.T / found.weight
        (z_skewness, _, skewness_se), (z_kurtosis, centre, spread) = map(
            _scores, (skewness, np.log(kurtosis))
        )
        statistic = z_skewness**2 + z_kurtosis**2
        position = self.design.position[found.present]
        result["evident_cycle"] = evident_periods(found.loudest[1], position - position[0])
        for name, values in _each_map(found.sums.by_map / found.weight).items():
            result[name] = np.full(len(self.order), np.nan)
            result[name][self.order[found.present]] = values
        return result | {
            **_quantiles(found.sums.histogram),
            "statistic": statistic[0],
            "pvalue": _pvalue(statistic, self.fit_tail),
            "skewness": skewness[0],
            "skewness_se": skewness_se,
            "kurtosis": kurtosis[0] - 3,
            "kurtosis_null": np.exp(centre) - 3,
            "kurtosis_se": np.exp(centre) * spread,
            "z_skewness": z_skewness[0],
            "z_kurtosis": z_kurtosis[0],
            "status": Status.OK if statistic.any() else Status.INCONCLUSIVE,
        }


def _add(
    sums: Sums, series: np.ndarray, weights: np.ndarray, sampled: np.ndarray, seasons: Seasons
) -> None:
    """Add series by (surrogate, step, cell), which are overwritten, to those surrogates' sums."""
    # Imported here because it loads numba.
    from xr_spatialtests._numerics.stack_moments import squares_by_season, standardised_powers

    counts = seasons.counts[:, None]
    variance = squares_by_season(series, seasons.index, len(counts)) / counts + _ROUNDING
    by_map, cubes = standardised_powers(series, seasons.index, variance, weights)
    sums.by_map[:] += by_map[: len(sums.by_map)]
    # Any unevenness of the spread looks like heavy tails, so the kurtosis takes each season's own
    # variance. It cannot look like skewness, which gains power from a steadier estimate.
    ratio = variance / seasons.pooled(variance)
    sums.pooled[:, 0] += (cubes * ratio * np.sqrt(ratio)).sum(axis=1) @ weights / counts.sum()
    sums.pooled[:, 1] += by_map[:, 3].mean(axis=1)
    repeated = weights[sampled].repeat(series.shape[1])
    for histogram, one in zip(sums.histogram, series, strict=False):
        bins = np.clip((one.T[sampled] / _REACH + 1) * (_BINS / 2), 0, _BINS - 1).astype(np.intp)
        histogram += np.bincount(bins.ravel(), repeated, _BINS)
