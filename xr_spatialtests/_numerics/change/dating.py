"""The likelihood of every date of one change, and an interval from it.

Series are by (component, problem, step), and weights by (step) or (problem, step). Running sums
give all the dates at once, so a long record is dated to the step.
"""

import numpy as np
from scipy import sparse

from xr_spatialtests._numerics.change import likelihood
from xr_spatialtests._numerics.change.shapes import DEPENDENT, Change, change_terms, unit_terms
from xr_spatialtests._numerics.design import Design


def _tail_sums(values: np.ndarray) -> np.ndarray:
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


class DateProfile:
    """A ``change`` at each date from 0 to the last step, beside the mean ``design``."""

    def __init__(
        self, design: Design, time: np.ndarray, change: Change, weights: np.ndarray
    ) -> None:
        self._design, self._change, self._weights = design, change, np.atleast_2d(weights)
        self._time = (time - time[-1]) / (time[-1] - time[0])
        # A cycle of hundreds of phases takes a share of about one in its number of repeats from
        # the information. Leaving that out can only widen an interval.
        whole = not sparse.issparse(design.cycle_basis)
        basis = (design if whole else Design(design.position, terms=design.terms)).basis.T
        formed = likelihood.apply_forms(basis[None], self._weights[:, None])
        own, taken = self._own_forms(), self._products(basis)
        within = (formed @ basis.T) @ taken - 2 * self._products(formed)
        self._information = own + np.einsum("fpct,ct->fpt", within, taken)
        self.possible = self._information[0] > DEPENDENT * own[0] + 1e-200

    def _products(self, values: np.ndarray) -> np.ndarray:
        """Return the inner product of ``values`` with the term of each date."""
        sums = _tail_sums(values)
        if self._change == "step":
            return sums
        later = np.concatenate([sums[..., 1:], np.zeros_like(sums[..., :1])], axis=-1)
        return _tail_sums(later * np.diff(self._time, append=0))

    def _own_forms(self) -> np.ndarray:
        """Return the three forms of each date's term, before the mean is taken out of it."""
        weights, time = self._weights, self._time
        pairs = np.concatenate([2 * weights[:, 1:], np.zeros((len(weights), 1))], axis=1)
        bands = np.stack([weights, pairs, likelihood.lagged_weights(weights)])
        if self._change == "step":
            return _tail_sums(bands)
        other = np.stack([time, np.r_[time[1:], 0], time])[:, None]
        first, second = _tail_sums(bands * (time + other)), _tail_sums(bands * time * other)
        return second - time * (first - time * _tail_sums(bands))

    def log_ratios(self, series: np.ndarray, found: np.ndarray | None = None) -> np.ndarray:
        """Return the log ratio of innovation variances, by (problem, date).

        Given the unit term of the change that was ``found``, a step's ratios are at the
        autocorrelation of that fit. Refitted, it would take up part of the step at every wrong
        date, and double the width of an interval.
        """
        formed = self._design.remove(likelihood.apply_forms(series, self._weights))
        null = likelihood.quadratic_forms(series, self._weights)
        information = np.where(self.possible, self._information, [[[1]], [[0]], [[1]]])
        products = self.possible * self._products(formed)
        if found is None or self._change == "slope":
            return likelihood.fit_each(null, products, information)
        left = series - np.vecdot(series, found)[..., None] * found
        phi = likelihood.autocorrelation(likelihood.quadratic_forms(left, self._weights))
        return likelihood.fit_each_at(phi, null, products, information)


def free_terms(design: Design, time: np.ndarray, change: Change, dates: np.ndarray) -> np.ndarray:
    """Return what a change at each date adds to the mean, at unit length."""
    raw = change_terms(change, dates, time)
    return unit_terms(design.remove(raw), raw)


def noise_along(
    groups: list[np.ndarray],
    term: np.ndarray,
    weights: np.ndarray,
    shares: np.ndarray,
    edges: np.ndarray,
) -> np.ndarray:
    """Return the variance of the noise along a fitted change, over what the likelihood assumes.

    A change often has the pattern of the strongest noise, and a long record's noise is seldom just
    AR(1). Sums of the innovations over the blocks between ``edges`` show both.
    """
    along, squares = np.zeros(term.shape), np.zeros((len(term), 1))
    for group, share in zip(groups, shares, strict=True):
        size = np.vecdot(group, term)[..., None]
        errors = likelihood.innovations(group - size * term, weights) * np.sqrt(weights)
        exact = likelihood.EXACT_FIT * np.mean(group**2, axis=(0, 2))
        scale = (share / (np.sum(errors**2, axis=0).mean(axis=-1) + exact + 1e-300))[:, None]
        along += scale * np.sum(size * errors, axis=0)
        squares += scale * np.sum(size**2, axis=0)
    sums = np.add.reduceat(along, edges[:-1], axis=-1)
    return np.maximum(np.mean(sums**2 / np.diff(edges), axis=-1) / (squares[:, 0] + 1e-300), 1e-3)


def calibration(ratios: np.ndarray, dof: np.ndarray) -> float:
    """Return the factor that makes the summed ``likelihood.evidence`` a log-likelihood of the date.

    A log-likelihood falls away from the true date by half of the variance that it gains. The
    evidence of a group's ratio R of ν terms is convex, since it estimates its own prior, and by
    Itô's formula that takes 2ν/R from a fall of (R − ν)²/R. It matters if a change is faint in many
    groups.
    """
    ratios, dof = ratios[ratios > dof], dof[ratios > dof]
    fall = np.sum((ratios - dof) ** 2 / ratios)
    return float(max(1 - 2 * np.sum(dof / ratios) / (fall + 1e-300), 1e-3))


def interval(support: np.ndarray, level: float) -> np.ndarray:
    """Return the first and last date, by (bound, problem).

    ``support`` is twice the log Bayes factor of each date, and −∞ where none is allowed. The bounds
    are the equal tails of the posterior under a flat prior, which for a shift in time also have
    the stated coverage (Pitman 1939).
    """
    allowed, density = np.isfinite(support), np.exp((support - support.max(axis=-1)[:, None]) / 2)
    # Half of a date's own mass counts, as in a mid-p interval, or whole dates would widen it.
    mass = (np.cumsum(density, axis=-1) - density / 2) / density.sum(axis=-1, keepdims=True)
    lower = (allowed & (mass >= level / 2)).argmax(axis=-1)
    upper = mass.shape[-1] - 1 - (allowed & (mass <= 1 - level / 2))[:, ::-1].argmax(axis=-1)
    best = support.argmax(axis=-1)
    return np.stack([np.minimum(lower, best), np.maximum(upper, best)])
