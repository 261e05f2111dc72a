"""One spelling of "missing": NaN."""

import numpy as np

# healpy's UNSEEN. float32 rounds it, so it is matched with healpy's own relative tolerance.
UNSEEN = -1.6375e30
_UNSEEN_RANGE = (UNSEEN * (1 + 1e-5), UNSEEN * (1 - 1e-5))


def as_native_float(block: np.ndarray) -> np.ndarray:
    """Return native float32 or float64 with masked entries as NaN, copying only if needed.

    The result may be the caller's own memory: do not write to it.
    """
    single = block.dtype.kind == "f" and block.dtype.itemsize <= 4
    values = block.astype(np.float32 if single else np.float64, copy=False)
    return np.ma.filled(values, np.nan)


def unseen_to_nan(values: np.ndarray) -> np.ndarray:
    """Return floats with healpy's ``UNSEEN`` as NaN, copying only if there is one."""
    low, high = _UNSEEN_RANGE
    if values.size == 0 or np.fmin.reduce(values, axis=None) > high:
        return values
    return np.where((values >= low) & (values <= high), np.nan, values)
