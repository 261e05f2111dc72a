"""What a test of breaks is asked, in the steps of one record."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from xr_spatialtests._numerics.change.shapes import MIN_SIZE, Change, Model
from xr_spatialtests._numerics.record import Record

# Beside a change at a date, the tests try the next polynomial, and the next three together.
_TRENDS = (1, 3)


@dataclass(frozen=True, eq=False)
class Alternatives:
    """What a test looks for: a ``change`` at one of ``dates``, or at ``most`` of them, or trends.

    ``trends`` holds the numbers of polynomials, beyond the null's, that are tried together.
    """

    change: Change = "step"
    dates: tuple[int, ...] = ()
    trends: tuple[int, ...] = ()
    most: int = 1
    min_size: int = 1


def default_min_size(change: Change, n_steps: int, max_breaks: int) -> int:
    """Return the shortest segment. A slope needs a stretch: a tenth of the record, if that fits."""
    return MIN_SIZE if change == "step" else max(MIN_SIZE, n_steps // max(10, 2 * max_breaks + 2))


@dataclass(frozen=True)
class Question:
    """Up to ``max_breaks`` changes ``min_size`` or more steps apart, or one ``at`` a date."""

    change: Change = "step"
    max_breaks: int = 1
    min_size: int = MIN_SIZE
    at: int | None = None

    @property
    def model(self) -> Model:
        """The shape of a mean that holds these changes."""
        return Model.STEPS if self.change == "step" else Model.BROKEN_LINE

    def is_gradual(self, best: np.ndarray | Model) -> np.ndarray:
        """Tell whether the best shape changes more smoothly than the one that is dated."""
        return ~np.isin(best, [Model.NULL, Model.STEPS, self.model])

    def on(self, present: np.ndarray) -> "Question":
        """Return the question for the steps that are present."""
        at = None if self.at is None else int(present[: self.at].sum())
        return Question(self.change, self.max_breaks, self.min_size, at)

    def allowed(self, n_steps: int, dates: list[int]) -> np.ndarray:
        """Tell at which steps one more change may begin, beside those at ``dates``."""
        steps, allowed = np.arange(n_steps), np.zeros(n_steps, bool)
        if self.at is not None:
            return (steps == self.at) & (steps > 0)
        for start, stop in pairwise([0, *sorted(dates), n_steps]):
            allowed |= (steps >= start + self.min_size) & (steps <= stop - self.min_size)
        return allowed

    def alternatives(self, record: Record, dates: list[int]) -> Alternatives:
        """Return what to test beyond the changes at ``dates``. Trends count only at the start."""
        allowed, edges = self.allowed(len(record), dates), record.blocks.edges[:-1]
        tried = edges[allowed[edges]]
        if allowed.any() and not tried.size:
            tried = np.quantile(np.flatnonzero(allowed), [0.5], method="lower")
        trends = _TRENDS if self.at is None and not dates else ()
        most, apart = self.max_breaks - len(dates), self.min_size
        # In a single series, one step of a change that reverts is too little to go by. The two
        # must lie well apart, or a wet spell in skewed noise would pass for them.
        if trends and most == 1 and self.change == "step" and sum(map(len, record.groups)) <= 1:
            most, apart = 2, max(apart, len(record) // 10)
        most = min(most, len(record.blocks.design) // 3)
        return Alternatives(self.change, tuple(tried.tolist()), trends, most, apart)
