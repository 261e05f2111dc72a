"""The test of one known column of a linear model."""

from typing import Literal

import numpy as np

from xr_spatialtests._numerics.engine.least_squares import ROUNDING, dot
from xr_spatialtests._numerics.engine.linear_model import LinearModel
from xr_spatialtests._numerics.engine.results import Inference
from xr_spatialtests._numerics.engine.sample import LARGE
from xr_spatialtests._numerics.engine.textbook import independent_law, santer_law
from xr_spatialtests._numerics.status import Status

Estimator = Literal["least-squares", "gls", "santer"]


def infer_coefficient(
    model: LinearModel, j: int, level: float, estimator: Estimator = "least-squares"
) -> Inference:
    """Estimate the coefficient of column j, and test that it is 0."""
    sample, independent = model.sample, independent_law(model, j)
    if estimator == "santer":
        law = santer_law(model, j)
    elif estimator == "gls":
        law = model.generalised_law(j, model.weights(j))
    else:
        law = model.least_squares_law(j, model.weights(j))
    lower, upper, detectable = law.interval_and_detectable(level)

    status = np.where(
        model.is_collinear.any(axis=1), Status.COLLINEAR_ON_VALID_CELLS, sample.status
    )
    status = np.where(model.dof < 1, Status.TOO_FEW_STEPS, status)
    # Without noise the coefficient is certain. If it is 0 but for rounding, it has no p-value.
    is_zero = status == Status.PERFECT_FIT
    is_exact = is_zero | (status == Status.OK) & sample.is_rounding(model.residuals)
    is_zero |= is_exact & (np.abs(independent.centre) < np.sqrt(ROUNDING) * model.unit(j))
    exact, exact_pvalue = np.where(is_zero, 0, independent.centre), np.where(is_zero, np.nan, 0)
    if_noisy, t = np.where(is_exact, np.nan, 1), independent.statistic
    left, whole = (dot(each, each) for each in (model.residuals, sample.residuals))
    efficiency = np.minimum(independent.standard_error / law.standard_error, 1) ** 2
    return Inference(
        estimate=np.where(is_exact, exact, law.centre),
        lower=np.where(is_exact, exact, lower),
        upper=np.where(is_exact, exact, upper),
        statistic=np.where(is_exact, exact * np.inf, law.statistic),
        pvalue=np.where(is_exact, exact_pvalue, law.pvalue()),
        pvalue_independent=np.where(is_exact, exact_pvalue, independent.pvalue()),
        correlation=np.where(
            is_exact, np.sign(exact) + exact_pvalue, t / np.sqrt(t * t + model.dof)
        ),
        r_squared=1 - left / whole,
        detectable=detectable * if_noisy,
        # A large coefficient moves the mean by a large change over the range of its column.
        detectable_limit=LARGE * sample.standard_deviation / (2 * model.half_ranges[:, j]),
        autocorrelation=sample.autocorrelation(model.residuals) * if_noisy,
        effective_steps=efficiency * sample.steps.count * if_noisy,
        weights=law.weights * if_noisy[:, None],
        control_share=sample.prior.control_share(law.weights) * if_noisy,
        status=np.where(is_exact, Status.PERFECT_FIT, status),
    ).where(is_exact | (status == Status.OK))
