"""Adjust a family of p-values along the last axis. NaN is no member of the family."""

import numpy as np
from scipy import special

PROCEDURES = {
    "bh": "false discovery rate, Benjamini-Hochberg",
    "by": "false discovery rate, Benjamini-Yekutieli",
    "holm": "family-wise error rate, Holm",
    "bonferroni": "family-wise error rate, Bonferroni",
}


def adjust(pvalues: np.ndarray, procedure: str) -> np.ndarray:
    """Return the lowest level at which ``procedure`` rejects each hypothesis."""
    if ((pvalues < 0) | (pvalues > 1)).any():
        raise ValueError("Some values are outside 0 to 1. Pass p-values, with NaN where missing.")
    size = np.sum(~np.isnan(pvalues), axis=-1, keepdims=True)
    if procedure == "bonferroni":
        return np.minimum(pvalues * size, 1)
    # In place from here on, because a family can be every cell of a large map.
    order = np.argsort(pvalues, axis=-1)
    rising, rank = np.take_along_axis(pvalues, order, -1), np.arange(1, pvalues.shape[-1] + 1)
    if procedure == "holm":
        rising *= size + 1 - rank
        np.maximum.accumulate(rising, axis=-1, out=rising)
    else:
        rising *= size * (special.digamma(size + 1) + np.euler_gamma if procedure == "by" else 1)
        rising /= rank
        np.fmin.accumulate(rising[..., ::-1], axis=-1, out=rising[..., ::-1])
    del rank
    adjusted = np.empty_like(rising)
    np.put_along_axis(adjusted, order, np.minimum(rising, 1, out=rising), -1)
    return adjusted
