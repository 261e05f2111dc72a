"""The lattice statistics as slow, literal formulas on plain arrays. NaN marks a missing cell."""

import functools
import itertools

import numpy as np
import scipy.signal
import scipy.stats
import xarray as xr

KERNELS = {
    "truncated": lambda t: 1.0 if abs(t) <= 1 else 0.0,
    "bartlett": lambda t: 1 - abs(t) if abs(t) <= 1 else 0.0,
    "flat-top": lambda t: 1.0 if abs(t) < 0.5 else 2 * (1 - abs(t)) if abs(t) < 1 else 0.0,
}
SHAPES = [(40,), (12, 15), (6, 7, 5), (4, 5, 4, 4)]


def labelled(values):
    """Label the last axes of an array a, b, c, d, with the cells' numbers as coordinates."""
    dims = list("abcd"[: values.ndim])
    return xr.DataArray(values, dict(zip(dims, map(np.arange, values.shape), strict=True)), dims)


def noise(shape, *, gaps=0.0, seed=0):
    """Return noise with a little dependence along the last axis, and a share of missing cells."""
    rng = np.random.default_rng(seed)
    values = rng.standard_normal(shape)
    values += 0.4 * np.roll(values, 1, -1)
    return labelled(np.where(rng.random(shape) < gaps, np.nan, values))


def lag_products(field, lag):
    """Return field(i) field(i + lag) for all pairs of valid cells."""
    first = tuple(slice(max(0, -j), max(0, n - j)) for j, n in zip(lag, field.shape, strict=True))
    second = tuple(slice(max(0, j), max(0, n + j)) for j, n in zip(lag, field.shape, strict=True))
    products = field[first] * field[second]
    return products[~np.isnan(products)]


def weighted_lags(kernel, bandwidth):
    for lag in itertools.product(*(range(-int(h), int(h) + 1) for h in bandwidth)):
        yield lag, np.prod([KERNELS[kernel](j / h) for j, h in zip(lag, bandwidth, strict=True)])


def covariance(field, lag):
    products = lag_products(field, lag)
    return products.mean() if products.size else 0.0


def normality(values, estimator, kernel, bandwidth):
    """Return the z-scores of skewness and kurtosis."""
    x = (values - np.nanmean(values)) / np.nanstd(values)
    third, fourth = x**3 - 3 * x, x**4 - 6 * x**2 + 3
    variances = np.zeros(2)
    for lag, weight in weighted_lags(kernel, bandwidth):
        if estimator == "power":
            terms = [6 * covariance(x, lag) ** 3, 24 * covariance(x, lag) ** 4]
        else:
            terms = [covariance(series - np.nanmean(series), lag) for series in (third, fourth)]
        variances += weight * np.array(terms)
    moments = np.array([np.nanmean(x**3), np.nanmean(x**4) - 3])
    if variances.min() <= 0:
        return np.full(2, np.nan)
    return np.sqrt(np.isfinite(x).sum() / variances) * moments


def monomials(positions, degree):
    grids = np.meshgrid(*(p - p.mean() for p in map(np.asarray, positions)), indexing="ij")
    return [
        np.prod([grid**power for grid, power in zip(grids, powers, strict=True)], axis=0)
        for powers in itertools.product(range(degree + 1), repeat=len(grids))
        if sum(powers) <= degree
    ]


def project_off(field, terms, valid, everywhere=False):
    """Return the residuals, with zeros in the missing cells unless `everywhere`, and their dof."""
    design = np.stack([term / np.linalg.norm(term[valid]) for term in terms], axis=-1)
    coefficients, _, rank, _ = np.linalg.lstsq(design[valid], field[valid], rcond=1e-10)
    return np.where(valid | everywhere, field - design @ coefficients, 0), valid.sum() - rank


def runs(size, cells):
    return [slice(first, first + cells) for first in range(size - cells + 1)]


def window_weights(f1, windows):
    weights = np.zeros(f1.shape)
    for box in itertools.product(*windows):
        weights[box] += f1[box].sum()
    return weights


def stieltjes_weights(f1, windows):
    """Add f1 times the mixed increment of the moving sum, corner by corner."""
    weights = np.zeros(f1.shape)
    for position in np.ndindex(*(len(along) - 1 for along in windows)):
        for corner in itertools.product((0, 1), repeat=f1.ndim):
            box = tuple(w[p + c] for w, p, c in zip(windows, position, corner, strict=True))
            weights[box] += (-1) ** (f1.ndim - sum(corner)) * f1[position]
    return weights


def weighted_sum_test(values, f1, null, weigh=lambda f1: f1, everywhere=False):
    """Return the results for independent errors, and the weights and residuals behind them."""
    valid = ~np.isnan(values)
    projected, _ = project_off(f1, null, valid, everywhere)
    weights, _ = project_off(weigh(projected), null, valid)
    residuals, dof = project_off(values, [*null, projected, weights], valid)
    sigma, total = np.sqrt((residuals**2).sum() / dof), np.nansum(weights * values)
    statistic = total / (sigma * np.linalg.norm(weights))
    results = {
        "statistic": statistic,
        "pvalue": 2 * scipy.stats.t.sf(abs(statistic), dof),
        "raw_statistic": total / (sigma * np.sqrt(valid.sum())),
        "sigma": sigma,
        "dof": dof,
        "efficiency": np.corrcoef(weights[valid], projected[valid])[0, 1],
        "n": valid.sum(),
    }
    return results, weights, np.where(valid, residuals, np.nan)


def kernel_variance(weights, residuals, bandwidth):
    """Return the variance of the weighted sum, before any correction for the fit."""
    return sum(
        weight * covariance(residuals, lag) * lag_products(weights, lag).sum()
        for lag, weight in weighted_lags("flat-top", bandwidth)
    )


def moving_sum(values, null, windows):
    """Return each window's sum of residuals over its exact standard deviation."""
    valid = ~np.isnan(values)
    residuals, dof = project_off(values, null, valid)
    sums = np.zeros([len(along) for along in windows])
    for position in np.ndindex(sums.shape):
        box = np.zeros(values.shape)
        box[tuple(along[p] for along, p in zip(windows, position, strict=True))] = 1
        length = np.linalg.norm(project_off(box, null, valid)[0])
        sums[position] = (box * residuals).sum() / length if length else np.nan
    return sums / np.sqrt((residuals**2).sum() / dof)


def partial_sums(values, null):
    valid = ~np.isnan(values)
    residuals, dof = project_off(values, null, valid)
    sums = [residuals[tuple(slice(i + 1) for i in cell)].sum() for cell in np.ndindex(values.shape)]
    return np.reshape(sums, values.shape) / np.sqrt(valid.sum() * (residuals**2).sum() / dof)


def f_test(values, smaller, larger):
    """Return the F value of two nested models, and its two degrees of freedom."""
    (first, first_dof), (second, dof) = (
        project_off(values, terms, ~np.isnan(values)) for terms in (smaller, larger)
    )
    gained = ((first**2).sum() - (second**2).sum()) / (first_dof - dof)
    return gained / ((second**2).sum() / dof), first_dof - dof, dof


def lag_array(field, reach):
    """Return the sum of field(i) field(i + lag) for every lag out to `reach`."""
    lags = itertools.product(*(range(-r, r + 1) for r in reach))
    return np.reshape([lag_products(field, lag).sum() for lag in lags], 2 * np.array(reach) + 1)


def product_kernel(weight, bandwidth):
    along = [[weight(abs(j) / h) for j in range(-h, h + 1)] for h in bandwidth]
    return functools.reduce(np.multiply.outer, along)


def corrected_variance(tested, columns, residuals, bandwidth):
    """Return the kernel variance with what the fit took put back, and Satterthwaite's dof.

    `tested` holds the lag sums of unit weights, and `columns` are the model's, orthonormal.
    """
    far, near = 2 * bandwidth, tuple(slice(h, 3 * h + 1) for h in bandwidth)
    pairs = lag_array(np.isfinite(residuals) * 1.0, far)
    taken = sum(lag_array(column, far) for column in columns) / pairs
    weights = product_kernel(KERNELS["flat-top"], bandwidth) * tested
    bell = product_kernel(lambda t: np.exp(-4 * t**2) * (t < 1), bandwidth)
    white = 1 - (weights * taken[near]).sum()
    smooth = 1 - (scipy.signal.convolve(weights, bell) * taken).sum() / (weights * bell).sum()
    left = min(white, max(smooth, white / 3))
    raw = (weights * lag_array(residuals, bandwidth) / pairs[near]).sum()
    spread = (weights**2 / pairs[near]).sum() - (1 - white) ** 2 / len(columns)
    return raw / left, white * left / spread


def orthonormal(terms, valid):
    columns = np.linalg.qr(np.column_stack([(term * valid).ravel() for term in terms]))[0]
    return list(columns.T.reshape(-1, *valid.shape))


def normal_score(t, dof):
    return np.sign(t) * scipy.stats.norm.isf(scipy.stats.t.sf(np.abs(t), dof))
