"""What the degrees say together: the mean α and its tests, and α as a smooth curve."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from xr_spatialtests._numerics.memory.answer import steps_needed
from xr_spatialtests._numerics.memory.model import Frequencies, Shape
from xr_spatialtests._numerics.memory.periodogram import Periodograms
from xr_spatialtests._numerics.memory.pooling import mixture_excess, pool_degrees
from xr_spatialtests._numerics.memory.selection import Estimator, Search
from xr_spatialtests._numerics.memory.smoothing import Departures, smooth_departures
from xr_spatialtests._numerics.memory.spurious import qu_test


class Joined(NamedTuple):
    """One record's mean periodogram, what it and each degree are worth, and how they differ."""

    power: np.ndarray
    n_effective: float
    n_by_degree: np.ndarray
    departures: Departures


def join_degrees(
    periodograms: Periodograms, degree: np.ndarray, frequencies: Frequencies, estimator: Estimator
) -> Joined:
    """Join the degrees of one record, from which any known short memory is divided out."""
    pooled, short_memory = pool_degrees(periodograms, frequencies), bool(estimator.orders.any())
    curve = smooth_departures(pooled, degree, frequencies, short_memory=short_memory)
    power = pooled.power
    if short_memory:
        power = power / mixture_excess(pooled, curve.established, frequencies, estimator.bounds)
    return Joined(power, pooled.n_effective / curve.overdispersion, pooled.n_by_degree, curve)


def search_joined(records: list[Joined], frequencies: Frequencies, estimator: Estimator) -> Search:
    """Fit the mean periodograms of several records."""
    power, n_effective, *_ = zip(*records, strict=True)
    return Search(frequencies, np.array(power), np.array(n_effective), estimator)


def overall_results(search: Search) -> dict[str, np.ndarray]:
    """Return the mean α of each record, with its tests."""
    alpha, error = search.averaged_alpha()
    statistic, pvalue = qu_test(search)
    lowest = Shape(search.models[search.chosen], search.frequencies).log[:, :2]
    return {
        "alpha_overall": alpha,
        "alpha_overall_se": error,
        "pvalue_overall": ndtr(-search.z),
        # The exponent of the power law through the two lowest ordinates of the fit.
        "alpha_apparent": np.diff(lowest)[:, 0] / np.diff(search.frequencies.pole[:2]),
        "statistic_spurious": statistic,
        "pvalue_spurious": pvalue,
        "steps_needed": steps_needed(search.n_effective, int(search.terms.max())),
    }
