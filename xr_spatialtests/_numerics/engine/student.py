"""Student's law, averaged over the noise models: the reference law of a known column."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

# `detectable` is found with this power at this level, whatever level the user asks for.
POWER, POWER_LEVEL = 0.8, 0.05
POWER_SCORE = float(special.ndtri(POWER))
# Of a normal score. The secant step that follows leaves an error of about its square.
_TOLERANCE = 1e-4
_MOST_STEPS = 100

Rows = np.ndarray | slice


def normal_score(t: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Return the normal deviate with the tail of Student's ``t`` (Hill 1970), to four digits."""
    a = dof - 0.5
    b, y = 48 * a * a, np.log(t * t / dof + 1)
    y *= a
    # z = √y [1 + (y + 3 − (0.4y³ + 3.3y² + 24y + 85.5)/(0.8y² + 100 + b)) / b], built in place.
    z = ((-0.4 * y - 3.3) * y - 24) * y - 85.5
    z /= 0.8 * y * y + (100 + b)
    z += y + (3 + b)
    z /= b
    z *= np.sqrt(y, out=y)
    return np.copysign(z, t, out=z)


def upper_tail(t: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Return Pr(T > t) by (series, model).

    The exact function would take longer than all the rest of a test, so it serves only where there
    is one model, and users expect the textbook's digits.
    """
    return special.stdtr(dof, -t) if t.shape[-1] == 1 else special.ndtr(-normal_score(t, dof))


def of_rows(values: np.ndarray, rows: Rows) -> np.ndarray:
    """Return some series' ``values``, which may have one row for all."""
    return values if len(values) == 1 else values[rows]


def invert(
    tail: Callable[[np.ndarray, Rows], np.ndarray], level: float, start: np.ndarray
) -> np.ndarray:
    """Return for each series the x at which a falling ``tail(x, rows)`` equals ``level``.

    It takes secant steps on the tail's normal score, which x should move about one to one. A step
    that would leave the bracket of the root halves that bracket instead.
    """

    def excess(x: np.ndarray, rows: Rows) -> np.ndarray:
        return special.ndtri(np.clip(tail(x, rows), 1e-300, 1 - 1e-9)) - special.ndtri(level)

    root, rows = start.copy(), np.arange(len(start))
    x, value, slope = start, excess(start, slice(None)), np.ones(len(start))
    low, high = np.full(len(x), -np.inf), np.full(len(x), np.inf)
    for turn in range(_MOST_STEPS):
        low, high = np.where(value > 0, x, low), np.where(value > 0, high, x)
        new = x + np.clip(value / np.maximum(slope, 1e-9), -(2.0**turn), 2.0**turn)
        root[rows] = new = np.where((new >= low) & (new <= high), new, (low + high) / 2)
        if not (is_open := (np.abs(value) > _TOLERANCE) & (new != x)).any():
            break
        rows, new, x, before, low, high = (a[is_open] for a in (rows, new, x, value, low, high))
        value = excess(new, rows)
        x, slope = new, (before - value) / (new - x)
    return root


@dataclass(frozen=True, eq=False)
class StudentMixture:
    """Under each model, (``estimate`` − δ) / ``error`` has Student's law with ``dof``.

    Arrays are by (series, model). If the models share one estimate, by (series, 1), the mixture is
    symmetric and gives equation (10). Otherwise it gives equation (12).
    """

    weights: np.ndarray
    estimate: np.ndarray
    error: np.ndarray
    dof: np.ndarray

    def _average(self, values: np.ndarray) -> np.ndarray:
        return np.sum(self.weights * values, axis=1)

    @cached_property
    def centre(self) -> np.ndarray:
        """The shared estimate, or else the weighted mean of the models'."""
        return self.estimate[:, 0] if self.estimate.shape[1] == 1 else self._average(self.estimate)

    @cached_property
    def standard_error(self) -> np.ndarray:
        """The weighted geometric mean of the errors."""
        return np.exp(self._average(np.log(self.error)))

    @cached_property
    def statistic(self) -> np.ndarray:
        """The weighted mean of the models' t."""
        return self._average(self.estimate / self.error)

    def pvalue(self, factor: np.ndarray | float = 1.0, rows: Rows = slice(None)) -> np.ndarray:
        """Return the two-sided p-value of δ = 0, were the estimates ``factor`` times as large."""
        towards = np.where(self.statistic[rows] < 0, -1, 1) * factor
        t = self.estimate[rows] / self.error[rows] * towards[:, None]
        tail = np.sum(self.weights[rows] * upper_tail(t, of_rows(self.dof, rows)), axis=1)
        return 2 * np.minimum(tail, np.abs(1 - tail))

    def _reach(self, side: int, level: float) -> np.ndarray:
        """Return how far from the centre the test begins to reject, above it or below."""
        if self.weights.shape[1] == 1:
            return -special.stdtrit(self.dof[:, 0], level / 2) * self.error[:, 0]
        scale = self.standard_error[:, None] / self.error
        offset = side * (self.estimate - self.centre[:, None]) / self.error

        def tail(x: np.ndarray, rows: Rows) -> np.ndarray:
            t = x[:, None] * scale[rows] - offset[rows]
            return np.sum(self.weights[rows] * upper_tail(t, of_rows(self.dof, rows)), axis=1)

        # A mixture's tails are a little heavier than the normal's.
        start = np.full(len(scale), -1.1 * special.ndtri(level / 2))
        return invert(tail, level / 2, start) * self.standard_error

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the lowest and the highest δ that the test does not reject at ``level``."""
        above = self._reach(1, level)
        below = above if self.estimate.shape[1] == 1 else self._reach(-1, level)
        return self.centre - below, self.centre + above

    def interval_and_detectable(self, level: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the :meth:`interval`, and the δ of equation (11), found four times in five."""
        interval = self.interval(level)
        lower, upper = interval if level == POWER_LEVEL else self.interval(POWER_LEVEL)
        return *interval, (upper - lower) / 2 + POWER_SCORE * self.standard_error
