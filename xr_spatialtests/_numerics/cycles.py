"""The mean annual or daily cycle, as a linear projection along time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

# Enough to follow features of about a week, such as the onset of a monsoon.
ANNUAL_HARMONICS = 24


def _waves(repeat: np.ndarray, year: float | None, most: int) -> np.ndarray:
    if year is None:
        return np.empty((len(repeat), 0))
    angle = 2 * np.pi * np.outer(repeat, np.arange(1, min(most, max(1, int(year / 2))) + 1)) / year
    return np.hstack([np.cos(angle), np.sin(angle)])


def _terms_at(repeat: np.ndarray, year: float | None, most: int) -> np.ndarray:
    """Return orthonormal columns that span a constant and the harmonics of ``year``."""
    columns = np.c_[np.ones(len(repeat)), _waves(repeat, year, most)]
    # Steps that cover only a season cannot tell all the harmonics apart.
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, sizes > 1e-9 * sizes[0]]


@lru_cache(maxsize=8)
def _orthonormal_terms(count: int, year: float | None, most: int) -> np.ndarray:
    """Return a constant and the harmonics of ``year`` as orthonormal columns."""
    return _terms_at(np.arange(count), year, most)


@dataclass(frozen=True)
class Cycle:
    """A mean for each of ``period`` phases. A period of 1 is the plain mean.

    Where the year is no whole number of steps, ``year`` is its length in steps, and each phase
    (time of day) also has its own annual harmonics, up to ``harmonics`` of them.
    """

    period: int = 1
    year: float | None = None
    harmonics: int = ANNUAL_HARMONICS

    def _phase_groups(self, n_steps: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield steps by (phase, repeat) with their terms. Early phases may repeat once more."""
        repeats, longer = divmod(n_steps, self.period)
        year = None if self.year is None else self.year / self.period
        for first, stop, count in ((0, longer, repeats + 1), (longer, self.period, repeats)):
            if stop > first:
                steps = np.arange(first, stop)[:, None] + self.period * np.arange(count)
                yield steps, _orthonormal_terms(count, year, self.harmonics)

    def waves(self, position: np.ndarray) -> np.ndarray:
        """Return the cosines and sines of the year, by (step, wave)."""
        return _waves(position / self.period, self.year and self.year / self.period, self.harmonics)

    def phase_of(self, position: np.ndarray) -> np.ndarray:
        """Return each step's place in the cycle, such as its month or its day of the year."""
        phase = np.rint(position).astype(np.int64) % self.period
        if self.year is None:
            return phase
        day = np.floor((position - phase) % self.year / self.period + 1e-3)
        return phase + self.period * (day.astype(np.int64) % int(self.year / self.period))

    def phases(self, position: np.ndarray) -> np.ndarray:
        """Return the same, with the places that occur numbered from 0."""
        return np.unique(self.phase_of(position), return_inverse=True)[1]

    def basis(self, position: np.ndarray) -> sparse.csc_array:
        """Return orthonormal columns of the constant and the cycle, at these places in time."""
        phase = np.rint(position).astype(np.int64) % self.period
        steps = np.argsort(phase, kind="stable")
        counts = np.unique(phase, return_counts=True)[1]
        if self.year is None:
            values, starts = np.repeat(counts**-0.5, counts), np.r_[0, np.cumsum(counts)]
            return sparse.csc_array((values, steps, starts), (len(position), len(counts)))
        repeats = np.split(position[steps] / self.period, np.cumsum(counts)[:-1])
        year = self.year / self.period
        blocks = [sparse.csr_array(_terms_at(at, year, self.harmonics)) for at in repeats]
        return sparse.block_diag(blocks, format="csr")[np.argsort(steps)].tocsc()

    def retained_power(self, n_steps: int) -> np.ndarray:
        """Return the share of white noise that removal leaves at each frequency of ``rfft``."""
        aliases = np.arange(n_steps // 2 + 1) * self.period % n_steps
        removed = np.zeros(len(aliases))
        for steps, terms in self._phase_groups(n_steps):
            for term in terms.T:
                removed += len(steps) * np.abs(np.fft.fft(term, n_steps)[aliases]) ** 2
        return np.clip(1 - removed / n_steps, 0, 1)
