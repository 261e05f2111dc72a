"""What records without a change say of the noise: a control run, or an ensemble's deviations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xr_spatialtests._numerics.engine.gls import Gls
from xr_spatialtests._numerics.engine.noise import NoiseModels
from xr_spatialtests._numerics.engine.prior import NoisePrior
from xr_spatialtests._numerics.engine.record import Batch, Record
from xr_spatialtests._numerics.engine.results import Result, missing
from xr_spatialtests._numerics.engine.sample import Sample
from xr_spatialtests._numerics.status import Status


@dataclass(frozen=True, eq=False, kw_only=True)
class _Likelihood(Result):
    log_likelihood: np.ndarray = missing()


def control_log_likelihood(control: Record, models: NoiseModels, width: np.ndarray) -> np.ndarray:
    """Return equation (4) by (series, model) for a control in blocks of ``width``; NaN if unknown.

    A line is fitted beside the null, because controls drift. Values by (series, member, step) are
    deviations from an ensemble's mean. They amount to one control fewer than there are members, all
    of one variance, and their likelihoods multiply. They get no line, because the members' own
    trends are the best evidence on the error of a trend.
    """
    is_ensemble = control.values.ndim == 3
    members = control.values if is_ensemble else control.values[:, None]
    n_controls = (~np.isnan(members)).any(axis=2).sum(axis=1) - is_ensemble
    # The member that varies most stands for all in the screening and in the blocks' spread.
    widest = np.nan_to_num(np.abs(members)).max(axis=2).argmax(axis=1) if is_ensemble else 0

    def measure(batch: Batch) -> _Likelihood:
        steps = batch.steps
        sample = Sample(steps, batch.values, NoisePrior(models), steady=True)
        covariance = sample.covariance(sample.residuals)
        line = [] if is_ensemble else list(map(steps.column, steps.line))
        each = [sample.residuals]
        if is_ensemble:
            scaled = np.nan_to_num(members[batch.rows]) / sample.unit[:, None, None]
            each = [steps.anomalies(member) for member in scaled.swapaxes(0, 1)]
        fits = [Gls(steps, covariance, line, steps.means(y)).fit(range(len(line))) for y in each]
        rss = np.sum([fit.rss(len(line)) for fit in fits], axis=0)
        logs = n_controls[batch.rows, None] * fits[0].log_likelihood(len(line), rss)
        status = sample.status
        return _Likelihood(status=status, log_likelihood=logs).where(status == Status.OK)

    lead = replace(control, values=members[np.arange(len(members)), widest])
    logs = lead.run(measure, _Likelihood, width).log_likelihood
    return np.broadcast_to(logs, (len(members), len(models)))


def joint_log_likelihood(each: Sequence[np.ndarray]) -> np.ndarray:
    """Add the log-likelihoods of independent controls. The sum is NaN only where all are."""
    stacked = np.array(each)
    return np.where(np.isnan(stacked).all(axis=0), np.nan, np.nansum(stacked, axis=0))


def control_prior(
    models: NoiseModels,
    records: Sequence[Record],
    controls: Sequence[Record] = (),
    pooled: np.ndarray | None = None,
) -> NoisePrior:
    """Return the prior of the noise of ``records``, given ``controls`` and a ``pooled`` prior.

    The controls are cut into blocks as wide as the records', so that a model means the same in all.
    """
    if models.is_known or not controls:
        return NoisePrior(models, pooled)
    width = np.min([record.width(models) for record in records], axis=0)
    each = [control_log_likelihood(control, models, width) for control in controls]
    return NoisePrior(models, pooled, joint_log_likelihood(each))
