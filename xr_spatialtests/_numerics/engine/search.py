"""The search for changes in the mean: the means that might be true, and the test of any change."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from xr_spatialtests._numerics.engine import dating
from xr_spatialtests._numerics.engine.gls import Gls, GlsFit, Scan
from xr_spatialtests._numerics.engine.linear_model import LinearModel
from xr_spatialtests._numerics.engine.noise import log_sum, posterior
from xr_spatialtests._numerics.engine.question import MIN_SIZE, Question
from xr_spatialtests._numerics.engine.sample import LARGE, Sample
from xr_spatialtests._numerics.engine.search_tail import SearchTail
from xr_spatialtests._numerics.engine.sizes import large_change
from xr_spatialtests._numerics.engine.student import (
    POWER_LEVEL,
    POWER_SCORE,
    Rows,
    StudentMixture,
    invert,
    of_rows,
    upper_tail,
)
from xr_spatialtests._numerics.status import Status

# A mean that trends has changed too. A line gets this share of the level, and a line and a cubic
# each this share of the prior when the best mean is chosen. benchmarks/evidence/engine_constants.py
# studies the three shares.
SMOOTH_SHARE = 1 / 4
# A cubic has a smaller share of the level, because it would follow an outlier at an end.
CUBIC_SHARE = 1 / 100
# The dates in the first and last tenth get this share of the level. A few skewed values would pass
# for a change there, but under persistent noise no other date sees a true one, however large.
ENDS_SHARE = 1e-5
# The places of the means in `Search.log_factors`. Two changes, three and so on follow them.
ONE_CHANGE, LINE, CUBIC, SEVERAL = range(4)
# A usual critical value of the largest |t|, from which the search for the true one starts.
_USUAL_THRESHOLD = 3.5


@dataclass(frozen=True, eq=False)
class ChangeTest:
    """The test of any change, by series. ``process`` is the mean |t| by (series, block)."""

    pvalue: np.ndarray
    statistic: np.ndarray
    threshold: np.ndarray
    detectable: np.ndarray
    process: np.ndarray
    status: np.ndarray


class Search:
    """The means that might be true for a ``sample``, and the weights of its noise models.

    ``log_factors`` holds each mean's log Bayes factor against the null, by (series, mean, model).
    """

    def __init__(self, sample: Sample, question: Question) -> None:
        self.sample, self.question, self.steps = sample, question, sample.steps
        steps = sample.steps
        self.segmentations = dating.segmentations(steps, question, len(sample.values), self.ratios)
        line = list(map(steps.anomalies, steps.line))
        residuals = steps.null_span.add(*line).remove(sample.anomalies)
        self.covariance = sample.covariance(
            residuals, [*map(steps.means, line)], question.max_breaks
        )
        # The lowest polynomial that the null lacks. For a constant null it is the line.
        self._smooth = LinearModel(sample, steps.curves[:1], self.covariance, [steps.curves[1:]])
        self._polynomials = self._smooth.fit(0)
        self.null_log_posterior = sample.prior.log + self._polynomials.log_likelihood(0)

        no_dates = np.empty((1, 0), int)
        self._n_beside = len(question.columns(steps, no_dates))
        self._scan = self._polynomials.gls.fit(range(self._n_beside)).scan(question.change)
        self.allowed = self._scan.possible & (steps.sums(question.allowed(steps) * 1.0) > 0)
        # The dates that are allowed are equally likely.
        date_prior = np.log(self.allowed / self.allowed.sum(axis=1, keepdims=True))
        by_date = self._scan.log_bayes_factor + date_prior[..., None]
        one_change = self._polynomials.log_bayes_factor(0, self._n_beside) + log_sum(
            by_date, axis=1
        )

        self._several = [self._fit_changes(dates) for dates in self.segmentations]
        factors = [one_change, *(self._polynomials.log_bayes_factor(0, p) for p in (1, 3))]
        for dates, fit in zip(self.segmentations, self._several, strict=True):
            factor = fit.log_bayes_factor(0, self._n_beside + dates.shape[1])
            factors.append(factor - self._log_choices(dates)[:, None])
        self.log_factors = np.nan_to_num(np.stack(factors, axis=1), nan=-np.inf, neginf=-np.inf)
        self.weights = posterior(self.null_log_posterior + log_sum(self.log_factors, axis=1))

    def _fit_changes(self, dates: np.ndarray) -> GlsFit:
        steps, y = self.steps, self._polynomials.gls.columns[:, -1]
        columns = list(map(steps.column, self.question.columns(steps, dates)))
        return Gls(steps, self.covariance, columns, y).fit(range(len(columns)))

    def _log_choices(self, dates: np.ndarray) -> np.ndarray:
        """Return log C(n, j) for j ``dates``, or ∞ for a series that has fewer."""
        steps = self.steps
        choices = np.log(special.comb(steps.n_blocks, dates.shape[1]))
        return np.where(dates[:, -1] < len(steps.time), choices, np.inf)

    def ratios(self, others: np.ndarray) -> np.ndarray:
        """Return the least-squares likelihood ratio of one more change, by (series, step)."""
        steps = self.steps
        scan = dating.least_squares_scan(steps, self.question, self.sample.residuals, others)
        return dating.likelihood_ratios(steps, *scan)

    def log_factor_by_date(self, others: np.ndarray) -> np.ndarray:
        """Return equation (20): the log Bayes factor of one more change, by (series, block)."""
        fit, scan = self._polynomials, self._scan
        if others.shape[1]:
            fit = self._fit_changes(others)
            scan = fit.scan(self.question.change)
        log_posterior = self.sample.prior.log + fit.log_likelihood(self._n_beside + others.shape[1])
        log_weights = log_posterior - log_sum(log_posterior)[:, None]
        return np.where(
            scan.possible, log_sum(log_weights[:, None] + scan.log_bayes_factor), -np.inf
        )

    @cached_property
    def support(self) -> np.ndarray:
        """The log posterior of each mean, up to a constant, by (series, mean)."""
        support = log_sum(self.null_log_posterior[:, None] + self.log_factors)
        support[:, [LINE, CUBIC]] += np.log(SMOOTH_SHARE)
        return support

    @property
    def status(self) -> np.ndarray:
        """Why no date can be tried."""
        has_room = self.question.allowed(self.steps).any(axis=1)
        reasons = [Status.TOO_FEW_STEPS, Status.COLLINEAR_ON_VALID_CELLS]
        return np.select(np.broadcast_arrays(~has_room, ~self.allowed.any(axis=1)), reasons)

    def _searched(self) -> np.ndarray:
        """Return the dates that the statistic tries, by (series, block)."""
        steps = self.steps
        nearer = np.minimum(steps.starts, steps.count[:, None] - steps.starts)
        inner = self.allowed & (nearer >= self.question.margin(steps.count)[:, None])
        # Long gaps can leave no block that begins between the margins.
        return np.where(inner.any(axis=1, keepdims=True), inner, self.allowed)

    def _tail(self, scan: Scan, searched: np.ndarray, dof: np.ndarray) -> SearchTail:
        """Return the law of the largest |t| over the ``searched`` dates."""
        pairs = (searched[:, 1:] & searched[:, :-1])[:, None] * 1.0
        n_pairs, gaps = pairs.sum(axis=2), 1 - scan.correlation[:, :-1]
        # A crossing's chance grows about as 1 − r for a step, and as its root for a hinge.
        is_step = self.question.change == "step"
        mean = (pairs @ (gaps if is_step else np.sqrt(np.abs(gaps))))[:, 0] / np.maximum(n_pairs, 1)
        return SearchTail(self.question.change, 1 - (mean if is_step else mean**2), n_pairs, dof)

    def _f_tail(self, fit: GlsFit, p: int, factor: np.ndarray, rows: Rows) -> np.ndarray:
        """Return by (series, model) the p-value of p columns, were their F ``factor``² as large."""
        dof, left = of_rows(np.maximum(fit.dof(p), 1), rows), fit.rss(p)[rows]
        ratio = np.maximum(self._polynomials.rss(0)[rows] - left, 0) / p / (left / dof)
        return special.fdtrc(p, dof, ratio * factor[:, None] ** 2)

    def _several_pvalue(self, factor: np.ndarray, rows: Rows) -> np.ndarray:
        """Return the least over j of equation (19), were every F ``factor``² times as large."""
        least = np.full(len(factor), np.inf)
        for dates, fit in zip(self.segmentations, self._several, strict=True):
            tail = self._f_tail(fit, self._n_beside + dates.shape[1], factor, rows)
            choices = np.exp(self._log_choices(dates)[rows, None])
            averaged = np.sum(self.weights[rows] * np.minimum(choices * tail, 1), axis=1)
            least = np.fmin(least, (self.question.max_breaks - 1) * averaged)
        return least

    def test(self, level: float) -> ChangeTest:
        """Test each series for any change: equation (18)."""
        null, weights, searched = self._polynomials, self.weights, self._searched()
        # The null of a search for a hinge may lack the line that dating fits beside it.
        scan = null.gls.fit().scan(self.question.change) if self._n_beside else self._scan
        dof, t = np.maximum(null.dof(0) - 1, 1), null.rss(0)[:, None] / scan.left
        t -= 1
        t *= dof[:, None] * self.allowed[..., None]
        np.sqrt(t, out=t)  # t² = (ν − 1)(S − S')/S' at the dates that are allowed, and else 0.
        # A single block apart from the rest is an outlier, as a single value is.
        anywhere = t[:, MIN_SIZE : 1 - MIN_SIZE].max(axis=1)
        t *= searched[..., None]
        process = np.where(searched, (t @ weights[..., None])[..., 0], -np.inf)
        largest, tail = np.maximum(t.max(axis=1), 1e-9), self._tail(scan, searched, dof)
        n_at_ends = np.count_nonzero(self.allowed & ~searched, axis=1)
        n_at_ends = np.where(n_at_ends, n_at_ends, np.nan)
        statistic = np.maximum(process.max(axis=1), 1e-9)
        line = self._smooth.least_squares_law(0, self._smooth.weights(0))

        def of_inner(value: np.ndarray, rows: Rows) -> np.ndarray:
            t = largest[rows] * (np.maximum(value, 0) / statistic[rows])[:, None]
            return np.sum(weights[rows] * tail(t, rows), axis=1)

        def pvalue(value: np.ndarray, rows: Rows) -> np.ndarray:
            """Return the p-value if all the evidence grew until the statistic had this value."""
            factor = np.maximum(value, 0) / statistic[rows]
            single = 2 * upper_tail(anywhere[rows] * factor[:, None], of_rows(dof, rows))
            parts = [
                of_inner(value, rows),
                line.pvalue(factor, rows) / SMOOTH_SHARE,
                np.sum(weights[rows] * self._f_tail(null, 3, factor, rows), axis=1) / CUBIC_SHARE,
                n_at_ends[rows] * np.sum(weights[rows] * single, axis=1) / ENDS_SHARE,
                self._several_pvalue(factor, rows),
            ]
            return np.fmin.reduce(parts)

        observed = np.minimum(pvalue(statistic, slice(None)), 1)
        # The first part mostly decides, so its own threshold is a good start.
        start = invert(of_inner, level, np.full(len(t), _USUAL_THRESHOLD))
        detectable = self._detectable(tail, null.rss(0) / (dof + largest**2))
        detectable = np.maximum(detectable, self._gradual_miss(line))
        threshold = invert(pvalue, level, start)
        return ChangeTest(observed, statistic, threshold, detectable, process, self.status)

    def _gradual_miss(self, line: StudentMixture) -> np.ndarray:
        """Return what the test of the ``line`` would find, as a size of change, if it is large.

        Slow noise hides no jump. But it can hide a gradual change, which the search is asked for
        too.
        """
        move = 2 * self._smooth.half_ranges[:, 0] * line.interval_and_detectable(POWER_LEVEL)[2]
        excess = move / (LARGE * self.sample.standard_deviation)
        return np.where(excess > 1, excess * large_change(self.sample, self.question), 0)

    def _detectable(self, tail: SearchTail, variance: np.ndarray) -> np.ndarray:
        """Return equation (11) for a change at the middle date, in noise of this ``variance``."""
        rank = np.cumsum(self.allowed, axis=1)
        middle = (2 * rank >= rank[:, -1:]).argmax(axis=1)
        error = np.sqrt(variance / self._scan.information[np.arange(len(rank)), middle])
        typical = np.exp(np.sum(self.weights * np.log(error), axis=1))

        def pvalue(size: np.ndarray, rows: Rows) -> np.ndarray:
            """Return the p-value of a change of so many typical errors."""
            t = (np.maximum(size, 0) * typical[rows])[:, None] / error[rows]
            return np.sum(self.weights[rows] * tail(t, rows), axis=1)

        reach = invert(pvalue, POWER_LEVEL, np.full(len(rank), _USUAL_THRESHOLD))
        return (reach + POWER_SCORE) * typical * self.sample.unit
