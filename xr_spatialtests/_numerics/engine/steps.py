"""The steps that series have, the blocks through which they are judged, and the null's columns.

A NaN, an absent row and a row without its covariate all come here as a step that is not present.
A block is a run of consecutive values whose mean stands for them. Unless the record is long, each
value is a block of its own.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.design import Design, polynomials
from xr_spatialtests._numerics.engine.least_squares import (
    CycleFit,
    SharedColumns,
    Span,
    indicators,
    inverse,
)
from xr_spatialtests._numerics.engine.noise import NoiseModels

# A longer record is judged through this many blocks. The models then describe its slow variations,
# and not the weather. benchmarks/evidence/engine_constants.py studies it.
MAX_BLOCKS = 128
# This quantile of the intervals is their mean if the times are random, and the step of an even
# record with gaps. No stray date moves it.
_USUAL = 1 - 1 / np.e
# The harmonics of a year are told apart from its mean if they leave this much of the mean's weight.
_WHOLE_YEAR = 0.9
# A column is a polynomial in time if it is within this share of one, as in single precision.
_EXACT = 1e-6


def count_blocks(count: np.ndarray, models: NoiseModels) -> np.ndarray:
    """Return the number of blocks of ``count`` values. A known correlation is between values."""
    return count if models.is_known else np.minimum(count, MAX_BLOCKS)


def _usual(intervals: np.ndarray) -> np.ndarray:
    """Return by (series, 1) the usual one of the ``intervals`` that are not NaN."""
    rank = (_USUAL * np.count_nonzero(~np.isnan(intervals), axis=1)).astype(int)
    return np.take_along_axis(np.sort(intervals, axis=1), rank[:, None], axis=1)


def _block_of(position: np.ndarray, present: np.ndarray, n_blocks: int) -> np.ndarray:
    """Return the block of each step. Their sizes differ by one, and none spans a long gap."""
    rank = np.cumsum(present, axis=1) - 1
    count = rank[:, -1:] + 1
    if (count == n_blocks).all():
        return rank
    latest = np.fmax.accumulate(np.where(present, position, np.nan), axis=1)
    intervals = np.where(present[:, 1:], position[1:] - latest[:, :-1], np.nan)
    # A gap is long if a whole block would fit in it. At most half of the blocks end at one.
    most = n_blocks // 2
    longest = -np.partition(-np.nan_to_num(intervals), most, axis=1)[:, most, None]
    is_long = intervals > np.maximum(longest, (1 + count / n_blocks) * _usual(intervals))
    gaps = np.cumsum(np.pad(is_long, ((0, 0), (1, 0))), axis=1)
    # The value after a long gap opens a block, and the other values share the other blocks.
    return gaps + (rank - gaps) * (n_blocks - gaps[:, -1:]) // (count - gaps[:, -1:])


class Steps:
    """The rows of ``design`` that are ``present``, by (series, step), in ``n_blocks`` blocks.

    ``time`` is each step's true time, along which trends run. ``block`` holds the block of each
    step, ``edges`` the first step of each block and then the end, and ``sizes`` their numbers of
    values. If the series share their gaps, ``present`` has one row and so have these.
    """

    def __init__(
        self, design: Design, time: np.ndarray, present: np.ndarray, n_blocks: int
    ) -> None:
        self.design, self.time, self.present, self.n_blocks = design, time, present, n_blocks
        self.count = np.count_nonzero(present, axis=1)
        self.is_blocked = bool((self.count > n_blocks).any())
        block = np.maximum(_block_of(design.position, present, n_blocks), -1)
        starts = np.nonzero(np.diff(block, axis=1, prepend=-1))[1].reshape(-1, n_blocks)
        self.block = np.maximum(block, 0)
        self.edges = np.pad(starts, ((0, 0), (0, 1)), constant_values=len(time))
        self.sizes = self.sums(present.astype(float))
        self.cycle = CycleFit(design.cycle, design.position, present)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return by (series, block) the sums of ``values``, which are by (series, step)."""
        if self.n_blocks == len(self.time):
            return values
        if not self.is_blocked:
            return np.take_along_axis(values, self.edges[:, :-1], axis=1)
        if self.count.min() < len(self.time):
            values = values * self.present
        # Series after series in one flat array, in which the absent steps between add nothing.
        starts = self.edges[:, :-1] + len(self.time) * np.arange(len(values))[:, None]
        return np.add.reduceat(values.ravel(), starts.ravel()).reshape(starts.shape)

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return by (series, block) the means of ``values``."""
        return self.sums(values) / self.sizes if self.is_blocked else self.sums(values)

    def on_steps(self, values: np.ndarray) -> np.ndarray:
        """Give each step the value of its block; 0 if it is absent."""
        return np.take_along_axis(values, self.block, axis=1) * self.present

    @cached_property
    def is_used(self) -> np.ndarray:
        """The steps that some series has."""
        return np.asarray(self.present.any(axis=0))

    @cached_property
    def _own_steps(self) -> np.ndarray:
        return np.argsort(~self.present, axis=1, kind="stable")[:, : self.count.max()]

    def packed(self, values: np.ndarray) -> np.ndarray:
        """Return values with each series' gaps closed up. Past its count, they mean nothing."""
        if self.count.min() == len(self.time):
            return values
        return np.take_along_axis(values, self._own_steps, axis=1)

    @cached_property
    def starts(self) -> np.ndarray:
        """Where each block begins among the :meth:`packed` values."""
        return (np.cumsum(self.sizes, axis=1) - self.sizes).astype(int)

    def runs(self, values: np.ndarray) -> np.ndarray:
        """Return by (series, block, place) the values that follow from the start of each block.

        Each run is as long as the largest block, and the last goes on at the record's start.
        """
        places = self.starts[..., None] + np.arange(int(self.sizes.max()))
        index, values = places.reshape(len(places), -1) % self.count[:, None], self.packed(values)
        taken = values[:, index[0]] if len(index) == 1 else np.take_along_axis(values, index, 1)
        return taken.reshape(len(taken), self.n_blocks, -1)

    def anomalies(self, values: np.ndarray) -> np.ndarray:
        """Return values by (series, step) less their mean and cycle, and 0 at absent steps."""
        return self.cycle.remove(values)

    def column(self, values: np.ndarray) -> np.ndarray:
        """Return a column of the mean as the likelihood sees it: block means of its anomalies."""
        return self.means(self.anomalies(values))

    def lags(self, models: NoiseModels) -> np.ndarray:
        """Return the lag Δ of equation (2) from each block to the next, and 1 after the last.

        A known correlation is from step to step. That of the family is at the usual interval.
        """
        lags = np.diff(self.means(self.design.position[None]), axis=1)
        lags = lags if models.is_known else lags / _usual(lags)
        return np.pad(lags, ((0, 0), (0, 1)), constant_values=1)

    @cached_property
    def terms(self) -> list[np.ndarray]:
        """The null's columns beside the constant and the cycle, by (1, step), at most 1 in size."""
        terms = np.empty((len(self.time), 0)) if self.design.terms is None else self.design.terms
        terms = terms / np.maximum(np.abs(terms).max(axis=0), np.finfo(float).tiny)
        return [term[None] for term in terms.T]

    @cached_property
    def null_span(self) -> Span:
        """The span of the anomalies of the :attr:`terms`, for least squares on every value."""
        return Span().add(*map(self.anomalies, self.terms))

    @cached_property
    def null_dof(self) -> np.ndarray:
        """The number of values less that of the null's columns."""
        return self.count - self.cycle.rank - self.null_span.rank

    @property
    def fits_cycle_first(self) -> bool:
        """Whether the cycle is only taken out by least squares, and is no part of the likelihood.

        That is so for a long record, where it costs little accuracy and saves many columns.
        """
        return self.design.cycle != Cycle() and (self.is_blocked or self.n_blocks > MAX_BLOCKS)

    @cached_property
    def null_columns(self) -> list[np.ndarray]:
        """The columns X of equation (1), each by (series, block)."""
        columns = [np.ones((1, self.n_blocks))]
        if self.design.cycle != Cycle() and not self.fits_cycle_first:
            rows = self.is_used
            basis = self.design.cycle.basis(self.design.position[rows]).toarray()
            columns = list(np.moveaxis(basis[(np.cumsum(rows) - 1)[self.edges[:, :-1]]], -1, 0))
        return [*columns, *map(self.column, self.terms)]

    @cached_property
    def _phase_counts(self) -> tuple[np.ndarray, np.ndarray]:
        """Each step's phase of the cycle, and the number of values by (series, phase)."""
        phase = self.design.cycle.phases(self.design.position)
        return phase, self.present.astype(float) @ indicators(phase)

    @cached_property
    def freedom(self) -> np.ndarray:
        """The number of blocks, less the degrees of freedom that a cycle fitted first takes.

        A cycle of P phases is P/m blocks of m values long. It takes as many degrees of freedom, one
        of which is the constant's, and no more than it has columns.
        """
        if not self.fits_cycle_first:
            return np.full(len(self.count), float(self.n_blocks))
        n_phases = np.maximum(np.count_nonzero(self._phase_counts[1], axis=1), self.cycle.rank)
        taken = np.clip(n_phases * self.n_blocks / self.count, 1, self.cycle.rank)
        return self.n_blocks - (taken - 1)

    @cached_property
    def mean_weights(self) -> np.ndarray:
        """The weights, by (series, step), of the mean in which every phase counts equally."""
        if (cycle := self.design.cycle) == Cycle():
            return self.present / self.count[:, None]
        phase, counts = self._phase_counts
        weights = self.present * inverse(counts)[:, phase]
        if cycle.year is not None:
            # Days do not divide the year evenly, so a little of its harmonics is left to take out.
            rest = SharedColumns(cycle.waves(self.design.position), self.present).remove(weights)
            spans_year = rest.sum(axis=1) > _WHOLE_YEAR * weights.sum(axis=1)
            weights = np.where(spans_year[:, None], rest, weights)
        return weights / weights.sum(axis=1, keepdims=True)

    @cached_property
    def degree(self) -> int:
        """The degree of the polynomial in time that the null holds."""
        if not self.terms:
            return 0
        rows = self.is_used
        left = self.design.rows(rows).remove(polynomials(self.time[rows], len(self.terms)).T)
        return int(np.cumprod(np.abs(left).max(axis=1) < _EXACT).sum())

    @cached_property
    def first_time(self) -> np.ndarray:
        """The time of each series' first value."""
        return self.time[self.edges[:, 0]]

    @cached_property
    def duration(self) -> np.ndarray:
        """The time from each series' first value to its last."""
        return self.time[-1 - self.present[:, ::-1].argmax(axis=1)] - self.first_time

    @cached_property
    def curves(self) -> list[np.ndarray]:
        """The three lowest Legendre polynomials in time that the null lacks, by (series, step)."""
        share = (self.time - self.first_time[:, None]) / self.duration[:, None]
        every = np.polynomial.legendre.legvander(np.clip(2 * share - 1, -1, 1), self.degree + 3)
        return list(np.moveaxis(every, -1, 0)[-3:])

    @property
    def line(self) -> list[np.ndarray]:
        """The line, unless the null holds it."""
        return [] if self.degree else self.curves[:1]

    @cached_property
    def without_line(self) -> "Steps":
        """These steps, less any term of the null that is a line."""
        if not self.degree or self.design.terms is None:
            return self
        rows = self.is_used
        line, terms = (
            Design(self.time, terms=self.time[:, None]).rows(rows),
            self.design.terms[rows].T,
        )
        is_bent = np.abs(line.remove(terms)).max(axis=1) > _EXACT * np.abs(terms).max(axis=1)
        design = replace(self.design, terms=self.design.terms[:, is_bent])
        return Steps(design, self.time, self.present, self.n_blocks)
