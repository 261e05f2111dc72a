"""Changes in the mean of each series: whether there are any, of what shape, when and how large."""

from dataclasses import dataclass, replace
from typing import Literal, Protocol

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


def _known_date_model(sample: Sample, question: Question) -> tuple[LinearModel, int]:
    """Return the linear model of the change at a given date, and the place of its column."""
    columns = question.columns(sample.steps, question.known_date(sample.steps))
    return LinearModel(sample, columns), len(columns) - 1


def known_date_noise(sample: Sample, question: Question) -> tuple[Covariance, np.ndarray]:
    """Return the covariance and the models' weights with which a given date is tested."""
    model, j = _known_date_model(sample, question)
    return model.covariance, model.weights(j)


def _test_known_date(
    sample: Sample, question: Question, level: float, ranks: bool
) -> tuple[ChangeTest, Covariance, np.ndarray]:
    """Test the change at a given date as a known column. Also return the noise that it used."""
    model, j = _known_date_model(sample, question)
    law = (model.least_squares_law if ranks else model.generalised_law)(j, model.weights(j))
    lower, upper, detectable = law.interval_and_detectable(level)
    # The test rejects once the estimate is further from 0 than the nearer bound is from it.
    reach = np.where(law.statistic > 0, law.centre - lower, upper - law.centre)
    statistic, threshold = np.abs(law.centre) / law.standard_error, reach / law.standard_error
    process = np.repeat(statistic[:, None], sample.steps.n_blocks, axis=1)
    has_room = question.allowed(sample.steps).any(axis=1)
    reasons = np.broadcast_arrays(~has_room, model.is_collinear[:, j])
    status = np.select(reasons, [Status.TOO_FEW_STEPS, Status.COLLINEAR_ON_VALID_CELLS])
    test = ChangeTest(law.pvalue(), statistic, threshold, detectable, process, status)
    return test, model.covariance, law.weights


class Candidates(Protocol):
    """What a search, of series or of a field, knows of the means: see :class:`.search.Search`."""

    steps: Steps
    question: Question

    @property
    def segmentations(self) -> list[np.ndarray]:
        """The dates of the best two changes, three and so on."""

    @property
    def support(self) -> np.ndarray:
        """The log posterior of each mean, by (series, mean)."""

    def log_factor_by_date(self, others: np.ndarray) -> np.ndarray:
        """Return the log Bayes factor of one more change, by (series, block)."""

    def ratios(self, others: np.ndarray) -> np.ndarray:
        """Return the least-squares likelihood ratio of one more change, by (series, step)."""


@dataclass(frozen=True, eq=False)
class Description:
    """The shape of each series' mean. ``dates`` is (best, lower, upper) by (series, change).

    A series in which nothing was found has the date of its best candidate.
    """

    dates: np.ndarray
    n_breaks: np.ndarray
    gradual: np.ndarray
    best_model: np.ndarray
    is_lowest_curve: np.ndarray

    def indices(self, steps: Steps) -> dict[str, np.ndarray]:
        """Return the dates under the names of the result's variables, with NaN for none."""
        names = "break_index", "break_index_lower", "break_index_upper"
        dates = np.where(self.dates < len(steps.time), self.dates, np.nan)
        return dict(zip(names, dates, strict=True))

    def best_columns(self, steps: Steps, question: Question) -> list[np.ndarray]:
        """Return the columns that the best mean of one series adds to the null."""
        if self.gradual[0]:
            return steps.curves[: 1 if self.is_lowest_curve[0] else 3]
        return question.columns(steps, self.dates[0]) if self.n_breaks[0] else []


def describe(search: Candidates, rejects: np.ndarray, level: float) -> Description:
    """Choose the likeliest mean where the test ``rejects``, and date its changes."""
    steps, question, support = search.steps, search.question, search.support
    n_steps, best = len(steps.time), support.argmax(axis=1)
    count = np.where(rejects, 1 + np.c_[support[:, ONE_CHANGE], support[:, SEVERAL:]].argmax(1), 1)
    dates = np.full((len(count), count.max()), n_steps)
    dates[:, 0] = 0  # A single change needs no first guess.
    for some in search.segmentations[: count.max() - 1]:
        dates[count == some.shape[1], : some.shape[1]] = some[count == some.shape[1]]
    if question.at is None:
        dates = dating.settle(
            steps, question, dates, search.log_factor_by_date, search.ratios, level
        )
    else:
        dates = np.stack([dates + question.known_date(steps)] * 3)

    # The date of a gradual change means little, so its interval is the whole record.
    gradual = rejects & np.isin(best, (LINE, CUBIC)) & np.isfinite(support[:, ONE_CHANGE])
    allowed = question.allowed(steps)
    ends = np.stack([allowed.argmax(axis=1), n_steps - 1 - allowed[:, ::-1].argmax(axis=1)])
    dates[1:] = np.where(gradual[:, None] & (dates[0] < n_steps), ends[..., None], dates[1:])
    smooth = np.where((best == LINE) & (steps.degree == 0), Model.LINE, Model.CURVE)
    dated = Model.STEPS if question.change == "step" else Model.BROKEN_LINE
    best_model = np.select([gradual, rejects], [smooth, dated], Model.NULL)
    return Description(dates, rejects * count, gradual, best_model, best == LINE)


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
    steps = sample.steps
    tested = scored(sample, aligned(sample)) if ranks else sample
    search = Search(tested, question)
    if question.at is None:
        test, covariance, weights = search.test(level), search.covariance, search.weights
    else:
        test, covariance, weights = _test_known_date(tested, question, level, ranks)

    rejects = test.pvalue <= level
    shape = describe(search, rejects, level)
    sizes = sizes_at(sample, question, shape.dates[0], covariance, weights, level, ranks)
    if ranks and question.at is not None:
        estimate, lower, upper = sizes.jump
        rises = np.where(estimate == 0, upper > -lower, estimate > 0)
        sizes.jump[1:] = agreeing(lower, upper, rejects[:, None], rises)
    by_change = sizes.named() | shape.indices(steps)

    columns = question.columns(steps, shape.dates[0])
    # A change itself makes the values lopsided, so their shape is judged beside it.
    left = steps.null_span.add(*map(steps.anomalies, columns)).remove(sample.anomalies)
    skewness, outlier = sample.shape_of(left)
    limit = large_change(sample, question)
    status = np.select(
        [sample.status > 0, tested.status > 0], [sample.status, tested.status], test.status
    )
    result = Breaks(
        pvalue=test.pvalue,
        statistic=test.statistic,
        threshold=test.threshold,
        detectable=test.detectable * (limit / large_change(tested, question)),
        detectable_limit=limit,
        n_breaks=shape.n_breaks,
        best_model=shape.best_model,
        gradual=shape.gradual,
        autocorrelation=sample.autocorrelation(sample.residuals),
        skewness=skewness,
        outlier=outlier,
        weights=weights,
        control_share=sample.prior.control_share(weights),
        status=status,
        **{name: in_slots(values, question) for name, values in by_change.items()},
    )
    if drawn:
        observed, fit = sample.fitted(shape.best_columns(steps, question))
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
