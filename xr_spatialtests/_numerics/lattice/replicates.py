"""The regression checks of a stack's mean map, with the noise taken from how its maps differ.

Each map is fitted on its own valid cells and reduced to a few weighted sums. If the null model
holds, every sum has a mean of zero, whatever the covariance of the field. Misfit that the maps
share moves the means and leaves the noise alone.
"""

import itertools
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.engine.means import infer_means
from xr_spatialtests._numerics.engine.noise import NoiseModels
from xr_spatialtests._numerics.engine.prior import NoisePrior
from xr_spatialtests._numerics.engine.record import MIN_STEPS, Record
from xr_spatialtests._numerics.engine.sample import MIN_DOF
from xr_spatialtests._numerics.engine.steps import Steps
from xr_spatialtests._numerics.lattice import inconclusive
from xr_spatialtests._numerics.lattice import least_squares as ls
from xr_spatialtests._numerics.lattice.boxes import (
    BoxedRegression,
    Boxes,
    boxes_shape,
    inverse_deviation,
    measure_boxed,
    merge_boxed,
    well_covered,
)
from xr_spatialtests._numerics.lattice.joint_means import (
    JointTest,
    every_step,
    hotelling,
    score_means,
)
from xr_spatialtests._numerics.lattice.null_fields import null_draws
from xr_spatialtests._numerics.lattice.regression import (
    Alternative,
    Coefficients,
    one_sided,
    useful_efficiency,
)
from xr_spatialtests._numerics.lattice.residual_checks import NullLaw
from xr_spatialtests._numerics.lattice.residual_statistic import Functional
from xr_spatialtests._numerics.lattice.richer_model import first_largest
from xr_spatialtests._numerics.lattice.tiles import Stage, State, Tile
from xr_spatialtests._numerics.lattice.trend_order import select_degree
from xr_spatialtests._numerics.status import Status

# A stack that is worth fewer independent maps misses, more than one time in five, a mean that is
# 1.6 times the spread of its maps: (1.96 + 0.84) / √3. This moves a status, and no p-value.
MIN_EFFECTIVE_MAPS = 3

Value = np.ndarray | float | None


class BoxMeans(NamedTuple):
    """Each map's mean residuals: ``effect`` by (slice, box), and ``residual`` by (slice, *blocks).

    ``effect`` is NaN in a box that the map cannot test. ``norm`` is the map's root mean square.
    """

    effect: np.ndarray
    residual: np.ndarray
    norm: np.ndarray
    n: np.ndarray
    status: np.ndarray


@dataclass(frozen=True)
class BoxResiduals:
    """One pass that gives each map's mean residual in ``boxes`` and in ``blocks``."""

    design: ls.Design
    functional: Functional
    boxes: Boxes
    blocks: Boxes

    def stages(self) -> list[Stage]:
        """Return the pass."""
        return [Stage(self._measure, self._conclude, merge_boxed)]

    def _measure(self, tile: Tile, state: State) -> BoxedRegression:
        return measure_boxed(self.design.fields(tile), tile, [self.boxes, self.blocks])

    def _conclude(self, state: State, measured: BoxedRegression) -> BoxMeans:
        fit, terms = ls.solve(measured.reduced, self.design.tolerance), len(self.design.tolerance)
        coefficients, (boxes, blocks) = fit.coefficients(terms), measured.sums
        fitted = (fit.to_basis @ boxes.flat_columns).swapaxes(0, 1)
        usable = inverse_deviation(boxes.flat_columns[:, 0], fitted) > 0
        if self.functional == "scan":
            usable &= well_covered(boxes.valid_cells, self.boxes).reshape(usable.shape)
        means = boxes.mean_residual(coefficients).reshape(len(coefficients), -1)
        return BoxMeans(
            effect=np.where(usable, means, np.nan),
            residual=blocks.mean_residual(coefficients),
            norm=fit.unit / np.sqrt(fit.n),
            n=fit.n,
            status=fit.status(terms),
        )


@dataclass(frozen=True)
class StackResult:
    """What a check finds in one stack, under the names of the result's variables.

    What it does not give, or could not work out, is None.
    """

    status: Any
    n: int
    n_absent: int
    statistic: Value = None
    pvalue: Value = None
    dof: Value = None
    dof_numerator: Value = None
    effective_maps: Value = None
    # Of a named term. The coefficients are by column of f1.
    efficiency: Value = None
    coefficient: Value = None
    coefficient_lower: Value = None
    coefficient_upper: Value = None
    detectable: Value = None
    detectable_limit: Value = None
    # Of boxes: their scores by (*boxes), the index of the largest by axis, and the null law.
    sums: Value = None
    worst: Value = None
    mean_residual: Value = None
    null_quantile: Value = None
    critical_value: Value = None
    # Of polynomials. These tests' fields above are by degree, as is the first here.
    term_rms: Value = None
    selected: Value = None

    def flagged(self, weak: Any) -> "StackResult":
        """Mark the result as inconclusive if it is ``weak`` and does not reject."""
        return replace(self, status=inconclusive.flag(self.status, self.pvalue, weak))


@dataclass(frozen=True, eq=False)
class Stack:
    """The maps' places in time, and the noise that is allowed for. Its methods test one stack.

    They take the weighted sums ``effect`` by (map, sum), which are NaN if missing. By map, they
    take the size ``norm`` against which rounding is judged, the number of cells and the status.
    """

    design: Design
    models: NoiseModels
    _known: dict[bytes, Steps] = field(default_factory=dict, repr=False)

    def _screen(
        self, effect: np.ndarray, n: np.ndarray, status: np.ndarray
    ) -> tuple[StackResult, np.ndarray, Steps | None]:
        """Return the counts and the status, which maps are there, and their steps if testable."""
        present, steps = np.isfinite(effect).any(axis=1), None
        design = self.design.rows(present)
        if (status == Status.INFINITE_VALUES).any():
            reason = Status.INFINITE_VALUES
        elif not present.any():
            reason = Status(status.max()) or Status.COLLINEAR_ON_VALID_CELLS
        elif (status[present] == Status.CONSTANT).all():
            reason = Status.CONSTANT
        elif len(design) < max(MIN_STEPS, design.rank + MIN_DOF):
            reason = Status.TOO_FEW_STEPS
        else:
            reason = Status.OK
            if (steps := self._known.get(key := present.tobytes())) is None:
                self._known.clear()
                steps = self._known[key] = every_step(design, self.models)
        return StackResult(reason, n.max(), int(np.sum(~present))), present, steps

    def _joint_test(self, steps: Steps, series: np.ndarray) -> JointTest:
        """Return Hotelling's test of ``series`` by (series, map), or why there is none."""
        if not series.size:
            return JointTest(Status.COLLINEAR_ON_VALID_CELLS)
        if len(series) >= steps.null_dof[0]:
            return JointTest(Status.TOO_FEW_STEPS)
        if _variation(steps, series) < len(series):
            return JointTest(Status.PERFECT_FIT)
        return hotelling(steps, self.models, series)

    def weighted_sums(
        self,
        effect: np.ndarray,
        loading: np.ndarray,
        norm: np.ndarray,
        n: np.ndarray,
        status: np.ndarray,
        *,
        alternative: Alternative,
    ) -> StackResult:
        """Test that the maps' weighted sums, one for each column of f1, have means of zero.

        One sum gets the engine's test of a mean, and several get (M7). ``loading`` by (map, column
        of f1, sum) holds the sums that unit coefficients would give.
        """
        result, present, steps = self._screen(effect, n, status)
        if steps is None:
            return result
        f1, columns = Coefficients(loading[present].mean(axis=0, keepdims=True)), loading.shape[1]
        sums = effect[present, :columns].T / norm[present].max()
        coefficient = f1.weights[0] @ (steps.mean_weights[0] @ effect[present])
        result = replace(result, efficiency=f1.efficiency[0], coefficient=coefficient)
        if not _variation(steps, sums):
            return replace(result, status=Status.PERFECT_FIT)
        # The first series is the tested sum, and the others are each map's own coefficients.
        series = np.vstack([effect[:, 0], f1.weights[0] @ effect.T])
        record = Record(series, self.design, self.design.position)
        means = infer_means([record], NoisePrior(self.models), inconclusive.LEVEL, steady=True)
        if not means.lower.ndim:
            return replace(result, status=means.status[0])
        result = replace(
            result, coefficient_lower=means.lower[1:], coefficient_upper=means.upper[1:]
        )
        if columns > 1:
            test = self._joint_test(steps, sums[sums.any(axis=1)])
            result = replace(result, **test._asdict())
            return result.flagged(test.effective_maps < MIN_EFFECTIVE_MAPS)
        seen = useful_efficiency(f1.efficiency[0], alternative)
        detectable = means.detectable[0] / (seen * f1.length[0])
        detectable_limit = means.detectable_limit[0] / f1.length[0]
        return replace(
            result,
            statistic=means.statistic[0],
            pvalue=one_sided(means.pvalue[0], means.estimate[0], alternative),
            effective_maps=means.effective_steps[0],
            detectable=detectable,
            detectable_limit=detectable_limit,
        ).flagged(detectable > detectable_limit)

    def box_means(
        self,
        effect: np.ndarray,
        norm: np.ndarray,
        n: np.ndarray,
        status: np.ndarray,
        *,
        check: BoxResiduals,
        n_resamples: int,
        seed: int,
    ) -> StackResult:
        """Test the largest or the mean squared score (M5) of the boxes' mean residuals."""
        result, present, steps = self._screen(effect, n, status)
        if steps is None:
            return result
        series, used = _without_gaps(effect[present] / (unit := norm[present].max()))
        used &= steps.anomalies(series).std(axis=1) > ls.ROUNDING
        if not used.any():
            return replace(result, status=Status.PERFECT_FIT)
        scores, shape = score_means(steps, self.models, series[used]), boxes_shape(check.boxes)
        sums = np.full(len(used), np.nan)
        sums[used] = scores.score
        worst = first_largest(np.nan_to_num(np.abs(sums)).reshape(1, *shape))[0]

        def functional(scores: np.ndarray) -> np.ndarray:
            is_mean = check.functional == "cvm"
            return np.mean(scores**2, axis=-1) if is_mean else np.abs(scores).max(axis=-1)

        statistic, law = float(functional(scores.score)), NullLaw()
        if n_resamples:
            draws = null_draws(functional, scores.draw, n_resamples, seed, used.sum())
            law = NullLaw.of(statistic, draws)
        effective_maps = np.median(scores.effective_steps)
        return replace(
            result,
            statistic=statistic,
            pvalue=law.pvalue,
            null_quantile=law.quantiles,
            critical_value=law.critical_value,
            sums=sums.reshape(shape),
            worst=worst,
            mean_residual=unit * steps.mean_weights[0] @ series[np.ravel_multi_index(worst, shape)],
            effective_maps=effective_maps,
        ).flagged(effective_maps < MIN_EFFECTIVE_MAPS)

    def degrees(
        self,
        effect: np.ndarray,
        norm: np.ndarray,
        n: np.ndarray,
        status: np.ndarray,
        *,
        counts: tuple[int, ...],
        level: float,
    ) -> StackResult:
        """Test by (M7) that each degree's terms have zero means.

        ``counts`` are the numbers of terms of the polynomials of degree 0, 1, and so on.
        """
        result, present, steps = self._screen(effect, n, status)
        if steps is None:
            return result
        series, used = _without_gaps(effect[present] / (unit := norm[present].max()))
        terms = [series[first:last][used[first:last]] for first, last in itertools.pairwise(counts)]
        reasons, statistic, pvalue, dof, dof_numerator, effective_maps = np.transpose(
            [self._joint_test(steps, each) for each in terms]
        )
        weak = effective_maps < MIN_EFFECTIVE_MAPS
        selected, reason = select_degree(pvalue[None], reasons[None], weak[None], level)
        lengths = np.array([np.linalg.norm(each @ steps.mean_weights[0]) for each in terms])
        return replace(
            result,
            status=reason[0],
            statistic=statistic,
            pvalue=pvalue,
            dof=dof,
            dof_numerator=dof_numerator,
            effective_maps=effective_maps,
            term_rms=lengths * unit / np.sqrt(n[present].mean()),
            selected=selected[0],
        )


def _variation(steps: Steps, series: np.ndarray) -> int:
    """Count the combinations of ``series`` by (series, map) that vary by more than rounding."""
    tolerance = ls.ROUNDING * np.sqrt(series.shape[1])
    return int(np.linalg.matrix_rank(steps.anomalies(series), tolerance))


def _without_gaps(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn sums by (map, sum) into series by (sum, map), and tell which are in half of the maps.

    A gap takes its series' mean, and the other deviations grow in proportion. That leaves the mean
    and its estimated variance as they are for the values that are there.
    """
    there = np.isfinite(sums)
    if there.all():
        return sums.T, there[0]
    share = np.maximum(there.mean(axis=0), 1 / len(sums))
    mean = np.where(there, sums, 0).mean(axis=0) / share
    return (mean + np.where(there, sums - mean, 0) / share).T, share >= 0.5
