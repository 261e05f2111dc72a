"""The test of a skewness and a kurtosis whose variances are known, on a lattice or a sphere."""

from typing import Any, NamedTuple

import numpy as np

from xr_spatialtests._numerics.lattice.tiles import total
from xr_spatialtests._numerics.status import Status

MIN_CELLS = 8
MIN_PATCHES = 8
# In a map of few patches, chance alone gives negative correlations whose cubes can cancel the
# skewness's variance. So it keeps at least this many patches' share of its positive terms, up to
# half of them. Set by simulation.
_KEPT_PATCHES = 20


def range_status(n: Any, low: Any, high: Any, infinite: Any) -> np.ndarray:
    """Tell from a map's count and extremes why it cannot be tested, if it cannot."""
    constant = high - low <= 4 * np.finfo(float).eps * np.abs(high)
    return np.select(
        [infinite, n == 0, n < MIN_CELLS, constant],
        [Status.INFINITE_VALUES, Status.EMPTY, Status.TOO_FEW_CELLS, Status.CONSTANT],
    )


def central_moments(powers: np.ndarray, least: float = 0) -> Any:
    """Return the variance, skewness and kurtosis; NaN at a variance up to ``least``.

    ``powers`` holds the means of x, x², x³ and x⁴ along its first axis.
    """
    mean, second, third, fourth = powers
    variance = np.where(second - mean**2 > least, second - mean**2, np.nan)
    skewness = (third - 3 * mean * second + 2 * mean**3) / variance**1.5
    kurtosis = (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / variance**2
    return variance, skewness, kurtosis


def sum_of_cubes(cubes: np.ndarray, patch: Any) -> np.ndarray:
    """Return Σⱼ wⱼ ρⱼ³ by slice, but at least min(1/2, 20 patch) of the sum of its positive terms.

    ``cubes`` holds the terms by (slice, ...), and ``patch`` is one patch's share of the map.
    """
    kept = np.minimum(0.5, _KEPT_PATCHES * patch)
    return np.maximum(total(cubes), kept * total(np.maximum(cubes, 0)))


class MomentTest(NamedTuple):
    """The statistic (N1), which is J* of Horváth, Kokoszka and Wang, and its parts. By slice."""

    statistic: Any
    pvalue: Any
    pvalue_independent: Any
    skewness: Any
    kurtosis: Any
    z_skewness: Any
    z_kurtosis: Any


def moment_test(
    skewness: Any, kurtosis: Any, skewness_variance: Any, kurtosis_variance: Any, n: Any
) -> MomentTest:
    """Refer the sum of the two squared z-scores to χ² with two degrees of freedom.

    ``kurtosis`` is the excess. ``pvalue_independent`` is Jarque and Bera's test of ``n`` values,
    for which the variances are 6 / n and 24 / n.
    """
    z_skewness = skewness / np.sqrt(skewness_variance)
    z_kurtosis = kurtosis / np.sqrt(kurtosis_variance)
    statistic = z_skewness**2 + z_kurtosis**2
    return MomentTest(
        statistic=statistic,
        pvalue=np.exp(-statistic / 2),
        pvalue_independent=np.exp(-n * (skewness**2 / 6 + kurtosis**2 / 24) / 2),
        skewness=skewness,
        kurtosis=kurtosis,
        z_skewness=z_skewness,
        z_kurtosis=z_kurtosis,
    )
