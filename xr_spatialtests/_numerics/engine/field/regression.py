"""The tests of a known column in a field: its trend, and its response to indices."""

from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from xr_spatialtests._numerics.engine.breaks import describe
from xr_spatialtests._numerics.engine.coefficient import infer_coefficient
from xr_spatialtests._numerics.engine.field.coefficients import Coefficients
from xr_spatialtests._numerics.engine.field.degrees import Degrees, Fit
from xr_spatialtests._numerics.engine.field.flips import Resampling, Statistic
from xr_spatialtests._numerics.engine.field.noise import NoiseWeights, weigh_models
from xr_spatialtests._numerics.engine.field.results import (
    DrawnTest,
    FieldRegression,
    FieldTest,
    FieldTrend,
)
from xr_spatialtests._numerics.engine.field.scores import Scores, least_squares_scores
from xr_spatialtests._numerics.engine.field.search import FieldSearch
from xr_spatialtests._numerics.engine.field.support import DECISIVE, field_log_factor
from xr_spatialtests._numerics.engine.linear_model import LinearModel
from xr_spatialtests._numerics.engine.question import Question
from xr_spatialtests._numerics.engine.results import Inference, Model
from xr_spatialtests._numerics.engine.sample import LARGE, MIN_DOF
from xr_spatialtests._numerics.status import Status


class _Tested(NamedTuple):
    """The degrees that vary, and what the controls say of them."""

    degrees: Degrees
    control: np.ndarray | None


def _standardised(column: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Return a column by (1, step) that runs from −1 to 1 over the steps that are ``present``."""
    low, high = column[present].min(), column[present].max()
    return np.where(present, (column - low) / (high / 2 - low / 2) - 1, 0)


def _scores(
    tested: _Tested,
    others: list[np.ndarray],
    column: np.ndarray,
    contrast: np.ndarray,
    estimate: np.ndarray,
) -> tuple[Scores, NoiseWeights]:
    """Return the scores of a standardised ``column`` beside the ``others``, and the weights.

    As for a series, the weights are averaged over a straight and a bent response to the column.
    """
    degrees, steps = tested.degrees, tested.degrees.steps
    null = Fit(degrees, list(map(steps.column, others)))
    means = [[column], [column, column**2, column**3]]
    fits = [null.beside(list(map(steps.column, columns))) for columns in means]
    gains = [null.gain_of_all(fit) for fit in fits]
    factor = np.logaddexp(*(null.log_bayes_factor(gain)[:, 0] for gain in gains))
    marginal = null.degree_log_likelihood + factor
    noise = weigh_models(marginal, fits[1].degree_log_likelihood, tested.control)

    # A decisive response is no part of the noise, or it would swell the variance of its own score.
    support = np.concatenate([field_log_factor(null, gain, noise.prior) for gain in gains])
    best = int(support.argmax())
    fit, columns = (
        (fits[best], others + means[best]) if support[best] > DECISIVE else (null, others)
    )
    residuals = steps.null_span.add(*map(steps.anomalies, columns)).remove(degrees.residuals)
    return least_squares_scores(contrast, estimate, fit, residuals, noise.weights), noise


class _Regression:
    """The least-squares regression of every mode of a ``field`` on ``columns`` by (1, step)."""

    def __init__(self, field: Coefficients, columns: list[np.ndarray]) -> None:
        self._field, self._columns = field, columns
        self._model = LinearModel(field.modes, columns)
        self.tested = _Tested(
            field.degrees(field.varying), field.control_log_likelihood(field.varying)
        )

    @property
    def status(self) -> Status:
        """Why the columns cannot be tested."""
        if self._model.is_collinear.any():
            return Status.COLLINEAR_ON_VALID_CELLS
        steps = self._field.steps
        dof = steps.freedom - 1 - steps.null_span.rank - len(self._columns)
        return Status.TOO_FEW_STEPS if min(dof, self._model.dof) < MIN_DOF - 1 else Status.OK

    def _as_series(self, weights: np.ndarray, j: int, level: float) -> Inference:
        return infer_coefficient(LinearModel(self._field.series(weights), self._columns), j, level)

    def test(self, j: int, resampling: Resampling) -> FieldRegression:
        """Test column j beside the others."""
        field, model, degrees = self._field, self._model, self.tested.degrees
        modes, level = field.varying, resampling.level
        estimate, contrast = (
            model.estimate(j),
            model.contrasts[:, j] / model.half_ranges[:, j, None],
        )
        others = [_standardised(column, field.present[None]) for column in self._columns]
        column = others.pop(j)
        scores, noise = _scores(self.tested, others, column, contrast, estimate[modes])
        mean = None if field.area_mean is None else self._as_series(field.area_mean, j, level)
        if field.is_series:
            series = self._as_series(modes, j, level)
            test, share = FieldTest.of_series(series), series.control_share
        else:
            statistic = Statistic(scores, noise.weights, degrees.n_series)
            test, share = statistic.test(resampling).with_area_mean(mean), noise.control_share
        # A large coefficient moves the mean by a large change over the range of its column.
        limit = LARGE * field.modes.standard_deviation / (2 * model.half_ranges[:, j])
        test = field.completed(test, resampling, modes, limit, share)

        observed, fit = field.drawn([contrast] if test.rejects(level) else [], self._columns)
        return FieldRegression(
            **vars(test),
            coefficient=estimate,
            weights=contrast[0],
            mean_coefficient_lower=mean and mean.lower.item(),
            mean_coefficient_upper=mean and mean.upper.item(),
            effective_steps=field.on_degrees(degrees.effective_steps(noise.weights), modes),
            observed=observed,
            fit=fit,
        )


def _best_model(tested: _Tested) -> int:
    """Return the shape of a change that was found. A step or a curve has a slope too."""
    search = FieldSearch(tested.degrees, Question(), tested.control)
    return int(describe(search, np.ones(1, bool), level=0.5).best_model[0])


@np.errstate(all="ignore")
def infer_trend(field: Coefficients, resampling: Resampling) -> FieldTrend | Status:
    """Test a field for a line, and return each mode's slope and the shape that fits best."""
    if field.status:
        return field.status
    regression = _Regression(field, [field.steps.time[None]])
    if regression.status:
        return regression.status
    line = regression.test(0, resampling)
    return FieldTrend(
        **{each.name: getattr(line, each.name) for each in fields(DrawnTest)},
        slope=line.coefficient,
        weights=line.weights,
        mean_slope_lower=line.mean_coefficient_lower,
        mean_slope_upper=line.mean_coefficient_upper,
        best_model=_best_model(regression.tested) if line.rejects(resampling.level) else Model.NULL,
    )


@np.errstate(all="ignore")
def infer_regression(
    field: Coefficients, resampling: Resampling, indices: np.ndarray
) -> FieldRegression | Status:
    """Test a field's response to each of ``indices`` by (index, step), beside the others.

    A step at which an index is NaN is left out. The field is inconclusive if no index is found, and
    one of them could have been missed.
    """
    known = np.isfinite(indices).all(axis=0)
    field = replace(field, record=field.record.only(known))
    if field.status:
        return field.status
    regression = _Regression(field, list(np.where(known, indices, np.float64(0))[:, None]))
    if regression.status:
        return regression.status
    each = [regression.test(j, resampling) for j in range(len(indices))]
    by_index = {
        name: None if first is None else np.array([getattr(one, name) for one in each])
        for name, first in vars(each[0]).items()
    }
    is_found = any(one.rejects(resampling.level) for one in each)
    return replace(
        FieldRegression(**by_index),
        status=Status.OK if is_found else max(one.status for one in each),
        control_share=np.mean([one.control_share for one in each]),
    )
