"""The averaged t test with dense matrices, a series and a model at a time."""

import numpy as np
from scipy import optimize, stats


def averaged_test(y, t, models, *, covariates=(), mean=False, level=0.05):
    """Return the estimate, p-value and half-width, for at most 128 values and no cycle."""
    keep = ~np.isnan(y)
    y, t = y[keep], t[keep]
    n = len(y)
    columns = [np.ones(n), *(c[keep] - c[keep].mean() for c in covariates)]
    x = np.column_stack(columns if mean else [*columns, t - t.mean()])
    weights = np.linalg.pinv(x)[0 if mean else -1]
    dof = n - x.shape[1]
    intervals = np.diff(t) / np.sort(np.diff(t))[(n - 2) // 2]
    lag, turns = (np.r_[0, np.cumsum(each)] for each in (intervals, np.rint(intervals)))
    lag, turns = np.abs(lag[:, None] - lag), np.abs(turns[:, None] - turns)
    curve = np.column_stack([(t - t.mean()) ** 2, (t - t.mean()) ** 3])
    curve -= x @ np.linalg.lstsq(x, curve)[0]

    def squares(design, inverse):
        residuals = y - design @ np.linalg.solve(
            design.T @ inverse @ design, design.T @ inverse @ y
        )
        return residuals @ inverse @ residuals

    rows = []
    for phi, white, prior in zip(models.phi, models.white, models.prior, strict=True):
        covariance = np.sign(phi) ** turns * abs(phi) ** lag + white * np.eye(n)
        inverse = np.linalg.inv(covariance)
        determinant = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(x.T @ inverse @ x)[1]
        forms = [(prior, squares(x, inverse))]
        if not white and not mean:
            curved = (forms[0][1] + n * squares(np.c_[x, curve], inverse)) / (1 + n)
            forms.append((prior * models.curve_weight / (1 + n), curved))
        for weight, q in forms:
            variance = weights @ covariance @ weights * q / dof
            rows.append((np.log(weight) - determinant / 2 - dof / 2 * np.log(q), variance**0.5))
    log_posterior, scale = np.array(rows).T
    posterior = np.exp(log_posterior - log_posterior.max())

    def pvalue(estimate):
        return np.average(2 * stats.t.sf(abs(estimate) / scale, dof), weights=posterior)

    half_width = optimize.brentq(lambda h: pvalue(h) - level, 0, 1e3 * scale.max())
    return weights @ y, pvalue(weights @ y), half_width
