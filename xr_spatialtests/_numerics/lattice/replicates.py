"""The regression checks of a stack's mean map, with the noise taken from how its maps differ.

Each map is fitted on its own valid cells and reduced to a few weighted sums. If the null model
holds, every sum has a mean of zero, whatever the covariance of the field. Misfit that the maps
share moves the means and leaves the noise alone.
"""

import itertools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from xr_spatialtests._numerics.design import Design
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
from xr_spatialtests._numerics.lattice.joint_means import hotelling, score_means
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
from xr_spatialtests._numerics.old_engine.many import MIN_STEPS, Record
from xr_spatialtests._numerics.old_engine.means import infer_means
from xr_spatialtests._numerics.old_engine.noise import NoiseName, noise_models
from xr_spatialtests._numerics.old_engine.sample import MIN_DOF
from xr_spatialtests._numerics.old_engine.steps import Steps
from xr_spatialtests._numerics.status import Status

# A stack that is worth fewer independent maps misses, more than one time in five, a mean that is
# 1.6 times the spread of its maps: (1.96 + 0.84) / √3. This moves a status, and no p-value.
MIN_EFFECTIVE_MAPS = 3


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


@dataclass(frozen=True, eq=False)
class Stack:
    """The maps' places in time, and the noise that is allowed for. Its methods test one stack.

    They take, by map, the weighted sums ``effect`` (NaN if missing), the size ``norm`` against
    which their rounding is judged, the number of valid cells and the status.
    """

    design: Design
    noise: NoiseName
    _known: dict[bytes, Steps] = field(default_factory=dict, repr=False)

    def _screen(
        self, effect: np.ndarray, n: np.ndarray, status: np.ndarray
    ) -> tuple[State, np.ndarray, Steps | None]:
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
            reason, there = Status.OK, np.ones((len(design), 1), bool)
            if (steps := self._known.get(key := present.tobytes())) is None:
                self._known.clear()
                steps = self._known[key] = Steps(
                    design, design.position, there, noise_models(self.noise)
                )
        return {"status": reason, "n": n.max(), "n_absent": np.sum(~present)}, present, steps

    def weighted_sums(
        self,
        effect: np.ndarray,
        loading: np.ndarray,
        norm: np.ndarray,
        n: np.ndarray,
        status: np.ndarray,
        *,
        alternative: Alternative,
    ) -> State:
        """Test that the maps' weighted sums, one for each column of f1, have means of zero."""
        found, present, steps = self._screen(effect, n, status)
        if steps is None:
            return found
        f1, columns = Coefficients(loading[present].mean(axis=0, keepdims=True)), loading.shape[1]
        sums = effect[present, :columns] / norm[present].max()
        found["efficiency"] = f1.efficiency[0]
        found["coefficient"] = f1.weights[0] @ (steps.mean_weights[:, 0] @ effect[present])
        if not _variation(steps, sums):
            return found | {"status": Status.PERFECT_FIT}
        record = Record(
            np.vstack([effect[:, 0], f1.weights[0] @ effect.T]), self.design, self.design.position
        )
        means = infer_means([record], steps.models, inconclusive.LEVEL)
        if "lower" not in means:
            return found | {"status": means["status"][0]}
        found |= {"coefficient_lower": means["lower"][1:], "coefficient_upper": means["upper"][1:]}
        if columns > 1:
            found |= _joint_test(steps, sums[:, sums.any(axis=0)])
            weak = found.get("effective_maps", np.nan) < MIN_EFFECTIVE_MAPS
        else:
            mean, seen = (
                {k: v[0] for k, v in means.items()},
                useful_efficiency(f1.efficiency[0], alternative),
            )
            found |= {
                "statistic": mean["statistic"],
                "pvalue": one_sided(mean["pvalue"], mean["estimate"], alternative),
                "effective_maps": mean["effective_steps"],
                "detectable": mean["detectable"] / (seen * f1.length[0]),
                "detectable_limit": mean["detectable_limit"] / f1.length[0],
            }
            weak = found["detectable"] > found["detectable_limit"]
        return found | {
            "status": inconclusive.flag(found["status"], found.get("pvalue", np.nan), weak)
        }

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
    ) -> State:
        """Test the largest or the mean squared score of the boxes' mean residuals."""
        found, present, steps = self._screen(effect, n, status)
        if steps is None:
            return found
        series, used = _without_gaps(effect[present] / (unit := norm[present].max()))
        used &= steps.anomalies(series).std(axis=0) > ls.ROUNDING
        if not used.any():
            return found | {"status": Status.PERFECT_FIT}
        scores, shape = score_means(steps, series[:, used]), boxes_shape(check.boxes)
        sums = np.full(len(used), np.nan)
        sums[used] = scores.score
        worst = first_largest(np.nan_to_num(np.abs(sums)).reshape(1, *shape))[0]

        def functional(scores: np.ndarray) -> np.ndarray:
            is_mean = check.functional == "cvm"
            return np.mean(scores**2, axis=-1) if is_mean else np.abs(scores).max(axis=-1)

        found |= {
            "statistic": functional(scores.score),
            "sums": sums.reshape(shape),
            "worst": worst,
            "mean_residual": unit
            * steps.mean_weights[:, 0]
            @ series[:, np.ravel_multi_index(worst, shape)],
            "effective_maps": np.median(scores.effective_steps),
        }
        if n_resamples:
            draws = null_draws(functional, scores.draw, n_resamples, seed, used.sum())
            law = NullLaw.of(found["statistic"], draws)
            found |= dict(zip(("pvalue", "null_quantile", "critical_value"), law, strict=True))
            weak = found["effective_maps"] < MIN_EFFECTIVE_MAPS
            found["status"] = inconclusive.flag(found["status"], found["pvalue"], weak)
        return found

    def degrees(
        self,
        effect: np.ndarray,
        norm: np.ndarray,
        n: np.ndarray,
        status: np.ndarray,
        *,
        counts: tuple[int, ...],
        level: float,
    ) -> State:
        """Test that each degree's terms have zero means. ``counts`` are the polynomials' sizes."""
        found, present, steps = self._screen(effect, n, status)
        if steps is None:
            return found
        unit, tests = norm[present].max(), []
        series, used = _without_gaps(effect[present] / unit)
        for first, last in itertools.pairwise(counts):
            terms = series[:, first:last][:, used[first:last]]
            size = np.linalg.norm(steps.mean_weights.T @ terms) / np.sqrt(n[present].mean())
            tests.append(_joint_test(steps, terms) | {"term_rms": size * unit})
        names = {"pvalue", "effective_maps"}.union(*tests)
        each: dict[str, Any] = {
            name: np.array([t.get(name, np.nan) for t in tests]) for name in names
        }
        weak = each["effective_maps"] < MIN_EFFECTIVE_MAPS
        selected, reason = select_degree(
            each["pvalue"][None], each["status"][None], weak[None], level
        )
        return found | each | {"selected": selected[0], "status": reason[0]}


def _variation(steps: Steps, series: np.ndarray) -> int:
    """Count the combinations of ``series`` that vary by more than the rounding of 1."""
    return int(np.linalg.matrix_rank(steps.anomalies(series), ls.ROUNDING * len(series) ** 0.5))


def _joint_test(steps: Steps, series: np.ndarray) -> State:
    """Return Hotelling's test, or why there is none."""
    if not series.size:
        return {"status": Status.COLLINEAR_ON_VALID_CELLS}
    if series.shape[1] >= steps.null.dof:
        return {"status": Status.TOO_FEW_STEPS}
    if _variation(steps, series) < series.shape[1]:
        return {"status": Status.PERFECT_FIT}
    return hotelling(steps, series) | {"status": Status.OK}


def _without_gaps(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fill the gaps of sums by (map, sum), and tell which sums are in at least half of the maps.

    A gap takes its series' mean, and the other deviations grow in proportion. That leaves the mean
    and its estimated variance as they are for the values that are there.
    """
    there = np.isfinite(sums)
    if there.all():
        return sums, there[0]
    share = np.maximum(there.mean(axis=0), 1 / len(sums))
    mean = np.where(there, sums, 0).mean(axis=0) / share
    return mean + np.where(there, sums - mean, 0) / share, share >= 0.5
