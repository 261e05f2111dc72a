"""The scale of correlated errors for the residual checks, and Gaussian fields like them."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.fft

from xr_spatialtests._numerics.lattice import bandwidth as bw
from xr_spatialtests._numerics.lattice import lags
from xr_spatialtests._numerics.lattice.correlated import (
    Errors,
    column_reach,
    describe_errors,
    lag_weights,
    sum_variance,
)
from xr_spatialtests._numerics.lattice.marginal import Marginal
from xr_spatialtests._numerics.lattice.richer_model import RicherModel
from xr_spatialtests._numerics.lattice.tiles import Shape, Wider, total
from xr_spatialtests._numerics.lattice.windows import Windows
from xr_spatialtests._numerics.status import Status

# A fit takes the largest scales out of the residuals, and the simulated errors must have them back.
# The smooth surface alone takes about one window variance for each of its columns. But those scales
# hold more than a window does, the best box takes its share too, and errors drawn too rough
# raise false alarms where errors drawn too smooth cost little power. Set by simulation.
_RESTORED = 3.0


def _transform(lagged: np.ndarray, sizes: Shape) -> np.ndarray:
    """Return the Fourier transform of one symmetric lag array, wrapped on a torus."""
    torus = np.zeros(sizes)
    np.add.at(torus, np.ix_(*map(lags.lag_range, lags.reach_of(lagged))), lagged[0])
    return scipy.fft.fftn(torus).real


class ErrorScale:
    """A kernel estimate of a window sum's standard deviation per root cell, tuned on one map."""

    def __init__(
        self, model: RicherModel, windows: Sequence[Windows], residuals: np.ndarray, sigma: float
    ) -> None:
        self._shape = shape = model.tile.shape
        limit = bw.longest_lags(shape)
        errors: Errors | Wider = Wider(bw.shortest_search(shape))
        while isinstance(errors, Wider):
            sums = lags.lag_sums(residuals, shape, errors.reach)
            errors = describe_errors(sums, model.lags(errors.reach)[0], shape)
        self.bandwidth = errors.bandwidth
        self.independent = bool((self.bandwidth <= bw.FLAT_TOP.stretch).all())
        pairs, fitted = model.lags(column_reach(self.bandwidth, shape))
        reach = bw.reach_for(self.bandwidth, limit)
        overlap = lags.outer(
            [
                np.maximum(0, 1 - np.abs(lags.lag_range(lag)) / along.cells.mean())[None]
                for along, lag in zip(windows, reach, strict=True)
            ]
        )
        variance = sum_variance(errors, overlap, fitted, pairs)
        self.status = variance.status[0]
        if lags.at_lag_zero(errors.covariance)[0] <= (1e-9 * sigma) ** 2:
            self.status = Status.PERFECT_FIT
        pairs, fitted, covariance = (
            lags.trim(a, reach) for a in (pairs, fitted, errors.covariance)
        )
        weights = lag_weights(errors, overlap)
        self._sizes = lags.padded_shape(shape, reach)
        self._weights = lags.per_pair(weights, pairs) * variance.value / total(weights * covariance)
        taken = _RESTORED * variance.value * lags.per_pair(fitted, pairs)
        self._covariance = bw.kernel_weights(bw.FLAT_TOP, self.bandwidth, reach) * (
            covariance + taken
        )

    @cached_property
    def _spectral_weights(self) -> np.ndarray:
        last = self._sizes[-1]
        transform = _transform(self._weights, self._sizes)[..., : last // 2 + 1]
        return (transform * lags.half_spectrum_weights(last) / math.prod(self._sizes[:-1])).ravel()

    def scale(self, residuals: np.ndarray) -> np.ndarray:
        """Estimate the scale from each slice of residuals; tiny where the estimate fails."""
        power = lags.power_spectrum(residuals, self._sizes).reshape(len(residuals), -1)
        return np.sqrt(np.maximum(power @ self._spectral_weights, 1e-200))

    def amplitude(self, marginal: Marginal | None) -> np.ndarray:
        """Return the root spectrum of unit Gaussian fields that ``marginal`` makes like ours."""
        correlation = self._covariance / lags.at_lag_zero(self._covariance)[0]
        if marginal is not None:
            correlation = marginal.gaussian_correlation(correlation)
        spectrum = np.maximum(_transform(correlation, self._sizes), 0)
        return np.sqrt(spectrum / spectrum.mean())

    def draw(self, amplitude: np.ndarray, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw Gaussian fields with this root spectrum, two from each complex transform."""
        noise = rng.standard_normal((-(-count // 2), *self._sizes, 2)).view(np.complex128)[..., 0]
        noise *= amplitude
        fields = scipy.fft.fftn(noise, axes=range(1, noise.ndim), norm="ortho", overwrite_x=True)
        fields = fields[(slice(None), *map(slice, self._shape))]
        return np.concatenate([fields.real, fields.imag])[:count]
