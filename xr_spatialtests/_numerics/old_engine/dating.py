"""Where the changes of a record lie. A date is the index of the first step after a change.

Dates are by (change, series); a field has one series of them. The record's length marks none.
"""

from dataclasses import dataclass

import numpy as np

from xr_spatialtests._numerics.old_engine.basis import Basis, Change, change_column, dot
from xr_spatialtests._numerics.old_engine.sample import Fit, Sample, log_sum
from xr_spatialtests._numerics.old_engine.steps import ROUNDING, Steps

# A single value apart from the rest is an outlier, not a regime.
MIN_SIZE = 2


@dataclass(frozen=True)
class Question:
    """Up to ``max_breaks`` changes ``min_size`` or more values apart, or one ``at`` a date."""

    change: Change = "step"
    max_breaks: int = 1
    min_size: int | None = None
    at: int | None = None

    def shortest(self, count: np.ndarray) -> np.ndarray:
        """Return the shortest segment. A slope needs a tenth of the values, if that fits."""
        if self.min_size or self.change == "step" or self.at is not None:
            return np.full_like(count, self.min_size or MIN_SIZE)
        return np.maximum(MIN_SIZE, count // max(10, 2 * self.max_breaks + 2))

    def allowed(self, steps: Steps, others: np.ndarray | None = None) -> np.ndarray:
        """Tell at which steps one more change may begin, beside the ``others``."""
        present, size = steps.present, self.shortest(steps.count)
        before = np.vstack([np.zeros_like(steps.count), np.cumsum(present, axis=0)])
        allowed = present & (before[:-1] >= size) & (steps.count - before[:-1] >= size)
        if self.at is not None:
            allowed &= before[:-1] == before[self.at]
        for date in () if others is None else others:
            allowed = allowed & (
                np.abs(before[:-1] - np.take_along_axis(before, date[None], 0)) >= size
            )
        return allowed

    def columns(self, steps: Steps, dates: np.ndarray) -> list[np.ndarray]:
        """Return the columns of these changes. A slope that changes was free before, too."""
        line = steps.line if self.change == "slope" else []
        return [*line, *(change_column(self.change, date, steps.time) for date in dates)]

    def basis(self, steps: Steps, dates: np.ndarray) -> Basis:
        """Return the null with these changes, for the means."""
        start = steps.sloped if self.change == "slope" else steps.null
        return start.add(*(steps.column(change_column(self.change, d, steps.time)) for d in dates))


def _profile(sample: Sample, question: Question, others: np.ndarray) -> np.ndarray:
    """Return twice the least-squares log-likelihood ratio of one more change, at every step."""
    steps = sample.steps
    basis = steps.plain.add(*map(steps.anomalies, question.columns(steps, others)))
    residuals, dates = basis.remove(sample.residuals[:, None]), basis.dates(question.change)
    squares, explained = dot(residuals, residuals)[0], dates.scores(residuals)[:, 0] ** 2
    if sample.groups is not None:
        # Each degree against its own noise, which a large change in it hardly inflates.
        scale = sample.copies / (sample.pool(sample.jitter**2) + ROUNDING**2)
        squares, explained = (sample.pool(each) @ scale[:, None] for each in (squares, explained))
    left = np.maximum(1 - explained / (squares + steps.count * ROUNDING**2), 1e-15)
    ratios = -steps.count * np.sum(sample.copies) * np.log(left)
    return np.where(question.allowed(steps, others) & dates.possible, ratios, -np.inf)


def _between(dates: np.ndarray, place: np.ndarray, n_steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the ``dates`` but for that at ``place``, and the steps between its neighbours."""
    slots, steps = np.arange(len(dates))[:, None], np.arange(n_steps)[:, None]
    low = np.where(slots < place, dates, 0).max(axis=0)
    high = np.where(slots > place, dates, n_steps).min(axis=0)
    others = np.sort(np.where(slots == place, n_steps, dates), axis=0)[:-1]
    return others, (steps > low) & (steps < high)


def segmentations(sample: Sample, question: Question) -> list[np.ndarray]:
    """Return good dates for two changes, three and so on, by least squares.

    Each is added where it fits best, and its neighbours are then moved to their best places (Bai
    1997). A series stops once another change would not pay Schwarz's price even in white noise.
    """
    n_steps, price = len(sample.values), np.log(sample.steps.count)
    dates = np.empty((0, 1 if sample.groups else sample.values.shape[1]), int)
    found, going = [], np.ones(dates.shape[1], bool)
    while question.max_breaks > max(len(dates), 1):
        profile = _profile(sample, question, dates)
        going = going & (profile.max(axis=0) > price * (len(dates) > 1))
        if not going.any():
            break
        new = np.where(going, profile.argmax(axis=0), n_steps)
        place = (dates < new).sum(axis=0)
        dates = np.sort(np.vstack([dates, new]), axis=0)
        for offset in (-1, 1, 0) if len(dates) > 1 else ():
            moved = np.clip(place + offset, 0, len(dates) - 1)
            others, room = _between(dates, moved, n_steps)
            profile = np.where(room, _profile(sample, question, others), -np.inf)
            moves = going & np.isfinite(profile.max(axis=0))
            dates = np.where(
                moves & (np.arange(len(dates))[:, None] == moved), profile.argmax(axis=0), dates
            )
        found.append(dates)
    return found[1:]


def support_of(fit: Fit, by_date: np.ndarray) -> np.ndarray:
    """Return each date's log Bayes factor, with the noise models averaged out."""
    return fit.sample.total(log_sum(fit.log_posterior + by_date, 1) - log_sum(fit.log_posterior))


def _central(support: np.ndarray, level: float) -> np.ndarray:
    """Return the best date and the ends of the central interval of the dates' posterior.

    For a shift in time that interval also has the stated coverage (Pitman 1939).
    """
    allowed, density = np.isfinite(support), np.exp(support - support.max(axis=0))
    # Half of a date's own mass counts, as in a mid-p interval, or whole dates would widen it.
    mass = (np.cumsum(density, axis=0) - density / 2) / density.sum(axis=0)
    lower = (allowed & (mass >= level / 2)).argmax(axis=0)
    upper = len(mass) - 1 - (allowed & (mass <= 1 - level / 2))[::-1].argmax(axis=0)
    best = support.argmax(axis=0)
    return np.stack([best, np.minimum(lower, best), np.maximum(upper, best)])


def _date_one(
    sample: Sample,
    question: Question,
    others: np.ndarray,
    allowed: np.ndarray,
    support: np.ndarray,
    level: float,
) -> np.ndarray:
    steps = sample.steps
    support = np.where(steps.sums(allowed.astype(float)) > 0, support, -np.inf)
    if not steps.is_long:
        return np.take_along_axis(steps.edges, _central(support, level), axis=0)
    # The means tell roughly where, and how strongly. Every value then tells the step.
    _, lower, upper = _central(support, level / 10)
    ends = np.take_along_axis(steps.edges, np.stack([np.maximum(lower - 1, 0), upper + 1]), axis=0)
    index = np.arange(len(allowed))[:, None]
    near = allowed & (index >= ends[0]) & (index < ends[1])
    profile = np.where(near, _profile(sample, question, others), -np.inf)
    strength = np.maximum(support.max(axis=0), 1) / np.maximum(profile.max(axis=0), 1e-9)
    return _central(profile * strength, level)


def settle(
    null: Fit, question: Question, dates: np.ndarray, support: np.ndarray, level: float
) -> np.ndarray:
    """Date each change anew between its neighbours: by (best or bound, change, series).

    ``support`` is that of a single change, which needs no other.
    """
    sample, steps, n_steps = null.sample, null.sample.steps, len(null.sample.values)
    found = np.stack([dates] * 3)
    for place in range(len(dates)):
        others, room = _between(found[0], np.array(place), n_steps)
        if len(others):
            fit = null.on(question.basis(steps, others))
            explained = fit.explained_by_date(question.change)
            support = support_of(fit, fit.log_factor_by_date(question.change, explained))
        allowed = room & question.allowed(steps, others)
        new = _date_one(sample, question, others, allowed, support, level)
        found[:, place] = np.where(dates[place] < n_steps, new, n_steps)
    return found
