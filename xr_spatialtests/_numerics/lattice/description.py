"""What a single map looks like, beside its test: its quantiles, and how uneven its variance is."""

import math

import numpy as np

from xr_spatialtests._numerics.lattice.tiles import Shape, State, Tile
from xr_spatialtests._numerics.quantiles import bin_count, quantile_bins

# A large map is described from every few cells, as long as this many remain.
_SAMPLED_CELLS = 2**15
# Enough blocks to show a gradient or a hot spot, and each still large.
_BLOCKS = 16
_MIN_BLOCK_CELLS = 8


def _block_sums(field: np.ndarray, members: list[np.ndarray]) -> np.ndarray:
    """Sum a field by (slice, block), given each axis's (cell, block) table of ones and zeros."""
    for member in members[::-1]:
        field = np.moveaxis(field @ member, -1, 1)
    return field.reshape(len(field), -1)


def measure_description(tile: Tile, centred: np.ndarray, lowest: np.ndarray, shape: Shape) -> State:
    """Return sums over a tile's ``centred`` values, which run from ``lowest`` to one more."""
    cells, ndim = math.prod(shape), len(shape)
    stride = max(1, int((cells / _SAMPLED_CELLS) ** (1 / ndim)))
    box = [slice(-at % stride, n, stride) for at, n in zip(tile.origin, tile.core, strict=True)]
    blocks = np.eye(max(2, round(_BLOCKS ** (1 / ndim))))
    members = [
        blocks[(at + np.arange(part.start, part.stop, stride)) * len(blocks) // size]
        for at, part, size in zip(tile.origin, box, shape, strict=True)
    ]
    maps, n_bins = centred[:, *box], bin_count(cells)
    valid = np.ones((1, *maps.shape[1:]), bool) if tile.valid is None else tile.valid[:, *box]
    histogram = np.empty((len(maps), n_bins))
    # Map by map, so that the temporaries stay in the cache.
    for row, (x, low) in enumerate(zip(maps, lowest, strict=True)):
        bins = (x.ravel() if tile.valid is None else x[valid[row % len(valid)]]) - low
        bins *= n_bins * (1 - 1e-9)
        histogram[row] = np.bincount(bins.astype(np.intp), minlength=n_bins)
    fields = {"block_n": valid, "block_sum": maps, "block_squares": maps * maps}
    return {name: _block_sums(f, members) for name, f in fields.items()} | {"histogram": histogram}


def describe(found: State) -> tuple[np.ndarray, np.ndarray]:
    """Return the quantiles on 0…1, and the ratio of the variances of the fuller blocks."""
    n, histogram = found["block_n"], found["histogram"]
    variance = (found["block_squares"] - found["block_sum"] ** 2 / n) / (n - 1)
    full = n >= np.maximum(_MIN_BLOCK_CELLS, n.max(axis=1, keepdims=True) / 4)
    largest = np.where(full, variance, 0).max(axis=1)
    smallest = np.maximum(np.where(full, variance, np.inf).min(axis=1), 1e-6 * largest)
    ratio = np.where(full.sum(axis=1) > 1, largest / smallest, np.nan)
    return quantile_bins(histogram) / histogram.shape[1], ratio
