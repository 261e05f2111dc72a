"""Studentised CUSUMs of groups of series, and their law under a bootstrap of the innovations."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xr_spatialtests._numerics.change import autoregression, means
from xr_spatialtests._numerics.change.means import Noise, NullMean
from xr_spatialtests._numerics.resampling import batches


@dataclass(frozen=True, eq=False)
class Group:
    """Series by (mode, step) that share one autoregression, such as those of a degree.

    Variances are added over the modes, and ``freedom`` is their effective number.
    """

    series: np.ndarray
    innovations: np.ndarray
    polynomial: np.ndarray
    variance: float
    long_run_variance: float
    freedom: float

    @property
    def effective_steps(self) -> float:
        """The number of independent steps whose mean would be as certain."""
        return self.series.shape[-1] * self.variance / self.long_run_variance

    @property
    def scale(self) -> float:
        """The factor that turns squares explained by a mean into a log-likelihood ratio."""
        return float(np.sqrt(self.freedom / self.long_run_variance))


def _covariances(noises: list[Noise], null: NullMean) -> tuple[np.ndarray, np.ndarray, int]:
    """Return each group's autocovariances up to the chosen order, what its mean took, the order."""
    most = autoregression.max_order(null.n_steps)
    covariances = np.array([autoregression.autocovariances(n.residuals, most) for n in noises])
    absorbed = np.array([null.absorbed(noise.n_terms, noise.freedom) for noise in noises])
    freedom = np.array([noise.freedom for noise in noises])
    order = autoregression.choose_order(covariances, null.n_steps, absorbed, freedom)
    return covariances[:, : order + 1], absorbed, order


def _filter(numerator: np.ndarray, denominator: np.ndarray, series: np.ndarray) -> np.ndarray:
    # scipy.signal takes half a second to import.
    from scipy.signal import lfilter

    return lfilter(numerator, denominator, series)


def _floored(long_run_variance: np.ndarray, squared_sums: np.ndarray) -> np.ndarray:
    """Keep the statistic of a change without any noise finite, and clear of rounding."""
    return np.maximum(long_run_variance, 1e-20 * squared_sums.max(axis=-1) + 1e-200)


def fit_groups(blocks: list[np.ndarray], null: NullMean) -> list[Group]:
    """Measure the noise of each block of series, whatever change the block may hold."""
    blocks = [null.remove(block) for block in blocks]
    noises = [
        Noise.of(null.remove_best_change(block, means.squared_partial_sums(block)), 1)
        for block in blocks
    ]
    proven = _covariances(noises, null)[2] - 1
    noises = [
        means.remove_clear_changes(block, noise, null, proven)
        for block, noise in zip(blocks, noises, strict=True)
    ]
    covariances, absorbed, order = _covariances(noises, null)
    groups = []
    for block, noise, lags, lost in zip(blocks, noises, covariances, absorbed, strict=True):
        model = autoregression.fit(lags, null.n_steps, lost, noise.freedom)
        polynomial = model.polynomial()
        long_run = float(_floored(model.long_run_variance, means.squared_partial_sums(block)))
        # A chance change, fitted to each group on its own, takes away noise that the groups
        # share, and resamples that lack it vary too little.
        gain = np.sum(block**2 - noise.residuals**2) * noise.freedom / long_run
        is_chance = gain < noise.n_terms * means.chance_gain(noise.freedom, np.log(null.n_steps))
        source = block if is_chance and len(blocks) > 1 else noise.residuals
        innovations = _filter(polynomial, np.array([1.0, 0.0]), source)[:, order:]
        innovations = innovations - innovations.mean(axis=-1, keepdims=True)
        groups.append(
            Group(block, innovations, polynomial, float(model.variance), long_run, noise.freedom)
        )
    return groups


def _burn_in(groups: list[Group], n_steps: int) -> int:
    """Return the steps after which a start from zero is forgotten to 3%, at most a record's."""
    radius = max(np.abs(np.roots(group.polynomial)).max(initial=0.01) for group in groups)
    return int(min(n_steps, np.ceil(np.log(0.03) / np.log(min(radius, 1 - 1e-9)))))


def resample(
    groups: list[Group], n_resamples: int, rng: np.random.Generator
) -> Iterator[Iterator[np.ndarray]]:
    """Yield batches of noise; each yields its groups in turn, by (mode, resample, step).

    All the series share one permutation of the innovations, which keeps their covariance.
    """
    n_steps, n_innovations = groups[0].series.shape[1], groups[0].innovations.shape[1]
    n_lead = _burn_in(groups, n_steps) + n_steps - n_innovations

    def recolour(group: Group, picks: np.ndarray, signs: np.ndarray) -> np.ndarray:
        innovations = group.innovations.take(picks, axis=1)
        # The lead-in repeats innovations. Without signs of its own, every group would show
        # the repeat at once.
        innovations[..., :n_lead] *= signs
        return _filter(np.ones(1), group.polynomial, innovations)[..., -n_steps:]

    for size in batches(n_resamples, max(group.series.size for group in groups), budget=2**17):
        shuffled = rng.permuted(
            np.broadcast_to(np.arange(n_innovations), (size, n_innovations)), axis=1
        )
        picks = np.hstack([rng.integers(n_innovations, size=(size, n_lead)), shuffled])
        signs = rng.choice([-1.0, 1.0], size=(len(groups), size, 1))
        yield map(recolour, groups, [picks] * len(groups), signs)


def observed_processes(groups: list[Group]) -> np.ndarray:
    """Return squared partial sums over the long-run variance, by (group, step)."""
    return np.array([means.squared_partial_sums(g.series) / g.long_run_variance for g in groups])


def _resampled_process(noise: np.ndarray, group: Group, null: NullMean) -> np.ndarray:
    series = null.remove(noise)
    squared_sums = means.squared_partial_sums(series)
    residuals = null.remove_best_change(series, squared_sums)
    covariances = autoregression.autocovariances(residuals, len(group.polynomial) - 1)
    absorbed = null.absorbed(1, group.freedom)
    model = autoregression.fit(covariances, null.n_steps, absorbed, group.freedom)
    return squared_sums / _floored(model.long_run_variance, squared_sums)[:, None]


def resampled_maxima(
    groups: list[Group],
    null: NullMean,
    weights: np.ndarray | float,
    n_resamples: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the null maxima of the weighted processes: of their sum, and by (resample, group)."""
    overall, by_group = [], []
    for batch in resample(groups, n_resamples, rng):
        total, maxima = np.zeros(()), []
        for group, noise in zip(groups, batch, strict=True):
            process = weights * _resampled_process(noise, group, null)
            total = total + process
            maxima.append(process.max(axis=-1))
        overall.append(total.max(axis=-1))
        by_group.append(np.transpose(maxima))
    return np.concatenate(overall), np.concatenate(by_group)
