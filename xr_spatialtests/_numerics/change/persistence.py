"""Tell when a record is too persistent for a test that does not reject to mean anything.

The limits lie between the records of AR 0.6 and those with a change of ten standard deviations, as
the benchmarks' study of growing changes shows.
"""

import numpy as np

# The share of variance that the last two steps predict.
_PREDICTABLE = 0.5
_FEW_EFFECTIVE_STEPS = 5
# Runs between jumps: the mean of the squared differences over their typical value, which is 1 for
# Gaussian noise, with a first autocorrelation that outliers alone would not give.
_JUMPY, _RUNS = 2.5, 0.25


def could_hide_a_change(series: np.ndarray) -> np.ndarray:
    """Tell whether residuals by (component, ..., step) look like a curve or like many steps."""
    n_steps = series.shape[-1]
    c0, c1, c2 = (
        np.vecdot(series[..., h:], series[..., : n_steps - h]).sum(axis=0) for h in range(3)
    )
    first = c1 / c0
    second = (c2 / c0 - first**2) / (1 - first**2)
    smooth = (first > 0) & ((1 - first**2) * (1 - second**2) < 1 - _PREDICTABLE)
    short = n_steps * (1 - first) < _FEW_EFFECTIVE_STEPS * (1 + first)
    squares = np.sum(np.diff(series) ** 2, axis=0)
    # The smaller two thirds of the squares of one Gaussian series have a mean of 0.275.
    kept = 2 * n_steps // 3
    typical = np.partition(squares, kept, axis=-1)[..., :kept].mean(axis=-1) / 0.275
    return smooth | short | ((first > _RUNS) & (squares.mean(axis=-1) > _JUMPY * typical))
