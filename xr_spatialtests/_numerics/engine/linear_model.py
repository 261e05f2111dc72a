"""The null with known columns: their estimates, the weights of the noise models, and their laws."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from xr_spatialtests._numerics.engine.covariance import Covariance
from xr_spatialtests._numerics.engine.gls import Gls, GlsFit
from xr_spatialtests._numerics.engine.least_squares import ROUNDING, dot, inverse
from xr_spatialtests._numerics.engine.noise import posterior
from xr_spatialtests._numerics.engine.sample import Sample
from xr_spatialtests._numerics.engine.steps import Steps
from xr_spatialtests._numerics.engine.student import StudentMixture


def standardised(column: np.ndarray, steps: Steps) -> tuple[np.ndarray, np.ndarray]:
    """Return a column that runs from −1 to 1 over each series' steps, and its half range.

    That of a constant is infinite.
    """
    there = np.where(steps.present, column, np.nan)
    low, high = np.fmin.reduce(there, axis=1), np.fmax.reduce(there, axis=1)
    half = np.where(high - low > ROUNDING * np.abs(high), high / 2 - low / 2, np.inf)
    return np.where(steps.present, (column - low[:, None]) / half[:, None] - 1, 0), half


def within_blocks(
    steps: Steps, contrast: np.ndarray, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the part of a ``contrast`` that varies within the blocks, and the variance it adds.

    The block means say nothing of that variance, which is R in equation (14). It comes from the
    products of each block's part with the ``residuals``: with that block's own, which allows for
    noise that changes, or with those of every block, which allows for a column of rare events.
    """
    fast = contrast - steps.on_steps(steps.means(contrast))
    parts, runs = steps.runs(fast), steps.runs(residuals)
    parts = parts * (np.arange(parts.shape[2]) < steps.sizes[..., None])
    own = np.sum(dot(parts, runs) ** 2, axis=1)
    # The sum of the squares of parts @ runs', by whichever matrices are the smaller.
    if parts.shape[2] < steps.n_blocks:
        every = np.sum((parts.mT @ parts) * (runs.mT @ runs), axis=(1, 2))
    else:
        every = np.sum((parts @ runs.mT) ** 2, axis=(1, 2))
    return fast, np.maximum(own, every / steps.n_blocks)


def variance_of_contrast(
    steps: Steps,
    covariance: Covariance,
    variance: np.ndarray,
    contrast: np.ndarray,
    residuals: np.ndarray,
) -> np.ndarray:
    """Return the variance of c'y by (series, model): equation (9), or (14) for a long record.

    The ``contrast`` c and the ``residuals`` are by (series, step), and σ² is ``variance``.
    """
    between = variance * covariance.variance_of_sum(steps.sums(contrast))
    if not steps.is_blocked:
        return between
    return between + within_blocks(steps, contrast, residuals)[1][:, None]


class LinearModel:
    """Equation (1), with tested ``columns`` by (series, step). Each is tested beside the others.

    The ``covariance`` is by default judged from this model's residuals. The weights allow for two
    ``bends`` of each column, by default its square and its cube; a model that needs no weights
    needs none. Estimates and laws are in the unit of the values per unit of the column.
    """

    def __init__(
        self,
        sample: Sample,
        columns: Sequence[np.ndarray],
        covariance: Covariance | None = None,
        bends: Sequence[Sequence[np.ndarray]] | None = None,
    ) -> None:
        steps, self.sample = sample.steps, sample
        self._given_covariance, self._bends = covariance, bends
        self._columns, half_ranges = zip(*(standardised(c, steps) for c in columns), strict=True)
        self.half_ranges = np.stack(np.broadcast_arrays(*half_ranges), axis=1)
        self._anomalies = [steps.anomalies(column) for column in self._columns]
        span = steps.null_span.add(*self._anomalies)
        # By (series, column, step), for the standardised columns and values in the sample's unit.
        self.contrasts = span.contrasts(self._anomalies)
        self.is_collinear = np.count_nonzero(self.contrasts, axis=2) == 0
        self.residuals = span.remove(sample.anomalies)
        self.dof = steps.count - steps.cycle.rank - span.rank
        self._fits: dict[int, GlsFit] = {}

    def unit(self, j: int) -> np.ndarray:
        """Return the factor from a coefficient of standardised column j to the user's."""
        return self.sample.unit / self.half_ranges[:, j]

    def estimate(self, j: int) -> np.ndarray:
        """Return the least-squares coefficient c'y of column j, from every value."""
        return dot(self.contrasts[:, j], self.sample.residuals) * self.unit(j)

    def independent_error(self, j: int) -> np.ndarray:
        """Return the standard error that it would have if the values were independent."""
        contrast, variance = self.contrasts[:, j], dot(self.residuals, self.residuals) / self.dof
        return np.sqrt(variance * dot(contrast, contrast)) * self.unit(j)

    @cached_property
    def _means(self) -> list[np.ndarray]:
        return list(map(self.sample.steps.means, self._anomalies))

    @cached_property
    def covariance(self) -> Covariance:
        """The covariance of the block means."""
        return self._given_covariance or self.sample.covariance(self.residuals, self._means)

    @cached_property
    def _gls(self) -> Gls:
        steps = self.sample.steps
        bends = self._bends
        if bends is None:
            # Under a known correlation there are no weights to find.
            is_known = self.covariance.models.is_known
            bends = [] if is_known else [(x * x, x * x * x) for x in self._columns]
        columns = [*self._means, *(steps.column(bend) for pair in bends for bend in pair)]
        return Gls(steps, self.covariance, columns, steps.means(self.sample.residuals))

    def fit(self, j: int) -> GlsFit:
        """Return the fits of the other columns, then of column j, then of its square and cube."""
        if j not in self._fits:
            count = len(self._columns)
            has_bends = self._gls.columns.shape[1] > self._gls.n_null + count + 1
            bends = [count + 2 * j, count + 2 * j + 1] if has_bends else []
            # Only the latest is kept, because with many columns each is large.
            self._fits = {j: self._gls.fit([*(i for i in range(count) if i != j), j, *bends])}
        return self._fits[j]

    def weights(self, j: int) -> np.ndarray:
        """Return the weights of equation (5), over a straight and a bent response to column j."""
        fit, others = self.fit(j), len(self._columns) - 1
        if self.covariance.models.is_known:
            return np.ones((len(self.residuals), 1))
        factors = fit.log_bayes_factor(others, others + 1), fit.log_bayes_factor(others, others + 3)
        return posterior(
            self.sample.prior.log + fit.log_likelihood(others) + np.logaddexp(*factors)
        )

    def least_squares_law(self, j: int, weights: np.ndarray) -> StudentMixture:
        """Return the law of the least-squares coefficient: equations (9) and (10)."""
        fit, count = self.fit(j), len(self._columns)
        dof = np.maximum(fit.dof(count), 1)
        variance = variance_of_contrast(
            self.sample.steps,
            self.covariance,
            fit.rss(count) / dof,
            self.contrasts[:, j],
            self.residuals,
        )
        error = np.sqrt(variance) * self.unit(j)[:, None]
        return StudentMixture(weights, self.estimate(j)[:, None], error, dof)

    def generalised_law(self, j: int, weights: np.ndarray) -> StudentMixture:
        """Return the law of each model's own estimate: equation (12), or (15) for a long record."""
        fit, steps, unit = self.fit(j), self.sample.steps, self.unit(j)[:, None]
        estimate, variance = fit.generalised.last_coefficient(fit.gls.n_null + len(self._columns))
        if steps.is_blocked:
            contrast = self.contrasts[:, j]
            fast, fast_variance = within_blocks(steps, contrast, self.residuals)
            share = (dot(fast, fast) * inverse(dot(contrast, contrast)))[:, None]
            fast_part = (
                share * self.estimate(j)[:, None] / unit + dot(fast, self.residuals)[:, None]
            )
            estimate = (1 - share) * estimate + fast_part
            variance = (1 - share) ** 2 * variance + fast_variance[:, None]
        dof = np.maximum(fit.dof(len(self._columns)), 1)
        return StudentMixture(weights, estimate * unit, np.sqrt(variance) * unit, dof)
