"""Tests that several serially correlated series have zero means, whatever their cross-correlation.

Each series is reduced to its mean and to a few contrasts of the lowest frequencies, which alone
bear on the mean's variance. Each model of the noise gives those a known covariance, and so an
exact test. The tests are averaged with the models' posterior weights.
"""

from typing import NamedTuple

import numpy as np
import scipy.special

from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.trend.noise import NoiseModels
from xr_spatialtests._numerics.trend.steps import Regression

# More contrasts add little power, and ask the models to hold at higher frequencies. Fewer steps of
# the EM algorithm leave the prior too wide. benchmarks/evidence/lattice_replicates.py studies both.
MAX_CONTRASTS = 32
EM_STEPS = 30
_AT_ONCE = 512
# A contrast that keeps less of its norm than this, beside the others and the cycle, is left out.
_DEPENDENT = 1e-6


def normal_score(ratio: np.ndarray, dof: int) -> np.ndarray:
    """Return the normal deviate with the tail of Student's t = ``ratio`` √dof (Wallace 1959).

    It is good to about 1% from 6 degrees of freedom, and cannot underflow.
    """
    return np.sqrt((dof - 0.5) * np.log1p(ratio * ratio))


def _posterior(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max(axis=0))
    return weights / weights.sum(axis=0)


class Scores(NamedTuple):
    """Each series' signed normal score, and what its null draws need.

    ``directions`` are whitened contrasts of unit length, by (contrast, series).
    ``effective_maps`` independent values would fix a typical series' mean as well.
    """

    score: np.ndarray
    directions: np.ndarray
    effective_maps: float


class JointTest(NamedTuple):
    """Hotelling's test of several means at once, with its F value under the likeliest model."""

    statistic: float
    pvalue: float
    dof: int
    effective_maps: float


def _contrasts(design: Design, regression: Regression) -> np.ndarray:
    """Return the slowest cosines as orthonormal columns, with the mean and the cycle taken out."""
    count = min(MAX_CONTRASTS, len(design) - int(regression.rank[0]))
    kept = np.empty((len(design), 0))
    for frequency in range(1, len(design)):
        # Over the maps that are there, so that a long gap leaves the cosines apart.
        cosine = np.cos(np.pi * frequency * (np.arange(len(design)) + 0.5) / len(design))
        left = regression.remove(cosine[:, None])
        for _ in range(2):
            left = left - kept @ (kept.T @ left)
        if (norm := np.linalg.norm(left)) > _DEPENDENT * np.sqrt(len(design)):
            kept = np.c_[kept, left / norm]
        if kept.shape[1] == count:
            break
    return kept


def _covariance_of_sums(basis: np.ndarray, position: np.ndarray, models: NoiseModels) -> np.ndarray:
    """Return the covariance of the noise's sums under each column, by (model, column, column)."""
    phi, intervals = models.phi[:, None], np.diff(position)
    # A negative coefficient alternates with whole steps only.
    decay = np.where(phi < 0, 1 - 2 * (np.rint(intervals) % 2), 1) * np.abs(phi) ** intervals
    earlier, lagged = np.zeros((len(phi), basis.shape[1])), 0.0
    for start in range(1, len(basis), _AT_ONCE):
        rows = basis[start : start + _AT_ONCE]
        carried = np.empty((len(phi), *rows.shape))
        for step in range(start, start + len(rows)):
            carried[:, step - start] = earlier = decay[:, step - 1, None] * (
                earlier + basis[step - 1]
            )
        lagged = lagged + rows.T @ carried
    same_step = (1 + models.white)[:, None, None] * (basis.T @ basis)
    return same_step + lagged + np.swapaxes(lagged, 1, 2)


class SerialNoise:
    """The models of the noise on the steps of ``design``. Values are by (step, series)."""

    def __init__(self, design: Design, models: NoiseModels) -> None:
        present = np.ones((len(design), 1), bool)
        self._regression = regression = Regression(design, present)
        self.mean_weights = regression.mean_weights()[:, 0]
        self._basis = np.c_[_contrasts(design, regression), self.mean_weights]
        self.dof = self._basis.shape[1] - 1
        covariance = _covariance_of_sums(self._basis, design.position, models)
        # The mean comes last, so that its row takes out what the contrasts predict of its error.
        factor = np.linalg.cholesky(covariance)
        self._whiten = np.linalg.inv(factor)
        self._log_prior = np.log(models.prior)
        self._log_scale = np.log(np.diagonal(factor, axis1=1, axis2=2)[:, :-1]).sum(axis=1)
        self._log_variance = np.log(covariance[:, -1, -1] / self.dof)

    def varies(self, series: np.ndarray, rounding: np.ndarray | float) -> np.ndarray:
        """Tell which series vary, beyond the cycle, by more than ``rounding`` a step."""
        return np.linalg.norm(self._basis[:, :-1].T @ series, axis=0) > rounding * self.dof**0.5

    def scores(self, series: np.ndarray) -> Scores:
        """Score each series' mean against zero.

        Each series has its own posterior over the models. Their common prior is learnt from all of
        them, by the EM algorithm for a mixture's weights.
        """
        reduced, variance = self._reduce(series)
        means, squares = np.empty((2, len(self._whiten), series.shape[1]))
        for start in range(0, series.shape[1], _AT_ONCE):
            part = slice(start, start + _AT_ONCE)
            white = self._whiten @ reduced[:, part]
            means[:, part] = white[:, -1]
            squares[:, part] = np.einsum("mcs,mcs->ms", white[:, :-1], white[:, :-1])
        likelihood = _posterior(-self._log_scale[:, None] - self.dof / 2 * np.log(squares))
        prior = _posterior(self._log_prior)
        for _ in range(EM_STEPS):
            prior = prior * (likelihood @ (1 / (prior @ likelihood))) / series.shape[1] + 1e-100
        weights = prior[:, None] * likelihood / (prior @ likelihood)
        # Models that no series supports are spared the costly tails.
        likely = weights.max(axis=1) > 1e-9
        signed = np.sign(means[likely]) * normal_score(
            means[likely] / np.sqrt(squares[likely]), self.dof
        )
        side = np.where(np.vecdot(weights[likely].T, signed.T) < 0, -1, 1)
        log_tails = scipy.special.log_ndtr(-side * signed) + np.log(weights[likely] + 1e-300)
        peak = log_tails.max(axis=0)
        tail = peak + np.log(np.exp(np.maximum(log_tails - peak, -100)).sum(axis=0))
        directions = self._whiten[prior.argmax(), :-1] @ reduced
        return Scores(
            -side * scipy.special.ndtri_exp(tail),
            directions / np.linalg.norm(directions, axis=0),
            self._effective_maps(variance, weights, squares),
        )

    def _reduce(self, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the contrasts and the mean, and the steps' variance, for contrasts of length 1."""
        reduced = self._basis.T @ series
        length = np.linalg.norm(reduced[:-1], axis=0)
        spread = np.linalg.norm(self._regression.remove(series), axis=0) / length
        return reduced / length, spread**2 / (len(series) - self._regression.rank)

    def _effective_maps(
        self, variance: np.ndarray, weights: np.ndarray, squares: np.ndarray
    ) -> float:
        """Return the median ratio of the steps' variance to their mean's, averaged over models."""
        of_mean = np.exp((weights * (np.log(squares) + self._log_variance[:, None])).sum(axis=0))
        return float(np.median(variance / of_mean))

    def joint_test(self, series: np.ndarray) -> JointTest:
        """Test the means of a few independent columns together, under one model for all."""
        # Principal components, so that the way in which the columns were chosen plays no part.
        axes = np.linalg.svd(self._basis[:, :-1].T @ series, full_matrices=False)[2]
        (reduced, variance), terms = self._reduce(series @ axes.T), series.shape[1]
        white = self._whiten @ reduced
        triangle = np.asarray(np.linalg.qr(white[:, :-1], mode="r"))
        log_spread = np.log(np.abs(np.diagonal(triangle, axis1=1, axis2=2))).sum(axis=1)
        weights = _posterior(self._log_prior - terms * self._log_scale - self.dof * log_spread)
        distance = (np.linalg.solve(triangle.mT, white[:, -1, :, None]) ** 2).sum(axis=(1, 2))
        dof = self.dof - terms + 1
        statistic = distance * dof / terms
        pvalue = min(1.0, weights @ scipy.special.fdtrc(terms, dof, statistic))
        maps = self._effective_maps(variance, weights[:, None], (white[:, :-1] ** 2).sum(axis=1))
        return JointTest(statistic[weights.argmax()], pvalue, dof, maps)

    def rank(self, series: np.ndarray, rounding: float) -> int:
        """Count the combinations of ``series`` that vary by more than ``rounding`` a step."""
        return int(np.linalg.matrix_rank(self._basis[:, :-1].T @ series, rounding * self.dof**0.5))


class Rotations:
    """A source of null scores with the joint law of ``scores``: a rotation test (Langsrud 2005).

    Whitened contrasts are alike in every direction. So a random direction can stand for the mean,
    and the others for the noise. The true mean plays no part, and no misfit can hide itself.
    """

    def __init__(self, scores: Scores) -> None:
        self._directions = scores.directions

    def __call__(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw absolute scores, by (draw, series)."""
        turned = rng.standard_normal((count, len(self._directions)))
        cosine = turned / np.linalg.norm(turned, axis=1, keepdims=True) @ self._directions
        return normal_score(cosine / np.sqrt(1 - cosine * cosine), len(self._directions) - 1)
