"""Describe each variable of a result once: its label, its shape, and where its values come from.

A test's numerics return a record of arrays. A table of :class:`ResultVariable` by name then says
which of its fields the user gets, and in what unit.
"""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_spatialtests._labelled.slices import Output
from xr_spatialtests._numerics.status import STATUS_DTYPE


class ResultVariable(NamedTuple):
    """One variable of a result.

    Attributes
    ----------
    long_name, units
        Its label. Dates have no units.
    field
        The attribute of the numerics' record that holds it, if that has another name.
    sizes
        The dimensions that it has for one cell or one slice, with their lengths.
    dtype, fill
        Its type, and its value where the test gives none.
    factor
        What the numerics' value is multiplied by to be in ``units``.
    attrs
        Further attributes, such as the meanings of a flag.
    """

    long_name: str
    units: str | None = "1"
    field: str | None = None
    sizes: Mapping[Hashable, int] = {}
    dtype: Any = np.float64
    fill: Any = np.nan
    factor: float = 1.0
    attrs: Mapping[str, Any] = {}

    @property
    def output(self) -> Output:
        """Its shape and type."""
        return Output(self.sizes, self.dtype, self.fill)


Variables = dict[str, ResultVariable]

STATUS_VARIABLE = ResultVariable("status", dtype=STATUS_DTYPE, fill=0)


def count(long_name: str) -> ResultVariable:
    """Describe a number of steps or values."""
    return ResultVariable(long_name, dtype=np.int32, fill=0)


def with_interval(name: str, estimate: ResultVariable) -> Variables:
    """Describe an estimate and its two confidence bounds, ``name_lower`` and ``name_upper``.

    A record that calls the estimate ``estimate`` calls the bounds ``lower`` and ``upper``.
    """
    variables = {name: estimate}
    for end in ("lower", "upper"):
        variables[f"{name}_{end}"] = estimate._replace(
            long_name=f"{end} confidence bound of the {estimate.long_name}",
            field=end if estimate.field == "estimate" else None,
        )
    return variables


def detectable(units: str, factor: float = 1.0) -> Variables:
    """Describe the size that a test could have found, and the limit past which it is weak."""
    return {
        name: ResultVariable(long_name, units, factor=factor)
        for name, long_name in (
            ("detectable", "size that is found four times in five at the 5% level"),
            ("detectable_limit", "size past which detectable is inconclusive"),
        )
    }


def along(sizes: Mapping[Hashable, int], variables: Variables) -> Variables:
    """Give each of the variables these dimensions, before its own."""
    return {name: each._replace(sizes={**sizes, **each.sizes}) for name, each in variables.items()}


def values_of(records: Iterable[Any], variables: Variables) -> dict[str, np.ndarray]:
    """Return those of ``variables`` that the dataclasses ``records`` hold, in their units.

    Where two records have a field, the later one counts.
    """
    fields: dict[str, Any] = {}
    for record in records:
        fields |= vars(record)
    values = {}
    for name, variable in variables.items():
        if (value := fields.get(variable.field or name)) is not None:
            values[name] = value if variable.factor == 1 else value * variable.factor
    return values


def labels_of(variables: Variables) -> dict[str, tuple[str, str | None]]:
    """Return the long names and units, as ``label_result`` takes them."""
    return {n: (each.long_name, each.units) for n, each in variables.items() if n != "status"}


def with_attrs(result: xr.Dataset, variables: Variables) -> xr.Dataset:
    """Give a result's variables their further attributes."""
    for name, variable in variables.items():
        if variable.attrs and name in result:
            result.variables[name].attrs.update(variable.attrs)
    return result
