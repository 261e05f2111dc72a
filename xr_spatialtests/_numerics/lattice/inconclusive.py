"""When a check of one map that does not reject could not have seen a misfit either.

A misfit that the model lacks stays in the residuals, where it passes for correlated errors and
inflates their estimated variance. The larger it grows, the less it may then show.
"""

import numpy as np
import scipy.special

from xr_spatialtests._numerics.status import Status

# The level at which a test without a `level` of its own is judged.
LEVEL = 0.05
# The fewest patches, and the largest misfit that may be missed, as a share of the residuals' sum of
# squares. Both are chosen by their studies in benchmarks/evidence/lattice_constants.py.
MIN_PATCHES = 30
MAX_MISSED = 1 / 3
# The power at which an effect is customarily called detectable.
_POWER = 0.8


def independent_patches(
    n: np.ndarray, patch: np.ndarray, squares: np.ndarray, fourth_powers: np.ndarray
) -> np.ndarray:
    """Return how many independent Gaussian values would fix a variance as well as the residuals do.

    ``patch`` is the sum of their squared autocorrelations. A mean of n squares has a relative
    variance of about (kurtosis − 1) · patch / n, against 2 / n for independent Gaussian values. So
    the count is low for broad residuals, and for those that are large in a few places only.
    """
    kurtosis = np.maximum(n * fourth_powers / squares**2, 3)
    return 2 * n / ((kurtosis - 1) * patch)


def lacks_power(
    variance: np.ndarray, terms: np.ndarray | int, dof: np.ndarray, level: float, rest: np.ndarray
) -> np.ndarray:
    """Tell whether an F test of ``terms`` could miss a large share of the sum of squares ``rest``.

    ``variance`` is that of one orthonormal term, with ``dof`` degrees of freedom.
    """
    critical = np.sqrt(terms * scipy.special.fdtri(terms, dof, 1 - level))
    return (critical + scipy.special.stdtrit(dof, _POWER)) ** 2 * variance > MAX_MISSED * rest


def flag(status: np.ndarray, pvalue: np.ndarray, weak: np.ndarray) -> np.ndarray:
    """Return ``status``, with INCONCLUSIVE for the ``weak`` tests that do not reject."""
    return np.where((status == Status.OK) & (pvalue > LEVEL) & weak, Status.INCONCLUSIVE, status)
