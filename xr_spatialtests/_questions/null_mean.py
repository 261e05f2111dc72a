"""Read ``null=``, the mean that a test along time takes for granted."""

from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import pandas as pd
import xarray as xr

from xr_spatialtests._decoding.time import TimeAxis
from xr_spatialtests._labelled.arguments import check_integer
from xr_spatialtests._numerics.design import polynomials
from xr_spatialtests._questions.paired import Paired, named_series, pair_with

Covariates: TypeAlias = xr.DataArray | xr.Dataset | pd.Series | pd.DataFrame
NullMean = int | Covariates | Sequence[Covariates]

MAX_NULL_DEGREE = 10
# No test along time takes fewer steps.
_LEAST_PAIRS = 8


def check_null(null: Any) -> int | list[xr.DataArray]:
    """Return a polynomial's degree or a list of covariates."""
    if isinstance(null, Integral):
        return check_integer("null", null, 0, MAX_NULL_DEGREE)
    listed = list(null) if isinstance(null, list | tuple) else [null]
    if not all(isinstance(covariate, Covariates) for covariate in listed):
        raise TypeError(
            "null must be the degree of a polynomial in time, such as null=1 for a line, or a "
            "list of DataArrays along time, such as null=[co2]."
        )
    return list(named_series(listed, "null").values()) if listed else 0


def refuse_a_line(null: int | list[xr.DataArray], accessor: str) -> None:
    """Refuse, for a test of a trend, a null that holds the trend already."""
    if isinstance(null, int) and null:
        raise ValueError(
            f"null={null} takes a line for granted, so no slope is left to test. Use null=0, or "
            f"ask if the slope has changed with {accessor}.breaks(null={null}, change='slope')."
        )


class NullTerms(NamedTuple):
    """The columns of ``null=`` on (time, ``term``) in order of time, and what they came from.

    The ``terms`` are lazy if a covariate is. A step at which one is NaN is left out of the test.
    """

    terms: xr.DataArray
    name: int | str
    covariates: dict[str, Paired]


def read_null(
    null: int | list[xr.DataArray], da: xr.DataArray, dim: Hashable, axis: TimeAxis
) -> NullTerms:
    """Return the columns of a checked ``null`` at the steps of ``da``."""
    if isinstance(null, int):
        return NullTerms(
            xr.DataArray(polynomials(axis.elapsed, null), dims=(dim, "term")), null, {}
        )
    named = [
        covariate.rename(f"covariate {place + 1}") if covariate.name is None else covariate
        for place, covariate in enumerate(null)
    ]
    covariates = {
        name: pair_with(covariate, da, dim, f"In null=, {name}", cells=False)
        for name, covariate in named_series(named, "null").items()
    }
    for covariate in covariates.values():
        covariate.require(min(_LEAST_PAIRS, axis.size))
    columns = [covariate.at().variable.astype(float) for covariate in covariates.values()]
    terms = xr.DataArray(xr.Variable.concat(columns, "term").transpose(dim, "term"))
    in_order = terms if axis.order is None else terms.isel({dim: axis.order})
    return NullTerms(in_order, ", ".join(covariates), covariates)
