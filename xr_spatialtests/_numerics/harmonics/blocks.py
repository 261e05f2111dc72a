"""The transform of one block of a field, and what is left to do once the blocks are added.

A block's partial sums end with three tallies of each map, which add up over blocks too: its
missing cells, a fingerprint of where they are, and its infinite cells.
"""

from math import prod

import numpy as np

from xr_spatialtests._numerics.harmonics import basis, ducc
from xr_spatialtests._numerics.harmonics.layout import Block, Layout
from xr_spatialtests._numerics.harmonics.least_squares import Correction
from xr_spatialtests._numerics.missing import as_native_float, unseen_to_nan

MISSING, FINGERPRINT, INFINITE = -3, -2, -1
N_TALLIES = 3

# The share of a map's norm below which a coefficient is the transform's own rounding.
ROUNDING = 1e-13

_CACHED_VALUES = 2**17
_FOURIER_VALUES = 2**22
_COPIED_VALUES = 2**23
# Few enough for the allocator to reuse their float64 copy, where a larger one is paged in anew.
_DUCC_VALUES = 2**21
# A sum this large may hold UNSEEN, which is -1.6e30 before its weight.
_SUSPICIOUS = 1e15


def _cell_hashes(block: Block, shape: tuple[int, ...]) -> np.ndarray:
    """Return 24 well-mixed bits for each cell, so that their sums are exact in float64."""
    cells = np.ravel_multi_index(np.ogrid[block], shape).ravel().astype(np.uint64) + np.uint64(1)
    for multiplier in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9):
        cells *= np.uint64(multiplier)
        cells ^= cells >> np.uint64(29)
    return (cells >> np.uint64(40)) + 1.0


def _sums_with_gaps(maps: np.ndarray, block: Block, layout: Layout, lmax: int) -> np.ndarray:
    sums = np.empty((len(maps), basis.n_modes(lmax) + N_TALLIES))
    hashes = _cell_hashes(block, layout.shape)
    for part in basis.spans(len(maps), _COPIED_VALUES // len(hashes)):
        values = unseen_to_nan(as_native_float(maps[part]))
        missing = np.isnan(values).reshape(len(values), -1)
        finite = np.isfinite(values)
        sums[part, :MISSING] = layout.weighted_sums(np.where(finite, values, 0), block, lmax)
        if (missing == missing[0]).all():
            missing = missing[:1]
        sums[part, MISSING] = absent = missing.sum(axis=1)
        sums[part, FINGERPRINT] = np.einsum("mc,c->m", missing, hashes)
        unusable = len(hashes) - finite.reshape(len(values), -1).sum(1)
        sums[part, INFINITE] = unusable - absent
    return sums


def _maps_per_pass(maps: np.ndarray, lmax: int) -> int:
    if ducc.is_faster(lmax):
        return _DUCC_VALUES // maps[0].size
    n_rings = maps.shape[1] if maps.ndim == 3 else np.sqrt(maps.shape[1])
    return int(_FOURIER_VALUES / (n_rings * (2 * lmax + 2)))


def partial_sums(values: np.ndarray, block: Block, layout: Layout, lmax: int) -> np.ndarray:
    """Return a block's weighted sums and tallies, with missing and infinite cells as zero."""
    batch, cells = values.shape[: -len(block)], values.shape[-len(block) :]
    sums = np.zeros((prod(batch), basis.n_modes(lmax) + N_TALLIES))
    if values.size == 0:
        return sums.reshape(*batch, sums.shape[1])
    if len(sums) > 1 and values.size > 4 * _COPIED_VALUES and not values.flags.c_contiguous:
        # Flattening the batch would copy all of it.
        axis = int(np.argmax(batch))
        halves = np.array_split(values, 2, axis=axis)
        return np.concatenate([partial_sums(half, block, layout, lmax) for half in halves], axis)
    maps = values.reshape(-1, *cells)
    # Gaps show in the sums, so complete data is never searched for them.
    gappy = np.ma.isMaskedArray(maps)
    for part in basis.spans(len(maps), _maps_per_pass(maps, lmax)):
        if not gappy:
            with np.errstate(invalid="ignore", over="ignore"):
                sums[part, :MISSING] = layout.weighted_sums(maps[part], block, lmax)
            gappy = not (np.abs(sums[part, 0]) < _SUSPICIOUS).all()
        if gappy:
            sums[part] = _sums_with_gaps(maps[part], block, layout, lmax)
    return sums.reshape(*batch, -1)


def finish(sums: np.ndarray, correction: Correction) -> np.ndarray:
    """Turn a whole map's sums into its coefficients, and keep its tallies."""
    rows = sums.reshape(-1, sums.shape[-1])
    result = np.empty(rows.shape)
    result[:, MISSING:] = rows[:, MISSING:]
    coefficients = correction.apply(rows[:, :MISSING])
    # Rounding follows the field, so left in place it would show the field's breaks at degrees
    # that have none.
    for part in basis.spans(len(rows), _CACHED_VALUES // rows.shape[1]):
        some = coefficients[part]
        norm = np.linalg.norm(some, axis=1, keepdims=True)
        result[part, :MISSING] = np.where(np.abs(some) < ROUNDING * norm, 0, some)
    return result.reshape(sums.shape)


def synthesize(coefficients: np.ndarray, block: Block, layout: Layout) -> np.ndarray:
    """Return a block's part of the maps of full sets of coefficients along the last axis."""
    rows = coefficients.reshape(-1, coefficients.shape[-1])
    maps = np.empty((len(rows), *(part.stop - part.start for part in block)))
    if maps.size:
        for part in basis.spans(len(maps), _maps_per_pass(maps, basis.lmax_of(rows))):
            maps[part] = layout.synthesize(rows[part], block)
    return maps.reshape(*coefficients.shape[:-1], *maps.shape[1:])
