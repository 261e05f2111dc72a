"""The line, curve or step that best accounts for a record's slow variations."""

import numpy as np

from xr_spatialtests._numerics.design import Design, polynomials

CHANGES = ("line", "curve", "step")


def best_change(series: np.ndarray, counts: np.ndarray, design: Design) -> tuple[int, Design]:
    """Return the place in ``CHANGES`` of the best fit, and ``design`` with its columns added.

    ``series`` is (mode, time), with NaN at absent steps, and holds ``counts`` modes of each degree
    in turn. Each mode has its own coefficients, and all share the date of the step. The fit is
    least squares with each degree scaled to unit variance, and Akaike's criterion chooses.
    """
    present, time = ~np.isnan(series[0]), design.position
    # The cycle is gone, and takes too little from these columns to change the choice.
    null = Design(time, terms=design.terms).rows(present)
    residuals = null.remove(series[:, present])
    for own in np.split(residuals, np.cumsum(counts)[:-1]):
        own /= max(np.sqrt(np.mean(own**2)), 1e-150)
    sums = np.cumsum(residuals, axis=1)[:, :-1]
    norms = np.arange(1, len(null)) - np.sum(np.cumsum(null.basis, axis=0)[:-1] ** 2, axis=1)
    last = null.position[np.argmax(np.sum(sums**2, axis=0) / np.maximum(norms, 1e-6))]
    columns = [polynomials(time, 1), polynomials(time, 3), 1.0 * (time > last)[:, None]]
    means = [null.with_terms(terms[present]) for terms in columns]
    left = [1 - np.sum((residuals @ mean.term_basis) ** 2) / residuals.size for mean in means]
    criterion = len(null) * np.log(np.maximum(left, 1e-12)) + [2 * mean.rank for mean in means]
    best = int(np.argmin(criterion))
    return best, design.with_terms(columns[best])
