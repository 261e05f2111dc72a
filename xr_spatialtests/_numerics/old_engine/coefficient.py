"""The test of one known column: time for a trend, an index, or a change at a given date."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from xr_spatialtests._numerics.old_engine.basis import Basis, dot
from xr_spatialtests._numerics.old_engine.laws import Student
from xr_spatialtests._numerics.old_engine.noise import posterior
from xr_spatialtests._numerics.old_engine.sample import LARGE, Sample, log_sum
from xr_spatialtests._numerics.old_engine.steps import ROUNDING, Steps
from xr_spatialtests._numerics.status import Status

Results = dict[str, np.ndarray]


def _standardised(column: np.ndarray, steps: Steps) -> tuple[np.ndarray, np.ndarray]:
    """Return a column that runs from −1 to 1 over each series' steps, and its half range."""
    there = np.where(steps.present, column, np.nan)
    low, high = np.fmin.reduce(there, axis=0), np.fmax.reduce(there, axis=0)
    half = np.where(high - low > ROUNDING * np.abs(high), high / 2 - low / 2, np.inf)
    return np.where(steps.present, (column - low) / half - 1, 0), half


class Column:
    """A tested ``column`` by (step, series), which joins the null and the columns ``beside``."""

    def __init__(self, steps: Steps, column: np.ndarray, beside: Sequence[np.ndarray] = ()) -> None:
        self.steps = steps
        self._values, self.half_range = _standardised(column, steps)
        *others, own = (
            steps.anomalies(each)
            for each in (*(_standardised(other, steps)[0] for other in beside), self._values)
        )
        self.plain = steps.plain.add(*others, own)
        self.null = steps.null.add(*map(steps.means, others))
        self.means = steps.means(own)
        self.basis = self.null.add(self.means)

    @cached_property
    def curved(self) -> Basis:
        """The mean with the column's square and cube, so that a bend does not pass for noise."""
        return self.basis.add(*(self.steps.column(self._values**power) for power in (2, 3)))

    @property
    def is_collinear(self) -> np.ndarray:
        """Where the rest of the mean holds the column already."""
        return self.plain.information[-1][0] == 0

    @cached_property
    def weights(self) -> np.ndarray:
        """Those that give the least-squares coefficient, by (step, series)."""
        norm = np.sqrt(np.where(self.is_collinear, np.inf, self.plain.information[-1][0]))
        return self.plain.units[-1][:, 0] / norm / self.half_range

    def estimate(self, sample: Sample) -> np.ndarray:
        """Return the least-squares coefficient, from every value."""
        return dot(self.weights, sample.residuals) * sample.size

    def noise_weights(self, sample: Sample) -> np.ndarray:
        """Return the models' weights, averaged over a straight and a bent response."""
        fit = sample.null.on(self.null)
        factors = [fit.log_factor(self.basis), fit.log_factor(self.curved)]
        return posterior(fit.log_posterior + log_sum(factors))

    def law(self, sample: Sample, weights: np.ndarray) -> Student:
        """Return the law of the coefficient, for the column from −1 to 1 and values over size."""
        steps, fit = self.steps, sample.null.on(self.null)
        dof, information = np.maximum(self.basis.dof, 1), self.basis.information[-1]
        inverse = (information > 0) / np.where(information > 0, information, 1)
        estimate = fit.scores(self.basis)[0] * np.sqrt(inverse)
        variance = fit.on(self.basis).squares / dof * inverse
        if steps.is_long:
            # An index may vary within the means too. Each mean's own products with it then count
            # for their share of its squares, with the variance that their scatter shows.
            unit, norm = self.plain.units[-1][:, 0], np.sqrt(self.plain.information[-1][0])
            fast = (unit - np.take_along_axis(steps.means(unit), steps.runs, 0)) * steps.present
            residuals = self.plain.remove(sample.residuals[:, None])[:, 0]
            share, scatter = dot(fast, fast), steps.sums(fast * residuals) / norm
            own = share * dot(unit, sample.residuals) / norm + scatter.sum(axis=0)
            estimate = (1 - share) * estimate + own
            variance = (1 - share) ** 2 * variance + dot(scatter, scatter)
        return Student(weights, estimate, np.sqrt(variance), dof[None])


def autocorrelation(steps: Steps, residuals: np.ndarray) -> np.ndarray:
    """Return the correlation of the residuals that are one step apart."""
    rows = steps.present.any(axis=1)
    present, residuals = steps.present[rows], residuals[rows]
    pairs = present[1:] & present[:-1] & (np.diff(steps.design.position[rows]) < 1.5)[:, None]
    lagged = dot(residuals[1:] * pairs, residuals[:-1]) * (steps.count - 1) / pairs.sum(axis=0)
    return np.clip(lagged / dot(residuals, residuals), -1, 1)


def infer_column(sample: Sample, column: Column, level: float) -> Results:
    """Estimate a column's coefficient, and test that it is 0.

    ``estimate`` is that of least squares, and ``averaged`` that of the models. ``lower`` and
    ``upper`` hold the values that the test does not reject.
    """
    steps, weights = sample.steps, column.noise_weights(sample)
    law, unit = column.law(sample, weights), sample.size / column.half_range
    (lower, upper), detectable = law.interval_and_detectable(level)
    residuals = column.plain.remove(sample.residuals[:, None])[:, 0]
    squares, information = dot(residuals, residuals), column.plain.information[-1][0]
    status = np.where(column.is_collinear, Status.COLLINEAR_ON_VALID_CELLS, sample.status)
    status = np.where(column.null.dof < 2, Status.TOO_FEW_STEPS, status)
    # Without noise the coefficient is certain. If it is 0 as well, it has no p-value.
    unused = status == Status.PERFECT_FIT
    exact = unused | (status == Status.OK) & (squares <= steps.count * ROUNDING**2)
    estimate, noisy = column.estimate(sample) * ~unused, np.where(exact, np.nan, 1)
    independent = squares / column.plain.dof / information
    return {
        "estimate": estimate,
        "averaged": np.where(exact, estimate, law.average(law.estimate) * unit),
        "lower": np.where(exact, estimate, lower * unit),
        "upper": np.where(exact, estimate, upper * unit),
        "statistic": np.where(exact, estimate * np.inf, law.statistic),
        "pvalue": np.select([unused, exact], [np.nan, 0], law.pvalue),
        "detectable": detectable * unit * noisy,
        "detectable_limit": LARGE * sample.spread * unit / 2,
        "autocorrelation": autocorrelation(steps, residuals) * noisy,
        "effective_steps": np.minimum(independent / law.stderr**2, 1) * steps.count * noisy,
        "weights": weights * noisy,
        "status": np.where(exact, Status.PERFECT_FIT, status),
        "tested": exact | (status == Status.OK),
    }


def infer_columns(sample: Sample, columns: list[np.ndarray], level: float) -> Results:
    """Test each column beside the others. The results are by (column, series)."""
    each = [
        infer_column(sample, Column(sample.steps, column, columns[:i] + columns[i + 1 :]), level)
        for i, column in enumerate(columns)
    ]
    found = {name: np.array([one[name] for one in each]) for name in each[0]}
    # Least squares can be several times less certain here, and lie far outside the interval.
    found |= holding(found | {"estimate": found["averaged"]}, "coefficient")
    whole = {"status": found["status"].max(axis=0), "tested": found["tested"].all(axis=0)}
    return found | whole | {"weights": found["weights"].mean(axis=0)}


def holding(found: Results, name: str) -> Results:
    """Name an estimate and the test's interval, which is widened where it would miss that."""
    if "estimate" not in found:
        return {}
    return {
        name: found["estimate"],
        f"{name}_lower": np.minimum(found["lower"], found["estimate"]),
        f"{name}_upper": np.maximum(found["upper"], found["estimate"]),
    }
