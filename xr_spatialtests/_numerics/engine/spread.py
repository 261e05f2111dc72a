"""The diagonal D of equation (1): how the spread of a series changes along it, up to a factor."""

from functools import lru_cache

import numpy as np

from xr_spatialtests._numerics.engine.least_squares import ROUNDING, Span, dot
from xr_spatialtests._numerics.engine.noise import posterior
from xr_spatialtests._numerics.engine.steps import Steps
from xr_spatialtests._numerics.engine.student import of_rows

# The changes of the log spread that are tried, from a factor of 1.6 to one of 7.4 either way, and
# the places in the record at which it may step.
_LOG_CHANGES = (-2, -1.4, -0.9, -0.45, 0.45, 0.9, 1.4, 2)
_PLACES = np.linspace(-0.4, 0.4, 9)
# Neighbouring differences of white noise correlate by −1/2, and their squares by 1/4. A sum of the
# squares therefore varies 1 + 2/4 times as much as one of independent squares.
_INDEPENDENT_SHARE = 2 / 3
# A spread that varies by more than this factor is judged again. Each refit about cubes the factor
# that can be seen, so three reach the limits of double precision.
_VARIES_MUCH, _REFITS = 2, 3


@lru_cache(maxsize=256)
def _profiles(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the candidates for log d by (candidate, difference), each of mean 0, and their prior.

    A constant spread has half of the prior, steady changes a quarter, and steps a quarter. The
    prior ends with that of the four steps of :func:`_noisy_ends`.
    """
    place = np.linspace(-0.5, 0.5, count)
    steps = np.multiply.outer(_LOG_CHANGES, _later(count)).reshape(-1, count)
    profiles = np.vstack([np.zeros(count), np.outer(_LOG_CHANGES, place), steps])
    sizes = np.array([1, len(_LOG_CHANGES), len(steps) + 4])
    prior = np.repeat([0.5, 0.25, 0.25] / sizes, sizes)
    return profiles - profiles.mean(axis=1, keepdims=True), prior


def _later(count: int) -> np.ndarray:
    """Mark by (place, difference) the differences past each place at which the spread may step."""
    return np.linspace(-0.5, 0.5, count) > _PLACES[:, None] + 1e-9


def _noisy_ends(squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the outer tenths and fifths by (4, difference), and their log spread by (series, 4).

    These candidates are as much noisier than the rest as their differences say, without limit. An
    outlier among m of n values would otherwise be averaged into the variance of the whole record,
    while it moves the mean of those few. Its t would be √(n/m), which passes 2 in a fifth or less.
    """
    later = _later(squares.shape[1])
    ends = np.vstack([~later[:2], later[-2:]]).astype(float)
    # An outlier shows in two differences, unless it is the first or the last value.
    inside = (squares @ ends.T + squares[:, [0, 0, -1, -1]]) / ends.sum(axis=1)
    outside = squares @ (1 - ends).T / (1 - ends).sum(axis=1)
    ratio = inside / (outside + ROUNDING**2)
    return ends, np.log(np.maximum(ratio, np.exp(2 * max(_LOG_CHANGES)))) / 2


def _capped_squares(values: np.ndarray, lags: np.ndarray, n_jumps: int) -> np.ndarray:
    """Return q of equation (3) by (series, difference): squared differences, less the drift."""
    differences, lags = np.diff(values, axis=1), lags[:, :-1]
    count = differences.shape[1]
    rates = np.sort(differences / lags, axis=1)  # Several times as fast as np.median.
    drift = (rates[:, (count - 1) // 2, None] + rates[:, count // 2, None]) / 2
    squares = (differences - drift * lags) ** 2
    # A large difference alone is a step in the mean, and not in the spread. Two side by side are an
    # outlier, and count, as does one to the first or last value.
    rank = -1 - min(n_jumps, count // 4)
    neighbours = np.maximum(squares[:, :-2], squares[:, 2:])
    cap = np.maximum(np.sort(squares, axis=1)[:, rank, None], neighbours)
    np.minimum(squares[:, 1:-1], cap, out=squares[:, 1:-1])
    return squares


def changing_spread(values: np.ndarray, lags: np.ndarray, n_jumps: int) -> np.ndarray:
    """Return the spread d of equation (3), for ``values`` by (series, block) at these ``lags``.

    It is judged from first differences, which a smooth change of the mean hardly touches, and of
    which ``n_jumps`` steps touch only as many.
    """
    squares = _capped_squares(values, lags, n_jumps)
    count = squares.shape[1]
    profiles, prior = _profiles(count)
    ends, sizes = _noisy_ends(squares)
    # The sum Σ q exp(−2a) of each candidate a. Those of the ends differ from series to series.
    at_ends = squares @ ends.T * np.exp(-2 * sizes) + squares @ (1 - ends).T
    at_ends *= np.exp(2 * sizes * ends.mean(axis=1))  # This centres them on 0, as the others are.
    sums = np.hstack([squares @ np.exp(-2 * profiles).T, at_ends]) + np.finfo(float).tiny
    weights = posterior(np.log(prior) - _INDEPENDENT_SHARE * count / 2 * np.log(sums))
    of_profiles, of_ends = np.split(weights, [len(profiles)], axis=1)
    mean = of_profiles @ profiles + (of_ends * sizes) @ (ends - ends.mean(axis=1)[:, None])
    # Values that mostly repeat exactly, as in a cell that seldom has ice, show no spread.
    mean[2 * np.count_nonzero(squares <= ROUNDING**2, axis=1) > count] = 0
    # A value lies between two differences, unless it is the first or the last.
    log_spread = np.pad(mean, ((0, 0), (1, 1)), mode="edge")
    return np.exp((log_spread[:, 1:] + log_spread[:, :-1]) / 2)


def refitted_spread(
    residuals: np.ndarray, columns: list[np.ndarray], lags: np.ndarray, n_jumps: int
) -> np.ndarray:
    """Return :func:`changing_spread` of the ``residuals`` of some ``columns``, by (series, block).

    Ordinary least squares spreads a noisy stretch over all the residuals, through the cycle or an
    index, and so hides how quiet the rest is. Where the spread varies much, it is therefore judged
    again from the residuals of least squares weighted by it.
    """
    spread, rows = changing_spread(residuals, lags, n_jumps), np.arange(len(residuals))
    # A constant alone leaves the differences as they are.
    for _ in range(_REFITS if len(columns) > 1 else 0):
        rows = rows[spread[rows].max(axis=1) > _VARIES_MUCH * spread[rows].min(axis=1)]
        if not len(rows):
            break
        span = Span().add(*(of_rows(column, rows) / spread[rows] for column in columns))
        weighted = span.remove(residuals[rows] / spread[rows]) * spread[rows]
        spread[rows] = changing_spread(weighted, of_rows(lags, rows), n_jumps)
    return spread


def spread_of_block_means(steps: Steps, residuals: np.ndarray) -> np.ndarray:
    """Return by (series, block) the factor of equation (13): a mean of fewer values varies more.

    ``residuals`` are by (series, step). A mean of m values has the variance B + W/m, where a
    one-way analysis of variance gives the parts between and within the blocks.
    """
    if not steps.is_blocked:
        return np.ones((1, steps.n_blocks))
    means = steps.means(residuals)
    squares = np.maximum(dot(residuals, residuals) - dot(means * steps.sizes, means), 0)
    within = (squares / (steps.count - steps.n_blocks))[:, None] / steps.sizes
    between = np.maximum(np.mean(means**2 - within, axis=1, keepdims=True), 0)
    variance = between + within + np.finfo(float).tiny
    return np.sqrt(variance / variance.mean(axis=1, keepdims=True))
