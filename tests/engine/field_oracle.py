"""A slow, dense transcription of docs/methods/fields.md, which shares no code with the package.

Values are by (step, coefficient). Times are whole numbers whose usual interval is 1, and a long
record has blocks of one size. There is no cycle.
"""

from itertools import product
from types import SimpleNamespace

import numpy as np
from scipy import linalg, optimize, special, stats

AR_PHI = np.sin(np.linspace(np.arcsin(-0.35), np.arcsin(0.99), 48))
SLOW = list(product([0.45, 0.6, 0.7, 0.8, 0.9, 0.97], np.linspace(0.38, 0.94, 8) ** 2))
SMOOTH = [
    (phi, 1 + f * (1 - phi) / (2 * phi))
    for phi in [0.02, 0.07, 0.13, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
    for f in (1 / 4, 1 / 2)
]
MODELS = [(phi, 1) for phi in AR_PHI] + SLOW + SMOOTH
KIND = np.repeat(["ar", "slow", "smooth"], [48, 48, 22])
DEFAULT = np.r_[np.full(48, 0.98 / 48), np.full(70, 0.02 / 70)]


def projector(columns):
    return columns @ np.linalg.pinv(columns)


def satterthwaite(u):
    """(F2), for residuals by (block, coefficient)."""
    products, apart = u @ u.T, ~np.eye(len(u), dtype=bool)
    lengths = np.outer(np.diag(products), np.diag(products))
    return np.clip(lengths[apart].sum() / (products[apart] ** 2).sum(), 1, u.shape[1])


class Field:
    """(F1), with the null columns `null` by (step, column) and blocks of `width` steps."""

    def __init__(self, y, degree, time, null=None, width=1):
        self.y, self.time = y, time
        self.null = np.ones((len(y), 1)) if null is None else null
        self.mean = np.kron(np.eye(len(y) // width), np.full(width, 1 / width))
        self.groups = [degree == each for each in np.unique(degree)]
        self.n, self.X = len(self.mean), self.mean @ self.null
        self.residuals = y - projector(self.null) @ y
        self.Y = self.mean @ self.residuals
        at = self.mean @ time / width
        lags = np.rint(np.abs(at[:, None] - at))
        correlations = [np.where(lags == 0, 1, s * phi**lags) for phi, s in MODELS]
        self.C = np.linalg.cholesky(correlations)
        self.W = np.linalg.inv(self.C)
        self.white = self.W @ self.Y
        self.none = np.empty((self.n, 0))
        likeliest = self.one_series(self.none).argmax(axis=1)
        r = self.whitened_residuals(self.none)
        u = [r[k][:, group] for k, group in zip(likeliest, self.groups, strict=True)]
        self.nu = np.array([satterthwaite(own) for own in u])
        scaled = [own * np.sqrt(nu / (own**2).sum()) for own, nu in zip(u, self.nu, strict=True)]
        self.kappa = min(1, satterthwaite(np.hstack(scaled)) / self.nu.sum())  # (F15)

    def by_degree(self, values):
        """Add over the last axis within each degree, and put the degrees first."""
        return np.array([values[..., group].sum(axis=-1) for group in self.groups])

    def hat(self, columns):
        return projector(self.W @ np.c_[self.X, columns])

    def whitened_residuals(self, columns):
        design = self.W @ np.c_[self.X, columns]
        return self.white - design @ np.linalg.solve(design.mT @ design, design.mT @ self.white)

    def innovations(self, columns):
        leverage = np.diagonal(self.hat(columns), axis1=1, axis2=2)
        return self.whitened_residuals(columns) / np.sqrt(np.maximum(1 - leverage, 1e-6))[..., None]

    def squares(self, columns):
        return self.by_degree((self.whitened_residuals(columns) ** 2).sum(axis=1))

    def volume(self, columns):
        design = self.W @ np.c_[self.X, columns]
        return np.linalg.slogdet(design.mT @ design)[1]

    def one_series(self, columns):
        """The logarithm of (4), by (degree, model)."""
        determinant = 2 * np.log(np.diagonal(self.C, axis1=1, axis2=2)).sum(axis=1)
        dof = self.n - self.X.shape[1] - columns.shape[1]
        return -(determinant + self.volume(columns) + dof * np.log(self.squares(columns))) / 2

    def likelihood(self, columns):
        """The logarithm of (F3)."""
        return self.nu[:, None] * self.one_series(columns)

    def factor(self, columns, g):
        """The logarithm of (F14)."""
        d, count = self.n - self.X.shape[1], columns.shape[1]
        S = [self.squares(columns[:, :j]) for j in range(count + 1)]
        information = np.exp(
            np.diff([self.volume(columns[:, :j]) for j in range(count + 1)], axis=0)
        )
        plain = self.by_degree(((self.Y - projector(self.X) @ self.Y) ** 2).sum(axis=0))
        left, penalty = S[-1], 0
        for j in range(count):
            x = columns[:, j] - projector(np.c_[self.X, columns[:, :j]]) @ columns[:, j]
            g_j = g or plain[:, None] / (x @ x) * information[j] / (S[-1] / d)
            left, penalty = left + (S[j] - S[j + 1]) / (1 + g_j), penalty + np.log(1 + g_j)
        return self.nu[:, None] * (d * np.log(S[0] / left) - penalty) / 2

    def field_factors(self, alternatives, prior):
        """(F16), for the alternatives of one mean."""
        null = special.softmax(np.log(prior) + self.likelihood(self.none), axis=1)

        def with_size(columns, g):
            B = (null * np.exp(self.factor(columns, g))).sum(axis=1)
            return (np.prod(B) ** self.kappa + np.prod(0.5 + 0.5 * B) ** self.kappa) / 2

        return max(
            (np.array([with_size(x, g) for x in alternatives]) for g in (1, 4, None)), key=sum
        )

    def powers(self, x, count=3):
        x = (x - x.mean()) / np.ptp(x)
        return self.mean @ x[:, None] ** np.arange(1, count + 1)

    def terms_of_estimate(self, c, beside, beside_by_step):
        """The terms a·e of (F6) by (model, block, coefficient), and those within the blocks."""
        sums = (self.mean > 0) * 1.0
        a = self.C.mT @ (sums @ c)
        e = self.y - projector(np.c_[self.null, beside_by_step]) @ self.y
        within = sums @ ((c - sums.T @ self.mean @ c)[:, None] * e)
        return a[..., None] * self.innovations(beside), within


def prior_of(beside_cubic, control=None):
    """(F4), and (8) for a control."""
    likelihood = special.softmax(beside_cubic, axis=1)
    kinds = [kind == KIND for kind in ("ar", "slow", "smooth")]
    q = q0 = np.array([DEFAULT[kind].sum() for kind in kinds])
    A = np.array([np.average(likelihood[:, kind], 1, DEFAULT[kind]) for kind in kinds]).T
    for _ in range(30):
        q = (3 * q0 + sum(q * row / (q @ row) for row in A)) / (len(A) + 3)
    prior = DEFAULT * ((q / q0) @ kinds)
    if control is None:
        return prior
    likelihood = control.likelihood(control.powers(control.time, 1))
    return 0.7 * special.softmax(np.log(prior) + likelihood, axis=1) + 0.3 * prior


def weights_of(prior, likelihood):
    """(F5)."""
    return special.softmax(np.log(prior) + likelihood, axis=-1)


def flip(field, columns, weights, b, n_draws, seed, middle=0):
    """(F7) to (F13), and (F18). `weights` are by (column, degree, model).

    Each of the `columns` is the scores by (model, coefficient), their terms by (model, block,
    coefficient), the terms from within the blocks, and the score of a change of 1 by model.
    """
    nu, L = field.nu, len(field.nu)
    omega, b = np.sqrt(nu / L), np.asarray(b) - min(b)
    variance = np.array([field.by_degree(((t + w) ** 2).sum(axis=1)) for _, t, w, _ in columns])
    log_ratio = np.log([field.by_degree(z**2) for z, *_ in columns] / variance)
    mu = (weights * log_ratio).sum(axis=-1)
    tau = np.sqrt((weights * (log_ratio - mu[..., None]) ** 2).sum(axis=-1))
    R = np.exp(mu - tau**2 / 2)
    process = R @ omega + b

    overall = weights.mean(axis=0)
    rho, likeliest = overall[:, KIND == "slow"].sum(axis=1) / 2, overall.argmax(axis=1)
    rng, drawn, flipped = np.random.default_rng(seed), [], []
    for _ in range(n_draws):
        xi, own = rng.standard_normal(), rng.standard_normal(L)
        signs = np.sign(rng.standard_normal(columns[0][1].shape[1]))
        drawn.append(R * np.exp(tau * (np.sqrt(rho) * xi + np.sqrt(1 - rho) * own)))
        flipped.append(np.empty(R.shape))
        for (i, (_, terms, within, _)), degree in product(enumerate(columns), range(L)):
            used = (terms[likeliest[degree]] + within)[:, field.groups[degree]]
            flipped[-1][i, degree] = ((signs @ used) ** 2).sum() / (used**2).sum()
    drawn, flipped = np.array(drawn), np.array(flipped)
    T, T_drawn, T_flipped = process.max(), (drawn @ omega + b).max(1), (flipped @ omega + b).max(1)

    def normal_scores(ratios):
        v = 2 / (9 * nu)
        return (np.cbrt((ratios - (b.max() - b)[:, None] / nu).max(axis=1)) - 1 + v) / np.sqrt(v)

    Z, Z_flipped = normal_scores(drawn), normal_scores(flipped)
    by_degree, order, so_far = np.empty(L), np.argsort(-Z.mean(axis=0)), 0
    for place, degree in enumerate(order):
        count = np.sum(Z_flipped[:, order[place:]].max(axis=1) >= Z[:, degree])
        by_degree[degree] = so_far = max(so_far, (1 + count) / (1 + n_draws))

    bracket = flipped[:, middle] @ omega + b[middle]
    G, V = np.quantile(T_flipped, 0.95) - bracket.mean(), bracket.var()
    s = np.exp((weights[middle] * np.log(np.sqrt(variance[middle]) / columns[middle][3])).sum(1))
    y = [
        optimize.brentq(lambda y, w=w: y - G - stats.norm.ppf(0.8) * np.sqrt(V + 4 * y * w), 0, 1e4)
        for w in omega / nu
    ]
    return SimpleNamespace(
        statistic=T,
        process=process,
        pvalue=(1 + np.sum(T_flipped >= T_drawn)) / (1 + n_draws),
        threshold=np.sort(T_flipped * T / T_drawn)[-((n_draws + 1) // 20)],
        pvalue_by_degree=by_degree,
        detectable=np.max(s * np.sqrt(y / omega)),
    )


def generalised(field, x, beside):
    """The generalised scores (F6) of the column `x`, with innovations taken `beside` a mean."""
    a = (np.eye(field.n) - field.hat(field.none)) @ field.W @ x
    length = linalg.norm(a, axis=(1, 2))
    a, e = a / length[:, None, None], field.innovations(beside)
    return (a * field.whitened_residuals(field.none)).sum(axis=1), a * e, 0 * e[0], length


def regress(field, x, n_draws, seed, control=None):
    """The trend, if `x` is the field's own time."""
    means = [field.powers(x, 1), field.powers(x, 3)]
    prior = prior_of(field.likelihood(means[1]), control)
    factors = np.array([field.field_factors([mean], prior)[0] for mean in means])
    each = [weights_of(prior, field.likelihood(mean)) for mean in means]
    weights, count = np.average(each, 0, factors), 0
    if is_decisive := factors.max() > 100:
        weights, count = each[factors.argmax()], [1, 3][factors.argmax()]
    c = x - projector(field.null) @ x
    c = c / (c @ c)
    by_step = (x - x.mean())[:, None] ** np.arange(1, count + 1)
    terms = field.terms_of_estimate(c, means[1][:, :count], by_step)
    column = np.tile(c @ field.y, (len(MODELS), 1)), *terms, 1
    if x is field.time:
        column = generalised(field, field.mean @ x[:, None], means[1][:, :count])
    result = flip(field, [column], weights[None], [0], n_draws, seed)
    result.is_decisive = is_decisive
    return result


def compare(first, second, n_draws, seed):
    pair = first, second
    prior = prior_of(sum(f.likelihood(f.powers(f.time)) for f in pair))
    likelihood = sum(
        f.likelihood(f.none) + np.log(1 + np.exp(f.factor(f.powers(f.time, 1), None))) for f in pair
    )
    each = [f.terms_of_estimate(np.full(f.n, 1 / f.n), f.none, f.none)[0] for f in pair]
    terms, difference = np.concatenate(each, axis=1), first.y.mean(axis=0) - second.y.mean(axis=0)
    column = np.tile(difference, (len(MODELS), 1)), terms, 0 * terms[0], 1
    first.nu = (first.nu + second.nu) / 2
    return flip(first, [column], weights_of(prior, likelihood)[None], [0], n_draws, seed)


def breaks(field, n_draws, seed, change="step", at=None, control=None):
    """For a short record whose null is a constant."""
    n, time, line, cubic = field.n, field.time, *(field.powers(field.time, p) for p in (1, 3))
    margin = 2 if change == "step" else max(2, n // 10)
    dates = np.arange(margin, n - margin + 1) if at is None else np.array([at])
    hinges = [np.maximum(time - time[date], 0)[:, None] for date in dates]
    changes = hinges if change == "slope" else [(time >= time[d])[:, None] * 1.0 for d in dates]
    means = [np.c_[line, x] for x in changes] if change == "slope" else changes

    prior = prior_of(field.likelihood(cubic), control)
    by_date = field.field_factors(means, prior)
    support = np.r_[by_date.mean(), [field.field_factors([m], prior)[0] / 4 for m in (line, cubic)]]
    tested, b = changes, [0]
    if at is None:
        u = np.r_[dates / n, 0.5]
        tested, b = [*changes, line], 2 * np.log(u * (1 - u))
    curved, beside = support[2] / support.sum(), field.none
    weights = [
        (1 - curved) * weights_of(prior, field.likelihood(x))
        + curved * weights_of(prior, field.likelihood(cubic))
        for x in tested
    ]
    if is_decisive := support.max() > 100:
        beside = [means[by_date.argmax()], line, cubic][support.argmax()]
        weights = [weights_of(prior, field.likelihood(beside))] * len(tested)

    columns = [generalised(field, x, beside) for x in tested]
    result = flip(field, columns, np.array(weights), b, n_draws, seed, (len(dates) - 1) // 2)

    mass = (np.cumsum(by_date) - by_date / 2) / by_date.sum()
    result.date, result.dates = dates[by_date.argmax()], dates
    inside = np.r_[dates[(mass >= 0.025) & (mass <= 0.975)], result.date]
    result.interval, result.support = (inside.min(), inside.max()), support
    result.is_decisive = is_decisive
    return result


def likelihood_ratio(field, before, column):
    """(F17), of `column` beside the columns `before`."""
    S = [
        field.by_degree(((field.y - projector(np.c_[field.null, x]) @ field.y) ** 2).sum(axis=0))
        for x in (before, np.c_[before, column])
    ]
    scale = field.nu / field.by_degree(np.abs(np.diff(field.residuals, axis=0)).mean(axis=0) ** 2)
    return len(field.y) * field.nu.sum() * np.log((scale @ S[0]) / (scale @ S[1]))
