"""Read one slice of a field's coefficients, and describe what a test finds in it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from xr_spatialtests._numerics import published_cusum as published
from xr_spatialtests._numerics.old_engine import breaks, field
from xr_spatialtests._numerics.old_engine.basis import dot
from xr_spatialtests._numerics.old_engine.breaks import Shapes
from xr_spatialtests._numerics.old_engine.coefficient import Column, Results, holding, infer_column
from xr_spatialtests._numerics.old_engine.dating import Question
from xr_spatialtests._numerics.old_engine.flips import Resampling, grouped
from xr_spatialtests._numerics.old_engine.many import MIN_STEPS, Record
from xr_spatialtests._numerics.old_engine.means import infer_means
from xr_spatialtests._numerics.old_engine.noise import Models, field_models, noise_models
from xr_spatialtests._numerics.old_engine.sample import LARGE, Sample
from xr_spatialtests._numerics.old_engine.steps import Steps, count_means
from xr_spatialtests._numerics.status import Status

_RESAMPLED = ("pvalue", "pvalue_by_degree", "threshold", "detectable")


@dataclass(frozen=True, eq=False)
class Slice:
    """Coefficients by (mode, step), with NaN at absent steps, of the rising ``degree``.

    A degree that varies by no more than ``floor`` holds only rounding. ``controls`` are records of
    the same modes without a change: a control run, or deviations from an ensemble's mean.
    """

    record: Record
    degree: np.ndarray
    floor: float
    controls: tuple[Record, ...] = ()
    width: float | None = None

    @cached_property
    def present(self) -> np.ndarray:
        """The steps that are there."""
        return ~np.isnan(self.record.values).any(axis=0)

    def _steps(self, models: Models) -> Steps:
        count = self.present.sum()
        n_means = count_means(count, models) if self.width is None else round(count / self.width)
        return Steps(self.record.design, self.record.time, self.present[:, None], models, n_means)

    @cached_property
    def steps(self) -> Steps:
        """The steps, under the noise models of a field."""
        return self._steps(field_models())

    @cached_property
    def whole(self) -> Sample:
        """Every mode, each as a series of its own."""
        return Sample(self.steps, np.nan_to_num(self.record.values.T * self.present[:, None]))

    @cached_property
    def varying(self) -> np.ndarray:
        """The modes of the degrees whose means vary about the null."""
        group = np.unique(self.degree, return_inverse=True)[1]
        sizes = np.abs(self.steps.means(self.whole.residuals)).max(axis=0) * self.whole.size
        above = sizes > self.floor / np.sqrt(self.steps.sizes.max())
        return (np.bincount(group, above) > 0)[group]

    @property
    def status(self) -> Status:
        """Why the slice cannot be tested."""
        if self.present.sum() < MIN_STEPS * (self.width or 1):
            return Status.TOO_FEW_STEPS
        if (np.abs(self.whole.anomalies) * self.whole.size).max() <= self.floor:
            return Status.CONSTANT
        if not self.varying.any():
            return Status.PERFECT_FIT if self.steps.terms else Status.CONSTANT
        return Status.TOO_FEW_STEPS if Status.TOO_FEW_STEPS in self.whole.status else Status.OK

    @property
    def is_series(self) -> bool:
        """Whether one coefficient is all that varies."""
        return self.varying.sum() == 1

    def combined(self, weights: np.ndarray) -> tuple[Record, np.ndarray]:
        """Return a weighted sum of the modes as a series, and the evidence on its noise."""
        one, *controls = (
            replace(each, values=np.tensordot(weights, each.values, 1)[None])
            for each in (self.record, *self.controls)
        )
        models = noise_models()
        width = one.width(models) if self.width is None else np.array([self.width])
        evidence = (control.evidence(models, width) for control in controls)
        return one, sum(evidence, np.zeros((1, len(models))))

    def series(self, weights: np.ndarray) -> Sample:
        """Return that sum, ready for the tests of one series."""
        one, evidence = self.combined(weights)
        return Sample(self._steps(noise_models()), np.nan_to_num(one.values.T), evidence.T)

    def in_groups(self, modes: np.ndarray) -> Sample:
        """Return these modes, grouped by degree."""
        degrees, starts = np.unique(self.degree[modes], return_index=True)
        evidence = np.zeros((len(self.steps.models), len(degrees)))
        for control in self.controls:
            members = control.values.reshape(len(modes), -1, control.values.shape[-1])
            own = replace(control, values=members.reshape(-1, members.shape[-1]))
            width = self.present.sum() / self.steps.n_means
            run = Slice(own, np.repeat(self.degree, members.shape[1]), self.floor, width=width)
            if run.status == Status.OK:
                known = np.isin(degrees, run.degree[run.varying])
                fit = run.in_groups(np.isin(run.degree, degrees[known])).null
                evidence[:, known] += fit.log_likelihood
        return grouped(self.steps, self.whole.values[:, modes], starts, evidence)

    @cached_property
    def sample(self) -> Sample:
        """What is tested."""
        return self.series(self.varying) if self.is_series else self.in_groups(self.varying)

    @property
    def area_mean(self) -> Sample | None:
        """The coefficient of degree 0, if there is one that varies."""
        first = self.degree == 0
        return self.series(first) if first.sum() == 1 and self.varying[0] else None

    def by_degree(self, values: Any, modes: np.ndarray | None = None) -> np.ndarray:
        """Spread values of the degrees that vary over all of them."""
        first = np.unique(self.degree, return_index=True)[1]
        spread = np.full(len(first), np.nan)
        spread[(self.varying if modes is None else modes)[first]] = values
        return spread

    def leading_pattern(self, columns: list[np.ndarray], changed: bool) -> Results:
        """Return the series of one pattern of unit length, and its fit with ``columns``.

        The pattern is that of the change if there is one. Otherwise it is the leading pattern of
        the noise, because among many series one can always be found that seems to change.
        """
        steps, shown = self.steps, self.whole.residuals * self.whole.size / self.whole.size.max()
        if changed:
            shown = (
                shown - steps.plain.add(*map(steps.anomalies, columns)).remove(shown[:, None])[:, 0]
            )
        pattern = np.linalg.svd(steps.means(shown), full_matrices=False)[2][0]
        # Any fixed rule will do for the sign. This one keeps the global mean upright.
        pattern *= np.sign(pattern[np.argmax(np.abs(pattern) > 1e-6)])
        drawn = breaks.fitted(Sample(steps, self.whole.values @ pattern[:, None]), columns)
        return {name: v[:, 0] - np.nanmean(drawn["observed"]) for name, v in drawn.items()}

    def finish(
        self, found: Results, limit: np.ndarray, resampling: Resampling, modes: Any = None
    ) -> dict[str, Any]:
        """Keep a test's own numbers. ``limit`` is the change in each mode that counts as large."""
        found = {"pvalue_by_degree": found.get("pvalue", np.array(np.nan)), **found}
        kept = ("statistic", *(_RESAMPLED if resampling.n_resamples else ()))
        result = {name: np.squeeze(found[name]) for name in kept if name in found}
        if resampling.n_resamples:
            result["pvalue_by_degree"] = self.by_degree(found["pvalue_by_degree"], modes)
        return result | {"detectable_limit": np.hypot.reduce(np.ravel(limit)), "status": Status.OK}


def _effective_steps(shapes: Shapes) -> np.ndarray:
    """Return for each group the number of independent steps whose mean would be as certain."""
    sample, steps = shapes.sample, shapes.sample.steps
    values = sample.pool(dot(sample.residuals, sample.residuals)) / steps.count
    means = sample.null.squares[0] / steps.n_means
    return values / means / np.exp(np.sum(shapes.weights * np.log(steps.variance_of_mean), axis=0))


def _test_degree_0(result: dict[str, Any], own: Results) -> None:
    """Let the area mean's ``own`` test as a series count for its degree, by Bonferroni's rule.

    Flips are blunt where one series changes so smoothly that it could be slow noise.
    """
    if (pvalues := result.get("pvalue_by_degree")) is not None:
        pvalues[0] = np.fmin(pvalues[0], np.isfinite(pvalues).sum() * own["pvalue"][0])


def trend(one: Slice, resampling: Resampling) -> dict[str, Any]:
    """Test for a line, and return each mode's slope and the shape that fits best."""
    sample, time = one.sample, one.steps.time[:, None]
    line, shapes = Column(sample.steps, time), Shapes(sample, Question())
    if line.is_collinear.any():
        return {"status": Status.COLLINEAR_ON_VALID_CELLS}
    if one.is_series:
        found = breaks.unsigned(infer_column(sample, line, resampling.level))
    else:
        found = field.infer_column(shapes, line, resampling)
    limit = LARGE * sample.spread * sample.size / one.steps.span[1]
    result = one.finish(found, limit, resampling)
    changed = bool(result.get("pvalue", 1) <= resampling.level)
    if (mean := one.area_mean) is not None:
        own = infer_column(mean, Column(mean.steps, time), resampling.level)
        _test_degree_0(result, own)
        bounds = holding(own, "mean_slope")
        result |= {name: values[0] for name, values in bounds.items() if name != "mean_slope"}
    return result | {
        "best_model": shapes.describe(np.array([changed]), 0.5)[0]["best_model"][0],
        "effective_steps": one.by_degree(_effective_steps(shapes)),
        "slope": line.estimate(one.whole),
        "weights": line.weights[:, 0],
        **one.leading_pattern([time], changed),
    }


def _changes(one: Slice, shapes: Shapes, resampling: Resampling) -> Results:
    """Test for the changes that are asked about."""
    if one.is_series:
        return breaks.significance(shapes, resampling.level)
    if shapes.question.at is None:
        return field.search(shapes, resampling)
    found = field.infer_column(shapes, breaks.column_at(shapes), resampling)
    return found | {"process": np.where(shapes.allowed, found["statistic"], -np.inf)}


def changes(one: Slice, resampling: Resampling, question: Question) -> dict[str, Any]:
    """Test for breaks, and return their shape, dates and sizes, or else the best candidate's."""
    sample, steps, level = one.sample, one.steps, resampling.level
    shapes = Shapes(sample, question)
    if status := shapes.status[0]:
        return {"status": status}
    found = _changes(one, shapes, resampling)
    result = one.finish(found, breaks.large_change(sample, question), resampling)
    changed = bool(result.get("pvalue", 1) <= level)
    described, dates = shapes.describe(np.array([changed]), level)
    if not np.isfinite(result.get("threshold", np.nan)):
        for name in ("n_breaks", "break_index_lower", "break_index_upper"):
            del described[name]
    if (mean := one.area_mean) is not None:
        alone = Shapes(mean, question)
        _test_degree_0(result, breaks.significance(alone, level))
        own = breaks.sizes(mean, question, dates, alone.weights, level)
        described |= {name: values for name, values in own.items() if name != "shift"}
    result |= {n: breaks.in_slots(v, question)[..., 0] for n, v in described.items()}
    columns = shapes.best_columns(dates) if changed else []
    fit = breaks.fitted(one.whole, columns)["fit"][one.present]
    weights = np.array([c.weights[:, 0] for c in breaks.size_columns(sample, question, dates)])
    return result | {
        "best_model_breaks": len(dates) * (changed and not result["gradual"]),
        "effective_steps": one.by_degree(_effective_steps(shapes)),
        "process": breaks.on_steps(shapes, found["process"])[:, 0],
        "mean_change": fit[-1, 0] - fit[0, 0],
        "shift": breaks.in_slots(weights @ steps.anomalies(one.whole.values), question),
        "weights": breaks.in_slots(weights, question),
        **one.leading_pattern(columns, changed),
    }


def cusum(
    one: Slice, resampling: Resampling, bandwidth: int, functional: published.Functional
) -> dict[str, Any]:
    """Return the published CUSUM, and test its summed series and each degree for a change."""
    residuals = (one.whole.residuals * (one.whole.size / one.whole.size.max()))[one.present]
    if np.isnan(path := published.process(residuals, bandwidth)).any():
        return {"status": Status.NON_POSITIVE_VARIANCE}
    statistic, process = published.statistic(path, functional), np.full(len(one.present), np.nan)
    process[one.present] = path
    result = {"statistic": statistic, "process": process, "status": Status.OK}
    result["peak_index"] = np.nanargmax(np.abs(process))
    # The limit is a Brownian bridge, which further terms in the mean would bend.
    if not np.any(one.steps.plain.information[1:]):
        result["pvalue_isotropic"] = published.pvalue(statistic, functional)
    if not resampling.n_resamples:
        return result
    question = Question()
    found = _changes(one, Shapes(one.sample, question), resampling)
    result = one.finish(found, breaks.large_change(one.sample, question), resampling) | result
    if (mean := one.area_mean) is not None:
        _test_degree_0(result, breaks.significance(Shapes(mean, question), resampling.level))
    summed = one.series(np.ones(len(one.degree)))
    if np.abs(summed.residuals).max() * summed.size[0] <= one.floor:
        return result | {"pvalue": 1.0, "threshold": np.nan}
    shapes = Shapes(summed, question)
    own = breaks.significance(shapes, resampling.level)
    # The statistic stands to its threshold as the summed series' own does.
    reach = (own["threshold"] / own["statistic"])[0] ** (2 if functional == "cvm" else 1)
    return result | {
        "pvalue": own["pvalue"][0],
        "threshold": statistic * reach,
        "effective_steps": _effective_steps(shapes)[0],
    }


def comparison(first: Slice, second: Slice, resampling: Resampling) -> dict[str, Any]:
    """Test that two fields have the same mean, and return each mode's difference."""
    models = noise_models()
    width = min(float(each.record.width(models).max()) for each in (first, second))
    pair = [replace(each, width=width) for each in (first, second)]
    if status := pair[0].status or pair[1].status:
        return {"status": status}
    if not (modes := pair[0].varying & pair[1].varying).any():
        return {"status": Status.CONSTANT}
    weights = [each.steps.mean_weights[:, 0] for each in pair]
    difference = weights[0] @ pair[0].whole.values - weights[1] @ pair[1].whole.values

    def as_series(chosen: np.ndarray) -> Results:
        records, evidence = zip(*(each.combined(chosen) for each in pair), strict=True)
        return infer_means(list(records), models, resampling.level, sum(evidence))

    if modes.sum() == 1:
        found = breaks.unsigned(as_series(modes))
    else:
        samples = [each.in_groups(modes) for each in pair]
        found = field.compare(samples, difference[modes], resampling)
    spread = np.max([each.whole.spread * each.whole.size for each in pair], axis=0)
    result = first.finish(found, LARGE * spread, resampling, modes)
    if (
        (first.degree == 0).sum() == 1
        and modes[0]
        and "lower" in (own := as_series(first.degree == 0))
    ):
        _test_degree_0(result, own)
        result |= {f"mean_difference_{end}": own[end][0] for end in ("lower", "upper")}
    return result | {"difference": difference, "weights": weights[0], "other_weights": weights[1]}
