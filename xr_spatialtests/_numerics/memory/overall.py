"""What the degrees of a record say together: the mean α with its tests, and α as a curve."""

from typing import NamedTuple

import numpy as np

from xr_spatialtests._numerics.memory.answer import steps_needed
from xr_spatialtests._numerics.memory.inference import Estimator, Inference, Sample
from xr_spatialtests._numerics.memory.model import Frequencies
from xr_spatialtests._numerics.memory.periodogram import Periodograms
from xr_spatialtests._numerics.memory.pooling import mixture_excess, pool_degrees
from xr_spatialtests._numerics.memory.smoothing import Departures, smooth_departures
from xr_spatialtests._numerics.memory.spurious import qu_test


class Joined(NamedTuple):
    """The degrees of one record, joined.

    ``power`` is their mean periodogram by frequency, which is worth ``n_effective`` independent
    series. ``n_by_degree`` is what each degree is worth alone.
    """

    power: np.ndarray
    n_effective: float
    n_by_degree: np.ndarray
    departures: Departures


class OverallResults(NamedTuple):
    """The mean α of each record and its tests, under the names of the result's variables."""

    alpha_overall: np.ndarray
    alpha_overall_se: np.ndarray
    alpha_overall_lower: np.ndarray
    alpha_overall_upper: np.ndarray
    pvalue_overall: np.ndarray
    alpha_apparent: np.ndarray
    statistic_spurious: np.ndarray
    pvalue_spurious: np.ndarray
    steps_needed: np.ndarray


class CurveResults(NamedTuple):
    """The smooth α of each degree, under the names of the result's variables."""

    alpha_smooth: np.ndarray
    alpha_smooth_se: np.ndarray


def join_degrees(
    periodograms: Periodograms, degree: np.ndarray, frequencies: Frequencies, estimator: Estimator
) -> Joined:
    """Return the mean periodogram (10) of one record, with the two allowances for unequal degrees.

    Any known short memory is already divided out. Where some is left to fit, the mean is rid of
    the excess that unequal persistence gives it, and is worth less if that varies erratically.
    """
    pooled, short_memory = pool_degrees(periodograms, frequencies), estimator.order != (0, 0)
    departures = smooth_departures(pooled, degree, frequencies, short_memory=short_memory)
    power = pooled.power
    if short_memory:
        power = power / mixture_excess(pooled, departures.least, frequencies, estimator.bounds)
    n_effective = pooled.n_effective / departures.overdispersion
    return Joined(power, n_effective, pooled.n_by_degree, departures)


def mean_sample(records: list[Joined], frequencies: Frequencies) -> Sample:
    """Return the mean periodograms of several records, one in each row."""
    power, n_effective, *_ = zip(*records, strict=True)
    return Sample(frequencies, np.array(power), np.array(n_effective))


def overall_results(sample: Sample, mean: Inference, estimator: Estimator) -> OverallResults:
    """Add Qu's test and the length of record that is needed to the inference on the ``mean``."""
    statistic, pvalue = qu_test(sample, mean, estimator.bounds)
    return OverallResults(
        alpha_overall=mean.alpha,
        alpha_overall_se=mean.se,
        alpha_overall_lower=mean.lower,
        alpha_overall_upper=mean.upper,
        pvalue_overall=mean.pvalue,
        alpha_apparent=mean.apparent,
        statistic_spurious=statistic,
        pvalue_spurious=pvalue,
        steps_needed=steps_needed(sample.n_effective, estimator.order),
    )


def curve_results(records: list[Joined], mean: Inference, estimator: Estimator) -> CurveResults:
    """Return the ``mean`` α plus each degree's departure, for the degrees of each record in turn.

    The error of the mean, which all degrees share, adds to that of the departure.
    """
    record = np.repeat(np.arange(len(records)), [one.n_by_degree.size for one in records])
    departure = np.concatenate([one.departures.mean for one in records])
    variance = np.concatenate([one.departures.variance for one in records])
    return CurveResults(
        np.clip(mean.alpha[record] + departure, *estimator.bounds),
        np.sqrt(mean.se[record] ** 2 + variance),
    )
