"""How large the changes of a record are, at dates that are taken as known."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xr_spatialtests._numerics.engine.covariance import Covariance
from xr_spatialtests._numerics.engine.least_squares import dot, inverse
from xr_spatialtests._numerics.engine.linear_model import LinearModel
from xr_spatialtests._numerics.engine.question import Question, change_column
from xr_spatialtests._numerics.engine.ranks import aligned, phases_of, scored, shift_to_reach
from xr_spatialtests._numerics.engine.sample import LARGE, Sample
from xr_spatialtests._numerics.engine.student import StudentMixture


class Sizes(NamedTuple):
    """Each is (estimate, lower bound, upper bound) by (series, change). Steps have no slopes."""

    jump: np.ndarray
    shift: np.ndarray
    slope_before: np.ndarray | None = None
    slope_after: np.ndarray | None = None

    def named(self) -> dict[str, np.ndarray]:
        """Return the estimates and their bounds under the names of the result's variables."""
        given = {name: each for name, each in self._asdict().items() if each is not None}
        ends = ("", "_lower", "_upper")
        return {name + ends[i]: each[i] for name, each in given.items() for i in range(3)}


def large_change(sample: Sample, question: Question) -> np.ndarray:
    """Return the step, or the change of slope in the middle, that counts as large."""
    if question.change == "step":
        return LARGE * sample.standard_deviation
    # Such a bend takes the mean a quarter of the record's duration times it off the straight line.
    return LARGE * sample.standard_deviation / (sample.steps.duration / 4)


def _by_ranks(
    model: LinearModel, columns: list[np.ndarray], j: int, weights: np.ndarray, level: float
) -> list[np.ndarray]:
    """Return the size of column j at which the scores show none, and its bounds: equation (22)."""
    sample, phase = model.sample, phases_of(model.sample)
    contrast = model.contrasts[:, j] / model.half_ranges[:, j, None]
    # Any other columns are taken out of the values and of this one by least squares.
    is_alone = ((~model.is_collinear).sum(axis=1, keepdims=True) == 1) & (not sample.steps.terms)
    column = np.where(is_alone, columns[j], contrast * inverse(dot(contrast, contrast))[:, None])
    values = aligned(sample, model.residuals) + model.estimate(j)[:, None] * column
    values = np.where(is_alone, aligned(sample), values)
    estimate = shift_to_reach(values, column, contrast, phase, np.zeros(len(values)))
    left = values - np.nan_to_num(estimate, posinf=0, neginf=0)[:, None] * column
    noise = LinearModel(scored(sample, left), columns, bends=())
    lower, upper = noise.least_squares_law(j, weights).interval(level)
    reach = (upper - lower) / 2
    return [
        estimate,
        *(shift_to_reach(values, column, contrast, phase, s * reach) for s in (1, -1)),
    ]


def _with_interval(law: StudentMixture, level: float) -> list[np.ndarray]:
    return [law.centre, *law.interval(level)]


def _stacked(model: LinearModel, sizes: dict[int, list[np.ndarray]]) -> np.ndarray:
    """Return the ``sizes`` of some columns by (3, series, column); NaN where a column is none."""
    each = [np.where(model.is_collinear[:, j], np.nan, size) for j, size in sizes.items()]
    return np.stack(each, axis=-1)


def _least_squares(
    model: LinearModel, places: range, weights: np.ndarray, level: float
) -> np.ndarray:
    laws = {j: model.least_squares_law(j, weights) for j in places}
    return _stacked(model, {j: _with_interval(law, level) for j, law in laws.items()})


def sizes_at(
    sample: Sample,
    question: Question,
    dates: np.ndarray,
    covariance: Covariance,
    weights: np.ndarray,
    level: float,
    ranks: bool = False,
) -> Sizes:
    """Return the size of each change beside the others, under the noise models' ``weights``.

    The jump is what the test examines: the generalised estimate of equation (12), or that of the
    ``ranks``. The shift and the slopes are those of least squares, equation (10).
    """
    columns = question.columns(sample.steps, dates)
    model = LinearModel(sample, columns, covariance, bends=())
    changes = range(len(columns) - dates.shape[1], len(columns))
    if ranks:
        jumps = {j: _by_ranks(model, columns, j, weights, level) for j in changes}
    else:
        jumps = {j: _with_interval(model.generalised_law(j, weights), level) for j in changes}
    jump, shift = _stacked(model, jumps), _least_squares(model, changes, weights, level)
    if question.change == "step":
        return Sizes(jump, shift)
    # A ramp rises through one segment alone, so its coefficient is that segment's slope.
    steps = sample.steps.without_line
    hinges = [steps.time[None], *(change_column("slope", date, steps.time) for date in dates.T)]
    ramps = [*(first - second for first, second in pairwise(hinges)), hinges[-1]]
    model = LinearModel(Sample(steps, sample.values, sample.prior), ramps, covariance, bends=())
    slopes = _least_squares(model, range(len(ramps)), weights, level)
    before = np.where(dates < len(steps.time), slopes[..., :-1], np.nan)
    return Sizes(jump, shift, before, slopes[..., 1:])
