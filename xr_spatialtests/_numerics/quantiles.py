"""Quantiles from histograms, which add over the chunks of a field."""

import numpy as np
from scipy import special

# Evenly spaced on the axis of a normal Q–Q plot.
PROBABILITIES = special.ndtr(np.linspace(-3, 3, 25))


def histograms(bins: np.ndarray, n_bins: int, weights: np.ndarray | None = None) -> np.ndarray:
    """Return the total weight in each bin, for each row of bin numbers."""
    shifted = bins + n_bins * np.arange(len(bins))[:, None]
    flat = None if weights is None else np.broadcast_to(weights, bins.shape).ravel()
    return np.bincount(shifted.ravel(), flat, n_bins * len(bins)).reshape(-1, n_bins)


def quantile_bins(counts: np.ndarray) -> np.ndarray:
    """Return where each row reaches ``PROBABILITIES``, in bins from its lower edge."""
    below = np.cumsum(counts, axis=1) / counts.sum(axis=1, keepdims=True)
    below = np.hstack([np.zeros((len(below), 1)), below])
    # A little short, so that rounding does not decide whether an empty stretch is crossed.
    targets = PROBABILITIES - 1e-10
    reached = np.stack([(below[:, 1:] < target).sum(axis=1) for target in targets], axis=1)
    start, stop = (np.take_along_axis(below, reached + step, 1) for step in (0, 1))
    return reached + (targets - start) / (stop - start)
