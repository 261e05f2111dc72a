"""The t test of one least-squares coefficient, averaged over the models of the noise.

Each model gives the coefficient a variance, by generalised least squares, and so a Student law.
The laws are averaged with the weights of the restricted likelihood (Harville 1974).
"""

from typing import NamedTuple

import numpy as np

from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._numerics.trend.covariance import Covariance, contract
from xr_spatialtests._numerics.trend.noise import MAX_MEANS, Noise, NoiseModels, noise_models
from xr_spatialtests._numerics.trend.screening import screen
from xr_spatialtests._numerics.trend.steps import Means, Regression, dot, group_by_gaps
from xr_spatialtests._numerics.trend.student import StudentMixture

# The fewest values, beyond the number of columns, from which an autocorrelation is estimated.
MIN_DOF = 6
# Residuals this small beside the values are their rounding.
_ROUNDING = 1e-13
_CURVE_DEGREES = (2, 3)
# Series are taken in batches that stay in the processor's cache.
_BATCH, _OWN_GAPS_BATCH, _BATCH_VALUES = 1024, 128, 2**20


class Coefficient(NamedTuple):
    """By series: a coefficient, whose interval is ``estimate`` ± ``half_width``, and its test.

    ``stderr`` is the geometric mean over the noise models. ``effective_steps`` independent values,
    as variable as the residuals, would give that error. ``autocorrelation`` is the residuals', at
    a lag of one step. All are NaN unless ``status`` is OK or a perfect fit, whose error is 0.
    """

    estimate: np.ndarray
    stderr: np.ndarray
    half_width: np.ndarray
    pvalue: np.ndarray
    autocorrelation: np.ndarray
    effective_steps: np.ndarray
    status: np.ndarray


def _usual(intervals: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return the lower median of the first ``count`` intervals of each series."""
    padded = np.where(np.arange(len(intervals))[:, None] < count, intervals, np.inf)
    return np.take_along_axis(np.sort(padded, axis=0), (count[None] - 1) // 2, axis=0)[0]


class _Likelihood:
    """The restricted likelihood of each noise model, given the columns of the mean."""

    def __init__(self, covariance: Covariance, columns: list[np.ndarray]) -> None:
        self._covariance = covariance
        self._solved = [covariance.solve(column) for column in columns]
        # Cholesky's factor of the columns' products, an entry at a time for all models and series.
        self._factor: list[list[np.ndarray]] = []
        for j, column in enumerate(columns):
            row = self._substitute([contract(solved, column) for solved in self._solved[:j]])
            whole = contract(self._solved[j], column)
            left = whole - sum(entry**2 for entry in row)
            self._factor.append([*row, np.sqrt(np.where(left > 1e-12 * whole, left, np.inf))])

    def _substitute(self, products: list[np.ndarray]) -> list[np.ndarray]:
        solution: list[np.ndarray] = []
        for product, row in zip(products, self._factor, strict=True):
            for entry, known in zip(row, solution, strict=False):
                product -= entry * known
            solution.append(product / row[-1])
        return solution

    def log_determinant(self, n_columns: int) -> np.ndarray:
        """Return that of the products of the first columns, leaving out dependent ones."""
        pivots = np.array([row[-1] for row in self._factor[:n_columns]])
        return 2 * np.log(np.where(np.isinf(pivots), 1, pivots)).sum(axis=0)

    def squares(self, values: np.ndarray, n_columns: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the residual sum of squares of the first columns, and what the others explain."""
        parts = self._substitute([contract(solved, values) for solved in self._solved])
        total = self._covariance.squared_norm(values)
        residual = total - sum(part**2 for part in parts[:n_columns])
        curve = sum((part**2 for part in parts[n_columns:]), np.zeros(total.shape))
        return np.maximum(residual, 1e-12 * total + 1e-200), curve


class _Test:
    """All that depends on the steps alone, which are by (time, series), or (time, 1) if shared."""

    def __init__(
        self, design: Design, column: np.ndarray | None, present: np.ndarray, models: NoiseModels
    ) -> None:
        self._models = models
        self._regression = regression = Regression(design, present)
        self._tested: list[np.ndarray] = []
        curves: list[np.ndarray] = []
        self.collinear = np.zeros(present.shape[1], bool)
        if column is None:
            self._weights = regression.mean_weights()
        else:
            unit, norm = regression.orthonormal(column[:, None])
            self.collinear = norm == 0
            self._tested, self._weights = [unit], unit / np.where(self.collinear, 1, norm)
            centred = column[:, None] - dot(present, column[:, None] * present) / regression.count
            for degree in _CURVE_DEGREES if models.curve_weight else ():
                curves.append(regression.orthonormal(centred**degree, [unit, *curves])[0])
        self._residual_dof = regression.count - regression.rank - len(self._tested)
        self.too_short = self._residual_dof < MIN_DOF
        self._means = means = Means(present, len(design) if models.is_known else MAX_MEANS)
        self._pairs = self._neighbours(design.position, present)

        has_mean = means.sizes > 0
        times = means(design.position[:, None] * present)
        intervals = np.diff(times, axis=0, prepend=times[:1])
        if not models.is_known:
            intervals = intervals / _usual(intervals[1:], means.count - 1)
        covariance = Covariance(models, np.where(has_mean, intervals, 1), has_mean)
        columns = [has_mean.astype(float), *map(means, regression.columns + self._tested)]
        self._n_columns = len(columns)
        self._likelihood = _Likelihood(covariance, columns + [means(c) for c in curves])
        # The cycle's removal leaves holes at evenly spaced frequencies, which take the same share
        # of the degrees of freedom and of the determinant.
        holes = regression.cycle_rank - 1
        among_means = np.minimum(holes, (regression.n_phases - 1) * means.count / regression.count)
        kept = 1 - np.where(means.count == regression.count, holes, among_means) / means.count
        fitted = regression.rank - regression.cycle_rank + 1 + len(self._tested)
        self._dof = np.maximum(np.rint(means.count * kept) - fitted, 1)
        determinant = kept * covariance.log_determinant
        determinant += self._likelihood.log_determinant(self._n_columns)
        self._log_prior = np.log(models.prior)[:, None] - determinant / 2
        self._n_curves = sum(curve.any(axis=0) for curve in curves) if curves else None
        summed = means.sums(self._weights)
        self._variance = np.maximum(covariance.variance_of_sum(summed), 1e-200) / self._dof
        self._white_variance = np.maximum(dot(self._weights, self._weights), 1e-200)
        self._within = self._white_variance - dot(summed, summed / np.maximum(means.sizes, 1))

    @staticmethod
    def _neighbours(position: np.ndarray, present: np.ndarray) -> np.ndarray:
        """Return 1 where a step and the next are present and about one step apart."""
        return (present[1:] & present[:-1] & (np.diff(position) < 1.5)[:, None]).astype(float)

    def _by_model(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each model's log posterior, and log variance, for residuals of unit norm."""
        means = self._means(residuals)
        squares, curve = self._likelihood.squares(means, self._n_columns)
        log_prior, variance = self._log_prior, self._variance
        if self._n_curves is not None:
            # A bend in the mean must not pass for slow noise, or it would hide its own trend. Its
            # coefficients have Zellner's prior, worth one value (Kass and Wasserman 1995).
            ar1, g = slice(self._models.n_ar1), self._means.count
            curved = squares[ar1] - np.minimum(curve[ar1], squares[ar1]) * (g / (1 + g))
            cost = np.log(self._models.curve_weight) - self._n_curves / 2 * np.log1p(g)
            squares = np.vstack([squares, curved])
            log_prior = np.vstack([log_prior, log_prior[ar1] + cost])
            variance = np.vstack([variance, variance[ar1]])
        log_squares = np.log(squares)
        log_posterior = log_prior - self._dof / 2 * log_squares
        if self._means.are_values:
            return log_posterior, log_squares + np.log(variance)
        # What the means do not carry of the coefficient varies too fast to be correlated.
        spare = np.maximum(self._regression.count - self._means.count, 1)
        within = np.maximum(1 - dot(self._means.sizes, means**2), 0) / spare
        return log_posterior, np.log(squares * variance + within * np.maximum(self._within, 0))

    def __call__(self, values: np.ndarray, level: float) -> Coefficient:
        """Test finite values by (time, series), which are 0 where absent and not constant."""
        size = np.abs(values).max(axis=0)
        values = values / size
        estimate = dot(self._weights, values)
        residuals = self._regression.remove(values, self._tested)
        norm = np.sqrt(dot(residuals, residuals))
        perfect = norm <= _ROUNDING * np.sqrt(self._regression.count)
        norm[perfect] = 1
        residuals /= norm
        log_posterior, log_variance = self._by_model(residuals)
        weights = np.exp(np.maximum(log_posterior - log_posterior.max(axis=0), -300))
        weights /= weights.sum(axis=0)
        law = StudentMixture(weights, log_variance, self._dof)
        stderr = np.exp(np.einsum("ms,ms->s", weights, log_variance) / 2)
        n_pairs = self._pairs.sum(axis=0)
        lagged = dot(self._pairs, residuals[1:] * residuals[:-1])
        lagged *= (self._regression.count - 1) / np.where(n_pairs > 0, n_pairs, np.nan)
        independent = self._white_variance / np.maximum(self._residual_dof, 1)
        status = np.select(
            [self.too_short, self.collinear, perfect],
            [Status.TOO_FEW_STEPS, Status.COLLINEAR_ON_VALID_CELLS, Status.PERFECT_FIT],
        )
        noisy = np.where(status == Status.OK, 1, np.nan)
        exact = status == Status.PERFECT_FIT
        # A perfect fit that does without the column, such as a pure cycle, says nothing of it.
        needed = np.abs(estimate) > _ROUNDING * np.sqrt(
            self._regression.count * self._white_variance
        )
        error = np.where(exact, 0, norm * size * noisy)
        return Coefficient(
            estimate * size * np.where(exact, needed, noisy),
            stderr * error,
            law.half_width(level) * error,
            np.where(exact & needed, 0, law.pvalue(estimate / norm) * noisy),
            np.clip(lagged, -1, 1) * noisy,
            self._regression.count * independent / stderr**2 * noisy,
            status,
        )


def fit_coefficient(
    series: np.ndarray,
    design: Design,
    column: np.ndarray | None = None,
    *,
    noise: Noise | NoiseModels = "auto",
    level: float = 0.05,
) -> Coefficient:
    """Estimate the coefficient of ``column`` beside ``design``, and test that it is 0.

    ``series`` run along their last axis, with NaN for gaps. Without a column, the coefficient is
    the design's constant: the mean, with every phase of the cycle counted equally. The p-value is
    two-sided. The law is symmetric, so half of it is the one-sided p-value on the estimate's side.
    """
    models = noise if isinstance(noise, NoiseModels) else noise_models(noise)
    rows = series.reshape(-1, series.shape[-1])
    status, _ = screen(rows, MIN_DOF + 1)
    found = Coefficient(*np.full((6, len(rows)), np.nan), status)  # type: ignore[call-arg]
    testable = np.flatnonzero(status == Status.OK)
    most = max(1, _BATCH_VALUES // len(design))
    groups = group_by_gaps(~np.isnan(rows)[testable], min(most, _OWN_GAPS_BATCH))
    for members, present in groups if testable.size else ():
        test = _Test(design, column, present, models)
        for start in range(0, len(members), min(most, _BATCH)):
            batch = testable[members[start : start + min(most, _BATCH)]]
            values = np.array(rows[batch].T, np.float64, order="C")
            if not present.all():
                np.copyto(values, 0, where=~present)
            for whole, part in zip(found, test(values, level), strict=True):
                whole[batch] = part
    return Coefficient(*(each.reshape(series.shape[:-1]) for each in found))
