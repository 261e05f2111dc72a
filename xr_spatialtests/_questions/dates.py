"""Turn positions along the time axis into the data's own labels, lazily, and back."""

from collections.abc import Hashable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_spatialtests._decoding.coordinates import as_datetime64
from xr_spatialtests._decoding.time import NO_DATE_YEAR, time_coordinate
from xr_spatialtests._decoding.units import LOCAL_TIME


def _labels_and_blank(coord: xr.DataArray) -> tuple[np.ndarray, Any]:
    labels = coord.to_numpy()
    if labels.dtype.kind in "mM":
        return labels, np.array("NaT", labels.dtype)
    if labels.dtype.kind != "O":
        return labels.astype(np.float64), np.nan
    if hasattr(labels[0], "calendar"):
        first = labels[0]
        blank = {"calendar": first.calendar, "has_year_zero": first.has_year_zero}
        return labels, type(first)(NO_DATE_YEAR, 1, 1, **blank)
    return _labels_and_blank(xr.DataArray(as_datetime64(labels)))


def _look_up(index: np.ndarray, table: np.ndarray) -> np.ndarray:
    return table[np.nan_to_num(index, nan=-1).astype(int), ...]


def dates_at(index: xr.DataArray, series: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Return the time labels of ``series`` at ``index``, missing where that is NaN."""
    coord = time_coordinate(series, dim)
    if coord is None:
        return index.drop_attrs(deep=False).assign_attrs(units="1")
    labels, blank = _labels_and_blank(coord)
    table = np.append(labels, blank)
    if index.chunks is None:
        dates = _look_up(index.data, table)
    else:
        dates = index.data.map_blocks(_look_up, table=table, meta=np.empty((0,), table.dtype))
    # A variable, because the constructor would read one object to see if it is a date.
    result = xr.DataArray(xr.Variable(index.dims, dates, fastpath=True), index.coords)
    if table.dtype.kind == "f":
        # "days since …" would make xarray decode these numbers on reopening, NaN as a date.
        result.attrs["units"] = str(coord.attrs.get("units", "1")).replace(" since ", " after ")
    return result


def index_of(label: Any, series: xr.DataArray, dim: Hashable) -> int:
    """Return the number of steps of ``series``, which are in order of time, before ``label``."""
    coord = time_coordinate(series, dim)
    steps = np.arange(series.sizes[dim]) if coord is None else coord.to_numpy()
    index = xr.Variable("step", steps).to_index()
    if isinstance(steps[0], pd.Period):
        index = pd.PeriodIndex(steps)
    label = label.to_numpy()[()] if isinstance(label, xr.DataArray) else label
    if getattr(label, "tzinfo", None):  # The steps are in UTC, unless they kept their own clock.
        label, is_local = pd.Timestamp(label), coord is not None and LOCAL_TIME in coord.attrs
        label = label.tz_localize(None) if is_local else label.tz_convert(None)
    holds_numbers = steps.dtype.kind in "iuf"
    try:
        if holds_numbers:
            wanted = float(label)
        elif isinstance(label, Integral) and steps.dtype.kind != "m":
            wanted = f"{label:04d}"  # type: ignore[assignment]
        else:
            wanted = label
        return int(index.get_slice_bound(wanted, "left"))
    except (TypeError, ValueError, KeyError) as error:
        raise ValueError(
            f"at={label!r} is not a label of {dim!r}, which runs from {steps[0]} to {steps[-1]}. "
            "Give the first step after the change, in the same form."
        ) from error
