"""Read ``null=``, the mean that a test along time takes for granted."""

from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_spatialtests._decoding.time import TimeAxis, time_coordinate
from xr_spatialtests._decoding.units import strip_units
from xr_spatialtests._decoding.values import decode_values
from xr_spatialtests._labelled.arguments import check_integer
from xr_spatialtests._numerics.design import polynomials

NullMean = int | xr.DataArray | Sequence[xr.DataArray]

MAX_NULL_DEGREE = 10


def check_null(null: Any) -> int | list[xr.DataArray]:
    """Return a polynomial's degree or a list of covariates."""
    if isinstance(null, Integral):
        return check_integer("null", null, 0, MAX_NULL_DEGREE)
    covariates = [null] if isinstance(null, xr.DataArray) else null
    if not isinstance(covariates, list | tuple) or not all(
        isinstance(covariate, xr.DataArray) for covariate in covariates
    ):
        raise TypeError(
            "null must be the degree of a polynomial in time, such as null=1 for a line, or a "
            "list of DataArrays along time, such as null=[co2]."
        )
    return list(covariates) or 0


def refuse_a_line(null: int | list[xr.DataArray], accessor: str) -> None:
    """Refuse, for a test of a trend, a null that holds the trend already."""
    if isinstance(null, int) and null:
        raise ValueError(
            f"null={null} takes a line for granted, so no slope is left to test. Use null=0, or "
            f"ask if the slope has changed with {accessor}.breaks(null={null}, change='slope')."
        )


def _name(covariate: xr.DataArray, place: int) -> str:
    return f"covariate {place + 1}" if covariate.name is None else str(covariate.name)


def _periods(labels: pd.Index, step_days: float | None) -> pd.Index:
    """Return the year, month, day or second of each date. Numbers are taken for years."""
    if not hasattr(labels, "year") or step_days is None:
        return labels
    count = 1 if step_days > 359 else 2 if step_days > 27 else 3 if step_days > 0.9 else 6
    parts = ("year", "month", "day", "hour", "minute", "second")[:count]
    return pd.Index(sum(np.asarray(getattr(labels, p), float) / 64**i for i, p in enumerate(parts)))


def places_in(
    series: xr.DataArray,
    own_dim: Hashable,
    da: xr.DataArray,
    dim: Hashable,
    axis: TimeAxis,
    name: str,
) -> np.ndarray:
    """Return which step of ``series`` goes with each of ``da``, or −1.

    Where their stamps differ, as the first of a month does from its middle, their periods count.
    """
    found = time_coordinate(series, own_dim), time_coordinate(da, dim)
    if len(coords := [coord for coord in found if coord is not None]) < 2:
        if series.sizes[own_dim] != da.sizes[dim]:
            raise ValueError(
                f"{name} has {series.sizes[own_dim]} steps and the data {da.sizes[dim]}. Give both "
                f"a coordinate {dim!r}, or the same steps."
            )
        return np.arange(da.sizes[dim])
    own, wanted = (xr.Variable("step", coord.to_numpy()).to_index() for coord in coords)
    if not own.is_unique:
        raise ValueError(f"{name} has repeated steps. Give it one value a step.")
    periods = _periods(own, axis.step_days), _periods(wanted, axis.step_days)
    return periods[0].get_indexer(periods[1]) if periods[0].is_unique else own.get_indexer(wanted)


def as_numbers(series: xr.DataArray) -> xr.DataArray:
    """Return a covariate as floats. Dates count in days."""
    if series.dtype.kind == "M":
        series = ((series - series[0]) / np.timedelta64(1, "D")).assign_attrs(units="day")
    return decode_values(strip_units(series)).astype(np.float64)


def _on_steps(
    covariate: xr.DataArray, name: str, da: xr.DataArray, dim: Hashable, axis: TimeAxis
) -> xr.Variable:
    """Return a covariate at the steps of ``da``, as they are stored."""
    if covariate.dims != (dim,):
        raise ValueError(
            f"In null=, {name} has dimensions {covariate.dims}, but must run along {dim!r} alone. "
            f"Select or average over the others, or rename its dimension to {dim!r}."
        )
    covariate = as_numbers(covariate)
    places = places_in(covariate, dim, da, dim, axis, f"In null=, {name}")
    if (places < 0).any():
        own, wanted = covariate.get_index(dim), da.get_index(dim)
        raise ValueError(
            f"In null=, {name} has no value at {wanted[int(np.argmin(places))]} (its labels run "
            f"from {own[0]} to {own[-1]}). Label its steps as the data's are, and select the "
            "period that both cover."
        )
    return covariate.variable[places]


def null_terms(
    null: int | list[xr.DataArray], da: xr.DataArray, dim: Hashable, axis: TimeAxis
) -> tuple[xr.DataArray, int | str]:
    """Return the columns of ``null`` on (``dim``, ``term``) in order of time, and their name.

    They are lazy if a covariate is. A step at which one is NaN counts as absent.
    """
    if isinstance(null, int):
        return xr.DataArray(polynomials(axis.elapsed, null), dims=(dim, "term")), null
    names = [_name(covariate, place) for place, covariate in enumerate(null)]
    columns = [_on_steps(c, name, da, dim, axis) for c, name in zip(null, names, strict=True)]
    terms = xr.DataArray(xr.Variable.concat(columns, "term").transpose(dim, "term"))
    return terms if axis.order is None else terms.isel({dim: axis.order}), ", ".join(names)
