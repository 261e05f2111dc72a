"""Tell a treatment that was scattered over the plots from a surface, by the term's values alone."""

import numpy as np

from xr_spatialtests._numerics.lattice.least_squares import exponents

# A field trial has far fewer plots. The term of a larger lattice is not examined.
MAX_PLOTS = 2**18
MAX_LEVELS = 128
# Geary's ratio is 1 for shuffled values and near 0 for a surface, so this lies halfway.
_ROUGH = 0.5
# A coordinate is rough along an axis of a few cells too, but a quadratic leaves nothing of it.
_UNEXPLAINED = 0.25


def scattered_levels(term: np.ndarray) -> int:
    """Count the values of a term that looks like a randomised treatment; return 0 for any other.

    Such a term has few values, each used twice or more on average. Along some axis it has a high
    ratio of Geary (1954), mean (xᵢ − xᵢ₊₁)² / (2 var x) over successive cells that have a value,
    and it is not close to a quadratic surface.

    ``term`` has the lattice's axes, of length one where it does not vary, and NaN where unknown.
    """
    known = np.isfinite(term)
    values = term[known].astype(np.float64)
    count = len(np.unique(values))
    if not 2 <= count <= min(MAX_LEVELS, values.size / 2):
        return 0
    values = (values - values.mean()) / values.std()
    field = np.full(term.shape, np.nan)
    field[known] = values
    lines = (np.moveaxis(field, axis, -1).ravel() for axis in range(term.ndim))
    if max(np.mean(np.diff(line[~np.isnan(line)]) ** 2) for line in lines) / 2 < _ROUGH:
        return 0
    places = np.argwhere(known) / term.shape
    surface = np.column_stack([(places**p).prod(axis=1) for p in exponents(term.shape, 2)])
    residuals = values - surface @ np.linalg.lstsq(surface, values)[0]
    return count if residuals.var() > _UNEXPLAINED else 0
