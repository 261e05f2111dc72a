"""The scale of correlated errors for the residual checks, and Gaussian fields like them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.fft

from xr_spatialtests._numerics.lattice import bandwidth as bw
from xr_spatialtests._numerics.lattice import lags
from xr_spatialtests._numerics.lattice.correlated import column_reach, describe_errors, lag_weights, sum_variance
from xr_spatialtests._numerics.lattice.tiles import Shape, Tile, Wider, total
from xr_spatialtests._numerics.lattice.windows import Windows, moving_sums
from xr_spatialtests._numerics.status import Status


class RicherModel:
    """A smooth surface plus the worst window: what is taken out before errors are studied.

    Left in, a misfit would pass for correlation, and the larger it grew the less it would show.
    """

    def __init__(
        self, basis: np.ndarray, tile: Tile, windows: Sequence[Windows], window_scale: np.ndarray
    ) -> None:
        self.basis, self.tile, self.windows = basis, tile, windows
        self._window_scale = window_scale
        self._lags: dict[Shape, tuple[np.ndarray, np.ndarray]] = {}

    def residuals(self, fields: np.ndarray, scanned: np.ndarray | None) -> np.ndarray:
        """Refit the null model's residuals, whose standardised moving sums may be at hand."""
        if scanned is None:
            scanned = moving_sums(fields, self.windows) * self._window_scale
        size = np.abs(scanned).reshape(len(fields), -1)
        worst = np.argmax(size >= size.max(axis=1, keepdims=True) * (1 - 1e-9), axis=1)
        inside = [
            (np.arange(along.size) >= start[:, None])
            & (np.arange(along.size) < along.stop[start, None])
            for along, start in zip(
                self.windows, np.unravel_index(worst, scanned.shape[1:]), strict=True
            )
        ]
        rows, box = (
            self._project(field.reshape(len(fields), -1))
            for field in (fields, self.tile.masked(lags.outer(inside)).astype(np.float64))
        )
        box *= (np.vecdot(rows, box) / np.maximum(np.vecdot(box, box), 1e-9))[:, None]
        return (rows - box).reshape(fields.shape)

    def _project(self, rows: np.ndarray) -> np.ndarray:
        return rows - (rows @ self.basis.T) @ self.basis

    def lags(self, reach: Shape) -> tuple[np.ndarray, np.ndarray]:
        """Return the numbers of pairs, and the smooth surface's summed lag sums."""
        if reach not in self._lags:
            columns = self.basis.reshape(-1, *self.tile.shape)
            self._lags[reach] = (
                lags.pair_counts(replace(self.tile, reach=reach)),
                lags.lag_sums(columns, self.tile.core, reach).sum(axis=0, keepdims=True),
            )
        return self._lags[reach]


def _transform(lagged: np.ndarray, sizes: Shape) -> np.ndarray:
    """Return the Fourier transform of one symmetric lag array, wrapped on a torus."""
    torus = np.zeros(sizes)
    np.add.at(torus, np.ix_(*map(lags.lag_range, lags.reach_of(lagged))), lagged[0])
    return scipy.fft.fftn(torus).real


class ErrorScale:
    """A kernel estimate of a window sum's standard deviation per root cell, tuned on one map."""

    def __init__(self, model: RicherModel, residuals: np.ndarray, sigma: float) -> None:
        self._shape = shape = model.tile.shape
        limit = bw.longest_lags(shape)
        errors = Wider(bw.shortest_search(limit))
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
                for along, lag in zip(model.windows, reach, strict=True)
            ]
        )
        variance = sum_variance(errors, overlap, fitted, pairs)
        self.status = variance.status[0]
        if lags.at_lag_zero(errors.covariance)[0] <= (1e-9 * sigma) ** 2:
            self.status = Status.PERFECT_FIT
        pairs, fitted, covariance = (lags.trim(a, reach) for a in (pairs, fitted, errors.covariance))
        weights = lag_weights(errors, overlap)
        self._sizes = lags.padded_shape(shape, reach)
        self._weights = lags.per_pair(weights, pairs) * variance.value / total(weights * covariance)
        # The fit took this much from every covariance; the simulated errors must have it back.
        taken = GAIN[0] * variance.value * lags.per_pair(fitted, pairs)
        self._covariance = bw.kernel_weights(bw.FLAT_TOP, self.bandwidth, reach) * (covariance + taken)

    @cached_property
    def _spectral_weights(self) -> np.ndarray:
        last = self._sizes[-1]
        transform = _transform(self._weights, self._sizes)[..., : last // 2 + 1]
        return (transform * lags.half_spectrum_weights(last) / math.prod(self._sizes[:-1])).ravel()

    @cached_property
    def _amplitude(self) -> np.ndarray:
        return np.sqrt(np.maximum(_transform(self._covariance, self._sizes), 0))

    def scale(self, residuals: np.ndarray) -> np.ndarray:
        """Estimate the scale from each slice of residuals; tiny where the estimate fails."""
        power = lags.power_spectrum(residuals, self._sizes).reshape(len(residuals), -1)
        return np.sqrt(np.maximum(power @ self._spectral_weights, 1e-200))

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw Gaussian fields with the estimated covariance, two from each complex transform."""
        noise = rng.standard_normal((-(-count // 2), *self._sizes, 2)).view(np.complex128)[..., 0]
        noise *= self._amplitude
        fields = scipy.fft.fftn(noise, axes=range(1, noise.ndim), norm="ortho", overwrite_x=True)
        fields = fields[(slice(None), *map(slice, self._shape))]
        return np.concatenate([fields.real, fields.imag])[:count]


GAIN = [1.0]
