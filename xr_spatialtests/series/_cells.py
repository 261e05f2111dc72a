"""A field as records cell by cell: any grid, stations or one series, each with its own gaps."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import placed_dims
from xr_spatialtests._decoding.time import TimeAxis
from xr_spatialtests._decoding.units import units_of
from xr_spatialtests._execution.whole_series import map_series
from xr_spatialtests._labelled.duration import warn_if_slow
from xr_spatialtests._labelled.results import check_names_free, label_result
from xr_spatialtests._labelled.variables import (
    STATUS_VARIABLE,
    ResultVariable,
    Variables,
    count,
    labels_of,
    with_attrs,
)
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.old_engine.noise import Models, noise_models, pooled_prior
from xr_spatialtests._numerics.old_engine.steps import MAX_MEANS
from xr_spatialtests._questions.companions import sortable_labels
from xr_spatialtests._questions.cycle import EVIDENT_CYCLE_LABEL, has_seasons
from xr_spatialtests._questions.options import TimeOptions
from xr_spatialtests.series._blocks import Kernel, OnCells, Reader

# Every result has these, unless its test describes them otherwise.
_NOTES: Variables = {
    "n": count("number of time steps used"),
    "n_suspect": count("number of values such as -999 that may stand for missing data"),
    "evident_cycle": ResultVariable(*EVIDENT_CYCLE_LABEL["evident_cycle"]),
    "status": STATUS_VARIABLE,
}
# Pooling learns the shares of the models from about this many cells, to within a per cent.
_POOLED_CELLS = 4096
_SECONDS_A_VALUE = 1e-7
_STEP = "_step"


def along_last(da: xr.DataArray, dim: Hashable, members: Hashable | None = None) -> xr.Variable:
    """Return the values with time last, and within each step the ``members``."""
    values = da.variable.transpose(..., dim, *[members] * (members is not None))
    if members is None:
        return xr.Variable((*values.dims[:-1], _STEP), values.data)
    data = values.data if values.chunks is None else values.data.rechunk({-1: -1})
    flat = data.reshape(*values.shape[:-2], prod(values.shape[-2:]))
    return xr.Variable((*values.dims[:-2], _STEP), flat)


def _pooled_evidence(weights: np.ndarray, models: Models, n_dims: int) -> np.ndarray:
    """Return by (..., model) what the cells along the last ``n_dims`` axes say of the noise."""
    found = np.zeros((*weights.shape[: -1 - n_dims], len(models)))
    for index in np.ndindex(found.shape[:-1]):
        # The default counts as one cell a model, or a few cells would only confirm themselves.
        prior = pooled_prior(weights[index].reshape(-1, len(models)), models, len(models))
        found[index][1:] = np.log(prior[1:] / models.prior[1:])
    return found


class Series(NamedTuple):
    """Values on (cells..., ``_STEP``), and how to read them."""

    values: xr.Variable
    reader: Reader


@dataclass(frozen=True, eq=False)
class Cells:
    """The series of ``source`` along ``dim``, which for an ensemble is one member.

    ``series`` holds the tested values, and any that they are compared with. ``terms`` are the
    columns of ``null=``, and ``indices`` those that are tested.
    """

    source: xr.DataArray
    dim: Hashable
    series: tuple[Series, ...]
    terms: xr.DataArray
    options: TimeOptions
    settings: dict[str, Any]
    control: Series | None = None
    indices: tuple[xr.Variable, ...] = ()

    @property
    def axis(self) -> TimeAxis:
        """The steps."""
        return self.series[0].reader.axis

    @property
    def units(self) -> str:
        """The unit of the values."""
        return units_of(self.source)

    @property
    def n_steps(self) -> int:
        """The length of the record."""
        return self.axis.size

    @property
    def n_cells(self) -> int:
        """The number of series."""
        return self.source.size // self.n_steps

    @property
    def is_lone(self) -> bool:
        """Whether there is no dimension but time."""
        return self.source.ndim == 1

    @property
    def steps(self) -> xr.DataArray:
        """Zeros with the coordinates that run along time alone, in order of time."""
        coords = {n: c.variable for n, c in self.source.coords.items() if c.dims == (self.dim,)}
        steps = xr.DataArray(np.zeros(self.n_steps), dims=[self.dim])
        if self.dim in self.source.indexes and self.source.indexes[self.dim].nlevels > 1:
            return steps
        steps = steps.assign_coords(coords)
        return steps if self.axis.order is None else steps.isel({self.dim: self.axis.order})

    def with_indices(self, indices: list[xr.Variable]) -> "Cells":
        """Return the record with series to test, which are at its stored steps."""
        own = (along_last(xr.DataArray(index), self.dim) for index in indices)
        return replace(self, indices=tuple(own))

    def warn_if_slow(self, seconds_a_mean: float, remedy: str = "") -> None:
        """Warn of a call that takes hours, given its cost for each mean of a series."""
        seconds = seconds_a_mean * min(self.n_steps, MAX_MEANS) + _SECONDS_A_VALUE * self.n_steps
        warn_if_slow(self.n_cells * seconds, f"{remedy}Coarsen the grid, or take means over time.")

    def _run(
        self, kernel: Kernel, variables: Variables, arrays: list[xr.Variable]
    ) -> dict[str, xr.Variable]:
        # No cycle= would remove more of an annual cycle, and annual steps hold none.
        seasonal = self.axis.step_days is None or has_seasons(self.axis)
        run = OnCells(
            kernel,
            variables,
            self.options.level,
            noise_models(self.options.noise.models),
            tuple(each.reader for each in self.series),
            self.control and self.control.reader,
            tuple(index.ndim > 1 for index in self.indices),
            "evident_cycle" in variables
            and seasonal
            and not self.settings["cycle"].startswith("annual"),
        )
        (first, *rest), cells = arrays, arrays[0].dims[:-1]
        beside = [each.set_dims(first.dims).data for each in rest]
        packed = map_series(run, first.data, [self.terms.data], run.width, beside=beside)
        found = {}
        for name, place in run.columns.items():
            sizes, dtype, _ = variables[name].output
            values = packed[..., place].reshape((*first.shape[:-1], *sizes.values()))
            found[name] = xr.Variable((*cells, *sizes), values.astype(dtype))
        return found

    def _pooled(self, kernel: Kernel, arrays: list[xr.Variable]) -> xr.Variable:
        """Return each map's evidence on its noise, from a regular sample of its cells."""
        models, cells = noise_models(self.options.noise.models), arrays[0].dims[:-1]
        dims = [dim for dim in placed_dims(self.source) if dim in cells] or list(cells)
        count = prod(self.source.sizes[dim] for dim in dims)
        stride = int(np.ceil((count / _POOLED_CELLS) ** (1 / max(len(dims), 1)))) or 1
        some = {dim: np.sort(sortable_labels(self.source, dim).argsort()[::stride]) for dim in dims}
        sample = [each.isel(some, missing_dims="ignore") for each in arrays]
        by_model = ResultVariable("posterior of the noise models", sizes={_STEP: len(models)})
        weights = self._run(kernel, {"weights": by_model}, sample)["weights"]
        return xr.apply_ufunc(
            _pooled_evidence,
            weights if weights.chunks is None else weights.chunk(dict.fromkeys(dims, -1)),
            kwargs={"models": models, "n_dims": len(dims)},
            input_core_dims=[[*dims, _STEP]],
            output_core_dims=[[_STEP]],
            dask="parallelized",
            output_dtypes=[float],
        )

    @property
    def drawn(self) -> Variables:
        """The variables ``observed`` and ``fit``, which the figure of a lone series needs."""
        along: dict[Hashable, int] = {self.dim: self.n_steps}
        less = "" if self.series[0].reader.cycle == Cycle() else " less the mean cycle"
        variables = {
            "observed": ResultVariable(f"observed value{less}", self.units, sizes=along),
            "fit": ResultVariable("fitted mean", self.units, sizes=along),
        }
        return variables if self.is_lone else {}

    def test(
        self, method: str, kernel: Kernel, variables: Variables, settings: Mapping[str, Any]
    ) -> xr.Dataset:
        """Run ``kernel`` on blocks of cells, lazily, and return the result of ``method``.

        It holds the ``variables`` and those that every result has. One that the kernel does not
        give for a cell keeps its fill. The ``settings`` join those of the record as attributes.
        """
        variables = variables | {n: each for n, each in _NOTES.items() if n not in variables}
        timed = [name for name, coord in self.source.coords.items() if self.dim in coord.dims]
        cells = self.source.drop_vars(timed).coords
        read = (*self.series, *filter(None, [self.control]))
        arrays = [*(each.values for each in read), *self.indices]
        arrays += [self._pooled(kernel, arrays)] if self.options.noise.name == "pooled" else []
        labelled = {}
        for name, values in self._run(kernel, variables, arrays).items():
            labelled[name] = xr.DataArray(values, cells)
            if self.dim in values.dims:
                labelled[name] = labelled[name].assign_coords(self.steps.coords)
        check_names_free(labelled["status"], variables)
        settings = {**self.settings, **settings}
        result = label_result(
            labelled, labels_of(variables), method=method, source=self.source, settings=settings
        )
        return with_attrs(result, variables)
