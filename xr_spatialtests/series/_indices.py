"""Read ``on=``, the indices of a regression."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_spatialtests._decoding.time import decode_time, find_time_dim
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.old_engine.many import MIN_STEPS
from xr_spatialtests._questions.companions import check_same_step, on_same_cells
from xr_spatialtests._questions.null_mean import as_numbers, places_in
from xr_spatialtests.series._cells import Cells


def named_indices(on: Any) -> dict[str, xr.DataArray]:
    """Return the indices by their names, which are made distinct."""
    listed = list(on) if isinstance(on, list | tuple) else [on]
    if len(listed) == 1 and isinstance(listed[0], xr.Dataset):
        listed = list(listed[0].data_vars.values())
    listed = [index.to_xarray() if isinstance(index, pd.Series) else index for index in listed]
    if not listed or not all(isinstance(index, xr.DataArray) for index in listed):
        raise TypeError("on must be a DataArray along time, a list of them, or a Dataset of them.")
    names = ["index" if index.name is None else str(index.name) for index in listed]
    return {
        f"{name} {place + 1}" if names.count(name) > 1 else name: index
        for place, (name, index) in enumerate(zip(names, listed, strict=True))
    }


def on_record(index: xr.DataArray, name: str, record: Cells) -> xr.DataArray:
    """Return an index on the record's cells and stored steps, with NaN at those that it lacks."""
    source, name, index = record.source, f"In on=, {name}", as_numbers(index)
    dim = record.dim if record.dim in index.dims else find_time_dim(index, None)
    cells = [other for other in index.dims if other != dim]
    if dim is None or set(cells) - set(source.dims):
        raise ValueError(
            f"{name} has dimensions {index.dims}, but must run along time, and at most along "
            f"others of the data's {source.dims}. Rename them, or pass its slices as a list."
        )
    index = on_same_cells(index, source, cells, name)
    places = places_in(index, dim, source, record.dim, record.axis, name)
    if record.axis.is_even:
        check_same_step(decode_time(index, dim, uneven=True), record.axis, name)
    if (count := np.count_nonzero(places >= 0)) < MIN_STEPS:
        own, wanted = index.get_index(dim), source.get_index(record.dim)
        raise ValueError(
            f"{name} overlaps the data in {count} steps, and {MIN_STEPS} are needed. It runs from "
            f"{own[0]} to {own[-1]}, and the data from {wanted[0]} to {wanted[-1]}."
        )
    values = index.variable.isel({dim: places}).where(xr.Variable([dim], places >= 0))
    dims = [record.dim if other == dim else other for other in values.dims]
    return xr.DataArray(values.data, dims=dims, attrs=index.attrs)


def check_distinct(indices: dict[str, xr.DataArray], record: Cells) -> None:
    """Refuse an index that adds nothing to the mean. Fields and lazy ones get a status instead."""
    known = {n: i.to_numpy() for n, i in indices.items() if i.ndim == 1 and i.chunks is None}
    if not known or record.terms.chunks is not None:
        return
    order = slice(None) if record.axis.order is None else record.axis.order
    columns = np.column_stack([record.terms.to_numpy(), *(v[order] for v in known.values())])
    rows = np.isfinite(columns).all(axis=1)
    if rows.sum() < MIN_STEPS:
        raise ValueError(f"The indices all have a value at {rows.sum()} steps, which is too few.")
    columns = columns[rows] / np.maximum(np.abs(columns[rows]).max(axis=0), 1e-300)
    design = Design(record.axis.position[rows], record.series[0].reader.cycle)
    ends = range(columns.shape[1] - len(known), columns.shape[1] + 1)
    gains = np.diff([design.with_terms(columns[:, :end]).rank for end in ends])
    if not gains.all():
        raise ValueError(
            f"In on=, {list(known)[gains.argmin()]} is collinear: it follows from a constant, the "
            "cycle, null= and the indices before it. Leave it out."
        )
