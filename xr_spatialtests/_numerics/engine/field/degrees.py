"""A field's modes in groups of one degree, and their generalised least squares under each model."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xr_spatialtests._numerics.engine.covariance import Covariance
from xr_spatialtests._numerics.engine.field.noise import field_models
from xr_spatialtests._numerics.engine.least_squares import DEPENDENT, ROUNDING, Span, dot
from xr_spatialtests._numerics.engine.spread import spread_of_block_means
from xr_spatialtests._numerics.engine.steps import Steps

# The modes are whitened so many values at a time, and kept only if all take at most four such runs.
_RUN_VALUES = 2**20
_KEPT_RUNS = 4
# Of the squares that a fit starts from, this share is the rounding of those that it leaves.
_PRECISION = 1e-14
# A block that the mean fits exactly has a residual of 0, whatever it is divided by.
_LEAST_FREEDOM = 1e-6


def effective_series(innovations: np.ndarray) -> float:
    """Return η of equation (F2): how many equal, independent series those by (mode, block) equal.

    This is Satterthwaite's (tr Σ)² / tr Σ². Only products of different blocks enter, as these are
    unbiased.
    """
    n_modes, n_blocks = innovations.shape
    values = innovations / max(np.abs(innovations).max(), np.finfo(float).tiny)
    gram = values @ values.T if n_modes < n_blocks else values.T @ values
    norms = np.sum(values**2, axis=0)
    same_block = norms @ norms
    across = max(np.sum(gram**2) - same_block, ROUNDING**2)
    return float(np.clip((norms.sum() ** 2 - same_block) / across, 1, n_modes))


class Degrees:
    """The null's least-squares ``residuals`` by (mode, step), of the rising ``degree``.

    The modes of one degree share a noise model, as in equation (F1). ``residuals`` and their block
    ``means`` are kept in each degree's ``unit``, its largest value, so that no square overflows.
    """

    def __init__(self, steps: Steps, residuals: np.ndarray, degree: np.ndarray) -> None:
        self.steps, self.models = steps, field_models()
        _, self.starts, self.group = np.unique(degree, return_index=True, return_inverse=True)
        self.unit = np.maximum.reduceat(np.abs(residuals).max(axis=1), self.starts)
        self.residuals = residuals / self.unit[self.group, None]
        self.means = steps.means(self.residuals)
        spread = np.sqrt(np.mean(spread_of_block_means(steps, self.residuals) ** 2, axis=0))
        self.covariance = Covariance(self.models, steps.lags(self.models), spread[None])
        self._whitened: dict[int, np.ndarray] = {}

    def __len__(self) -> int:
        return len(self.starts)

    def pool(self, values: np.ndarray) -> np.ndarray:
        """Add up ``values`` by (mode, ...) over the modes of each degree."""
        return np.add.reduceat(values, self.starts)

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """Return the rows of ``values`` that belong to each degree."""
        return np.split(values, self.starts[1:])

    def whiten(self, columns: np.ndarray) -> np.ndarray:
        """Return ``columns`` by (column, block), whitened: by (model, column, block)."""
        return np.ascontiguousarray(self.covariance.whiten(columns[None])[0][0].transpose(2, 0, 1))

    def whitened_runs(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield runs of modes, and their whitened means by (model, mode, block).

        All the modes at once would take gigabytes at a high ``lmax``.
        """
        size = max(1, _RUN_VALUES // (len(self.models) * self.steps.n_blocks))
        for start in range(0, len(self.means), size):
            modes = slice(start, start + size)
            white = self._whitened.get(start)
            if white is None:
                white = self.whiten(self.means[modes])
                if len(self.means) <= _KEPT_RUNS * size:
                    self._whitened[start] = white
            yield modes, white

    @cached_property
    def _innovations(self) -> list[np.ndarray]:
        """Each degree's residuals by (mode, block), under its likeliest model beside the null."""
        null = Fit(self)
        return self.split(null.residuals_under(null.series_log_likelihood.argmax(axis=1)))

    @cached_property
    def n_effective(self) -> np.ndarray:
        """The effective number η of independent series in each degree: equation (F2)."""
        return np.array([effective_series(own) for own in self._innovations])

    @cached_property
    def independence(self) -> float:
        """The share κ of those series that the correlation between degrees leaves: (F15)."""
        pairs = zip(self._innovations, self.n_effective, strict=True)
        scaled = np.concatenate([own * np.sqrt(count / np.sum(own**2)) for own, count in pairs])
        return min(effective_series(scaled) / self.n_effective.sum(), 1.0)

    @cached_property
    def squared_moves(self) -> np.ndarray:
        """The squared mean move from one value to the next, added over each degree's modes.

        It measures the noise in a way that a few large changes hardly inflate.
        """
        moves = np.abs(np.diff(self.residuals[:, self.steps.present[0]], axis=1))
        return self.pool(moves.mean(axis=1) ** 2)

    def effective_steps(self, weights: np.ndarray) -> np.ndarray:
        """Return for each degree the number of independent steps whose mean would be as certain.

        The ``weights`` are by (degree, model).
        """
        steps = self.steps
        of_mean = self.covariance.variance_of_sum(steps.sums(steps.mean_weights))[0]
        of_value = self.pool(dot(self.residuals, self.residuals)) / steps.count
        of_block = self.pool(dot(self.means, self.means)) / steps.n_blocks
        return of_value / of_block / np.exp(weights @ np.log(of_mean))


@dataclass(frozen=True, eq=False)
class Gain:
    """What further columns add to a fit, one after the other, for each of some alternatives.

    For each column, ``explained`` holds the squares that it takes, by (degree, alternative, model).
    ``information`` holds its whitened squares beyond the earlier columns, over those that it has
    without whitening, by (alternative, model).
    """

    explained: list[np.ndarray]
    information: list[np.ndarray]

    def first(self, count: int) -> "Gain":
        """Return the gain of so many of the alternatives."""
        return Gain([e[:, :count] for e in self.explained], [i[:count] for i in self.information])

    def __add__(self, later: "Gain") -> "Gain":
        return Gain(self.explained + later.explained, self.information + later.information)


class Fit:
    """The fit of the null and further ``columns``, each by (1, block), under each noise model.

    ``units`` are the whitened columns made orthonormal, by (model, column, block). Ordinary least
    squares decides which columns count, so that all the models have the same.
    """

    def __init__(self, degrees: Degrees, columns: Sequence[np.ndarray] = ()) -> None:
        steps, self.degrees, self.columns = degrees.steps, degrees, list(columns)
        self._plain = Span().add(*steps.null_columns, *columns)
        plain_units = np.concatenate([unit for unit in self._plain.units if unit.any()])
        units, triangle = np.linalg.qr(degrees.whiten(plain_units).mT)
        self.units = np.ascontiguousarray(units.mT)
        # Each column's squares beyond the earlier ones, over those that it has without whitening.
        self._information = np.diagonal(triangle, axis1=1, axis2=2) ** 2
        self.dof = np.maximum(steps.freedom[0] - len(plain_units), 1)

    def beside(self, columns: Sequence[np.ndarray]) -> "Fit":
        """Return the fit with yet more columns."""
        return Fit(self.degrees, [*self.columns, *columns]) if columns else self

    def remove(self, white: np.ndarray) -> np.ndarray:
        """Return the residuals of whitened values by (model, column, block)."""
        return white - (white @ self.units.mT) @ self.units

    def pooled(self, measure: Callable[[slice, np.ndarray], np.ndarray], count: int) -> np.ndarray:
        """Add up by (degree, ``count``, model) a ``measure`` of each run of whitened modes."""
        degrees = self.degrees
        total = np.zeros((len(degrees), count, len(degrees.models)))
        for modes, white in degrees.whitened_runs():
            present, place = np.unique(degrees.group[modes], return_inverse=True)
            belongs = np.eye(len(present))[:, place]
            total[present] += (belongs @ measure(modes, white)).transpose(1, 2, 0)
        return total

    def explained(self, directions: np.ndarray) -> np.ndarray:
        """Return by (degree, column, model) the squared products of the residuals with columns.

        The ``directions``, by (model, column, block), are whitened and orthogonal to this fit.
        """
        return self.pooled(lambda _, white: np.square(white @ directions.mT), directions.shape[1])

    @cached_property
    def squares(self) -> np.ndarray:
        """The squared whitened residuals, by (degree, block, model)."""
        return self.pooled(
            lambda _, white: np.square(self.remove(white)), self.degrees.steps.n_blocks
        )

    @cached_property
    def rss(self) -> np.ndarray:
        """The residual sum of squares S, by (degree, model)."""
        return np.maximum(self.squares.sum(axis=1), self.dof * _PRECISION)

    @cached_property
    def _log_volume(self) -> np.ndarray:
        """The log of the two determinants in equation (4), by model."""
        steps = self.degrees.steps
        log_determinant = self.degrees.covariance.whiten(steps.null_columns[0][None])[1][0]
        # A cycle that was fitted first takes its share of the determinant too.
        share = steps.freedom / steps.n_blocks
        return share * log_determinant + np.log(self._information).sum(axis=1)

    @property
    def series_log_likelihood(self) -> np.ndarray:
        """The restricted log-likelihood (4) of one series of each degree, by (degree, model)."""
        return -(self._log_volume + self.dof * np.log(self.rss)) / 2

    @property
    def log_likelihood(self) -> np.ndarray:
        """Equation (F3): the log-likelihood of each degree's η series, by (degree, model)."""
        return self.degrees.n_effective[:, None] * self.series_log_likelihood

    def _left(self, gain: Gain) -> np.ndarray:
        """Return the squares that a ``gain`` leaves, by (degree, alternative, model)."""
        return np.maximum(self.rss[:, None] - sum(gain.explained), _PRECISION * self.rss[:, None])

    def log_likelihood_with(self, gain: Gain) -> np.ndarray:
        """Return equation (F3) beside each alternative, by (degree, alternative, model)."""
        volume = self._log_volume + sum(map(np.log, gain.information))
        squares = (self.dof - len(gain.explained)) * np.log(self._left(gain))
        return -self.degrees.n_effective[:, None, None] * (volume + squares) / 2

    @cached_property
    def inflation(self) -> np.ndarray:
        """By (model, block), the factor that restores a residual's variance before the fit."""
        steps, leverage = self.degrees.steps, np.sum(self.units**2, axis=1)
        return (np.maximum(1 - leverage, _LEAST_FREEDOM) * steps.freedom / steps.n_blocks) ** -0.5

    def residuals_under(self, model: np.ndarray) -> np.ndarray:
        """Return the whitened residuals by (mode, block), under one ``model`` for each degree."""
        degrees, runs = self.degrees, []
        for modes, white in degrees.whitened_runs():
            own = model[degrees.group[modes]]
            values, units = white[own, np.arange(len(own))], self.units[own]
            runs.append(values - np.einsum("mc,mcb->mb", dot(units, values[:, None]), units))
        return np.concatenate(runs)

    def is_new(self, columns: np.ndarray) -> np.ndarray:
        """Tell which of ``columns`` by (column, block) the fit does not hold already."""
        left = self._plain.remove(columns)
        return dot(left, left) > DEPENDENT * dot(columns, columns)

    def gain_of_all(self, wider: "Fit") -> Gain:
        """Return the gain of the further columns of a ``wider`` fit, as one alternative."""
        added = slice(self.units.shape[1], None)
        explained = self.explained(wider.units[:, added]).swapaxes(0, 1)[:, :, None]
        return Gain(list(explained), list(wider._information[:, added].T[:, None]))

    def directions(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what each of ``columns`` by (column, block) adds to the fit, once whitened.

        That is a unit vector by (model, column, block), and its former length by (model, column).
        """
        white = self.remove(self.degrees.whiten(columns))
        lengths = np.sqrt(dot(white, white))
        return white / lengths[..., None], lengths

    def gain_of_each(self, columns: np.ndarray) -> Gain:
        """Return the gain of each of ``columns`` by (column, block), as alternatives."""
        (directions, lengths), left = self.directions(columns), self._plain.remove(columns)
        return Gain([self.explained(directions)], [(lengths**2 / dot(left, left)).T])

    def log_bayes_factor(self, gain: Gain, g: float | None) -> np.ndarray:
        """Return each degree's log Bayes factor (F14) of a gain, by (degree, alternative, model).

        ``g`` is a coefficient's prior variance over that of its estimate. With None, the prior is
        the series' own of equation (7). Laplace's approximation (6) will not do here, because its
        small error adds up over the series.
        """
        left, plain = self._left(gain), self._plain.remove(self.degrees.means)
        own = self.degrees.pool(dot(plain, plain))[:, None, None] * self.dof / left
        shrinkages = [1 + (own * each if g is None else g) for each in gain.information]
        left = left + sum(e / s for e, s in zip(gain.explained, shrinkages, strict=True))
        one = self.dof * np.log(self.rss[:, None] / left) - sum(map(np.log, shrinkages))
        return self.degrees.n_effective[:, None, None] * one / 2
