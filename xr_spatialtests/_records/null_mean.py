"""Read ``null=``, the mean that a test along time takes for granted."""

from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.time import TimeAxis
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


def _on_steps(covariate: xr.DataArray, name: str, da: xr.DataArray, dim: Hashable) -> xr.Variable:
    """Return a covariate at the steps of ``da``, as they are stored."""
    if covariate.dims != (dim,):
        raise ValueError(
            f"In null=, {name} has dimensions {covariate.dims}, but must run along {dim!r} alone. "
            f"Select or average over the others, or rename its dimension to {dim!r}."
        )
    if dim in covariate.indexes and dim in da.indexes:
        own, wanted = covariate.indexes[dim], da.indexes[dim]
        if not own.equals(wanted):
            if not own.is_unique:
                raise ValueError(f"In null=, {name} has repeated steps. Give it one value a step.")
            places = own.get_indexer(wanted)
            if (places < 0).any():
                raise ValueError(
                    f"In null=, {name} has no value at {wanted[int(np.argmin(places))]} (its "
                    f"labels run from {own[0]} to {own[-1]}). Label its steps as the data's are, "
                    "and select the period that both cover."
                )
            covariate = covariate.isel({dim: places})
    elif covariate.size != da.sizes[dim]:
        raise ValueError(
            f"In null=, {name} has {covariate.size} steps and the data {da.sizes[dim]}. "
            f"Give both a coordinate {dim!r}, or the same steps."
        )
    if covariate.dtype.kind == "M":
        covariate = (covariate - covariate[0]) / np.timedelta64(1, "D")
    return decode_values(covariate).variable.astype(np.float64)


def null_terms(
    null: int | list[xr.DataArray], da: xr.DataArray, dim: Hashable, axis: TimeAxis
) -> tuple[xr.DataArray, int | str]:
    """Return the columns of ``null`` on (``dim``, ``term``) in order of time, and their name.

    They are lazy if a covariate is. A step at which one is NaN counts as absent.
    """
    if isinstance(null, int):
        return xr.DataArray(polynomials(axis.elapsed, null), dims=(dim, "term")), null
    names = [_name(covariate, place) for place, covariate in enumerate(null)]
    columns = [_on_steps(c, name, da, dim) for c, name in zip(null, names, strict=True)]
    terms = xr.DataArray(xr.Variable.concat(columns, "term").transpose(dim, "term"))
    return terms if axis.order is None else terms.isel({dim: axis.order}), ", ".join(names)
