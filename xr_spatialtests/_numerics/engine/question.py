"""Which changes are asked about, and at which dates they may lie.

A date is the index of the first step after a jump, or of the step at a hinge's corner. Dates are by
(series, change), in order of time. The length of the record stands for no date.
"""

from dataclasses import dataclass

import numpy as np

from xr_spatialtests._numerics.engine.gls import Change
from xr_spatialtests._numerics.engine.steps import Steps

# A single value apart from the rest is an outlier, not a regime.
MIN_SIZE = 2
# The statistic leaves out the dates in the first and last of so many parts (Andrews 1993).
TRIMMED_PARTS = 10


def change_column(change: Change, dates: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Return by (date, step) a unit step or a hinge at each of ``dates``; zeros for no date."""
    if change == "step":
        return (np.arange(len(time)) >= dates[:, None]).astype(float)
    return np.maximum(time - time[np.minimum(dates, len(time) - 1), None], 0)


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
        return np.maximum(MIN_SIZE, count // max(TRIMMED_PARTS, 2 * self.max_breaks + 2))

    def margin(self, count: np.ndarray) -> np.ndarray:
        """Return how many values the statistic leaves on either side of the dates that it tries."""
        if self.min_size or self.at is not None:
            return self.shortest(count)
        return np.maximum(self.shortest(count), count // TRIMMED_PARTS)

    def searched(self, n_steps: int) -> tuple[int, int]:
        """Return the first and the last date that the statistic tries in a complete series."""
        margin = int(self.margin(np.array(n_steps)))
        return (margin, n_steps - margin) if self.at is None else (self.at, self.at)

    def allowed(self, steps: Steps, others: np.ndarray | None = None) -> np.ndarray:
        """Tell by (series, step) where one more change may lie, beside the ``others``."""
        count, size = steps.count[:, None], self.shortest(steps.count)[:, None]
        before = np.pad(np.cumsum(steps.present, axis=1), ((0, 0), (1, 0)))
        allowed = steps.present & (before[:, :-1] >= size) & (count - before[:, :-1] >= size)
        if self.at is not None:
            allowed &= before[:, :-1] == before[:, self.at, None]
        for date in () if others is None else others.T:
            apart = before[:, :-1] - np.take_along_axis(before, date[:, None], axis=1)
            allowed = allowed & (np.abs(apart) >= size)
        return allowed

    def known_date(self, steps: Steps) -> np.ndarray:
        """Return by (series, 1) each series' first step from the date ``at`` on."""
        return self.allowed(steps).argmax(axis=1)[:, None]

    def columns(self, steps: Steps, dates: np.ndarray) -> list[np.ndarray]:
        """Return the columns of changes at ``dates``. A slope that changes was free before, too."""
        line = steps.line if self.change == "slope" else []
        return [*line, *(change_column(self.change, date, steps.time) for date in dates.T)]
