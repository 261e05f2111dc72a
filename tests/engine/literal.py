"""The engine's mathematics with dense matrices, one series and one model at a time."""

import numpy as np
from scipy import optimize, special, stats

PHI = np.sin(np.linspace(np.arcsin(-0.35), np.arcsin(0.99), 12))
MODELS = [(phi, 1) for phi in PHI]
MODELS += [(phi, s) for phi in (0.6, 0.8, 0.9, 0.97) for s in (0.75, 0.5, 0.3, 0.15)]
PRIOR = np.r_[np.full(12, 0.98 / 12), np.full(16, 0.02 / 16)]


def correlation(times, phi, share=1):
    """Return the matrix at whole times, or at any if φ is positive."""
    return share * phi ** np.abs(times[:, None] - times) + (1 - share) * np.eye(len(times))


class Fit:
    """Generalised least squares of `null`."""

    def __init__(self, y, null, covariance):
        inverse = np.linalg.inv(covariance)
        gram = null.T @ inverse @ null
        self.y, self.null, self.dof = y, null, len(y) - null.shape[1]
        self.projection = inverse - inverse @ null @ np.linalg.solve(gram, null.T @ inverse)
        self.squares = y @ self.projection @ y
        volume = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(gram)[1]
        self.log_likelihood = -(volume + self.dof * np.log(self.squares)) / 2

    def estimate(self, column):
        """Return the coefficient of a further column, and its standard error."""
        information, score = column @ self.projection @ np.c_[column, self.y]
        left = self.squares - score**2 / information
        return score / information, np.sqrt(left / (self.dof - 1) / information)

    def log_factor(self, columns):
        """Return the log Bayes factor of columns whose coefficients have the series' spread."""
        plain = Fit(self.y, self.null, np.eye(len(self.y)))
        factor = np.linalg.cholesky(columns.T @ self.projection @ columns)
        explained = np.linalg.solve(factor, columns.T @ self.projection @ self.y) ** 2
        left = self.squares - explained.sum()
        ruler = np.diag(np.linalg.cholesky(columns.T @ plain.projection @ columns))
        prior = (np.diag(factor) / ruler) ** 2 * plain.squares / (left / self.dof)
        ratio = (left + np.sum(explained / (1 + prior))) / self.squares
        return -(self.dof * np.log(ratio) + np.log1p(prior).sum()) / 2


def averaged(weights, estimates, errors, dof, level=0.05):
    """Return the p-value and the interval of a mixture of Student's laws."""

    def below(value):
        return weights @ stats.t.cdf((value - estimates) / errors, dof)

    ends = [
        optimize.brentq(lambda v, p=p: below(v) - p, -1e3, 1e3) for p in (level / 2, 1 - level / 2)
    ]
    return 2 * min(below(0), 1 - below(0)), *ends


def fits(y, times, null):
    return [Fit(y, null, correlation(times, *model)) for model in MODELS]


def coefficient(y, times, null, column, evidence=0):
    """Return the p-value, interval, estimate and geometric mean error of a known column."""
    each, x = fits(y, times, null), 2 * (column - column.min()) / np.ptp(column) - 1
    means = [x[:, None], x[:, None] ** np.arange(1, min(4, len(np.unique(x))))]
    logs = [f.log_likelihood + special.logsumexp([f.log_factor(m) for m in means]) for f in each]
    weights = special.softmax(np.log(PRIOR) + logs + evidence)
    estimates, errors = np.transpose([f.estimate(column) for f in each])
    test = averaged(weights, estimates, errors, each[0].dof - 1)
    return *test, weights @ estimates, np.exp(weights @ np.log(errors))


def search_tail(fit, columns, t, change):
    """Add the chance of a first exceedance along the dates, one date at a time."""
    gram = columns.T @ fit.projection @ columns
    r = np.diag(gram, 1) / np.sqrt(np.diag(gram)[1:] * np.diag(gram)[:-1])
    z = stats.norm.isf(stats.t.sf(t, fit.dof - 1))
    if change == "slope":
        further = 4 * special.owens_t(z, np.sqrt((1 - r) / (1 + r)))
    else:
        x = z * np.sqrt(2 * (1 - r)) / 2
        nu = (stats.norm.cdf(x) - 0.5) / x / (x * stats.norm.cdf(x) + stats.norm.pdf(x))
        further = 2 * z * stats.norm.pdf(z) * (1 - r) * nu
    return min(1, 2 * stats.norm.sf(z) + further.sum())


def search(y, times, degree, change, size):
    """Return the p-value, statistic and each date's posterior, for segments of `size` or more."""
    u = (times - times[0]) / np.ptp(times)
    powers, since = u[:, None] ** np.arange(degree + 4), u[:, None] - u[size : len(u) - size + 1]
    dates = 1.0 * (since >= 0) if change == "step" else np.maximum(since, 0)
    curve, rows, by_date = powers[:, degree + 1 :], [], []
    for f in fits(y, times, powers[:, : degree + 1]):
        factors = [f.log_factor(column[:, None]) for column in dates.T]
        means = [special.logsumexp(factors) - np.log(len(factors))]
        means += [f.log_factor(curve[:, :1]), f.log_factor(curve)]
        t = np.abs([np.divide(*f.estimate(column)) for column in dates.T])
        line = 2 * stats.t.sf(abs(np.divide(*f.estimate(curve[:, 0]))), f.dof - 1)
        tail = search_tail(f, dates, t.max(), change)
        rows.append([f.log_likelihood + special.logsumexp(means), tail, line, *t])
        by_date.append(f.log_likelihood + np.array(factors))
    logs, *rest = np.transpose(rows)
    tail, line, *t = np.array(rest) @ special.softmax(np.log(PRIOR) + logs)
    posterior = special.softmax(special.logsumexp(np.log(PRIOR)[:, None] + by_date, axis=0))
    return min(tail, 4 * line), max(t), posterior


def compare(records):
    """Return Welch's p-value and interval for two records of values and times."""
    logs, variances, dofs = np.log(PRIOR), [], []
    for y, times in records:
        each = fits(y, times, np.ones((len(y), 1)))
        logs = logs + [
            f.log_likelihood + np.logaddexp(0, f.log_factor(times[:, None])) for f in each
        ]
        of_mean = [correlation(times, *model).mean() for model in MODELS]
        variances.append(np.array([f.squares / f.dof for f in each]) * of_mean)
        dofs.append(len(y) - 1)
    dof = sum(variances) ** 2 / sum(v**2 / d for v, d in zip(variances, dofs, strict=True))
    difference = records[0][0].mean() - records[1][0].mean()
    return averaged(special.softmax(logs), difference, np.sqrt(sum(variances)), dof)
