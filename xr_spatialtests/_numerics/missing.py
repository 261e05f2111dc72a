"""One spelling of "missing": NaN. And a count of the values that only look missing."""

import numpy as np

# healpy's UNSEEN. float32 rounds it, so it is matched with healpy's own relative tolerance.
UNSEEN = -1.6375e30
_UNSEEN_RANGE = (UNSEEN * (1 + 1e-5), UNSEEN * (1 - 1e-5))

# Either sign of these is a fill value: netCDF's default, exactly and as it is printed; those of
# MERRA-2, CMIP, GRIB converters, CDF, CDO, Ferret and CESM; and the largest floats.
_FILL_SIZES = [9.969209968386869e36, 9.96921e36, 1e15, 1e20, 9.999e20, 1e30, 1e31, 9e33, 1e34]
_FILL_SIZES += [1e35, 1e36, 3.4e38, 3.4028235e38]
_SINGLE_FILLS = np.array(_FILL_SIZES, dtype=np.float32).astype(np.float64)
_FILLS = np.unique(np.r_[_FILL_SIZES, _SINGLE_FILLS, np.finfo(np.float64).max])
#: No fill value is smaller in size.
SMALLEST_FILL = float(_FILLS[0])

#: Numbers that often stand for "missing", but are small enough to be data.
SENTINELS = np.array(
    [
        *(-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -999999),
        *(999, 999.9, 9999, 9999.9, 99999, 999999, -9.99e8, -1e10, 1e10),
        *(-32768, -32767, 32767, 65535, -(2**31)),
    ],
    dtype=np.float32,
)
_CACHED_VALUES = 2**17


def as_native_float(block: np.ndarray) -> np.ndarray:
    """Return native float32 or float64 with masked entries as NaN, copying only if needed.

    The result may be the caller's own memory: do not write to it.
    """
    single = block.dtype.kind == "f" and block.dtype.itemsize <= 4
    values = block.astype(np.float32 if single else np.float64, copy=False)
    return np.ma.filled(values, np.nan)


def _extremes(values: np.ndarray) -> tuple[float, float]:
    return float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))


def may_hold_fill(values: np.ndarray) -> bool:
    """Tell whether any value is as large as a fill value, without a copy."""
    return values.size > 0 and any(abs(end) >= SMALLEST_FILL for end in _extremes(values))


def _is_coincidence(fill: float, hits: int, others: np.ndarray) -> bool:
    """Tell whether real float32 data, to judge by its ``others`` nearby, would equal ``fill``.

    Of 10⁸ heat contents near 1e20 J, several are exactly that.
    """
    if abs(fill) not in _SINGLE_FILLS:
        return False
    distance = np.abs(others / fill - 1)
    spacing = float(np.finfo(np.float32).eps)
    expected = max(np.count_nonzero(distance < w) * spacing / (2 * w) for w in (1e-6, 1e-4, 1e-2))
    return bool(expected > 0 and hits <= 1 + 2 * expected + 6 * np.sqrt(expected))


def _are_converted_fills(large: np.ndarray, small: np.ndarray) -> bool:
    """Tell whether the ``large`` values are UNSEEN times a factor, as in a sky map in µK.

    Real data that is so far below zero varies, and has no ordinary values beside it.
    """
    if large.max() > -1e20:
        return False
    return bool((np.abs(small) > 0).any() or (large.size > 1 and np.ptp(large) == 0))


def fill_to_nan(values: np.ndarray) -> np.ndarray:
    """Return floats with the well-known fill values as NaN, copying only if there is one."""
    if not may_hold_fill(values):
        return values
    is_large = np.abs(values) >= SMALLEST_FILL
    large = values[is_large].astype(np.float64)
    is_fill = np.isin(np.abs(large), _FILLS)
    if (others := large[~is_fill]).size:
        for fill, hits in zip(*np.unique(large[is_fill], return_counts=True), strict=True):
            if _is_coincidence(fill, hits, others):
                is_fill &= large != fill
    is_fill |= (large >= _UNSEEN_RANGE[0]) & (large <= _UNSEEN_RANGE[1])
    rest = ~is_fill & np.isfinite(large)
    if rest.any() and _are_converted_fills(large[rest], values[~is_large]):
        is_fill |= rest
    if not is_fill.any():
        return values
    missing = np.zeros(values.shape, dtype=bool)
    missing[is_large] = is_fill
    return np.where(missing, np.nan, values)


def _suspect_by_row(rows: np.ndarray) -> np.ndarray:
    counts = np.zeros(len(rows), dtype=np.int64)
    low, high = _extremes(rows)
    exact = SENTINELS.astype(np.float64)
    within = SENTINELS[np.abs(np.clip(exact, low, high) - exact) <= 1e-6 * np.abs(exact)]
    if not within.size:
        return counts
    # In single precision, so that -99.9 matches however it was stored or unpacked.
    with np.errstate(over="ignore"):
        single = rows.astype(np.float32, copy=False)
    for sentinel in within:
        if (is_hit := single == sentinel).any():
            hits = np.count_nonzero(is_hit, axis=1)
            ends = sorted((sentinel / 2, sentinel * 2))
            similar = np.count_nonzero((single > ends[0]) & (single < ends[1]), axis=1) - hits
            counts += np.where(hits > similar, hits, 0)
    return counts


def count_suspect(values: np.ndarray, ndim: int = 1) -> np.ndarray:
    """Count values such as -999 over the last ``ndim`` axes, of any real or masked array.

    They count where they outnumber all other values within a factor of two, which a depth of
    -999 m or a pressure of 999 hPa does not.
    """
    batch = values.shape[: values.ndim - ndim]
    if not values.size:
        return np.zeros(batch, dtype=np.int64)
    rows = values.reshape(int(np.prod(batch)), -1)
    step = max(1, _CACHED_VALUES // rows.shape[1])
    parts = (as_native_float(rows[at : at + step]) for at in range(0, len(rows), step))
    return np.concatenate([_suspect_by_row(part) for part in parts]).reshape(batch)
