"""What the tests of a field's mean share: their arguments, their graph and their labels."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.conversion import without_fills
from xr_spatialtests._decoding.grid.region import Region
from xr_spatialtests._decoding.units import difference_units
from xr_spatialtests._decoding.warning import warn
from xr_spatialtests._fields.record import FieldRecord, RecordOptions, require_time
from xr_spatialtests._labelled.arguments import check_probability, check_resampling
from xr_spatialtests._labelled.duration import warn_if_slow
from xr_spatialtests._labelled.slices import STATUS, Output, map_slices
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.old_engine.flips import Resampling
from xr_spatialtests._numerics.old_engine.many import Record, with_verdict
from xr_spatialtests._numerics.old_engine.slices import Slice
from xr_spatialtests._numerics.old_engine.steps import MAX_MEANS
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._questions.companions import (
    NoiseSource,
    Xarray,
    check_same_step,
    counterpart,
    node_by_node,
    on_same_cells,
)
from xr_spatialtests._questions.null_mean import check_null, null_terms
from xr_spatialtests._questions.sizes import Labels

Found = dict[str, xr.DataArray]
FieldNoise = Literal["auto"] | Xarray

VERDICT: Labels = {
    "statistic": ("sum over the degrees of the change's variance over that of the noise", "1"),
    "pvalue": ("sign-flip p-value of no change in the mean beyond the null", "1"),
    "pvalue_by_degree": ("p-value of no change at this degree, adjusted for the family", "1"),
    "threshold": ("statistic past which the p-value is at most the level", "1"),
    "effective_steps": ("effective number of independent time steps", "1"),
}
# Of one draw of one series, for each square of its length. Its fit costs as much as 1,000 draws.
_SECONDS = 2e-10


class Field(NamedTuple):
    """A field's record, and those that show its noise, each with its members' dimension if any."""

    record: FieldRecord
    controls: list[tuple[FieldRecord, Hashable | None]]


@dataclass(frozen=True, eq=False)
class _OnSlice:
    """Run ``test`` on the slices of one or two fields.

    Each comes as its values, status and rounding, and then the values of its controls. ``axes``
    holds the design and times of these in turn. The null's terms come first.
    """

    test: Callable[..., dict[str, Any]]
    resampling: Resampling
    degree: np.ndarray
    axes: list[list[tuple[Design, np.ndarray]]]

    def __call__(self, terms: np.ndarray, *arrays: Any) -> dict[str, Any]:
        slices: list[Slice] = []
        rest = iter(arrays)
        for own, *controls in self.axes:
            values, status, floor = next(rest), next(rest), next(rest)
            if status != Status.OK:
                return {"status": status}
            others = tuple(Record(next(rest), *axis) for axis in controls)
            record = Record(values, *own)
            record = record if slices else record.beside(terms)
            slices.append(Slice(record, self.degree, float(floor), others))
        with np.errstate(all="ignore"):
            if status := slices[0].status:
                return {"status": status}
            return with_verdict(self.test(*slices, self.resampling), self.resampling.level)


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
    null: int | list[xr.DataArray]
    noise: NoiseSource
    resampling: Resampling

    @classmethod
    def checked(
        cls, field: RecordOptions, null: Any, noise: Any, replicates: Any, level: Any, *draws: Any
    ) -> "MeanOptions":
        """Check the user's arguments. The ``draws`` are their number and their seed."""
        source = NoiseSource.checked(noise, replicates)
        if source.pooled or source.models != "auto":
            raise ValueError(f"noise={noise!r} is for .series. Use 'auto', or a control run.")
        resampling = Resampling(check_probability("level", level), *check_resampling(*draws))
        return cls(field, check_null(null), source, resampling)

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
        if extra := set(second.status.dims) - {*batch, self.noise.replicates}:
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
        members = self.noise.members(da, require_time(da, self.field.dim), needed)
        if members is None:
            return Field(record_of(da), [])
        mean = without_fills(da).astype(float).mean([members], skipna=False, keep_attrs=True)
        return Field(record_of(mean), [(record_of(da), members)])

    def with_control(self, field: Field, control: Any) -> Field:
        """Return the field with a control run, if there is one."""
        if control is None:
            return field
        record, name = field.record, "The control"
        control = self.field.as_field(counterpart(control, record.source, name))
        if record.grid is not None and "degree" not in control.coords:
            control = on_same_cells(control, record.source, record.grid.dims, name)
        run = self.beside(control, record, name)
        members = self.noise.replicates if self.noise.replicates in run.status.dims else None
        return Field(record, [*field.controls, (run, members)])

    def apply(self, run: Callable[[Field], xr.Dataset], obj: Any) -> Any:
        """Call ``run`` on each field of ``obj``."""

        def call(obj: Any, control: Any) -> Any:
            def on_field(da: xr.DataArray) -> xr.Dataset:
                return run(self.with_control(self.read(da, self.field.record), control))

            return self.field.each_field(on_field, obj)

        return node_by_node(call, obj, self.noise.control)

    def run(
        self,
        test: Callable[..., dict[str, Any]],
        fields: list[Field],
        outputs: Mapping[str, Output],
    ) -> tuple[Found, dict[str, Any]]:
        """Return each slice's ``outputs`` and verdict, and the settings that gave them."""
        record, draws = fields[0].record, self.resampling
        work = record.status.size * len(record.degree) * min(record.n_steps, MAX_MEANS) ** 2
        warn_if_slow(
            _SECONDS * work * (1000 + draws.n_resamples),
            "Lower n_resamples or lmax, or test fewer slices.",
        )
        terms, null = null_terms(self.null, record.source, record.dim, record.axis)
        # A column of zeros adds nothing, and spares dask an axis of length 0.
        terms = terms if terms.size else terms.pad(term=(0, 1), constant_values=0)
        inputs, axes = [(terms, [record.dim, "term"])], []
        for place, (own, controls) in enumerate(fields):
            inputs.append(_core(own.totals, own, None, "_other" * place))
            inputs += [(xr.DataArray(each.variable), []) for each in (own.status, own.noise_floor)]
            for count, (run, members) in enumerate(controls):
                values = run.coefficients.where(run.status.variable == Status.OK)
                values = (
                    values if members is None else values - values.mean([members], skipna=False)
                )
                inputs.append(_core(values, run, members, f"_control{place}{count}"))
            axes.append([(r.design, r.axis.elapsed) for r in (own, *(r for r, _ in controls))])
        by_degree = Output({"degree": len(np.unique(record.degree))})
        common = dict.fromkeys(("statistic", "pvalue", "threshold", "detectable"), Output())
        common |= {"detectable_limit": Output(), "pvalue_by_degree": by_degree, "status": STATUS}
        found = map_slices(
            _OnSlice(test, draws, record.degree, axes), inputs, common | dict(outputs)
        )
        return found, {"null": null, **self.noise.settings, **vars(draws)}


def drawn_outputs(record: FieldRecord) -> dict[str, Output]:
    """Return the outputs that describe each degree's noise and the leading pattern's series."""
    along, degrees = Output({record.dim: record.n_steps}), len(np.unique(record.degree))
    return {"effective_steps": Output({"degree": degrees}), "observed": along, "fit": along}


def _unit_size(record: FieldRecord) -> float:
    """Return the coefficient of a field of ones. Bare series have no area, and keep their size."""
    if isinstance(record.grid, Region):
        return float(np.sqrt(record.grid.rectangle.areas.sum()))
    on_area = record.grid is not None or "order" in record.coefficients.coords
    return float(np.sqrt(4 * np.pi)) if on_area else 1.0


def _coverage(record: FieldRecord) -> xr.Variable:
    return record.notes["coverage"].variable.fillna(1)


def area_mean(first: xr.DataArray, record: FieldRecord) -> xr.DataArray:
    """Return a pattern's mean over the cells that were used, from its first coefficient."""
    mean = first / (_unit_size(record) * _coverage(record))
    return mean if np.sum(record.degree == 0) == 1 else mean * np.nan


def amplitude(length: xr.DataArray, record: FieldRecord) -> xr.DataArray:
    """Return the root mean square of a pattern whose coefficients have this length."""
    return length / (_unit_size(record) * np.sqrt(_coverage(record)))


def rms(coefficients: xr.DataArray, record: FieldRecord) -> xr.DataArray:
    """Return the root mean square of a pattern over the cells that were used."""
    size = abs(coefficients).max("mode", skipna=False).clip(1e-300)
    length = size * ((coefficients / size) ** 2).sum("mode", skipna=False) ** 0.5
    return amplitude(length, record)


def to_field_size(found: Found, record: FieldRecord, means: Iterable[str]) -> Found:
    """Turn coefficients of degree 0 into area ``means``, and lengths into root mean squares."""
    lengths = {"observed", "fit", "detectable", "detectable_limit"} & set(found)
    found = found | {name: amplitude(found[name], record) for name in lengths}
    return found | {name: area_mean(found[name], record) for name in means}


def leading_labels(record: FieldRecord) -> Labels:
    """Return the labels of the series that a figure shows."""
    units = difference_units(record.units)
    return {
        "observed": ("root-mean-square amplitude of the leading pattern", units),
        "fit": ("mean fitted to that amplitude", units),
    }
