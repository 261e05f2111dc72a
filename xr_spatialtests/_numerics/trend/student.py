"""The tail of a mixture of Student's laws that differ in scale."""

from functools import lru_cache

import numpy as np
from scipy import special

# The logarithm of the tail is tabulated against log t², in which it is straight at both ends.
_LOWEST, _STEP, _SIZE = -24.0, 1 / 128, 4608


@lru_cache(maxsize=256)
def _log_tail(dof: int) -> np.ndarray:
    t = np.exp((_LOWEST + _STEP * np.arange(_SIZE + 1)) / 2)
    return np.log(2 * special.stdtr(dof, -t))


class StudentMixture:
    """Laws centred on 0, with ``weights`` and ``log_variance`` by (component, series).

    ``dof`` is by series, or shared. A single component is evaluated exactly; several, through a
    table that is good to four digits and is twenty times as fast.
    """

    def __init__(self, weights: np.ndarray, log_variance: np.ndarray, dof: np.ndarray) -> None:
        self._weights, self._log_variance, self._dof = weights, log_variance, dof
        if len(weights) > 1:
            distinct, which = np.unique(dof, return_inverse=True)
            tables = np.array([_log_tail(int(each)) for each in distinct])
            self._table, self._slopes = tables[:, :-1].ravel(), np.diff(tables).ravel()
            self._offset = which * _SIZE
            self._origin = (log_variance + _LOWEST) / _STEP

    def _tails(self, log_square: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each component's weighted tail, and the slope of its logarithm in the table."""
        place = log_square / _STEP - self._origin
        index = np.clip(place, 0, _SIZE - 1).astype(np.intp)
        place -= index
        index += self._offset
        slopes = self._slopes.take(index)
        place *= slopes
        place += self._table.take(index)
        # The exponential is slow where it underflows.
        np.exp(np.maximum(place, -300, out=place), out=place)
        place *= self._weights
        return place, slopes

    def pvalue(self, estimate: np.ndarray) -> np.ndarray:
        """Return the probability of a value further from 0 than ``estimate``."""
        if len(self._weights) == 1:
            t = np.abs(estimate) * np.exp(-self._log_variance[0] / 2)
            return 2 * special.stdtr(self._dof, -t)
        tails, _ = self._tails(2 * np.log(np.maximum(np.abs(estimate), 1e-100)))
        return np.minimum(tails.sum(axis=0), 1)

    def half_width(self, level: float) -> np.ndarray:
        """Return the estimate whose p-value is ``level``."""
        log_square = 2 * np.log(-special.stdtrit(self._dof, level / 2))
        log_square = log_square + np.einsum("ms,ms->s", self._weights, self._log_variance)
        active = np.full(len(log_square), len(self._weights) > 1)
        for _ in range(60):
            if not active.any():
                break
            tails, slopes = self._tails(log_square)
            tail = tails.sum(axis=0)
            slope = np.einsum("ms,ms->s", tails, slopes) / (tail * _STEP)
            step = np.clip(np.log(level / tail) / slope, -1, 1)
            log_square += step * active
            # Newton's error is about the square of its last step.
            active &= np.abs(step) > 0.01
        return np.exp(log_square / 2)
