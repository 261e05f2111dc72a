"""Real orthonormal harmonics without the Condon–Shortley sign: cosines at m > 0, sines at m < 0.

Coefficients are sorted by degree, then order, so (ℓ, m) is at index ℓ² + ℓ + m. Fourier sums
along a ring are interleaved as cos 0φ, sin 0φ, cos 1φ, sin 1φ, …, a complex array's own layout.
"""

from collections.abc import Iterator
from functools import lru_cache
from math import isqrt

import numpy as np

Block = tuple[slice, ...]

_TABLE_VALUES = 2**22
KEPT_VALUES = 2**18


def n_modes(lmax: int) -> int:
    """Return the number of coefficients of degrees 0 to ``lmax``."""
    return (lmax + 1) ** 2


def lmax_of(coefficients: np.ndarray) -> int:
    """Return the highest degree of a full set of coefficients along the last axis."""
    return isqrt(coefficients.shape[-1]) - 1


def degrees_and_orders(lmax: int, lmin: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return the degree and the order of each coefficient."""
    degrees = np.arange(lmin, lmax + 1)
    degree = np.repeat(degrees, 2 * degrees + 1)
    return degree, np.arange(lmin**2, n_modes(lmax)) - degree * (degree + 1)


def complex_layout(lmax: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each coefficient's index among healpy's real and imaginary parts, and its factor."""
    degree, order = degrees_and_orders(lmax)
    m = np.abs(order)
    index = 2 * (m * (2 * lmax + 1 - m) // 2 + degree) + (order < 0)
    return index, np.where(m == 0, 1.0, np.sqrt(2) * np.sign(order) * (1 - 2 * (m % 2)))


def to_complex(coefficients: np.ndarray) -> np.ndarray:
    """Return full sets of coefficients, along the last axis, as healpy and ducc0 hold them."""
    lmax = lmax_of(coefficients)
    index, factor = complex_layout(lmax)
    parts = np.zeros((*coefficients.shape[:-1], (lmax + 1) * (lmax + 2)))
    parts[..., index] = coefficients / factor
    return parts.view(np.complex128)


def spans(length: int, size: int) -> Iterator[slice]:
    """Cut ``range(length)`` into slices of at most ``size``, and at least one, items."""
    size = max(1, size)
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def legendre_table(colatitude: np.ndarray, lmax: int) -> np.ndarray:
    """Return the harmonics' factors in colatitude, indexed by (order, degree, point).

    The recurrence starts from sinᵐθ unscaled, whose underflow is harmless below degree 1900.
    """
    cos, sin = np.cos(colatitude), np.sin(colatitude)
    table = np.zeros((lmax + 1, lmax + 1, len(colatitude)))
    table[0, 0] = 1 / np.sqrt(4 * np.pi)
    for n in range(1, lmax + 1):
        m = np.arange(n)[:, None]
        table[n, n] = np.sqrt((2 * n + 1) / (2 * n)) * sin * table[n - 1, n - 1]
        row = cos * table[:n, n - 1]
        if n > 1:
            row -= np.sqrt(((n - 1) ** 2 - m**2) / (4 * (n - 1) ** 2 - 1)) * table[:n, n - 2]
        table[:n, n] = np.sqrt((4 * n**2 - 1) / (n**2 - m**2)) * row
    table[1:] *= np.sqrt(2)
    return table


def phases(longitude: np.ndarray, lmax: int) -> np.ndarray:
    """Return exp(imφ), indexed by (point, order)."""
    return np.exp(1j * np.multiply.outer(longitude, np.arange(lmax + 1)))


def even_phases(count: int, first: float, lmax: int) -> np.ndarray:
    """Return :func:`phases` of ``count`` even longitudes from ``first``, with few sines."""
    step, width = 2 * np.pi / count, isqrt(count) + 1
    coarse = phases(first + np.arange(0, count, width) * step, lmax)
    fine = phases(np.arange(width) * step, lmax)
    return (coarse[:, None] * fine).reshape(-1, lmax + 1)[:count]


def _fourier_columns(lmax: int) -> Iterator[tuple[int, int, np.ndarray]]:
    """Yield each Fourier column with its |m| and the indices of its coefficients."""
    for m in range(lmax + 1):
        degree = np.arange(m, lmax + 1)
        yield 2 * m, m, degree * (degree + 1) + m
        if m:
            yield 2 * m + 1, m, degree * (degree + 1) - m


@lru_cache(maxsize=16)
def _kept_table(colatitude: bytes, weights: bytes, lmax: int) -> np.ndarray:
    return legendre_table(np.frombuffer(colatitude), lmax) * np.frombuffer(weights)


def _weighted_table(colatitude: np.ndarray, weights: np.ndarray, lmax: int) -> np.ndarray:
    """Return the weighted Legendre table. A small one is kept for the chunks that follow."""
    small = n_modes(lmax) * len(colatitude) <= KEPT_VALUES
    build = _kept_table if small else _kept_table.__wrapped__
    return build(colatitude.tobytes(), weights.tobytes(), lmax)


@lru_cache(maxsize=4)
def _table_places(lmax: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each mode's |m|, its degree, and 1 for a sine."""
    degree, order = degrees_and_orders(lmax)
    return np.abs(order), degree, (order < 0).astype(np.intp)


def sum_over_rings(fourier: np.ndarray, colatitude: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Turn Fourier sums, indexed by (map, ring, column), into weighted sums by (map, mode)."""
    n_maps, lmax = len(fourier), fourier.shape[2] // 2 - 1
    sums = np.zeros((n_maps, lmax + 1, lmax + 1, 2))
    for rings in spans(len(colatitude), _TABLE_VALUES // n_modes(lmax)):
        table = _weighted_table(colatitude[rings], weights[rings], lmax)
        waves = np.ascontiguousarray(fourier[:, rings]).view(np.complex128)
        by_order = np.ascontiguousarray(waves.transpose(2, 1, 0)).view(np.float64)
        sums += (table @ by_order).reshape(lmax + 1, lmax + 1, n_maps, 2).transpose(2, 0, 1, 3)
    return sums[(slice(None), *_table_places(lmax))]


def spread_over_rings(coefficients: np.ndarray, colatitude: np.ndarray) -> np.ndarray:
    """Turn coefficients by (map, mode) into Fourier amplitudes by (map, ring, column)."""
    lmax = lmax_of(coefficients)
    fourier = np.zeros((2 * lmax + 2, len(coefficients), len(colatitude)))
    for rings in spans(len(colatitude), _TABLE_VALUES // n_modes(lmax)):
        table = legendre_table(colatitude[rings], lmax)
        for column, m, modes in _fourier_columns(lmax):
            fourier[column, :, rings] = coefficients[:, modes] @ table[m, m:]
    return np.ascontiguousarray(fourier.transpose(1, 2, 0))


def harmonics_at(colatitude: np.ndarray, longitude: np.ndarray, lmax: int) -> np.ndarray:
    """Return every harmonic at scattered points, indexed by (mode, point)."""
    table = legendre_table(colatitude, lmax)
    waves = np.ascontiguousarray(phases(longitude, lmax).view(np.float64).T)
    basis = np.empty((n_modes(lmax), len(colatitude)))
    for column, m, modes in _fourier_columns(lmax):
        basis[modes] = table[m, m:] * waves[column]
    return basis
