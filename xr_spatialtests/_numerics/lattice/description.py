"""What a single map looks like, beside its test: its quantiles, and how uneven its variance is."""

import math

import numpy as np

from xr_spatialtests._numerics.lattice.tiles import Shape, State, Tile, per_slice
from xr_spatialtests._numerics.quantiles import bin_count, histograms, quantile_bins

# A large map is described from every few cells, as long as this many remain.
_SAMPLED_CELLS = 2**15
# Enough blocks to show a gradient or a hot spot, and each still large.
_BLOCKS = 16
_MIN_BLOCK_CELLS = 8


def _block_sums(field: np.ndarray, places: list[np.ndarray], shape: Shape) -> np.ndarray:
    """Sum a field, whose cells are at ``places``, over the map's blocks, by (slice, block)."""
    per_axis = max(2, round(_BLOCKS ** (1 / len(shape))))
    for place, size in zip(places[::-1], shape[::-1], strict=True):
        member = (place * per_axis // size)[:, None] == np.arange(per_axis)
        field = np.moveaxis(field @ member.astype(float), -1, 1)
    return field.reshape(len(field), -1)


def measure_description(tile: Tile, low: np.ndarray, scale: np.ndarray, shape: Shape) -> State:
    """Return sums over a tile's cells, of values that ``low`` and ``scale`` take to 0…1."""
    cells, ndim = math.prod(shape), len(shape)
    stride = max(1, int((cells / _SAMPLED_CELLS) ** (1 / ndim)))
    box = [slice(-at % stride, n, stride) for at, n in zip(tile.origin, tile.core, strict=True)]
    places = [
        np.arange(at + s.start, at + s.stop, stride) for at, s in zip(tile.origin, box, strict=True)
    ]
    x = (tile.values[:, *box] - per_slice(low, ndim)) * per_slice(scale, ndim)
    valid, weights = np.ones((1, *x.shape[1:])), None
    if tile.valid is not None:
        valid = tile.valid[:, *box].astype(float)
        x, weights = x * valid, valid.reshape(len(valid), x[0].size)
    n_bins = bin_count(cells)
    bins = np.clip((x * n_bins).astype(np.intp), 0, n_bins - 1).reshape(len(x), x[0].size)
    fields = {"block_n": valid, "block_sum": x, "block_squares": x * x}
    sums = {name: _block_sums(field, places, shape) for name, field in fields.items()}
    return sums | {"histogram": histograms(bins, n_bins, weights)}


def describe(found: State) -> tuple[np.ndarray, np.ndarray]:
    """Return the quantiles on 0…1, and the ratio of the variances of the fuller blocks."""
    n, histogram = found["block_n"], found["histogram"]
    variance = (found["block_squares"] - found["block_sum"] ** 2 / n) / (n - 1)
    full = n >= np.maximum(_MIN_BLOCK_CELLS, n.max(axis=1, keepdims=True) / 4)
    largest = np.where(full, variance, 0).max(axis=1)
    smallest = np.maximum(np.where(full, variance, np.inf).min(axis=1), 1e-6 * largest)
    ratio = np.where(full.sum(axis=1) > 1, largest / smallest, np.nan)
    return quantile_bins(histogram) / histogram.shape[1], ratio
