"""The spectral shape g(ω) = |MA|² / |AR|² · |2 sin(ω/2)|^(−α), and its derivatives.

A batch of models is an array with one row of (α, ar₁…arₚ, ma₁…ma_q) each.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from xr_spatialtests._numerics.memory.polynomials import spectral_radius, stabilise

# The gain is a sum of cosines, which cancellation can take below zero beside a unit root.
_LEAST_GAIN = 1e-14
_UNIT_ROOT = 0.999


def log_pole(omega: np.ndarray) -> np.ndarray:
    """Return −ln |2 sin(ω/2)|, the factor of α in ln g."""
    return -np.log(2 * np.sin(omega / 2))


class Order(NamedTuple):
    """The orders of the autoregressive and moving-average parts."""

    p: int
    q: int

    def split(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the AR and the MA coefficients."""
        return parameters[:, 1 : 1 + self.p], parameters[:, 1 + self.p :]

    def stable(self, parameters: np.ndarray) -> np.ndarray:
        """Return the stationary, invertible models that have the same spectral shapes."""
        ar, ma = self.split(parameters)
        return np.hstack([parameters[:, :1], -stabilise(-ar), stabilise(ma)])

    def on_edge(self, parameters: np.ndarray) -> np.ndarray:
        """Tell which models have a root, of either part, all but on the unit circle."""
        ar, ma = self.split(parameters)
        return np.maximum(spectral_radius(-ar), spectral_radius(ma)) > _UNIT_ROOT


class Frequencies:
    """The Fourier frequencies 2πj/T that enter a fit, each standing for the pair ±ω."""

    def __init__(self, n_steps: int, index: np.ndarray, max_lag: int) -> None:
        self.omega = 2 * np.pi * index / n_steps
        self.n_steps, self.index = n_steps, index
        self.multiplicity = np.where(2 * index == n_steps, 1.0, 2.0)
        self.count = float(self.multiplicity.sum())
        self.weight = self.multiplicity / self.count
        self.log_pole = log_pole(self.omega)
        self.cosines = np.cos(np.outer(np.arange(max_lag + 1), self.omega))


class _Gain:
    """|1 + Σ cₖ exp(−ikω)|² for a batch of coefficients."""

    def __init__(self, coefficients: np.ndarray, frequencies: Frequencies) -> None:
        self.order = order = coefficients.shape[1]
        self.cosines = frequencies.cosines[: order + 1]
        self.lags = np.abs(np.subtract.outer(np.arange(order + 1), np.arange(order + 1)))
        full = np.hstack([np.ones((len(coefficients), 1)), coefficients])
        # Σₖ cₖ cos((j − k)ω), by j and by the cosine's lag.
        self.series = np.einsum("bk,jkl->bjl", full, np.eye(order + 1)[self.lags])
        self.value = np.einsum("bj,bjl->bl", full, self.series) @ self.cosines
        np.maximum(self.value, _LEAST_GAIN, out=self.value)

    @cached_property
    def inverse(self) -> np.ndarray:
        return 1 / self.value

    def write_log_slopes(self, out: np.ndarray) -> None:
        np.matmul(2 * self.series[:, 1:], self.cosines, out=out)
        out *= self.inverse[:, None]

    def log_curvature(self, slopes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        direct = 2 * ((weights * self.inverse) @ self.cosines.T)[:, self.lags[1:, 1:]]
        return direct - (slopes * weights[:, None]) @ slopes.swapaxes(1, 2)


class Shape:
    """The logarithm of g for a batch of models, as (model, frequency)."""

    def __init__(self, parameters: np.ndarray, order: Order, frequencies: Frequencies) -> None:
        ar, ma = order.split(parameters)
        self._size, self._pole = parameters.shape[1], frequencies.log_pole
        self._parts = [
            (sign, where, _Gain(sign * coefficients, frequencies))
            for sign, where, coefficients in (
                (-1, slice(1, 1 + order.p), ar),
                (1, slice(1 + order.p, None), ma),
            )
            if coefficients.shape[1]
        ]
        self.log = parameters[:, :1] * self._pole
        for sign, _, gain in self._parts:
            self.log += sign * np.log(gain.value)

    @cached_property
    def slopes(self) -> np.ndarray:
        """The derivatives of ln g, as (model, parameter, frequency)."""
        slopes = np.empty((len(self.log), self._size, self._pole.size))
        slopes[:, 0] = self._pole
        for _, where, gain in self._parts:
            gain.write_log_slopes(slopes[:, where])
        return slopes

    def curvature(self, weights: np.ndarray) -> np.ndarray:
        """Return the second derivatives of ln g, summed over frequency with ``weights``."""
        total = np.zeros((len(self.log), self._size, self._size))
        for sign, where, gain in self._parts:
            total[:, where, where] = sign * gain.log_curvature(self.slopes[:, where], weights)
        return total
