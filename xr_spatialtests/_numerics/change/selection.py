"""Which shape fits a record's mean: steps, a line, a broken line or a curve."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from xr_spatialtests._numerics.change.likelihood import JointTerms, evidence, quadratic_forms
from xr_spatialtests._numerics.change.shapes import (
    MIN_SIZE,
    Change,
    Model,
    change_terms,
    forward_selection,
    unit_terms,
)
from xr_spatialtests._numerics.change.spread import Spread
from xr_spatialtests._numerics.design import Design, polynomials
from xr_spatialtests._numerics.record import Record

_MOST_STEPS = 20
_MOST_HINGES = 2
_HIGHEST_DEGREE = 8
# BIC alone often finds a change in a single series near a unit root, and taking that out of the
# noise raises false alarms. This margin is in units of log n: see the study of the constants.
_MARGIN = 3
# Under this, twice a log Bayes factor counts as no evidence (Kass and Raftery
# 1995). Such scraps from many groups would add up to favour a date that was searched for.
_CHANCE = 2


@dataclass(frozen=True, eq=False)
class Mean:
    """Terms beyond the null's, by (term, block), with any ``dates`` or the polynomial's ``degree``.

    Terms and dates may have a first axis of problems. ``n_searched`` dates were searched for, and
    ``ratios`` hold twice the log-likelihood ratio against the null of one series of each group.
    """

    model: Model
    terms: np.ndarray
    dates: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    n_searched: int = 0
    degree: int = 0
    ratios: np.ndarray = field(default_factory=lambda: np.empty(0))

    def of_problem(self, index: int) -> "Mean":
        """Return the mean of one problem."""
        if self.terms.ndim == 2:
            return self
        return replace(self, terms=self.terms[index], dates=self.dates[index])


def trend_terms(record: Record, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest ``count`` polynomials beyond the null, by (term, block), and degrees."""
    raw = polynomials(record.time, count + record.design.term_basis.shape[1]).T
    terms = unit_terms(record.blocks.columns(raw), raw)
    degrees = 1 + np.flatnonzero(terms.any(axis=1))[:count]
    return terms[degrees - 1], degrees


def line_term(record: Record) -> np.ndarray:
    """Return the line by (term, block): no term if the null holds it."""
    terms, degrees = trend_terms(record, 1)
    return terms[degrees == 1]


def dated_terms(record: Record, change: Change, dates: np.ndarray | list[int]) -> np.ndarray:
    """Return a term of unit length for each date, by (date, block); zero if the null holds it."""
    terms = np.empty((len(dates), len(record.blocks.design)))
    # A few at a time, as each is as long as the record.
    for part in np.array_split(np.arange(len(dates)), 1 + len(dates) * len(record) // 2**22):
        raw = change_terms(change, np.asarray(dates)[part], record.time)
        terms[part] = unit_terms(record.blocks.columns(raw), raw)
    return terms


def pooled(groups: list[np.ndarray], spread: Spread) -> np.ndarray:
    """Join the groups, each scaled by its own noise."""
    return np.concatenate([g * scale for g, scale in zip(groups, spread.scales, strict=True)])


def residual_steps(design: Design, n_terms: int, n_searched: int) -> float:
    """Return the factor that makes a log ratio of variances nearly χ² (Bartlett 1938)."""
    return len(design) - design.rank - 1 - (n_terms + n_searched) / 2


def fitted(means: list[Mean], record: Record, spread: Spread) -> list[Mean]:
    """Return the means with their likelihood ratios."""
    if not means:
        return []
    averaged = record.averaged
    padded = np.zeros((len(means), max(len(mean.terms) for mean in means), len(averaged)))
    for rows, mean in zip(padded, means, strict=True):
        rows[: len(mean.terms)] = mean.terms
    terms, groups = JointTerms(padded, spread.weights), [g[:, None] for g in averaged.groups]
    by_group = [terms.fit(group, quadratic_forms(group, spread.weights))[0] for group in groups]
    counts = np.array([residual_steps(averaged.design, len(m.terms), m.n_searched) for m in means])
    ratios = (counts * np.array(by_group)).T
    return [replace(mean, ratios=own) for mean, own in zip(means, ratios, strict=True)]


def _most_terms(record: Record) -> int:
    return max(1, (len(record.blocks.design) - record.blocks.design.rank) // 3)


def trend_means(record: Record, counts: Collection[int]) -> list[Mean]:
    """Return the means of so many polynomials beyond the null's."""
    trends, degrees = trend_terms(record, min(_most_terms(record), max(counts)))
    return [
        Mean(Model.LINE if degree == 1 else Model.CURVE, trends[:count], degree=int(degree))
        for count, degree in enumerate(degrees, 1)
        if count in counts
    ]


def searched_means(
    record: Record, series: np.ndarray, weights: np.ndarray, most_steps: int, most_hinges: int
) -> list[Mean]:
    """Return the means of 1, 2, … steps or hinges, for series by (component, problem, block)."""
    design, root, means = record.blocks.design, np.sqrt(weights), []
    # A step within a block takes a term at each of the block's edges.
    shortest = MIN_SIZE if record.blocks.width == 1 else 1
    places = np.arange(shortest, len(design) - shortest + 1)
    dates, clashes = record.blocks.edges[places], np.abs(places - places[:, None]) < shortest
    searches: list[tuple[Model, Change, np.ndarray, int]] = [
        (Model.STEPS, "step", np.empty((0, len(design))), most_steps),
        (Model.BROKEN_LINE, "slope", line_term(record), most_hinges),
    ]
    for model, change, given, most in searches:
        terms = dated_terms(record, change, dates)
        basis = np.linalg.qr(np.c_[design.basis, given.T] * root[:, None])[0]
        free = terms * root - (terms * root @ basis) @ basis.T
        chosen = forward_selection(series * root, free, clashes, min(most, _most_terms(record)))
        given = np.broadcast_to(given, (len(chosen), *given.shape))
        for count in range(1, np.sum((chosen >= 0).any(axis=0)) + 1):
            used = np.where(chosen >= 0, chosen, chosen[:, :1])[:, :count]
            means.append(Mean(model, np.concatenate([given, terms[used]], 1), dates[used], count))
    return means


def candidate_means(record: Record, spread: Spread) -> list[Mean]:
    """Fit a range of means of every shape, with up to a third as many terms as there are steps."""
    series = pooled(record.averaged.groups, spread)[:, None]
    searched = searched_means(record, series, spread.weights, _MOST_STEPS, _MOST_HINGES)
    trends = trend_means(record, range(1, _HIGHEST_DEGREE + 1))
    return fitted([*trends, *(mean.of_problem(0) for mean in searched)], record, spread)


def clear_mean(means: list[Mean], spread: Spread) -> Mean | None:
    """Return the mean that beats the null and the others by BIC with a margin, if any does.

    It may do so in all the groups together or in one alone, which pays for being chosen. A date
    counts twice, as it is searched for (Zhang and Siegmund 2007).
    """
    unit, choice = np.log(len(spread.weights)), 2 * np.log(len(spread.dof))
    gains = []
    for mean in means:
        each = mean.ratios - unit * len(mean.terms)
        gain = max(spread.shares @ each, np.max(spread.dof * each) - choice)
        gains.append(gain - 2 * unit * mean.n_searched)
    return means[int(np.argmax(gains))] if max(gains, default=0) > _MARGIN * unit else None


def merit(ratios: np.ndarray, n_terms: int, n_searched: int, spread: Spread) -> np.ndarray:
    """Return the penalised likelihood by which shapes are compared, from ratios by (..., group).

    BIC would ignore a term that many series hold faintly. So each group pays for its further terms
    as in AIC, and brings its Bayes factor, in which groups that do not change have little say. A
    term then costs 3 more, which for one series is close to BIC. The first date that is searched
    for costs log n, and others twice that.
    """
    net = spread.dof * np.maximum(ratios - 2 * (n_terms - 1), 0)
    support = spread.independence * evidence(net, spread.dof).clip(_CHANCE).sum(axis=-1)
    return support - 3 * n_terms - max(0, 2 * n_searched - 1) * np.log(spread.weights.shape[-1])


def _merit(mean: Mean, spread: Spread) -> float:
    return float(merit(mean.ratios, len(mean.terms), mean.n_searched, spread))


def best_mean(means: list[Mean], spread: Spread) -> Mean:
    """Return the mean with the highest penalised likelihood."""
    return max(means, key=lambda mean: _merit(mean, spread))


def best_shape(means: list[Mean], record: Record, spread: Spread) -> Mean:
    """Return the mean that describes a record's change best, with each fitted anew.

    A change is often one pattern times one function of time. Further terms then add little to the
    many series together, and are seen in the series of that pattern, which may overrule them.
    """
    best = best_mean(fitted(means, record, spread), spread)
    series = pooled(record.averaged.groups, spread)
    if len(series) == 1:
        return best
    pattern = np.linalg.svd(series @ np.linalg.qr(best.terms.T)[0], full_matrices=False)[0][:, 0]
    leading = replace(record, groups=[pattern[None] @ pooled(record.groups, spread)])
    own = Spread.of_one_series(spread.weights)
    richer = [mean for mean in candidate_means(leading, own) if len(mean.terms) > len(best.terms)]
    (first,) = fitted([best], leading, own)
    rival = best_mean([first, *richer], own)
    return rival if _merit(rival, own) > _merit(first, own) + np.log(len(own.weights)) else best
