"""Checks of one map's model that need no alternative: a statistic beside its simulated law."""

import math
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from xr_spatialtests._numerics.lattice import bandwidth as bw
from xr_spatialtests._numerics.lattice import inconclusive
from xr_spatialtests._numerics.lattice import least_squares as ls
from xr_spatialtests._numerics.lattice.boxes import (
    Boxes,
    Intervals,
    blocks,
    box_sums,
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
from xr_spatialtests._numerics.lattice.tiles import Region, Shape, State, Tile, clean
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

_SCALARS = (
    "statistic",
    "pvalue",
    "pvalue_independent",
    "critical_value",
    "sigma",
    "patches",
    "mean_residual",
)


def compare(statistic: float, draws: np.ndarray) -> State:
    """Return the p-value of ``statistic`` among its null ``draws``, and a record of their law."""
    return {
        "pvalue": resampled_pvalue(statistic, draws),
        "null_quantile": np.quantile(draws, PROBABILITIES),
        "critical_value": critical_value(draws, inconclusive.LEVEL),
    }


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

    def __call__(self, region: Region) -> State:
        """Check whole maps. Those with the same mask share their model, and draws if they can."""
        tile = clean(region)
        factor, (sums,) = measure_boxed(self.design.fields(tile), tile, [self.blocks])
        fit, terms = ls.solve(factor, self.design.tolerance), len(self.design.tolerance)
        status, ndim = fit.status(terms), len(tile.shape)
        shapes: dict[str, Shape] = dict.fromkeys(_SCALARS, ())
        shapes |= {"bandwidth": (ndim,), "null_quantile": PROBABILITIES.shape}
        shapes["map"] = tuple(len(along.stop) for along in self.boxes)
        result = {name: np.full((len(status), *shape), np.nan) for name, shape in shapes.items()}
        result |= {"status": status, "n": fit.n, "worst": np.full((len(status), ndim), -1)}
        result["residual"] = sums.mean_residual(fit.coefficients(terms))
        checker = None
        for index in np.flatnonzero(status == 0):
            valid = None if tile.valid is None else tile.valid[index % len(tile.valid)][None]
            if checker is None or not np.array_equal(checker.fine.tile.valid, valid):  # type: ignore[arg-type]
                checker = _Checker(self, self.statistic(replace(tile, valid=valid)))
            for name, value in checker(tile.values[index] / fit.unit[index]).items():
                result[name][index] = value
        result["sigma"] *= fit.unit
        result["mean_residual"] *= fit.unit
        weak = result["patches"] < inconclusive.MIN_PATCHES
        return result | {"status": inconclusive.flag(status, result["pvalue"], weak)}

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

    def __call__(self, values: np.ndarray) -> State:
        """Check one map. If its errors cannot be described, it keeps what does not need them."""
        fine, scan = self.fine, self.settings.functional == "scan"
        if scan and not fine.window_scale.any():
            return {"status": Status.COLLINEAR_ON_VALID_CELLS}
        # The second fit takes out what rounding left of a large trend.
        residuals = fine.residuals(fine.residuals(values[None]))
        sums = fine.sums(residuals)
        worst = first_largest(np.abs(sums))[0]
        box = tuple(
            Intervals(along.start[[i]], along.stop[[i]])
            for along, i in zip(self.settings.boxes, worst, strict=True)
        )
        errors, found = self._errors(residuals)
        found["worst"] = worst
        found["mean_residual"] = (box_sums(residuals, box) / box_sums(fine.valid, box)).item()
        independent = self._test(residuals, None)
        if found["status"] == Status.OK:
            found |= independent if errors is None else self._test(residuals, errors)
            sums = sums[0] / (errors or fine.sigma)(residuals)
            found["map"] = np.where(fine.window_scale > 0 if scan else True, sums, np.nan)
        return found | {"pvalue_independent": independent.get("pvalue", np.nan)}

    def _errors(self, residuals: np.ndarray) -> tuple[ErrorScale | None, State]:
        """Return the scale of correlated errors, and what is reported of the errors."""
        sigma, richer = self.fine.sigma(residuals)[0], self.fine.richer
        if richer is None:
            return None, {"sigma": sigma, "status": Status.OK}
        described = errors_of(richer.residuals(residuals), richer)
        errors = ErrorScale(richer, self.settings.windows, described)
        perfect = at_lag_zero(described.covariance)[0] <= (1e-9 * sigma) ** 2
        patch, squares = errors_of(residuals, richer).patch[0], (residuals / sigma) ** 2
        patches = independent_patches(patch, self.fine.n, squares.sum(), np.vdot(squares, squares))
        found = {"sigma": sigma, "bandwidth": errors.bandwidth[0], "patches": patches}
        return errors, found | {"status": Status.PERFECT_FIT if perfect else errors.status}

    def _test(self, residuals: np.ndarray, errors: ErrorScale | None) -> State:
        """Compare the statistic with its null draws. None stands for independent errors.

        On a large map the statistic of the blocks is compared with its own draws, so the test stays
        whole. Both are reported in proportion to the slightly larger statistic of the cells.
        """
        statistic = self.fine(residuals, errors or self.fine.sigma)[0]
        if not self.settings.n_resamples:
            return {"statistic": statistic}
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
        return {"statistic": statistic} | compare(statistic, shared[key] * (statistic / observed))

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
