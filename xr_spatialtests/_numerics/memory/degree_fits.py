"""Fit a model to each of a batch of periodograms: α free, or α given."""

import numpy as np
from scipy.special import chdtrc, ndtr

from xr_spatialtests._numerics.memory.contrasts import Contrast
from xr_spatialtests._numerics.memory.model import (
    Frequencies,
    Shape,
    lag_polynomials,
    on_edge,
    stable,
)
from xr_spatialtests._numerics.memory.newton import fit, minimise
from xr_spatialtests._numerics.memory.selection import Search
from xr_spatialtests._numerics.status import Status

# Strict, because a call checks dozens of degrees and only a gross misfit misleads the test.
_POOR_FIT_LEVEL = 1e-4
# Far enough for the seasonal lags of hourly, weekly and monthly records.
_MOST_LAGS = 60


def _portmanteau_pvalue(search: Search) -> np.ndarray:
    """Return the Box–Pierce p-value that the chosen fits leave white residuals."""
    frequencies, n_parameters = search.frequencies, 1 + search.terms[search.chosen[0], 0]
    whitened = search.power * np.exp(-Shape(search.models[search.chosen], frequencies).log)
    # Centred, because the frequencies that are left out would bias every correlation.
    excess = whitened / (whitened @ frequencies.weight)[:, None] - 1
    n_lags = np.maximum(min(_MOST_LAGS, frequencies.index.size // 2), n_parameters + 1)
    lags = np.arange(1, n_lags.max() + 1)
    correlations = (excess * frequencies.weight) @ frequencies.cosines(lags.size)
    statistic = search.size * np.vecdot(correlations**2, lags <= n_lags[:, None])
    return chdtrc(n_lags - n_parameters, statistic)


class DegreeFits:
    """The fits, in the orders that ``search`` chose, by Whittle's contrast or Ibragimov's.

    ``known`` is the factor of each spectrum that the periodograms ``power`` were divided by, at all
    the frequencies above 0. ``found`` holds the results of the free fits.
    """

    def __init__(
        self, search: Search, power: np.ndarray, known: np.ndarray, gamma: float | None
    ) -> None:
        self.search, self.known, self.gamma = search, known, gamma
        frequencies, chosen = search.frequencies, search.chosen
        self.power = power * known[:, frequencies.index - 1]
        self.contrast, self.orders = search.whittle, search.orders[chosen[0]]
        self.models, self.least = search.models[chosen], search.value[chosen]
        self.converged = search.converged[chosen]
        # What not knowing the order adds to the variance.
        variance = search.squared_error(self.models[:, 0], search.bic) - search.variance[chosen]
        if gamma is not None:
            known = known[:, frequencies.index - 1]
            self.contrast = Contrast.ibragimov(frequencies, self.power, known, gamma)
            limits = np.tile(search.bounds, (len(known), 1))
            models, self.least, settled = minimise(self.contrast, self.orders, limits, self.models)
            self.models, self.converged = stable(models), self.converged & settled
        own = self.contrast.variance(self.models, self.orders) / search.n_effective
        self.found = {
            "alpha_free": self.models[:, 0].copy(),
            "alpha_se": np.sqrt(own + variance.clip(0)),
            "statistic": search.z,
            "pvalue": ndtr(-search.z),
            "pvalue_fit": _portmanteau_pvalue(search),
            "n_effective": search.n_effective,
        }

    def losses(self, alphas: np.ndarray, published: bool, weights: np.ndarray) -> np.ndarray:
        """Return each row's loss at ``alphas``, as (α, row), times its weight.

        That is how far its contrast lies above its minimum or, if ``published``, U of (3.15).
        """
        rows, alpha = (
            np.tile(np.arange(self.least.size), alphas.size),
            alphas.repeat(self.least.size),
        )
        values = fit(self.contrast.take(rows), self.orders[rows], np.c_[alpha, alpha]).value
        values, frequencies = values.reshape(alphas.size, -1), self.search.frequencies
        if not published:
            deviance = self.search.size if self.gamma is None else 1
            return weights * deviance * (values - np.minimum(self.least, values.min(axis=0)))
        # Put back what the contrast leaves out because α does not change it.
        known = self.known[:, frequencies.index - 1]
        measure = 2 * np.pi / frequencies.n_steps * frequencies.multiplicity
        measure = weights[:, None] * measure * frequencies.omega**self.gamma
        values += np.log(np.vecdot(known, measure)) - np.vecdot(self.contrast.centre, np.log(known))
        return values * np.vecdot(self.power, measure)

    def describe(self, imposed: np.ndarray) -> dict[str, np.ndarray]:
        """Return the fits by name, made again in the same orders where ``imposed`` gives α."""
        models, converged, own = self.models.copy(), self.converged.copy(), self.search.frequencies
        if (rows := np.flatnonzero(~np.isnan(imposed))).size:
            limits = np.c_[imposed, imposed][rows]
            models[rows], _, converged[rows] = fit(
                self.contrast.take(rows), self.orders[rows], limits
            )
        every = Frequencies(own.n_steps, np.arange(1, own.n_steps // 2 + 1), own.n_lags)
        shape = np.exp(Shape(models, every).log) * self.known
        if self.gamma is None:
            scale = (self.power / shape[:, own.index - 1]) @ own.weight
        else:
            weight = own.weight * own.omega**self.gamma
            scale = (self.power @ weight) / (shape[:, own.index - 1] @ weight)
        alpha, lags = models[:, 0], lag_polynomials(models)[..., : max(self.search.orders.max(), 1)]
        cautions = {
            Status.NOT_CONVERGED: ~converged,
            Status.ON_BOUND: np.isin(alpha, self.search.bounds) & np.isnan(imposed)
            | on_edge(models),
            Status.POOR_FIT: self.found["pvalue_fit"] < _POOR_FIT_LEVEL,
            Status.OUTSIDE_THEORY: (alpha <= 0) | (alpha >= 0.5),
        }
        return self.found | {
            "alpha": alpha,
            "ar": 0 - lags[:, 0],
            "ma": lags[:, 1],
            "ar_order": self.orders[:, 0],
            "ma_order": self.orders[:, 1],
            "scale": scale,
            "spectral_density": scale[:, None] * shape,
            "status": np.select(list(cautions.values()), list(cautions), Status.OK),
        }
