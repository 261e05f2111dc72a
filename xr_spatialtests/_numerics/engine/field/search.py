"""The search of a field for changes: which means might be true, and the test of any change."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from xr_spatialtests._numerics.engine import dating
from xr_spatialtests._numerics.engine.field.degrees import Degrees, Fit, Gain
from xr_spatialtests._numerics.engine.field.flips import Resampling, Statistic
from xr_spatialtests._numerics.engine.field.noise import (
    allowing_for_curve,
    field_prior,
    weigh_models,
)
from xr_spatialtests._numerics.engine.field.results import FieldTest
from xr_spatialtests._numerics.engine.field.scores import generalised_scores
from xr_spatialtests._numerics.engine.field.support import DECISIVE, field_log_factor
from xr_spatialtests._numerics.engine.noise import log_sum, posterior
from xr_spatialtests._numerics.engine.prior import NoisePrior
from xr_spatialtests._numerics.engine.question import Question, change_column
from xr_spatialtests._numerics.engine.search import CUBIC, LINE, ONE_CHANGE, SEVERAL, SMOOTH_SHARE
from xr_spatialtests._numerics.engine.steps import Steps

_NO_DATES = np.empty((1, 0), int)


def _changes(steps: Steps, question: Question) -> np.ndarray:
    """Return by (date, block) a step or a hinge at each block. A known date may lie within one."""
    time = steps.means(steps.time[None])[0]
    changes = change_column(question.change, np.arange(steps.n_blocks), time)
    if question.at is not None:
        date = question.allowed(steps).argmax(axis=1)
        changes[steps.block[0, date]] = steps.column(
            change_column(question.change, date, steps.time)
        )
    return changes


def _log_date_prior(place: np.ndarray) -> np.ndarray:
    """Return the log density of Beta(2, 2), up to a constant, at a ``place`` between 0 and 1.

    The ends hold many nearly independent dates, which would otherwise take most of the level.
    """
    return np.log(place * (1 - place))


class _Mean(NamedTuple):
    """A kind of mean: the ``gain`` of each of its alternatives, and the log prior of each."""

    gain: Gain
    log_prior: float = 0.0


class _Columns(NamedTuple):
    """The tested ``columns`` by (column, block), their ``gain`` over ``null``, and their prior."""

    null: Fit
    columns: np.ndarray
    gain: Gain
    log_prior: np.ndarray | None


class FieldSearch:
    """The means that might be true for some ``degrees``, and the weights of their noise models.

    The means are those of a series: one change at any date, a line, a cubic, and several changes.
    Dates are by (1, change), as the field has one set of them. ``allowed`` marks the blocks at
    which a change may lie. ``control`` is the log-likelihood of records without a change.
    """

    def __init__(self, degrees: Degrees, question: Question, control: np.ndarray | None) -> None:
        self.degrees, self.question, self._control = degrees, question, control
        self.steps, self._null = degrees.steps, Fit(degrees)
        self._changes = _changes(self.steps, question)
        # A slope that changes was free before, so the fit that a change joins may hold a line.
        self._start = self._fit(_NO_DATES)
        has_room = self.steps.sums(question.allowed(self.steps) * 1.0)[0] > 0
        self.allowed = has_room & self._start.is_new(self._changes)
        self._n_dates = int(np.count_nonzero(self.allowed))
        self.segmentations = dating.segmentations(self.steps, question, 1, self.ratios)

    def _beside(self, columns: list[np.ndarray]) -> Fit:
        return self._null.beside(list(map(self.steps.column, columns)))

    def _fit(self, dates: np.ndarray) -> Fit:
        return self._beside(self.question.columns(self.steps, dates))

    def ratios(self, others: np.ndarray) -> np.ndarray:
        """Return equation (F17): the least-squares ratio of one more change, by (1, step)."""
        degrees = self.degrees
        scan = dating.least_squares_scan(self.steps, self.question, degrees.residuals, others)
        scale = degrees.n_effective[None] / degrees.squared_moves
        rss, explained = (scale @ degrees.pool(each) for each in scan)
        return degrees.n_effective.sum() * dating.likelihood_ratios(self.steps, rss, explained)

    @cached_property
    def _means(self) -> list[_Mean]:
        null, steps, n_dates = self._null, self.steps, self._n_dates
        if self._tested.null is self._start:
            by_date = self._tested.gain.first(n_dates)
        else:
            by_date = self._start.gain_of_each(self._changes[self.allowed])
        if self._start is not null:
            by_date = null.gain_of_all(self._start) + by_date
        means = [_Mean(by_date, -np.log(n_dates))]
        means += [_Mean(null.gain_of_all(self._beside(steps.curves[:p]))) for p in (1, 3)]
        for dates in self.segmentations:
            choices = np.log(special.comb(steps.n_blocks, dates.shape[1]))
            means.append(_Mean(null.gain_of_all(self._fit(dates)), -choices))
        return means

    @cached_property
    def prior(self) -> NoisePrior:
        """Each degree's prior over the noise models."""
        return field_prior(
            self._null.log_likelihood_with(self._means[CUBIC].gain)[:, 0], self._control
        )

    @cached_property
    def _log_factors(self) -> list[np.ndarray]:
        """The field's log Bayes factor of each alternative of each mean."""
        return [field_log_factor(self._null, mean.gain, self.prior) for mean in self._means]

    @cached_property
    def support(self) -> np.ndarray:
        """Each mean's log Bayes factor against the null plus its log prior, by (1, mean)."""
        pairs = zip(self._log_factors, self._means, strict=True)
        support = np.array([log_sum(factors) + mean.log_prior for factors, mean in pairs])
        support[[LINE, CUBIC]] += np.log(SMOOTH_SHARE)
        return support[None]

    def log_factor_by_date(self, others: np.ndarray) -> np.ndarray:
        """Return by (1, block) the field's log Bayes factor of a change beside the ``others``."""
        possible, factors = self.allowed, self._log_factors[ONE_CHANGE]
        if others.shape[1]:
            fit = self._fit(others)
            possible = possible & fit.is_new(self._changes)
            gain = fit.gain_of_each(self._changes[possible])
            factors = field_log_factor(fit, gain, self.prior)
        by_block = np.full((1, self.steps.n_blocks), -np.inf)
        by_block[0, possible] = factors
        return by_block

    @cached_property
    def _decisive_fit(self) -> Fit | None:
        """The fit of the likeliest mean, if the evidence for it is decisive.

        Such a change is no part of the noise. It would otherwise pass for persistence, and swell
        the variance that it is measured against.
        """
        best = int(self.support.argmax())
        if self.support.max() <= DECISIVE:
            return None
        if best == ONE_CHANGE:
            date = self.log_factor_by_date(_NO_DATES)[0].argmax()
            return self._start.beside([self._changes[date][None]])
        if best >= SEVERAL:
            return self._fit(self.segmentations[best - SEVERAL])
        return self._beside(self.steps.curves[: 1 if best == LINE else 3])

    @cached_property
    def _tested(self) -> _Columns:
        """A change at each date. Unless that is known, the lowest polynomial is a column too."""
        steps, dates = self.steps, np.flatnonzero(self.allowed)
        if self.question.at is not None:
            null, columns, log_prior = self._start, self._changes[dates], None
        else:
            null, smooth = self._null, steps.column(steps.curves[0])
            columns = np.r_[self._changes[dates], smooth[null.is_new(smooth)]]
            log_prior = _log_date_prior(np.r_[dates / steps.n_blocks, 0.5][: len(columns)])
        return _Columns(null, columns, null.gain_of_each(columns), log_prior)

    @cached_property
    def weights(self) -> np.ndarray:
        """The weights (F5) of the noise models, by (degree, column, model)."""
        if self._decisive_fit:
            return weigh_models(self.prior, self._decisive_fit.log_likelihood[:, None])
        return allowing_for_curve(
            weigh_models(self.prior, self._tested.null.log_likelihood_with(self._tested.gain)),
            weigh_models(self.prior, self._null.log_likelihood_with(self._means[CUBIC].gain)),
            posterior(self.support[0])[CUBIC],
        )

    def test(self, resampling: Resampling) -> tuple[FieldTest, np.ndarray]:
        """Test for any change. Also return the statistic of each date, by (1, block)."""
        (null, columns, gain, log_prior), n_dates = self._tested, self._n_dates
        scores = generalised_scores(null, columns, gain, self._decisive_fit or null, self.weights)
        statistic = Statistic(scores, self.weights, self.degrees.n_effective, log_prior)
        process = np.full((1, self.steps.n_blocks), -np.inf)
        process[0, self.allowed] = statistic.process[:n_dates]
        return statistic.test(resampling, column=(n_dates - 1) // 2), process
