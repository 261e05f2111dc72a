"""Starting values from a grid, because an ARFIMA contrast often has several minima.

Given α and the MA part, the Yule–Walker equations all but minimise Whittle's contrast over the AR
part. One matrix product gives their autocovariances at every point of a grid over the other two.
"""

import numpy as np

from xr_spatialtests._numerics.memory.contrasts import Contrast
from xr_spatialtests._numerics.memory.model import Order, log_pole
from xr_spatialtests._numerics.memory.polynomials import squared_gain

# Closer together near ±1, where the contrast changes fastest.
_FIRST_PARTIAL = np.tanh(np.linspace(-2.4, 2.4, 17))
_SECOND_PARTIAL = np.array([-0.6, -0.25, 0, 0.25, 0.6])


def _ma_grid(q: int) -> np.ndarray:
    """Return invertible MA(q) coefficients, from a grid of the first two partial correlations."""
    if q < 2:
        return _FIRST_PARTIAL[:, None] if q else np.empty((1, 0))
    first, second = (axis.ravel() for axis in np.meshgrid(_FIRST_PARTIAL, _SECOND_PARTIAL))
    return np.pad(np.column_stack([first * (1 + second), second]), ((0, 0), (0, q - 2)))


def _yule_walker(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the AR coefficients and innovation variance. Lags run along the first axis."""
    ar, variance = covariance[:0], covariance[0]
    for p in range(1, len(covariance)):
        partial = (covariance[p] - np.sum(ar * covariance[p - 1 : 0 : -1], axis=0)) / variance
        partial = partial.clip(-0.999, 0.999)
        ar = np.concatenate([ar - partial * ar[::-1], partial[None]])
        variance = variance * (1 - partial**2)
    return ar, variance


def _binned(whittle: Contrast) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return frequency, weight and mass in about a hundred bins, narrowest towards zero."""
    omega, weight = whittle.frequencies.omega, whittle.frequencies.weight
    edges = np.r_[np.geomspace(1, omega.size, 48) - 1, np.linspace(0, omega.size - 1, 64)]
    first = np.unique(edges.astype(int))
    total = np.add.reduceat(weight, first)
    centre = np.add.reduceat(weight * omega, first) / total
    return centre, total, np.add.reduceat(whittle.mass, first, axis=1)


def grid_starts(whittle: Contrast, order: Order, alphas: np.ndarray) -> np.ndarray:
    """Return the best point in each region of the grid, as (region, periodogram, parameter).

    Minima come in pairs: a root near 1 trades against α, and AR and MA roots that nearly cancel
    can sit at either end of the spectrum. The grid is too coarse to rank them, so its regions are
    the two halves of ``alphas`` and the two signs of the first MA coefficient.
    """
    omega, weight, mass = _binned(whittle)
    ma = _ma_grid(order.q)
    log_shape = np.log(squared_gain(ma, omega)) + alphas[:, None, None] * log_pole(omega)
    log_shape = log_shape.reshape(-1, omega.size)
    whitening = np.exp((log_shape @ weight)[:, None] - log_shape)
    covariance = np.stack([(mass * np.cos(k * omega)) @ whitening.T for k in range(order.p + 1)])
    ar, variance = _yule_walker(covariance)
    # ln |AR|² sums to 0 over all the Fourier frequencies, but 0 is not among those fitted.
    value = np.log(variance) + 2 * np.log(1 - ar.sum(axis=0)) / whittle.frequencies.count
    alpha, ma = np.repeat(alphas, len(ma)), np.tile(ma, (alphas.size, 1))
    region = 2 * (ma[:, :1].sum(axis=1) > 0) + ((alpha > alphas.mean()) & any(order))
    best = np.array(
        [np.where(region == r, value, np.inf).argmin(axis=1) for r in np.unique(region)]
    )
    ar = np.moveaxis(ar[:, np.arange(len(value)), best], 0, -1)
    return np.concatenate([alpha[best, None], ar, ma[best]], axis=-1)
