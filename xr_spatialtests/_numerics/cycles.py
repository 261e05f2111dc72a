"""The mean annual or daily cycle, as a linear projection along time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

# Enough to follow features of about a week, such as the onset of a monsoon.
_ANNUAL_HARMONICS = 24


@lru_cache(maxsize=8)
def _orthonormal_terms(count: int, year: float | None) -> np.ndarray:
    """Return a constant and the harmonics of ``year`` as orthonormal columns."""
    columns = np.ones((count, 1))
    if year is not None:
        harmonics = np.arange(1, min(_ANNUAL_HARMONICS, int(year / 2)) + 1)
        angle = 2 * np.pi * np.outer(np.arange(count), harmonics) / year
        columns = np.hstack([columns, np.cos(angle), np.sin(angle)])
    return np.linalg.qr(columns)[0]


@dataclass(frozen=True)
class Cycle:
    """A mean for each of ``period`` phases. A period of 1 is the plain mean.

    Where the year is no whole number of steps, ``year`` is its length in steps, and each phase
    (time of day) also has its own annual harmonics.
    """

    period: int = 1
    year: float | None = None

    def _phase_groups(self, n_steps: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield steps by (phase, repeat) with their terms. Early phases may repeat once more."""
        repeats, longer = divmod(n_steps, self.period)
        year = None if self.year is None else self.year / self.period
        for first, stop, count in ((0, longer, repeats + 1), (longer, self.period, repeats)):
            if stop > first:
                steps = np.arange(first, stop)[:, None] + self.period * np.arange(count)
                yield steps, _orthonormal_terms(count, year)

    def remove(self, series: np.ndarray) -> np.ndarray:
        """Return the anomalies of series that run along the last axis."""
        anomalies = series - series.mean(axis=-1, keepdims=True)
        if self != Cycle():
            for steps, terms in self._phase_groups(series.shape[-1]):
                values = anomalies[..., steps].reshape(-1, len(terms))
                values -= (values @ terms) @ terms.T
                anomalies[..., steps] = values.reshape(*series.shape[:-1], *steps.shape)
        return anomalies

    def retained_power(self, n_steps: int) -> np.ndarray:
        """Return the share of white noise that removal leaves at each frequency of ``rfft``."""
        aliases = np.arange(n_steps // 2 + 1) * self.period % n_steps
        removed = np.zeros(len(aliases))
        for steps, terms in self._phase_groups(n_steps):
            for term in terms.T:
                removed += len(steps) * np.abs(np.fft.fft(term, n_steps)[aliases]) ** 2
        return np.clip(1 - removed / n_steps, 0, 1)
