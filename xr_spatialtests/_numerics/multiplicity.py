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
    order = np.argsort(pvalues, axis=-1)
    rising, rank = np.take_along_axis(pvalues, order, -1), np.arange(1, pvalues.shape[-1] + 1)
    if procedure == "bonferroni":
        adjusted = rising * size
    elif procedure == "holm":
        adjusted = np.maximum.accumulate(rising * (size + 1 - rank), axis=-1)
    else:
        harmonic = special.digamma(size + 1) + np.euler_gamma if procedure == "by" else 1
        scaled = rising * harmonic * size / rank
        adjusted = np.fmin.accumulate(scaled[..., ::-1], axis=-1)[..., ::-1]
    return np.take_along_axis(np.minimum(adjusted, 1), np.argsort(order, axis=-1), -1)
