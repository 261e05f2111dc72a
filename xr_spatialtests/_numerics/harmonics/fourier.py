"""Fourier sums along rings: the one product that touches every value of a field."""

from functools import cache

import numpy as np
from threadpoolctl import threadpool_info

from xr_spatialtests._numerics.harmonics.basis import spans

# numpy's least. With a larger buffer it copies short rows, to join them, before it subtracts.
_UNBUFFERED = 16


@cache
def _largest_unpacked_product() -> int:
    """Return the multiplications that OpenBLAS does without repacking; only AVX-512 kernels can."""
    kernels = {library.get("architecture") for library in threadpool_info()}
    return 10**6 if kernels & {"SkylakeX", "Cooperlake", "SapphireRapids"} else 0


def _rows_at_a_time(waves: np.ndarray) -> int:
    """Return few enough rows for their copy to stay in cache."""
    rows = _largest_unpacked_product() // waves.size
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
    """Multiply in float32 what each ring differs by from its own first value.

    That difference is exact between values of like size, so an offset such as 288 K costs no
    precision. It is added back in float64.
    """
    n_maps, n_rings, length = maps.shape
    rows, narrow = _rows_at_a_time(waves), np.asfortranarray(waves, dtype=np.float32)
    at_once = max(1, rows // n_rings)
    sums = np.empty((n_maps * n_rings, waves.shape[1]), np.float32)
    buffer = np.empty((min(rows, len(sums)), length), np.float32)
    done = 0
    with np.errstate():
        np.setbufsize(_UNBUFFERED)
        for first in range(0, n_maps, at_once):
            for ring in range(0, n_rings, rows):
                values = maps[first : first + at_once, ring : ring + rows]
                contrasts = buffer[: values.size // length]
                np.subtract(values, values[..., :1], out=contrasts.reshape(values.shape))
                np.matmul(contrasts, narrow, out=sums[done : done + len(contrasts)])
                done += len(contrasts)
    restored = maps[..., :1].astype(np.float64).reshape(-1, 1) @ (np.ones((1, length)) @ waves)
    restored += sums
    return restored.reshape(n_maps, n_rings, -1)


def fourier_sums(maps: np.ndarray, waves: np.ndarray, single: bool) -> np.ndarray:
    """Return ``maps @ waves`` in float64, for maps by (map, ring, cell)."""
    if single:
        return _single_sums(maps, waves)
    if maps.shape[1] > _rows_at_a_time(waves) and not maps.flags.c_contiguous:
        # Joining the rings of all the maps would copy them.
        return np.stack([_double_sums(one, waves) for one in maps])
    return _double_sums(maps.reshape(-1, len(waves)), waves).reshape(*maps.shape[:2], -1)
