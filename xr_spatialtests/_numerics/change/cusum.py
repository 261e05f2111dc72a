"""The spherical CUSUM test of one slice: the published statistic, with two p-values."""

from typing import Any

import numpy as np
from scipy import special

from xr_spatialtests._numerics.change import bootstrap, published
from xr_spatialtests._numerics.change.means import NullMean
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.resampling import critical_value, resampled_pvalue
from xr_spatialtests._numerics.status import Status


def cusum_test(
    anomalies: np.ndarray,
    status: int,
    noise_floor: float,
    masked: bool,
    *,
    cycle: Cycle,
    bandwidth: int,
    n_resamples: int,
    seed: int,
) -> dict[str, Any]:
    """Test coefficients by (step, mode). What cannot be worked out is left out of the result."""
    if status != Status.OK:
        return {"status": status}
    size = np.abs(anomalies).max()
    if size <= noise_floor:
        return {"status": Status.CONSTANT}
    anomalies, n_steps = anomalies / size, len(anomalies)
    variance = published.isotropic_variance(anomalies, bandwidth)
    if variance <= 0:
        return {"status": Status.NON_POSITIVE_VARIANCE}
    summed, scale = anomalies.sum(axis=1), np.sqrt(n_steps * variance)
    process = np.cumsum(summed) / scale
    statistic = np.abs(process).max()
    result = {"statistic": statistic, "process": process, "status": Status.OK}
    if not masked:
        result["pvalue_isotropic"] = special.kolmogorov(statistic)
    if n_resamples == 0:
        return result
    if np.abs(summed).max() * size <= noise_floor:
        return result | {"pvalue": 1.0}
    null = NullMean(n_steps, cycle, [])
    (group,) = groups = bootstrap.fit_groups([summed[None]], null)
    maxima, _ = bootstrap.resampled_maxima(
        groups, null, 1.0, n_resamples, np.random.default_rng(seed)
    )
    return result | {
        "pvalue": resampled_pvalue(bootstrap.observed_processes(groups).max(), maxima),
        "threshold": np.sqrt(critical_value(maxima, 0.05) * group.long_run_variance) / scale,
        "effective_steps": group.effective_steps,
    }
