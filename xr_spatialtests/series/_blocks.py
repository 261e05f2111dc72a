"""Read a block of cells for a test along time, run the test, and pack what it gives."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from xr_spatialtests._decoding.time import TimeAxis
from xr_spatialtests._execution.blas import one_blas_thread
from xr_spatialtests._labelled.variables import Variables, values_of
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.design import Design, polynomials
from xr_spatialtests._numerics.engine.control import control_prior
from xr_spatialtests._numerics.engine.least_squares import CycleFit
from xr_spatialtests._numerics.engine.noise import NoiseModels
from xr_spatialtests._numerics.engine.prior import NoisePrior
from xr_spatialtests._numerics.engine.record import Record, by_pattern, ensemble_mean
from xr_spatialtests._numerics.evident_cycle import evident_periods
from xr_spatialtests._numerics.missing import as_native_float, count_suspect, fill_to_nan
from xr_spatialtests._questions.cycle import has_seasons, nearest_natural_period
from xr_spatialtests._questions.grouping import Grouping


def _as_floats(block: np.ndarray) -> np.ndarray:
    return fill_to_nan(as_native_float(block))


def _take(values: np.ndarray, rows: np.ndarray | None) -> np.ndarray:
    """Return the steps ``rows`` of the last axis, with NaN for −1."""
    if rows is None:
        return values
    return np.where(rows >= 0, values[..., rows], np.nan) if rows.min() < 0 else values[..., rows]


@dataclass(frozen=True, eq=False)
class Reader:
    """How to turn a block of stored values into the series that are tested.

    Attributes
    ----------
    axis, cycle
        The tested steps, which under ``by=`` are years, and their mean cycle.
    rows
        The stored step that each step has, in order of time, or −1. None if they are in order.
    natural
        Whether the cycle was chosen from the times. None if no series may have steps of its own.
    n_members
        How many members' values each stored step holds.
    degree
        That of the null's polynomial, if it is one.
    grouping
        The seasons or months of ``by=``.
    convert
        Takes the values to the unit of the data.
    """

    axis: TimeAxis
    cycle: Cycle
    rows: np.ndarray | None
    natural: bool | None
    n_members: int = 1
    degree: int = 0
    grouping: Grouping | None = None
    convert: Callable[[np.ndarray], np.ndarray] | None = None

    def values(self, block: np.ndarray) -> list[np.ndarray]:
        """Return floats by (cell, step) in order of time, with NaN for gaps.

        For an ensemble these are its mean, and then the deviations by (cell, member, step).
        """
        values = _as_floats(block) if self.convert is None else self.convert(_as_floats(block))
        values = _take(values.reshape(len(block), -1, self.n_members).swapaxes(1, 2), self.rows)
        return list(ensemble_mean(values)) if self.n_members > 1 else [values[:, 0]]

    def in_group(self, values: np.ndarray, group: int) -> np.ndarray:
        """Return values by (..., step) as they are or, under ``by=``, as one group's means."""
        return values if self.grouping is None else self.grouping.groups[group].means(values)

    def record(self, values: np.ndarray, group: int) -> Record:
        """Return the record of one of :meth:`values`."""
        design = Design(self.axis.position, self.cycle)
        apart = None if self.natural is None else self._apart
        return Record(self.in_group(values, group), design, self.axis.elapsed, apart)

    def _is_typical(self, present: np.ndarray) -> np.ndarray:
        """Tell cheaply which series are sure to have the axis's own step and cycle."""
        axis, count = self.axis, present.sum(axis=1)
        if not axis.is_even or (count == axis.size).all():
            return count == axis.size
        adjacent = (present[:, 1:] & present[:, :-1] & (np.diff(axis.position) == 1)).sum(axis=1)
        span = (
            axis.position[-1 - present[:, ::-1].argmax(axis=1)] - axis.position[present.argmax(1)]
        )
        period = self.cycle.year or self.cycle.period
        return (2 * adjacent >= count) & (span >= 3 * period) & (count >= 2 * period)

    def _apart(
        self, present: np.ndarray, design: Design
    ) -> Iterator[tuple[np.ndarray, Design, np.ndarray]]:
        """Yield the series that would have another step or cycle on their own, with their own."""
        axis, steps = self.axis, np.arange(self.axis.size)
        counts_steps = self.cycle != Cycle() and not self.natural
        if counts_steps or (axis.is_even and not has_seasons(axis)):
            return
        unsure = np.flatnonzero(~self._is_typical(present))
        for members in by_pattern(present[unsure]) if len(unsure) else ():
            rows = present[unsure[members[0]]]
            own = axis.of_rows(rows)
            cycle = own.natural_cycle()[0] if self.natural else Cycle()
            moved = np.ptp(own.position - axis.position[rows]) > 0
            if moved or cycle != self.cycle:
                position, time = (
                    np.interp(steps, steps[rows], v) for v in (own.position, own.elapsed)
                )
                terms = polynomials(time, self.degree) if self.degree else design.terms
                yield unsure[members], Design(position, cycle, terms), time


class Block(NamedTuple):
    """What a test is given of some cells.

    Attributes
    ----------
    records
        The series, with the null's columns in their design, and then those of ``other``.
    prior
        Each series' prior on the models of its noise.
    indices
        The columns to test, each by (1 or series, step), with NaN where it has no value.
    previous_indices
        The same at the lag before this one, if several lags are tried.
    """

    records: list[Record]
    prior: NoisePrior
    indices: list[np.ndarray]
    previous_indices: list[np.ndarray] | None

    @property
    def record(self) -> Record:
        """The series that are tested."""
        return self.records[0]


#: The numerics of a test. They return a dataclass of arrays with the series first, or a list of
#: such records, from whose fields the variables of the result are taken.
Kernel = Callable[[Block], Any]


class IndexReader(NamedTuple):
    """The stored ``rows`` of an index by (lag, step), and whether it ``varies`` between cells.

    An index that is ``by_year`` has one value a year, which under ``by=`` serves every group.
    """

    rows: np.ndarray
    varies: bool
    by_year: bool

    def column(self, values: np.ndarray, data: Reader, group: int, lag: int) -> np.ndarray:
        """Return the index by (1 or series, tested step), with NaN where it has no value."""
        paired = _take(values, self.rows[lag]).astype(float)
        return paired if self.by_year else data.in_group(paired, group)


@dataclass(frozen=True)
class _Notes:
    """What a result says of the series that were read, whatever the test."""

    n: np.ndarray
    n_other: np.ndarray
    n_incomplete: np.ndarray | None
    n_suspect: np.ndarray
    n_suspect_control: np.ndarray | None
    evident_cycle: np.ndarray | None


@dataclass(frozen=True, eq=False)
class OnCells:
    """Run a kernel on a block, for each group and each lag, and pack its values side by side.

    The block is followed by the null's terms and then, as far as there are any, by the blocks of
    the other ``readers``, the ``control``, the ``indices``, and the priors that pooling gave. The
    terms run along the tested steps, unless ``terms_are_stored`` and so need the means of ``by=``.
    """

    kernel: Kernel
    variables: Variables
    models: NoiseModels
    readers: tuple[Reader, ...]
    control: Reader | None
    indices: tuple[IndexReader, ...]
    terms_are_stored: bool
    seeks_cycle: bool

    @property
    def columns(self) -> dict[str, slice]:
        """The place of each variable along the last axis of :attr:`shape`."""
        ends = np.cumsum([0, *(prod(each.sizes.values()) for each in self.variables.values())])
        return {name: slice(*map(int, ends[i : i + 2])) for i, name in enumerate(self.variables)}

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of groups, lags and values that a cell's results have."""
        grouping = self.readers[0].grouping
        return (
            1 if grouping is None else len(grouping.groups),
            len(self.indices[0].rows) if self.indices else 1,
            max(place.stop for place in self.columns.values()),
        )

    def _cycle_left_in(self, record: Record) -> np.ndarray:
        values, axis = record.values.astype(float), self.readers[0].axis
        if record.design.cycle != Cycle():
            present = np.isfinite(values)
            cycle = CycleFit(record.design.cycle, axis.position, present)
            values = np.where(present, cycle.remove(np.where(present, values, 0)), np.nan)
        return nearest_natural_period(evident_periods(values, axis.position), axis)

    def _blocks(
        self, block: np.ndarray, terms: np.ndarray, *beside: np.ndarray
    ) -> Iterator[tuple[_Notes, Block]]:
        """Yield what the kernel is given for each group in turn, and within it for each lag."""
        first, rest = self.readers[0], iter(beside)
        stored = [block, *(next(rest) for _ in self.readers[1:])]
        control = next(rest) if self.control else None
        indices = [_as_floats(next(rest)[: None if own.varies else 1]) for own in self.indices]
        pooled, terms = next(rest, None), _as_floats(terms).astype(float)
        values = [reader.values(own) for reader, own in zip(self.readers, stored, strict=True)]
        # The deviations of an ensemble's members show the noise, as a control run does.
        unforced = [(r, own[1]) for r, own in zip(self.readers, values, strict=True) if own[1:]]
        unforced += [(self.control, self.control.values(control)[0])] if self.control else []
        n_suspect = np.sum([count_suspect(own) for own in stored], axis=0)
        n_suspect_control = None if control is None else count_suspect(control)

        n_groups, n_lags, _ = self.shape
        for group in range(n_groups):
            records = [r.record(own[0], group) for r, own in zip(self.readers, values, strict=True)]
            own_terms = first.in_group(terms.T, group).T if self.terms_are_stored else terms
            records[0] = records[0].beside(own_terms)
            prior = control_prior(self.models, records, [r.record(v, group) for r, v in unforced])
            notes = _Notes(
                n=records[0].count,
                n_other=records[-1].count,
                n_incomplete=first.grouping
                and first.grouping.groups[group].count_incomplete(values[0][0]),
                n_suspect=n_suspect,
                n_suspect_control=n_suspect_control,
                evident_cycle=self._cycle_left_in(records[0]) if self.seeks_cycle else None,
            )
            previous = None
            for lag in range(n_lags):
                columns = [
                    own.column(index, first, group, lag)
                    for index, own in zip(indices, self.indices, strict=True)
                ]
                if pooled is not None:
                    shares = pooled.reshape(len(block), n_groups, n_lags, -1)[:, group, lag]
                    prior = replace(prior, pooled=shares)
                yield notes, Block(records, prior, columns, previous)
                previous = columns

    def __call__(self, block: np.ndarray, *others: np.ndarray) -> np.ndarray:
        """Return the values by (cell, place), where the places are :attr:`shape` flattened."""
        packed, columns = np.empty((len(block), *self.shape)), self.columns
        turns = product(*map(range, self.shape[:2]))
        with one_blas_thread():
            for (group, lag), (notes, read) in zip(
                turns, self._blocks(block, *others), strict=True
            ):
                outcome = self.kernel(read)
                records = [notes, *outcome] if isinstance(outcome, list) else [notes, outcome]
                values = values_of(records, self.variables)
                for name, place in columns.items():
                    own = np.asarray(values.get(name, np.nan))
                    own = own.reshape(len(block), -1) if own.ndim else own
                    fill = self.variables[name].fill
                    packed[:, group, lag, place] = np.where(np.isnan(own), fill, own)
        return packed.reshape(len(block), -1)
