"""Order statistics of the slopes between pairs of values in the same phase of a cycle."""

from collections.abc import Iterator

import numpy as np

# The most slopes that are held at once.
MOST_SLOPES = 2**23
_SAMPLE = 2**20


def by_phase(values: np.ndarray, phase: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return values by (..., phase, repeat), padded with NaN, and each step's repeat."""
    counts = np.bincount(phase)
    repeat = np.empty(len(phase), np.intp)
    starts = np.repeat(np.cumsum(counts) - counts, counts)
    repeat[np.argsort(phase, kind="stable")] = np.arange(len(phase)) - starts
    table = np.full((*values.shape[:-1], len(counts), counts.max()), np.nan)
    table[..., phase, repeat] = values
    return table, repeat


def count_pairs(phase: np.ndarray) -> int:
    """Return the number of slopes of a series without gaps, whose steps have these phases."""
    counts = np.bincount(phase)
    return int(np.sum(counts * (counts - 1) // 2))


def _slopes_by_lag(values: np.ndarray, times: np.ndarray) -> Iterator[np.ndarray]:
    for lag in range(1, len(times.T)):
        yield (values[..., lag:] - values[..., :-lag]) / (times[:, lag:] - times[:, :-lag])


def _select(values: np.ndarray, times: np.ndarray, ranks: np.ndarray, total: int) -> np.ndarray:
    """Return order statistics of one series' ``total`` slopes, holding few of them.

    A sample brackets each, and one pass counts the slopes below and keeps those inside (Floyd and
    Rivest 1975). The answer is exact whatever the sample.
    """
    rng = np.random.default_rng(0)
    phase, repeat = np.nonzero(~np.isnan(values))
    counts = np.bincount(phase, minlength=len(values))
    pairs = counts * (counts - 1)
    drawn = rng.choice(len(values), _SAMPLE, p=pairs / pairs.sum())
    one = rng.integers(counts[drawn])
    other = (one + rng.integers(1, counts[drawn])) % counts[drawn]
    first, second = (repeat[(np.cumsum(counts) - counts)[drawn] + at] for at in (one, other))
    rise, run = (each[drawn, second] - each[drawn, first] for each in (values, times))
    sample = np.r_[-np.inf, np.sort(rise / run), np.inf]
    # Six standard deviations of a rank in the sample. A bracket that misses is widened.
    chosen, margin = np.full(len(ranks), np.nan), 3 * np.sqrt(_SAMPLE)
    while (pending := np.flatnonzero(np.isnan(chosen))).size:
        centres = ranks[pending, None] / total * _SAMPLE
        brackets = sample[
            np.clip(centres + np.array([-margin, margin]), 0, _SAMPLE + 1).astype(int)
        ]
        tallies = np.zeros((len(pending), 3), np.int64)
        inside: list[list[np.ndarray]] = [[] for _ in pending]
        for slopes in _slopes_by_lag(values, times):
            for (low, high), tally, kept in zip(brackets, tallies, inside, strict=True):
                # Ties on a bracket's ends, such as the zeros of rain, are counted and not kept.
                tally += [
                    np.count_nonzero(is_in)
                    for is_in in (slopes < low, slopes <= low, slopes <= high)
                ]
                kept.append(slopes[(slopes > low) & (slopes < high)])
        for at, ends, tally, kept in zip(pending, brackets, tallies, inside, strict=True):
            if tally[0] <= ranks[at] < tally[2]:
                ordered = np.r_[ends[0], np.sort(np.concatenate(kept)), ends[1]]
                chosen[at] = ordered[np.clip(ranks[at] - tally[1] + 1, 0, len(ordered) - 1)]
        margin *= 4
    return chosen


class PairwiseSlopes:
    """The slopes of ``values`` by (series, phase, repeat), at ``times`` by (phase, repeat)."""

    def __init__(self, values: np.ndarray, times: np.ndarray) -> None:
        self._values, self._times = values, times
        self.counts = np.count_nonzero(~np.isnan(values), axis=-1)
        self.total = np.sum(self.counts * (self.counts - 1) // 2, axis=-1)
        self._sorted = None
        n_phases, repeats = times.shape
        if (most := n_phases * repeats * (repeats - 1) // 2) <= MOST_SLOPES:
            # One more place, which sorts last, so that a series without any pair has NaN.
            slopes, start = np.full((len(values), most + 1), np.nan), 0
            for lagged in _slopes_by_lag(values, times):
                slopes[:, start : start + lagged[0].size] = lagged.reshape(len(values), -1)
                start += lagged[0].size
            slopes.sort(axis=1)
            self._sorted = slopes

    @property
    def score(self) -> np.ndarray:
        """Kendall's S of each series: the number of rising slopes, less that of the falling."""
        lagged = _slopes_by_lag(self._values, self._times)
        parts = lagged if self._sorted is None else [self._sorted[:, None]]
        signs = (np.count_nonzero(p > 0, (1, 2)) - np.count_nonzero(p < 0, (1, 2)) for p in parts)
        return sum(signs, np.zeros(len(self._values), int))

    def at(self, *ranks: np.ndarray) -> np.ndarray:
        """Return by (rank, series) the slopes at ranks, which count from 0 and are by series."""
        wanted = np.clip(np.column_stack(ranks), 0, self.total[:, None] - 1).astype(np.intp)
        if self._sorted is not None:
            return np.take_along_axis(self._sorted, wanted, axis=1).T
        each = zip(self._values, wanted, self.total, strict=True)
        return np.column_stack([_select(own, self._times, *where) for own, *where in each])
