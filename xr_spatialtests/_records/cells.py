"""A field as records cell by cell: any grid, stations or one series, each with its own gaps."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import evidence_for
from xr_spatialtests._decoding.time import TimeAxis, decode_time, find_time_dim
from xr_spatialtests._decoding.units import units_of
from xr_spatialtests._execution.blas import one_blas_thread
from xr_spatialtests._execution.whole_series import map_series, times_read
from xr_spatialtests._labelled.dispatch import apply_method
from xr_spatialtests._labelled.duration import warn_if_slow
from xr_spatialtests._labelled.results import check_names_free, label_result
from xr_spatialtests._labelled.slices import STATUS, Output
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.evident_cycle import evident_periods
from xr_spatialtests._numerics.missing import as_native_float, count_suspect, fill_to_nan
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._numerics.trend.screening import screen
from xr_spatialtests._numerics.trend.steps import less_cycle
from xr_spatialtests._records.anomalies import (
    EVIDENT_CYCLE_LABEL,
    check_cycle,
    choose_cycle,
    nearest_natural_period,
)
from xr_spatialtests._records.null_mean import check_null, null_terms

# Takes values by (cell, step) and the null mean. Returns arrays whose first axis is the cell.
CellTest = Callable[[np.ndarray, Design], Mapping[str, np.ndarray]]

_COUNT = Output(dtype=np.int32, fill=0)
_LABELS = {
    "n": ("number of time steps used", "1"),
    "n_suspect": ("number of values such as -999 that may stand for missing data", "1"),
    **EVIDENT_CYCLE_LABEL,
}
_READ_BYTES_PER_SECOND = 3e8


def placed_dims(da: xr.DataArray) -> list[Hashable]:
    """Return the dimensions along which a latitude or a longitude runs."""
    placed = {
        dim
        for name, coord in da.coords.items()
        if evidence_for("latitude", name, coord) or evidence_for("longitude", name, coord)
        for dim in coord.dims
    }
    return [dim for dim in da.dims if dim in placed]


@dataclass(frozen=True, eq=False)
class _OnCells:
    """Run a test on the cells that can take it, and pack its outputs side by side."""

    test: CellTest
    outputs: Mapping[str, Output]
    design: Design
    axis: TimeAxis
    min_steps: int
    seeks_cycle: bool

    @property
    def columns(self) -> dict[str, slice]:
        ends = np.cumsum([0, *(prod(output.sizes.values()) for output in self.outputs.values())])
        return {name: slice(int(ends[i]), int(ends[i + 1])) for i, name in enumerate(self.outputs)}

    @property
    def width(self) -> int:
        return max(place.stop for place in self.columns.values())

    def _cycle_left_in(self, values: np.ndarray) -> dict[str, np.ndarray]:
        if not self.seeks_cycle:
            return {}
        anomalies = values if self.design.cycle == Cycle() else less_cycle(values, self.design)
        periods = evident_periods(anomalies, self.axis.position)
        return {"evident_cycle": nearest_natural_period(periods, self.axis)}

    def __call__(self, block: np.ndarray, terms: np.ndarray) -> np.ndarray:
        values = fill_to_nan(as_native_float(block))
        if self.axis.order is not None:
            values = values[:, self.axis.order]
        terms = fill_to_nan(as_native_float(terms))
        if not (known := np.isfinite(terms).all(axis=1)).all():
            values, terms = np.where(known, values, np.nan), np.where(known[:, None], terms, 0)
        columns = self.columns
        packed = np.empty((len(values), self.width))
        for name, output in self.outputs.items():
            packed[:, columns[name]] = output.fill
        status, count = screen(values, self.min_steps)
        for name, known in (("status", status), ("n", count), ("n_suspect", count_suspect(values))):
            packed[:, columns[name]] = known[:, None]
        if (testable := status == Status.OK).any():
            cells = slice(None) if testable.all() else testable
            design = replace(self.design, terms=terms) if terms.size else self.design
            with one_blas_thread():
                values = values[cells].astype(np.float64)
                found = {**self._cycle_left_in(values), **self.test(values, design)}
            for name, value in found.items():
                packed[cells, columns[name]] = np.reshape(value, (len(value), -1))
        return packed


@dataclass(frozen=True, eq=False)
class CellRecord:
    """The series of ``source`` along ``dim``. ``terms`` are the columns of ``null=``."""

    source: xr.DataArray
    dim: Hashable
    axis: TimeAxis
    cycle: Cycle
    terms: xr.DataArray
    min_steps: int
    settings: dict[str, Any]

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

    def map(self, test: CellTest, outputs: Mapping[str, Output]) -> dict[str, xr.DataArray]:
        """Run ``test`` on blocks of cells, lazily, and return ``outputs``, ``status`` and ``n``.

        The test gets float64 values in order of time, with NaN for gaps. It gets no cell that is
        constant, infinite or too short. Outputs that it does not return keep their fill.
        """
        outputs = {**outputs, "status": STATUS, "n": _COUNT, "n_suspect": _COUNT}
        outputs["evident_cycle"] = Output()
        # Annual steps hold no season, and no cycle= would remove more of an annual cycle.
        seasonal = self.axis.step_days is None or self.axis.step_days < self.axis.year_days / 1.5
        seeks_cycle = seasonal and not self.settings["cycle"].startswith("annual")
        design = Design(self.axis.position, self.cycle)
        run = _OnCells(test, outputs, design, self.axis, self.min_steps, seeks_cycle)
        source = self.source.transpose(..., self.dim)
        warn_if_slow(
            (times_read(source.data) - 1) * source.nbytes / _READ_BYTES_PER_SECOND,
            "A field that is chunked by time is read again for each slab of cells that fits in "
            "memory. Take annual or monthly means first, store the field in chunks of whole "
            "series, or raise dask's array.chunk-size.",
        )
        packed = map_series(run, source.data, [self.terms.data], run.width)
        timed = [name for name, coord in source.coords.items() if self.dim in coord.dims]
        cells = source.drop_vars(timed).coords
        found = {}
        for name, place in run.columns.items():
            sizes, dtype, _ = outputs[name]
            values = packed[..., place].reshape((*source.shape[:-1], *sizes.values()))
            found[name] = xr.DataArray(values.astype(dtype), cells, (*source.dims[:-1], *sizes))
            if self.dim in sizes:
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
        if self.cycle == Cycle():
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
    min_steps: int = 8

    def _time_dim(self, da: xr.DataArray) -> Hashable:
        dim = find_time_dim(da, self.dim)
        if dim is None:
            raise ValueError(
                f"No time dimension was found among {list(da.dims)}. Name the dimension along "
                "which the series run with dim=."
            )
        return dim

    def _needed_dims(self, da: xr.DataArray) -> set[Hashable]:
        """Return time and the cells, so that a Dataset's series of dates is not copied to each."""
        return {self._time_dim(da), *(placed_dims(da) or da.dims)}

    def _record(self, da: xr.DataArray, null: int | list[xr.DataArray]) -> CellRecord:
        dim = self._time_dim(da)
        if da.sizes[dim] < self.min_steps:
            raise ValueError(
                f"Too few time steps: {dim!r} has {da.sizes[dim]}, and this test needs at least "
                f"{self.min_steps}. Use a longer record."
            )
        axis = decode_time(da, dim, uneven=True)
        cycle, cycle_settings = choose_cycle(self.cycle, axis)
        terms, null_name = null_terms(null, da, dim, axis)
        settings = {"dim": str(dim), "n_steps": axis.size, "step_days": axis.step_days}
        settings |= {"null": null_name, **cycle_settings}
        if axis.n_absent:
            settings["steps_skipped"] = axis.n_absent
        return CellRecord(da, dim, axis, cycle, terms, self.min_steps, settings)

    def apply(self, test: Callable[[CellRecord], xr.Dataset], obj: Any) -> Any:
        """Run ``test`` on the record of a field, or of each field of a Dataset or DataTree."""
        null = check_null(self.null)
        check_cycle(self.cycle)
        return apply_method(obj, lambda da: test(self._record(da, null)), self._needed_dims)
