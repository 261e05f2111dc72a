"""Choose the shape of many single series at once, among fewer means than a record is offered."""

import numpy as np

from xr_spatialtests._numerics.change import selection
from xr_spatialtests._numerics.change.likelihood import JointTerms, quadratic_forms
from xr_spatialtests._numerics.change.question import Question
from xr_spatialtests._numerics.change.selection import Mean
from xr_spatialtests._numerics.change.spread import Spread
from xr_spatialtests._numerics.record import Record

_TREND_COUNTS = (1, 2, 3, 5)
_MOST_STEPS = 3


def candidate_means(
    record: Record, question: Question, series: np.ndarray, dates: np.ndarray
) -> list[Mean]:
    """Return means whose terms and dates are by (series, ...), the one that has ``dates`` first."""
    line = selection.line_term(record)
    lines = np.broadcast_to(line, (len(series), *line.shape))
    places, inverse = np.unique(dates, return_inverse=True)
    terms = selection.dated_terms(record, question.change, places)[inverse, None]
    if question.change == "slope":
        terms = np.concatenate([lines, terms], axis=1)
    means = [Mean(question.model, terms, dates[:, None], int(question.at is None))]
    means += selection.trend_means(record, _TREND_COUNTS)
    even = np.ones(series.shape[-1])
    return means + selection.searched_means(record, series[None], even, _MOST_STEPS, 1)


def best_means(
    means: list[Mean], record: Record, series: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return which of ``means`` has the highest penalised likelihood, for each series."""
    null, design, merits = quadratic_forms(series[None], weights), record.blocks.design, []
    for mean in means:
        counts = mean.terms.shape[-2], mean.n_searched
        ratio = JointTerms(mean.terms, weights).fit(series[None], null)[0]
        ratios = selection.residual_steps(design, *counts) * ratio[:, None]
        merits.append(selection.merit(ratios, *counts, Spread.of_one_series(weights)))
    return np.argmax(merits, axis=0)
