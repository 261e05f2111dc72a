"""Checks of one map's model that need no alternative: a statistic beside its simulated law."""

import math
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from xr_spatialtests._numerics.lattice import bandwidth as bw
from xr_spatialtests._numerics.lattice import inconclusive
from xr_spatialtests._numerics.lattice import least_squares as ls
from xr_spatialtests._numerics.lattice.boxes import (
    Boxes,
    Intervals,
    blocks,
    box_sums,
    boxes_shape,
    measure_boxed,
)
from xr_spatialtests._numerics.lattice.correlated import independent_patches
from xr_spatialtests._numerics.lattice.error_scale import ErrorScale, errors_of
from xr_spatialtests._numerics.lattice.lags import at_lag_zero
from xr_spatialtests._numerics.lattice.marginal import Marginal
from xr_spatialtests._numerics.lattice.null_fields import errors_like, null_draws
from xr_spatialtests._numerics.lattice.residual_statistic import (
    Functional,
    ResidualStatistic,
    orthonormal_basis,
)
from xr_spatialtests._numerics.lattice.richer_model import RicherModel, first_largest
from xr_spatialtests._numerics.lattice.tiles import Region, Shape, Tile, clean
from xr_spatialtests._numerics.resampling import critical_value, resampled_pvalue
from xr_spatialtests._numerics.status import Status

# Where the simulated null law is recorded, for plotting.
PROBABILITIES = np.arange(1, 100) / 100
# The errors' correlation is estimated off a surface this much richer than the null model's. See
# the study of it in benchmarks/evidence/lattice_constants.py.
_EXTRA_DEGREES = 2
_LEAST_DEGREE = 3
# The usual rule of thumb for how many terms a regression can bear.
_CELLS_PER_TERM = 10
# A larger map is simulated on blocks, of which a window's side holds at least so many. The study
# of large maps in benchmarks/evidence/lattice_constants.py compares this with single cells.
_FINE_CELLS = 2**14
_BLOCKS_PER_WINDOW = 16


class NullLaw(NamedTuple):
    """A statistic's p-value among its null draws, their quantiles, and their 5% critical value."""

    pvalue: float = np.nan
    quantiles: np.ndarray | float = np.nan
    critical_value: float = np.nan

    @classmethod
    def of(cls, statistic: float, draws: np.ndarray) -> "NullLaw":
        """Rank ``statistic`` among the ``draws``, by (M3)."""
        return cls(
            float(resampled_pvalue(statistic, draws)),
            np.quantile(draws, PROBABILITIES),
            float(critical_value(draws, inconclusive.LEVEL)),
        )


class CheckResult(NamedTuple):
    """The variables that ``lattice.scan`` documents, by slice.

    ``sums`` are the standardised sums by (slice, *boxes), and ``worst`` by (slice, axis) is the
    index of the largest, or −1. ``residual`` is by (slice, *blocks).
    """

    statistic: np.ndarray
    pvalue: np.ndarray
    pvalue_independent: np.ndarray
    critical_value: np.ndarray
    null_quantile: np.ndarray
    sigma: np.ndarray
    patches: np.ndarray
    bandwidth: np.ndarray
    sums: np.ndarray
    worst: np.ndarray
    mean_residual: np.ndarray
    residual: np.ndarray
    n: np.ndarray
    status: np.ndarray


@dataclass(frozen=True)
class ResidualCheck:
    """The settings of a check. ``boxes`` are those of its sums, and ``blocks`` of its residuals."""

    design: ls.Design
    functional: Functional
    windows: Boxes
    boxes: Boxes
    blocks: Boxes
    correlated: bool
    n_resamples: int
    seed: int

    @property
    def strides(self) -> Shape:
        """The sides of the blocks on which the null law is simulated."""
        coarse = math.prod(self.design.shape) > _FINE_CELLS
        sides = (int(along.cells.mean()) // _BLOCKS_PER_WINDOW for along in self.windows)
        return tuple(max(1, side) if coarse else 1 for side in sides)

    def __call__(self, region: Region) -> CheckResult:
        """Check whole maps. Those with the same mask share their model, and draws if they can."""
        tile = clean(region)
        reduced, (sums,) = measure_boxed(self.design.fields(tile), tile, [self.blocks])
        fit, terms = ls.solve(reduced, self.design.tolerance), len(self.design.tolerance)
        count, ndim = len(tile.values), len(tile.shape)

        def blank(*shape: int) -> np.ndarray:
            return np.full((count, *shape), np.nan)

        result = CheckResult(
            statistic=blank(),
            pvalue=blank(),
            pvalue_independent=blank(),
            critical_value=blank(),
            null_quantile=blank(len(PROBABILITIES)),
            sigma=blank(),
            patches=blank(),
            bandwidth=blank(ndim),
            sums=blank(*boxes_shape(self.boxes)),
            worst=np.full((count, ndim), -1),
            mean_residual=blank(),
            residual=sums.mean_residual(fit.coefficients(terms)),
            n=fit.n,
            status=fit.status(terms),
        )
        checker = None
        for index in np.flatnonzero(result.status == 0).tolist():
            valid = None if tile.valid is None else tile.valid[index % len(tile.valid)][None]
            if checker is None or not np.array_equal(checker.fine.tile.valid, valid):  # type: ignore[arg-type]
                checker = _Checker(self, self.statistic(replace(tile, valid=valid)))
            checker.check(tile.values[index] / fit.unit[index], result, index)
        weak = result.patches < inconclusive.MIN_PATCHES
        return result._replace(
            sigma=result.sigma * fit.unit,
            mean_residual=result.mean_residual * fit.unit,
            status=inconclusive.flag(result.status, result.pvalue, weak),
        )

    def statistic(self, tile: Tile) -> ResidualStatistic:
        """Return the statistic on the valid cells of a tile with one mask."""
        basis = orthonormal_basis(self.design.fields(tile), tile, self.design.tolerance)
        richer = self._richer_model(basis, tile) if self.correlated else None
        return ResidualStatistic(self.functional, self.windows, tile, basis, richer)

    def _richer_model(self, basis: np.ndarray, tile: Tile) -> RicherModel:
        """Return the null model with more degrees, as far as the number of cells allows."""
        design, room = self.design, tile.count()[0] / _CELLS_PER_TERM
        degrees = range(design.degree + 1, max(design.degree + _EXTRA_DEGREES, _LEAST_DEGREE) + 1)
        fitting = [d for d in degrees if len(ls.exponents(design.shape, d)) <= room]
        fields = replace(design, degree=fitting[-1]).polynomial(tile) if fitting else []
        columns = [*basis.reshape(-1, 1, *tile.shape), *fields]
        return RicherModel(orthonormal_basis(columns, tile), tile)


class _Checker:
    """Checks the maps of one mask, and keeps what they can share."""

    def __init__(self, settings: ResidualCheck, fine: ResidualStatistic) -> None:
        self.settings, self.fine = settings, fine
        self._cut = blocks(fine.tile.shape, settings.strides)
        self._on_blocks = cache(partial(fine.on_blocks, self._cut))
        self._white_draws: dict[tuple[ResidualStatistic, bool], np.ndarray] = {}

    def check(self, values: np.ndarray, result: CheckResult, row: int) -> None:
        """Check one map, and fill in its ``row`` of the result.

        If its errors cannot be described, the row keeps what does not need them.
        """
        fine, scan = self.fine, self.settings.functional == "scan"
        if scan and not fine.window_scale.any():
            result.status[row] = Status.COLLINEAR_ON_VALID_CELLS
            return
        # The second fit takes out what rounding left of a large trend.
        residuals = fine.residuals(fine.residuals(values[None]))
        sums = fine.sums(residuals)
        result.worst[row] = first_largest(np.abs(sums))[0]
        box = tuple(
            Intervals(along.start[[i]], along.stop[[i]])
            for along, i in zip(self.settings.boxes, result.worst[row], strict=True)
        )
        result.mean_residual[row] = (box_sums(residuals, box) / box_sums(fine.valid, box)).item()
        result.sigma[row] = fine.sigma(residuals)[0]
        statistic, law = self._test(residuals, None)
        result.pvalue_independent[row], errors = law.pvalue, None
        if fine.richer is not None:
            errors, result.patches[row], result.status[row] = self._errors(residuals, fine.richer)
            result.bandwidth[row] = errors.bandwidth[0]
            if result.status[row] != Status.OK:
                return
            statistic, law = self._test(residuals, errors)
        result.statistic[row] = statistic
        result.pvalue[row], result.null_quantile[row], result.critical_value[row] = law
        sums = sums[0] / (errors or fine.sigma)(residuals)
        result.sums[row] = np.where(fine.window_scale > 0 if scan else True, sums, np.nan)

    def _errors(
        self, residuals: np.ndarray, richer: RicherModel
    ) -> tuple[ErrorScale, np.ndarray, Status]:
        """Return the scale of correlated errors, the number of patches (R6), and the status."""
        sigma = self.fine.sigma(residuals)[0]
        described = errors_of(richer.residuals(residuals), richer)
        errors = ErrorScale(richer, self.settings.windows, described)
        perfect = at_lag_zero(described.covariance)[0] <= (1e-9 * sigma) ** 2
        patch, squares = errors_of(residuals, richer).patch[0], (residuals / sigma) ** 2
        patches = independent_patches(patch, self.fine.n, squares.sum(), np.vdot(squares, squares))
        return errors, patches, Status.PERFECT_FIT if perfect else errors.status

    def _test(self, residuals: np.ndarray, errors: ErrorScale | None) -> tuple[float, NullLaw]:
        """Compare the statistic with its null draws. None stands for independent errors.

        On a large map the statistic of the blocks is compared with its own draws, so the test stays
        whole. Both are reported in proportion to the slightly larger statistic of the cells.
        """
        statistic = self.fine(residuals, errors or self.fine.sigma)[0]
        if not self.settings.n_resamples:
            return statistic, NullLaw()
        white = errors is None or (errors.bandwidth <= bw.FLAT_TOP.stretch).all()
        model, residuals, errors = self._coarsen(residuals, errors) or (
            self.fine,
            residuals,
            errors,
        )
        observed = statistic if model is self.fine else model(residuals, errors or model.sigma)[0]
        # The largest of many small sums feels the errors' tails. Partial sums do not.
        scan = model.functional == "scan"
        marginal = Marginal.unless_gaussian(residuals[model.valid > 0]) if scan else None
        shared = self._white_draws if white and marginal is None else {}
        if (key := (model, errors is None)) not in shared:
            correlation = errors.correlation if errors and not white else None
            shared[key] = null_draws(
                lambda fields: model(model.residuals(fields), errors or model.sigma),
                errors_like(model.tile.shape, correlation, marginal),
                self.settings.n_resamples,
                self.settings.seed,
                model.valid.size,
            )
        return statistic, NullLaw.of(statistic, shared[key] * (statistic / observed))

    def _coarsen(
        self, residuals: np.ndarray, errors: ErrorScale | None
    ) -> tuple[ResidualStatistic, np.ndarray, ErrorScale | None] | None:
        """Return the statistic, the residuals and the errors on blocks, if those can be tested."""
        if max(strides := self.settings.strides) == 1:
            return None
        within = 0 if errors is None else self.fine.correlation_within(residuals, self._cut)
        coarse, reduce = self._on_blocks(within)
        reduced, richer = coarse.residuals(reduce(residuals)), coarse.richer if errors else None
        if (
            coarse.n <= _CELLS_PER_TERM * len((richer or coarse).basis)
            or not coarse.sums(reduced).any()
        ):
            return None
        if errors is None or richer is None:
            return coarse, reduced, None
        # The blocks keep the cells' bandwidth. Averaging brings out a faint misfit, which would
        # widen a bandwidth that was chosen anew.
        stretch = bw.FLAT_TOP.stretch
        bandwidth = stretch * np.ceil(errors.bandwidth / (stretch * np.array(strides)))
        scale = ErrorScale(
            richer, coarse.windows, errors_of(richer.residuals(reduced), richer, bandwidth)
        )
        return (coarse, reduced, scale) if scale.status == Status.OK else None
