"""The manual's page "Tests along time", transcribed with dense matrices.

It takes one series and one model at a time, and shares no code with the package. The numbers in
the comments are that page's equations.
"""

from itertools import product

import numpy as np
from scipy import optimize, special, stats

PHI = np.sin(np.linspace(np.arcsin(-0.35), np.arcsin(0.99), 12))
MODELS = [(phi, 1) for phi in PHI] + list(product((0.6, 0.8, 0.9, 0.97), (0.75, 0.5, 0.3, 0.15)))
PRIOR = np.r_[0.98 * np.sqrt(1 - PHI**2) / np.sqrt(1 - PHI**2).sum(), np.full(16, 0.02 / 16)]
SIZES = (-2, -1.4, -0.9, -0.45, 0.45, 0.9, 1.4, 2)


def correlation(times, phi, share=1):  # (2)
    lags = np.diff(times)
    whole = np.rint(lags)
    factors = np.abs(phi) ** np.maximum(lags, 0.001)
    if phi < 0:
        factors *= (-1) ** whole * ((np.abs(lags - whole) < 0.1) & (whole > 0))
    matrix = np.eye(len(times))
    for i in range(len(times)):
        matrix[i, i + 1 :] = matrix[i + 1 :, i] = share * np.cumprod(factors[i:])
    return matrix


def spread(residuals, times, n_jumps):  # (3)
    lags, m = np.diff(times), len(times) - 1
    q = (np.diff(residuals) - lags * np.median(np.diff(residuals) / lags)) ** 2
    q[1:-1] = [
        min(q[i], max(q[i - 1], q[i + 1], np.sort(q)[-1 - n_jumps])) for i in range(1, m - 1)
    ]
    u = np.linspace(-0.5, 0.5, m)
    past = [u > place / 10 + 1e-9 for place in range(-4, 5)]
    stepped = [b * later for b in SIZES for later in past]
    for end, outer in ((~past[0], q[0]), (~past[1], q[0]), (past[-2], q[-1]), (past[-1], q[-1])):
        stepped.append(
            end * max(2, np.log((q[end].sum() + outer) / end.sum() / q[~end].mean()) / 2)
        )
    profiles = np.array([a - a.mean() for a in [0 * u, *(b * u for b in SIZES), *stepped]])
    prior = np.r_[1 / 2, np.full(8, 1 / 32), np.full(len(stepped), 1 / 4 / len(stepped))]
    logs = np.log(prior) - m / 3 * np.log(np.exp(-2 * profiles) @ q)
    a = special.softmax(logs) @ profiles
    return np.exp(np.r_[a[0], (a[1:] + a[:-1]) / 2, a[-1]])


def hill(t, dof):
    """Hill's (1970) normal deviate with the tail of Student's t."""
    a = dof - 0.5
    b, y = 48 * a**2, a * np.log1p(t**2 / dof)
    series = (-0.4 * y**3 - 3.3 * y**2 - 24 * y - 85.5) / (0.8 * y**2 + 100 + b) + y + 3
    return np.sign(t) * np.sqrt(y) * (1 + series / b)


def student_tail(t, dof):
    return special.ndtr(-hill(t, dof))


def residuals_of(y, columns):
    return y - columns @ np.linalg.lstsq(columns, y)[0]


def root(function, low, high):
    return optimize.brentq(function, low, high, xtol=1e-13, rtol=1e-13)


class Fit:
    """Generalised least squares of the columns `null`, for the covariance D V D."""

    def __init__(self, y, null, correlation, d=1.0):
        self.y, self.null, self.dof = y, null, len(y) - null.shape[1]
        self.covariance = correlation * np.outer(d, d)
        inverse = np.linalg.inv(self.covariance)
        gram = null.T @ inverse @ null
        self.q = inverse - inverse @ null @ np.linalg.solve(gram, null.T @ inverse)
        self.squares = y @ self.q @ y
        self.volume = np.linalg.slogdet(correlation)[1] + np.linalg.slogdet(gram)[1]
        self.log_likelihood = -(self.volume + self.dof * np.log(self.squares)) / 2  # (4)

    def left(self, columns):
        products = columns.T @ self.q @ self.y
        return self.squares - products @ np.linalg.solve(columns.T @ self.q @ columns, products)

    def estimate(self, x):  # (12)
        information = x @ self.q @ x
        variance = self.left(x[:, None]) / (self.dof - 1) / information
        return x @ self.q @ self.y / information, np.sqrt(variance)

    def log_factor(self, columns):  # (6) and (7)
        plain = residuals_of(columns, self.null)
        information, plain_information = (
            np.diag(np.linalg.cholesky(gram)) ** 2
            for gram in (columns.T @ self.q @ columns, plain.T @ plain)
        )
        g, left = (
            np.sum(residuals_of(self.y, self.null) ** 2) / plain_information,
            self.left(columns),
        )
        occam = np.log1p(g * information / (left / self.dof)).sum()
        return (self.dof * np.log(self.squares / left) - occam) / 2


class Noise:
    """A series' blocks, their correlations, and the spread of its residuals from `columns`."""

    def __init__(self, times, y, columns, steady=False, n_blocks=128, n_jumps=1):
        n, residuals = len(times), residuals_of(y, columns)
        block = np.arange(n) * min(n, n_blocks) // n
        self.sums = 1.0 * (block == np.arange(block[-1] + 1)[:, None])
        sizes = self.sums.sum(axis=1)
        self.means = self.sums / sizes[:, None]
        times, means = self.means @ times, self.means @ residuals
        intervals = np.sort(np.diff(times))
        times = times / intervals[int((1 - 1 / np.e) * len(intervals))]
        self.correlations = [correlation(times, *model) for model in MODELS]
        self.d = np.ones(len(times)) if steady else spread(means, times, n_jumps)
        for _ in range(3):
            if self.d.max() > 2 * self.d.min():
                weighted = residuals_of(means / self.d, self.means @ columns / self.d[:, None])
                self.d = spread(weighted * self.d, times, n_jumps)
        if n > n_blocks:  # (13)
            within = np.sum((residuals - means[block]) ** 2) / (n - n_blocks)
            self.d = self.d * np.sqrt(max(np.mean(means**2 - within / sizes), 0) + within / sizes)

    def fits(self, y, null):
        return [Fit(self.means @ y, self.means @ null, v, self.d) for v in self.correlations]

    def within(self, c, residuals):
        """Return f and R of (14)."""
        f = c - self.sums.T @ (self.means @ c)
        blocks = [np.flatnonzero(row) for row in self.sums]
        shifted = np.tile(residuals, 2)
        products = np.array([[f[b] @ shifted[a[0] :][: len(b)] for a in blocks] for b in blocks])
        return f, max(np.sum(np.diag(products) ** 2), np.sum(products**2) / len(blocks))


class Law:
    """A mixture of Student's laws, with its p-value and its interval: (10), (11) and (12)."""

    def __init__(self, weights, estimates, errors, dof, level):
        self.weights, self.estimates, self.errors, self.dof = weights, estimates, errors, dof
        self.estimate = np.sum(weights * estimates)
        self.statistic = weights @ (estimates / errors)
        self.error = np.exp(weights @ np.log(errors))
        self.pvalue = self.scaled_pvalue(1)
        self.lower, self.upper = self.quantile(level / 2), self.quantile(1 - level / 2)
        half = (self.quantile(0.975) - self.quantile(0.025)) / 2
        self.detectable = half + stats.norm.ppf(0.8) * self.error

    def scaled_pvalue(self, factor):
        t = factor * self.estimates / self.errors
        return 2 * min(self.weights @ student_tail(side * t, self.dof) for side in (-1, 1))

    def quantile(self, chance):
        def below(value):
            return self.weights @ student_tail((self.estimates - value) / self.errors, self.dof)

        return root(lambda value: below(value) - chance, -1e4, 1e4)

    @property
    def interval(self):
        return [self.estimate, self.lower, self.upper]


def coefficient(y, times, null, x, gls=False, prior=PRIOR, level=0.05, noise=None, weights=None):
    """Test the known column `x`."""
    residuals = residuals_of(y, np.c_[null, x])
    noise = noise or Noise(times, y, np.c_[null, x])
    fits, column = noise.fits(y, null), noise.means @ x
    if weights is None:  # (5)
        u = 2 * (x - x.min()) / np.ptp(x) - 1
        powers = noise.means @ u[:, None] ** np.arange(1, min(4, len(np.unique(x))))
        factors = [np.logaddexp(f.log_factor(powers[:, :1]), f.log_factor(powers)) for f in fits]
        weights = special.softmax(np.log(prior) + [f.log_likelihood for f in fits] + factors)
    c = residuals_of(x, null) / np.sum(residuals_of(x, null) ** 2)
    f, scatter = noise.within(c, residuals)
    if gls:  # (12) and (15)
        estimates, errors = np.transpose([fit.estimate(column) for fit in fits])
        share = f @ f / (c @ c)
        estimates = (1 - share) * estimates + share * c @ y + f @ residuals
        variances = (1 - share) ** 2 * errors**2
    else:  # (9) and (14)
        estimates, sums = c @ y, noise.sums @ c
        variances = [
            fit.left(column[:, None]) / (fit.dof - 1) * sums @ fit.covariance @ sums for fit in fits
        ]
    return Law(weights, estimates, np.sqrt(np.add(variances, scatter)), fits[0].dof - 1, level)


def control_prior(controls, times):
    """Return the two terms of (8), for a control run or for the contrasts between members."""
    noise, null = (
        Noise(times, controls[0], np.ones((len(times), 1)), True, len(times)),
        np.c_[np.ones(len(times)), times],
    )
    null = null if len(controls) == 1 else null[:, :1]
    each = zip(*(noise.fits(control, null) for control in controls), strict=True)
    logs = [-(f[0].volume + f[0].dof * np.log(sum(one.squares for one in f))) / 2 for f in each]
    return 0.7 * special.softmax(np.log(PRIOR) + len(controls) * np.array(logs)), 0.3 * PRIOR


def compare(records, steady=False, level=0.05):  # (21)
    """Test the mean of one record of values and times, or the difference of two."""
    logs, variances, dofs = np.log(PRIOR), [], []
    for y, times in records:
        fits = Noise(times, y, np.ones((len(y), 1)), steady).fits(y, np.ones((len(y), 1)))
        logs = logs + [f.log_likelihood for f in fits]
        if len(records) == 2:
            logs = logs + [np.logaddexp(0, f.log_factor(times[:, None])) for f in fits]
        variances.append(np.array([f.squares / f.dof * f.covariance.mean() for f in fits]))
        dofs.append(len(y) - 1)
    dof = sum(variances) ** 2 / sum(v**2 / d for v, d in zip(variances, dofs, strict=True))
    estimate = records[0][0].mean() - sum(y.mean() for y, _ in records[1:])
    return Law(special.softmax(logs), estimate, np.sqrt(sum(variances)), dof, level)


def scores(values):
    return stats.norm.ppf(stats.rankdata(values) / (len(values) + 1))


def rank_size(y, x, c, target):  # (22)
    return optimize.bisect(lambda size: c @ scores(y - size * x) - target, -100, 100, xtol=1e-12)


def search_tail(t, r, n_pairs, dof, change):  # (17)
    z = hill(t, dof)
    if change == "slope":
        crossing = 4 * special.owens_t(z, np.sqrt((1 - r) / (1 + r)))
    else:
        a, peak = z * np.sqrt((1 - r) / 2), np.maximum(z, 1)
        overshoot = (special.ndtr(a) - 0.5) / a / (a * special.ndtr(a) + stats.norm.pdf(a))
        crossing = 2 * peak * stats.norm.pdf(peak) * (1 - r) * overshoot
    return np.minimum(1, 2 * special.ndtr(-z) + n_pairs * crossing)


class Search:
    """The search of a short record, beside a polynomial null of this `degree`.

    `several` are the dates of the best two changes, three and so on.
    """

    def __init__(
        self, y, times, degree, change, min_size=None, several=(), level=0.05, steady=False
    ):
        self.y, self.times, self.change, self.level, n = y, times, change, level, len(y)
        powers = (2 * (times - times[0]) / np.ptp(times) - 1)[:, None] ** np.arange(degree + 4)
        self.null, curves = powers[:, : degree + 1], powers[:, degree + 1 :]
        self.line = curves[:, : int(change == "slope" and degree == 0)]
        self.noise = Noise(
            times,
            y,
            powers[:, : max(degree + 1, 2)],
            steady,
            n_jumps=1 + len(several),
        )
        self.size = min_size or (2 if change == "step" else n // max(10, 2 * len(several) + 4))
        self.dates = np.arange(self.size, n - self.size + 1)
        fits, lined = (self.noise.fits(y, x) for x in (self.null, np.c_[self.null, self.line]))
        columns, dof = self.columns(self.dates), fits[0].dof
        logs = np.log(PRIOR) + [f.log_likelihood for f in fits]

        # The weights of (5), and the posterior of each mean.
        beside = [f.log_factor(self.line) if self.line.size else 0 for f in fits]
        by_date = np.array([[f.log_factor(x[:, None]) for x in columns.T] for f in lined])
        means = [logs + beside + special.logsumexp(by_date, axis=1) - np.log(len(self.dates))]
        means += [logs + [f.log_factor(curves[:, :p]) for f in fits] for p in (1, 3)]
        joint = [np.c_[self.line, self.columns(dates)] for dates in several]
        choices = [special.comb(n, len(dates)) for dates in several]
        for x, count in zip(joint, choices, strict=True):
            means.append(logs + [f.log_factor(x) for f in fits] - np.log(count))
        self.weights = w = special.softmax(special.logsumexp(means, axis=0))
        self.support = special.logsumexp(means, axis=1) - np.log([1, 4, 4, *[1] * len(several)])

        # (16)
        margin = self.size if min_size else max(self.size, n // 10)
        inner = (self.dates >= margin) & (self.dates <= n - margin)
        t = np.abs([[np.divide(*f.estimate(x)) for x in columns.T] for f in fits])
        grams = [columns[:, inner].T @ f.q @ columns[:, inner] for f in fits]
        gaps = np.array(
            [1 - np.diag(g, 1) / np.sqrt(np.diag(g)[1:] * np.diag(g)[:-1]) for g in grams]
        )
        r = 1 - (gaps.mean(axis=1) if change == "step" else np.sqrt(gaps).mean(axis=1) ** 2)
        largest, self.process = t[:, inner].max(axis=1), w @ t[:, inner]
        smooth = coefficient(
            y,
            times,
            self.null,
            curves[:, 0],
            noise=self.noise,
            weights=special.softmax(np.logaddexp(*means[1:3])),
        )

        def tail(values):
            return w @ search_tail(values, r, inner.sum() - 1, dof - 1, change)

        def f_tail(x, factor):
            q = x.shape[1]
            ratios = np.array([(f.squares / f.left(x) - 1) * (dof - q) / q for f in fits])
            return stats.f.sf(factor**2 * ratios, q, dof - q)

        def parts(factor):  # (18) and (19)
            ends = (~inner).sum() * w @ (2 * student_tail(factor * t.max(axis=1), dof - 1)) or 1
            each = [tail(factor * largest), 4 * smooth.scaled_pvalue(factor), 1e5 * ends]
            each.append(100 * w @ f_tail(curves, factor))
            for x, count in zip(joint, choices, strict=True):
                each.append(len(several) * w @ np.minimum(1, count * f_tail(x, factor)))
            return each

        self.parts, self.pvalue, self.statistic = parts(1), min(parts(1)), self.process.max()
        self.threshold = self.statistic * root(lambda factor: min(parts(factor)) - level, 1e-3, 30)
        deviation = np.sqrt(np.sum(residuals_of(y, self.null) ** 2) / dof)
        middle = columns[:, (len(self.dates) - 1) // 2]
        variances = np.array([f.squares for f in fits]) / (dof - 1 + largest**2)
        errors = np.sqrt(variances / [middle @ f.q @ middle for f in lined])
        reach = root(lambda size: tail(size / errors) - 0.05, 1e-6, 1e3)
        self.detectable = reach + stats.norm.ppf(0.8) * np.exp(w @ np.log(errors))
        if (move := smooth.detectable * np.ptp(curves[:, 0])) > 3 * deviation:
            size = move if change == "step" else move / (np.ptp(times) / 4)
            self.detectable = max(self.detectable, size)

    def columns(self, dates):
        since = self.times[:, None] - self.times[np.array(dates, int)]
        return 1.0 * (since >= 0) if self.change == "step" else np.maximum(since, 0)

    def date(self, before=None, after=None):  # (20)
        """Return the best date and its interval, between these neighbours."""
        others = [date for date in (before, after) if date is not None]
        dates = self.dates[self.dates >= (before or 0) + self.size]
        dates = dates[dates <= (after or len(self.y)) - self.size]
        fits = self.noise.fits(self.y, np.c_[self.null, self.line, self.columns(others)])
        factors = [[f.log_factor(x[:, None]) for x in self.columns(dates).T] for f in fits]
        logs = np.c_[np.log(PRIOR) + [f.log_likelihood for f in fits]] + factors
        posterior = special.softmax(special.logsumexp(logs, axis=0))
        mass, best = np.cumsum(posterior) - posterior / 2, dates[posterior.argmax()]
        inside = np.r_[best, dates[(mass >= self.level / 2) & (mass <= 1 - self.level / 2)]]
        return [best, inside.min(), inside.max()]

    def size_of(self, date, others=(), gls=False):
        null, x = np.c_[self.null, self.line, self.columns(others)], self.columns([date])[:, 0]
        options = {"level": self.level, "noise": self.noise, "weights": self.weights}
        return coefficient(self.y, self.times, null, x, gls, **options).interval
