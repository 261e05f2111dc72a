"""The scale and the correlation of the errors of one map, for the residual checks."""

import math
from functools import cached_property

import numpy as np

from xr_spatialtests._numerics.lattice import bandwidth as bw
from xr_spatialtests._numerics.lattice import lags
from xr_spatialtests._numerics.lattice.boxes import Boxes
from xr_spatialtests._numerics.lattice.correlated import (
    Errors,
    column_reach,
    describe_errors,
    lag_weights,
    sum_variance,
)
from xr_spatialtests._numerics.lattice.null_fields import lag_transform
from xr_spatialtests._numerics.lattice.richer_model import RicherModel
from xr_spatialtests._numerics.lattice.tiles import MoreLags, total
from xr_spatialtests._numerics.status import Status

# A fit takes the largest scales out of the residuals, and the simulated errors must have them back.
# The smooth surface alone takes about one window variance for each of its columns. But those scales
# hold more than a window does, and the best box takes its share too. The multiple is chosen by its
# study in benchmarks/evidence/lattice_constants.py.
_RESTORED = 3.0


def errors_of(
    residuals: np.ndarray, model: RicherModel, bandwidth: np.ndarray | None = None
) -> Errors:
    """Describe one whole map of residuals, with a ``bandwidth`` of its own unless one is given."""
    shape = model.tile.shape
    if bandwidth is not None:
        reach = bw.reach_for(bandwidth, bw.longest_lags(shape))
        covariance = lags.per_pair(lags.lag_sums(residuals, shape, reach), model.pairs(reach))
        return Errors(covariance, bandwidth, np.ones(1), np.zeros(1, bool))
    errors: Errors | MoreLags = MoreLags(bw.shortest_search(shape))
    while isinstance(errors, MoreLags):
        sums = lags.lag_sums(residuals, shape, errors.reach)
        errors = describe_errors(sums, model.pairs(errors.reach), shape)
    return errors


class ErrorScale:
    """A kernel estimate of a window sum's standard deviation per root cell, tuned on one map.

    This is the scale s of (M1): the root of (R4) for weights that are constant on a window, whose
    lag sums are Πₐ (1 − |jₐ| / sideₐ). The estimate is linear in a map's power spectrum, so it can
    be repeated quickly on every simulated map, with this map's bandwidth.

    ``errors`` describe what ``model`` leaves of that map. ``correlation`` is the lag array with
    which to simulate errors like its own.
    """

    def __init__(self, model: RicherModel, windows: Boxes, errors: Errors) -> None:
        shape, self.bandwidth = model.tile.shape, errors.bandwidth
        self._model = model
        far = column_reach(self.bandwidth, shape)
        pairs, fitted = model.pairs(far), model.column_lags(far)
        reach = bw.reach_for(self.bandwidth, bw.longest_lags(shape))
        overlap = lags.outer(
            [
                np.maximum(0, 1 - np.abs(lags.lag_range(lag)) / along.cells.mean())[None]
                for along, lag in zip(windows, reach, strict=True)
            ]
        )
        variance = sum_variance(errors, overlap, fitted, pairs)
        self.status = Status(variance.status[0])
        pairs, fitted, covariance = (
            lags.trim(a, reach) for a in (pairs, fitted, errors.covariance)
        )
        weights = lag_weights(errors, overlap)
        self._sizes = lags.padded_shape(shape, reach)
        self._weights = lags.per_pair(weights, pairs) * variance.value / total(weights * covariance)
        restored = covariance + _RESTORED * variance.value * lags.per_pair(fitted, pairs)
        restored = restored * bw.kernel_weights(bw.FLAT_TOP, self.bandwidth, reach)
        self.correlation = restored / lags.at_lag_zero(restored)[0]

    @cached_property
    def _spectral_weights(self) -> np.ndarray:
        last = self._sizes[-1]
        transform = lag_transform(self._weights, self._sizes)[..., : last // 2 + 1]
        return (transform * lags.half_spectrum_weights(last) / math.prod(self._sizes[:-1])).ravel()

    def __call__(self, fields: np.ndarray) -> np.ndarray:
        """Estimate the scale of each map of (slice, *lattice); tiny where the estimate fails."""
        power = lags.power_spectrum(self._model.residuals(fields), self._sizes)
        return np.sqrt(np.maximum(power.reshape(len(fields), -1) @ self._spectral_weights, 1e-200))
