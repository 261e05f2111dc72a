"""The scores of tested columns, each as a sum over the blocks whose signs can be flipped."""

from dataclasses import dataclass

import numpy as np

from xr_spatialtests._numerics.engine.field.degrees import Fit, Gain
from xr_spatialtests._numerics.engine.least_squares import dot


@dataclass(frozen=True, eq=False)
class Scores:
    """Each degree's summed ``squares`` of the scores (F6), and their ``variance`` (F7).

    Both are by (degree, column, model). Under a degree's likeliest model, the terms of a score are
    the products of its ``directions`` by (column, block) and its ``innovations`` by (mode, block).
    ``response`` is the score that a change of 1 in one mode has, and broadcasts to ``squares``.
    """

    squares: np.ndarray
    variance: np.ndarray
    directions: list[np.ndarray]
    innovations: list[np.ndarray]
    response: np.ndarray


def _innovations(noise: Fit, model: np.ndarray) -> np.ndarray:
    """Return the innovations e by (mode, block), under one ``model`` for each degree."""
    return noise.residuals_under(model) * noise.inflation[model[noise.degrees.group]]


def generalised_scores(
    null: Fit, columns: np.ndarray, gain: Gain, noise: Fit, weights: np.ndarray
) -> Scores:
    """Return the generalised scores of ``columns`` by (column, block), each beside the ``null``.

    ``gain`` is theirs. The innovations are the residuals of the fit ``noise``.
    """
    degrees, likeliest = null.degrees, weights.sum(axis=1).argmax(axis=1)
    directions, lengths = null.directions(columns)
    squared = np.square(directions * noise.inflation[:, None])
    return Scores(
        gain.explained[0],
        (squared @ np.ascontiguousarray(noise.squares.T)).T,
        [directions[model] for model in likeliest],
        degrees.split(_innovations(noise, likeliest)),
        lengths.T / degrees.unit[:, None, None],
    )


def least_squares_scores(
    contrast: np.ndarray,
    estimate: np.ndarray,
    noise: Fit,
    residuals: np.ndarray,
    weights: np.ndarray,
) -> Scores:
    """Return as scores each mode's ``estimate`` c'y, for a ``contrast`` c by (1, step).

    The fit ``noise`` gives the innovations. Its least-squares ``residuals``, by (mode, step), give
    what c adds by varying within the blocks of a long record, as in equation (14).
    """
    degrees, steps, likeliest = noise.degrees, noise.degrees.steps, weights[:, 0].argmax(axis=1)
    loadings = degrees.covariance.loadings(steps.sums(contrast))[0].T
    within = steps.sums((contrast - steps.on_steps(steps.means(contrast))) * residuals)
    terms = loadings[likeliest[degrees.group]] * _innovations(noise, likeliest) + within
    squares = degrees.pool((estimate / degrees.unit[degrees.group]) ** 2)

    def squared_terms(modes: slice, white: np.ndarray) -> np.ndarray:
        own = (loadings * noise.inflation)[:, None] * noise.remove(white) + within[modes]
        return dot(own, own)[..., None]

    variance = noise.pooled(squared_terms, 1)
    return Scores(
        np.broadcast_to(squares[:, None, None], variance.shape),
        variance,
        [np.ones((1, steps.n_blocks))] * len(degrees),
        degrees.split(terms),
        1 / degrees.unit[:, None, None],
    )


def joined(records: list[Scores], varies: list[np.ndarray], sizes: np.ndarray) -> Scores:
    """Return the scores of one least-squares estimate to which independent records add noise.

    Each record has scores for the degrees in which it ``varies``, and ``sizes`` counts the modes
    of each. The records' blocks follow each other, and a degree is in the largest of its units.
    """
    response = np.full((len(sizes), 1, 1), np.inf)
    for scores, known in zip(records, varies, strict=True):
        response[known] = np.minimum(response[known], scores.response)
    squares, variance = np.zeros((2, len(sizes), *records[0].variance.shape[1:]))
    terms = []
    for scores, known in zip(records, varies, strict=True):
        factor = response[known] / scores.response
        squares[known] = np.maximum(squares[known], factor**2 * scores.squares)
        variance[known] += factor**2 * scores.variance
        own = [np.zeros((size, scores.directions[0].shape[1])) for size in sizes]
        for place, degree in enumerate(np.flatnonzero(known)):
            own[degree] = factor[place] * scores.innovations[place]
        terms.append(own)
    innovations = [np.hstack(each) for each in zip(*terms, strict=True)]
    directions = [np.ones((1, innovations[0].shape[1]))] * len(sizes)
    return Scores(squares, variance, directions, innovations, response)
