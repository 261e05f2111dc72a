"""The test that two fields have the same mean."""

from dataclasses import replace

import numpy as np

from xr_spatialtests._numerics.engine.control import control_prior, joint_log_likelihood
from xr_spatialtests._numerics.engine.field.coefficients import Coefficients
from xr_spatialtests._numerics.engine.field.degrees import Fit
from xr_spatialtests._numerics.engine.field.flips import Resampling, Statistic
from xr_spatialtests._numerics.engine.field.noise import field_models, field_prior, weigh_models
from xr_spatialtests._numerics.engine.field.results import FieldDifference, FieldTest
from xr_spatialtests._numerics.engine.field.scores import joined, least_squares_scores
from xr_spatialtests._numerics.engine.means import in_common_phases, infer_means
from xr_spatialtests._numerics.engine.noise import noise_models
from xr_spatialtests._numerics.engine.results import Inference
from xr_spatialtests._numerics.engine.sample import LARGE
from xr_spatialtests._numerics.status import Status


def _log_likelihoods(null: Fit) -> np.ndarray:
    """Return a record's log-likelihoods for the weights and for the prior, by (degree, model).

    A record may drift within its own period, which must not pass for slow noise. So the first is
    averaged over the null mean and a line. The second is beside a cubic.
    """
    curves = list(map(null.degrees.steps.column, null.degrees.steps.curves))
    line, cubic = (null.gain_of_all(null.beside(curves[:count])) for count in (1, 3))
    drift = np.logaddexp(0, null.log_bayes_factor(line, None)[:, 0])
    return np.array([null.log_likelihood + drift, null.log_likelihood_with(cubic)[:, 0]])


def _test_degrees(
    pair: list[Coefficients], difference: np.ndarray, resampling: Resampling
) -> tuple[FieldTest, np.ndarray]:
    """Test each mode's ``difference``, in the degrees that vary in either record.

    Also return the controls' share by degree. The two records share their noise models, but not
    their variance or their spatial covariance. A degree that is constant in one has a known mean.
    """
    modes = pair[0].varying | pair[1].varying
    _, first, sizes = np.unique(pair[0].degree[modes], return_index=True, return_counts=True)
    varies = [field.varying[modes][first] for field in pair]
    fits = [Fit(field.degrees(field.varying)) for field in pair]
    logs, n_effective = np.zeros((2, len(sizes), len(field_models()))), np.zeros(len(sizes))
    for fit, known in zip(fits, varies, strict=True):
        logs[:, known] += _log_likelihoods(fit)
        n_effective[known] += fit.degrees.n_effective

    control, each = None, [field.control_log_likelihood(modes) for field in pair]
    if given := [own for own in each if own is not None]:
        control = joint_log_likelihood(given)
    prior = field_prior(logs[1], control)
    weights = weigh_models(prior, logs[0][:, None])
    scores = [
        least_squares_scores(
            field.steps.mean_weights,
            difference[field.varying],
            fit,
            fit.degrees.residuals,
            weights[known],
        )
        for field, fit, known in zip(pair, fits, varies, strict=True)
    ]
    statistic = Statistic(
        joined(scores, varies, sizes), weights, n_effective / np.sum(varies, axis=0)
    )
    return statistic.test(resampling), prior.control_share(weights[:, 0])


def _as_series(pair: list[Coefficients], weights: np.ndarray, level: float) -> Inference:
    """Compare a weighted sum of the modes, as any two series are compared."""
    (first, *own), (second, *others) = (field.combined(weights) for field in pair)
    prior = control_prior(noise_models(), [first, second], own + others)
    return infer_means([first, second], prior, level)


@np.errstate(all="ignore")
def infer_difference(
    first: Coefficients, second: Coefficients, resampling: Resampling
) -> FieldDifference | Status:
    """Test that two fields have the same mean, and return each mode's difference."""
    if status := first.status or second.status:
        return status
    records = in_common_phases(*(each.record.only(each.present) for each in (first, second)))
    pair = [replace(each, record=r) for each, r in zip((first, second), records, strict=True)]
    # A noise model means the same in both only if their blocks are equally wide.
    width = min(field.block_width for field in pair)
    first, second = pair = [replace(field, width=width) for field in pair]
    if status := first.status or second.status:
        return status

    modes = first.varying | second.varying
    weights, other_weights = (field.steps.mean_weights[0] for field in pair)
    difference = first.modes.values @ weights - second.modes.values @ other_weights
    has_mean = first.area_mean is not None or second.area_mean is not None
    mean = _as_series(pair, first.degree == 0, resampling.level) if has_mean else None
    if np.count_nonzero(modes) == 1:
        series = _as_series(pair, modes, resampling.level)
        test, share = FieldTest.of_series(series), series.control_share
    else:
        test, share = _test_degrees(pair, difference, resampling)
        test = test.with_area_mean(mean)
    limit = LARGE * np.maximum(first.modes.standard_deviation, second.modes.standard_deviation)
    return FieldDifference(
        **vars(first.completed(test, resampling, modes, limit, np.atleast_1d(share))),
        difference=difference,
        weights=weights,
        other_weights=other_weights,
        mean_difference_lower=None if mean is None else mean.lower.item(),
        mean_difference_upper=None if mean is None else mean.upper.item(),
    )
