"""A field as records cell by cell: any grid, stations or one series, each with its own gaps."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from math import prod
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import placed_dims
from xr_spatialtests._decoding.time import TimeAxis
from xr_spatialtests._decoding.units import units_of
from xr_spatialtests._execution.whole_series import map_series
from xr_spatialtests._labelled.duration import warn_if_slow
from xr_spatialtests._labelled.results import as_lazy_as, check_names_free, label_result
from xr_spatialtests._labelled.variables import (
    STATUS_VARIABLE,
    ResultVariable,
    Variables,
    count,
    labels_of,
    with_attrs,
)
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.engine.noise import NoiseModels, noise_models
from xr_spatialtests._numerics.engine.prior import pooled_prior
from xr_spatialtests._numerics.engine.record import MIN_STEPS
from xr_spatialtests._numerics.engine.steps import MAX_BLOCKS
from xr_spatialtests._questions.companions import sortable_labels
from xr_spatialtests._questions.cycle import EVIDENT_CYCLE_LABEL, has_seasons
from xr_spatialtests._questions.grouping import is_annual
from xr_spatialtests._questions.indices import check_distinct
from xr_spatialtests._questions.null_mean import NullTerms
from xr_spatialtests._questions.options import CONTROL_SHARE, TimeOptions
from xr_spatialtests._questions.paired import (
    SUSPECT_LABELS,
    Paired,
    pair_with,
    pairing_settings,
    suspect_counts,
)
from xr_spatialtests.series._blocks import Kernel, OnCells
from xr_spatialtests.series._readers import IndexReader, Reader

# Every result has these, unless its test describes them otherwise.
_NOTES: Variables = {
    "n": count("number of time steps used"),
    "n_suspect": count("number of values such as -999 that may stand for missing data"),
    "evident_cycle": ResultVariable(*EVIDENT_CYCLE_LABEL["evident_cycle"]),
    "status": STATUS_VARIABLE,
}
# These describe the whole record, and not one season or lag of it.
_OF_WHOLE_RECORD = ("n_suspect", "n_suspect_control", "evident_cycle")
# Pooling learns the shares of the models from about this many cells, to within a per cent.
_POOLED_CELLS = 4096
_SECONDS_A_VALUE = 1e-7
_STEP = "_step"
_LAG_ATTRS = {"long_name": "time steps by which the index leads", "units": "1"}


def along_last(values: xr.Variable, dim: Hashable, members: Hashable | None = None) -> xr.Variable:
    """Return the values with time last, and within each step the ``members``."""
    values = values.transpose(..., dim, *[members] * (members is not None))
    if members is None:
        return xr.Variable((*values.dims[:-1], _STEP), values.data)
    data = values.data if values.chunks is None else values.data.rechunk({-1: -1})
    flat = data.reshape(*values.shape[:-2], prod(values.shape[-2:]))
    return xr.Variable((*values.dims[:-2], _STEP), flat)


def _pooled_priors(weights: np.ndarray, models: NoiseModels, n_dims: int) -> np.ndarray:
    """Return by (..., model) what the cells along the last ``n_dims`` axes say of the noise."""
    priors = np.zeros((*weights.shape[: -1 - n_dims], len(models)))
    for index in np.ndindex(priors.shape[:-1]):
        # The default counts as one cell a model, or a few cells would only confirm themselves.
        priors[index] = pooled_prior(
            weights[index].reshape(-1, len(models)), models.prior, len(models)
        )
    return priors


class Series(NamedTuple):
    """Values on (cells..., stored step), how to read them, and zeros along the tested steps."""

    values: xr.Variable
    reader: Reader
    steps: xr.DataArray


@dataclass(frozen=True, eq=False)
class Cells:
    """The series of a field, read and ready for a test.

    Attributes
    ----------
    source
        The data, or one member of an ensemble. Time runs along ``stored_dim``.
    series
        The tested values, and then any that they are compared with.
    null
        The columns of ``null=``.
    settings
        What a result records of all this.
    indices, lags
        The series to test, by name, and the lags at which each is tried. Results have a dimension
        ``lag`` if that is a list, which rises.
    """

    source: xr.DataArray
    stored_dim: Hashable
    series: tuple[Series, ...]
    null: NullTerms
    options: TimeOptions
    settings: dict[str, Any]
    control: Series | None = None
    indices: Mapping[str, Paired] = field(default_factory=dict)
    lags: int | list[int] = 0

    @property
    def reader(self) -> Reader:
        """How the tested values are read."""
        return self.series[0].reader

    @property
    def axis(self) -> TimeAxis:
        """The steps that are tested, which under ``by=`` are years."""
        return self.reader.axis

    @property
    def dim(self) -> Hashable:
        """The dimension of those steps in a result."""
        return self.series[0].steps.dims[0]

    @property
    def steps(self) -> xr.DataArray:
        """Zeros with the coordinates of those steps, in order of time."""
        return self.series[0].steps

    @property
    def units(self) -> str:
        """The unit of the values."""
        return units_of(self.source)

    @property
    def n_steps(self) -> int:
        """The length of the tested series."""
        return self.axis.size

    @property
    def n_cells(self) -> int:
        """The number of series that are tested."""
        count = self.source.size // self.source.sizes[self.stored_dim]
        return count * prod(len(labels) for labels in self._turns.values())

    @property
    def is_lone(self) -> bool:
        """Whether there is no dimension but time."""
        return self.source.ndim == 1

    @property
    def drawn(self) -> Variables:
        """The variables ``observed`` and ``fit``, which the figure of a lone series needs."""
        along: dict[Hashable, int] = {self.dim: self.n_steps}
        less = "" if self.reader.cycle == Cycle() else " less the mean cycle"
        variables = {
            "observed": ResultVariable(f"observed value{less}", self.units, sizes=along),
            "fit": ResultVariable("fitted mean", self.units, sizes=along),
        }
        return variables if self.is_lone else {}

    @property
    def _turns(self) -> dict[Hashable, xr.DataArray]:
        """The labels of the groups and of the lags, for each of which a test is run in turn."""
        grouping = self.reader.grouping
        turns: dict[Hashable, xr.DataArray] = {grouping.by: grouping.labels} if grouping else {}
        if isinstance(self.lags, list):
            turns["lag"] = xr.DataArray(self.lags, dims="lag", attrs=_LAG_ATTRS)
        return turns

    def pair(self, series: xr.DataArray, name: str, lags: Iterable[int] = (0,)) -> Paired:
        """Pair a series to be tested with the stored steps or, if annual under by=, the years."""
        data, dim = self.source, self.stored_dim
        if self.options.by and is_annual(series):
            cells = data.isel({dim: 0}, drop=True)
            data, dim = cells.expand_dims({self.dim: self.steps[self.dim].variable}), self.dim
        paired = pair_with(series, data, dim, name)
        paired.require(MIN_STEPS, lags)
        return paired

    def check_distinct(self, remedy: str = "Leave it out.") -> None:
        """Refuse an index that adds nothing to the mean, at the lag nearest to 0."""
        if not self.options.by:  # It may be collinear in one season alone, which gets a status.
            lag, terms = min(np.ravel(self.lags).tolist(), key=abs), self.null.terms
            design = Design(self.axis.position, self.reader.cycle)
            check_distinct(self.indices, lag, terms, design, self.reader.rows, remedy)

    def _is_by_year(self, paired: Paired) -> bool:
        """Tell whether a series was paired with the years of ``by=``, and so needs no means."""
        return self.options.by is not None and paired.data.axis.step_days == self.axis.step_days

    def index_reader(self, index: Paired) -> IndexReader:
        """Return how a paired series is read at each lag."""
        rows = np.array([index.places(lag) for lag in np.ravel(self.lags).tolist()])
        if not (by_year := self._is_by_year(index)) and self.reader.rows is not None:
            rows = rows[:, self.reader.rows]
        return IndexReader(rows, index.values.ndim > 1, by_year)

    def warn_if_slow(self, seconds_a_mean: float, remedy: str = "") -> None:
        """Warn of a call that takes hours, given its cost for each mean of a series."""
        seconds = seconds_a_mean * min(self.n_steps, MAX_BLOCKS) + _SECONDS_A_VALUE * self.n_steps
        warn_if_slow(self.n_cells * seconds, f"{remedy}Coarsen the grid, or take means over time.")

    def _run(
        self, kernel: Kernel, variables: Variables, arrays: list[xr.Variable]
    ) -> dict[str, xr.Variable]:
        """Return the variables on (cells..., groups, lags, their own dimensions)."""
        # No cycle= would remove more of an annual cycle, and annual steps hold none.
        seasonal = self.axis.step_days is None or has_seasons(self.axis)
        run = OnCells(
            kernel,
            variables,
            noise_models(self.options.noise.models),
            tuple(each.reader for each in self.series),
            self.control and self.control.reader,
            tuple(map(self.index_reader, self.indices.values())),
            not all(map(self._is_by_year, self.null.covariates.values())),
            "evident_cycle" in variables
            and seasonal
            and not self.settings["cycle"].startswith("annual"),
        )
        (first, *rest), cells = arrays, dict(list(arrays[0].sizes.items())[:-1])
        beside = [each.set_dims(first.dims).data for each in rest]
        packed = map_series(run, first.data, [self.null.terms.data], prod(run.shape), beside=beside)
        packed = packed.reshape(*cells.values(), *run.shape)
        turns, results = {dim: len(labels) for dim, labels in self._turns.items()}, {}
        for name, place in run.columns.items():
            values, sizes = packed[..., place], {**cells, **turns, **variables[name].sizes}
            if name in _OF_WHOLE_RECORD:
                values, sizes = values[..., 0, 0, :], cells
            values = values.reshape(tuple(sizes.values())).astype(variables[name].dtype, copy=False)
            results[name] = xr.Variable(tuple(sizes), values)
        return results

    def _pooled(self, kernel: Kernel, arrays: list[xr.Variable]) -> xr.Variable:
        """Return each map's prior on the noise, from a regular sample of its cells."""
        models, cells = noise_models(self.options.noise.models), arrays[0].dims[:-1]
        dims = [dim for dim in placed_dims(self.source) if dim in cells] or list(cells)
        count = prod(self.source.sizes[dim] for dim in dims)
        stride = int(np.ceil((count / _POOLED_CELLS) ** (1 / max(len(dims), 1)))) or 1
        some = {dim: np.sort(sortable_labels(self.source, dim).argsort()[::stride]) for dim in dims}
        sample = [each.isel(some, missing_dims="ignore") for each in arrays]
        by_model = ResultVariable("posterior of the noise models", sizes={_STEP: len(models)})
        weights = self._run(kernel, {"weights": by_model}, sample)["weights"]
        priors = xr.apply_ufunc(
            _pooled_priors,
            weights if weights.chunks is None else weights.chunk(dict.fromkeys(dims, -1)),
            kwargs={"models": models, "n_dims": len(dims)},
            input_core_dims=[[*dims, _STEP]],
            output_core_dims=[[_STEP]],
            dask="parallelized",
            output_dtypes=[float],
        )
        # Those of all the groups and lags lie side by side, as the steps of a series do.
        n_own = len(self._turns) + 1
        flat = priors.data.reshape(*priors.shape[:-n_own], prod(priors.shape[-n_own:]))
        return xr.Variable((*priors.dims[:-n_own], _STEP), flat)

    def _notes(self) -> Variables:
        """Describe the variables that say how this record was read."""
        notes, noise = dict(_NOTES), self.options.noise
        if by := self.options.by:
            notes["n_incomplete"] = count(f"number of incomplete {by}s, which were left out")
        if self.control is not None:
            notes["n_suspect_control"] = count(SUSPECT_LABELS["n_suspect_control"][0])
        if noise.has_evidence:
            notes["control_share"] = CONTROL_SHARE
        return notes

    def test(
        self, method: str, kernel: Kernel, variables: Variables, settings: Mapping[str, Any]
    ) -> xr.Dataset:
        """Run ``kernel`` on blocks of cells, lazily, and return the result of ``method``.

        It holds the ``variables`` and those that every result has. One that the kernel does not
        give for a cell keeps its fill. The ``settings`` join those of the record as attributes.
        """
        variables = variables | {n: each for n, each in self._notes().items() if n not in variables}
        timed = [n for n, coord in self.source.coords.items() if self.stored_dim in coord.dims]
        cells = xr.DataArray(self.series[0].values[..., 0], self.source.drop_vars(timed).coords)
        own_dims = {str(dim) for each in variables.values() for dim in each.sizes}
        check_names_free(cells, [*variables, *map(str, self._turns), *own_dims])

        arrays = [each.values for each in (*self.series, *filter(None, [self.control]))]
        arrays += [along_last(i.values, i.values.dims[-1]) for i in self.indices.values()]
        arrays += [self._pooled(kernel, arrays)] if self.options.noise.name == "pooled" else []
        values = self._run(kernel, variables, arrays)
        labelled = {name: xr.DataArray(each, cells.coords) for name, each in values.items()}
        labels = labels_of(variables)
        paired = {**self.indices, **self.null.covariates}
        lags = np.ravel(self.lags).tolist()
        if paired:
            counts = suspect_counts(paired.values(), lags)
            labelled["n_suspect_index"] = as_lazy_as(labelled["status"], counts)
            labels["n_suspect_index"] = SUSPECT_LABELS["n_suspect_index"]
        # One count of pairs cannot serve both years and shorter steps, and the latter may slip.
        paired = {n: each for n, each in paired.items() if not self._is_by_year(each)} or paired
        settings = {**self.settings, **pairing_settings(paired, min(lags, key=abs)), **settings}
        result = label_result(
            labelled, labels, method=method, source=self.source, settings=settings
        )
        result = result.assign_coords(self._turns)
        for each in self.series:
            if each.steps.dims[0] in result.dims:
                result = result.assign_coords(each.steps.coords)
        return with_attrs(result, variables)
