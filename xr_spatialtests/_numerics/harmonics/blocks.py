"""The transform of one block of a field, and what is left to do once the blocks are added.

A block's partial sums end with tallies of each map, which add up over blocks too.
"""

from functools import lru_cache
from math import prod

import numpy as np

from xr_spatialtests._numerics.harmonics import basis
from xr_spatialtests._numerics.harmonics.basis import Block
from xr_spatialtests._numerics.harmonics.expansion import Expansion
from xr_spatialtests._numerics.harmonics.least_squares import Correction
from xr_spatialtests._numerics.missing import (
    SENTINELS,
    SMALLEST_FILL,
    as_native_float,
    count_suspect,
    fill_to_nan,
)

N_TALLIES = 6
# The number of missing cells, a fingerprint of where they are, and their share of the area; the
# numbers of infinite cells and of values such as -999; and a bound on what float32 products add to
# a coefficient.
MISSING, FINGERPRINT, MISSING_AREA, INFINITE, SUSPECT, SINGLE_ROUNDING = range(-N_TALLIES, 0)

# The share of a map's norm below which a coefficient is the rounding of float64 products.
ROUNDING = 1e-13

_CACHED_VALUES = 2**17
_COPIED_VALUES = 2**23
FLOAT32_EPS = float(np.finfo(np.float32).eps)


def with_nan(values: np.ndarray) -> np.ndarray:
    """Return native floats in which every missing value is NaN. Do not write to them."""
    return fill_to_nan(as_native_float(values))


@lru_cache(maxsize=2)
def _cell_hashes(extents: tuple[tuple[int, int], ...], shape: tuple[int, ...]) -> np.ndarray:
    """Return 24 well-mixed bits for each cell, so that their sums are exact in float64."""
    block = tuple(slice(*extent) for extent in extents)
    cells = np.ravel_multi_index(np.ogrid[block], shape).ravel().astype(np.uint64) + np.uint64(1)
    for multiplier in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9):
        cells *= np.uint64(multiplier)
        cells ^= cells >> np.uint64(29)
    return (cells >> np.uint64(40)) + 1.0


def _sums_with_gaps(maps: np.ndarray, block: Block, expansion: Expansion) -> np.ndarray:
    sums = np.zeros((len(maps), expansion.n_modes + N_TALLIES))
    hashes = _cell_hashes(tuple((part.start, part.stop) for part in block), expansion.shape)
    for part in basis.spans(len(maps), _COPIED_VALUES // len(hashes)):
        values = with_nan(maps[part])
        sums[part, SUSPECT] = count_suspect(values, len(block))
        missing, finite = np.isnan(values), np.isfinite(values)
        sums[part, :MISSING] = expansion.weighted_sums(np.where(finite, values, 0), block)
        if (missing == missing[0]).all():
            missing = missing[:1]
        sums[part, MISSING_AREA] = expansion.area_of(missing, block) / expansion.area
        missing = missing.reshape(len(missing), -1)
        sums[part, MISSING] = absent = missing.sum(axis=1)
        sums[part, FINGERPRINT] = np.einsum("mc,c->m", missing, hashes)
        unusable = len(hashes) - finite.reshape(len(values), -1).sum(1)
        sums[part, INFINITE] = unusable - absent
    return sums


def _extremes(maps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each map's least and greatest value, or NaN if it has a NaN."""
    low, high = np.empty((2, len(maps)))
    cells = tuple(range(1, maps.ndim))
    for part in basis.spans(len(maps), _CACHED_VALUES // maps[0].size):
        low[part], high[part] = maps[part].min(cells), maps[part].max(cells)
    return low, high


def _sums_if_complete(maps: np.ndarray, block: Block, expansion: Expansion) -> np.ndarray | None:
    """Return None if a cell may be missing. Most data shows by its extremes that none is."""
    if np.ma.isMaskedArray(maps):
        return None
    low, high = _extremes(maps)
    if not (np.maximum(-low, high) < 0.99 * SMALLEST_FILL).all():
        return None
    sums = np.zeros((len(maps), expansion.n_modes + N_TALLIES))
    if (np.abs(SENTINELS.clip(low.min(), high.max()) - SENTINELS) < 1e-3).any():
        sums[:, SUSPECT] = count_suspect(maps, len(block))
    # Beside -999999 on land, float32 would round the sea's signal away.
    single = expansion.multiplies_in_float32(maps.dtype) and not sums[:, SUSPECT].any()
    sums[:, :MISSING] = expansion.weighted_sums(maps, block, single)
    if single:
        # The products round the contrasts within a block, not its offset.
        share = maps[0].size / prod(expansion.shape)
        sums[:, SINGLE_ROUNDING] = FLOAT32_EPS * (high - low) * share
    return sums


def partial_sums(expansion: Expansion, values: np.ndarray, block: Block) -> np.ndarray:
    """Return a block's weighted sums and tallies, with missing and infinite cells as zero."""
    batch, cells = values.shape[: -len(block)], values.shape[-len(block) :]
    sums = np.zeros((prod(batch), expansion.n_modes + N_TALLIES))
    if values.size == 0:
        return sums.reshape(*batch, sums.shape[1])
    if len(sums) > 1 and values.size > 4 * _COPIED_VALUES and not values.flags.c_contiguous:
        # Flattening the batch would copy all of it.
        axis = int(np.argmax(batch))
        halves = np.array_split(values, 2, axis=axis)
        return np.concatenate([partial_sums(expansion, half, block) for half in halves], axis)
    maps = values.reshape(-1, *cells)
    gappy = np.zeros(len(maps), bool)
    for part in basis.spans(len(maps), expansion.maps_per_pass(cells)):
        if (found := _sums_if_complete(maps[part], block, expansion)) is None:
            gappy[part] = True
        else:
            sums[part] = found
    # In runs, because neighbours mostly share their mask and so the work on it.
    for start, stop in np.flatnonzero(np.diff(gappy, prepend=False, append=False)).reshape(-1, 2):
        sums[start:stop] = _sums_with_gaps(maps[start:stop], block, expansion)
    return sums.reshape(*batch, -1)


def finish(sums: np.ndarray, correction: Correction, n_cells: int) -> np.ndarray:
    """Turn a whole map's sums into its coefficients, NaN if it has no cell. Keep its tallies."""
    rows = sums.reshape(-1, sums.shape[-1])
    result = np.empty(rows.shape)
    result[:, MISSING:] = rows[:, MISSING:]
    coefficients = correction.apply(rows[:, :MISSING])
    # Rounding follows the field, so left in place it would show the field's breaks at degrees
    # that have none.
    for part in basis.spans(len(rows), _CACHED_VALUES // rows.shape[1]):
        some = coefficients[part]
        peak = np.maximum(np.abs(some).max(axis=1, keepdims=True), 1e-307)  # Squares may overflow.
        norm = peak * np.linalg.norm(some / peak, axis=1, keepdims=True)
        result[part, :MISSING] = np.where(np.abs(some) < ROUNDING * norm, 0, some)
    result[rows[:, MISSING] == n_cells, :MISSING] = np.nan
    return result.reshape(sums.shape)


def synthesize(amplitudes: np.ndarray, block: Block, expansion: Expansion) -> np.ndarray:
    """Return a block's part of the maps of full sets of amplitudes along the last axis."""
    rows = amplitudes.reshape(-1, amplitudes.shape[-1])
    maps = np.empty((len(rows), *(part.stop - part.start for part in block)))
    if maps.size:
        for part in basis.spans(len(maps), expansion.maps_per_pass(maps.shape[1:])):
            maps[part] = expansion.synthesize(rows[part], block)
    return maps.reshape(*amplitudes.shape[:-1], *maps.shape[1:])
