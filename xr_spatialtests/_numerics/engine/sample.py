"""A batch of series on their steps, with the null mean taken out by least squares."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from xr_spatialtests._numerics.engine.covariance import Covariance
from xr_spatialtests._numerics.engine.least_squares import ROUNDING, Span, dot
from xr_spatialtests._numerics.engine.prior import NoisePrior
from xr_spatialtests._numerics.engine.spread import refitted_spread, spread_of_block_means
from xr_spatialtests._numerics.engine.steps import Steps
from xr_spatialtests._numerics.status import Status

# The null must leave enough for a cubic, a correlation and a variance.
MIN_DOF = 5
# A change is large at this many standard deviations of the series. A test that could have missed
# one is inconclusive. This moves a status, and no p-value.
LARGE = 3


class Sample:
    """``values`` by (series, step), which are 0 where absent, and the ``prior`` of their noise.

    ``anomalies`` lack the mean and the cycle, and ``residuals`` the whole null. Both are in each
    series' ``unit``, its largest value, so that no square overflows. The spread is constant if
    ``steady`` says so, or if the correlation is known, as in the textbook tests.
    """

    def __init__(
        self, steps: Steps, values: np.ndarray, prior: NoisePrior, steady: bool = False
    ) -> None:
        self.steps, self.values, self.prior = steps, values, prior
        self.steady = steady or prior.models.is_known
        largest = np.maximum(values.max(axis=1), -values.min(axis=1))
        self.unit = np.maximum(largest, np.finfo(float).tiny)
        self.anomalies = steps.anomalies(values / self.unit[:, None])
        self.residuals = steps.null_span.remove(self.anomalies)

    def covariance(
        self, residuals: np.ndarray, columns: Sequence[np.ndarray] = (), n_jumps: int = 1
    ) -> Covariance:
        """Return the covariance of the block means. D is judged from these ``residuals``.

        They are those of the null and further ``columns``, which are by (series, block). They may
        still hold ``n_jumps`` steps of the mean.
        """
        steps, models = self.steps, self.prior.models
        lags, spread = steps.lags(models), spread_of_block_means(steps, residuals)
        if not self.steady:
            fitted = [*steps.null_columns, *columns]
            spread = spread * refitted_spread(steps.means(residuals), fitted, lags, n_jumps)
        return Covariance(models, lags, spread)

    @cached_property
    def standard_deviation(self) -> np.ndarray:
        """That of each series about its null mean, in the unit of the values."""
        return np.sqrt(dot(self.residuals, self.residuals) / self.steps.null_dof) * self.unit

    def is_rounding(self, residuals: np.ndarray) -> np.ndarray:
        """Tell in which series some ``residuals`` are only the rounding of the values."""
        return dot(residuals, residuals) <= self.steps.count * ROUNDING**2

    @property
    def status(self) -> np.ndarray:
        """Why a series leaves nothing to test beyond its null mean."""
        steps, is_exact = self.steps, self.is_rounding(self.residuals)
        dof = np.minimum(steps.null_dof, steps.freedom - 1 - steps.null_span.rank)
        is_short = np.broadcast_to(dof < MIN_DOF, is_exact.shape)
        return np.select([is_short, is_exact], [Status.TOO_FEW_STEPS, Status.PERFECT_FIT])

    def successive(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the earlier and the later of each pair of ``residuals`` one step apart; else 0.

        The third array marks the pairs. Uneven steps are one apart if they are nearer 1 than 2.
        """
        steps = self.steps
        position, residuals = steps.packed(steps.design.position[None]), steps.packed(residuals)
        is_there = np.arange(1, position.shape[1]) < steps.count[:, None]
        pairs = is_there & (np.diff(position, axis=1) < 1.5)
        if pairs.all():
            return residuals[:, :-1], residuals[:, 1:], pairs
        return residuals[:, :-1] * pairs, residuals[:, 1:] * pairs, pairs

    def autocorrelation(self, residuals: np.ndarray) -> np.ndarray:
        """Return the usual lag-one autocorrelation, with the pairs that gaps took made up for."""
        earlier, later, pairs = self.successive(residuals)
        lagged = dot(earlier, later) * (self.steps.count - 1) / np.count_nonzero(pairs, axis=1)
        return np.clip(lagged / dot(residuals, residuals), -1, 1)

    def shape_of(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the skewness of ``residuals``, and the largest in robust standard deviations.

        That of a normal law is √(π/2) times its mean absolute deviation.
        """
        count, sizes = self.steps.count, np.abs(residuals)
        squares = residuals**2
        skewness = dot(squares, residuals) * np.sqrt(count) / squares.sum(axis=1) ** 1.5
        return skewness, sizes.max(axis=1) / (np.sqrt(np.pi / 2) * sizes.sum(axis=1) / count)

    def fitted(self, columns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Return series that share their steps less their cycle, and the mean fitted to them.

        That mean is the null's with further ``columns``, by least squares. Absent steps are NaN.
        """
        steps = self.steps
        # The cycle is fitted together with a change, which must not be cut into its phases.
        design = np.concatenate([steps.present, *steps.terms, *columns]) * steps.present
        anomalies = steps.anomalies(design)
        residuals = Span().add(*anomalies[:, None]).remove(self.anomalies)
        shape = np.linalg.lstsq(anomalies.T, (self.anomalies - residuals).T, rcond=1e-10)[0].T
        fit = (
            shape @ (design - design.sum(axis=1, keepdims=True) / steps.count) * self.unit[:, None]
        )
        fit += self.values.sum(axis=1, keepdims=True) / steps.count
        fit = np.where(steps.present, fit, np.nan)
        return fit + residuals * self.unit[:, None], fit
