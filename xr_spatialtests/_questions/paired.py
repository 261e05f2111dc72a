"""Read the series that go with the data step by step: indices, covariates and paired records."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_spatialtests._decoding.coordinates import BOUNDS_READ, STEP_START, bounds_name
from xr_spatialtests._decoding.datasets import fields_of
from xr_spatialtests._decoding.pairing import OtherStepError, Pairing, UnpairableError, pair_steps
from xr_spatialtests._decoding.time import TimeAxis, decode_time, find_time_dim, time_coordinate
from xr_spatialtests._decoding.units import strip_units
from xr_spatialtests._decoding.values import decode_values
from xr_spatialtests._labelled.dispatch import beside
from xr_spatialtests._numerics.missing import count_suspect
from xr_spatialtests._questions.companions import as_companion, on_same_cells, other_step_message

#: The dimension of a paired series' own steps.
OWN_STEP = "_own_step"
_SUSPECT = "number of values such as -999 in {} that may stand for missing data"
SUSPECT_LABELS = {
    "n_suspect_index": (_SUSPECT.format("an index or a covariate"), "1"),
    "n_suspect_control": (_SUSPECT.format("the control"), "1"),
}
_RELABEL = (
    "If you know which steps belong together, select them in both, and give the second record "
    "the data's stamps with "
    ".assign_coords({{{0!r}: ({0!r}, data[{1!r}].values, data[{1!r}].attrs)}})."
)


def _as_numbers(series: xr.DataArray) -> xr.DataArray:
    """Return a series with plain coordinates. Dates as its values count in days."""
    series = strip_units(series)
    if series.dtype.kind == "M":
        days = (series - series.min()) / np.timedelta64(1, "D")
        return days.assign_attrs(units="day").rename(series.name)
    return series


def named_series(on: Any, argument: str = "on") -> dict[str, xr.DataArray]:
    """Return the series that an argument holds by their names, which are made distinct."""
    listed: list[xr.DataArray] = []
    for item in on if isinstance(on, list | tuple) else [on]:
        if not isinstance(item, xr.DataArray | xr.Dataset | pd.Series | pd.DataFrame):
            raise TypeError(
                f"{argument} must be a DataArray or a pandas Series along time, or a list, Dataset "
                f"or DataFrame of them, not {type(item).__name__}. Wrap bare values with "
                "xr.DataArray(values, dims='time')."
            )
        item = as_companion(item)
        listed += [item] if isinstance(item, xr.DataArray) else _series_of(item, argument)
    if not listed:
        raise TypeError(f"{argument} holds no series. Give it at least one.")
    names = ["index" if series.name is None else str(series.name) for series in listed]
    return {
        f"{name} {place + 1}" if names.count(name) > 1 else name: _as_numbers(series)
        for place, (name, series) in enumerate(zip(names, listed, strict=True))
    }


def _series_of(ds: xr.Dataset, argument: str) -> list[xr.DataArray]:
    """Return a Dataset's fields. One that was left out would change every other coefficient."""
    fields, left_out = fields_of(ds)
    for name, why in left_out.items():
        if why != "taken for cell areas":
            raise ValueError(
                f"In {argument}=, {name!r} is {why}. Leave it out with .drop_vars({name!r}), or "
                "pass the variables that you mean as a list."
            )
    return list(fields.values())


def _spell(label: Any) -> str:
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label.astype("datetime64[s]"), unit="auto"))
    if isinstance(label, np.timedelta64):
        return str(pd.Timedelta(label)).removesuffix(" 00:00:00")
    return (
        f"{label:.10g}" if isinstance(label, np.floating) else str(label).removesuffix(" 00:00:00")
    )


@dataclass(frozen=True, eq=False)
class _Steps:
    """A record's time axis, and the ``labels`` of its steps as they are stored."""

    axis: TimeAxis
    labels: np.ndarray

    @classmethod
    def of(cls, da: xr.DataArray, dim: Hashable) -> "_Steps":
        coord = time_coordinate(da, dim)
        labels = np.arange(da.sizes[dim]) if coord is None else coord.to_numpy()
        return cls(decode_time(da, dim, uneven=True), labels)

    @property
    def rows(self) -> np.ndarray:
        """The stored row of each step, in order of time."""
        return np.arange(self.axis.size) if self.axis.order is None else self.axis.order

    def beside(self, other: "_Steps") -> "_Steps":
        """Return the steps without their stamps, if those only number the rows beside dates."""
        stamps = self.axis.stamps
        if stamps is None or other.axis.months is None or stamps.unit_days or stamps.year_days:
            return self
        counts = np.array_equal(self.labels, np.arange(len(self.labels)))
        return replace(self, axis=replace(self.axis, stamps=None)) if counts else self

    def __str__(self) -> str:
        labels = self.labels[self.rows]
        shown = [
            *map(_spell, labels[:3]),
            *["…"] * (len(labels) > 4),
            *map(_spell, labels[3:][-1:]),
        ]
        return ", ".join(shown) or "none"


@dataclass(frozen=True, eq=False)
class Paired:
    """A series, and which of its steps goes with each step of the data along ``dim``.

    ``values`` lie on the series' cells, if it has any, and last on ``OWN_STEP``. ``name`` opens
    the messages about it.
    """

    values: xr.Variable
    name: str
    dim: Hashable
    pairing: Pairing
    own: _Steps
    data: _Steps

    @property
    def attrs(self) -> dict[Hashable, Any]:
        """The attributes of the series, such as its units."""
        return self.values.attrs

    def places(self, lag: int = 0) -> np.ndarray:
        """Return the row of ``values`` that is ``lag`` steps before each stored step, or −1."""
        places = np.empty(self.data.axis.size, dtype=np.intp)
        places[self.data.rows] = np.append(self.own.rows, -1)[self.pairing.steps(lag)]
        return places

    def at(self, lag: int = 0) -> xr.DataArray:
        """Return the series ``lag`` steps before each stored step, and NaN where it has none."""
        places, values = self.places(lag), self.values
        if not np.array_equal(places, np.arange(values.shape[-1])):
            values = values.isel({OWN_STEP: np.maximum(places, 0)})
            values = values.where(xr.Variable([OWN_STEP], places >= 0))
        return xr.DataArray(values.data, dims=(*values.dims[:-1], self.dim), attrs=self.attrs)

    def require(self, minimum: int, lags: Iterable[int] = (0,)) -> None:
        """Refuse a series that gives fewer than ``minimum`` pairs at any of the ``lags``."""
        for lag in lags:
            if (count := np.count_nonzero(self.places(lag) >= 0)) < minimum:
                at, shorter = (f" at lag={lag}", "a shorter lag, or ") if lag else ("", "")
                raise ValueError(
                    f"{self.name} overlaps the data in {count} steps{at}, and {minimum} are "
                    f"needed. Its stamps are {self.own}, and the data's are {self.data}. Use "
                    f"{shorter}records that cover the same period, each labelled by its dates."
                )


def _same_file(own: xr.DataArray, other: xr.DataArray) -> bool:
    """Tell whether two time coordinates name the same bounds, and were stored alike."""
    keys = ("units", "calendar")
    stored = [[(c.attrs | c.encoding).get(key) for key in keys] for c in (own, other)]
    return bounds_name(own) == bounds_name(other) and stored[0] == stored[1]


def _stamped_alike(
    ended: xr.DataArray, dim: Hashable, plain: xr.DataArray, plain_dim: Hashable
) -> tuple[bool, str]:
    """Tell whether ``plain`` has the stamps of ``ended``, which are the ends of their periods.

    The first of February then ends January in both. An index from elsewhere that is stamped on
    the same days starts February instead, so only the origin of the stamps can tell. Also return
    the doubt that remains.
    """
    start = STEP_START.format(dim)
    unread = plain_dim in plain.coords and not plain[plain_dim].encoding.get(BOUNDS_READ)
    if start not in ended.coords or STEP_START.format(plain_dim) in plain.coords or not unread:
        return False, ""
    stamps, ends = plain.get_index(plain_dim), ended.get_index(dim)
    if not set(stamps.astype(str)) & set(ends.astype(str)) or type(stamps) is not type(ends):
        return False, ""
    if getattr(stamps, "calendar", None) != getattr(ends, "calendar", None):
        return False, ""
    starts = xr.Variable("step", ended[start].to_numpy()).to_index()
    as_ends, as_starts = (
        int(stamps.min() == each.min()) + int(stamps.max() == each.max()) for each in (ends, starts)
    )
    alike = as_ends > as_starts or (not as_starts and _same_file(plain[plain_dim], ended[dim]))
    if max(as_ends, as_starts) == 2 or (as_starts and not as_ends):
        return alike, ""
    if alike and _same_file(plain[plain_dim], ended[dim]):
        return True, ""
    return alike, (
        "one record is stamped at the ends of its periods, and the other has the same stamps but "
        f"no bounds. Its stamps were taken for {'ends too' if alike else 'starts'}. If they are "
        "not, pass it as a Dataset with its bounds, or stamp it in the middle of its periods"
    )


def _read_steps(
    series: xr.DataArray, own_dim: Hashable, da: xr.DataArray, dim: Hashable
) -> tuple[_Steps, _Steps, str]:
    """Return the steps of a series and of the data, by the coordinates that they can share."""
    alike, doubt = _stamped_alike(da, dim, series, own_dim)
    if not (alike or doubt):
        alike, doubt = _stamped_alike(series, own_dim, da, dim)
    records = (series, own_dim), (da, dim)
    if alike:
        plain = (each.drop_vars(STEP_START.format(d), errors="ignore") for each, d in records)
        return _Steps.of(next(plain), own_dim), _Steps.of(next(plain), dim), doubt
    steps = [_Steps.of(*record) for record in records]
    # Forecasts run along their lead time, and carry their dates beside it.
    dated = [
        _Steps.of(each.drop_vars([d], errors="ignore"), d) if own.axis.months is None else own
        for own, (each, d) in zip(steps, records, strict=True)
    ]
    own, wanted = dated if all(each.axis.months is not None for each in dated) else steps
    if own.axis.unseen_bounds and not wanted.axis.unseen_bounds:
        doubt = (
            f"the second record's time has the bounds {own.axis.unseen_bounds}, which a DataArray "
            "does not carry, so its stamps were taken for the starts of their periods. If they are "
            "the ends, pass it as a Dataset with its bounds"
        )
    return own.beside(wanted), wanted.beside(own), doubt


def _pairing(own: _Steps, data: _Steps, name: str, own_dim: Hashable, dim: Hashable) -> Pairing:
    try:
        return pair_steps(own.axis, data.axis)
    except OtherStepError as error:
        message = other_step_message(name, own.axis, data.axis, error.own, error.wanted)
        raise ValueError(f"{message} Its stamps are {own}, and the data's are {data}.") from None
    except UnpairableError as error:
        raise ValueError(
            f"{name} cannot be paired with the data, because {error}. Its stamps are {own}, and "
            f"the data's are {data}. {_RELABEL.format(own_dim, dim)}"
        ) from None


def pair_with(
    series: xr.DataArray, da: xr.DataArray, dim: Hashable, name: str, cells: bool = True
) -> Paired:
    """Decode a series, and pair its steps with those of ``da`` along ``dim``.

    With ``cells`` it may also run along other dimensions of ``da``. Records of which one has no
    time coordinate are paired in their stored order.
    """
    series = beside(series, da) if series.ndim > 1 else decode_values(series)
    lone = series.dims[0] if series.ndim == 1 and series.dims[0] not in da.dims else None
    own_dim = dim if dim in series.dims else find_time_dim(series, None) or lone
    others = [other for other in series.dims if other != own_dim]
    if own_dim is None or set(others) - set(da.dims if cells else ()):
        allowed = f"and at most along others of the data's {da.dims}" if cells else "alone"
        raise ValueError(
            f"{name} has dimensions {series.dims}, but must run along time {allowed}. Rename them, "
            "or pass its slices as a list."
        )
    series = on_same_cells(series, da, others, name)
    try:
        own, data, doubt = _read_steps(series, own_dim, da, dim)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    if own.axis.stamps is not None and data.axis.stamps is not None:
        pairing = _pairing(own, data, name, own_dim, dim)
    elif own.axis.size == data.axis.size:
        timed = data.axis if own.axis.stamps is None else own.axis
        own, data = (replace(steps, axis=timed) for steps in (own, data))
        pairing = Pairing(timed.position, timed.position)
    else:
        raise ValueError(
            f"{name} has {own.axis.size} steps and the data {data.axis.size}. Give both a "
            f"coordinate {dim!r}, or the same steps."
        )
    values = series.variable.transpose(..., own_dim)
    floats = values.data if values.dtype.kind == "f" else values.data.astype(np.float64)
    values = xr.Variable((*values.dims[:-1], OWN_STEP), floats, series.attrs)
    return Paired(values, name, dim, replace(pairing, doubt=pairing.doubt or doubt), own, data)


def pairing_settings(paired: Mapping[str, Paired], lag: int = 0) -> dict[str, Any]:
    """Return the attributes by which a user can see that the steps were paired as was meant.

    ``n_pairs`` counts the steps of the data for which every series has a stamp, and ``first_pair``
    shows the earliest of them.
    """
    if not paired:
        return {}
    places = {name: each.places(lag) for name, each in paired.items()}
    data = next(iter(paired.values())).data
    shared = data.rows[np.all([each[data.rows] >= 0 for each in places.values()], axis=0)]
    settings: dict[str, Any] = {"n_pairs": len(shared)}
    if len(shared):
        partners = (
            f"{_spell(each.own.labels[places[name][shared[0]]])} of {name}"
            for name, each in paired.items()
        )
        settings["first_pair"] = f"{_spell(data.labels[shared[0]])} with {' and '.join(partners)}"
    if doubt := next((each.pairing.doubt for each in paired.values() if each.pairing.doubt), ""):
        settings["pairing_doubt"] = doubt
    return settings


def suspect_counts(paired: Iterable[Paired], lags: Sequence[int] = (0,)) -> xr.Variable:
    """Count the values such as −999 among the steps that are paired at any of the ``lags``."""
    total = xr.Variable((), 0)
    for each in paired:
        used = np.setdiff1d([each.places(lag) for lag in lags], [-1])
        values = each.values.isel({OWN_STEP: used})
        total = total + xr.apply_ufunc(
            count_suspect,
            values if values.chunks is None else values.chunk({OWN_STEP: -1}),
            input_core_dims=[[OWN_STEP]],
            dask="parallelized",
            output_dtypes=[np.int64],
            keep_attrs=False,
        )
    return total.astype(np.int32)
