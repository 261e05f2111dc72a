"""Least-squares dates of steps. A date is the number of steps before the change."""

from itertools import pairwise

import numpy as np

# A single value apart from the rest is an outlier, not a regime.
MIN_SEGMENT = 2


def partial_sums(series: np.ndarray) -> np.ndarray:
    """Return the sums of the first 0, 1, …, N values along the last axis."""
    sums = np.zeros((*series.shape[:-1], series.shape[-1] + 1))
    np.cumsum(series, axis=-1, out=sums[..., 1:])
    return sums


def split_weights(length: int, shortest: int = MIN_SEGMENT) -> np.ndarray:
    """Return 1/variance of a centred partial sum at dates 0 to ``length``; 0 near the ends."""
    date = np.arange(length + 1)
    allowed = (date >= shortest) & (date <= length - shortest)
    return allowed * length / np.maximum(date * (length - date), 1)


def split_gains(sums: np.ndarray, start: int, stop: int, shortest: int = MIN_SEGMENT) -> np.ndarray:
    """Return the squares explained by a step at each date from ``start`` to ``stop``.

    ``sums`` are partial sums by (mode, ..., date), and the gains are added over the modes.
    """
    bridge = sums[..., start : stop + 1] - sums[..., start, None]
    bridge -= bridge[..., -1:] * np.linspace(0, 1, stop - start + 1)
    return np.einsum("m...,m...->...", bridge, bridge) * split_weights(stop - start, shortest)


def _refine(sums: np.ndarray, edges: list[int], shortest: int) -> None:
    """Move each date to the best place between its neighbours, until none moves."""
    for _ in range(20):
        before = list(edges)
        for j in range(1, len(edges) - 1):
            gains = split_gains(sums, edges[j - 1], edges[j + 1], shortest)
            edges[j] = edges[j - 1] + shortest + int(np.argmax(gains[shortest:-shortest]))
        if edges == before:
            return


def best_dates(
    series: np.ndarray, most: int, shortest: int = MIN_SEGMENT, n_candidates: int = 1500
) -> list[list[int]]:
    """Return the best 1, 2, …, ``most`` dates of series by (mode, step), as many as fit.

    The search is exact up to ``n_candidates`` steps. Longer records are searched on that many
    even dates, and the answer is then refined to the step.
    """
    sums, n_steps = partial_sums(series), series.shape[-1]
    places = np.linspace(0, n_steps, min(n_steps, n_candidates) + 1).round().astype(int)
    gram = sums[:, places].T @ sums[:, places]
    length = places - places[:, None]
    explained = (np.diag(gram) + np.diag(gram)[:, None] - 2 * gram) / np.maximum(length, 1)
    explained[length < shortest] = -np.inf
    best, previous, found = explained[0], [], []
    for _ in range(most):
        totals = best[:, None] + explained
        previous.append(totals.argmax(axis=0))
        best = totals.max(axis=0)
        if best[-1] == -np.inf:
            break
        path = [len(places) - 1]
        for pointers in reversed(previous):
            path.append(pointers[path[-1]])
        edges = [0, *places[path[::-1]].tolist()]
        if n_steps > n_candidates:
            _refine(sums, edges, shortest)
        found.append(edges[1:-1])
    return found


def further_split_weights(dates: list[int], n_steps: int) -> np.ndarray:
    """Return :func:`split_weights` after steps 1 to N, within the segments between ``dates``."""
    return np.concatenate([split_weights(b - a)[1:] for a, b in pairwise([0, *dates, n_steps])])
