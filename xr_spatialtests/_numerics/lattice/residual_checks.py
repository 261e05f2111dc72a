"""Checks of a model that need no alternative: functionals of its residuals, by simulation."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xr_spatialtests._numerics.lattice import least_squares as ls
from xr_spatialtests._numerics.lattice.error_scale import ErrorScale
from xr_spatialtests._numerics.lattice.marginal import Marginal
from xr_spatialtests._numerics.lattice.richer_model import (
    RicherModel,
    first_largest,
    inverse_deviation,
    project_off,
)
from xr_spatialtests._numerics.lattice.tiles import Region, State, Tile, clean
from xr_spatialtests._numerics.lattice.windows import Windows, moving_sums
from xr_spatialtests._numerics.resampling import batches, critical_value, resampled_pvalue
from xr_spatialtests._numerics.status import Status

FUNCTIONALS = ("ks", "cvm")
# Where the simulated null law is recorded, for plotting.
PROBABILITIES = np.arange(1, 100) / 100
# The errors' correlation is estimated off a surface this much richer than the null model's.
_EXTRA_DEGREES = 2
_LEAST_DEGREE = 3
_CELLS_PER_TERM = 10


@dataclass(frozen=True)
class ResidualCheck:
    """The settings of a check. ``functional`` is "scan", "ks" or "cvm"."""

    design: ls.Design
    functional: str
    windows: tuple[Windows, ...]
    correlated: bool
    n_resamples: int
    seed: int

    def __call__(self, region: Region) -> State:
        """Check whole maps. Those with the same mask share their model and their draws."""
        tile = clean(region)
        fit = ls.solve(ls.factor_tile(self.design.fields(tile), tile), self.design.tolerance)
        status = fit.status(len(self.design.tolerance))
        slices, scan = len(status), self.functional == "scan"
        shape = tuple(len(along.stop) for along in self.windows) if scan else tile.shape
        result = {name: np.full(slices, np.nan) for name in ("statistic", "pvalue", "sigma")}
        result |= {"critical_value": np.full(slices, np.nan), "status": status, "n": fit.n}
        result["map"] = np.full((slices, *shape), np.nan)
        result["null_quantile"] = np.full((slices, len(PROBABILITIES)), np.nan)
        result["worst"] = np.full((slices, len(shape)), -1)
        result["bandwidth"] = np.full((slices, len(shape)), np.nan)
        model = None
        for index in np.flatnonzero(status == 0):
            valid = None if tile.valid is None else tile.valid[index % len(tile.valid)][None]
            if model is None or not np.array_equal(model.tile.valid, valid):  # type: ignore[arg-type]
                model = _MaskedModel(self, replace(tile, valid=valid))
            for name, value in model.check(tile.values[index]).items():
                result[name][index] = value
        return result


class _MaskedModel:
    """All that a check can work out from the valid cells alone."""

    def __init__(self, settings: ResidualCheck, tile: Tile) -> None:
        self.settings, self.tile = settings, tile
        self.valid = tile.masked(np.ones((1, *tile.shape)))
        self.n = int(tile.count()[0])
        design = settings.design
        self.basis = self._basis(design.fields(tile), design.tolerance)
        self._draws_if_independent: dict[bytes, np.ndarray] = {}

    def _basis(self, fields: list[np.ndarray], tolerance: list[float]) -> np.ndarray:
        basis = ls.orthonormalise(ls.as_columns(fields, self.tile), tolerance)[0][0]
        return basis[basis.any(axis=1)]

    @cached_property
    def window_scale(self) -> np.ndarray:
        """One over each window's standard deviation for unit errors; zero if it is left out."""
        windows = self.settings.windows
        count = moving_sums(self.valid, windows)[0]
        coverage = count / moving_sums(np.ones_like(self.valid), windows)[0]
        fitted = moving_sums(self.basis.reshape(-1, *self.tile.shape), windows)
        return inverse_deviation(count, fitted) * (coverage >= coverage.max() / 2)

    @cached_property
    def richer_model(self) -> RicherModel:
        """The null model with more degrees, as far as the number of cells allows."""
        design, fields = self.settings.design, []
        highest = max(design.degree + _EXTRA_DEGREES, _LEAST_DEGREE)
        for degree in range(design.degree + 1, highest + 1):
            if len(ls.exponents(design.shape, degree)) * _CELLS_PER_TERM <= self.n:
                fields = replace(design, degree=degree).polynomial(self.tile)
        fields = [*self.basis.reshape(-1, 1, *self.tile.shape), *fields]
        basis = self._basis(fields, [1e-9] * len(fields))
        return RicherModel(basis, self.tile)

    def _sigma(self, residuals: np.ndarray) -> np.ndarray:
        rows = residuals.reshape(len(residuals), -1)
        return np.sqrt(np.vecdot(rows, rows) / (self.n - len(self.basis)))

    def _map(self, residuals: np.ndarray) -> np.ndarray:
        if self.settings.functional == "scan":
            return moving_sums(residuals, self.settings.windows) * self.window_scale
        for axis in range(1, residuals.ndim):
            residuals = residuals.cumsum(axis)
        return residuals / math.sqrt(self.n)

    def _statistic(self, maps: np.ndarray, scale: np.ndarray) -> np.ndarray:
        rows = maps.reshape(len(maps), -1)
        if self.settings.functional == "cvm":
            return (rows * rows) @ self.valid.ravel() / (self.n * scale**2)
        return np.maximum(rows.max(axis=1), -rows.min(axis=1)) / scale

    def _simulate(self, errors: ErrorScale | None, marginal: Marginal | None) -> np.ndarray:
        rng, draws = np.random.default_rng(self.settings.seed), []
        amplitude = None if errors is None or errors.independent else errors.amplitude(marginal)
        for size in batches(self.settings.n_resamples, self.valid.size, budget=2**16):
            if errors is None or amplitude is None:
                fields = rng.standard_normal((size, *self.tile.shape))
            else:
                fields = errors.draw(amplitude, rng, size)
            if marginal is not None:
                fields = marginal(fields)
            residuals = project_off(self.tile.masked(fields), self.basis)
            draws.append(self._statistic(self._map(residuals), self._scale(residuals, errors)))
        return np.concatenate(draws)

    def _scale(self, residuals: np.ndarray, errors: ErrorScale | None) -> np.ndarray:
        if errors is None:
            return self._sigma(residuals)
        return errors.scale(self.richer_model.residuals(residuals))

    def _draws(self, errors: ErrorScale | None, residuals: np.ndarray) -> np.ndarray:
        marginal = None
        if self.settings.functional == "scan":
            # The largest of many small sums feels the errors' tails. Partial sums do not.
            marginal = Marginal.unless_gaussian(residuals[self.valid > 0])
        if marginal is not None or (errors is not None and not errors.independent):
            return self._simulate(errors, marginal)
        key = b"" if errors is None else errors.bandwidth.tobytes()
        if key not in self._draws_if_independent:
            self._draws_if_independent[key] = self._simulate(errors, None)
        return self._draws_if_independent[key]

    def check(self, values: np.ndarray) -> State:
        """Check one map."""
        scan = self.settings.functional == "scan"
        if scan and not self.window_scale.any():
            return {"status": Status.COLLINEAR_ON_VALID_CELLS}
        # The second fit takes out what rounding left of a large trend.
        residuals = project_off(project_off(values[None], self.basis), self.basis)
        sigma, errors = self._sigma(residuals)[0], None
        found: State = {"sigma": sigma}
        if self.settings.correlated:
            model = self.richer_model
            errors = ErrorScale(model, self.settings.windows, model.residuals(residuals), sigma)
            found |= {"bandwidth": errors.bandwidth[0], "status": errors.status}
            if errors.status != Status.OK:
                return found
        maps, scale = self._map(residuals), self._scale(residuals, errors)
        statistic = self._statistic(maps, scale)[0]
        found |= {
            "statistic": statistic,
            "map": np.where(self.window_scale > 0 if scan else True, maps[0] / scale[0], np.nan),
            "worst": first_largest(np.abs(maps))[0],
        }
        if self.settings.n_resamples:
            draws = self._draws(errors, residuals)
            found["pvalue"] = resampled_pvalue(statistic, draws)
            found["null_quantile"] = np.quantile(draws, PROBABILITIES)
            found["critical_value"] = critical_value(draws, 0.05)
        return found
