"""The line, curve, step or steps that best account for a record's slow variations."""

import numpy as np

from xr_spatialtests._numerics.design import Design, polynomials

CHANGES = ("line", "curve", "step", "steps")
# Several steps would also take up true long memory, so they are tried only where Qu's test rejects
# true memory at this level. Each must leave this many values, and there are at most this many.
SEVERAL_STEPS_LEVEL = 0.01
_VALUES_A_STEP, _MOST_STEPS = 20, 5


def _best_step(residuals: np.ndarray, mean: Design) -> float:
    """Return the position after which a step best fits what ``mean`` leaves of (mode, time).

    A step after the k-th value lowers the sum of squares by Σ S_k² / N_k over the modes. S_k is the
    sum of a mode's first k residuals, and N_k is the squared norm of the step beside ``mean``.
    """
    sums = np.cumsum(residuals, axis=1)[:, :-1]
    norms = np.arange(1, len(mean)) - np.sum(np.cumsum(mean.basis, axis=0)[:-1] ** 2, axis=1)
    return mean.position[np.argmax(np.sum(sums**2, axis=0) / np.maximum(norms, 1e-6))]


def best_change(
    series: np.ndarray, counts: np.ndarray, design: Design, *, several_steps: bool = False
) -> tuple[int, Design]:
    """Return the place in ``CHANGES`` of the best fit, and ``design`` with its columns added.

    ``series`` is (mode, time), with NaN at absent steps, and holds ``counts`` modes of each degree
    in turn. Each mode has its own coefficients, and all share the dates of the steps, which are
    added one at a time. The fit is least squares with each degree scaled to unit variance, and
    Akaike's criterion chooses: T·ln(residual sum of squares) + 2·(number of columns).
    """
    present, time = ~np.isnan(series[0]), design.position
    # The cycle is gone, and takes too little from these columns to change the choice.
    null = Design(time, terms=design.terms).rows(present)
    residuals = null.remove(series[:, present])
    for own in np.split(residuals, np.cumsum(counts)[:-1]):
        own /= max(np.sqrt(np.mean(own**2)), 1e-150)
    dates = [_best_step(residuals, null)]
    while several_steps and len(dates) < min(_MOST_STEPS, len(null) // _VALUES_A_STEP):
        mean = null.with_terms(1.0 * np.greater.outer(null.position, dates))
        dates.append(_best_step(mean.remove(residuals), mean))
    steps = 1.0 * np.greater.outer(time, dates)
    columns = [polynomials(time, 1), polynomials(time, 3)]
    columns += [steps[:, : count + 1] for count in range(len(dates))]
    means = [null.with_terms(terms[present]) for terms in columns]
    unexplained = [1 - np.sum((residuals @ m.term_basis) ** 2) / residuals.size for m in means]
    criterion = len(null) * np.log(np.maximum(unexplained, 1e-12)) + [2 * m.rank for m in means]
    best = int(np.argmin(criterion))
    return min(best, CHANGES.index("steps")), design.with_terms(columns[best])
