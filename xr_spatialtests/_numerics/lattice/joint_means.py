"""Tests that several series have means of zero, whatever their correlation with each other.

The series are the weighted sums of a stack's maps, by (series, step). Each test is averaged over
the models of serial noise of the tests along time. The spread is taken as constant, since the
series must share one whitening, and ensemble members have no order along which it could change.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.special

from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.engine.covariance import Covariance
from xr_spatialtests._numerics.engine.gls import Gls
from xr_spatialtests._numerics.engine.least_squares import Span, dot
from xr_spatialtests._numerics.engine.linear_model import variance_of_contrast
from xr_spatialtests._numerics.engine.noise import NoiseModels, log_sum, posterior
from xr_spatialtests._numerics.engine.prior import pooled_prior
from xr_spatialtests._numerics.engine.spread import spread_of_block_means
from xr_spatialtests._numerics.engine.steps import Steps, count_blocks
from xr_spatialtests._numerics.engine.student import normal_score
from xr_spatialtests._numerics.status import Status

# The series that are whitened at a time, and that the prior is learnt from.
_AT_ONCE = 128


def every_step(design: Design, models: NoiseModels) -> Steps:
    """Return the steps of series that have a value at every row of ``design``."""
    n_blocks = int(count_blocks(np.array(len(design)), models))
    return Steps(design, design.position, np.ones((1, len(design)), bool), n_blocks)


class _Means(NamedTuple):
    """The means of some series under each noise model.

    ``t`` and the restricted ``log_likelihood`` are by (series, model), and so is ``information``,
    the number of independent values that would fix the mean as well. ``residuals`` by (model,
    series, block) are whitened, free of the null mean, and of unit length.
    """

    t: np.ndarray
    log_likelihood: np.ndarray
    information: np.ndarray
    residuals: np.ndarray


@dataclass(frozen=True, eq=False)
class _Whitening:
    """The noise models on the ``steps`` of a stack, and all that its series have in common."""

    steps: Steps
    covariance: Covariance

    @classmethod
    def of(cls, steps: Steps, models: NoiseModels, series: np.ndarray) -> "_Whitening":
        """Take from the ``series`` how much more a block of fewer maps varies, in a long stack."""
        spread = spread_of_block_means(steps, steps.anomalies(series))
        pooled = np.sqrt(np.mean(spread**2, axis=0, keepdims=True))
        return cls(steps, Covariance(models, steps.lags(models), pooled))

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        """Take ``columns`` by (column, block) to whitened ones by (model, column, block)."""
        return np.moveaxis(self.covariance.whiten(columns[None])[0][0], -1, 0)

    @cached_property
    def null_basis(self) -> np.ndarray:
        """The whitened constant and cycle, as orthonormal rows by (model, column, block)."""
        columns = self.whiten(np.concatenate(self.steps.null_columns))
        units = Span().add(*columns.swapaxes(0, 1)).units
        return np.stack([unit for unit in units if unit.any()], axis=1)

    @property
    def dof(self) -> np.ndarray:
        """The degrees of freedom that the constant and the cycle leave."""
        return self.steps.freedom[0] - self.null_basis.shape[1]

    def means(self, series: np.ndarray) -> _Means:
        """Return the t value (M4) of each series' mean, as the engine's test of one mean has it."""
        steps, contrast = self.steps, self.steps.mean_weights
        anomalies = steps.anomalies(series)
        blocks = steps.means(anomalies)
        residuals = self.whiten(blocks)
        residuals -= residuals @ self.null_basis.mT @ self.null_basis
        squares = dot(residuals, residuals).T
        # The determinants are the same for every series, so the fit of the first serves all.
        fit = Gls(steps, self.covariance, [], blocks[:1]).fit()
        variance = variance_of_contrast(
            steps, self.covariance, squares / self.dof, contrast, anomalies
        )
        plain = dot(anomalies, anomalies) / steps.null_dof * dot(contrast, contrast)
        return _Means(
            t=dot(contrast, series)[:, None] / np.sqrt(variance),
            log_likelihood=fit.log_likelihood(0, squares),
            information=steps.count * plain[:, None] / variance,
            residuals=residuals / np.sqrt(squares.T[..., None]),
        )

    def effective_steps(self, means: _Means, weights: np.ndarray) -> np.ndarray:
        """Return by series the geometric mean of the information, with ``weights`` by model."""
        return np.minimum(np.exp(dot(weights, np.log(means.information))), self.steps.count)


class Scores(NamedTuple):
    """Each mean's signed normal score, and a source of null scores with their joint law.

    ``directions`` by (series, block) are the whitened residuals at unit length, and ``null_basis``
    by (column, block) spans what the null mean took out of them. ``effective_steps`` independent
    values would fix each mean as well.
    """

    score: np.ndarray
    effective_steps: np.ndarray
    directions: np.ndarray
    null_basis: np.ndarray

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw scores by (draw, series), as a rotation test does (Langsrud 2005): see (M6).

        Whitened residuals are alike in every direction. So a random direction can stand for the
        mean, and the others for the noise. The true mean plays no part, and cannot hide itself.
        """
        columns, blocks = self.null_basis.shape
        turned = rng.standard_normal((count, blocks))
        turned -= turned @ self.null_basis.T @ self.null_basis
        cosine = turned / np.linalg.norm(turned, axis=1, keepdims=True) @ self.directions.T
        dof = np.array(blocks - columns - 1)
        return normal_score(cosine * np.sqrt(dof / (1 - cosine * cosine)), dof)


def score_means(steps: Steps, models: NoiseModels, series: np.ndarray) -> Scores:
    """Return the scores (M5). Each series has its own posterior, from a prior learnt from all.

    The null draws come from the residuals under the model that this prior favours most.
    """
    # By rank of their spread, so that the order in which they are stored plays no part.
    ranked = np.argsort(steps.anomalies(series).std(axis=1))
    some = series[ranked[:: -(-len(ranked) // _AT_ONCE)]]
    whitening = _Whitening.of(steps, models, some)
    by_default = posterior(np.log(models.prior) + whitening.means(some).log_likelihood)
    prior = pooled_prior(by_default, models.prior)
    likeliest, parts = prior.argmax(), []
    for first in range(0, len(series), _AT_ONCE):
        means = whitening.means(series[first : first + _AT_ONCE])
        weights = posterior(np.log(prior) + means.log_likelihood)
        # In logarithms, so that a huge misfit keeps its size.
        tails = scipy.special.log_ndtr(-normal_score(abs(means.t), whitening.dof))
        score = -np.sign(means.t[:, 0]) * scipy.special.ndtri_exp(log_sum(np.log(weights) + tails))
        directions = means.residuals[likeliest].copy()
        parts.append((score, whitening.effective_steps(means, weights), directions))
    score, effective, directions = map(np.concatenate, zip(*parts, strict=True))
    return Scores(score, effective, directions, whitening.null_basis[likeliest])


class JointTest(NamedTuple):
    """The F test of several means together. It is NaN unless the ``status`` is OK."""

    status: Status
    statistic: float = np.nan
    pvalue: float = np.nan
    dof: float = np.nan
    dof_numerator: float = np.nan
    effective_maps: float = np.nan


def hotelling(steps: Steps, models: NoiseModels, series: np.ndarray) -> JointTest:
    """Test q means together by (M7), under one noise model for all.

    With t their t values and R the correlation matrix of their whitened residuals, which have ν
    degrees of freedom, F = tᵀR⁻¹t (ν − q + 1) / (qν). A model's restricted likelihood is the
    product of the series' own, times |R|^(−ν/2). The F value returned is the likeliest model's.
    """
    # Principal components, so that the way in which the columns were chosen plays no part.
    components = np.linalg.svd(steps.anomalies(series), full_matrices=False)[0].T @ series
    whitening = _Whitening.of(steps, models, components)
    terms, dof = len(series), float(whitening.dof)
    if terms >= dof:
        return JointTest(Status.TOO_FEW_STEPS)
    means = whitening.means(components)
    # The Cholesky factor of R, by (model, series, series).
    root = np.asarray(np.linalg.qr(means.residuals.mT, mode="r")).mT
    log_volume = np.log(np.abs(np.diagonal(root, axis1=1, axis2=2))).sum(axis=1)
    weights = posterior(np.log(models.prior) + means.log_likelihood.sum(axis=0) - dof * log_volume)
    left, squares = dof - terms + 1, np.linalg.solve(root, means.t.T[..., None]) ** 2
    statistic = squares.sum(axis=(1, 2)) * left / (terms * dof)
    return JointTest(
        Status.OK,
        statistic=statistic[weights.argmax()],
        pvalue=min(1.0, weights @ scipy.special.fdtrc(terms, left, statistic)),
        dof=left,
        dof_numerator=terms,
        effective_maps=float(np.median(whitening.effective_steps(means, weights))),
    )
