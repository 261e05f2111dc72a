"""The diagonal D of equation (1): how the spread of a series changes along it, up to a factor."""

from functools import lru_cache

import numpy as np

from xr_spatialtests._numerics.engine.least_squares import dot
from xr_spatialtests._numerics.engine.noise import posterior
from xr_spatialtests._numerics.engine.steps import Steps

# The changes of the log spread that are tried, from a factor of 1.6 to one of 7.4 either way, and
# the places in the record at which it may step.
_LOG_CHANGES = (-2, -1.4, -0.9, -0.45, 0.45, 0.9, 1.4, 2)
_PLACES = np.linspace(-0.4, 0.4, 9)
# The first or last tenth may be noisier without limit. An outlier there would otherwise be averaged
# into the variance of the whole record, while it moves the mean of those few values.
_LOG_CHANGES_AT_AN_END = np.arange(3, 33)
# Neighbouring differences of white noise correlate by −1/2, and their squares by 1/4. A sum of the
# squares therefore varies 1 + 2/4 times as much as one of independent squares.
_INDEPENDENT_SHARE = 2 / 3


@lru_cache(maxsize=256)
def _profiles(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the candidates for log d by (candidate, difference), each of mean 0, and their prior.

    A constant spread has half of the prior, steady changes a quarter, and steps a quarter.
    """
    place = np.linspace(-0.5, 0.5, count)
    later = (place > _PLACES[:, None] + 1e-9).astype(float)
    steps = np.multiply.outer(_LOG_CHANGES, later).reshape(-1, count)
    ends = np.multiply.outer(_LOG_CHANGES_AT_AN_END, [-later[0], later[-1]]).reshape(-1, count)
    kinds = np.zeros((1, count)), np.outer(_LOG_CHANGES, place), np.vstack([steps, ends])
    shares = 0.5, 0.25, 0.25
    prior = [np.full(len(kind), s / len(kind)) for kind, s in zip(kinds, shares, strict=True)]
    profiles = np.vstack(kinds)
    return profiles - profiles.mean(axis=1, keepdims=True), np.concatenate(prior)


def changing_spread(values: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Return the spread d of equation (3), for ``values`` by (series, block) at these ``lags``.

    It is judged from first differences, which a change of the mean hardly touches.
    """
    differences, lags = np.diff(values, axis=1), lags[:, :-1]
    drift = np.median(differences / lags, axis=1, keepdims=True)
    squares = (differences - drift * lags) ** 2
    # One large difference is a step in the mean, and not in the spread. A large difference to the
    # first or last value is an outlier, and counts.
    second_largest = np.partition(squares, -2, axis=1)[:, -2, None]
    np.minimum(squares[:, 1:-1], second_largest, out=squares[:, 1:-1])
    profiles, prior = _profiles(count := squares.shape[1])
    sums = squares @ np.exp(-2 * profiles).T + np.finfo(float).tiny
    weights = posterior(np.log(prior) - _INDEPENDENT_SHARE * count / 2 * np.log(sums))
    # A value lies between two differences, unless it is the first or the last.
    log_spread = np.pad(weights @ profiles, ((0, 0), (1, 1)), mode="edge")
    return np.exp((log_spread[:, 1:] + log_spread[:, :-1]) / 2)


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
