"""One slice of a field's coefficients: what can be tested in it, and its parts as series."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xr_spatialtests._numerics.engine.control import control_prior
from xr_spatialtests._numerics.engine.field.degrees import Degrees, Fit
from xr_spatialtests._numerics.engine.field.flips import Resampling
from xr_spatialtests._numerics.engine.field.noise import field_models
from xr_spatialtests._numerics.engine.field.results import FieldTest
from xr_spatialtests._numerics.engine.noise import noise_models
from xr_spatialtests._numerics.engine.prior import NoisePrior
from xr_spatialtests._numerics.engine.record import MIN_STEPS, Record
from xr_spatialtests._numerics.engine.sample import Sample
from xr_spatialtests._numerics.engine.steps import MAX_BLOCKS, Steps
from xr_spatialtests._numerics.status import Status

# A pattern's coefficients are at most 1, and the first that is larger than this sets its sign.
_VISIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class Coefficients:
    """A ``record`` by (mode, step), with NaN at absent steps, of the rising ``degree``.

    A degree that varies by no more than ``floor`` holds only rounding. ``controls`` are records of
    the same modes without a change: a control run, or by (mode, member, step) the deviations from
    an ensemble's mean. ``width`` is the number of values in a block, if another record sets it.
    """

    record: Record
    degree: np.ndarray
    floor: float
    controls: tuple[Record, ...] = ()
    width: float | None = None

    @cached_property
    def present(self) -> np.ndarray:
        """The steps that every mode has."""
        return ~np.isnan(self.record.values).any(axis=0)

    @property
    def block_width(self) -> float:
        """The mean number of values in a block."""
        return self.width or max(np.count_nonzero(self.present) / MAX_BLOCKS, 1)

    @cached_property
    def steps(self) -> Steps:
        """The steps, in blocks."""
        n_blocks = round(np.count_nonzero(self.present) / self.block_width)
        return Steps(self.record.design, self.record.time, self.present[None], n_blocks)

    @cached_property
    def modes(self) -> Sample:
        """Every mode as a series of its own, for least squares."""
        values = np.where(self.present, self.record.values, np.float64(0))
        return Sample(self.steps, values, NoisePrior(noise_models()))

    @property
    def residuals(self) -> np.ndarray:
        """What the null leaves of the values, by (mode, step)."""
        return self.modes.residuals * self.modes.unit[:, None]

    @cached_property
    def varying(self) -> np.ndarray:
        """The modes of the degrees whose block means vary about the null."""
        group = np.unique(self.degree, return_inverse=True)[1]
        sizes = np.abs(self.steps.means(self.residuals)).max(axis=1)
        is_above = sizes > self.floor / np.sqrt(self.steps.sizes.max())
        return (np.bincount(group, is_above) > 0)[group]

    @property
    def status(self) -> Status:
        """Why the slice cannot be tested."""
        if np.count_nonzero(self.present) < MIN_STEPS * self.block_width:
            return Status.TOO_FEW_STEPS
        if (np.abs(self.modes.anomalies).max(axis=1) * self.modes.unit).max() <= self.floor:
            return Status.CONSTANT
        if not self.varying.any():
            return Status.PERFECT_FIT if self.steps.terms else Status.CONSTANT
        return Status.TOO_FEW_STEPS if Status.TOO_FEW_STEPS in self.modes.status else Status.OK

    @property
    def is_series(self) -> bool:
        """Whether one mode is all that varies. It is then tested as any series is."""
        return np.count_nonzero(self.varying) == 1

    @property
    def area_mean(self) -> np.ndarray | None:
        """The weights that pick the mode of degree 0, if there is one and it varies."""
        first = self.degree == 0
        return first if np.count_nonzero(first) == 1 and self.varying[0] else None

    def combined(self, weights: np.ndarray) -> list[Record]:
        """Return the sum of the modes with these ``weights``, in the record and in each control."""
        return [
            replace(each, values=np.tensordot(weights, each.values, 1)[None])
            for each in (self.record, *self.controls)
        ]

    def series(self, weights: np.ndarray) -> Sample:
        """Return that sum, ready for the tests of a series."""
        record, *controls = self.combined(weights)
        prior = control_prior(noise_models(), [record], controls)
        return Sample(self.steps, np.nan_to_num(record.values), prior)

    def degrees(self, modes: np.ndarray) -> Degrees:
        """Return the chosen ``modes``, grouped by degree."""
        return Degrees(self.steps, self.residuals[modes], self.degree[modes])

    def control_log_likelihood(self, modes: np.ndarray) -> np.ndarray | None:
        """Return what the controls say of the chosen ``modes``, by (degree, model); NaN if nothing.

        It is equation (F3), and for a control run it is beside a line, because controls drift. Each
        member of an ensemble adds its modes to their degree, and η counts the independent ones.
        """
        if not self.controls:
            return None
        degrees = np.unique(self.degree[modes])
        total = np.full((len(degrees), len(field_models())), np.nan)
        for control in self.controls:
            values = control.values.reshape(-1, control.values.shape[-1])
            degree = np.repeat(self.degree, len(values) // len(self.degree))
            if not (is_there := ~np.isnan(values).all(axis=1)).any():
                continue
            values, degree = values[is_there], degree[is_there]
            run = Coefficients(replace(control, values=values), degree, self.floor)
            run = replace(run, width=self.block_width)
            if run.status or not (used := run.varying & np.isin(degree, degrees)).any():
                continue
            drift = run.steps.line if control.values.ndim == 2 else []
            fit = Fit(run.degrees(used), list(map(run.steps.column, drift)))
            known = np.isin(degrees, degree[used])
            total[known] = np.nan_to_num(total[known]) + fit.log_likelihood
        return total

    def on_degrees(self, values: np.ndarray, modes: np.ndarray) -> np.ndarray:
        """Spread ``values`` of the degrees of the chosen ``modes`` over all; the rest get NaN."""
        first = np.unique(self.degree, return_index=True)[1]
        spread = np.full(len(first), np.nan)
        spread[modes[first]] = values
        return spread

    def completed(
        self,
        test: FieldTest,
        resampling: Resampling,
        modes: np.ndarray,
        limit: np.ndarray,
        control_share: np.ndarray,
    ) -> FieldTest:
        """Complete a test of the chosen ``modes``. ``limit`` is a large change in each mode."""
        if resampling.n_resamples and test.pvalue_by_degree is not None:
            test = replace(test, pvalue_by_degree=self.on_degrees(test.pvalue_by_degree, modes))
        else:
            test = FieldTest(statistic=test.statistic)
        known = control_share[~np.isnan(control_share)]
        share = known.mean() if len(known) else np.nan
        test = replace(test, detectable_limit=np.hypot.reduce(limit[modes]), control_share=share)
        return test.with_verdict(resampling.level)

    def _leading_pattern(self, columns: list[np.ndarray]) -> np.ndarray:
        """Return by mode the leading pattern of what ``columns`` explain, or else of the noise."""
        steps, shown = self.steps, self.residuals / self.modes.unit.max()
        if columns:
            shown = shown - steps.null_span.add(*map(steps.anomalies, columns)).remove(shown)
        pattern = np.linalg.svd(steps.means(shown), full_matrices=False)[0][:, 0]
        # Any fixed rule will do for the sign. This one keeps the global mean upright.
        return pattern * np.sign(pattern[np.argmax(np.abs(pattern) > _VISIBLE)])

    def drawn(
        self, found: list[np.ndarray], columns: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return by step the series of one pattern, and its fit with ``columns``, less their mean.

        The pattern is that of the columns which a test has ``found``. Other columns must not choose
        it, because among many series one can always be found that seems to change.
        """
        values = self._leading_pattern(found) @ self.modes.values
        observed, fit = Sample(self.steps, values[None], self.modes.prior).fitted(columns)
        return observed[0] - np.nanmean(observed), fit[0] - np.nanmean(observed)
