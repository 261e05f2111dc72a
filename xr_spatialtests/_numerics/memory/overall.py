"""What the degrees say together: the mean α and its tests, and α as a smooth curve."""

import numpy as np
from scipy.special import ndtr, softmax

from xr_spatialtests._numerics.memory.contrasts import Contrast
from xr_spatialtests._numerics.memory.degree_fits import DegreeFits
from xr_spatialtests._numerics.memory.model import Frequencies, Order, Shape
from xr_spatialtests._numerics.memory.pooling import mixture_excess, pool_degrees
from xr_spatialtests._numerics.memory.selection import OrderFits, fit_orders, most_terms
from xr_spatialtests._numerics.memory.significance import ALPHA_SCALE, z_score
from xr_spatialtests._numerics.memory.smoothing import smooth_departures
from xr_spatialtests._numerics.memory.spurious import qu_test

BY_SLICE = (
    "alpha_overall",
    "alpha_overall_se",
    "pvalue_overall",
    "alpha_apparent",
    "statistic_spurious",
    "pvalue_spurious",
)
BY_DEGREE = ("alpha_smooth", "alpha_smooth_se")


def _pooled_orders(fits: DegreeFits) -> list[Order]:
    """Return the ARMA orders to try on the pooled periodogram."""
    n_frequencies, given = fits.frequencies.omega.size, fits.estimator.order
    if given is None or not any(given):
        return fits.estimator.orders(n_frequencies)
    # The mean of spectra of one order, whose coefficients differ, needs more terms than they do.
    orders = [Order(given.p + n - q, given.q + q) for n in range(3) for q in range(n + 1)]
    return [order for order in orders if sum(order) <= most_terms(n_frequencies)]


def _apparent_alpha(table: OrderFits, frequencies: Frequencies) -> np.ndarray:
    """Return the exponent of the power law through the two lowest ordinates of each chosen fit."""
    alpha, parameters = np.empty(table.size.size), table.parameters[table.chosen]
    for order, rows in table.by_order():
        log_shape = Shape(parameters[rows, : 1 + sum(order)], order, frequencies).log
        alpha[rows] = log_shape[:, 0] - log_shape[:, 1]
    return alpha / (frequencies.log_pole[0] - frequencies.log_pole[1])


def _overall(
    fits: DegreeFits, power: np.ndarray, table: OrderFits, n_effective: np.ndarray, z: np.ndarray
) -> dict[str, np.ndarray]:
    """Return ``BY_SLICE``, from the fits ``table`` to the pooled periodograms ``power``."""
    # α is averaged over the orders, under BIC and the weight that the test puts on it.
    alphas = table.parameters[..., 0]
    weight = softmax(-(table.bic + (alphas / ALPHA_SCALE) ** 2) / 2, axis=0)
    alpha = np.sum(weight * alphas, axis=0)
    statistic, pvalue = qu_test(power, n_effective, table, fits.frequencies)
    return {
        "alpha_overall": alpha,
        "alpha_overall_se": np.sqrt(table.mean_squared_error(alpha, weight, n_effective, z)),
        "pvalue_overall": ndtr(-z),
        "alpha_apparent": _apparent_alpha(table, fits.frequencies),
        "statistic_spurious": statistic,
        "pvalue_spurious": pvalue,
    }


def _join_one_degree(fits: DegreeFits) -> dict[str, np.ndarray]:
    """Return the results of records that have a single degree, whose own fit serves for all."""
    found = _overall(
        fits,
        fits.known_removed.power,
        fits.table,
        fits.found["n_effective"],
        fits.found["statistic"],
    )
    return found | {
        "alpha_smooth": found["alpha_overall"],
        "alpha_smooth_se": found["alpha_overall_se"],
    }


def join_degrees(
    fits: DegreeFits, records: list[np.ndarray], degree: np.ndarray, n_degrees: int
) -> dict[str, np.ndarray]:
    """Return ``BY_SLICE`` for each of ``records``, and ``BY_DEGREE`` for each row of ``fits``.

    ``records`` holds the rows that come from each record, and ``degree`` the degree of every row.
    ``n_degrees`` counts the degrees that were asked for.
    """
    if n_degrees == 1:
        return _join_one_degree(fits)
    frequencies, (given, _, bounds) = fits.frequencies, fits.estimator
    short_memory = given != Order(0, 0)
    power, n_effective = np.empty((len(records), frequencies.omega.size)), np.empty(len(records))
    departure, departure_variance = np.empty((2, degree.size))
    for i, rows in enumerate(records):
        pooled = pool_degrees(fits.known_removed.take(rows), fits.log_shape[rows], frequencies)
        curve = smooth_departures(pooled, degree[rows], frequencies, short_memory=short_memory)
        departure[rows], departure_variance[rows] = curve.mean, curve.variance
        power[i], n_effective[i] = pooled.power, pooled.n_effective / curve.overdispersion
        if short_memory:
            power[i] /= mixture_excess(pooled, curve.established, frequencies, bounds)
    whittle, size = (
        Contrast.whittle(frequencies, power, np.ones(1)),
        n_effective * frequencies.count,
    )
    table = fit_orders(whittle, _pooled_orders(fits), size, bounds)
    found = _overall(fits, power, table, n_effective, z_score(table, whittle, size, bounds))
    alpha, error = (
        np.repeat(found[name], list(map(len, records)))
        for name in ("alpha_overall", "alpha_overall_se")
    )
    return found | {
        "alpha_smooth": np.clip(alpha + departure, *bounds),
        "alpha_smooth_se": np.sqrt(error**2 + departure_variance),
    }
