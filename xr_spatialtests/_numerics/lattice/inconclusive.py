"""How large a misfit a check of one map would have found, and when that is too large.

A misfit that the model lacks stays in the residuals, where it passes for correlated errors and
inflates their estimated variance. The larger it grows, the less it may then show.
"""

from typing import Any

import numpy as np
import scipy.special

from xr_spatialtests._numerics.lattice.nested import AddedColumns
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._numerics.verdict import Verdict, verdict

# The level at which a test without a `level` of its own is judged.
LEVEL = 0.05
# With fewer independent patches, no misfit is sure to be found. A misfit is large if it has this
# share of the residuals' sum of squares, as a slope has that rises by two standard deviations.
# benchmarks/evidence/lattice_constants.py studies both.
MIN_PATCHES = 30
LARGE = 1 / 3
_POWER = 0.8


def detectable_effect(test: AddedColumns) -> np.ndarray:
    """Return, by slice, the length of the effects that the test finds four times in five.

    For q terms it is (√(q F₀.₉₅) + t₀.₈) standard errors, and infinite in a map of few patches.
    """
    dof = np.minimum(test.dof, 1e9)  # scipy's F law takes no infinity.
    critical = np.sqrt(test.terms * scipy.special.fdtri(test.terms, dof, 1 - LEVEL))
    length = (critical + scipy.special.stdtrit(dof, _POWER)) * np.sqrt(test.variance)
    return length * np.where(test.patches < MIN_PATCHES, np.inf, 1)


def flag(status: Any, pvalue: Any, weak: Any) -> np.ndarray:
    """Return ``status``, with INCONCLUSIVE where that is the verdict."""
    undecided = verdict(pvalue, LEVEL, weak) == Verdict.INCONCLUSIVE
    return np.where((status == Status.OK) & undecided, Status.INCONCLUSIVE, status)
