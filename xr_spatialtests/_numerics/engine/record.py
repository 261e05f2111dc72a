"""Many series, each with its own gaps: screen them, and run a test on them batch by batch."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.engine.least_squares import ROUNDING
from xr_spatialtests._numerics.engine.noise import NoiseModels
from xr_spatialtests._numerics.engine.results import Result
from xr_spatialtests._numerics.engine.steps import Steps, count_blocks
from xr_spatialtests._numerics.status import STATUS_DTYPE, Status

MIN_STEPS = 8
# The size of the largest array of a batch, which then stays in the processor's cache.
_BATCH_VALUES = 2**19

Apart = Callable[[np.ndarray, Design], Iterable[tuple[np.ndarray, Design, np.ndarray]]]
R = TypeVar("R", bound=Result)


def by_pattern(present: np.ndarray) -> list[np.ndarray]:
    """Return the indices of the series that share each pattern of gaps, by (series, step)."""
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    pattern = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], return_inverse=True)[1]
    return np.split(np.argsort(pattern, kind="stable"), np.cumsum(np.bincount(pattern))[:-1])


@dataclass(frozen=True, eq=False)
class Batch:
    """The ``rows`` of a record that are tested together, and their ``values``, 0 where absent."""

    rows: np.ndarray
    steps: Steps
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Record:
    """``values`` by (series, step), NaN in gaps, with the null mean ``design``, at true ``time``.

    A series with few values may have another step or cycle when it stands alone. ``apart`` takes
    the steps that are present, and yields such series with a design and times of their own.
    """

    values: np.ndarray
    design: Design
    time: np.ndarray
    apart: Apart | None = None

    def only(self, known: np.ndarray) -> "Record":
        """Return the record without the values at which ``known`` is false."""
        return self if known.all() else replace(self, values=np.where(known, self.values, np.nan))

    def beside(self, terms: np.ndarray) -> "Record":
        """Return the record with ``terms`` by (step, term) in its null. It needs them at a step."""
        known = np.isfinite(terms).all(axis=1)
        terms = np.where(known[:, None], terms, 0)
        design = replace(self.design, terms=terms) if terms.any() else self.design
        return replace(self.only(known), design=design)

    @cached_property
    def present(self) -> np.ndarray:
        """The steps that each series has."""
        return ~np.isnan(self.values)

    @cached_property
    def count(self) -> np.ndarray:
        """Each series' number of values."""
        return np.count_nonzero(self.present, axis=-1)

    def width(self, models: NoiseModels) -> np.ndarray:
        """Return the mean number of values in each series' blocks."""
        count = np.maximum(self.count, 1)
        return count / count_blocks(count, models)

    def screen(self, n_blocks: np.ndarray) -> np.ndarray:
        """Return why no test can take a series."""
        low, high = np.fmin.reduce(self.values, axis=-1), np.fmax.reduce(self.values, axis=-1)
        reasons = {
            Status.EMPTY: self.count == 0,
            Status.INFINITE_VALUES: np.isinf(low) | np.isinf(high),
            Status.TOO_FEW_STEPS: n_blocks < MIN_STEPS,
            Status.CONSTANT: low == high,
        }
        return np.select(list(reasons.values()), list(reasons)).astype(STATUS_DTYPE)

    def _designs(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, Design, np.ndarray]]:
        """Yield some of the ``rows`` with their design and times."""
        is_common = np.ones(len(rows), bool)
        for own, design, time in self.apart(self.present[rows], self.design) if self.apart else ():
            is_common[own] = False
            yield rows[own], design, time
        yield rows[is_common], self.design, self.time

    def _batches(self, rows: np.ndarray, n_blocks: np.ndarray, depth: int) -> Iterator[Batch]:
        """Yield batches of series that have equally many blocks, all of one value or not."""
        kinds = 2 * n_blocks + (self.count > n_blocks)
        for members, design, time in self._designs(rows):
            for kind in np.unique(kinds[members]):
                alike, steps = members[kinds[members] == kind], None
                size = max(1, _BATCH_VALUES // max(len(time), depth * (kind // 2)))
                for some in np.split(alike, range(size, len(alike), size)):
                    present = self.present[some]
                    values = np.where(present, self.values[some], np.float64(0))
                    # Series with the same gaps share all that follows from their steps.
                    present = present[:1] if (present == present[0]).all() else present
                    if steps is None or not np.array_equal(present, steps.present):
                        steps = Steps(design, time, present, int(kind // 2))
                    yield Batch(some, steps, values)

    def run(
        self, test: Callable[[Batch], R], kind: type[R], width: np.ndarray, depth: int = 8
    ) -> R:
        """Test the series that can be, in blocks of ``width`` values, and join the results.

        ``depth`` is how many numbers the test's largest array holds for each block of a series.
        """
        n_blocks = np.rint(self.count / width).astype(int)
        status, joined = self.screen(n_blocks), {}
        for batch in self._batches(np.flatnonzero(status == Status.OK), n_blocks, depth):
            # Series that turn out untestable go through the arithmetic too, and are blanked after.
            with np.errstate(all="ignore"):
                result = test(batch)
            status[batch.rows] = result.status
            for name, array in result.arrays().items():
                if name not in joined:
                    joined[name] = np.full((len(status), *array.shape[1:]), np.nan)
                joined[name][batch.rows] = array
        return kind(status=status, **joined)


def ensemble_mean(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of values by (series, member, step), and the deviations from it.

    A member that lacks a whole series is left out. A step counts only if all the others have it,
    because a mean of changing members would jump.
    """
    used = (~np.isnan(members)).any(axis=2, keepdims=True)
    with np.errstate(invalid="ignore"):
        mean = np.where(used, members, 0).sum(axis=1, dtype=float) / used.sum(axis=1)
        deviations = members - mean[:, None]
    # Members that agree leave only the rounding of their mean.
    alike = ~(np.abs(deviations) > ROUNDING * np.abs(mean[:, None])).any(axis=(1, 2), keepdims=True)
    return mean, np.where(alike, np.nan, deviations)
