"""The tests of a field's mean: those of a series, added over the coefficients of each degree."""

import numpy as np

from xr_spatialtests._numerics.old_engine.basis import change_column, dot
from xr_spatialtests._numerics.old_engine.breaks import Shapes, middle_date
from xr_spatialtests._numerics.old_engine.coefficient import Column, Results
from xr_spatialtests._numerics.old_engine.flips import Flips, Resampling, innovations
from xr_spatialtests._numerics.old_engine.noise import posterior
from xr_spatialtests._numerics.old_engine.sample import Sample

# The log Bayes factor past which a change counts as certain (Jeffreys 1961).
_DECISIVE = np.log(100)
# Slow noise under fast stands in for long memory, and understates its slowest variations at every
# degree alike. benchmarks/evidence/engine_constants.py chooses the correlation of those errors.
_ALIKE = 0.5


def _flips(shapes: Shapes, columns: np.ndarray, bonus: np.ndarray) -> tuple[Flips, np.ndarray]:
    """Return the flips for columns by (mean, column), and the score of a change of 1 in each.

    The noise is fitted beside each column in turn or, as far as a degree's change is curved, beside
    a cubic. A change that is certain takes their place, as it would otherwise pass for persistence
    and recur in every draw.
    """
    sample, steps, null = shapes.sample, shapes.sample.steps, shapes.sample.null
    assert sample.groups is not None
    directions = steps.null.remove(steps.null.covariance.whiten(columns))
    lengths = np.sqrt(dot(directions, directions))
    directions /= lengths
    squares = sample.pool((directions.transpose(1, 2, 0) @ sample.white.swapaxes(0, 1)) ** 2)
    if np.max(shapes.scores) > _DECISIVE:
        dates = shapes.describe(np.ones(1, bool), 0.5)[1]
        fit = null.on(steps.null.add(*map(steps.column, shapes.best_columns(dates))))
        weights = np.broadcast_to(posterior(fit.log_posterior)[:, None], squares.shape)
    else:
        fit, before = null, null.squares[:, None]
        left = np.maximum(before - squares, null.floor[:, None])
        gain = steps.null.dof * np.log(before / left) + np.log(left / lengths[..., None] ** 2)
        weights = posterior(null.log_posterior[:, None] + sample.copies / 2 * gain)
        beside_curve = posterior(null.on(steps.curved).log_posterior)[:, None]
        weights += shapes.curved * (beside_curve - weights)
    errors = innovations(sample, fit.basis)
    shared = _ALIKE * weights[steps.models.share < 1].sum(axis=0).mean(axis=0)
    flips = Flips(sample.groups, directions, errors, squares, weights, bonus, shared)
    return flips, lengths / sample.size


def infer_column(shapes: Shapes, column: Column, resampling: Resampling) -> Results:
    """Test for a known column, such as the line."""
    flips, lengths = _flips(shapes, column.means, np.zeros(1))
    return flips.test(resampling, 0, lengths[:, 0] * column.half_range)


def search(shapes: Shapes, resampling: Resampling) -> Results:
    """Test for a change at any allowed date, or for the lowest polynomial that the null lacks."""
    steps, dates = shapes.sample.steps, np.flatnonzero(shapes.allowed[:, 0])
    changes = change_column(shapes.question.change, dates, steps.null.time[:, 0])
    # A Beta(2, 2) prior on the date. The ends hold many nearly independent candidates, which
    # would take most of the level.
    share = np.append(dates / steps.n_means, 0.5)
    bonus = 2 * np.log(share * (1 - share))
    flips, lengths = _flips(
        shapes, np.c_[changes, steps.column(steps.curves[0])], bonus - bonus.min()
    )
    middle = int(np.searchsorted(dates, middle_date(shapes).item()))
    process = np.full((steps.n_means, 1), -np.inf)
    process[dates, 0] = np.maximum(flips.process[:-1], flips.process[-1])
    return flips.test(resampling, middle, lengths[:, middle]) | {"process": process}


def compare(samples: list[Sample], difference: np.ndarray, resampling: Resampling) -> Results:
    """Test the ``difference`` of two means. The fields share the noise model, but not its size."""
    first, size = samples[0], max(sample.size for sample in samples)
    assert first.groups is not None
    likelihood = sum(s.null.log_likelihood_beside(s.steps.sloped) for s in samples)
    weights = posterior(first.log_prior + likelihood)[:, None]
    directions = np.concatenate(
        [s.steps.null.covariance.loadings(s.steps.sums(s.steps.mean_weights)) for s in samples]
    )
    errors = np.concatenate([innovations(s, s.steps.null) * (s.size / size) for s in samples])
    squares = np.broadcast_to(first.pool((difference / size) ** 2), weights.shape)
    flips = Flips(first.groups, directions, errors, squares, weights, np.zeros(1))
    return flips.test(resampling, 0, np.full(len(weights), 1 / size))
