"""Fit a model to each of a batch of periodograms: α free, or α given."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from xr_spatialtests._numerics.memory.contrasts import Contrast
from xr_spatialtests._numerics.memory.lack_of_fit import portmanteau_pvalue
from xr_spatialtests._numerics.memory.model import Frequencies, Order, Shape
from xr_spatialtests._numerics.memory.newton import Bounds, fit_free, fit_given, minimise
from xr_spatialtests._numerics.memory.periodogram import Periodograms
from xr_spatialtests._numerics.memory.selection import fit_orders, searched_orders
from xr_spatialtests._numerics.memory.significance import z_score
from xr_spatialtests._numerics.status import Status

# Strict, because a call checks dozens of degrees and only a gross misfit misleads the test.
_POOR_FIT_LEVEL = 1e-4


class Estimator(NamedTuple):
    """How to fit. ``order`` is None to search for it, and ``gamma`` None for Whittle's contrast."""

    order: Order | None
    gamma: float | None
    bounds: Bounds

    def orders(self, n_frequencies: int) -> list[Order]:
        """Return the ARMA orders to try."""
        return searched_orders(n_frequencies) if self.order is None else [self.order]

    def n_lags(self, n_frequencies: int) -> int:
        """Return the highest lag that a fit can have; at least 1."""
        return max(1, *map(max, self.orders(n_frequencies)))


@dataclass
class DegreeFits:
    """The fits of a batch of periodograms, one to a row.

    ``known`` is the factor of each spectrum that is not fitted, and ``frequency`` holds the
    frequencies at which to give the fitted density. ``found`` holds the results by name,
    ``known_removed`` the periodograms divided by ``known``, ``table`` Whittle's free fits to those,
    and ``log_shape`` the best of them.
    """

    periodograms: Periodograms
    known: np.ndarray
    frequencies: Frequencies
    frequency: Frequencies
    estimator: Estimator

    def __post_init__(self) -> None:
        power, gamma = self.periodograms.power, self.estimator.gamma
        known = self.known[:, self.frequencies.index - 1]
        self.whittle = self.contrast = Contrast.whittle(self.frequencies, power, known)
        if gamma is not None:
            self.contrast = Contrast.ibragimov(self.frequencies, power, known, gamma)
        self.known_removed = self.periodograms._replace(power=power / known)
        n_lags = self.estimator.n_lags(self.frequencies.omega.size)
        self.found: dict[str, np.ndarray] = {
            name: np.zeros((len(power), n_lags)) for name in ("ar", "ma")
        }
        self.found["spectral_density"] = np.empty(self.known.shape)
        for name in ("alpha", "ar_order", "ma_order", "scale", "pvalue_fit", "status"):
            self.found[name] = np.zeros(len(power))
        self.log_shape = np.empty(power.shape)
        self._fit_free()

    def _pilot_size(self) -> np.ndarray:
        """Return the effective number of observations by which BIC compares the orders."""
        pilot, frequencies = Order(1, 0), self.frequencies
        if self.estimator.order is not None:
            return np.full(len(self.known), frequencies.count)
        fit = fit_free(self.whittle, pilot, self.estimator.bounds)
        log_shape = Shape(fit.parameters, pilot, frequencies).log
        return self.known_removed.n_effective(log_shape, frequencies.weight) * frequencies.count

    def _fit_free(self) -> None:
        _, gamma, bounds = self.estimator
        periodograms, frequencies = self.known_removed, self.frequencies
        orders = self.estimator.orders(frequencies.omega.size)
        self.table = table = fit_orders(self.whittle, orders, self._pilot_size(), bounds)
        self._groups = list(table.by_order())
        self._least, converged = table.value[table.chosen], table.converged[table.chosen]
        parameters = table.parameters[table.chosen]
        n_effective, variance = np.empty((2, len(parameters)))
        for order, rows in self._groups:
            best, own = parameters[rows, : 1 + sum(order)], periodograms.take(rows)
            shape = Shape(best, order, frequencies)
            self.log_shape[rows] = shape.log
            terms = self.whittle.take(rows).variance_terms(shape)
            # α rests on the lowest frequencies, where real fields have the fewest patterns.
            overall = own.n_effective(shape.log, frequencies.weight)
            n_effective[rows] = np.minimum(overall, own.n_effective(shape.log, terms))
            self.found["pvalue_fit"][rows] = portmanteau_pvalue(
                own.power * np.exp(-shape.log), frequencies, n_effective[rows], best.shape[1]
            )
            if gamma is not None:
                contrast = self.contrast.take(rows)
                best, self._least[rows], settled = minimise(contrast, order, best, bounds)
                converged[rows] &= settled
                terms = contrast.variance_terms(Shape(best, order, frequencies))
            effective = np.minimum(overall, own.n_effective(shape.log, terms))
            variance[rows] = terms.sum(axis=1) / effective
            self._record(order, rows, best, converged[rows], bounds)
        z = z_score(table, self.whittle, n_effective * frequencies.count, bounds)
        self.found |= {
            "alpha_free": self.found["alpha"].copy(),
            "alpha_se": np.sqrt(variance + table.order_variance(n_effective, z)),
            "statistic": z,
            "pvalue": ndtr(-z),
            "n_effective": n_effective,
        }

    def _record(
        self,
        order: Order,
        rows: np.ndarray,
        parameters: np.ndarray,
        converged: np.ndarray,
        bounds: Bounds = (-np.inf, np.inf),
    ) -> None:
        found, alpha, (low, high) = self.found, parameters[:, 0], bounds
        found["alpha"][rows] = alpha
        found["ar_order"][rows], found["ma_order"][rows] = order
        found["ar"][rows, : order.p], found["ma"][rows, : order.q] = order.split(parameters)
        shape = np.exp(Shape(parameters, order, self.frequency).log) * self.known[rows]
        power, fitted = self.periodograms.power[rows], shape[:, self.frequencies.index - 1]
        if self.estimator.gamma is None:
            scale = (power / fitted) @ self.frequencies.weight
        else:
            weight = self.frequencies.weight * self.frequencies.omega**self.estimator.gamma
            scale = (power @ weight) / (fitted @ weight)
        found["scale"][rows], found["spectral_density"][rows] = scale, scale[:, None] * shape
        found["status"][rows] = np.select(
            [
                ~converged,
                (alpha <= low) | (alpha >= high) | order.on_edge(parameters),
                found["pvalue_fit"][rows] < _POOR_FIT_LEVEL,
                (alpha <= 0) | (alpha >= 0.5),
            ],
            [Status.NOT_CONVERGED, Status.ON_BOUND, Status.POOR_FIT, Status.OUTSIDE_THEORY],
            Status.OK,
        )

    def impose(self, alpha: np.ndarray) -> None:
        """Fit again, in the orders already chosen, the rows where ``alpha`` is not NaN."""
        for order, group in self._groups:
            if (rows := group[~np.isnan(alpha[group])]).size:
                fit = fit_given(
                    self.contrast.take(rows), self.whittle.take(rows), order, alpha[rows]
                )
                self._record(order, rows, fit.parameters, fit.converged)

    def losses(self, alphas: np.ndarray) -> np.ndarray:
        """Return how far each contrast lies above its minimum at ``alphas``, as (α, row)."""
        values = np.empty((alphas.size, self._least.size))
        for order, rows in self._groups:
            contrast, whittle = self.contrast.take(rows), self.whittle.take(rows)
            for i, alpha in enumerate(alphas):
                values[i, rows] = fit_given(
                    contrast, whittle, order, np.full(rows.size, alpha)
                ).value
        return values - np.minimum(self._least, values.min(axis=0))
