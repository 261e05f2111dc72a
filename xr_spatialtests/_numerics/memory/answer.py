"""What a record's numbers say of long memory, and how long a record it would take to tell."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtri

from xr_spatialtests._numerics.memory.model import Frequencies

# The theory's range of α ends here. A test that cannot exclude even this has excluded nothing.
THEORY_LIMIT = 0.5
# The memory that `steps_needed` would find four times in five at the 5% level.
SOUGHT_ALPHA = 0.3
# Autoregressive roots that imitate the pole about as well as rivals of 0, 1 or more terms do.
# benchmarks/evidence/long_memory_joint.py measures the power at the lengths that they give.
_RIVAL_ROOTS = ((), (0.7,), (0.0, 0.8))
_LENGTHS = np.geomspace(16, 16384, 21).astype(int)


def overall_test(found: Mapping[Any, Any], level: float) -> tuple[Any, Any]:
    """Return the p-value of memory that survives the best change, and where the test is weak."""
    pvalue = found["pvalue_overall"]
    upper = found["alpha_overall"] + 1.96 * found["alpha_overall_se"]
    # A random walk is fitted by an AR root near 1 and a small α, but its spectrum stays steep.
    weak = (pvalue <= level) | (upper >= THEORY_LIMIT) | (found["alpha_apparent"] >= THEORY_LIMIT)
    return np.maximum(pvalue, found.get("pvalue_beyond_change", pvalue)), weak


@cache
def _information(n_steps: int, roots: tuple[float, ...]) -> float:
    """Return Fisher's information on α in one series, beside small changes in these roots."""
    frequencies = Frequencies(n_steps, np.arange(1, n_steps // 2 + 1), 1)
    slopes = [(1 / (frequencies.waves[0].conj() - root)).real for root in roots]
    columns = np.column_stack([np.ones(n_steps // 2), *slopes, frequencies.pole])
    return float(np.linalg.qr(columns).R[-1, -1] ** 2)


def steps_needed(n_effective: np.ndarray, rival_terms: int) -> np.ndarray:
    """Return about how many steps of ``n_effective`` series would show ``SOUGHT_ALPHA``."""
    information = [_information(n, _RIVAL_ROOTS[min(rival_terms, 2)]) for n in _LENGTHS]
    needed = ((ndtri(0.95) + ndtri(0.8)) / SOUGHT_ALPHA) ** 2 / n_effective
    steps = np.interp(needed, information, _LENGTHS)
    unit = 10 ** np.floor(np.log10(steps) - 1)
    return np.round(steps / unit) * unit
