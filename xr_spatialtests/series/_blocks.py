"""Read a block of cells for a test along time, and pack what the test finds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import prod
from typing import Any, NamedTuple

import numpy as np

from xr_spatialtests._decoding.time import TimeAxis
from xr_spatialtests._execution.blas import one_blas_thread
from xr_spatialtests._labelled.variables import Variables, values_of
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.design import Design, polynomials
from xr_spatialtests._numerics.evident_cycle import evident_periods
from xr_spatialtests._numerics.missing import as_native_float, count_suspect, fill_to_nan
from xr_spatialtests._numerics.old_engine.coefficient import Results
from xr_spatialtests._numerics.old_engine.many import Record, Test, ensemble_mean
from xr_spatialtests._numerics.old_engine.noise import Models, noise_models
from xr_spatialtests._numerics.old_engine.sample import Sample
from xr_spatialtests._numerics.old_engine.steps import by_pattern
from xr_spatialtests._questions.cycle import has_seasons, nearest_natural_period


@dataclass(frozen=True, eq=False)
class Reader:
    """How to read series whose stored steps each hold the values of ``n_members`` members.

    The ``cycle`` was chosen from the times if it is ``natural``. The null is a polynomial of this
    ``degree``, if of any.
    """

    axis: TimeAxis
    cycle: Cycle
    natural: bool
    n_members: int = 1
    degree: int = 0

    def values(self, block: np.ndarray) -> np.ndarray:
        """Return floats by (cell, member, step) in order of time, with NaN for gaps."""
        values = fill_to_nan(as_native_float(block)).reshape(len(block), -1, self.n_members)
        return (values if self.axis.order is None else values[:, self.axis.order]).swapaxes(1, 2)

    def records(self, block: np.ndarray) -> list[Record]:
        """Return the record or, for an ensemble, that of its mean and that of its deviations."""
        values, design = self.values(block), Design(self.axis.position, self.cycle)
        each = ensemble_mean(values) if self.n_members > 1 else [values[:, 0]]
        return [Record(one, design, self.axis.elapsed, self._apart) for one in each]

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
    """The ``records`` of some cells, the ``evidence`` on their noise, and ``indices`` to test."""

    records: list[Record]
    models: Models
    evidence: np.ndarray
    indices: list[np.ndarray]

    @property
    def record(self) -> Record:
        """The series that are tested."""
        return self.records[0]

    def run(self, test: Test) -> Results:
        """Run a test on the first record."""
        return self.record.run(test, self.models, self.evidence)


#: The numerics of a test. They return a dataclass of arrays with the series first, or a list of
#: such records, whose fields the result's variables are taken from.
Kernel = Callable[[Block], Any]


@dataclass(frozen=True)
class _Notes:
    """What every result says of the series that it read."""

    n: np.ndarray
    n_other: np.ndarray
    n_suspect: np.ndarray
    evident_cycle: np.ndarray | None


@dataclass(frozen=True, eq=False)
class OnCells:
    """Run a test on a block, and pack its outputs side by side.

    The block is followed by the null's terms and then, as far as there are any, by the blocks of
    the other ``readers``, the ``control``, the indices, and the evidence of pooling.
    """

    kernel: Kernel
    variables: Variables
    level: float
    models: Models
    readers: tuple[Reader, ...]
    control: Reader | None
    index_varies: tuple[bool, ...]
    seeks_cycle: bool

    @property
    def columns(self) -> dict[str, slice]:
        """The place of each output."""
        ends = np.cumsum([0, *(prod(each.sizes.values()) for each in self.variables.values())])
        return {name: slice(*map(int, ends[i : i + 2])) for i, name in enumerate(self.variables)}

    @property
    def width(self) -> int:
        """The number of values that a cell's outputs have."""
        return max(place.stop for place in self.columns.values())

    def _read(self, block: np.ndarray, terms: np.ndarray, *beside: np.ndarray) -> Block:
        blocks, first = iter((block, *beside)), self.readers[0]
        read = [reader.records(next(blocks)) for reader in self.readers]
        records, controls = [each[0] for each in read], [r for each in read for r in each[1:]]
        controls += self.control.records(next(blocks)) if self.control else []
        records[0] = records[0].beside(fill_to_nan(as_native_float(terms)).astype(float))
        indices = []
        for varies in self.index_varies:
            index = replace(first, n_members=1).values(next(blocks)[: None if varies else 1])[:, 0]
            known = np.isfinite(index)
            records[0] = replace(records[0], values=np.where(known, records[0].values, np.nan))
            indices.append(np.where(known, index, 0).astype(float))
        evidence = next(blocks, np.zeros((len(block), len(self.models))))
        for control in () if self.models.is_known else controls:
            width = np.min([record.width(self.models) for record in records], axis=0)
            evidence = evidence + control.evidence(self.models, width)
        return Block(records, self.models, evidence, indices)

    def _cycle_left_in(self, record: Record) -> np.ndarray:
        values, axis = record.values, self.readers[0].axis
        if record.design.cycle != Cycle():
            found = record.run(_anomalies, noise_models("white"))
            values = found.get("anomalies", values * np.nan)
        return nearest_natural_period(evident_periods(values.astype(float), axis.position), axis)

    def __call__(self, block: np.ndarray, *others: np.ndarray) -> np.ndarray:
        """Return the outputs by (cell, place)."""
        with one_blas_thread():
            read = self._read(block, *others)
            outcome = self.kernel(read)
            suspects = [count_suspect(each) for each in (block, *others[1 : len(self.readers)])]
            notes = _Notes(
                n=read.record.count,
                n_other=read.records[-1].count,
                n_suspect=np.sum(suspects, axis=0),
                evident_cycle=self._cycle_left_in(read.record) if self.seeks_cycle else None,
            )
        records = [notes, *outcome] if isinstance(outcome, list) else [notes, outcome]
        values = values_of(records, self.variables, self.level)
        packed = np.empty((len(block), self.width))
        for name, place in self.columns.items():
            own = np.reshape(values.get(name, np.full(len(block), np.nan)), (len(block), -1))
            packed[:, place] = np.where(np.isnan(own), self.variables[name].fill, own)
        return packed


def _anomalies(sample: Sample, cells: np.ndarray) -> Results:
    anomalies = np.where(sample.steps.present, sample.anomalies, np.nan)
    return {"anomalies": anomalies, "status": np.array(0), "tested": np.array(True)}
