"""Turn a block of stored values into the series and the indices that are tested."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xr_spatialtests._decoding.time import TimeAxis
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.design import Design, polynomials
from xr_spatialtests._numerics.engine.record import Record, by_pattern, ensemble_mean
from xr_spatialtests._numerics.missing import as_native_float, fill_to_nan
from xr_spatialtests._questions.cycle import has_seasons
from xr_spatialtests._questions.grouping import Grouping


def as_floats(block: np.ndarray) -> np.ndarray:
    """Return native floats, with NaN for fill values."""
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
        values = as_floats(block) if self.convert is None else self.convert(as_floats(block))
        values = _take(values.reshape(len(block), -1, self.n_members).swapaxes(1, 2), self.rows)
        return list(ensemble_mean(values)) if self.n_members > 1 else [values[:, 0]]

    def in_group(self, values: np.ndarray, group: int) -> np.ndarray:
        """Return values by (..., step) as they are or, under ``by=``, as one group's means."""
        return values if self.grouping is None else self.grouping.groups[group].means(values)

    def count_incomplete(self, values: np.ndarray, group: int) -> np.ndarray | None:
        """Count in each series the seasons or months of ``by=`` that lack some of their values."""
        return (
            None if self.grouping is None else self.grouping.groups[group].count_incomplete(values)
        )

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
