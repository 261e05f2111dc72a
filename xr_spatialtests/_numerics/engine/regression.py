"""The trend of each series, and its regression on indices."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from xr_spatialtests._numerics.engine.coefficient import Estimator, infer_coefficient
from xr_spatialtests._numerics.engine.linear_model import LinearModel
from xr_spatialtests._numerics.engine.prior import NoisePrior
from xr_spatialtests._numerics.engine.record import Batch, Record
from xr_spatialtests._numerics.engine.results import Inference
from xr_spatialtests._numerics.engine.sample import Sample
from xr_spatialtests._numerics.engine.student import of_rows
from xr_spatialtests._numerics.engine.textbook import Named
from xr_spatialtests._numerics.engine.theil_sen import theil_sen

RegressionMethod = Literal["least-squares", "gls"]
TrendMethod = Literal["least-squares", "theil-sen", "gls"]

_BY_SERIES = ("r_squared", "autocorrelation")


def _estimator(method: str, named: Named | None) -> Estimator:
    return "santer" if named == "santer" else "gls" if method == "gls" else "least-squares"


def _with_fit(
    result: Inference, model: LinearModel, columns: Sequence[np.ndarray], robust: bool = False
) -> Inference:
    """Add one series' values, and the fitted mean whose coefficients are the reported ones."""
    observed, fit = model.sample.fitted(list(columns))
    for j, (column, estimate) in enumerate(zip(columns, np.ravel(result.estimate), strict=True)):
        fit = fit + (estimate - model.estimate(j)) * column
    off = (observed - fit)[model.sample.steps.present]
    return replace(result, observed=observed, fit=fit + (np.median(off) if robust else off.mean()))


def infer_trend(
    record: Record,
    prior: NoisePrior,
    level: float,
    method: TrendMethod = "least-squares",
    named: Named | None = None,
    drawn: bool = False,
) -> Inference:
    """Estimate and test each series' slope. A record of one series may be ``drawn`` as well.

    The tests that are ``named`` need the ``prior`` of white noise.
    """

    def test(batch: Batch) -> Inference:
        sample, time = Sample(batch.steps, batch.values, prior[batch.rows]), batch.steps.time[None]
        model = LinearModel(sample, [time])
        if method == "theil-sen":
            result = theil_sen(model, level, hamed_rao=named == "hamed-rao")
        else:
            result = infer_coefficient(model, 0, level, _estimator(method, named))
        return _with_fit(result, model, [time], method == "theil-sen") if drawn else result

    result = record.run(test, Inference, record.width(prior.models))
    return replace(result, n=record.count).with_verdict(level)


def infer_regression(
    record: Record,
    indices: Sequence[np.ndarray],
    prior: NoisePrior,
    level: float,
    method: RegressionMethod = "least-squares",
    named: Named | None = None,
    drawn: bool = False,
) -> Inference:
    """Test the coefficient of each index beside the others. Results are by (series, index).

    ``indices`` are by (series, step), or have one row for all. A step that one of them lacks is
    left out. ``n``, ``r_squared``, ``autocorrelation`` and ``control_share`` are by series alone.
    """
    for index in indices:
        record = record.only(np.isfinite(index))
    columns = [np.where(np.isfinite(index), index, np.float64(0)) for index in indices]

    def test(batch: Batch) -> Inference:
        own = [of_rows(column, batch.rows) for column in columns]
        model = LinearModel(Sample(batch.steps, batch.values, prior[batch.rows]), own)
        each = [
            infer_coefficient(model, j, level, _estimator(method, named)) for j in range(len(own))
        ]
        joined = {n: np.stack([getattr(one, n) for one in each], axis=1) for n in each[0].arrays()}
        joined |= {name: joined[name].mean(axis=1) for name in ("weights", "control_share")}
        joined |= {name: joined[name][:, 0] for name in _BY_SERIES}
        result = Inference(status=each[0].status, **joined)
        return _with_fit(result, model, own) if drawn else result

    result = record.run(test, Inference, record.width(prior.models), depth=8 + 4 * len(indices))
    status = np.repeat(result.status[:, None], len(indices), axis=1)
    return replace(result, n=record.count, status=status).with_verdict(level)
