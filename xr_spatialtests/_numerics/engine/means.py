"""Tests of a record's plain mean: against 0, and against that of another record."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.engine.gls import Gls
from xr_spatialtests._numerics.engine.least_squares import dot, indicators
from xr_spatialtests._numerics.engine.linear_model import variance_of_contrast
from xr_spatialtests._numerics.engine.noise import posterior
from xr_spatialtests._numerics.engine.prior import NoisePrior
from xr_spatialtests._numerics.engine.ranks import agreeing, normal_scores, shift_to_reach
from xr_spatialtests._numerics.engine.record import Batch, Record
from xr_spatialtests._numerics.engine.results import Inference, Result, missing
from xr_spatialtests._numerics.engine.sample import LARGE, Sample
from xr_spatialtests._numerics.engine.student import StudentMixture
from xr_spatialtests._numerics.status import Status

MeanMethod = Literal["least-squares", "ranks"]

# Uneven steps seldom meet the same day of the year, so their seasons are told by the month.
_MONTHS = 12


@dataclass(frozen=True, eq=False, kw_only=True)
class _Mean(Result):
    """One record's ``mean``, with its ``error`` and ``log_likelihood`` by (series, model)."""

    mean: np.ndarray = missing()
    error: np.ndarray = missing()
    dof: np.ndarray = missing()
    log_likelihood: np.ndarray = missing()
    independent_error: np.ndarray = missing()
    independent_dof: np.ndarray = missing()
    standard_deviation: np.ndarray = missing()
    skewness: np.ndarray = missing()
    outlier: np.ndarray = missing()
    contrast: np.ndarray = missing()


def _measure(sample: Sample, may_drift: bool, keep_contrast: bool) -> _Mean:
    """Return the mean c'y of each series, with the variance of equation (9) under each model."""
    steps, residuals, contrast = sample.steps, sample.residuals, sample.steps.mean_weights
    covariance, line = sample.covariance(residuals), steps.line if may_drift else []
    gls = Gls(steps, covariance, list(map(steps.column, line)), steps.means(residuals))
    fit = gls.fit(range(len(line)))
    variance = variance_of_contrast(steps, covariance, fit.rss(0) / fit.dof(0), contrast, residuals)
    # A record may drift within its own period, which must not pass for slow noise.
    drift = np.logaddexp(0, fit.log_bayes_factor(0, len(line)))
    skewness, outlier = sample.shape_of(residuals)
    status = sample.status
    return _Mean(
        mean=dot(contrast, sample.values),
        error=np.sqrt(variance) * sample.unit[:, None],
        dof=fit.dof(0)[:, 0],
        log_likelihood=fit.log_likelihood(0) + drift,
        independent_error=sample.standard_deviation * np.sqrt(dot(contrast, contrast)),
        independent_dof=steps.null_dof,
        standard_deviation=sample.standard_deviation,
        skewness=skewness,
        outlier=outlier,
        contrast=contrast if keep_contrast else np.array(np.nan),
        status=status,
    ).where(status == Status.OK)


def _admit_constant(record: Record, own: _Mean, other: _Mean) -> _Mean:
    """Let a record without noise, such as one of ice that has gone, meet one that has some."""
    is_still = (own.status == Status.CONSTANT) & (other.status == Status.OK)
    if not is_still.any():
        return own
    exact = {"mean": np.fmax.reduce(record.values, axis=1), "dof": 1, "independent_dof": 1}
    exact["contrast"] = record.present / np.maximum(record.count, 1)[:, None]
    arrays = {}
    for name, like in other.arrays().items():
        rows = is_still.reshape(-1, *[1] * (like.ndim - 1))
        known = exact[name] if name in exact else np.zeros(like.shape)
        arrays[name] = np.where(rows, known, getattr(own, name))
    return _Mean(status=np.where(is_still, Status.OK, own.status), **arrays)


def _shared_phases(records: Sequence[Record]) -> list[np.ndarray]:
    """Return the phase of each step of each record, numbered alike in all.

    Positions must be counted from the same point of the cycle. Where the calendars differ or the
    steps are uneven, the cycle is cut into equal parts.
    """
    cycles, positions = zip(*((r.design.cycle, r.design.position) for r in records), strict=True)
    if Cycle() in cycles:
        return [np.zeros(len(position), int) for position in positions]
    is_even = not any((np.diff(position) % 1).any() for position in positions)
    if len(set(cycles)) == 1 and (is_even or cycles[0].year is None):
        each = [cycles[0].phase_of(position) for position in positions]
    else:
        lengths = [cycle.year or cycle.period for cycle in cycles]
        parts = int(min(*lengths, np.inf if is_even else _MONTHS))
        each = [(p + 0.5) % n * parts // n for p, n in zip(positions, lengths, strict=True)]
    numbered = np.unique(np.concatenate(each), return_inverse=True)[1]
    return np.split(numbered, np.cumsum([len(phase) for phase in each])[:-1])


def in_common_phases(first: Record, second: Record) -> list[Record]:
    """Return two records without the phases that only one has, or a season passes for a change."""
    phases = _shared_phases([first, second])
    if not np.concatenate(phases).any():
        return [first, second]
    both = indicators(np.concatenate(phases))
    own = both[: len(phases[0])], both[len(phases[0]) :]
    counts = [r.present.astype(float) @ i for r, i in zip((first, second), own, strict=True)]
    is_common = (counts[0] > 0) & (counts[1] > 0)
    # A series beside an empty one keeps its values, so that its status tells which is empty.
    is_common |= ((first.count == 0) | (second.count == 0))[:, None]
    return [r.only(is_common[:, phase]) for r, phase in zip((first, second), phases, strict=True)]


def _welch(
    weights: np.ndarray, estimate: np.ndarray, errors: np.ndarray, dofs: np.ndarray
) -> StudentMixture:
    """Return equation (21), from each record's ``errors`` by (record, series, model)."""
    largest = errors.max(axis=0)
    shares = np.square(errors / largest)
    total = shares.sum(axis=0)
    error, dof = largest * np.sqrt(total), total**2 / np.sum(shares**2 / dofs[..., None], axis=0)
    return StudentMixture(weights, estimate[:, None], error, dof)


def _test_means(
    records: Sequence[Record],
    prior: NoisePrior,
    level: float,
    steady: bool,
    keep_contrast: bool = False,
) -> tuple[Inference, list[_Mean]]:
    """Test the mean of one record, or the difference of two, and return what each showed."""
    width = np.min([record.width(prior.models) for record in records], axis=0)

    def measure(batch: Batch) -> _Mean:
        sample = Sample(batch.steps, batch.values, prior[batch.rows], steady)
        return _measure(sample, may_drift=len(records) > 1, keep_contrast=keep_contrast)

    means = [record.run(measure, _Mean, width) for record in records]
    if len(records) > 1:
        means = [_admit_constant(*each) for each in zip(records, means, means[::-1], strict=True)]
    status = np.where(means[0].status, means[0].status, means[-1].status)
    if not (status == Status.OK).any():
        return Inference(status=status), means

    def stacked(name: str) -> np.ndarray:
        return np.array([getattr(mean, name) for mean in means])

    estimate = means[0].mean - stacked("mean")[1:].sum(axis=0)
    weights = posterior(prior.log + stacked("log_likelihood").sum(axis=0))
    law = _welch(weights, estimate, stacked("error"), stacked("dof"))
    errors, dofs = stacked("independent_error")[..., None], stacked("independent_dof")
    independent = _welch(np.ones((len(estimate), 1)), estimate, errors, dofs)
    lower, upper, detectable = law.interval_and_detectable(level)
    efficiency = np.minimum(independent.standard_error / law.standard_error, 1) ** 2
    most_skewed = np.abs(stacked("skewness")).argmax(axis=0)[None]
    result = Inference(
        estimate=estimate,
        lower=lower,
        upper=upper,
        statistic=law.statistic,
        pvalue=law.pvalue(),
        pvalue_independent=independent.pvalue(),
        detectable=detectable,
        detectable_limit=LARGE * stacked("standard_deviation").max(axis=0),
        effective_steps=efficiency * sum(record.count for record in records),
        skewness=np.take_along_axis(stacked("skewness"), most_skewed, axis=0)[0],
        outlier=stacked("outlier").max(axis=0),
        weights=weights,
        control_share=prior.control_share(weights),
        status=status,
    )
    return result.where(status == Status.OK), means


def _test_ranks(records: Sequence[Record], prior: NoisePrior, level: float) -> Inference:
    """Test the normal scores of two records ranked together, and find the shift between them.

    One record is ranked together with its own negative, which gives the scores of its signed ranks.
    """
    first, is_alone = records[0], len(records) == 1
    second = replace(first, values=-first.values) if is_alone else records[1]
    values = np.hstack([first.values, second.values]).astype(float)
    phase = np.concatenate(_shared_phases([first, second]))
    # Lowering the first record by δ raises its negative by as much.
    column = np.where(np.arange(len(phase)) < len(first.time), 1.0, -1.0 * is_alone)[None]

    def test(shift: np.ndarray) -> tuple[Inference, list[_Mean]]:
        scores = np.split(
            normal_scores(values - shift[:, None] * column, phase), [len(first.time)], 1
        )
        ranked = [replace(r, values=own) for r, own in zip(records, scores, strict=False)]
        return _test_means(ranked, prior, level, steady=True, keep_contrast=True)

    plain = _test_means(records, prior, level, steady=True)[0]
    result, means = test(np.zeros(len(values)))
    status = np.where(plain.status, plain.status, result.status)
    if not (status == Status.OK).any():
        return Inference(status=status)
    contrast = np.hstack([means[0].contrast, -means[-1].contrast]) / (1 + is_alone)
    estimate = shift_to_reach(values, column, contrast, phase, np.zeros(len(values)))
    noise = test(np.nan_to_num(estimate, posinf=0, neginf=0))[0]
    reach = (noise.upper - noise.lower) / 2
    bounds = [shift_to_reach(values, column, contrast, phase, side * reach) for side in (1, -1)]
    lower, upper = agreeing(bounds[0], bounds[1], result.pvalue <= level, result.statistic > 0)
    return replace(
        result,
        estimate=estimate,
        lower=np.minimum(lower, estimate),
        upper=np.maximum(upper, estimate),
        detectable=result.detectable / result.detectable_limit * plain.detectable_limit,
        detectable_limit=plain.detectable_limit,
        skewness=plain.skewness,
        outlier=plain.outlier,
        status=status,
    ).where(status == Status.OK)


def infer_means(
    records: Sequence[Record],
    prior: NoisePrior,
    level: float,
    method: MeanMethod = "least-squares",
    steady: bool = False,
) -> Inference:
    """Test that the mean of one record is 0, or that those of two are equal.

    Two records share the model of their noise, and not its variance. Under each model the test is
    Welch's (1947), with each mean's true variance. If ``steady``, the spread is taken as constant.
    """
    records = in_common_phases(*records) if len(records) > 1 else records
    # Series that cannot be tested go through the arithmetic as NaN.
    with np.errstate(all="ignore"):
        if method == "ranks":
            result = _test_ranks(records, prior, level)
        else:
            result = _test_means(records, prior, level, steady)[0]
    return replace(result, n=records[0].count, n_other=records[-1].count).with_verdict(level)
