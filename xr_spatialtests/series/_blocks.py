"""Read a block of cells for a test along time, run the test, and pack what it gives."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import prod
from typing import Any, NamedTuple

import numpy as np

from xr_spatialtests._execution.blas import one_blas_thread
from xr_spatialtests._labelled.variables import Variables, values_of
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.engine.control import control_prior
from xr_spatialtests._numerics.engine.least_squares import CycleFit
from xr_spatialtests._numerics.engine.noise import NoiseModels
from xr_spatialtests._numerics.engine.prior import NoisePrior
from xr_spatialtests._numerics.engine.record import Record
from xr_spatialtests._numerics.evident_cycle import evident_periods
from xr_spatialtests._numerics.missing import count_suspect
from xr_spatialtests._questions.cycle import nearest_natural_period
from xr_spatialtests.series._readers import IndexReader, Reader, as_floats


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
        indices = [as_floats(next(rest)[: None if own.varies else 1]) for own in self.indices]
        pooled, terms = next(rest, None), as_floats(terms).astype(float)
        values = [reader.values(own) for reader, own in zip(self.readers, stored, strict=True)]
        # The deviations of an ensemble's members show the noise, as a control run does.
        unforced = [(r, own[1]) for r, own in zip(self.readers, values, strict=True) if own[1:]]
        n_suspect_control = None
        if self.control is not None and control is not None:
            unforced.append((self.control, self.control.values(control)[0]))
            n_suspect_control = count_suspect(control)
        n_suspect = np.sum([count_suspect(own) for own in stored], axis=0)

        n_groups, n_lags, _ = self.shape
        for group in range(n_groups):
            records = [r.record(own[0], group) for r, own in zip(self.readers, values, strict=True)]
            own_terms = first.in_group(terms.T, group).T if self.terms_are_stored else terms
            records[0] = records[0].beside(own_terms)
            prior = control_prior(self.models, records, [r.record(v, group) for r, v in unforced])
            notes = _Notes(
                n=records[0].count,
                n_other=records[-1].count,
                n_incomplete=first.count_incomplete(values[0][0], group),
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

    def _test(self, notes: _Notes, read: Block, packed: np.ndarray) -> None:
        """Run the kernel once, and write its values into ``packed``, by (cell, place)."""
        outcome = self.kernel(read)
        records = [notes, *outcome] if isinstance(outcome, list) else [notes, outcome]
        values = values_of(records, self.variables)
        for name, place in self.columns.items():
            own = np.asarray(values.get(name, np.nan))
            own = own.reshape(len(packed), -1) if own.ndim else own
            packed[:, place] = np.where(np.isnan(own), self.variables[name].fill, own)

    def __call__(self, block: np.ndarray, *others: np.ndarray) -> np.ndarray:
        """Return the values by (cell, place), where the places are :attr:`shape` flattened."""
        n_groups, n_lags, width = self.shape
        packed = np.empty((len(block), n_groups * n_lags, width))
        with one_blas_thread():
            for turn, (notes, read) in enumerate(self._blocks(block, *others)):
                self._test(notes, read, packed[:, turn])
        return packed.reshape(len(block), -1)
