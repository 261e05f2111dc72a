"""The reference laws of one column and of a search over dates, averaged over the noise models."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from xr_spatialtests._numerics.old_engine.basis import Change

# `detectable` is found with this power at this level, whatever level the user asks for.
POWER, POWER_LEVEL = 0.8, 0.05
POWER_SCORE = float(special.ndtri(POWER))
# Of a normal score. The last step of the search leaves an error far smaller.
_TOLERANCE = 1e-3
# The sum over the dates is taken in so many stretches, which is good to about 1%.
_STRETCHES = 4


def normal_score(t: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Return the normal deviate with the tail of Student's ``t`` (Hill 1970), to five digits."""
    a = dof - 0.5
    b, y = 48 * a * a, a * np.log1p(t * t / dof)
    higher = (((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b)
    return np.copysign(((higher + y + 3) / b + 1) * np.sqrt(y), t)


def _of(cells: Any, values: np.ndarray) -> np.ndarray:
    return values if values.shape[-1] == 1 else values[..., cells]


def invert(tail: Callable[[np.ndarray, Any], np.ndarray], level: float, start: np.ndarray) -> Any:
    """Return where each series' falling ``tail(x, series)`` is ``level``.

    ``x`` should move a normal score about one to one. Secants are taken, or else a bracket halved.
    """

    def excess(x: np.ndarray, cells: Any) -> np.ndarray:
        return special.ndtri(np.clip(tail(x, cells), 1e-300, 1 - 1e-9)) - special.ndtri(level)

    found, cells = start.copy(), np.arange(len(start))
    x, value, slope = start, excess(start, slice(None)), np.ones(len(start))
    low, high = np.full(len(x), -np.inf), np.full(len(x), np.inf)
    for turn in range(100):
        low, high = np.where(value > 0, x, low), np.where(value > 0, high, x)
        new = x + np.clip(value / np.maximum(slope, 1e-9), -(2.0**turn), 2.0**turn)
        found[cells] = new = np.where((new >= low) & (new <= high), new, (low + high) / 2)
        if not (left := (np.abs(value) > _TOLERANCE) & (new != x)).any():
            break
        cells, new, x, before, low, high = (a[left] for a in (cells, new, x, value, low, high))
        value = excess(new, cells)
        x, slope = new, (before - value) / (new - x)
    return found


@dataclass(frozen=True, eq=False)
class Student:
    """Each model's estimate of a coefficient, its standard ``error``, and its weight."""

    weights: np.ndarray
    estimate: np.ndarray
    error: np.ndarray
    dof: np.ndarray

    def average(self, values: np.ndarray) -> np.ndarray:
        """Return the weighted mean over the models."""
        return np.sum(self.weights * values, axis=0)

    @property
    def _is_known(self) -> bool:
        """Whether there is one model, beside at most the white one that is its ruler."""
        return len(self.weights) <= 2

    @cached_property
    def stderr(self) -> np.ndarray:
        """The geometric mean of the errors."""
        return np.exp(self.average(np.log(self.error)))

    @property
    def statistic(self) -> np.ndarray:
        """The mean of the models' t."""
        return self.average(self.estimate / self.error)

    @property
    def pvalue(self) -> np.ndarray:
        """The two-sided p-value of a coefficient of 0."""
        t = self.estimate / self.error * np.where(self.statistic < 0, -1, 1)
        tails = (
            special.stdtr(self.dof, -t)
            if self._is_known
            else special.ndtr(normal_score(-t, self.dof))
        )
        tail = self.average(tails)
        return 2 * np.minimum(tail, 1 - tail)

    def interval(self, level: float) -> np.ndarray:
        """Return the lowest and highest coefficient that the test does not reject."""
        centre, unit = self.average(self.estimate), self.stderr
        dofs, inverse = np.unique(np.rint(self.dof * 100) / 100, return_inverse=True)
        start = self.average(-special.stdtrit(dofs, level / 2)[inverse].reshape(self.dof.shape))
        if self._is_known:
            reach = self.average(-special.stdtrit(self.dof, level / 2)) * unit
            return np.stack([centre - reach, centre + reach])
        scale, offset, bounds = unit / self.error, (self.estimate - centre) / self.error, []
        for side in (-1, 1):

            def tail(x: np.ndarray, cells: Any, side: int = side) -> np.ndarray:
                t = side * _of(cells, offset) - x * _of(cells, scale)
                chances = special.ndtr(normal_score(t, _of(cells, self.dof)))
                return np.sum(_of(cells, self.weights) * chances, axis=0)

            # The two sides are nearly alike, so one is a good start for the other.
            start = invert(tail, level / 2, start)
            bounds.append(centre + side * unit * start)
        return np.stack(bounds)

    def interval_and_detectable(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the :meth:`interval`, and the coefficient that is found four times in five."""
        interval = self.interval(level)
        lower, upper = interval if level == POWER_LEVEL else self.interval(POWER_LEVEL)
        return interval, (upper - lower) / 2 + POWER_SCORE * self.stderr


class Search:
    """The law of the largest |t| over the ``allowed`` dates, from the distances of neighbours.

    The chance of a first exceedance is added along the dates: by Siegmund (1985) for steps, whose
    scores are rough, and by Hunter (1976) and Worsley (1982) for hinges, whose scores are smooth.
    """

    def __init__(
        self, change: Change, distances: np.ndarray, allowed: np.ndarray, dof: np.ndarray
    ) -> None:
        self._change, self._dof = change, dof
        pairs = allowed[1:] & allowed[:-1]
        # From the ends inwards, so that the distances within a stretch are alike.
        rank, total = np.cumsum(pairs, axis=0) - 0.5, np.maximum(pairs.sum(axis=0), 1)
        inwards = np.sqrt(np.clip(1 - np.abs(2 * rank / total - 1), 0, 1 - 1e-9))
        within = pairs & (
            (inwards * _STRETCHES).astype(int) == np.arange(_STRETCHES)[:, None, None]
        )
        self._counts = within.sum(axis=1)[:, None]
        sums = np.einsum("stp,tmp->smp", within.astype(float), distances)
        self._distances = np.clip(sums / np.maximum(self._counts, 1), 1e-9, 2 - 1e-9)

    def tail(self, t: np.ndarray, cells: Any = slice(None)) -> np.ndarray:
        """Return the chance under each model that some date's |t| is past ``t``."""
        z = np.clip(normal_score(t, _of(cells, self._dof)), 1e-9, 37)
        distance = _of(cells, self._distances)
        if self._change == "step":
            x = z * distance / 2
            below = special.ndtr(x)
            overshoot = (below - 0.5) / x / (x * below + _density(x))  # Siegmund and Yakir (2007)
            # The formula is for the tail, and would fall again towards z = 0.
            steep = np.maximum(z, 1)
            each = steep * _density(steep) * distance**2 * overshoot
        else:
            each = 4 * special.owens_t(z, distance / np.sqrt(4 - distance**2))
        return np.minimum(2 * special.ndtr(-z) + np.sum(_of(cells, self._counts) * each, axis=0), 1)

    def factor(self, weights: np.ndarray, t: np.ndarray, level: float) -> np.ndarray:
        """Return the factor on each model's ``t`` at which the averaged tail is ``level``."""
        unit = 1 / np.sum(weights * t, axis=0)

        def tail(x: np.ndarray, cells: Any) -> np.ndarray:
            scaled = _of(cells, t) * np.maximum(x, 0) * unit[cells]
            return np.sum(_of(cells, weights) * self.tail(scaled, cells), axis=0)

        return unit * invert(tail, level, np.full(len(unit), 3.5))


def _density(z: np.ndarray) -> np.ndarray:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
