"""Group the steps of a record by season, for a spread that follows the cycle."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from xr_spatialtests._numerics.design import Design

# A variance from this many values is good to about a quarter.
_POOLED_STEPS = 30
_DENSE_SEASONS = 24


@dataclass(frozen=True, eq=False)
class Seasons:
    """The season of each step, and two matrices that act along the first axis.

    ``average`` takes steps to the means of their seasons. ``smooth`` pools those means with their
    neighbours' until each rests on enough steps. A record without a cycle has one season.
    """

    index: np.ndarray
    counts: np.ndarray
    average: Any
    smooth: Any

    @classmethod
    def of(cls, design: Design) -> "Seasons":
        """Return the phases of the design's cycle, or of the year where that is no whole number."""
        cycle, position = design.cycle, design.position
        phase = np.rint(position).astype(np.int64) % cycle.period
        # Seasons are neighbours along a circle. Each time of day has a circle of its own.
        circle, place, around = np.zeros_like(phase), phase, cycle.period
        if cycle.year is not None:
            circle, around = phase, max(1, int(cycle.year / cycle.period))
            place = np.rint(position / cycle.year * around).astype(np.int64) % around
        labels, index, counts = np.unique(
            circle * around + place, return_inverse=True, return_counts=True
        )
        average = sparse.csr_array((1 / counts[index], (index, np.arange(len(index)))))
        width = min(max(1.0, _POOLED_STEPS / counts.mean()), (around + 1) / 2)
        offsets = np.arange(1 - np.ceil(width), np.ceil(width)).astype(int)
        wanted = (labels - labels % around)[:, None] + (labels[:, None] + offsets) % around
        found = np.minimum(np.searchsorted(labels, wanted), len(labels) - 1)
        weights = (1 - np.abs(offsets) / width) * counts[found] * (labels[found] == wanted)
        weights /= weights.sum(axis=1, keepdims=True)
        rows = np.repeat(np.arange(len(labels)), len(offsets))
        smooth = sparse.csr_array((weights.ravel(), (rows, found.ravel())))
        if len(labels) <= _DENSE_SEASONS:
            return cls(index, counts, average.toarray(), smooth.toarray())
        return cls(index, counts, average, smooth)
