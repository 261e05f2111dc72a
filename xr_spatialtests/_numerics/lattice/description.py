"""What a single map looks like, beside its test: its quantiles, and how uneven its variance is."""

import math
from typing import NamedTuple

import numpy as np

from xr_spatialtests._numerics.lattice.tiles import Shape, Tile
from xr_spatialtests._numerics.quantiles import bin_count, quantile_bins

# A large map is described from every few cells, as long as this many remain.
SAMPLED_CELLS = 2**15
# Enough blocks to show a gradient or a hot spot, and each still large.
_BLOCKS = 16
_MIN_BLOCK_CELLS = 8


class DescriptionSums(NamedTuple):
    """Counts, sums and squares by (slice, block), and a histogram by (slice, bin)."""

    n: np.ndarray
    sums: np.ndarray
    squares: np.ndarray
    histogram: np.ndarray


def sampled_cells(tile: Tile, shape: Shape) -> tuple[slice, ...]:
    """Return the index of a tile's part of an even sample of a lattice, whatever the tiling."""
    stride = max(1, int((math.prod(shape) / SAMPLED_CELLS) ** (1 / len(shape))))
    sides = zip(tile.origin, tile.core, strict=True)
    return tuple(slice(-first % stride, size, stride) for first, size in sides)


def _block_sums(field: np.ndarray, members: list[np.ndarray]) -> np.ndarray:
    """Sum a field by (slice, block), given each axis's (cell, block) table of ones and zeros."""
    for member in members[::-1]:
        field = np.moveaxis(field @ member, -1, 1)
    return field.reshape(len(field), -1)


def measure_description(
    tile: Tile, centred: np.ndarray, lowest: np.ndarray, shape: Shape
) -> DescriptionSums:
    """Sum the values ``centred`` by (slice, *tile), which run from ``lowest`` to one more."""
    box, blocks = sampled_cells(tile, shape), np.eye(max(2, round(_BLOCKS ** (1 / len(shape)))))
    members = [
        blocks[(at + np.arange(part.start, part.stop, part.step)) * len(blocks) // size]
        for at, part, size in zip(tile.origin, box, shape, strict=True)
    ]
    maps, n_bins = centred[:, *box], bin_count(math.prod(shape))
    valid = np.ones((1, *maps.shape[1:]), bool) if tile.valid is None else tile.valid[:, *box]
    histogram = np.empty((len(maps), n_bins))
    # Map by map, so that the temporaries stay in the cache.
    for row, (x, low) in enumerate(zip(maps, lowest, strict=True)):
        bins = (x.ravel() if tile.valid is None else x[valid[row % len(valid)]]) - low
        bins *= n_bins * (1 - 1e-9)
        histogram[row] = np.bincount(bins.astype(np.intp), minlength=n_bins)
    n, sums, squares = (_block_sums(field, members) for field in (valid, maps, maps * maps))
    return DescriptionSums(n, sums, squares, histogram)


def describe(measured: DescriptionSums) -> tuple[np.ndarray, np.ndarray]:
    """Return the quantiles on 0…1 by (slice, probability), and each slice's variance ratio.

    That is the largest over the smallest variance of the blocks that hold at least a quarter as
    many cells as the fullest.
    """
    n, sums, squares, histogram = measured
    variance = (squares - sums**2 / n) / (n - 1)
    full = n >= np.maximum(_MIN_BLOCK_CELLS, n.max(axis=1, keepdims=True) / 4)
    largest = np.where(full, variance, 0).max(axis=1)
    smallest = np.maximum(np.where(full, variance, np.inf).min(axis=1), 1e-6 * largest)
    ratio = np.where(full.sum(axis=1) > 1, largest / smallest, np.nan)
    return quantile_bins(histogram) / histogram.shape[1], ratio
