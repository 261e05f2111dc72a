"""Read the indices of a regression and their lags, for a field and for each cell."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.units import difference_units, units_of
from xr_spatialtests._labelled.arguments import check_integer
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.engine.record import MIN_STEPS
from xr_spatialtests._questions.paired import Paired
from xr_spatialtests._questions.sizes import ratio_units

# No record is this long, and sums of such lags stay far from overflow.
_MAX_LAG = 10**9


def check_lags(lag: Any) -> int | list[int]:
    """Return one lag as an integer, and several as a list in the order given."""
    lag = lag.to_numpy() if isinstance(lag, xr.DataArray) else lag
    lag = lag.tolist() if isinstance(lag, np.ndarray) else lag
    if isinstance(lag, Integral | str) or not isinstance(lag, Iterable):
        return check_integer("lag", lag, -_MAX_LAG, _MAX_LAG)
    lags = [check_integer("lag", each, -_MAX_LAG, _MAX_LAG) for each in lag]
    if not lags:
        raise ValueError("lag= is empty. Give a number of steps, or several, as range(-12, 13).")
    if len(set(lags)) < len(lags):
        raise ValueError(f"lag= holds {Counter(lags).most_common(1)[0][0]} twice. Give each once.")
    return lags


def check_distinct(
    indices: Mapping[str, Paired],
    lag: int,
    terms: xr.DataArray,
    design: Design,
    order: Any,
    remedy: str = "Leave it out.",
) -> None:
    """Refuse an index that adds nothing to the mean. Fields and lazy ones get a status instead.

    ``design`` and the null's ``terms`` are in order of time. ``order`` sorts the stored steps.
    """
    known = {n: i for n, i in indices.items() if i.values.ndim == 1 and i.values.chunks is None}
    if not known or terms.chunks is not None:
        return
    order = slice(None) if order is None else order
    own = (index.at(lag).to_numpy()[order] for index in known.values())
    columns = np.column_stack([terms.to_numpy(), *own])
    rows = np.isfinite(columns).all(axis=1)
    if rows.sum() < MIN_STEPS:
        raise ValueError(f"The indices all have a value at {rows.sum()} steps, which is too few.")
    columns = columns[rows] / np.maximum(np.abs(columns[rows]).max(axis=0), 1e-300)
    design = design.rows(rows)
    ends = range(columns.shape[1] - len(known), columns.shape[1] + 1)
    gains = np.diff([design.with_terms(columns[:, :end]).rank for end in ends])
    if not gains.all():
        raise ValueError(
            f"{list(known.values())[gains.argmin()].name} is collinear: it follows from a "
            f"constant, the cycle, null= and any indices before it. {remedy}"
        )


def index_units(indices: Mapping[str, Paired]) -> list[str]:
    """Return the unit of each index."""
    return [units_of(xr.DataArray(0, attrs=index.attrs)) for index in indices.values()]


def coefficient_units(units: str, indices: Mapping[str, Paired]) -> list[str]:
    """Return the unit of each index's coefficient, for data in ``units``."""
    return [ratio_units(units, difference_units(each)) for each in index_units(indices)]


def term_sizes(indices: Mapping[str, Paired]) -> dict[Hashable, int]:
    """Return the dimension of the indices with its length, which a single index does without."""
    return {"term": len(indices)} if len(indices) > 1 else {}


def with_terms(
    result: xr.Dataset, indices: Mapping[str, Paired], units: Mapping[str, list[str]]
) -> xr.Dataset:
    """Name the indices along ``term``. ``units`` gives some variables a unit for each index."""
    if len(indices) == 1:
        return result
    for name, each in units.items():
        if name in result and len(set(each)) > 1:
            del result[name].attrs["units"]
            result[name].attrs["comment"] = f"The units are in the coordinate {name}_units."
            result.coords[f"{name}_units"] = "term", np.array(each, object), {"long_name": "units"}
    names = "term", np.array(list(indices), object), {"long_name": "index"}
    return result.assign_coords(term=names)
