"""The tests of a known column in a field: its trend, and its response to indices."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from xr_spatialtests._numerics.engine.breaks import Candidates, describe
from xr_spatialtests._numerics.engine.coefficient import infer_coefficient
from xr_spatialtests._numerics.engine.field.coefficients import Coefficients
from xr_spatialtests._numerics.engine.field.degrees import Degrees, Fit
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
from xr_spatialtests._numerics.engine.linear_model import LinearModel, standardised
from xr_spatialtests._numerics.engine.noise import posterior
from xr_spatialtests._numerics.engine.question import Question
from xr_spatialtests._numerics.engine.results import Inference, Model
from xr_spatialtests._numerics.engine.sample import LARGE
from xr_spatialtests._numerics.engine.search import Search
from xr_spatialtests._numerics.status import Status


class _KnownColumn:
    """The noise of some ``degrees``, for a test of a ``column`` by (1, step).

    The response to the column may be straight, or bent like a cubic. If either is decisive, it is
    no part of the noise, and the ``weights`` (F5) and the innovations are both found beside it.
    """

    def __init__(self, degrees: Degrees, column: np.ndarray, control: np.ndarray | None) -> None:
        steps, null = degrees.steps, Fit(degrees)
        self._steps, self._null, self._column = steps, null, column
        x = standardised(column, steps)[0]
        means = [[x], [x, x**2, x**3]]
        fits = [null.beside(list(map(steps.column, mean))) for mean in means]
        gains = [null.gain_of_all(fit) for fit in fits]
        log_likelihoods = [null.log_likelihood_with(gain) for gain in gains]
        self.prior = field_prior(log_likelihoods[1][:, 0], control)
        straight, bent = (weigh_models(self.prior, each) for each in log_likelihoods)
        support = np.concatenate([field_log_factor(null, gain, self.prior) for gain in gains])
        if support.max() > DECISIVE:
            best = int(support.argmax())
            self.weights, self._noise, self._beside = (
                (straight, bent)[best],
                fits[best],
                means[best],
            )
        else:
            self.weights = allowing_for_curve(straight, bent, posterior(support)[1])
            self._noise, self._beside = null, []

    def generalised(self) -> Scores:
        """Return the generalised scores."""
        column = self._steps.column(self._column)
        gain = self._null.gain_of_each(column)
        return generalised_scores(self._null, column, gain, self._noise, self.weights)

    def least_squares(self, contrast: np.ndarray, estimate: np.ndarray) -> Scores:
        """Return as scores each mode's least-squares ``estimate``, which has this ``contrast``."""
        span = self._steps.null_span.add(*map(self._steps.anomalies, self._beside))
        residuals = span.remove(self._null.degrees.residuals)
        return least_squares_scores(contrast, estimate, self._noise, residuals, self.weights)


def _as_series(
    field: Coefficients, weights: np.ndarray, column: np.ndarray, level: float
) -> Inference:
    """Test the ``column`` in a weighted sum of the modes, as in any series."""
    return infer_coefficient(LinearModel(field.series(weights), [column]), 0, level)


def _infer_column(
    field: Coefficients, column: np.ndarray, resampling: Resampling, generalised: bool
) -> FieldRegression | Status:
    """Test a ``column`` by (1, step), by its ``generalised`` scores or else by least squares."""
    if field.status:
        return field.status
    model, modes, level = LinearModel(field.modes, [column]), field.varying, resampling.level
    if model.is_collinear.any():
        return Status.COLLINEAR_ON_VALID_CELLS
    estimate, contrast = model.estimate(0), model.contrasts[:, 0] / model.half_ranges
    degrees = field.degrees(modes)
    known = _KnownColumn(degrees, column, field.control_log_likelihood(modes))
    weights = known.weights[:, 0]

    mean = None if field.area_mean is None else _as_series(field, field.area_mean, column, level)
    if field.is_series:
        series = _as_series(field, modes, column, level)
        test, share = FieldTest.of_series(series), series.control_share
    else:
        scores = (
            known.generalised() if generalised else known.least_squares(contrast, estimate[modes])
        )
        test = Statistic(scores, known.weights, degrees.n_effective).test(resampling)
        test, share = test.with_area_mean(mean), known.prior.control_share(weights)
    # A large coefficient moves the mean by a large change over the range of its column.
    limit = LARGE * field.modes.standard_deviation / (2 * model.half_ranges[0])
    test = field.completed(test, resampling, modes, limit, share)

    observed, fit = field.drawn([column] if test.rejects(level) else [], [column])
    return FieldRegression(
        **vars(test),
        coefficient=estimate,
        weights=contrast[0],
        mean_coefficient_lower=None if mean is None else mean.lower.item(),
        mean_coefficient_upper=None if mean is None else mean.upper.item(),
        effective_steps=field.on_degrees(degrees.effective_steps(weights), modes),
        observed=observed,
        fit=fit,
    )


def _best_model(field: Coefficients, level: float) -> int:
    """Return the shape of a change that was found. A step or a curve has a slope too."""
    modes = field.varying
    search: Candidates
    if field.is_series:
        search = Search(field.series(modes), Question())
    else:
        search = FieldSearch(field.degrees(modes), Question(), field.control_log_likelihood(modes))
    return int(describe(search, np.ones(1, bool), level).best_model[0])


@np.errstate(all="ignore")
def infer_trend(field: Coefficients, resampling: Resampling) -> FieldTrend | Status:
    """Test a field for a line, and return each mode's slope and the shape that fits best.

    The scores are the generalised ones of the line in a search. Near a random walk, the error of a
    least-squares slope depends so much on the noise model that a sum of many loses its level.
    """
    line = _infer_column(field, field.record.time[None], resampling, generalised=True)
    if isinstance(line, Status):
        return line
    level = resampling.level
    return FieldTrend(
        **{each.name: getattr(line, each.name) for each in fields(DrawnTest)},
        slope=line.coefficient,
        weights=line.weights,
        mean_slope_lower=line.mean_coefficient_lower,
        mean_slope_upper=line.mean_coefficient_upper,
        best_model=_best_model(field, level) if line.rejects(level) else Model.NULL,
    )


@np.errstate(all="ignore")
def infer_regression(
    field: Coefficients, resampling: Resampling, indices: np.ndarray
) -> FieldRegression | Status:
    """Test a field's response to each of ``indices`` by (index, step), with the others in the null.

    The scores are the least-squares estimates, as generalised ones would measure only the fast part
    of a relation. A step at which an index is NaN is left out. The field is inconclusive if no
    index is found, and one of them could have been missed.
    """
    known = np.isfinite(indices).all(axis=0)
    record, indices, each = field.record.only(known), np.where(known, indices, np.float64(0)), []
    for j, index in enumerate(indices):
        others = np.delete(indices, j, axis=0).T
        own = replace(record, design=record.design.with_terms(others)) if others.size else record
        one = _infer_column(replace(field, record=own), index[None], resampling, generalised=False)
        if isinstance(one, Status):
            return one
        each.append(one)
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
