"""A field as records cell by cell: any grid, stations or one series, each with its own gaps."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.conversion import in_units
from xr_spatialtests._decoding.coordinates import placed_dims
from xr_spatialtests._decoding.time import TimeAxis, decode_time, find_time_dim
from xr_spatialtests._decoding.units import units_of
from xr_spatialtests._execution.whole_series import map_series
from xr_spatialtests._labelled.arguments import check_probability
from xr_spatialtests._labelled.dispatch import apply_method
from xr_spatialtests._labelled.duration import warn_if_slow
from xr_spatialtests._labelled.results import check_names_free, label_result
from xr_spatialtests._labelled.slices import STATUS, Output
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.old_engine.many import MIN_STEPS
from xr_spatialtests._numerics.old_engine.noise import Models, noise_models, pooled_prior
from xr_spatialtests._numerics.old_engine.steps import MAX_MEANS
from xr_spatialtests._questions.companions import (
    NoiseSource,
    check_same_step,
    counterpart,
    node_by_node,
    on_same_cells,
    sortable_labels,
)
from xr_spatialtests._questions.cycle import (
    EVIDENT_CYCLE_LABEL,
    check_cycle,
    choose_cycle,
    has_seasons,
)
from xr_spatialtests._questions.null_mean import check_null, null_terms
from xr_spatialtests.series._blocks import CellTest, OnCells, Reader

COUNT = Output(dtype=np.int32, fill=0)
_LABELS = {
    "n": ("number of time steps used", "1"),
    "n_suspect": ("number of values such as -999 that may stand for missing data", "1"),
    **EVIDENT_CYCLE_LABEL,
}
# Pooling learns the shares of the models from about this many cells, to within a per cent.
_POOLED_CELLS = 4096
_SECONDS_A_VALUE = 1e-7
_STEP = "_step"


def _along_last(da: xr.DataArray, dim: Hashable, members: Hashable | None = None) -> xr.Variable:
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
class CellRecord:
    """The series of ``source`` along ``dim``, which for an ensemble is one member.

    ``series`` holds the tested values, and any that they are compared with. ``terms`` are the
    columns of ``null=``, and ``indices`` those that are tested.
    """

    source: xr.DataArray
    dim: Hashable
    series: tuple[Series, ...]
    terms: xr.DataArray
    noise: NoiseSource
    control: Series | None
    level: float
    settings: dict[str, Any]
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

    def with_indices(self, indices: list[xr.Variable]) -> "CellRecord":
        """Return the record with series to test, which are at its stored steps."""
        own = (_along_last(xr.DataArray(index), self.dim) for index in indices)
        return replace(self, indices=tuple(own))

    def warn_if_slow(self, seconds_a_mean: float, remedy: str = "") -> None:
        """Warn of a call that takes hours, given its cost for each mean of a series."""
        seconds = seconds_a_mean * min(self.n_steps, MAX_MEANS) + _SECONDS_A_VALUE * self.n_steps
        warn_if_slow(self.n_cells * seconds, f"{remedy}Coarsen the grid, or take means over time.")

    def _run(
        self, test: CellTest, outputs: Mapping[str, Output], arrays: list[xr.Variable]
    ) -> dict[str, xr.Variable]:
        # No cycle= would remove more of an annual cycle, and annual steps hold none.
        seasonal = self.axis.step_days is None or has_seasons(self.axis)
        run = OnCells(
            test,
            outputs,
            self.level,
            noise_models(self.noise.models),
            tuple(each.reader for each in self.series),
            self.control and self.control.reader,
            tuple(index.ndim > 1 for index in self.indices),
            "evident_cycle" in outputs
            and seasonal
            and not self.settings["cycle"].startswith("annual"),
        )
        (first, *rest), cells = arrays, arrays[0].dims[:-1]
        beside = [each.set_dims(first.dims).data for each in rest]
        packed = map_series(run, first.data, [self.terms.data], run.width, beside=beside)
        found = {}
        for name, place in run.columns.items():
            sizes, dtype, _ = outputs[name]
            values = packed[..., place].reshape((*first.shape[:-1], *sizes.values()))
            found[name] = xr.Variable((*cells, *sizes), values.astype(dtype))
        return found

    def _pooled(self, test: CellTest, arrays: list[xr.Variable]) -> xr.Variable:
        """Return each map's evidence on its noise, from a regular sample of its cells."""
        models, cells = noise_models(self.noise.models), arrays[0].dims[:-1]
        dims = [dim for dim in placed_dims(self.source) if dim in cells] or list(cells)
        count = prod(self.source.sizes[dim] for dim in dims)
        stride = int(np.ceil((count / _POOLED_CELLS) ** (1 / max(len(dims), 1)))) or 1
        some = {dim: np.sort(sortable_labels(self.source, dim).argsort()[::stride]) for dim in dims}
        sample = [each.isel(some, missing_dims="ignore") for each in arrays]
        weights = self._run(test, {"weights": Output({_STEP: len(models)})}, sample)["weights"]
        return xr.apply_ufunc(
            _pooled_evidence,
            weights if weights.chunks is None else weights.chunk(dict.fromkeys(dims, -1)),
            kwargs={"models": models, "n_dims": len(dims)},
            input_core_dims=[[*dims, _STEP]],
            output_core_dims=[[_STEP]],
            dask="parallelized",
            output_dtypes=[float],
        )

    def map(self, test: CellTest, outputs: Mapping[str, Output]) -> dict[str, xr.DataArray]:
        """Run ``test`` on blocks of cells, lazily, and return ``outputs``, ``status`` and ``n``.

        Outputs that it does not give for a cell keep their fill.
        """
        outputs = {"status": STATUS, **outputs, "n": COUNT, "n_suspect": COUNT}
        read = (*self.series, *filter(None, [self.control]))
        arrays = [*(each.values for each in read), *self.indices]
        arrays += [self._pooled(test, arrays)] if self.noise.pooled else []
        timed = [name for name, coord in self.source.coords.items() if self.dim in coord.dims]
        cells, found = self.source.drop_vars(timed).coords, {}
        for name, values in self._run(test, outputs | {"evident_cycle": Output()}, arrays).items():
            found[name] = xr.DataArray(values, cells)
            if self.dim in values.dims:
                found[name] = found[name].assign_coords(self.steps.coords)
        return found

    def label(
        self,
        variables: Mapping[str, xr.DataArray],
        labels: Mapping[str, tuple[str, str | None]],
        method: str,
        settings: Mapping[str, Any],
    ) -> xr.Dataset:
        """Assemble a result. A lone series' has ``observed`` and ``fit``, if they are given."""
        labels = {**labels, **_LABELS}
        labels["observed"] = "observed value less the mean cycle", self.units
        if self.series[0].reader.cycle == Cycle():
            labels["observed"] = "observed value", self.units
        labels["fit"] = "fitted mean", self.units
        check_names_free(variables["status"], [*(set(labels) & set(variables)), "status"])
        settings = {**self.settings, **settings}
        return label_result(variables, labels, method=method, source=self.source, settings=settings)

    @property
    def lone_outputs(self) -> dict[str, Output]:
        """The outputs ``observed`` and ``fit`` if this is one series, which a figure needs."""
        along = Output({self.dim: self.n_steps})
        return {"observed": along, "fit": along} if self.is_lone else {}


@dataclass(frozen=True, eq=False)
class CellOptions:
    """The arguments that every test of each cell's series takes."""

    dim: Hashable | None
    cycle: Any
    null: Any
    noise: Any
    replicates: Hashable | None
    level: float

    def _time_dim(self, da: xr.DataArray, dim: Hashable | None) -> Hashable:
        if (found := find_time_dim(da, dim)) is None:
            raise ValueError(
                f"No time dimension was found among {list(da.dims)}. Name the dimension along "
                "which the series run with dim=."
            )
        return found

    def _needed_dims(self, da: xr.DataArray) -> set[Hashable]:
        """Return time and the cells, so that a Dataset's series of dates is not copied to each."""
        return {self._time_dim(da, self.dim), *(placed_dims(da) or da.dims)}

    def _series(
        self, da: xr.DataArray, dim: Hashable, members: Hashable | None, degree: int = 0
    ) -> tuple[Series, dict[str, Any]]:
        if da.sizes[dim] < MIN_STEPS:
            raise ValueError(
                f"Too few time steps: {dim!r} has {da.sizes[dim]}, and this test needs at least "
                f"{MIN_STEPS}. Use a longer record."
            )
        axis = decode_time(da, dim, uneven=True)
        cycle, settings = choose_cycle(self.cycle, axis)
        reader = Reader(axis, cycle, self.cycle == "auto", da.sizes.get(members, 1), degree)
        return Series(_along_last(da, dim, members), reader), settings

    def _companion(
        self, other: xr.DataArray, record: CellRecord, name: str, members: Hashable | None
    ) -> Series:
        """Read a record on the same cells. Other dimensions of the data it may lack."""
        source, dim = (
            record.source,
            self._time_dim(other, self.dim if self.dim in other.dims else None),
        )
        if extra := [d for d in other.dims if d not in (dim, members, *source.dims)]:
            raise ValueError(
                f"{name} has the dimension {extra[0]!r}, which the data lacks. If they are on one "
                "grid, give its dimensions the same names. Otherwise select from that one, or add "
                "it to the data with .expand_dims()."
            )
        shared = {*placed_dims(source), *other.dims} & set(source.dims) - {dim, record.dim}
        other = on_same_cells(other, source, [d for d in source.dims if d in shared], name)
        series = self._series(other, dim, members)[0]
        check_same_step(series.reader.axis, record.axis, name)
        return series

    def _record(self, da: xr.DataArray, noise: NoiseSource, other: Any) -> CellRecord:
        dim, null = self._time_dim(da, self.dim), check_null(self.null)
        members = noise.members(da, dim)
        series, cycle_settings = self._series(
            da, dim, members, null if isinstance(null, int) else 0
        )
        axis = series.reader.axis
        terms, null_name = null_terms(null, da, dim, axis)
        settings = {"dim": str(dim), "n_steps": axis.size, "step_days": axis.step_days}
        settings |= {"null": null_name, **cycle_settings, **noise.settings, "level": self.level}
        if axis.n_absent:
            settings["steps_skipped"] = axis.n_absent
        source = da if members is None else da.isel({members: 0}, drop=True)
        record = CellRecord(source, dim, (series,), terms, noise, None, self.level, settings)
        if noise.control is not None:
            control = counterpart(noise.control, da, "The control")
            record = replace(record, control=self._companion(control, record, "The control", None))
        if other is None:
            return record
        other = in_units(counterpart(other, da, "other"), da.attrs.get("units", ""), "other")
        second = self._companion(other, record, "other", noise.members(other, dim, needed=False))
        return replace(record, series=(series, second))

    def apply(self, test: Callable[[CellRecord], xr.Dataset], obj: Any, other: Any = None) -> Any:
        """Run ``test`` on the record of a field, or of each field of a Dataset or DataTree."""
        noise = NoiseSource.checked(self.noise, self.replicates)
        check_probability("level", self.level)
        check_null(self.null)
        check_cycle(self.cycle)

        def call(obj: Any, control: Any, other: Any) -> Any:
            own = noise._replace(control=control)
            return apply_method(
                obj, lambda da: test(self._record(da, own, other)), self._needed_dims
            )

        return node_by_node(call, obj, noise.control, other)
