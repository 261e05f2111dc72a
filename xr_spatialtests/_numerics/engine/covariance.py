"""The covariance D V D of equation (1), for each series under each model of the noise."""

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

import numpy as np

from xr_spatialtests._numerics.engine.noise import NoiseModels


def _kalman() -> ModuleType:
    """Return the compiled functions. numba is large and slow to load, so it waits until now."""
    return import_module("xr_spatialtests._numerics.engine.kalman")


def _floats(values: np.ndarray, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """Return an array of the one type that the functions are compiled for."""
    full = values if shape is None or shape == values.shape else np.broadcast_to(values, shape)
    return np.require(full, float, ["C", "W"])


def fit_in_turn(
    products: np.ndarray, order: np.ndarray, least: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fit columns one after another, from their cross-products: see :func:`.kalman.fit_in_turn`."""
    return _kalman().fit_in_turn(_floats(products), order.astype(np.int64), _floats(least))


@dataclass(frozen=True, eq=False)
class Covariance:
    """V is one of the ``models`` at steps whose ``lags`` to the next are given, and D the spread.

    ``lags`` and ``spread`` are by (series, step). Below, ``columns`` are by (series, column, step).
    """

    models: NoiseModels
    lags: np.ndarray
    spread: np.ndarray

    def _arguments(self, n_series: int) -> tuple[np.ndarray, ...]:
        shape = n_series, self.lags.shape[-1]
        by_step = _floats(self.lags, shape), _floats(self.spread, shape)
        return *by_step, _floats(self.models.phi), _floats(self.models.share)

    def whiten(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return L⁻¹D⁻¹Z by (series, column, step, model), where V = LL', and log det V."""
        return _kalman().whiten(_floats(columns), *self._arguments(len(columns)))

    def cross_products(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower half of Z'(DVD)⁻¹Z by (series, column, column, model), and log det V."""
        return _kalman().cross_products(_floats(columns), *self._arguments(len(columns)))

    def variance_of_sum(self, weights: np.ndarray) -> np.ndarray:
        """Return c'DVDc by (series, model), for ``weights`` c by (series, step)."""
        shape = np.broadcast_shapes(weights.shape, self.lags.shape, self.spread.shape)
        return _kalman().variance_of_sum(_floats(weights, shape), *self._arguments(shape[0]))

    def loadings(self, weights: np.ndarray) -> np.ndarray:
        """Return L'Dc by (series, step, model), whose squares add up to that variance."""
        return _kalman().loadings(_floats(weights), *self._arguments(len(weights)))

    def scan(
        self,
        columns: np.ndarray,
        products: np.ndarray,
        order: np.ndarray,
        least: np.ndarray,
        intervals: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the sums of equation (16) for a change at each date: see :func:`.kalman.scan`."""
        fit = _floats(columns), _floats(products), order.astype(np.int64), _floats(least)
        intervals = _floats(intervals, (len(columns), intervals.shape[-1]))
        return _kalman().scan(*fit, intervals, *self._arguments(len(columns)))
