"""What the residual checks take out of a map before they study its errors."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xr_spatialtests._numerics.lattice import lags
from xr_spatialtests._numerics.lattice.boxes import Intervals, box_sums, inverse_deviation
from xr_spatialtests._numerics.lattice.tiles import Shape, Tile, per_slice

# Bounds the work of the first search. Each side of the box then moves cell by cell.
_MAX_BOXES = 2**13


def first_largest(sizes: np.ndarray) -> np.ndarray:
    """Return where each slice is largest, as (slice, axis) indices.

    Boxes that differ only by missing cells tie, and rounding must not choose among them.
    """
    rows = sizes.reshape(len(sizes), -1)
    first = np.argmax(rows >= rows.max(axis=1, keepdims=True) * (1 - 1e-9), axis=1)
    return np.column_stack(np.unravel_index(first, sizes.shape[1:]))


def project_off(fields: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return y − QQᵀy for each slice y, where ``basis`` is the orthonormal Qᵀ by (column, cell)."""
    rows = fields.reshape(len(fields), -1)
    return (rows - (rows @ basis.T) @ basis).reshape(fields.shape)


def _runs(size: int, blocks: int) -> Intervals:
    """Cut an axis into a few blocks, and return every run of consecutive blocks."""
    edges = np.unique(np.arange(blocks + 1) * size // blocks)
    return Intervals(*edges[np.array(np.triu_indices(len(edges), 1))])


def _refine(profile: np.ndarray, ends: Intervals, block: int) -> Intervals:
    """Move each slice's ends by less than a block, to make its sum of ``profile`` largest."""
    running = np.pad(profile.cumsum(axis=1), ((0, 0), (1, 0)))
    edges = np.arange(running.shape[1])
    near_start, near_stop = (abs(edges - end[:, None]) < block for end in ends)
    start = np.argmin(np.where(near_start, running, np.inf), axis=1)
    near_stop &= edges > start[:, None]
    return Intervals(start, np.argmax(np.where(near_stop, running, -np.inf), axis=1))


def _profile(fields: np.ndarray, inside: Sequence[np.ndarray], axis: int) -> np.ndarray:
    """Sum each slice over its box along every axis but one."""
    fields = np.moveaxis(fields, axis + 1, 1)
    for other in reversed(range(len(inside))):
        if other != axis:
            rows = fields.reshape(len(fields), -1, fields.shape[-1])
            fields = (rows @ inside[other][:, :, None]).reshape(fields.shape[:-1])
    return fields


class RicherModel:
    """A smooth surface plus the box of cells, of any size, that stands out most from it.

    Left in, a misfit would pass for correlation, and the larger it grew the less it would show.
    ``basis`` holds the surface's orthonormal columns by (column, cell), and ``tile`` the mask. The
    methods take maps by (slice, *lattice).
    """

    def __init__(self, basis: np.ndarray, tile: Tile) -> None:
        self.basis, self.tile = basis, tile
        self._blocks = max(1, int(math.sqrt(2 * _MAX_BOXES ** (1 / len(tile.shape))) - 0.5))
        self._boxes = tuple(_runs(size, self._blocks) for size in tile.shape)
        self._box_scale = inverse_deviation(
            box_sums(tile.masked(np.ones((1, *tile.shape))), self._boxes)[0],
            box_sums(basis.reshape(-1, *tile.shape), self._boxes),
        )
        self._pairs: dict[Shape, np.ndarray] = {}
        self._column_lags: dict[Shape, np.ndarray] = {}

    def _explained(self, fields: np.ndarray, inside: Sequence[np.ndarray]) -> np.ndarray:
        """Return the size of each slice's standardised sum over its box."""
        box = self.tile.masked(lags.outer(list(inside))).reshape(len(fields), -1)
        scale = inverse_deviation(box.sum(axis=1), self.basis @ box.T)
        return np.abs(np.vecdot(box, fields.reshape(box.shape))) * scale

    def _best_boxes(self, fields: np.ndarray) -> np.ndarray:
        """Mark each slice's box: found among whole blocks, then its sides moved cell by cell."""
        sums = box_sums(fields, self._boxes) * self._box_scale
        best = first_largest(np.abs(sums)).T
        signed = fields * per_slice(np.sign(sums[(np.arange(len(sums)), *best)]), len(best))
        ends = [Intervals(b.start[i], b.stop[i]) for b, i in zip(self._boxes, best, strict=True)]
        inside = list(map(Intervals.members, ends, self.tile.shape))
        for axis, size in enumerate(self.tile.shape):
            profile = _profile(signed, inside, axis)
            start, stop = _refine(profile, ends[axis], math.ceil(size / self._blocks))
            # The surface bends to a step, and leaves what looks like a strip along its edge.
            spans = ((start, stop), (np.zeros_like(start), stop), (start, np.full_like(stop, size)))
            choices = np.stack([Intervals(*span).members(size) for span in spans])
            explained = [
                self._explained(fields, [*inside[:axis], choice, *inside[axis + 1 :]])
                for choice in choices
            ]
            chosen = first_largest(np.column_stack(explained))[:, 0]
            inside[axis] = choices[chosen, np.arange(len(chosen))]
        return self.tile.masked(lags.outer(inside))

    def residuals(self, fields: np.ndarray) -> np.ndarray:
        """Return what the surface and its own best box leave of each slice."""
        fields = project_off(fields, self.basis)
        rows = fields.reshape(len(fields), -1)
        box = project_off(self._best_boxes(fields), self.basis).reshape(rows.shape)
        box *= (np.vecdot(rows, box) / np.maximum(np.vecdot(box, box), 1e-9))[:, None]
        return (rows - box).reshape(fields.shape)

    def pairs(self, reach: Shape) -> np.ndarray:
        """Return the number of pairs of valid cells at every lag."""
        if reach not in self._pairs:
            self._pairs[reach] = lags.pair_counts(replace(self.tile, reach=reach))
        return self._pairs[reach]

    def column_lags(self, reach: Shape) -> np.ndarray:
        """Return the lag sums of the smooth surface's columns, added together."""
        if reach not in self._column_lags:
            columns = self.basis.reshape(-1, 1, *self.tile.shape)
            sums = [lags.lag_sums(column, self.tile.core, reach) for column in columns]
            self._column_lags[reach] = np.sum(sums, axis=0)
        return self._column_lags[reach]
