"""Fit a whole spectral density to each of a batch of periodograms: α free, or α given."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from xr_spatialtests._numerics.memory.answer import THEORY_LIMIT
from xr_spatialtests._numerics.memory.contrasts import Contrast
from xr_spatialtests._numerics.memory.inference import Estimator, Inference, Sample
from xr_spatialtests._numerics.memory.model import (
    Frequencies,
    Shape,
    lag_polynomials,
    on_edge,
    stable,
)
from xr_spatialtests._numerics.memory.newton import fit_at_alpha, minimise
from xr_spatialtests._numerics.memory.short_memory import COSINE_COVARIANCE, MIDDLE_SIZE
from xr_spatialtests._numerics.status import Status

# Strict, because a call checks dozens of degrees and only a gross misfit misleads the test.
_POOR_FIT_LEVEL = 1e-4
# Far enough for the seasonal lags of hourly, weekly and monthly records.
_MOST_LAGS = 60


class DegreeResults(NamedTuple):
    """What each periodogram gives alone, under the names of the result's variables.

    ``ar`` and ``ma`` are (row, lag), ``spectral_density`` is (row, frequency above 0), and the
    others are (row,). Those down to ``n_effective`` take no notice of an α that is imposed.
    """

    alpha_free: np.ndarray
    alpha_se: np.ndarray
    statistic: np.ndarray
    pvalue: np.ndarray
    pvalue_fit: np.ndarray
    n_effective: np.ndarray
    alpha: np.ndarray
    ar: np.ndarray
    ma: np.ndarray
    ar_order: np.ndarray
    ma_order: np.ndarray
    scale: np.ndarray
    spectral_density: np.ndarray
    status: np.ndarray


def box_pierce_pvalue(
    sample: Sample, models: np.ndarray, orders: np.ndarray, correction_size: float
) -> np.ndarray:
    """Return the p-value that ``models``, as (row, parameter), leave white residuals.

    With r the residuals' autocorrelations at up to 60 lags and N the number of values, the
    statistic is rᵀ(I/N + s²C/4)⁻¹r. For s = 0 that is Box and Pierce's N·Σr². The second term is
    the covariance that a correction of size s gives to r, so a misfit that the average over short
    memory has already allowed for is not held against it.
    """
    frequencies, n_parameters = sample.frequencies, 1 + orders.sum(axis=1)
    whitened = sample.power * np.exp(-Shape(models, frequencies).log)
    # Centred, because the frequencies that are left out would bias every correlation.
    excess = whitened / (whitened @ frequencies.weight)[:, None] - 1
    n_lags = max(min(_MOST_LAGS, frequencies.index.size // 2), n_parameters.max() + 1)
    correlations = (excess * frequencies.weight) @ frequencies.cosines(n_lags)
    allowed, axes = np.linalg.eigh(np.pad(COSINE_COVARIANCE, (0, n_lags))[:n_lags, :n_lags] / 4)
    variance = 1 / sample.size[:, None] + correction_size**2 * allowed
    return chdtrc(n_lags - n_parameters, np.sum((correlations @ axes) ** 2 / variance, axis=1))


class DegreeFits:
    """The model (1) of each row of a ``sample``, in the orders of its ``inference``.

    The sample has been divided by ``known``, the factor of each spectrum that the user gave, which
    is (row, frequency above 0). ``power`` has that factor restored. ``models`` is (row, parameter):
    the fits with α unconstrained, by Whittle's contrast or by Ibragimov's.
    """

    def __init__(
        self, sample: Sample, inference: Inference, known: np.ndarray, estimator: Estimator
    ) -> None:
        self.sample, self.inference, self.known = sample, inference, known
        self.bounds, self.gamma, self.orders = estimator.bounds, estimator.gamma, inference.orders
        self._known_fitted = known[:, sample.frequencies.index - 1]
        self.power = sample.power * self._known_fitted
        self._limits = np.tile(self.bounds, (len(known), 1))
        self.contrast, self.se = sample.whittle, inference.se
        if inference.models is None or inference.converged is None:
            self.models, _, self.converged = fit_at_alpha(
                self.contrast, self.orders, inference.alpha
            )
        else:
            self.models, self.converged = inference.models, inference.converged
        correction_size = MIDDLE_SIZE if estimator.order is None else 0
        self.pvalue_fit = box_pierce_pvalue(sample, self.models, self.orders, correction_size)
        if self.gamma is not None:
            self._refit_by_ibragimov(self.gamma)

    def _variance(self) -> np.ndarray:
        return self.contrast.variance(self.models, self.orders) / self.sample.n_effective

    def _refit_by_ibragimov(self, gamma: float) -> None:
        """Descend from Whittle's fits to the minimum of the paper's contrast (3.15)."""
        # What not knowing the order adds to the variance. It is 0 if the order was given.
        between_models = np.maximum(self.se**2 - self._variance(), 0)
        frequencies = self.sample.frequencies
        self.contrast = Contrast.ibragimov(frequencies, self.power, self._known_fitted, gamma)
        fit = minimise(self.contrast, self.orders, self._limits, self.models)
        self.models, self.converged = stable(fit.models), self.converged & fit.converged
        self.se = np.sqrt(self._variance() + between_models)

    def losses(self, alphas: np.ndarray, published: bool, weights: np.ndarray) -> np.ndarray:
        """Return each row's loss at ``alphas``, as (α, row), times its weight.

        The ARMA terms are fitted again at each α. The loss is how far the contrast lies above its
        minimum: a deviance for Whittle's, and (3.12) over Σ I·|ω|^γ for Ibragimov's. If
        ``published``, it is U of (3.15) itself.
        """
        frequencies, n_rows = self.sample.frequencies, len(self.power)
        rows = np.tile(np.arange(n_rows), alphas.size)
        fits = fit_at_alpha(self.contrast.take(rows), self.orders[rows], alphas.repeat(n_rows))
        values = fits.value.reshape(alphas.size, n_rows)
        if not published:
            least = minimise(self.contrast, self.orders, self._limits, self.models).value
            size = self.sample.size if self.gamma is None else 1
            return weights * size * (values - np.minimum(least, values.min(axis=0)))
        # Put back what the contrast leaves out because α does not change it.
        known, step = self._known_fitted, 2 * np.pi / frequencies.n_steps
        measure = weights[:, None] * step * frequencies.multiplicity * frequencies.omega**self.gamma
        values += np.log(np.vecdot(known, measure)) - np.vecdot(self.contrast.centre, np.log(known))
        return values * np.vecdot(self.power, measure)

    def _scale(self, shape: np.ndarray) -> np.ndarray:
        """Return B of (1), given g·M by (row, fitted frequency).

        Whittle's is the mean of I/g. Ibragimov's matches the sums Σ I·|ω|^γ and Σ f·|ω|^γ.
        """
        frequencies = self.sample.frequencies
        if self.gamma is None:
            return (self.power / shape) @ frequencies.weight
        weight = frequencies.weight * frequencies.omega**self.gamma
        return (self.power @ weight) / (shape @ weight)

    def results(self, imposed: np.ndarray, n_lags: int) -> DegreeResults:
        """Describe the fits, made again in the same orders where ``imposed`` is an α, not NaN."""
        models, converged = self.models.copy(), self.converged.copy()
        if (rows := np.flatnonzero(~np.isnan(imposed))).size:
            models[rows], _, converged[rows] = fit_at_alpha(
                self.contrast.take(rows), self.orders[rows], imposed[rows]
            )
        fitted = self.sample.frequencies
        every = Frequencies(fitted.n_steps, np.arange(1, fitted.n_steps // 2 + 1), fitted.n_lags)
        shape = np.exp(Shape(models, every).log) * self.known
        scale = self._scale(shape[:, fitted.index - 1])
        alpha, lags = models[:, 0], lag_polynomials(models)[..., :n_lags]
        # In order of precedence.
        cautions = {
            Status.NOT_CONVERGED: ~converged,
            Status.ON_BOUND: np.isin(alpha, self.bounds) & np.isnan(imposed) | on_edge(models),
            Status.POOR_FIT: self.pvalue_fit < _POOR_FIT_LEVEL,
            Status.OUTSIDE_THEORY: (alpha <= 0) | (alpha >= THEORY_LIMIT),
        }
        return DegreeResults(
            alpha_free=self.models[:, 0],
            alpha_se=self.se,
            statistic=self.inference.statistic,
            pvalue=self.inference.pvalue,
            pvalue_fit=self.pvalue_fit,
            n_effective=self.sample.n_effective,
            alpha=alpha,
            ar=0 - lags[:, 0],  # Not −lags, which would pad with −0.
            ma=lags[:, 1],
            ar_order=self.orders[:, 0],
            ma_order=self.orders[:, 1],
            scale=scale,
            spectral_density=scale[:, None] * shape,
            status=np.select(list(cautions.values()), list(cautions), Status.OK),
        )
