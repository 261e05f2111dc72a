"""Recognise a mask that was written into a map as one number, as by multiplying with 0 and 1."""

import numpy as np

# Rounded data repeats many values about equally often, and a mask repeats one. So the commonest
# value is a mask if it occurs this many times as often as the next, and this many times besides,
# which counts of equal expectation do not reach by chance.
_TIMES_THE_NEXT = 3
_MARGIN = 10


def mask_value(samples: np.ndarray) -> np.ndarray:
    """Return the value that stands for a mask in each slice, or NaN if there is none.

    ``samples`` is by (slice, cell), with NaN where a cell is missing. A map of only two values has
    no mask, since nothing would be left to test.
    """
    ordered = np.sort(samples, axis=1)
    repeats = np.count_nonzero(ordered[:, 1:] == ordered[:, :-1], axis=1)
    masks = np.full(len(samples), np.nan)
    for row in np.flatnonzero(repeats >= _MARGIN):
        values, counts = np.unique(ordered[row][np.isfinite(ordered[row])], return_counts=True)
        if len(values) > 2 and counts.max() >= _TIMES_THE_NEXT * np.sort(counts)[-2] + _MARGIN:
            masks[row] = values[counts.argmax()]
    return masks
