"""Fourier sums along rings: the one product that touches every value of a field."""

import numpy as np

from xr_spatialtests._numerics.harmonics.basis import spans
from xr_spatialtests._numerics.products import largest_unpacked_product


def _rows_at_a_time(waves: np.ndarray) -> int:
    """Return few enough rows for their copy to stay in cache."""
    rows = largest_unpacked_product() // waves.size
    # Repacking the waves for each of many small products costs more than a cache miss does.
    return rows if rows >= 16 else max(160, 4 * waves.shape[1])


def _double_sums(values: np.ndarray, waves: np.ndarray) -> np.ndarray:
    rows = _rows_at_a_time(waves)
    sums = np.empty((len(values), waves.shape[1]))
    # One buffer for all: on distributed workers, each large allocation is paged in anew.
    cast = None if values.dtype == np.float64 else np.empty_like(values[:rows], np.float64)
    for part in spans(len(values), rows):
        some = values[part]
        if cast is not None:
            cast[: len(some)] = some
            some = cast[: len(some)]
        np.matmul(some, waves, out=sums[part])
    return sums


def _single_sums(maps: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """Multiply in float32 what each few rings differ by from one of their own values.

    That difference is exact between values of like size, so an offset such as 288 K costs no
    precision. It is added back in float64.
    """
    n_maps, n_rings, length = maps.shape
    rows, narrow = _rows_at_a_time(waves), np.asfortranarray(waves, dtype=np.float32)
    sums = np.empty((n_maps, n_rings, waves.shape[1]), np.float32)
    buffer = np.empty(
        (min(n_maps, max(1, rows // n_rings)), min(rows, n_rings), length), np.float32
    )
    offsets = maps[:, ::rows, :1]
    parts = list(enumerate(spans(n_rings, rows)))
    for some in spans(n_maps, len(buffer)):
        for index, rings in parts:
            values = maps[some, rings]
            contrasts = buffer[: len(values), : values.shape[1]]
            np.subtract(values, offsets[some, index : index + 1], out=contrasts)
            out = sums[some, rings].reshape(-1, waves.shape[1])
            np.matmul(contrasts.reshape(-1, length), narrow, out=out)
    restored = np.repeat(offsets, min(rows, n_rings), axis=1)[:, :n_rings] * waves.sum(axis=0)
    restored += sums
    return restored


def fourier_sums(maps: np.ndarray, waves: np.ndarray, single: bool) -> np.ndarray:
    """Return ``maps @ waves`` in float64, for maps by (map, ring, cell)."""
    if single:
        return _single_sums(maps, waves)
    return _double_sums(maps.reshape(-1, len(waves)), waves).reshape(*maps.shape[:2], -1)
