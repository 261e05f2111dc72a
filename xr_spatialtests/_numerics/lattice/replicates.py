"""The regression checks of a stack's mean map, with the noise taken from how its maps differ.

Each map is fitted on its own valid cells and reduced to a few weighted sums. If the null model
holds, every sum has a mean of zero, whatever the covariance of the field. Misfit that the maps
share moves the means and leaves the noise alone.
"""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.lattice import inconclusive
from xr_spatialtests._numerics.lattice import least_squares as ls
from xr_spatialtests._numerics.lattice.boxes import (
    BoxedFactor,
    Boxes,
    boxes_shape,
    inverse_deviation,
    measure_boxed,
    merge_boxed,
    well_covered,
)
from xr_spatialtests._numerics.lattice.null_fields import null_draws
from xr_spatialtests._numerics.lattice.regression import (
    Alternative,
    Coefficients,
    one_sided,
    useful_efficiency,
)
from xr_spatialtests._numerics.lattice.residual_checks import compare
from xr_spatialtests._numerics.lattice.residual_statistic import Functional
from xr_spatialtests._numerics.lattice.richer_model import first_largest
from xr_spatialtests._numerics.lattice.serial_noise import Rotations, SerialNoise
from xr_spatialtests._numerics.lattice.tiles import Stage, State, Tile
from xr_spatialtests._numerics.lattice.trend_order import select_degree
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._numerics.trend.coefficient import MIN_DOF, fit_coefficient
from xr_spatialtests._numerics.trend.noise import NoiseName, noise_models

# A stack that is worth fewer independent maps misses, more than one time in five, a mean that is
# 1.6 times the spread of its maps: (1.96 + 0.84) / √3. This moves a status, and no p-value.
MIN_EFFECTIVE_MAPS = 3
# A MOSUM keeps less than a tenth of the sum of squares of f1 below this.
LOW_EFFICIENCY = 0.3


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

    def _measure(self, tile: Tile, state: State) -> BoxedFactor:
        return measure_boxed(self.design.fields(tile), tile, [self.boxes, self.blocks])

    def _conclude(self, state: State, measured: BoxedFactor) -> State:
        fit, terms = ls.solve(measured.factor, self.design.tolerance), len(self.design.tolerance)
        coefficients, (boxes, blocks) = fit.coefficients(terms), measured.sums
        fitted = (fit.to_basis @ boxes.columns).swapaxes(0, 1)
        usable = inverse_deviation(boxes.columns[:, 0], fitted) > 0
        if self.functional == "scan":
            usable &= well_covered(boxes.valid_cells, self.boxes).reshape(usable.shape)
        means = boxes.mean_residual(coefficients).reshape(len(coefficients), -1)
        return {
            "effect": np.where(usable, means, np.nan),
            "residual": blocks.mean_residual(coefficients),
            "norm": fit.norm / np.sqrt(fit.n),
            "n": fit.n,
            "status": fit.status(terms),
        }


@dataclass(frozen=True, eq=False)
class Stack:
    """The maps' places in time, and the noise that is allowed for. Its methods test one stack.

    They take, by map, the weighted sums ``effect`` (NaN if missing), the size ``norm`` against
    which their rounding is judged, the number of valid cells and the status.
    """

    design: Design
    noise: NoiseName
    _serial: dict[bytes, SerialNoise] = field(default_factory=dict, repr=False)

    def _serial_noise(self, present: np.ndarray) -> SerialNoise:
        if (serial := self._serial.get(key := present.tobytes())) is None:
            serial = SerialNoise(self.design.rows(present), noise_models(self.noise))
            self._serial.clear()
            self._serial[key] = serial
        return serial

    def _screen(self, present: np.ndarray, n: np.ndarray, status: np.ndarray) -> State:
        """Count the cells and the maps, and say why the stack cannot be tested."""
        if (status == Status.INFINITE_VALUES).any():
            reason = Status.INFINITE_VALUES
        elif not present.any():
            reason = Status(status.max()) or Status.COLLINEAR_ON_VALID_CELLS
        elif (status[present] == Status.CONSTANT).all():
            reason = Status.CONSTANT
        elif present.sum() - self.design.rows(present).rank < MIN_DOF:
            reason = Status.TOO_FEW_STEPS
        else:
            reason = Status.OK
        return {"status": reason, "n": n.max(), "n_absent": np.sum(~present)}

    def weighted_sums(
        self,
        effect: np.ndarray,
        norm: np.ndarray,
        n: np.ndarray,
        status: np.ndarray,
        loading: np.ndarray,
        *,
        alternative: Alternative,
    ) -> State:
        """Test that the maps' weighted sums, one for each column of f1, have means of zero."""
        present = np.isfinite(effect).any(axis=1)
        found = self._screen(present, n, status)
        if found["status"] != Status.OK:
            return found
        f1, columns = Coefficients(loading[present].mean(axis=0, keepdims=True)), loading.shape[1]
        design, rounding = self.design.rows(present), ls.ROUNDING * norm[present].max()
        if np.abs(design.remove(effect[present, 0])).max() <= rounding and columns == 1:
            return found | {"status": Status.PERFECT_FIT}
        mean, *sizes = (
            fit_coefficient(series, self.design, noise=self.noise, level=inconclusive.LEVEL)
            for series in (effect[:, 0], *f1.weights[0] @ effect.T)
        )
        estimate, half = np.array([(each.estimate, each.half_width) for each in sizes]).T
        found |= {
            "coefficient": estimate,
            "coefficient_lower": estimate - half,
            "coefficient_upper": estimate + half,
            "efficiency": f1.efficiency[0],
            "statistic": mean.estimate / mean.stderr,
            "pvalue": one_sided(mean.pvalue, mean.estimate, alternative),
            "effective_maps": mean.effective_steps,
        }
        if columns > 1:
            sums = effect[present, :columns]
            test = self._serial_noise(present).joint_test(sums[:, sums.any(axis=0)])
            found |= {k: v for k, v in test._asdict().items() if k != "dof"}
        found |= {"detectable": np.nan, "detectable_limit": np.nan}
        weak = found["effective_maps"] < MIN_EFFECTIVE_MAPS
        weak |= useful_efficiency(f1.efficiency[0], alternative) < LOW_EFFICIENCY
        return found | {"status": inconclusive.flag(mean.status, found["pvalue"], weak)}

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
        present = np.isfinite(effect).any(axis=1)
        found = self._screen(present, n, status)
        if found["status"] != Status.OK:
            return found
        serial = self._serial_noise(present)
        series, used = _without_gaps(effect[present])
        used &= serial.varies(series, ls.ROUNDING * norm[present].max())
        if not used.any():
            return found | {"status": Status.PERFECT_FIT}
        scores, shape = serial.scores(series[:, used]), boxes_shape(check.boxes)
        sums = np.full(len(used), np.nan)
        sums[used] = scores.score
        worst = first_largest(np.nan_to_num(np.abs(sums)).reshape(1, *shape))[0]

        def functional(scores: np.ndarray) -> np.ndarray:
            is_mean = check.functional == "cvm"
            return np.mean(scores**2, axis=-1) if is_mean else np.abs(scores).max(axis=-1)

        found |= {
            "statistic": functional(scores.score),
            "map": sums.reshape(shape),
            "worst": worst,
            "mean_residual": serial.mean_weights @ series[:, np.ravel_multi_index(worst, shape)],
            "effective_maps": scores.effective_maps,
        }
        if n_resamples:
            draws = null_draws(functional, Rotations(scores), n_resamples, seed, used.sum())
            found |= compare(found["statistic"], draws)
            weak = np.array(scores.effective_maps < MIN_EFFECTIVE_MAPS)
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
        present = np.isfinite(effect).any(axis=1)
        found = self._screen(present, n, status)
        if found["status"] != Status.OK:
            return found
        serial, rounding = self._serial_noise(present), ls.ROUNDING * norm[present].max()
        series, used = _without_gaps(effect[present])
        names = ("statistic", "pvalue", "dof", "effective_maps", "dof_numerator", "term_rms")
        tests: dict[str, Any] = {name: np.full(len(counts) - 1, np.nan) for name in names}
        reasons = np.zeros(len(counts) - 1, int)
        for degree, (first, last) in enumerate(itertools.pairwise(counts)):
            terms = series[:, first:last][:, used[first:last]]
            if not terms.size:
                reasons[degree] = Status.COLLINEAR_ON_VALID_CELLS
            elif terms.shape[1] >= serial.dof:
                reasons[degree] = Status.TOO_FEW_STEPS
            elif serial.rank(terms, rounding) < terms.shape[1]:
                reasons[degree] = Status.PERFECT_FIT
            else:
                size = np.linalg.norm(serial.mean_weights @ terms) / np.sqrt(n[present].mean())
                values = (*serial.joint_test(terms), terms.shape[1], size)
                for name, value in zip(names, values, strict=True):
                    tests[name][degree] = value
        weak = tests["effective_maps"] < MIN_EFFECTIVE_MAPS
        selected, reason = select_degree(tests["pvalue"][None], reasons[None], weak[None], level)
        return found | tests | {"selected": selected[0], "status": reason[0]}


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
