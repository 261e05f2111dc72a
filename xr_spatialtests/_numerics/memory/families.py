"""Choose one sequence α(ℓ) for all degrees together, from a list or a parametric family."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xr_spatialtests._numerics.memory.newton import Bounds

Loss = Callable[[np.ndarray], np.ndarray]


def loss_nodes(bounds: Bounds) -> np.ndarray:
    """Return the values of α between which each degree's loss is interpolated."""
    return np.linspace(*bounds, max(5, 1 + int(np.ceil((bounds[1] - bounds[0]) / 0.05))))


def joint_loss(
    nodes: np.ndarray, losses: np.ndarray, pooled: np.ndarray, weights: np.ndarray | None
) -> Loss:
    """Return the loss of sequences (…, degree), from the (node, degree) table of those ``pooled``.

    It is the supremum over degrees or, with ``weights``, their weighted sum. A sequence that
    leaves the range of the nodes has an infinite loss.
    """
    from scipy.interpolate import CubicSpline

    cubics = CubicSpline(nodes, losses).c

    def loss(sequences: np.ndarray) -> np.ndarray:
        alpha = sequences[..., pooled]
        inside = (alpha >= nodes[0]) & (alpha <= nodes[-1])
        alpha = np.where(inside, alpha, nodes[0])
        piece = np.searchsorted(nodes[1:-1], alpha)
        coefficients = cubics[::-1, piece, np.arange(alpha.shape[-1])]
        each = np.polynomial.polynomial.polyval(alpha - nodes[piece], coefficients, tensor=False)
        total = each.max(axis=-1) if weights is None else each @ weights
        return np.where(inside.all(axis=-1), total, np.inf)

    return loss


class Choice(NamedTuple):
    """The chosen sequence, what to report of it by name, and whether it lies on a bound."""

    alpha: np.ndarray
    found: dict[str, np.ndarray | float]
    on_bound: bool = False
    converged: bool = True


class CandidateList(NamedTuple):
    """Sequences as (candidate, degree)."""

    sequences: np.ndarray

    def choose(self, loss: Loss) -> Choice:
        """Return the candidate of least loss."""
        losses = loss(self.sequences)
        best = int(losses.argmin())
        return Choice(self.sequences[best], {"best_candidate": best, "loss": losses})


class Family:
    """Sequences ``function(degrees, θ)`` for θ within ``bounds``, which is (parameter, 2)."""

    def __init__(
        self, function: Callable[..., np.ndarray], degrees: np.ndarray, bounds: np.ndarray
    ) -> None:
        from scipy.stats.qmc import Sobol

        self._function, self._degrees, self.bounds = function, degrees, bounds
        # Points of the unit cube, kept off its faces, where a family is often undefined.
        self._scan = Sobol(len(bounds), scramble=False).random(512) + 1 / 1024
        self.scanned = np.array([self._sequence(point) for point in self._scan])

    def _theta(self, point: np.ndarray) -> np.ndarray:
        return self.bounds[:, 0] + point * (self.bounds[:, 1] - self.bounds[:, 0])

    def _sequence(self, point: np.ndarray) -> np.ndarray:
        theta = self._theta(point)
        alpha = self._function(self._degrees, theta if theta.size > 1 else theta[0])
        if np.shape(alpha) not in ((), self._degrees.shape):
            raise ValueError("family must return one α for each of the degrees it is given.")
        return np.broadcast_to(np.asarray(alpha, float), self._degrees.shape)

    def choose(self, loss: Loss) -> Choice:
        """Scan the family, then descend from its best point."""
        from scipy.optimize import minimize

        # A sine folds the search into the cube; clipping would let the simplex stick to a face.
        def objective(angle: np.ndarray) -> float:
            return float(loss(self._sequence((1 + np.sin(angle)) / 2)))

        angle = np.arcsin(2 * self._scan[loss(self.scanned).argmin()] - 1)
        # The supremum has ridges on which a simplex collapses early, so it is started twice.
        for size in (0.1, 0.02):
            simplex = angle + size * np.eye(angle.size + 1, angle.size, -1)
            options = {"initial_simplex": simplex, "xatol": 1e-7, "maxfev": 2000 * angle.size}
            descent = minimize(objective, angle, method="Nelder-Mead", options=options)
            angle = descent.x
        point = (1 + np.sin(angle)) / 2
        return Choice(
            self._sequence(point),
            {"theta": self._theta(point), "loss": descent.fun},
            on_bound=bool(np.any(np.abs(point - 0.5) > 0.5 - 1e-6)),
            converged=descent.success,
        )
