"""Estimate and test α in a batch of periodograms, with the ARMA order given or averaged over."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from xr_spatialtests._numerics.memory.averaging import Posterior, bands_of, posterior
from xr_spatialtests._numerics.memory.contrasts import Contrast
from xr_spatialtests._numerics.memory.model import Frequencies, Shape
from xr_spatialtests._numerics.memory.newton import Bounds, fit_at_alpha, fit_globally, minimise
from xr_spatialtests._numerics.memory.short_memory import ORDERS

# The intervals of a field's results have this level.
_LEVEL = 0.05
# Akaike's penalty on the deviance for one more parameter: here, the choice among two minima.
_DISTANT_MINIMUM_PENALTY = 2
# A given order enters an average through its best fits at this many values of α.
_PROFILE_POINTS = 26
# Results of arma="auto" have this many lags, padded with zeros, so that stored ones line up.
_STORED_LAGS = 5


class Estimator(NamedTuple):
    """How α is estimated.

    ``order`` is (p, q), or None to average over the short memory. ``bounds`` is the range of α.
    ``gamma`` is that of Ibragimov's contrast, or None for Whittle's.
    """

    order: tuple[int, int] | None
    bounds: Bounds
    gamma: float | None = None

    @property
    def n_lags(self) -> int:
        """The number of lags that a model is stored with."""
        return _STORED_LAGS if self.order is None else max(1, *self.order)


def fewest_frequencies(order: tuple[int, int] | None) -> int:
    """Return how many frequencies a model needs: two for each ARMA term, α and the scale."""
    return 2 * (2 + (int(ORDERS.sum(axis=1).max()) if order is None else sum(order)))


class Sample(NamedTuple):
    """Periodograms as (row, frequency), each the mean of ``n_effective`` independent series."""

    frequencies: Frequencies
    power: np.ndarray
    n_effective: np.ndarray

    @property
    def whittle(self) -> Contrast:
        """Whittle's contrast of each row."""
        return Contrast.whittle(self.frequencies, self.power)

    @property
    def size(self) -> np.ndarray:
        """The number of independent values behind each row. Size × contrast is a deviance."""
        return self.n_effective * self.frequencies.count


class Inference(NamedTuple):
    """α with its interval and its one-sided test, by row.

    ``statistic`` is the normal score of ``pvalue``. ``apparent`` is the exponent of the whole
    fitted spectrum at the longest periods. ``orders`` is (row, 2): the (p, q) that was given, or
    the likeliest. ``models``, as (row, parameter), and ``converged`` describe the fit that gave
    ``alpha``, and are None if it comes from an average.
    """

    alpha: np.ndarray
    se: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    statistic: np.ndarray
    pvalue: np.ndarray
    apparent: np.ndarray
    orders: np.ndarray
    models: np.ndarray | None = None
    converged: np.ndarray | None = None


def given_order(sample: Sample, order: tuple[int, int], bounds: Bounds) -> Inference:
    """Return Whittle's estimate (3) in one ARMA order, and the likelihood-ratio test of α = 0.

    The statistic is sign(α̂)·√D, where D is the deviance of the best fit with α = 0 less that of
    the best fit. Its normal law holds for the minimum that lies downhill from the null's fit. Any
    other minimum is a second chance to reject, and its D is reduced by Akaike's penalty.
    """
    whittle, n_rows = sample.whittle, len(sample.power)
    orders, limits = np.tile(order, (n_rows, 1)), np.tile(bounds, (n_rows, 1))
    # One batch, with α free and then 0, takes half the time of two.
    both = fit_globally(
        whittle.take(np.tile(np.arange(n_rows), 2)),
        np.r_[orders, orders],
        np.r_[limits, 0 * limits],
    )
    free, null = both.take(slice(n_rows)), both.take(slice(n_rows, None))
    alpha, nearest = free.models[:, 0], minimise(whittle, orders, limits, null.models)
    downhill = sample.size * (null.value - nearest.value) * (nearest.models[:, 0] * alpha > 0)
    distant = sample.size * (null.value - free.value) - _DISTANT_MINIMUM_PENALTY
    statistic = np.sign(alpha) * np.sqrt(np.maximum(downhill, distant).clip(0))
    se = np.sqrt(whittle.variance(free.models, orders) / sample.n_effective)
    lowest = Shape(free.models, sample.frequencies).log[:, :2]
    return Inference(
        alpha=alpha,
        se=se,
        lower=alpha + ndtri(_LEVEL / 2) * se,
        upper=alpha - ndtri(_LEVEL / 2) * se,
        statistic=statistic,
        pvalue=ndtr(-statistic),
        apparent=np.diff(lowest)[:, 0] / np.diff(sample.frequencies.pole[:2]),
        orders=orders,
        models=free.models,
        converged=free.converged & null.converged,
    )


def _from_posterior(law: Posterior, bounds: Bounds, level: float) -> Inference:
    """Summarise posteriors. ``bounds`` limit the estimate alone, and leave its test as it is.

    The standard error is that of a normal law whose interval is as wide.
    """
    return Inference(
        alpha=law.median.clip(*bounds),
        se=(law.upper - law.lower) / (2 * ndtri(1 - level / 2)),
        lower=law.lower.clip(max=bounds[1]),
        upper=law.upper.clip(min=bounds[0]),
        # A p-value that rounds to 1 has no finite score.
        statistic=-ndtri(np.minimum(law.pvalue, 1 - 1e-12)),
        pvalue=law.pvalue,
        apparent=law.apparent,
        orders=law.order,
    )


def averaged(sample: Sample, bounds: Bounds, level: float = _LEVEL) -> Inference:
    """Return the posterior (8) over the grid of short-memory models."""
    bands = bands_of(sample.frequencies)
    law = posterior(bands, bands.grid_models, sample.power, sample.n_effective, level)
    return _from_posterior(law, bounds, level)


def averaged_near_order(sample: Sample, order: tuple[int, int], bounds: Bounds) -> Inference:
    """Return the posterior (8) for spectra that are only nearly of the given order.

    Such is a mean of unequal spectra of that order. In place of the grid stand the best fits of
    that order at evenly spaced values of α, and the correction takes up what they lack.
    """
    bands, alphas, laws = bands_of(sample.frequencies), np.linspace(*bounds, _PROFILE_POINTS), []
    whittle, orders = sample.whittle, np.tile(order, (alphas.size, 1))
    for row in range(len(sample.power)):
        fits = fit_at_alpha(whittle.take(np.full(alphas.size, row)), orders, alphas).models
        fits[:, 0] = 0
        log_spectra = np.log(bands.mean(np.exp(Shape(fits, sample.frequencies).log)))
        models = bands.models(log_spectra, orders, np.zeros(alphas.size))
        own = slice(row, row + 1)
        laws.append(posterior(bands, models, sample.power[own], sample.n_effective[own], _LEVEL))
    law = Posterior(*map(np.concatenate, zip(*laws, strict=True)))
    return _from_posterior(law, bounds, _LEVEL)


def infer(sample: Sample, estimator: Estimator, *, pooled: bool = False) -> Inference:
    """Estimate and test α by Whittle's likelihood. ``pooled`` rows are means of several degrees."""
    order, bounds, _ = estimator
    if order is None:
        return averaged(sample, bounds)
    if pooled and any(order):
        return averaged_near_order(sample, order, bounds)
    return given_order(sample, order, bounds)
