"""Likelihood ratios of further terms in the mean, with AR(1) noise refitted under each.

A change that is left in the residuals passes for persistence, so a test that divides by a long-run
variance goes blind as the change grows. These ratios compare innovation variances instead.

The weighted sum of squared innovations is Q₀ − φ Q₁ + φ² Q₂, for three quadratic forms of the
residuals. So a few inner products serve for every φ, and the fit alternates between the terms'
coefficients and φ (Prais and Winsten 1954). Series are by (component, ..., step): the components
share φ and a variance, and any axes between are independent problems.
"""

import numpy as np

# From least squares, the third round changes a ratio far less than its sampling error.
_ROUNDS = 3
_LARGEST_PHI = 0.995
# A fit that leaves less than this share of the squares leaves only rounding.
EXACT_FIT = 1e-12

Forms = tuple[np.ndarray, np.ndarray, np.ndarray]


def lagged_weights(weights: np.ndarray) -> np.ndarray:
    """Return the diagonal of Q₂. The first step has the stationary variance."""
    lagged = np.zeros_like(weights)
    lagged[..., :-1] = weights[..., 1:]
    lagged[..., 0] -= weights[..., 0]
    return lagged


def apply_forms(terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the three forms' matrices times ``terms``, on a new first axis."""
    neighbours = np.zeros(np.broadcast_shapes(terms.shape, weights.shape))
    neighbours[..., 1:] = weights[..., 1:] * terms[..., :-1]
    neighbours[..., :-1] += weights[..., 1:] * terms[..., 1:]
    return np.stack([weights * terms, neighbours, lagged_weights(weights) * terms])


def quadratic_forms(series: np.ndarray, weights: np.ndarray) -> Forms:
    """Return Q₀, Q₁ and Q₂, added over the components."""
    squares = np.einsum("c...,c...->...", series, series)
    products = np.einsum("c...,c...->...", series[..., 1:], series[..., :-1])
    return (
        np.vecdot(squares, weights),
        2 * np.vecdot(products, weights[..., 1:]),
        np.vecdot(squares, lagged_weights(weights)),
    )


def autocorrelation(forms: Forms) -> np.ndarray:
    """Return the φ with the least innovations."""
    return forms[1] / np.maximum(np.maximum(2 * forms[2], np.abs(forms[1]) / _LARGEST_PHI), 1e-300)


def _at(phi: np.ndarray, forms: Forms | np.ndarray | list[np.ndarray]) -> np.ndarray:
    return forms[0] + phi * (phi * forms[2] - forms[1])


def log_ratio(null: Forms, fitted: Forms) -> np.ndarray:
    """Return the log of the innovation variance under the null over that of the fit."""
    before, after = (_at(autocorrelation(forms), forms) for forms in (null, fitted))
    floor = EXACT_FIT * null[0] + 1e-300
    return np.log(np.maximum(before / np.maximum(after, floor), 1))


def evidence(ratio: np.ndarray, dof: np.ndarray | float) -> np.ndarray:
    """Return twice the log Bayes factor, from twice the log-likelihood ratio of ``dof`` terms.

    The prior is Zellner's, with its scale estimated (George and Foster 2000). A group that holds
    only noise then gives next to nothing, where its ratio would blur the groups that change.
    """
    excess = np.maximum(ratio / dof, 1)
    # The last term orders the alternatives for which there is no evidence at all.
    return dof * (excess - 1 - np.log(excess)) + 1e-3 * ratio


def innovations(series: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the errors of the best prediction of each step from the one before."""
    phi = autocorrelation(quadratic_forms(series, weights))[..., None]
    first = np.sqrt(1 - phi**2) * series[..., :1]
    return np.concatenate([first, series[..., 1:] - phi * series[..., :-1]], axis=-1)


def fit_each(null: Forms, products: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Return :func:`log_ratio` for each term alone, on a last axis.

    ``products`` are the forms between terms and series, by (form, component, ..., term), and
    ``information`` those of each term with itself, by (form, ..., term).
    """
    null = (null[0][..., None], null[1][..., None], null[2][..., None])
    moments = {
        (i, j): np.einsum("c...,c...->...", products[i], products[j])
        for i in range(3)
        for j in range(i, 3)
    }
    rows = [[moments[min(i, j), max(i, j)] for j in range(3)] for i in range(3)]
    phi = np.zeros(())
    for _ in range(_ROUNDS):
        inverse = 1 / np.maximum(_at(phi, information), 1e-100)
        cross = [_at(phi, row) * inverse for row in rows]
        size = _at(phi, cross) * inverse
        q0, q1, q2 = (null[i] - 2 * cross[i] + size * information[i] for i in range(3))
        phi = autocorrelation((q0, q1, q2))
    return log_ratio(null, (q0, q1, q2))


def fit_each_at(
    phi: np.ndarray, null: Forms, products: np.ndarray, information: np.ndarray
) -> np.ndarray:
    """Return what :func:`fit_each` does, with each problem's φ held fixed."""
    before, at = _at(phi, null)[..., None], phi[..., None]
    gain = np.sum(_at(at, products) ** 2, axis=0) / np.maximum(_at(at, information), 1e-100)
    return np.log((before + 1e-300) / np.maximum(before - gain, EXACT_FIT * before + 1e-300))


class WeightedMean:
    """The null's mean, of orthonormal ``basis``, fitted under weights by (step) or (problem, step).

    A mean that noisy steps have pulled aside would look like a change in the quiet ones.
    """

    def __init__(self, basis: np.ndarray, weights: np.ndarray) -> None:
        self.columns, self.weights = basis.T, weights
        weighted = self.columns * weights[..., None, :]
        self.estimator = np.linalg.inv(weighted @ basis) @ weighted

    def remove(self, values: np.ndarray) -> np.ndarray:
        """Return the residuals of values by (problem, ..., step), or by (..., step) if shared."""
        return values - (values @ self.estimator.mT) @ self.columns

    def remove_from_series(self, series: np.ndarray) -> np.ndarray:
        """Return the residuals of series by (component, problem, step)."""
        if self.weights.ndim == 1:
            return self.remove(series.reshape(-1, series.shape[-1])).reshape(series.shape)
        return self.remove(series.swapaxes(0, 1)).swapaxes(0, 1)


def _times(values: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Return the inner products with each term, as one matrix product."""
    return (values.reshape(-1, values.shape[-1]) @ terms.T).reshape(*values.shape[:-1], -1)


class SeparateTerms:
    """Alternatives of one term each, given by (term, step), beside the null's ``mean``."""

    def __init__(self, terms: np.ndarray, mean: WeightedMean) -> None:
        self._mean, weights = mean, mean.weights
        if weights.ndim == 1:
            terms = mean.remove(terms)
            self._formed = apply_forms(terms, weights)
            self._information = np.vecdot(self._formed, terms)
            return
        # Each problem's own terms would be a large array, so only their products are corrected.
        self._terms, self._taken = terms, _times(mean.estimator, terms)
        self._formed = apply_forms(mean.columns[None], weights[:, None])
        pairs, squares = 2 * weights[:, 1:] @ (terms[:, 1:] * terms[:, :-1]).T, terms.T**2
        own = np.stack([weights @ squares, pairs, lagged_weights(weights) @ squares])
        within = _times(self._formed, mean.columns) @ self._taken - 2 * _times(self._formed, terms)
        self._information = own + np.einsum("fpct,pct->fpt", within, self._taken)

    def log_ratios(self, series: np.ndarray, null: Forms) -> np.ndarray:
        """Return the ratio of each, on a last axis."""
        if self._mean.weights.ndim == 1:
            products = series.reshape(-1, series.shape[-1]) @ self._formed.mT
            return fit_each(null, products.reshape(3, *series.shape[:-1], -1), self._information)
        formed = apply_forms(series, self._mean.weights)
        taken = np.einsum("fspc,pct->fspt", _times(formed, self._mean.columns), self._taken)
        return fit_each(null, _times(formed, self._terms) - taken, self._information)


class JointTerms:
    """One alternative of several terms, given by (..., term, step), for series of three axes."""

    def __init__(self, terms: np.ndarray, weights: np.ndarray) -> None:
        terms = terms.reshape(-1, *terms.shape[-2:])
        self._formed = apply_forms(terms, weights[..., None, :])
        self._information = self._formed @ terms.mT
        # Lets terms repeat or vanish.
        scale = np.einsum("...ii->...i", self._information[0])
        self._ridge = (1e-14 * scale + 1e-100)[..., None] * np.eye(terms.shape[-2])

    def fit(self, series: np.ndarray, null: Forms) -> tuple[np.ndarray, np.ndarray]:
        """Return the ratio of each problem, and the coefficients by (problem, term, component)."""
        products = self._formed @ series.transpose(1, 2, 0)
        phi = np.zeros(len(null[0]))
        for _ in range(_ROUNDS):
            at = phi[:, None, None]
            coefficients = np.linalg.solve(
                _at(at, self._information) + self._ridge, _at(at, products)
            )
            change = np.einsum(
                "ptc,fptc->fp", coefficients, self._information @ coefficients - 2 * products
            )
            fitted = (null[0] + change[0], null[1] + change[1], null[2] + change[2])
            phi = autocorrelation(fitted)
        return log_ratio(null, fitted), coefficients
