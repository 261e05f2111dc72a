"""The tests of a known column in a field: its trend, and its response to indices."""

from dataclasses import fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from xr_spatialtests._numerics.engine.breaks import Candidates, describe
from xr_spatialtests._numerics.engine.coefficient import infer_coefficient
from xr_spatialtests._numerics.engine.field.coefficients import Coefficients
from xr_spatialtests._numerics.engine.field.degrees import Degrees, Fit, Gain
from xr_spatialtests._numerics.engine.field.flips import Resampling, Statistic
from xr_spatialtests._numerics.engine.field.noise import (
    allowing_for_curve,
    field_prior,
    weigh_models,
)
from xr_spatialtests._numerics.engine.field.results import (
    DrawnTest,
    FieldRegression,
    FieldTest,
    FieldTrend,
)
from xr_spatialtests._numerics.engine.field.scores import (
    Scores,
    generalised_scores,
    least_squares_scores,
)
from xr_spatialtests._numerics.engine.field.search import FieldSearch
from xr_spatialtests._numerics.engine.field.support import DECISIVE, field_log_factor
from xr_spatialtests._numerics.engine.linear_model import LinearModel
from xr_spatialtests._numerics.engine.noise import posterior
from xr_spatialtests._numerics.engine.question import Question
from xr_spatialtests._numerics.engine.results import Inference, Model
from xr_spatialtests._numerics.engine.sample import LARGE, MIN_DOF
from xr_spatialtests._numerics.engine.search import Search
from xr_spatialtests._numerics.status import Status


class _Response(NamedTuple):
    """A mean: the ``columns`` by (1, step) that it adds to the null, its ``fit`` and ``gain``."""

    columns: list[np.ndarray]
    fit: Fit
    gain: Gain


def _standardised(column: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Return a column by (1, step) that runs from −1 to 1 over the steps that are ``present``."""
    low, high = column[present].min(), column[present].max()
    return np.where(present, (column - low) / (high / 2 - low / 2) - 1, 0)


class _KnownColumn:
    """The noise of some ``degrees``, for a test of a standardised ``column`` beside ``others``.

    The response to the column may be straight, or bent like a cubic. If either is decisive, it is no
    part of the noise, and the ``weights`` (F5) and the innovations are both found beside it.
    """

    def __init__(
        self,
        degrees: Degrees,
        column: np.ndarray,
        others: list[np.ndarray],
        control: np.ndarray | None,
    ) -> None:
        self._steps = degrees.steps
        self._null = null = Fit(degrees, list(map(self._steps.column, others)))
        means = [self._response(added) for added in ([column], [column, column**2, column**3])]
        log_likelihoods = [null.log_likelihood_with(mean.gain) for mean in means]
        self.prior = field_prior(log_likelihoods[1][:, 0], control)
        straight, bent = (weigh_models(self.prior, each) for each in log_likelihoods)
        support = np.concatenate([field_log_factor(null, mean.gain, self.prior) for mean in means])
        if support.max() > DECISIVE:
            best = int(support.argmax())
            self.weights, self._noise = (straight, bent)[best], means[best].fit
            self._beside = others + means[best].columns
        else:
            self.weights = allowing_for_curve(straight, bent, posterior(support)[1])
            self._noise, self._beside = null, others
        self._column, self._gain = column, means[0].gain

    def _response(self, columns: list[np.ndarray]) -> _Response:
        fit = self._null.beside(list(map(self._steps.column, columns)))
        return _Response(columns, fit, self._null.gain_of_all(fit))

    def generalised(self, half_range: float) -> Scores:
        """Return the generalised scores, for a column that had this ``half_range``."""
        column = self._steps.column(self._column)
        scores = generalised_scores(self._null, column, self._gain, self._noise, self.weights)
        return replace(scores, response=scores.response * half_range)

    def least_squares(self, contrast: np.ndarray, estimate: np.ndarray) -> Scores:
        """Return as scores each mode's least-squares ``estimate``, which has this ``contrast``."""
        span = self._steps.null_span.add(*map(self._steps.anomalies, self._beside))
        residuals = span.remove(self._null.degrees.residuals)
        return least_squares_scores(contrast, estimate, self._noise, residuals, self.weights)


class _Regression:
    """The least-squares regression of every mode of a ``field`` on ``columns`` by (1, step)."""

    def __init__(self, field: Coefficients, columns: list[np.ndarray]) -> None:
        self._field, self._columns = field, columns
        self._model, self._degrees = LinearModel(field.modes, columns), field.degrees(field.varying)

    @cached_property
    def _control(self) -> np.ndarray | None:
        return self._field.control_log_likelihood(self._field.varying)

    @property
    def status(self) -> Status:
        """Why the columns cannot be tested. The first of them counts among ``MIN_DOF``."""
        if self._model.is_collinear.any():
            return Status.COLLINEAR_ON_VALID_CELLS
        steps = self._field.steps
        dof = steps.freedom - 1 - steps.null_span.rank - len(self._columns)
        return Status.TOO_FEW_STEPS if min(dof, self._model.dof) < MIN_DOF - 1 else Status.OK

    def _as_series(self, weights: np.ndarray, j: int, level: float) -> Inference:
        return infer_coefficient(LinearModel(self._field.series(weights), self._columns), j, level)

    def test(self, j: int, resampling: Resampling, generalised: bool) -> FieldRegression:
        """Test column j beside the others, by its generalised score or by least squares."""
        field, model, degrees = self._field, self._model, self._degrees
        modes, level, half_range = field.varying, resampling.level, model.half_ranges[0, j]
        estimate, contrast = model.estimate(j), model.contrasts[:, j] / half_range
        others = [_standardised(column, field.present[None]) for column in self._columns]
        known = _KnownColumn(degrees, others.pop(j), others, self._control)

        mean = None if field.area_mean is None else self._as_series(field.area_mean, j, level)
        if field.is_series:
            series = self._as_series(modes, j, level)
            test, share = FieldTest.of_series(series), series.control_share
        else:
            scores = (
                known.generalised(half_range)
                if generalised
                else known.least_squares(contrast, estimate[modes])
            )
            test = Statistic(scores, known.weights, degrees.n_series).test(resampling)
            test, share = test.with_area_mean(mean), known.prior.control_share(known.weights[:, 0])
        # A large coefficient moves the mean by a large change over the range of its column.
        limit = LARGE * field.modes.standard_deviation / (2 * half_range)
        test = field.completed(test, resampling, modes, limit, share)

        observed, fit = field.drawn([contrast] if test.rejects(level) else [], self._columns)
        return FieldRegression(
            **vars(test),
            coefficient=estimate,
            weights=contrast[0],
            mean_coefficient_lower=mean and mean.lower.item(),
            mean_coefficient_upper=mean and mean.upper.item(),
            effective_steps=field.on_degrees(degrees.effective_steps(known.weights[:, 0]), modes),
            observed=observed,
            fit=fit,
        )

    def best_model(self, level: float) -> int:
        """Return the shape in time of a change that was found."""
        if self._field.is_series:
            search: Candidates = Search(self._field.series(self._field.varying), Question())
        else:
            search = FieldSearch(self._degrees, Question(), self._control)
        return int(describe(search, np.ones(1, bool), level).best_model[0])


@np.errstate(all="ignore")
def infer_trend(field: Coefficients, resampling: Resampling) -> FieldTrend | Status:
    """Test a field for a line, and return each mode's slope and the shape that fits best.

    The scores are the generalised ones of the line in a search. Near a random walk, the error of a
    least-squares slope depends so much on the noise model that a sum of many loses its level.
    """
    if field.status:
        return field.status
    regression, level = _Regression(field, [field.steps.time[None]]), resampling.level
    if regression.status:
        return regression.status
    line = regression.test(0, resampling, generalised=True)
    return FieldTrend(
        **{each.name: getattr(line, each.name) for each in fields(DrawnTest)},
        slope=line.coefficient,
        weights=line.weights,
        mean_slope_lower=line.mean_coefficient_lower,
        mean_slope_upper=line.mean_coefficient_upper,
        best_model=regression.best_model(level) if line.rejects(level) else Model.NULL,
    )


@np.errstate(all="ignore")
def infer_regression(
    field: Coefficients, resampling: Resampling, indices: np.ndarray
) -> FieldRegression | Status:
    """Test a field's response to each of ``indices`` by (index, step), beside the others.

    The scores are the least-squares estimates, as generalised ones would measure only the fast part
    of a relation. A step at which an index is NaN is left out. The field is inconclusive if no index
    is found, and one of them could have been missed.
    """
    known = np.isfinite(indices).all(axis=0)
    field = replace(field, record=field.record.only(known))
    if field.status:
        return field.status
    regression = _Regression(field, list(np.where(known, indices, np.float64(0))[:, None]))
    if regression.status:
        return regression.status
    each = [regression.test(j, resampling, generalised=False) for j in range(len(indices))]
    by_index: dict[str, Any] = {
        name: None if first is None else np.array([getattr(one, name) for one in each])
        for name, first in vars(each[0]).items()
    }
    is_found = any(one.rejects(resampling.level) for one in each)
    return replace(
        FieldRegression(**by_index),
        status=Status.OK if is_found else max(one.status for one in each),
        control_share=np.mean([one.control_share for one in each]),
    )
