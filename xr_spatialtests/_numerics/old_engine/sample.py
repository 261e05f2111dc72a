"""Series on their steps, and their likelihood under each model of the noise and of the mean."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from xr_spatialtests._numerics.old_engine.basis import Basis, Change, dot
from xr_spatialtests._numerics.old_engine.steps import ROUNDING, Steps, since_last
from xr_spatialtests._numerics.status import Status

# A cubic, a correlation and a variance.
MIN_DOF = 5
# A change counts as large at this many times the series' spread. Steps would inflate that, so one
# counts as large at this many times the move from value to value. Neither moves a p-value.
LARGE, LARGE_STEP = 3, 2
# Of the squares that a fit starts from, this share is the rounding of those that it leaves.
_EXACT = 1e-14


@dataclass(frozen=True, eq=False)
class Groups:
    """Runs of series from ``starts`` on that share a noise model and a variance.

    Each is worth ``copies`` independent series. The correlation between the groups
    leaves the share ``independence`` of all those.
    """

    starts: np.ndarray
    copies: np.ndarray
    independence: float = 1.0


def log_sum(logs: Any, axis: int = 0) -> np.ndarray:
    """Return the logarithm of the sum of the exponentials."""
    peak = np.maximum(np.max(logs, axis=axis, keepdims=True), -1e300)
    return np.log(np.exp(logs - peak).sum(axis=axis)) + peak.squeeze(axis)


class Sample:
    """``values`` by (step, series), which are 0 where absent. Results are in units of ``size``.

    ``evidence`` is the log-likelihood of each noise model from elsewhere, such as a control run.
    """

    def __init__(
        self, steps: Steps, values: np.ndarray, evidence: Any = 0, groups: Groups | None = None
    ) -> None:
        self.steps, self.values, self.evidence, self.groups = steps, values, evidence, groups
        self.log_prior = steps.models.log_prior + evidence
        self._scores: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self.copies = 1 if groups is None else groups.copies
        self.size = np.maximum(np.abs(values).max(axis=0 if groups is None else None), 1e-307)
        self.anomalies = steps.anomalies(values / self.size)
        self.residuals = steps.plain.remove(self.anomalies[:, None])[:, 0]

    def pool(self, squares: np.ndarray) -> np.ndarray:
        """Add up the series of each group."""
        return squares if self.groups is None else np.add.reduceat(squares, self.groups.starts, -1)

    def total(self, log_factors: np.ndarray) -> np.ndarray:
        """Join the groups' log Bayes factors of one change, which all have, or only some."""
        if self.groups is None or log_factors.shape[-1] == 1:
            return log_factors
        some = np.logaddexp(0, log_factors) - np.log(2)
        sums = (
            self.groups.independence * f.sum(axis=-1, keepdims=True) for f in (log_factors, some)
        )
        return np.logaddexp(*sums) - np.log(2)

    @cached_property
    def white(self) -> np.ndarray:
        """The means, whitened under each model."""
        return self.steps.null.covariance.whiten(self.steps.means(self.residuals))

    def score(self, unit: np.ndarray) -> np.ndarray:
        """Return the product of the whitened means with a unit of a basis."""
        if id(unit) not in self._scores:
            self._scores[id(unit)] = unit, dot(unit, self.white)  # Holding it keeps its id its own.
        return self._scores[id(unit)][1]

    @cached_property
    def null(self) -> "Fit":
        """The fit of the null mean."""
        covariance, whole = self.steps.null.covariance, self.pool(dot(self.white, self.white))
        floor = _EXACT * whole + self.steps.n_means * ROUNDING**2
        nothing = Basis(covariance, self.steps.null.time, self.steps.null.dof)
        return Fit(self, nothing, whole, floor).on(self.steps.null)

    @property
    def status(self) -> np.ndarray:
        """Why a series leaves nothing to test beyond its null mean."""
        exact = self.pool(dot(self.residuals, self.residuals)) <= self.steps.count * ROUNDING**2
        short = np.broadcast_to(self.steps.null.dof < MIN_DOF, exact.shape)
        return np.select([short, exact], [Status.TOO_FEW_STEPS, Status.PERFECT_FIT])

    @cached_property
    def spread(self) -> np.ndarray:
        """The standard deviation about the null mean, of each series."""
        return np.sqrt(dot(self.residuals, self.residuals) / self.steps.plain.dof)

    @cached_property
    def jitter(self) -> np.ndarray:
        """The mean size of the move from one value to the next, of each series."""
        moves = np.abs(since_last(self.residuals, self.steps.present))
        return np.nansum(moves, axis=0) / (self.steps.count - 1)


@dataclass(frozen=True, eq=False)
class Fit:
    """Generalised least squares on ``basis``, which leaves the ``squares`` by (model, group)."""

    sample: Sample
    basis: Basis
    squares: np.ndarray
    floor: np.ndarray
    largest_gain: float = np.inf

    def scores(self, wider: Basis) -> np.ndarray:
        """Return the series' products with the further units of a ``wider`` basis."""
        scores = [self.sample.score(unit) for unit in wider.units[len(self.basis.units) :]]
        return np.array(scores).reshape(-1, *self.sample.white.shape[1:])

    def on(self, wider: Basis) -> "Fit":
        """Return the fit of a basis that begins with this one."""
        explained = self.sample.pool(self.scores(wider) ** 2).sum(axis=0)
        squares = np.maximum(self.squares - explained, self.floor)
        return replace(self, basis=wider, squares=squares)

    @cached_property
    def log_likelihood(self) -> np.ndarray:
        """The restricted likelihood, with the variance and the mean integrated out."""
        basis, kept = self.basis, self.sample.steps.kept
        volume = kept * basis.covariance.log_determinant + basis.log_determinant
        return -self.sample.copies / 2 * (volume + basis.dof * np.log(self.squares))

    @property
    def log_posterior(self) -> np.ndarray:
        """The prior times the likelihood."""
        return self.sample.log_prior + self.log_likelihood

    def _log_factor(self, explained: np.ndarray, information: np.ndarray) -> np.ndarray:
        """Return the log Bayes factor of the columns along the first axis together.

        Each coefficient's normal prior has the series' own spread, so it grows with the change. Its
        variance is at most ``largest_gain`` times that of the estimate.
        """
        left = np.maximum(self.squares - explained.sum(axis=0), self.floor)
        ruler = information[..., :1, :]
        gain = (
            information / np.where(ruler > 0, ruler, 1) * (self.squares[0] * self.basis.dof / left)
        )
        shrunk = 1 + np.minimum(gain, self.largest_gain)
        ratio = (left + (explained / shrunk).sum(axis=0)) / self.squares
        return -self.sample.copies / 2 * (self.basis.dof * np.log(ratio) + np.log(shrunk).sum(0))

    def log_likelihood_beside(self, wider: Basis) -> np.ndarray:
        """Return the likelihood, averaged over this mean and a wider one."""
        return self.log_likelihood + np.logaddexp(0, self.log_factor(wider))

    def log_factor(self, wider: Basis, count: int | None = None) -> np.ndarray:
        """Return the log Bayes factor of a wider basis, or of ``count`` of its further columns."""
        if not (information := wider.information[len(self.basis.units) :][:count]):
            return np.zeros(self.squares.shape)
        explained = self.sample.pool(self.scores(wider)[:count] ** 2)
        return self._log_factor(explained, np.array(np.broadcast_arrays(*information)))

    def explained_by_date(self, change: Change) -> np.ndarray:
        """Return the squares that one more change explains, by (date, model, group)."""
        residuals = self.basis.remove(self.sample.white)
        return self.sample.pool(self.basis.dates(change).scores(residuals) ** 2)

    def log_factor_by_date(self, change: Change, explained: np.ndarray) -> np.ndarray:
        """Return the log Bayes factor of that change."""
        return self._log_factor(explained[None], self.basis.dates(change).information[None])

    def t(self, explained: np.ndarray) -> np.ndarray:
        """Return the size of Student's t of a column that explains so many of the squares."""
        left = np.maximum(self.squares - explained, self.floor)
        return np.sqrt(explained / left * np.maximum(self.basis.dof - 1, 1))
