"""Changes in the mean of each series: whether there are any, of what shape, when and how large."""

from dataclasses import replace
from typing import Literal

import numpy as np

from xr_spatialtests._numerics.engine import dating
from xr_spatialtests._numerics.engine.covariance import Covariance
from xr_spatialtests._numerics.engine.linear_model import LinearModel
from xr_spatialtests._numerics.engine.prior import NoisePrior
from xr_spatialtests._numerics.engine.question import Question
from xr_spatialtests._numerics.engine.ranks import agreeing, aligned, scored
from xr_spatialtests._numerics.engine.record import Batch, Record
from xr_spatialtests._numerics.engine.results import Breaks, Model
from xr_spatialtests._numerics.engine.sample import Sample
from xr_spatialtests._numerics.engine.search import (
    CUBIC,
    LINE,
    ONE_CHANGE,
    SEVERAL,
    ChangeTest,
    Search,
)
from xr_spatialtests._numerics.engine.sizes import large_change, sizes_at
from xr_spatialtests._numerics.engine.steps import Steps
from xr_spatialtests._numerics.status import Status

BreakMethod = Literal["least-squares", "ranks"]


def _test_known_date(
    search: Search, level: float, ranks: bool
) -> tuple[ChangeTest, Covariance, np.ndarray]:
    """Test the change at a given date as a known column. Also return the noise that it used."""
    sample, question = search.sample, search.question
    columns = question.columns(sample.steps, question.allowed(sample.steps).argmax(axis=1)[:, None])
    model, j = LinearModel(sample, columns), len(columns) - 1
    law = (model.least_squares_law if ranks else model.generalised_law)(j, model.weights(j))
    lower, upper, detectable = law.interval_and_detectable(level)
    # The test rejects once the estimate is further from 0 than the nearer bound is from it.
    reach = np.where(law.statistic > 0, law.centre - lower, upper - law.centre)
    statistic, threshold = np.abs(law.centre) / law.standard_error, reach / law.standard_error
    process = np.where(search.allowed, statistic[:, None], -np.inf)
    test = ChangeTest(law.pvalue(), statistic, threshold, detectable, process)
    return test, model.covariance, law.weights


def _dates(search: Search, count: np.ndarray, level: float) -> np.ndarray:
    """Return (best, lower, upper) by (series, change) for ``count`` changes in each series."""
    steps = search.sample.steps
    dates = np.full((len(count), count.max()), len(steps.time))
    dates[:, 0] = 0
    for some in search.segmentations[: count.max() - 1]:
        dates[count == some.shape[1], : some.shape[1]] = some[count == some.shape[1]]
    return dating.settle(
        steps, search.question, dates, search.log_factor_by_date, search.ratios, level
    )


def in_slots(values: np.ndarray, question: Question) -> np.ndarray:
    """Give what is by (series, change) a NaN for each change that was not found."""
    missing = question.max_breaks - values.shape[1]
    return np.pad(values, ((0, 0), (0, missing)), constant_values=np.nan)


def process_on_steps(steps: Steps, question: Question, process: np.ndarray) -> np.ndarray:
    """Give each step of one series the ``process`` of a change after it, by (1, step); else NaN."""
    scores = np.where(question.allowed(steps), process[:, steps.block[0]], np.nan)[steps.present]
    by_step = np.full(steps.present.shape, np.nan)
    by_step[steps.present] = np.r_[np.where(np.isfinite(scores), scores, np.nan)[1:], np.nan]
    return by_step


def breaks_of(
    sample: Sample, question: Question, level: float, ranks: bool = False, drawn: bool = False
) -> Breaks:
    """Test each series of a sample for changes, and date and measure them or the best candidate."""
    steps, n_steps = sample.steps, len(sample.steps.time)
    tested = scored(sample, aligned(sample)) if ranks else sample
    search = Search(tested, question)
    if question.at is None:
        test, covariance, weights = search.test(level), search.covariance, search.weights
    else:
        test, covariance, weights = _test_known_date(search, level, ranks)

    rejects, best = test.pvalue <= level, search.support.argmax(axis=1)
    by_count = np.c_[search.support[:, ONE_CHANGE], search.support[:, SEVERAL:]]
    count = np.where(rejects, 1 + by_count.argmax(axis=1), 1)
    dates = _dates(search, count, level)
    sizes = sizes_at(sample, question, dates[0], covariance, weights, level, ranks)
    if ranks and question.at is not None:
        estimate, lower, upper = sizes.jump
        sizes.jump[1:] = agreeing(lower, upper, rejects[:, None], estimate + lower + upper > 0)

    # A gradual change has no date, so its interval is the whole record.
    gradual, allowed = rejects & np.isin(best, (LINE, CUBIC)), question.allowed(steps)
    ends = np.stack([allowed.argmax(axis=1), n_steps - 1 - allowed[:, ::-1].argmax(axis=1)])
    dates[1:] = np.where(gradual[:, None] & (dates[0] < n_steps), ends[..., None], dates[1:])
    smooth = np.where((best == LINE) & (steps.degree == 0), Model.LINE, Model.CURVE)
    dated = Model.STEPS if question.change == "step" else Model.BROKEN_LINE
    names = "break_index", "break_index_lower", "break_index_upper"
    by_change = sizes.named() | dict(
        zip(names, np.where(dates < n_steps, dates, np.nan), strict=True)
    )

    columns = question.columns(steps, dates[0])
    # A change itself makes the values lopsided, so their shape is judged beside it.
    left = steps.null_span.add(*map(steps.anomalies, columns)).remove(sample.anomalies)
    skewness, outlier = sample.shape_of(left)
    limit = large_change(sample, question)
    status = np.select(
        [sample.status > 0, tested.status > 0], [sample.status, tested.status], search.status
    )
    result = Breaks(
        pvalue=test.pvalue,
        statistic=test.statistic,
        threshold=test.threshold,
        detectable=test.detectable * (limit / large_change(tested, question)),
        detectable_limit=limit,
        n_breaks=rejects * count,
        best_model=np.select([gradual, rejects], [smooth, dated], Model.NULL),
        gradual=gradual,
        autocorrelation=sample.autocorrelation(sample.residuals),
        skewness=skewness,
        outlier=outlier,
        weights=weights,
        control_share=sample.prior.control_share(weights),
        status=status,
        **{name: in_slots(values, question) for name, values in by_change.items()},
    )
    if drawn:
        shown = steps.curves[: 1 if best[0] == LINE else 3] if gradual[0] else columns
        observed, fit = sample.fitted(shown if rejects[0] else [])
        process = process_on_steps(steps, question, test.process)
        result = replace(result, observed=observed, fit=fit, process=process)
    return result.where(status == Status.OK)


def infer_breaks(
    record: Record,
    question: Question,
    prior: NoisePrior,
    level: float,
    method: BreakMethod = "least-squares",
    drawn: bool = False,
) -> Breaks:
    """Test each series for changes. A record of one series may be ``drawn`` as well."""

    def test(batch: Batch) -> Breaks:
        sample = Sample(batch.steps, batch.values, prior[batch.rows])
        return breaks_of(sample, question, level, method == "ranks", drawn)

    result = record.run(test, Breaks, record.width(prior.models), depth=max(8, len(prior.models)))
    return replace(result, n=record.count).with_verdict(level)
