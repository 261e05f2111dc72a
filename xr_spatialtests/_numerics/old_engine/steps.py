"""The steps that series have, the means through which they are judged, and the null's columns.

A NaN, an absent row and a row without its covariate all come here as a step that is not present.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.design import Design, polynomials
from xr_spatialtests._numerics.old_engine.basis import Basis, dot
from xr_spatialtests._numerics.old_engine.covariance import Covariance, Independent
from xr_spatialtests._numerics.old_engine.noise import Models

# A longer record is judged through this many means of consecutive values. The models then describe
# its slow variations, and not the weather. benchmarks/evidence/engine_constants.py studies it.
MAX_MEANS = 128
# The quantile that is the mean of random intervals, and the step of an even record with gaps. No
# stray date moves it.
_USUAL = 1 - 1 / np.e
# Values this small beside the largest are its rounding.
ROUNDING = 1e-13
# Fewer series than this are faster in a batch with other patterns of gaps than on their own.
_MIN_SHARED = 32
# The values of the largest array of a batch, which then stays in the processor's cache.
_BATCH_VALUES = 2**19


def _usual(intervals: np.ndarray) -> np.ndarray:
    """Return the usual one of the intervals of each series that are not NaN."""
    rank = (_USUAL * np.count_nonzero(~np.isnan(intervals), axis=0)).astype(int)
    return np.take_along_axis(np.sort(intervals, axis=0), rank[None], axis=0)[0]


def since_last(values: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Return each value less the one that was present before it; NaN if either is not."""
    steps = np.arange(len(present))[:, None]
    last = np.maximum.accumulate(np.where(present, steps, -1), axis=0)[:-1]
    differences = values[1:] - np.take_along_axis(values, last, axis=0)
    return np.where(present[1:] & (last >= 0), differences, np.nan)


def _runs(position: np.ndarray, present: np.ndarray, n_means: int) -> np.ndarray:
    """Return the mean that each step falls in. They are equally long, and span no long gap."""
    count, rank = present.sum(axis=0), np.cumsum(present, axis=0) - 1
    if (count == n_means).all():
        return rank
    intervals = since_last(position[:, None], present)
    # A gap is long if a whole mean would fit in it. It then counts for a whole mean's values.
    longest = -np.partition(-np.nan_to_num(intervals), n_means // 2, axis=0)[n_means // 2]
    is_long = intervals > np.maximum(longest, (1 + count / n_means) * _usual(intervals))
    gaps = np.cumsum(np.vstack([np.zeros_like(is_long[:1]), is_long]), axis=0)
    return gaps + (rank - gaps) * (n_means - gaps[-1]) // (count - gaps[-1])


class Steps:
    """The rows of ``design`` that are ``present``, by (step, series), in ``n_means`` means.

    ``time`` is each step's true time, along which trends run. ``edges`` holds the first step of
    each mean, and then the end.
    """

    def __init__(
        self,
        design: Design,
        time: np.ndarray,
        present: np.ndarray,
        models: Models,
        n_means: Any = None,
    ) -> None:
        self.design, self.time, self.present, self.models = design, time, present, models
        self.count = present.sum(axis=0)
        self.n_means = n_means or int(count_means(self.count, models)[0])
        self.is_long = bool((self.count > self.n_means).any())
        runs = np.maximum(_runs(design.position, present, self.n_means), -1)
        self.runs = np.maximum(runs, 0)
        begins = np.diff(runs, axis=0, prepend=-1) > 0
        starts = np.nonzero(begins.T)[1].reshape(-1, self.n_means).T
        self.edges = np.vstack([starts, np.full(len(starts.T), len(time))])
        self.sizes = self.sums(present.astype(float))

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of the values in each mean."""
        if self.n_means == len(self.time):
            return values
        if self.present.shape[1] == 1:
            return np.add.reduceat(values * self.present, self.edges[:-1, 0])
        # Series by series in one flat array, in which the absent steps between them add nothing.
        starts = self.edges[:-1].T + len(self.time) * np.arange(self.present.shape[1])[:, None]
        sums = np.add.reduceat((values * self.present).T.ravel(), starts.ravel())
        return np.ascontiguousarray(sums.reshape(starts.shape).T)

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return the means of values by (step, series)."""
        return self.sums(values) / self.sizes

    @cached_property
    def _cycle(self) -> tuple[sparse.csr_array, np.ndarray]:
        """Orthogonal columns of the constant and the cycle, and the inverses of their squares."""
        rows, cycle = self.present.any(axis=1), self.design.cycle
        basis = sparse.eye_array(len(self.time), format="csc")[:, rows] @ cycle.basis(
            self.design.position[rows]
        )
        squares = basis.power(2).T @ self.present.astype(float)
        if basis.nnz * 16 > np.prod(basis.shape):
            basis = basis.toarray()
        return basis, (squares > 0) / np.where(squares > 0, squares, 1)

    def anomalies(self, values: np.ndarray) -> np.ndarray:
        """Return values less their mean and cycle; 0 at absent steps, and if rounding is all."""
        values = values * self.present
        left = values - values.sum(axis=0) / self.count * self.present
        if self.design.cycle != Cycle():
            basis, inverse = self._cycle
            left -= basis @ (basis.T @ left * inverse) * self.present
        return left * (dot(left, left) > ROUNDING**2 * dot(values, values))

    def column(self, values: np.ndarray) -> np.ndarray:
        """Return a column of the mean as the tests see it."""
        return self.means(self.anomalies(values))

    @cached_property
    def mean_weights(self) -> np.ndarray:
        """The weights of the mean in which every phase of the cycle counts equally."""
        if (cycle := self.design.cycle) == Cycle():
            return self.present / self.count
        phase = cycle.phases(self.design.position)
        counts = np.zeros((phase.max() + 1, self.present.shape[1]))
        np.add.at(counts, phase, self.present)
        weights = self.present / np.maximum(counts, 1)[phase]
        if cycle.year is not None:
            # Days do not divide the year evenly, so a little of its harmonics is left to take out.
            # One season alone cannot tell them from its mean.
            waves = cycle.waves(self.design.position) * self.present
            rest = weights - waves @ np.linalg.lstsq(waves, weights)[0]
            weights = rest if rest.sum() > 0.9 * weights.sum() else weights
        return weights / weights.sum(axis=0)

    @cached_property
    def variance_of_mean(self) -> np.ndarray:
        """The variance of that mean under each model, for noise of variance 1."""
        return self.null.covariance.variance_of_sum(self.sums(self.mean_weights))

    @cached_property
    def terms(self) -> list[np.ndarray]:
        """The null's columns beside the constant and the cycle, none larger than 1."""
        terms = np.empty((len(self.time), 0)) if self.design.terms is None else self.design.terms
        terms = terms / np.maximum(np.abs(terms).max(axis=0), 1e-300)
        return [term[:, None] for term in terms.T]

    @cached_property
    def cycle_rank(self) -> np.ndarray:
        """The number of columns of the constant and the cycle."""
        if self.design.cycle == Cycle():
            return np.ones(1, int)
        return np.count_nonzero(self._cycle[1], axis=0)

    @cached_property
    def plain(self) -> Basis:
        """The null's terms for ordinary least squares on every value, beyond :meth:`anomalies`."""
        basis = Basis(Independent(self.present), self.time[:, None], self.count - self.cycle_rank)
        basis = basis.add(np.ones((len(self.time), 1)), *map(self.anomalies, self.terms))
        return replace(basis, dof=basis.dof + 1)

    @cached_property
    def kept(self) -> np.ndarray:
        """The share of the means' degrees of freedom that is left once the cycle has gone.

        A short record has the cycle among its columns instead.
        """
        return 1 - (self.count > self.n_means) * (self.cycle_rank - 1) / self.count

    @cached_property
    def null(self) -> Basis:
        """The null's columns for the means, under each model."""
        lags = np.diff(self.means(self.design.position[:, None]), axis=0)
        # A known correlation is from step to step. The family's is at the usual interval.
        lags = lags if self.models.is_known else lags / _usual(lags)
        covariance = Covariance(self.models, np.vstack([lags[:1], lags]), self.sizes)
        columns = [np.ones((self.n_means, 1))]
        if self.design.cycle != Cycle() and not self.is_long:
            basis = self._cycle[0]
            dense = basis.toarray() if sparse.issparse(basis) else basis
            columns = [self.means(column[:, None]) for column in dense.T]
        basis = Basis(covariance, self.means(self.time[:, None]), self.n_means * self.kept)
        return basis.add(*columns, *map(self.column, self.terms))

    @cached_property
    def degree(self) -> int:
        """The degree of the polynomial in time that the null holds."""
        if not self.terms:
            return 0
        left = self.design.remove(polynomials(self.time, len(self.terms)).T)
        return int(np.cumprod(np.abs(left).max(axis=1) < 1e-6).sum())

    @cached_property
    def span(self) -> tuple[np.ndarray, np.ndarray]:
        """The time of each series' first value, and from there to its last."""
        first, last = self.edges[0], -1 - self.present[::-1].argmax(axis=0)
        return self.time[first], self.time[last] - self.time[first]

    @cached_property
    def curves(self) -> list[np.ndarray]:
        """The three lowest polynomials that the null lacks, at every step."""
        scaled = np.clip(2 * (self.time[:, None] - self.span[0]) / self.span[1] - 1, -1, 1)
        every = np.polynomial.legendre.legvander(scaled, self.degree + 3)
        return list(np.moveaxis(every, -1, 0)[-3:])

    @cached_property
    def curved(self) -> Basis:
        """:attr:`null` with the :attr:`curves`."""
        return self.null.add(*map(self.column, self.curves))

    @cached_property
    def line(self) -> list[np.ndarray]:
        """The line, unless the null holds it."""
        return [] if self.degree else self.curves[:1]

    @cached_property
    def sloped(self) -> Basis:
        """:attr:`null` with the :attr:`line`, beside which a slope can change."""
        return self.null.add(*map(self.column, self.line))

    @cached_property
    def without_line(self) -> "Steps":
        """These steps, less any term of the null that is a line."""
        if not self.degree or self.design.terms is None:
            return self
        line = Design(self.time, terms=self.time[:, None])
        terms = self.design.terms.T
        bent = np.abs(line.remove(terms)).max(axis=1) > 1e-9 * np.abs(terms).max(axis=1)
        design = replace(self.design, terms=terms[bent].T)
        return Steps(design, self.time, self.present, self.models, self.n_means)


def count_means(count: np.ndarray, models: Models) -> np.ndarray:
    """Return through how many means a record is judged. A known correlation needs none."""
    return count if models.is_known else np.minimum(count, MAX_MEANS)


def by_pattern(present: np.ndarray) -> list[np.ndarray]:
    """Return the indices of the series that share each pattern of gaps, by (series, step)."""
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    pattern = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], return_inverse=True)[1]
    return np.split(np.argsort(pattern, kind="stable"), np.cumsum(np.bincount(pattern))[:-1])


def batches(
    design: Design,
    time: np.ndarray,
    present: np.ndarray,
    models: Models,
    n_means: np.ndarray,
) -> Iterator[tuple[np.ndarray, Steps]]:
    """Yield indices of series, which are by (series, step), with their steps.

    Series that have the same gaps share all that follows from their steps. The others go together
    if they have equally many means.
    """
    count = present.sum(axis=1)
    size = max(1, _BATCH_VALUES // max(len(time), int(n_means.max(initial=0)) * len(models)))
    rest = np.ones(len(present), bool)
    for members in by_pattern(present) if len(present) else ():
        # The harmonics of a year are orthogonal on one pattern of gaps only.
        if len(members) >= _MIN_SHARED or design.cycle.year is not None:
            rest[members], first = False, members[0]
            steps = Steps(design, time, present[first, :, None], models, n_means[first])
            yield from ((members[at : at + size], steps) for at in range(0, len(members), size))
    kind, size = np.where(rest, 2 * n_means + (count > n_means), 0), max(1, size // 4)
    for each in np.unique(kind[rest]):
        members = np.flatnonzero(kind == each)
        for some in np.split(members, range(size, len(members), size)):
            own = np.ascontiguousarray(present[some].T)
            yield some, Steps(design, time, own, models, each // 2)
