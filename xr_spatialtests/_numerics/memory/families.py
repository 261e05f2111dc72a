"""Choose one sequence α(ℓ) for all degrees together, from a list or a parametric family."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from xr_spatialtests._numerics.memory.degree_fits import DegreeFits
from xr_spatialtests._numerics.status import Status

# Each degree's loss is interpolated between values of α this far apart.
_NODE_SPACING = 0.05

# Takes sequences as (sequence, degree), and returns the loss of each.
Loss = Callable[[np.ndarray], np.ndarray]


class CandidateResults(NamedTuple):
    """The place of the best candidate and the loss of each, as the result's variables."""

    best_candidate: int
    loss: np.ndarray


class FamilyResults(NamedTuple):
    """The best θ, by parameter, and its loss, as the result's variables."""

    theta: np.ndarray
    loss: np.ndarray


class Choice(NamedTuple):
    """The chosen ``alpha`` by degree, what to report of the choice, and whether it needs care."""

    alpha: np.ndarray
    results: CandidateResults | FamilyResults
    status: Status


class CandidateList(NamedTuple):
    """Sequences as (candidate, degree)."""

    sequences: np.ndarray

    def choose(self, loss: Loss) -> Choice:
        """Return the candidate of least loss."""
        losses = loss(self.sequences)
        best = int(losses.argmin())
        return Choice(self.sequences[best], CandidateResults(best, losses), Status.OK)


class Family(NamedTuple):
    """Sequences ``function(degrees, θ)`` for θ within ``bounds``, which is (parameter, 2)."""

    function: Callable[..., Any]
    degrees: np.ndarray
    bounds: np.ndarray

    def sequences(self, thetas: np.ndarray) -> np.ndarray:
        """Return (row, degree) for ``thetas``, which is (row, parameter)."""
        alphas = [self.function(self.degrees, one if one.size > 1 else one[0]) for one in thetas]
        if any(np.shape(alpha) not in ((), self.degrees.shape) for alpha in alphas):
            raise ValueError("family must return one α for each of the degrees it is given.")
        return np.array([alpha + np.zeros(self.degrees.shape) for alpha in alphas])

    def scan(self) -> np.ndarray:
        """Return values of θ that fill its range, as (row, parameter)."""
        low, high = self.bounds.T
        return np.random.default_rng(0).uniform(low, high, (512, low.size))

    def choose(self, loss: Loss) -> Choice:
        """Search from the best points of the scan. The supremum has ridges, so not by slopes."""
        from scipy.optimize import differential_evolution

        best = self.scan()[loss(self.sequences(self.scan())).argsort()[: 16 * len(self.bounds)]]
        options = {"tol": 1e-12, "polish": False, "vectorized": True, "updating": "deferred"}
        search = differential_evolution(
            lambda theta: loss(self.sequences(theta.T)), self.bounds, init=best, rng=0, **options
        )
        on_bound = np.abs(search.x - self.bounds.T) < 1e-6 * np.ptp(self.bounds, axis=1)
        status = Status(
            Status.ON_BOUND * on_bound.any() if search.success else Status.NOT_CONVERGED
        )
        results = FamilyResults(search.x, search.fun)
        return Choice(self.sequences(search.x[None])[0], results, status)


class Sequences(NamedTuple):
    """The sequences to choose among, with the degrees' ``weights`` and the kind of their loss."""

    among: CandidateList | Family
    weights: np.ndarray
    published: bool

    def choose(
        self, fits: DegreeFits, slices: np.ndarray, degree: np.ndarray, wanted: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray, Choice]]:
        """Yield each slice with its ``wanted`` rows of ``fits``, and the choice for them.

        ``slices``, ``degree`` and ``wanted`` are (row,). The choice minimises the supremum over the
        degrees of Ibragimov's losses, as in the paper's (3.16), or the sum of Whittle's.
        """
        from scipy.interpolate import CubicSpline

        low, high = fits.bounds
        nodes = np.linspace(low, high, max(5, 1 + int(np.ceil((high - low) / _NODE_SPACING))))
        losses = fits.losses(nodes, self.published, self.weights[degree])
        # Whittle's contrasts are log-likelihoods, which add up.
        join = np.sum if fits.gamma is None else np.max
        for i in np.unique(slices[wanted]):
            rows = np.flatnonzero(wanted & (slices == i))
            splines = {
                degree[row]: CubicSpline(nodes, losses[:, row], extrapolate=False) for row in rows
            }
            yield i, rows, self.among.choose(partial(_joint_loss, splines, join))


def _joint_loss(splines: dict[int, Any], join: Any, sequences: np.ndarray) -> np.ndarray:
    """Return the loss of (sequence, degree). It is infinite outside the range of α."""
    each = np.abs([spline(sequences[:, degree]) for degree, spline in splines.items()])
    return np.where(np.isnan(each).any(axis=0), np.inf, join(each, axis=0))
