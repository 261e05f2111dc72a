"""Sums of products of cells a lag apart, by fast Fourier transforms.

The lag sums of a field x are S(j) = Σᵢ x(i) x(i + j). Divided by the number of pairs of valid cells
at lag j, they are its sample autocovariance γ̂(j), as in Section 2.2 of Horváth, Kokoszka and Wang.
"""

import itertools
import math
from functools import lru_cache, reduce

import numpy as np
import scipy.fft

from xr_spatialtests._numerics.lattice.tiles import Shape, Tile

_FFT_CELLS = 2**16
# Up to this lag a matrix product is cheaper than the whole inverse transform.
_FEW_LAGS = 48


def outer(factors: list[np.ndarray]) -> np.ndarray:
    """Multiply one (slice, position) array per axis into a (slice, *lattice) array."""
    ndim = len(factors)
    shaped = (
        factor.reshape(len(factor), *(-1 if other == axis else 1 for other in range(ndim)))
        for axis, factor in enumerate(factors)
    )
    return reduce(np.multiply, shaped)


def lag_range(reach: int) -> np.ndarray:
    """Return the lags of one axis."""
    return np.arange(-reach, reach + 1)


def reach_of(lagged: np.ndarray) -> Shape:
    """Return the longest lag of a lag array along each axis."""
    return tuple(size // 2 for size in lagged.shape[1:])


def trim(lagged: np.ndarray, reach: Shape) -> np.ndarray:
    """Keep the lags out to ``reach``."""
    box = (
        slice(had - lag, had + lag + 1) for had, lag in zip(reach_of(lagged), reach, strict=True)
    )
    return lagged[(slice(None), *box)]


def at_lag_zero(lagged: np.ndarray) -> np.ndarray:
    """Return each slice's value at lag zero."""
    return trim(lagged, (0,) * (lagged.ndim - 1)).reshape(len(lagged))


def per_pair(sums: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Divide lag sums by their numbers of pairs; a lag without pairs gives zero."""
    return sums * ((pairs > 0) / np.maximum(pairs, 1))


def padded_shape(shape: Shape, reach: Shape) -> Shape:
    """Return a quick FFT size on which no lag within ``reach`` wraps round."""
    return tuple(
        scipy.fft.next_fast_len(size + lag, real=True)
        for size, lag in zip(shape, reach, strict=True)
    )


def power_spectrum(field: np.ndarray, sizes: Shape) -> np.ndarray:
    """Return the squared modulus of each slice's real FFT, padded with zeros to ``sizes``."""
    parts = scipy.fft.rfftn(field, sizes, axes=range(1, field.ndim)).view(np.float64)
    parts *= parts
    return parts[..., ::2] + parts[..., 1::2]


def half_spectrum_weights(size: int) -> np.ndarray:
    """Return the share of a mean over all frequencies that each one of a real FFT stands for."""
    frequency = np.arange(size // 2 + 1)
    return np.where((frequency == 0) | (2 * frequency == size), 1, 2) / size


@lru_cache(maxsize=16)
def _inverse_matrix(size: int, reach: int) -> np.ndarray:
    """Return the inverse real transform for lags 0 to ``reach``, as real and imaginary parts."""
    turns = np.outer(np.arange(size // 2 + 1), np.arange(reach + 1)) % size / size
    return (half_spectrum_weights(size)[:, None] * np.exp(2j * np.pi * turns)).view(np.float64)


def _autocorrelation(field: np.ndarray, reach: Shape) -> np.ndarray:
    """Return S(j) by (slice, *lags), as the inverse transform of the power spectrum.

    S(−j) = S(j), so only the lags from zero up are computed along the last axis.
    """
    sizes, axes = padded_shape(field.shape[1:], reach), tuple(range(1, field.ndim))
    step = max(1, _FFT_CELLS // math.prod(sizes))
    spectra = (power_spectrum(field[i : i + step], sizes) for i in range(0, len(field), step))
    if reach[-1] <= _FEW_LAGS and field.ndim > 2 and sizes[-1] <= _FFT_CELLS:
        matrix = _inverse_matrix(sizes[-1], reach[-1])
        half = np.concatenate([power @ matrix for power in spectra]).view(np.complex128)
        half = scipy.fft.ifftn(half, axes=axes[:-1], overwrite_x=True).real
    else:
        half = np.concatenate(
            [scipy.fft.irfftn(power, sizes, axes)[..., : reach[-1] + 1] for power in spectra]
        )
    for axis in axes[:-1]:
        half = half.take(lag_range(reach[axis - 1]), axis)
    return np.concatenate([np.flip(half, axes)[..., :-1], half], axis=-1)


def lag_sums(field: np.ndarray, core: Shape, reach: Shape) -> np.ndarray:
    """Sum ``field(i) field(i + j)`` over the pairs that belong to a tile, for every lag j.

    A pair belongs to the tile whose core holds the lowest corner of the box that the pair spans.
    So a halo is needed on the upper sides only, and the pairs that lie wholly in it along some
    axis are taken out by inclusion and exclusion.

    ``field`` is by (slice, *tile), with zeros in the missing cells. The sums are by (slice, *lags).
    """
    starts = [
        (0, own) if size > own else (0,) for own, size in zip(core, field.shape[1:], strict=True)
    ]
    sums = np.zeros((len(field), *(2 * lag + 1 for lag in reach)))
    for start in itertools.product(*starts):
        part = field[(slice(None), *(slice(first, None) for first in start))]
        sums += (-1) ** np.count_nonzero(start) * _autocorrelation(part, reach)
    return sums


def pair_counts(tile: Tile) -> np.ndarray:
    """Count a tile's pairs of valid cells by (slice, *lags)."""
    if tile.valid is not None:
        return np.rint(lag_sums(tile.valid.astype(np.float64), tile.core, tile.reach))
    return outer(
        [
            np.clip(size - np.abs(lag_range(lag)), 0.0, own)[None]
            for size, own, lag in zip(tile.shape, tile.core, tile.reach, strict=True)
        ]
    )


def convolve(first: np.ndarray, second: np.ndarray, reach: Shape) -> np.ndarray:
    """Convolve two lag arrays of one reach, and keep the lags out to at most twice that."""
    axes, shape = range(1, first.ndim), tuple(2 * size - 1 for size in first.shape[1:])
    sizes = padded_shape(shape, (0,) * len(shape))
    product = scipy.fft.rfftn(first, sizes, axes) * scipy.fft.rfftn(second, sizes, axes)
    return trim(scipy.fft.irfftn(product, sizes, axes)[(slice(None), *map(slice, shape))], reach)
