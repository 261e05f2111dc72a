"""What is known of breaks once they are counted: their size, their intervals, their shape."""

import numpy as np

from xr_spatialtests._numerics.change import bootstrap, means, segmentation
from xr_spatialtests._numerics.change.bootstrap import Group
from xr_spatialtests._numerics.resampling import critical_value

_MAX_TREND_DEGREE = 3


def weighted_series(groups: list[Group]) -> np.ndarray:
    """Return all the series by (mode, step), each group scaled by its own noise."""
    return np.concatenate([group.scale * group.series for group in groups])


def shifts(series: np.ndarray, dates: list[int], null: means.NullMean) -> np.ndarray:
    """Return the mean after each date less the mean before, by (date, mode).

    The steps are fitted together with the cycle, which would otherwise take a part of them.
    """
    steps = null.remove(means.steps_at(dates, null.n_steps))
    return np.linalg.pinv(steps.T) @ series.T


def is_gradual(groups: list[Group], dates: list[int], null: means.NullMean) -> bool:
    """Tell whether a trend, of no more terms than there are dates, fits better than the steps."""
    series, freedom = weighted_series(groups), sum(group.freedom for group in groups)

    def cost(terms: np.ndarray, price: float) -> float:
        return float(np.sum(null.remove_also(series, terms) ** 2) + price * (len(terms) - 1))

    # Enough steps follow any trend, so each further one pays for the search for its date.
    steps = cost(means.steps_at(dates, null.n_steps), means.chance_gain(freedom, 2))
    degrees = range(1, min(len(dates), _MAX_TREND_DEGREE) + 1)
    return min(cost(means.polynomials(d, null.n_steps), freedom) for d in degrees) < steps


def _gains(series: np.ndarray) -> np.ndarray:
    return segmentation.split_gains(segmentation.partial_sums(series), 0, series.shape[-1])


def _true_step(groups: list[Group], span: slice, date: int, gain: float) -> list[np.ndarray]:
    """Return each group's step within ``span``, less the size that noise alone would give it."""
    chance = means.chance_gain(sum(group.freedom for group in groups), 1)
    shrink = np.sqrt(max(0, 1 - chance / max(gain, chance)))
    step = means.steps_at([date - span.start], span.stop - span.start)
    jumps = (
        g.series[:, date : span.stop].mean(axis=1) - g.series[:, span.start : date].mean(axis=1)
        for g in groups
    )
    return [shrink * jump[:, None, None] * step for jump in jumps]


def intervals(
    groups: list[Group], dates: list[int], level: float, n_resamples: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the first and last date, by (bound, date), that a likelihood ratio does not reject.

    Each date moves between its neighbours. The critical ratio is that of the true date in
    resamples that hold the fitted step.
    """
    series = weighted_series(groups)
    edges = [0, *dates, series.shape[-1]]
    spans = [slice(start, stop) for start, stop in zip(edges, edges[2:], strict=False)]
    gains = [_gains(series[:, span]) for span in spans]
    steps = [
        _true_step(groups, span, date, gain.max())
        for span, date, gain in zip(spans, dates, gains, strict=True)
    ]
    ratios: list[list[float]] = [[] for _ in dates]
    for batch in bootstrap.resample(groups, n_resamples, rng):
        totals = [np.zeros(()) for _ in dates]
        for g, noise in enumerate(batch):
            for j, span in enumerate(spans):
                totals[j] = totals[j] + groups[g].scale ** 2 * _gains(
                    noise[..., span] + steps[j][g]
                )
        for j, total in enumerate(totals):
            ratios[j].extend(total.max(axis=-1) - total[:, dates[j] - edges[j]])
    bounds = np.empty((2, len(dates)))
    for j, gain in enumerate(gains):
        least = gain[dates[j] - edges[j]] - critical_value(np.array(ratios[j]), level)
        allowed = segmentation.split_weights(len(gain) - 1) > 0
        bounds[:, j] = edges[j] + np.flatnonzero(allowed & (gain >= least))[[0, -1]]
    return bounds
