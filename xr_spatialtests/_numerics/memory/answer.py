"""When a test of long memory is too weak to say no, and how long a record it would take."""

from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtri

from xr_spatialtests._numerics.memory.model import Frequencies

# The range of α in the paper's theory ends here.
THEORY_LIMIT = 0.5
# The memory that `steps_needed` would find four times in five at the 5% level.
SOUGHT_ALPHA = 0.3
# Autoregressive roots that imitate the pole about as well as 0, 1 or more ARMA terms do.
# benchmarks/evidence/long_memory_joint.py measures the power at the lengths that they give.
_RIVAL_ROOTS = ((), (0.7,), (0.0, 0.8))
_LENGTHS = np.geomspace(16, 16384, 21).astype(int)


def is_weak(upper: Any, apparent: Any) -> Any:
    """Tell where a test that does not reject has not ruled long memory out either.

    That is so if the ``upper`` end of α's interval reaches the end of the theory's range. It is
    also so if the ``apparent`` exponent does: a random walk is fitted by an AR root near 1 and a
    small α, but its spectrum stays steep down to the lowest frequency.
    """
    return (upper >= THEORY_LIMIT) | (apparent >= THEORY_LIMIT)


def deciding_test(overall: Any, beyond_change: Any, weak: Any, level: float) -> tuple[Any, Any]:
    """Return the larger of the two p-values, which decides, and where its "no" is inconclusive.

    Memory that is significant only with the change left in may be either of the two.
    """
    return np.maximum(overall, beyond_change), weak | (overall <= level)


@cache
def _information(n_steps: int, roots: tuple[float, ...]) -> float:
    """Return Fisher's information on α in one series, beside small changes in these AR roots.

    In Whittle's likelihood that is the residual sum of squares, over the positive frequencies, of
    the pole x(ω) regressed on a constant and on the slopes of ln M in each root.
    """
    frequencies = Frequencies(n_steps, np.arange(1, n_steps // 2 + 1), 1)
    slopes = [(1 / (frequencies.waves[0].conj() - root)).real for root in roots]
    columns = np.column_stack([np.ones(n_steps // 2), *slopes, frequencies.pole])
    return float(np.linalg.qr(columns).R[-1, -1] ** 2)


def steps_needed(n_effective: np.ndarray, order: tuple[int, int] | None) -> np.ndarray:
    """Return about how many steps of ``n_effective`` series would show ``SOUGHT_ALPHA``.

    It is the length at which α lies z₀.₉₅ + z₀.₈ standard errors from 0, to two digits. The average
    over short memory, which has no ``order``, counts as two terms.
    """
    roots = _RIVAL_ROOTS[2 if order is None else min(sum(order), 2)]
    information = [_information(n, roots) for n in _LENGTHS]
    needed = ((ndtri(0.95) + ndtri(0.8)) / SOUGHT_ALPHA) ** 2 / n_effective
    steps = np.interp(needed, information, _LENGTHS)
    unit = 10 ** np.floor(np.log10(steps) - 1)
    return np.round(steps / unit) * unit
