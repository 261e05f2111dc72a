"""Quantiles from histograms, which add over the chunks of a field."""

import numpy as np
from scipy import special

# Evenly spaced on the axis of a normal Q–Q plot.
PROBABILITIES = special.ndtr(np.linspace(-3, 3, 25))


def bin_count(cells: int) -> int:
    """Return how many bins to spread over the range of a map."""
    return min(max(cells // 8, 32), 1024)


def quantile_bins(counts: np.ndarray) -> np.ndarray:
    """Return where each row reaches ``PROBABILITIES``, in bins from its lower edge."""
    n_rows, n_bins = counts.shape
    total, row = counts.sum(axis=1, keepdims=True), np.arange(n_rows)[:, None]
    # One rising sequence holds all the rows, so that a single search serves them.
    below = np.zeros((n_rows, n_bins + 1)) + 2 * row
    below[:, 1:] += np.cumsum(counts, axis=1) / np.maximum(total, 1e-300)
    # A little short, so that rounding does not decide whether an empty stretch is crossed.
    targets = 2 * row + PROBABILITIES - 1e-9
    places = np.interp(targets, below.ravel(), np.tile(np.arange(n_bins + 1.0), n_rows))
    return np.where(total > 0, places, np.nan)
