"""The null law of one series' statistic, simulated once for a range of autocorrelations."""

import threading
from collections import OrderedDict
from dataclasses import dataclass, fields

import numpy as np

from xr_spatialtests._numerics.change import likelihood
from xr_spatialtests._numerics.change.spread import step_weights
from xr_spatialtests._numerics.change.statistic import Roots, Statistic
from xr_spatialtests._numerics.resampling import batches

# The law changes fastest near a unit root.
_PHI = np.array([-0.7, -0.2, 0.2, 0.5, 0.7, 0.82, 0.9, 0.95, 0.98, 0.998])
_SURVIVAL = np.array(
    [1, 0.99, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.07, 0.05, 0.03, 0.02, 0.01]
)
# The share of the draws from which the exponential tail of the likelihood ratio is fitted.
_TAIL = 0.1
MIN_DRAWS = 499
# Further out, the fitted tail means nothing.
_SMALLEST_PVALUE = 1e-12
_KEPT_TABLES = 32
BATCH_VALUES = 2**15


def measure(statistic: Statistic, series: np.ndarray) -> tuple[Roots, np.ndarray, np.ndarray]:
    """Return the roots of residuals by (series, block), their autocorrelation and their weights."""
    group, even = series[None], np.ones(series.shape[-1])
    weights = step_weights(likelihood.innovations(group, even)[0] ** 2, 1)
    phi = likelihood.autocorrelation(likelihood.quadratic_forms(group, weights))
    return statistic.roots([group], weights, np.ones(1)), phi, weights


@dataclass(frozen=True, eq=False)
class NullTable:
    """A row for each autocorrelation, or for each series that is looked up.

    ``phi`` is the median estimate. ``mean`` and ``deviation`` standardise the kinds, the largest
    of which is the score. Past the last of its ``quantiles``, the score's equivalent likelihood
    ratio is exponential with the mean ``excess``, as the maximum of χ² variables nearly is.
    """

    phi: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray
    quantiles: np.ndarray
    excess: np.ndarray

    def at(self, phi: np.ndarray) -> "NullTable":
        """Interpolate the rows at which these estimates are the median, and so unbiased."""
        place = np.interp(phi, np.maximum.accumulate(self.phi), np.arange(len(self.phi)))
        shares = np.maximum(1 - np.abs(place[:, None] - np.arange(len(self.phi))), 0)
        return NullTable(*(shares @ getattr(self, column.name) for column in fields(self)))

    def scores(self, roots: Roots) -> np.ndarray:
        """Return each row's largest standardised root."""
        return ((roots.by_kind[..., 0].T - self.mean) / self.deviation).max(axis=-1)

    def _ratio(self, scores: np.ndarray) -> np.ndarray:
        return (self.mean[:, 0] + self.deviation[:, 0] * scores) ** 2

    def pvalues(self, scores: np.ndarray) -> np.ndarray:
        """Return the chance of each row's score or a higher one."""
        below = np.sum(self.quantiles < scores[:, None], axis=1).clip(1, len(_SURVIVAL) - 1)
        low, high = np.take_along_axis(self.quantiles, np.c_[below - 1, below], axis=1).T
        share = ((scores - low) / np.maximum(high - low, 1e-12)).clip(0, 1)
        body = _SURVIVAL[below - 1] ** (1 - share) * _SURVIVAL[below] ** share
        last = self.quantiles[:, -1]
        beyond = self._ratio(np.maximum(scores, last)) - self._ratio(last)
        return np.maximum(body * np.exp(-beyond / self.excess), _SMALLEST_PVALUE)

    def thresholds(self, level: float) -> np.ndarray:
        """Return each row's score whose p-value is ``level``."""
        place = np.interp(-np.log(level), -np.log(_SURVIVAL), np.arange(len(_SURVIVAL)))
        body = self.quantiles @ np.maximum(1 - np.abs(place - np.arange(len(_SURVIVAL))), 0)
        if level >= _SURVIVAL[-1]:
            return body
        ratio = self._ratio(body) + self.excess * np.log(_SURVIVAL[-1] / level)
        return (np.sqrt(ratio) - self.mean[:, 0]) / self.deviation[:, 0]


def _colour(position: np.ndarray, phi: float) -> np.ndarray:
    """Return the matrix that turns rows of white noise into AR(1) noise at these places."""
    order = np.abs(np.subtract.outer(*[np.arange(len(position))] * 2))
    lags = np.abs(np.subtract.outer(position, position)) / np.median(np.diff(position))
    return np.linalg.cholesky(np.sign(phi) ** order * abs(phi) ** lags + 1e-9 * (order == 0)).T


def _row(statistic: Statistic, phi: float, n_draws: int, seed: int) -> tuple[np.ndarray, ...]:
    design, rng = statistic.design, np.random.default_rng(seed)
    colour, roots, estimates = design.remove(_colour(design.position, phi)), [], []
    for size in batches(n_draws, len(design), BATCH_VALUES):
        found, estimate, _ = measure(statistic, rng.normal(size=(size, len(design))) @ colour)
        roots.append(found.by_kind[..., 0].T)
        estimates.append(estimate)
    kinds = np.concatenate(roots)
    mean, deviation = statistic.scale(kinds.T)
    scores = np.sort(((kinds - mean) / deviation).max(axis=-1))
    tail = (mean[0] + deviation[0] * scores[-int(_TAIL * n_draws) - 1 :]) ** 2
    quantiles = np.quantile(scores, 1 - _SURVIVAL, method="weibull")
    return (
        np.median(np.concatenate(estimates)),
        mean,
        deviation,
        quantiles,
        np.mean(tail[1:] - tail[0]),
    )


_tables: OrderedDict[tuple[object, ...], NullTable] = OrderedDict()
_lock = threading.Lock()


def null_table(statistic: Statistic, n_draws: int, seed: int) -> NullTable:
    """Return the table of a statistic under Gaussian AR(1) noise. A process makes it only once."""
    key = (statistic.fingerprint, n_draws := max(n_draws, MIN_DRAWS), seed)
    with _lock:
        if key not in _tables:
            rows = [_row(statistic, phi, n_draws, seed) for phi in _PHI]
            _tables[key] = NullTable(*map(np.array, zip(*rows, strict=True)))
            if len(_tables) > _KEPT_TABLES:
                _tables.popitem(last=False)
        _tables.move_to_end(key)
        return _tables[key]
