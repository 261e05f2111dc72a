"""The spectral shape g(ω) = |MA|² / |AR|² · |2 sin(ω/2)|^(−α), and its derivatives.

This is (1), or the paper's (3.5), without the scale B. AR is 1 − Σ arₖ exp(−ikω), and MA is
1 + Σ maₖ exp(−ikω). A model is a row (α, ar₁…arₙ, ma₁…maₙ), padded with zeros, so that one
array holds all orders.
"""

import numpy as np

from xr_spatialtests._numerics.memory.polynomials import spectral_radius, stabilise

# A root beyond this modulus counts as on the unit circle.
_UNIT_ROOT = 0.999


def free_columns(orders: np.ndarray, n_lags: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the columns of a model that each row of (p, q) fits, and the mask of the true ones.

    Both are (row, 1 + the most terms of any row). A row with fewer terms ends in padding.
    """
    lags = np.arange(n_lags) < orders[:, :, None]
    used = np.c_[np.ones(len(orders), bool), lags[:, 0], lags[:, 1]]
    columns = np.argsort(~used, axis=1, kind="stable")[:, : used.sum(axis=1).max()]
    return columns, np.take_along_axis(used, columns, axis=1)


def lag_polynomials(models: np.ndarray) -> np.ndarray:
    """Return the coefficients c of both polynomials 1 + c₁z + …, as (…, AR or MA, lag)."""
    return models[..., 1:].reshape(*models.shape[:-1], 2, -1) * [[-1], [1]]


def stable(models: np.ndarray) -> np.ndarray:
    """Return the stationary, invertible models that have the same spectral shapes."""
    lags = stabilise(lag_polynomials(models))
    return np.c_[models[:, 0], -lags[:, 0], lags[:, 1]]


def on_edge(models: np.ndarray) -> np.ndarray:
    """Tell which models have a root, of either part, all but on the unit circle."""
    return spectral_radius(lag_polynomials(models)).max(axis=-1) > _UNIT_ROOT


class Frequencies:
    """The Fourier frequencies 2πj/T that enter a fit, each standing for the pair ±ω.

    ``index`` holds the j, and ``multiplicity`` is 2, or 1 at π. ``count`` is its sum, the number of
    real values that the ordinates stand for, and ``weight`` is it normalised. ``pole`` is
    x(ω) = −ln 2 sin(ω/2), the factor of α in ln g. ``waves`` is (k, frequency), and holds exp(−ikω)
    for k from 1 to 2 ``n_lags``.
    """

    def __init__(self, n_steps: int, index: np.ndarray, n_lags: int) -> None:
        self.n_steps, self.index, self.n_lags = n_steps, index, n_lags
        self.omega = 2 * np.pi * index / n_steps
        self.multiplicity = np.where(2 * index == n_steps, 1.0, 2.0)
        self.count = float(self.multiplicity.sum())
        self.weight = self.multiplicity / self.count
        self.pole = -np.log(2 * np.sin(self.omega / 2))
        self.centred_pole = self.pole - self.pole @ self.weight
        self.waves = np.exp(-1j * np.outer(np.arange(1, 2 * n_lags + 1), self.omega))

    def cosines(self, n_lags: int) -> np.ndarray:
        """Return cos kω, as (frequency, lag from 1)."""
        return np.cos(np.outer(self.omega, np.arange(1, n_lags + 1)))


class Shape:
    """``log`` is ln g of a batch of models, as (model, frequency)."""

    def __init__(self, models: np.ndarray, frequencies: Frequencies) -> None:
        self._frequencies, n_lags = frequencies, frequencies.n_lags
        sums = lag_polynomials(models).reshape(-1, n_lags) @ frequencies.waves[:n_lags].view(float)
        self._polynomials = 1 + sums.view(complex).reshape(len(models), 2, -1)
        # A root at one of the frequencies would leave no gain to divide by.
        self._gains = gains = self._polynomials.real**2 + self._polynomials.imag**2 + 1e-30
        self.log = models[:, :1] * frequencies.pole + np.log(gains[:, 1] / gains[:, 0])

    def derivatives(self, columns: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the derivatives of ln g by each model's ``columns``, of which α is the first.

        The first are (model, parameter, frequency): x(ω) for α, and 2 Re exp(−ikω)/P for lag k of
        either polynomial P. The second are summed over the frequencies with ``weights``, which is
        (model, frequency), and so are (model, parameter, parameter).
        """
        waves, (n_models, size) = self._frequencies.waves, columns.shape
        part, lag = np.divmod(columns[:, 1:] - 1, self._frequencies.n_lags)
        row, inverse = np.arange(n_models)[:, None], self._polynomials.conj() * (1 / self._gains)
        slopes = np.empty((n_models, size, waves.shape[1]))
        slopes[:, 0] = self._frequencies.pole
        slopes[:, 1:] = 2 * (inverse[row, part] * waves[lag]).real
        second = np.zeros((n_models, size, size))
        # By two coefficients of one polynomial P, at lags j and k: ±2 Re exp(−i(j + k)ω) / P².
        squares = (inverse**2 * weights[:, None]).reshape(2 * n_models, -1)
        by_lag = (squares.view(float) @ waves.conj().view(float).T).reshape(n_models, 2, -1)
        pairs = by_lag[row[..., None], part[..., None], lag[..., None] + lag[:, None] + 1]
        second[:, 1:, 1:] = 2 * (1 - part[..., None] - part[:, None]) * pairs
        return slopes, second
