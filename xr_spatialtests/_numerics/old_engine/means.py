"""Tests of a record's plain mean: against 0, and against that of another record."""

from functools import partial
from typing import Any

import numpy as np

from xr_spatialtests._numerics.old_engine.basis import dot
from xr_spatialtests._numerics.old_engine.coefficient import Results
from xr_spatialtests._numerics.old_engine.laws import Student
from xr_spatialtests._numerics.old_engine.many import Record
from xr_spatialtests._numerics.old_engine.noise import Models, posterior
from xr_spatialtests._numerics.old_engine.sample import LARGE, Sample
from xr_spatialtests._numerics.status import Status


def _measure(may_drift: bool, sample: Sample, cells: np.ndarray) -> Results:
    """Return each series' mean, and its standard error and likelihood under each model."""
    steps, fit = sample.steps, sample.null
    variance = steps.variance_of_mean
    return {
        "mean": dot(steps.mean_weights, sample.values),
        "error": np.sqrt(fit.squares / steps.null.dof * variance) * sample.size,
        "dof": steps.null.dof,
        # A record may drift within its own period, which must not pass for slow noise.
        "log_likelihood": fit.log_likelihood_beside(steps.sloped)
        if may_drift
        else fit.log_likelihood,
        "spread": sample.spread * sample.size,
        "count": steps.count,
        "status": sample.status,
        "tested": sample.status == Status.OK,
    }


def _admit_constants(records: list[Record], each: list[Results]) -> None:
    """Let a record without noise, such as one of ice that has gone, meet one that has some."""
    for record, one, other in zip(records, each, each[::-1], strict=True):
        if (still := (one["status"] == Status.CONSTANT) & (other["status"] == Status.OK)).any():
            exact = {
                "mean": np.nanmax(record.values[still], axis=1),
                "count": record.count[still],
                "dof": 1,
            }
            for name in other:
                one.setdefault(name, np.zeros_like(other[name]))[still] = exact.get(name, 0)


def infer_means(records: list[Record], models: Models, level: float, evidence: Any = 0) -> Results:
    """Test that the mean of one record is 0, or that those of two are equal.

    Two records share the model of their noise, and not its variance. Under each model the test is
    Welch's (1947), with each mean's true variance.
    """
    width = np.min([record.width(models) for record in records], axis=0)
    measure = partial(_measure, len(records) > 1)
    each = [record.run(measure, models, width=width) for record in records]
    if len(records) > 1:
        _admit_constants(records, each)
    first, last = (one["status"] for one in (each[0], each[-1]))
    found = {"status": np.where(first, first, last)}
    if not (tested := found["status"] == Status.OK).any():
        return found
    own = {name: np.array([one[name][tested].T for one in each]) for name in each[0]}
    unit = own["spread"].max(axis=0)
    variances, estimate = (own["error"] / unit) ** 2, own["mean"][0] - own["mean"][1:].sum(axis=0)
    variance = variances.sum(axis=0)
    dof = variance**2 / np.sum(variances**2 / own["dof"][:, None], axis=0)
    log_prior = (models.log_prior.T + evidence + np.zeros((len(tested), 1)))[tested].T
    weights = posterior(log_prior + own["log_likelihood"].sum(axis=0))
    law = Student(weights, np.broadcast_to(estimate / unit, dof.shape), np.sqrt(variance), dof)
    (lower, upper), detectable = law.interval_and_detectable(level)
    independent = np.sum((own["spread"] / unit) ** 2 / own["count"], axis=0)
    results = {
        "estimate": estimate,
        "averaged": estimate,
        "lower": lower * unit,
        "upper": upper * unit,
        "statistic": law.statistic,
        "pvalue": law.pvalue,
        "detectable": detectable * unit,
        "detectable_limit": LARGE * unit,
        "effective_steps": np.minimum(independent / law.stderr**2, 1) * own["count"].sum(axis=0),
        "weights": weights.T,
    }
    for name, values in results.items():
        found[name] = np.full((len(tested), *values.shape[1:]), np.nan)
        found[name][tested] = values
    return found
