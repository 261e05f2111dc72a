"""What the tests of a field's mean share: their arguments and their graph."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.conversion import without_fills
from xr_spatialtests._decoding.grid.region import Region
from xr_spatialtests._decoding.warning import warn
from xr_spatialtests._fields.record import FieldRecord, RecordOptions, require_time
from xr_spatialtests._labelled.arguments import check_resampling
from xr_spatialtests._labelled.duration import warn_if_slow
from xr_spatialtests._labelled.results import as_lazy_as
from xr_spatialtests._labelled.slices import map_slices
from xr_spatialtests._labelled.variables import (
    STATUS_VARIABLE,
    ResultVariable,
    Variables,
    count,
    values_of,
)
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.engine.field import Coefficients, Resampling
from xr_spatialtests._numerics.engine.record import Record
from xr_spatialtests._numerics.engine.steps import MAX_BLOCKS
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._questions.companions import check_same_step, on_same_cells
from xr_spatialtests._questions.members import one_step_a_period
from xr_spatialtests._questions.options import CONTROL_SHARE, Inputs, TimeOptions, Xarray
from xr_spatialtests._questions.paired import (
    SUSPECT_LABELS,
    Paired,
    pairing_settings,
    suspect_counts,
)
from xr_spatialtests.sphere._patterns import Outcome, by_degree

FieldNoise = Literal["auto"] | Xarray

# Of one draw of one series, for each square of its length. Its fit costs as much as 1,000 draws.
_SECONDS = 2e-10
_NULL_TERM, _INDEX = "_null_term", "_index"


def verdict(record: FieldRecord, no_change: str, beyond: str = "") -> Variables:
    """Describe the outcome of the sign flips, whose null hypothesis is ``no_change``."""
    return {
        "statistic": ResultVariable(
            "sum over the degrees of the change's variance over that of the noise"
        ),
        "pvalue": ResultVariable(f"sign-flip p-value of {no_change}{beyond}"),
        "pvalue_by_degree": by_degree(
            record, f"p-value of {no_change} at this degree, adjusted for the family"
        ),
        "threshold": ResultVariable("statistic past which the p-value is at most the level"),
        "status": STATUS_VARIABLE,
    }


def index_values(indices: Mapping[str, Paired], record: FieldRecord) -> xr.DataArray:
    """Return the indices on (``term``, time) in order of time, with NaN in their gaps."""
    columns = [without_fills(index.at()).variable.astype(float) for index in indices.values()]
    values = xr.DataArray(xr.Variable.concat(columns, "term"))
    return values if record.axis.order is None else values.isel({record.dim: record.axis.order})


def _suspects(record: FieldRecord, members: Hashable | None) -> xr.DataArray:
    """Count the values such as −999 in a record, over all its members."""
    counts = record.notes["n_suspect"]
    return counts if members is None else counts.sum([members], keep_attrs=True)


class Field(NamedTuple):
    """A field's record, and those that show its noise, each with its members' dimension if any.

    ``suspects`` counts the values such as −999 in the control run.
    """

    record: FieldRecord
    controls: list[tuple[FieldRecord, Hashable | None]]
    suspects: xr.Variable | None = None


@dataclass(frozen=True, eq=False)
class _OnSlice:
    """Run ``test`` on the slices of one or two fields, and return its ``variables``.

    The null's terms come first, and any indices last. Each field comes as its values, status and
    rounding, and then the values of its controls. ``axes`` holds the design and times of these.
    """

    test: Callable[..., Any]
    variables: Variables
    resampling: Resampling
    degree: np.ndarray
    axes: list[list[tuple[Design, np.ndarray]]]

    def __call__(self, terms: np.ndarray, *arrays: Any) -> dict[str, Any]:
        fields: list[Coefficients] = []
        rest = iter(arrays)
        for own, *controls in self.axes:
            values, status, floor = next(rest), next(rest), next(rest)
            if status != Status.OK:
                return {"status": status}
            others = tuple(Record(next(rest), *axis) for axis in controls)
            record = Record(values, *own)
            record = record if fields else record.beside(terms)
            fields.append(Coefficients(record, self.degree, float(floor), others))
        if isinstance(outcome := self.test(*fields, self.resampling, *rest), Status):
            return {"status": outcome}
        # A single index has no dimension of its own in a result.
        return {
            name: np.squeeze(value, 0)
            if np.ndim(value) > len(self.variables[name].sizes)
            else value
            for name, value in values_of([outcome], self.variables).items()
        }


def _core(values: xr.DataArray, record: FieldRecord, members: Hashable | None, tag: str) -> Any:
    """Return coefficients with their core dimensions, named so as to clash with no other's."""
    core = ["mode", *[members] * (members is not None), record.dim]
    values = values.drop_vars([n for n, c in values.coords.items() if tag or "mode" in c.dims])
    names = {dim: f"{dim}{tag}" for dim in core[1:] if tag}
    return values.rename(names), [names.get(dim, dim) for dim in core]


@dataclass(frozen=True, eq=False)
class MeanOptions:
    """The checked arguments of a test of the mean."""

    field: RecordOptions
    time: TimeOptions
    resampling: Resampling

    @classmethod
    def checked(
        cls, field: RecordOptions, null: Any, noise: Any, replicates: Any, level: Any, *draws: Any
    ) -> "MeanOptions":
        """Check the user's arguments. The ``draws`` are their number and their seed."""
        time = TimeOptions.checked(
            dim=field.dim,
            cycle=field.cycle,
            null=null,
            noise=noise,
            replicates=replicates,
            level=level,
            noise_words=["auto"],
        )
        return cls(field, time, Resampling(time.level, *check_resampling(*draws)))

    def warn_if_too_few(self, consequence: str) -> None:
        """Warn if no p-value can reach the level."""
        level, n_resamples = self.resampling.level, self.resampling.n_resamples
        if n_resamples and level * (n_resamples + 1) < 1 - 1e-9:
            warn(
                f"With n_resamples={n_resamples} no p-value can reach level={level}, so "
                f"{consequence}. Use at least {int(np.ceil(1 / level)) - 1} resamples."
            )

    def beside(self, other: xr.DataArray, record: FieldRecord, name: str) -> FieldRecord:
        """Return the record of a second field, which has the degrees and batch of the first."""
        dim = self.field.dim if self.field.dim in other.dims else None
        settings = {key: record.settings[key] for key in ("lmin", "lmax")}
        options = replace(self.field, dim=dim, **settings)
        batch = [dim for dim in record.status.dims if dim in other.dims]
        second = options.record(on_same_cells(options.as_field(other), record.source, batch, name))
        if extra := set(second.status.dims) - {*batch, self.time.noise.replicates}:
            raise ValueError(
                f"{name} has the dimension {extra.pop()!r}, which the data lacks. Select from it, "
                "or add it to the data with .expand_dims()."
            )
        regions = {isinstance(each.grid, Region) for each in (record, second)}
        if len(regions) > 1 or not np.array_equal(second.degree, record.degree):
            raise ValueError(f"{name} has other coefficients than the data. Put both on one grid.")
        check_same_step(second.axis, record.axis, name)
        return second

    def read(
        self,
        da: xr.DataArray,
        record_of: Callable[[xr.DataArray], FieldRecord],
        needed: bool = True,
    ) -> Field:
        """Return the record of a field or of an ensemble's mean, and what its members show."""
        dim = require_time(da, self.field.dim)
        if (members := self.time.noise.members(da, dim, needed)) is None:
            return Field(record_of(da), [])
        da = one_step_a_period(da, dim, members)
        mean = without_fills(da).astype(float).mean([members], skipna=False, keep_attrs=True)
        record, each = record_of(mean), record_of(da)
        # A mean would disguise such values.
        record = replace(record, notes=record.notes | {"n_suspect": _suspects(each, members)})
        return Field(record, [(each, members)])

    def with_control(self, field: Field, control: xr.DataArray | None) -> Field:
        """Return the field with a control run, if there is one."""
        if control is None:
            return field
        record, name = field.record, "The control"
        control = self.field.as_field(control)
        if record.grid is not None and "degree" not in control.coords:
            control = on_same_cells(control, record.source, record.grid.dims, name)
        run = self.beside(control, record, name)
        members = (
            self.time.noise.replicates if self.time.noise.replicates in run.status.dims else None
        )
        return Field(record, [*field.controls, (run, members)], _suspects(run, members).variable)

    def apply(self, run: Callable[[Field], xr.Dataset], obj: Any) -> Any:
        """Call ``run`` on each field of ``obj``, with its control run."""

        def on_field(inputs: Inputs) -> xr.Dataset:
            return run(self.with_control(self.read(inputs.data, self.field.record), inputs.control))

        return self.time.apply(on_field, self.field.each_field, obj)

    def run(
        self,
        test: Callable[..., Any],
        fields: list[Field],
        variables: Variables,
        indices: Mapping[str, Paired] = MappingProxyType({}),
    ) -> Outcome:
        """Run ``test`` on each slice, lazily, for the ``variables`` of its result."""
        record, draws = fields[0].record, self.resampling
        work = record.status.size * len(record.degree) * min(record.n_steps, MAX_BLOCKS) ** 2
        warn_if_slow(
            _SECONDS * work * (1000 + draws.n_resamples),
            "Lower n_resamples or lmax, or test fewer slices.",
        )
        null, settings = self.time.null_mean(record.source, record.dim, record.axis)
        # A column of zeros adds nothing, and spares dask an axis of length 0.
        terms = null.terms if null.terms.size else null.terms.pad(term=(0, 1), constant_values=0)
        inputs, axes = [(terms.rename(term=_NULL_TERM), [record.dim, _NULL_TERM])], []
        for place, (own, controls, _) in enumerate(fields):
            inputs.append(_core(own.totals, own, None, "_other" * place))
            inputs += [(xr.DataArray(each.variable), []) for each in (own.status, own.noise_floor)]
            for number, (run, members) in enumerate(controls):
                values = run.coefficients.where(run.status.variable == Status.OK)
                values = (
                    values if members is None else values - values.mean([members], skipna=False)
                )
                inputs.append(_core(values, run, members, f"_control{place}{number}"))
            axes.append([(r.design, r.axis.elapsed) for r in (own, *(r for r, _ in controls))])
        if indices:
            inputs.append((index_values(indices, record).rename(term=_INDEX), [_INDEX, record.dim]))
        if self.time.noise.has_evidence:
            variables = variables | {"control_share": CONTROL_SHARE}
        on_slice = _OnSlice(test, variables, draws, record.degree, axes)
        outputs = {name: variable.output for name, variable in variables.items()}
        arrays = map_slices(on_slice, inputs, outputs)
        paired, counts = {**indices, **null.covariates}, {}
        if paired:
            counts["n_suspect_index"] = suspect_counts(paired.values())
        if fields[0].suspects is not None:
            counts["n_suspect_control"] = fields[0].suspects
        arrays |= {name: as_lazy_as(arrays["status"], each) for name, each in counts.items()}
        variables = variables | {name: count(SUSPECT_LABELS[name][0]) for name in counts}
        settings |= vars(draws) | pairing_settings(paired)
        return Outcome(record, arrays, variables, settings)
