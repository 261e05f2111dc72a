"""Models of the mean: the null's, and the changes taken out before the noise is measured."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xr_spatialtests._numerics.change import autoregression, segmentation
from xr_spatialtests._numerics.cycles import Cycle

_MAX_CLEAR_STEPS = 12
_MAX_CLEAR_DEGREE = 3
_CLEAR_SEGMENT = 4


def steps_at(dates: list[int] | np.ndarray, n_steps: int) -> np.ndarray:
    """Return a row for each date that is 0 before it and 1 after."""
    return (np.arange(n_steps) >= np.asarray(dates)[..., None]).astype(np.float64)


def polynomials(degree: int, n_steps: int) -> np.ndarray:
    """Return a row for each of the degrees 1 to ``degree``."""
    return np.polynomial.legendre.legvander(np.linspace(-1, 1, n_steps), degree).T[1:]


def _project_out(series: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Remove the span of the rows of ``terms``, which need not be independent."""
    _, sizes, basis = np.linalg.svd(terms, full_matrices=False)
    basis = basis[sizes > 1e-8]
    return series - (series @ basis.T) @ basis


class NullMean:
    """The mean that a test takes for granted: a cycle, and steps at known dates."""

    def __init__(self, n_steps: int, cycle: Cycle, dates: list[int]) -> None:
        self.n_steps, self.cycle, self.dates = n_steps, cycle, dates
        self.split_weights = segmentation.further_split_weights(dates, n_steps)
        self._steps = cycle.remove(steps_at(dates, n_steps))

    def remove(self, series: np.ndarray) -> np.ndarray:
        """Return the residuals of this mean."""
        anomalies = self.cycle.remove(series)
        return _project_out(anomalies, self._steps) if self.dates else anomalies

    def remove_also(self, residuals: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Return what is left of this mean's residuals once ``terms`` are fitted with it."""
        return _project_out(residuals, self.remove(terms))

    @cached_property
    def _line(self) -> np.ndarray:
        line = self.remove(polynomials(1, self.n_steps))[0]
        return line / np.linalg.norm(line)

    def remove_best_change(self, residuals: np.ndarray, squared_sums: np.ndarray) -> np.ndarray:
        """Remove one step or a line, whichever fits better, from residuals by (mode, ..., step).

        ``squared_sums`` are their squared partial sums, added over the modes.
        """
        gains = squared_sums * self.split_weights
        step = self.remove(steps_at(gains.argmax(axis=-1) + 1, self.n_steps))
        step /= np.maximum(np.linalg.norm(step, axis=-1, keepdims=True), 1e-8)
        is_line = np.sum((residuals @ self._line) ** 2, axis=0) > gains.max(axis=-1)
        term = np.where(is_line[..., None], self._line, step)
        change = np.vecdot(residuals, term)[..., None] * term
        return np.subtract(residuals, change, out=change)

    def absorbed(self, n_terms: int, freedom: float) -> float:
        """Return the long-run variances that this mean and ``n_terms`` searched ones take.

        A step placed at its best takes about 4.5 from one series, and 1 from very many.
        """
        return 1 + len(self.dates) + n_terms * (1 + 2.5 / np.sqrt(freedom) + 1 / freedom)


def squared_partial_sums(residuals: np.ndarray) -> np.ndarray:
    """Return the squared partial sums of series by (mode, ..., step), added over the modes."""
    sums = np.cumsum(residuals, axis=-1)
    return np.einsum("m...,m...->...", sums, sums)


def effective_freedom(residuals: np.ndarray) -> float:
    """Return how many equal, independent series those by (mode, step) amount to."""
    n_modes, n_steps = residuals.shape
    gram = residuals @ residuals.T if n_modes < n_steps else residuals.T @ residuals
    norms = np.sum(residuals**2, axis=0)
    cross = np.sum(gram**2) - norms @ norms
    return float(np.clip((norms.sum() ** 2 - norms @ norms) / max(cross, 1e-200), 1, n_modes))


def chance_gain(freedom: float, rarity: float) -> float:
    """Return a value that χ² passes with a chance under exp(−rarity) (Laurent and Massart)."""
    return freedom + 2 * np.sqrt(freedom * rarity) + 2 * rarity


class Noise(NamedTuple):
    """A group's residuals by (mode, step), with the number of terms that were searched for."""

    residuals: np.ndarray
    n_terms: int
    freedom: float

    @classmethod
    def of(cls, residuals: np.ndarray, n_terms: int) -> "Noise":
        """Measure the freedom of these residuals."""
        return cls(residuals, n_terms, effective_freedom(residuals))


def _richer_means(series: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
    """Yield terms, with how rarely chance must match the gain of each: steps were searched for."""
    n_steps = series.shape[-1]
    for degree in range(2, _MAX_CLEAR_DEGREE + 1):
        yield polynomials(degree, n_steps), 2.5
    most = min(_MAX_CLEAR_STEPS, n_steps // (2 * _CLEAR_SEGMENT))
    for dates in segmentation.best_dates(series, most, _CLEAR_SEGMENT, n_candidates=150)[1:]:
        yield steps_at(dates, n_steps), np.log(n_steps)


def remove_clear_changes(series: np.ndarray, noise: Noise, null: NullMean, order: int) -> Noise:
    """Replace the single change behind ``noise`` by several steps or a curve, if beyond doubt.

    Left in, they would pass for persistence, and the larger they were the less the test would
    see. The price of a term is so high that noise hardly ever pays it, which is why resamples can
    do without this search.
    """
    n_steps, freedom = null.n_steps, noise.freedom

    def cost(residuals: np.ndarray) -> float:
        covariances = autoregression.autocovariances(residuals, order)
        variance = autoregression.levinson(covariances, n_steps).innovation_variance
        # Past this, a fit gains nothing but rounding.
        exact = 1e-24 * np.vdot(series, series) / n_steps
        return n_steps * freedom * np.log(variance + exact)

    squares = np.sum(noise.residuals**2)
    best, least = (noise.residuals, 1), cost(noise.residuals)
    for terms, rarity in _richer_means(series):
        residuals = null.remove_also(series, terms)
        price = (len(terms) - 1) * chance_gain(freedom, rarity)
        # What hardly lowers the squares cannot have inflated the persistence.
        worthwhile = np.sum(residuals**2) < squares * np.exp(-price / (n_steps * freedom))
        if worthwhile and (value := cost(residuals) + price) < least:
            best, least = (residuals, len(terms)), value
    return Noise.of(*best)
