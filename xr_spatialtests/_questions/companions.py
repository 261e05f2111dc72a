"""Match a second array to the one that is tested: another record, a control run or an index."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_spatialtests._decoding.coordinates import evidence_for
from xr_spatialtests._decoding.datasets import fields_of
from xr_spatialtests._decoding.pairing import month_grid, steps_agree
from xr_spatialtests._decoding.tables import from_pandas
from xr_spatialtests._decoding.time import TimeAxis
from xr_spatialtests._labelled.dispatch import as_xarray, beside
from xr_spatialtests._labelled.trees import map_nodes

Xarray = xr.DataArray | xr.Dataset | xr.DataTree


_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


def node_by_node(call: Callable[..., Any], obj: Any, *companions: Any) -> Any:
    """Return ``call(obj, *companions)``. Trees among the companions are matched by their paths."""
    if not (isinstance(obj, xr.DataTree) and any(isinstance(c, xr.DataTree) for c in companions)):
        return call(obj, *companions)
    paths = (node.relative_to(obj) for node in obj.subtree if node.data_vars)

    def at(companion: Any, path: str) -> Any:
        if not isinstance(companion, xr.DataTree):
            return companion
        found = {node.relative_to(companion): node for node in companion.subtree}.get(path)
        return xr.Dataset() if found is None else found.to_dataset()

    def on_node(ds: xr.Dataset) -> Any:
        path = next(paths)
        return call(ds, *(at(companion, path) for companion in companions))

    return map_nodes(obj, on_node)


def as_companion(obj: Any) -> Any:
    """Return a second record as an xarray object. A table of one column needs no matching name."""
    if not isinstance(obj, pd.DataFrame):
        return as_xarray(obj)
    ds = from_pandas(obj)
    return ds[next(iter(ds))] if isinstance(ds, xr.Dataset) and len(ds) == 1 else ds


def counterpart(other: Any, da: xr.DataArray, name: str) -> xr.DataArray:
    """Return the field of ``other`` that goes with ``da``, decoded."""
    if not isinstance(other := as_companion(other), xr.DataArray):
        if da.name not in other.data_vars:
            raise ValueError(
                f"{name} has no variable {da.name!r}. Rename its own, pass that one alone, or "
                "select the variables that both hold."
            )
        ds = other.to_dataset() if isinstance(other, xr.DataTree) else other
        other = fields_of(ds).found.get(da.name, ds[da.name])
    if "variable" in other.dims and "variable" in da.coords and not da["variable"].ndim:
        other = other.sel(variable=da["variable"].item())
    return beside(other, da)


def sortable_labels(da: xr.DataArray, dim: Hashable) -> pd.Index:
    """Return a dimension's labels, with numbers in single precision and longitudes from 0°."""
    if (labels := da.get_index(dim)).dtype.kind not in "iuf" or dim not in da.coords:
        return labels
    if evidence_for("longitude", dim, da[dim]):
        return pd.Index(np.round(labels.to_numpy(float) % 360, 4) % 360)
    return labels if labels.dtype.kind != "f" else labels.astype(np.float32)


def on_same_cells(other: xr.DataArray, da: xr.DataArray, dims: Any, name: str) -> xr.DataArray:
    """Return ``other`` in the order that ``da`` has along ``dims``, or say how the two differ."""
    remedy = (
        "Select the cells that both have with .sel(), or regrid one of them in space alone, as "
        "with .interp_like(data.isel(time=0, drop=True)). Give both the same range of longitudes "
        "first, and do not interpolate along time, which would smooth the noise."
    )
    for dim in dims:
        if dim not in other.dims or other.sizes[dim] != da.sizes[dim]:
            raise ValueError(
                f"{name} is on other cells: it has {dict(other.sizes)}, and the data "
                f"{da.sizes[dim]} along {dim!r}. {remedy}"
            )
        own, wanted = sortable_labels(other, dim), sortable_labels(da, dim)
        if dim in other.indexes and dim in da.indexes and not own.equals(wanted):
            order = own.argsort()[wanted.argsort().argsort()]
            close = own.dtype.kind == wanted.dtype.kind == "f" and np.allclose(
                own[order], wanted, rtol=0, atol=1e-5 * np.ptp(wanted)
            )
            if not (close or own[order].equals(wanted)):
                raise ValueError(f"{name} is on other cells: its {dim!r} differs. {remedy}")
            other = other.isel({dim: order})
    for key, coord in da.coords.items():
        placed = any(evidence_for(axis, key, coord) for axis in ("latitude", "longitude"))
        known = key in other.coords and coord.chunks is None and other[key].chunks is None
        if placed and known and key not in da.dims and coord.dims and set(coord.dims) <= set(dims):
            apart = (other[key].variable - coord.variable + 180) % 360 - 180
            if abs(apart).max() > 1e-3:
                raise ValueError(f"{name} is on other cells: its {key!r} differs. {remedy}")
    return other


def _frequency(axis: TimeAxis) -> str | None:
    """Return pandas' name for the periods of an evenly spaced record, if they have a plain one."""
    if (grid := month_grid(axis)) is not None:
        first = _MONTHS[int(grid.start) % 12]
        by_calendar = grid.is_midyear or grid.place == "middle" or first == "JAN"
        return {1: "MS", 3: f"QS-{first}", 12: "YS" if by_calendar else f"YS-{first}"}.get(
            grid.length
        )
    if axis.months is None or axis.step_days is None or not axis.is_even or axis.step_days > 1.02:
        return None
    return "1D" if axis.step_days > 0.98 else f"{round(86400 * axis.step_days)}s"


def _how_to_average(coarser: TimeAxis) -> str:
    """Say how to average a record over the periods of a ``coarser`` one."""
    if (frequency := _frequency(coarser)) is None:
        return "over the same periods as the coarser record"
    grid, whole = month_grid(coarser), f"with .resample(time={frequency!r}).mean()"
    if grid is None or grid.length != 12 or grid.names_calendar_years:
        return whole
    # An annual stamp does not say whether its step holds a whole year or the season around it.
    first = (grid.month + 1) % 12 // 3 * 3 or 12
    return (
        f"over the same months as the annual record: for whole years {whole}, and for the season "
        f"{_MONTHS[first - 1]}–{_MONTHS[(first + 1) % 12]} with "
        f".resample(time='QS-DEC').mean().groupby('time.month')[{first}]"
    )


def other_step_message(name: str, other: TimeAxis, axis: TimeAxis, own: float, data: float) -> str:
    """Say that a second record has steps of length ``own``, and how to give both the longer."""
    days = " days" if other.step_days or axis.step_days else ""
    which, finer, coarser = ("it", other, axis) if own < data else ("the data", axis, other)
    message = (
        f"{name} has a time step of {own:.4g}{days}, and the data one of {data:.4g}. Average "
        f"{which} {_how_to_average(coarser)}. Drop a first or last period that is covered in part."
    )
    if finer.stamps is not None and finer.stamps.are_starts:
        message += " Since resample goes by the stamps, first stamp each step at its start."
    return message


def check_same_step(other: TimeAxis, axis: TimeAxis, name: str) -> None:
    """Refuse a record whose noise is described at another time step."""
    own, data = other.step_days, axis.step_days
    if own and data and not steps_agree(own, data, axis.is_even and other.is_even):
        raise ValueError(other_step_message(name, other, axis, own, data))
