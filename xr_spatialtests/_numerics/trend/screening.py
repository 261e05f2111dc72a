"""Set aside the series that no test can take."""

import numpy as np

from xr_spatialtests._numerics.status import STATUS_DTYPE, Status


def screen(series: np.ndarray, min_steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the status of series that run along the last axis, and their numbers of values."""
    count = np.count_nonzero(series == series, axis=-1)
    low, high = np.fmin.reduce(series, axis=-1), np.fmax.reduce(series, axis=-1)
    status = np.select(
        [count == 0, np.isinf(low) | np.isinf(high), count < min_steps, low == high],
        [Status.EMPTY, Status.INFINITE_VALUES, Status.TOO_FEW_STEPS, Status.CONSTANT],
    )
    return status.astype(STATUS_DTYPE), count
