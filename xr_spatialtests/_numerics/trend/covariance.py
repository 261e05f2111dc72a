"""Exact products with the covariance of AR(1) plus white noise, at any times, by Kalman's filter.

Time runs along the first axis. The last is of series, and has length 1 for what they all share.
"""

import numpy as np

from xr_spatialtests._numerics.trend.noise import NoiseModels

# Keeps the covariance invertible when two values are all but simultaneous.
_MIN_INTERVAL = 1e-3


def contract(by_model: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Sum over time the product of arrays by (time, model, series) and (time, series)."""
    if by_model.shape[-1] == 1:
        return by_model[..., 0].T @ values
    return np.einsum("tms,ts->ms", by_model, values)


class Covariance:
    """The covariance of each model, for values at ``intervals`` by (time, series) after the last.

    Shorter series are padded at the end, where ``present`` is False and all values must be 0.
    """

    def __init__(self, models: NoiseModels, intervals: np.ndarray, present: np.ndarray) -> None:
        self._n_ar1, self._white = models.n_ar1, models.white[:, None]
        distinct, where = np.unique(np.maximum(intervals, _MIN_INTERVAL), return_inverse=True)
        phi = models.phi[:, None]
        powers = np.where(phi < 0, 1 - 2 * (np.rint(distinct) % 2), 1) * np.abs(phi) ** distinct
        self._rho = rho = np.ascontiguousarray(
            powers[:, where.reshape(intervals.shape)].swapaxes(0, 1)
        )
        rho[0] = 0
        variance = 1 - rho**2
        mixed, white = variance[:, self._n_ar1 :], self._white[self._n_ar1 :]
        # An innovation is value[t] − rho[t] value[t − 1] + carry[t] innovation[t − 1].
        self._carry = np.zeros(mixed.shape)
        mixed += white
        for t in range(1, len(rho) if white.size else 0):
            step, unexplained = rho[t, self._n_ar1 :], white / mixed[t - 1]
            self._carry[t] = step * unexplained
            mixed[t] += step**2 * white * (1 - unexplained)
        self.log_determinant = contract(np.log(variance), present.astype(float))
        self._precision = present[:, None] / variance

    def variance_of_sum(self, weights: np.ndarray) -> np.ndarray:
        """Return the variance of the sum of the noise under ``weights``, by (model, series)."""
        earlier = np.zeros(self._rho.shape)
        for t in range(1, len(weights)):
            np.multiply(self._rho[t], earlier[t - 1] + weights[t - 1], out=earlier[t])
        return (1 + self._white) * np.sum(weights**2, axis=0) + 2 * contract(earlier, weights)

    def solve(self, values: np.ndarray) -> np.ndarray:
        """Return the inverse covariance times ``values``, by (time, model, series)."""
        solved = self._rho * -np.roll(values, 1, axis=0)[:, None]
        solved += values[:, None]
        mixed = solved[:, self._n_ar1 :]
        steps = range(1, len(values) if mixed.size else 0)
        for t in steps:
            mixed[t] += self._carry[t] * mixed[t - 1]
        solved *= self._precision
        for t in reversed(steps):
            mixed[t - 1] += self._carry[t] * mixed[t]
        solved[:-1] -= self._rho[1:] * solved[1:]
        return solved

    def squared_norm(self, values: np.ndarray) -> np.ndarray:
        """Return ``values`` times :meth:`solve` of them, by (model, series)."""
        if self._rho.shape[-1] == values.shape[-1]:
            return contract(self.solve(values), values)
        # Many series at the same times: nothing of the size (time, model, series) is formed.
        rho, precision = self._rho[:, : self._n_ar1], self._precision[:, : self._n_ar1]
        diagonal = precision.copy()
        diagonal[:-1] += (rho**2 * precision)[1:]
        ar1 = contract(diagonal, values**2)
        ar1 -= contract(2 * (rho * precision)[1:], values[1:] * values[:-1])
        if not self._carry.size:
            return ar1
        return np.vstack([ar1, self._mixed_norm(values)])

    def _mixed_norm(self, values: np.ndarray) -> np.ndarray:
        scale = np.sqrt(self._precision[:, self._n_ar1 :])
        filters = np.concatenate([-self._rho[:, self._n_ar1 :] * scale, scale], axis=-1)
        carry = self._carry[1:] * scale[1:] / scale[:-1]
        innovation = scale[0] * values[0]
        total, work = innovation**2, np.empty(innovation.shape)
        for t in range(1, len(values)):
            innovation *= carry[t - 1]
            innovation += np.matmul(filters[t], values[t - 1 : t + 1], out=work)
            total += np.square(innovation, out=work)
        return total
