"""Changes in the mean of a field: whether there are any, of what shape, when and how large."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from xr_spatialtests._numerics.engine.breaks import (
    breaks_of,
    describe,
    in_slots,
    known_date_noise,
    process_on_steps,
)
from xr_spatialtests._numerics.engine.field.coefficients import Coefficients
from xr_spatialtests._numerics.engine.field.flips import Resampling
from xr_spatialtests._numerics.engine.field.results import FieldBreaks, FieldTest
from xr_spatialtests._numerics.engine.field.search import FieldSearch
from xr_spatialtests._numerics.engine.linear_model import LinearModel
from xr_spatialtests._numerics.engine.question import Question
from xr_spatialtests._numerics.engine.search import Search
from xr_spatialtests._numerics.engine.sizes import large_change, sizes_at
from xr_spatialtests._numerics.status import Status


class Searched(NamedTuple):
    """A ``test`` for any change, its ``process`` by step, and the ``search`` of the degrees."""

    test: FieldTest
    process: np.ndarray
    search: FieldSearch


def search_field(
    field: Coefficients, resampling: Resampling, question: Question
) -> Searched | Status:
    """Test a field for the changes that are asked about."""
    modes, steps = field.varying, field.steps
    search = FieldSearch(field.degrees(modes), question, field.control_log_likelihood(modes))
    if not question.allowed(steps).any():
        return Status.TOO_FEW_STEPS
    if not search.allowed.any():
        return Status.COLLINEAR_ON_VALID_CELLS
    if field.is_series:
        series = breaks_of(field.series(modes), question, resampling.level, drawn=True)
        if series.status[0]:
            return Status(series.status[0])
        test = FieldTest(
            statistic=series.statistic.item(),
            pvalue=series.pvalue.item(),
            threshold=series.threshold.item(),
            pvalue_by_degree=series.pvalue,
            detectable=series.detectable.item(),
        )
        process, share = series.process, series.control_share
    else:
        test, by_block = search.test(resampling)
        if field.area_mean is not None and resampling.n_resamples:
            mean = breaks_of(field.series(field.area_mean), question, resampling.level)
            test = test.with_area_mean(mean)
        process, share = (
            process_on_steps(steps, question, by_block),
            search.prior.control_share(search.weights.mean(axis=1)),
        )
    test = field.completed(test, resampling, modes, large_change(field.modes, question), share)
    return Searched(test, process[0], search)


def _area_mean_sizes(
    field: Coefficients, question: Question, dates: np.ndarray, level: float
) -> dict[str, Any]:
    """Return by name the sizes and bounds of the area mean's changes, as those of any series."""
    if field.area_mean is None:
        return {}
    sample = field.series(field.area_mean)
    if question.at is None:
        search = Search(sample, question)
        covariance, weights = search.covariance, search.weights
    else:
        covariance, weights = known_date_noise(sample, question)
    sizes = sizes_at(sample, question, dates, covariance, weights, level).named()
    del sizes["shift"]  # Every mode has one.
    return {name: in_slots(values, question)[0] for name, values in sizes.items()}


def _contrasts(field: Coefficients, question: Question, dates: np.ndarray) -> np.ndarray:
    """Return by (change, step) the weights that give each change's least-squares size."""
    model = LinearModel(field.modes, question.columns(field.steps, dates))
    contrasts = (model.contrasts / model.half_ranges[..., None])[0, -dates.shape[1] :]
    return in_slots(contrasts.T, question).T


@np.errstate(all="ignore")
def infer_breaks(
    field: Coefficients, resampling: Resampling, question: Question
) -> FieldBreaks | Status:
    """Test for breaks, and return their shape, dates and sizes, or else the best candidate's."""
    searched = field.status or search_field(field, resampling, question)
    if isinstance(searched, Status):
        return searched
    (test, process, search), steps, level = searched, field.steps, resampling.level
    modes = field.varying
    means = Search(field.series(modes), question) if field.is_series else search
    described = describe(means, np.array([test.rejects(level)]), level)
    dates = described.dates[0]
    indices: dict[str, Any] = {
        name: in_slots(each, question)[0] for name, each in described.indices(steps).items()
    }

    columns = described.best_columns(steps, question)
    first_mode = field.series(np.arange(len(modes)) == 0).fitted(columns)[1][0, field.present]
    observed, fit = field.drawn(columns, columns)
    contrasts = _contrasts(field, question, dates)
    result = FieldBreaks(
        **vars(test),
        **_area_mean_sizes(field, question, dates, level),
        **indices,
        process=process,
        n_breaks=int(described.n_breaks[0]),
        best_model=int(described.best_model[0]),
        best_model_breaks=int(described.n_breaks[0] * ~described.gradual[0]),
        gradual=bool(described.gradual[0]),
        shift=contrasts @ field.residuals.T,
        weights=contrasts,
        mean_change=first_mode[-1] - first_mode[0],
        effective_steps=field.on_degrees(
            search.degrees.effective_steps(search.weights.mean(axis=1)), modes
        ),
        observed=observed,
        fit=fit,
    )
    # Without enough draws to reach the level, nothing is known of the number of breaks.
    if test.threshold is None or np.isnan(test.threshold):
        return replace(result, n_breaks=None, break_index_lower=None, break_index_upper=None)
    return result
