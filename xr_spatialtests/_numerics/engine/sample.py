"""Series on their steps, and their likelihood under each model of the noise and of the mean."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xr_spatialtests._numerics.engine.basis import Basis, Change, dot
from xr_spatialtests._numerics.engine.steps import ROUNDING, Steps, since_last
from xr_spatialtests._numerics.status import Status

# A cubic, a correlation and a variance.
MIN_DOF = 5
# A change counts as large if it is this many times the series' own variation. It moves no p-value.
LARGE = 3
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

    @property
    def jitter(self) -> np.ndarray:
        """The standard deviation that the typical move between values implies, of each series.

        A step is judged against this, because steps themselves would inflate the spread.
        """
        moves = np.abs(since_last(self.residuals, self.steps.present))
        moves = np.sort(np.where(moves > ROUNDING, moves, np.inf), axis=0)
        middle = np.take_along_axis(moves, np.isfinite(moves).sum(axis=0)[None] // 2, axis=0)[0]
        # The median of |x − y| for independent normal values.
        return np.where(np.isfinite(middle), middle / 0.9539, 0)


@dataclass(frozen=True, eq=False)
class Fit:
    """Generalised least squares on ``basis``, which leaves the ``squares`` by (model, group)."""

    sample: Sample
    basis: Basis
    squares: np.ndarray
    floor: np.ndarray

    def scores(self, wider: Basis) -> np.ndarray:
        """Return the series' products with the further units of a ``wider`` basis."""
        units, white = wider.units[len(self.basis.units) :], self.sample.white
        return np.array([dot(unit, white) for unit in units]).reshape(-1, *white.shape[1:])

    def on(self, wider: Basis) -> "Fit":
        """Return the fit of a basis that begins with this one."""
        explained = self.sample.pool(self.scores(wider) ** 2).sum(axis=0)
        squares = np.maximum(self.squares - explained, self.floor)
        return Fit(self.sample, wider, squares, self.floor)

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

        Each coefficient's normal prior has the series' own spread, so it grows with the change. In
        a field it may instead be as faint as its own standard error.
        """
        left = np.maximum(self.squares - explained.sum(axis=0), self.floor)
        ruler = information[..., :1, :]
        gain = (
            information / np.where(ruler > 0, ruler, 1) * (self.squares[0] * self.basis.dof / left)
        )
        copies, factors = self.sample.copies, []
        for prior in [gain] if self.sample.groups is None else [gain, np.minimum(gain, 1)]:
            shrunk = 1 + prior
            ratio = (left + (explained / shrunk).sum(axis=0)) / self.squares
            factors.append(-copies / 2 * (self.basis.dof * np.log(ratio) + np.log(shrunk).sum(0)))
        return factors[0] if len(factors) == 1 else np.logaddexp(*factors) - np.log(2)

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
