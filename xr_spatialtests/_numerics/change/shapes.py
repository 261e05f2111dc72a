"""The shapes of a change, and a search for several dates. A date counts the steps before it."""

from enum import IntEnum
from typing import Literal

import numpy as np

Change = Literal["step", "slope"]

# A single value apart from the rest is an outlier, not a regime.
MIN_SIZE = 2
# A term that keeps less of its squares than this, beside the other terms, adds nothing.
DEPENDENT = 1e-9


class Model(IntEnum):
    """Values of the ``best_model`` flag. Users store them, so a value never changes."""

    NULL = 0
    STEPS = 1
    LINE = 2
    BROKEN_LINE = 3
    CURVE = 4


def change_terms(change: Change, dates: np.ndarray | list[int], time: np.ndarray) -> np.ndarray:
    """Return by (..., step) a unit step at each date, or a hinge with its corner there."""
    dates = np.asarray(dates, dtype=int)[..., None]
    if change == "step":
        return (np.arange(len(time)) >= dates).astype(np.float64)
    return np.maximum(time - time[dates], 0)


def unit_terms(terms: np.ndarray, raw: np.ndarray) -> np.ndarray:
    """Scale what is left of ``raw`` terms to unit length, or to zero if that is only rounding."""
    squares = np.vecdot(terms, terms) / terms.shape[-1]
    usable = squares > DEPENDENT * np.vecdot(raw, raw) / raw.shape[-1]
    return terms * (usable / np.sqrt(np.where(usable, squares, 1) * terms.shape[-1]))[..., None]


def forward_selection(
    series: np.ndarray, terms: np.ndarray, clashes: np.ndarray, count: int
) -> np.ndarray:
    """Add ``count`` terms in turn, each the one that lowers the squares most.

    ``series`` are by (component, problem, step) and ``terms`` by (term, step). ``clashes`` marks
    the pairs of terms that cannot be used together. The result is by (problem, turn), with −1
    once no term is left. For steps this is binary segmentation (Scott and Knott 1974).
    """
    gram, problems = terms @ terms.T, np.arange(series.shape[1])
    products = series @ terms.T
    left = np.tile(np.diag(gram), (len(problems), 1))
    allowed = left > 0
    factors = np.zeros((len(problems), count, len(terms)))
    chosen = np.full((len(problems), count), -1)
    for turn in range(count):
        allowed &= left > DEPENDENT * np.diag(gram)
        gains = np.einsum("c...,c...->...", products, products) / np.where(allowed, left, 1)
        best = np.where(allowed, gains, -1).argmax(axis=1)
        found = allowed[problems, best]
        chosen[:, turn] = np.where(found, best, -1)
        # One more column of a pivoted Cholesky factor takes this term out of all the others.
        scale = found / np.sqrt(np.where(found, left[problems, best], 1))
        earlier = np.einsum("pj,pjt->pt", factors[problems, :turn, best], factors[:, :turn])
        factors[:, turn] = factor = (gram[best] - earlier) * scale[:, None]
        products -= (products[:, problems, best] * scale)[..., None] * factor
        left -= factor**2
        allowed &= ~clashes[best]
    return chosen
