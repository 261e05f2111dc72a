"""The posterior of α, with the short-memory part of the spectrum averaged out.

Whittle's log-likelihood is expanded to second order in the log spectrum, about a smooth pilot fit.
The model is then a linear regression with Gaussian errors, for each ARMA model and each size of
the correction, and α has a mixture of normal laws for its posterior. The equation numbers are
those of docs/methods/long_memory.md.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from xr_spatialtests._numerics.memory.model import Frequencies
from xr_spatialtests._numerics.memory.normal_mixture import NormalMixture
from xr_spatialtests._numerics.memory.short_memory import (
    CORRECTION_SIZES,
    MIDDLE_SIZE,
    arma_grid,
    correction_covariance,
)

# The prior standard deviation τ of α. The stationary, invertible range of ±1 is two of these.
ALPHA_SCALE = 0.5
# A band is at most this share of its frequency wide, and at most this share of all frequencies.
_RELATIVE_WIDTH, _LARGEST_SHARE = 0.2, 1 / 32
# Steps of Fisher scoring. The pilot only needs to be near the spectrum.
_SCORING_STEPS = 6
# A band with more than this many times the pilot's power counts as having only that many. Noise
# gets there once in a thousand ordinates, and a spectral line would otherwise decide the fit.
_LARGEST_RATIO = 7
# Periodograms are averaged this many at a time, so that their tables stay in the cache.
_BLOCK_ROWS = 8


class Models(NamedTuple):
    """Short-memory spectra to average over.

    ``coordinates`` is ln M on the axes of :class:`Bands`, as (model, axis). ``order`` is
    (model, 2), and ``log_prior`` is (model,).
    """

    coordinates: np.ndarray
    order: np.ndarray
    log_prior: np.ndarray

    def log_discount(self, n_effective: np.ndarray) -> np.ndarray:
        """Return ln of the factor on each model's prior, as (periodogram, model).

        A mean of n unequal spectra is hardly ever exactly white or AR(1), and those models would
        let a small α win by mere parsimony. So each term that a model lacks costs a factor of n.
        """
        terms = self.order.sum(axis=1)
        return np.outer(np.log(np.maximum(n_effective, 1)), terms - terms.max())


class Bands:
    """Bands of neighbouring frequencies, and axes on which a band's errors are independent.

    The lowest frequencies, which say most about α, have a band each. Higher bands are wider, so
    even a long record has under 100. ``axes`` is (band, axis). On these axes a constant
    vanishes, which removes the scale B; the noise of one series has variance 1; and a correction
    of size 1 has the variances ``correction``. ``pole`` is the regressor x of α on them.
    """

    def __init__(self, frequencies: Frequencies) -> None:
        index, widest = frequencies.index, int(_LARGEST_SHARE * frequencies.index.size)
        starts = [0]
        while starts[-1] < index.size:
            width = min(int(_RELATIVE_WIDTH * index[starts[-1]]), widest)
            starts.append(starts[-1] + max(width, 1))
        self._starts, self._ordinate_weight = np.array(starts[:-1]), frequencies.multiplicity / 2
        self._count = np.add.reduceat(self._ordinate_weight, self._starts)
        self.omega, self._band_pole = self.mean(frequencies.omega), self.mean(frequencies.pole)
        root = np.sqrt(self._count)
        contrasts = null_space(root[None]) * root[:, None]
        covariance = contrasts.T @ correction_covariance(self.omega) @ contrasts
        self.correction, rotation = np.linalg.eigh(covariance)
        self.axes = contrasts @ rotation
        self.pole = self._band_pole @ self.axes

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Average (..., frequency) within each band, giving (..., band)."""
        return np.add.reduceat(values * self._ordinate_weight, self._starts, axis=-1) / self._count

    def models(self, log_spectra: np.ndarray, order: np.ndarray, log_prior: np.ndarray) -> Models:
        """Return the models whose ln M is ``log_spectra``, as (model, band)."""
        return Models(log_spectra @ self.axes, order, log_prior)

    @cached_property
    def grid_models(self) -> Models:
        """The ARMA models of ``arma="auto"``."""
        grid = arma_grid()
        return self.models(grid.log_spectra(self.omega), grid.order, grid.log_prior)

    def lowest_exponent(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the power law between the two lowest bands, of log spectra as (row, axis)."""
        lowest = coordinates @ self.axes[:2].T / self._count[:2]
        return np.diff(lowest)[:, 0] / np.diff(self._band_pole[:2])

    def precision(self, n_effective: np.ndarray, size: np.ndarray | float) -> np.ndarray:
        """Return the diagonal of W in (6), as (..., axis): 1 / (1/n + s²λ)."""
        return 1 / (1 / n_effective[..., None] + np.multiply.outer(size**2, self.correction))

    def working_response(self, power: np.ndarray, n_effective: np.ndarray) -> np.ndarray:
        """Return z = η + I/exp η − 1 of (5), as (periodogram, axis).

        The pilot η is the fit of α and a correction of the middle size, with no ARMA terms. It is
        found by Fisher scoring, as in a generalised linear model with gamma errors. The noise of z
        has the variance 1 for one ordinate, where that of ln I has π²/6 and is very skewed.
        """
        power = self.mean(power)
        # A band of a record with few distinct values can be exactly 0.
        response = np.log(np.maximum(power, 1e-8 * np.median(power, axis=1, keepdims=True)))
        precision = self.precision(n_effective, MIDDLE_SIZE)
        information = precision @ self.pole**2 + 1 / ALPHA_SCALE**2
        for _ in range(_SCORING_STEPS):
            z = response @ self.axes
            alpha = (precision * z) @ self.pole / information
            noise = (z - np.outer(alpha, self.pole)) * precision / n_effective[:, None]
            pilot = response - noise @ self.axes.T / self._count
            response = pilot + np.minimum(power * np.exp(-pilot), _LARGEST_RATIO) - 1
        return response @ self.axes


@lru_cache(maxsize=16)
def _cached_bands(n_steps: int, index: bytes) -> Bands:
    return Bands(Frequencies(n_steps, np.frombuffer(index, np.int64), 1))


def bands_of(frequencies: Frequencies) -> Bands:
    """Return the bands of these frequencies, which all chunks of a lazy call can share."""
    return _cached_bands(frequencies.n_steps, frequencies.index.astype(np.int64).tobytes())


class Posterior(NamedTuple):
    """What a batch of periodograms says of α. Each array has the periodogram first.

    ``median``, ``lower`` and ``upper`` are quantiles and ``pvalue`` is P(α ≤ 0), all of one law.
    ``apparent`` is the exponent of the mean log spectrum, M included, at the longest periods.
    ``order`` is the (p, q) whose models have the most weight.
    """

    median: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    pvalue: np.ndarray
    apparent: np.ndarray
    order: np.ndarray


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return ``left @ right`` as one product of matrices, which is faster than a stack of them."""
    return (left.reshape(-1, len(right)) @ right).reshape(*left.shape[:-1], -1)


class _Regressions:
    """The regressions (6) of a response on the pole x, for each model m and size of correction.

    This holds what does not depend on the response. ``precision`` is W, as (periodogram, size,
    axis), and ``variance`` is v, as (periodogram, size). If all periodograms have the same
    ``n_effective``, one may stand for them all.
    """

    def __init__(self, bands: Bands, models: Models, n_effective: np.ndarray) -> None:
        x, precision = bands.pole, bands.precision(n_effective[:, None], np.array(CORRECTION_SIZES))
        self.x, self.m, self.precision = x, models.coordinates, precision
        self.variance = 1 / (precision @ x**2 + 1 / ALPHA_SCALE**2)
        log_determinant = np.log(precision).sum(axis=-1) + np.log(self.variance)
        self._model_score = _product(precision * x, self.m.T)
        misfit = _product(precision, self.m.T**2)
        log_prior = models.log_prior + models.log_discount(n_effective)
        self._log_weight = log_prior[:, None] + (log_determinant[..., None] - misfit) / 2

    def given(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights (7) and the means of α, as (periodogram, size, model).

        With r = z − m, the score xᵀWr and the misfit rᵀWr are multiplied out.
        """
        weighted = self.precision * z[:, None]
        score = (weighted @ self.x)[..., None] - self._model_score
        mean = self.variance[..., None] * score
        # In place, because passes over these tables take most of a call's time.
        weight = _product(weighted, self.m.T)
        weight += self._log_weight
        score *= mean
        score -= np.vecdot(weighted, z[:, None])[..., None]
        weight += np.multiply(score, 0.5, out=score)
        weight -= weight.max(axis=(1, 2), keepdims=True)
        # Numbers near the underflow are very slow to work with, and count for nothing.
        np.exp(np.maximum(weight, -300, out=weight), out=weight)
        weight /= weight.sum(axis=(1, 2), keepdims=True)
        return weight, mean

    def weighted_residuals(self, z: np.ndarray, weight: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Return the posterior mean of W(z − m − αx), as (periodogram, axis)."""
        residuals = weight.sum(axis=2)[..., None] * z[:, None] - _product(weight, self.m)
        residuals -= np.vecdot(weight, mean)[..., None] * self.x
        return np.sum(self.precision * residuals, axis=1)


def posterior(
    bands: Bands, models: Models, power: np.ndarray, n_effective: np.ndarray, level: float
) -> Posterior:
    """Return the posterior (8) of α, with its central interval of probability 1 − ``level``.

    ``power`` is (periodogram, frequency), and each row is worth ``n_effective`` independent series.
    """
    z = bands.working_response(power, n_effective)
    shared = _Regressions(bands, models, n_effective[:1]) if np.ptp(n_effective) == 0 else None
    # The models of one order follow each other.
    firsts = np.flatnonzero(np.diff(models.order, axis=0, prepend=-1).any(axis=1))
    mixtures, noise, by_order = [], np.empty(z.shape), np.empty((len(z), firsts.size))
    for start in range(0, len(z), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        regressions = shared or _Regressions(bands, models, n_effective[rows])
        weight, mean = regressions.given(z[rows])
        mixtures.append(NormalMixture.merged(weight, mean, regressions.variance))
        by_order[rows] = np.add.reduceat(weight, firsts, axis=2).sum(axis=1)
        # Of the residuals, the share W/n is noise and the rest is the correction.
        noise[rows] = (
            regressions.weighted_residuals(z[rows], weight, mean) / n_effective[rows, None]
        )
    # The discount is a caution in the test, and no reason to describe a spectrum by more terms.
    by_order /= np.exp(Models(*(values[firsts] for values in models)).log_discount(n_effective))
    law = NormalMixture(*map(np.concatenate, zip(*mixtures, strict=True)))
    median, lower, upper = law.quantiles(np.array([0.5, level / 2, 1 - level / 2])).T
    return Posterior(
        median=median,
        lower=lower,
        upper=upper,
        pvalue=law.cdf(np.zeros((len(z), 1)))[:, 0],
        apparent=bands.lowest_exponent(z - noise),
        order=models.order[firsts[by_order.argmax(axis=1)]],
    )
