"""Read what a test of each cell is given: the data, a second record and a control run."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import xarray as xr

from xr_spatialtests._decoding.conversion import in_units
from xr_spatialtests._decoding.coordinates import placed_dims
from xr_spatialtests._decoding.time import decode_time, find_time_dim
from xr_spatialtests._labelled.dispatch import apply_method
from xr_spatialtests._numerics.old_engine.many import MIN_STEPS
from xr_spatialtests._questions.companions import check_same_step, on_same_cells
from xr_spatialtests._questions.cycle import choose_cycle
from xr_spatialtests._questions.options import Inputs, TimeOptions
from xr_spatialtests.series._blocks import Reader
from xr_spatialtests.series._cells import Cells, Series, along_last


def _time_dim(da: xr.DataArray, dim: Hashable | None) -> Hashable:
    if (time := find_time_dim(da, dim)) is None:
        raise ValueError(
            f"No time dimension was found among {list(da.dims)}. Name the dimension along "
            "which the series run with dim=."
        )
    return time


def _series(
    da: xr.DataArray, dim: Hashable, members: Hashable | None, cycle: Any, degree: int = 0
) -> tuple[Series, dict[str, Any]]:
    """Return the values with the way to read them, and the settings that record their cycle."""
    if da.sizes[dim] < MIN_STEPS:
        raise ValueError(
            f"Too few time steps: {dim!r} has {da.sizes[dim]}, and this test needs at least "
            f"{MIN_STEPS}. Use a longer record."
        )
    axis = decode_time(da, dim, uneven=True)
    chosen, settings = choose_cycle(cycle, axis)
    reader = Reader(axis, chosen, cycle == "auto", da.sizes.get(members, 1), degree)
    return Series(along_last(da, dim, members), reader), settings


def _companion(other: xr.DataArray, cells: Cells, name: str, has_members: bool) -> Series:
    """Read a record on the same cells. Other dimensions of the data it may lack."""
    source, options = cells.source, cells.options
    dim = _time_dim(other, options.dim if options.dim in other.dims else None)
    members = options.noise.members(other, dim, needed=False) if has_members else None
    if extra := [d for d in other.dims if d not in (dim, members, *source.dims)]:
        raise ValueError(
            f"{name} has the dimension {extra[0]!r}, which the data lacks. If they are on one "
            "grid, give its dimensions the same names. Otherwise select from that one, or add "
            "it to the data with .expand_dims()."
        )
    shared = {*placed_dims(source), *other.dims} & set(source.dims) - {dim, cells.dim}
    other = on_same_cells(other, source, [d for d in source.dims if d in shared], name)
    series = _series(other, dim, members, options.cycle)[0]
    check_same_step(series.reader.axis, cells.axis, name)
    return series


def _read(inputs: Inputs, options: TimeOptions) -> Cells:
    da = inputs.data
    dim = _time_dim(da, options.dim)
    members = options.noise.members(da, dim)
    degree = options.null if isinstance(options.null, int) else 0
    series, cycle_settings = _series(da, dim, members, options.cycle, degree)
    axis = series.reader.axis
    terms, settings = options.null_mean(da, dim, axis)
    settings = {"dim": str(dim), "n_steps": axis.size, "step_days": axis.step_days} | settings
    settings |= cycle_settings | ({"steps_skipped": axis.n_absent} if axis.n_absent else {})
    source = da if members is None else da.isel({members: 0}, drop=True)
    cells = Cells(source, dim, (series,), terms, options, settings)
    if inputs.control is not None:
        cells = replace(cells, control=_companion(inputs.control, cells, "The control", False))
    if inputs.other is not None:
        other = in_units(inputs.other, da.attrs.get("units", ""), "other")
        cells = replace(cells, series=(series, _companion(other, cells, "other", True)))
    return cells


def apply_to_cells(
    test: Callable[[Cells], xr.Dataset], obj: Any, options: TimeOptions, other: Any = None
) -> Any:
    """Run ``test`` on the cells of a field, or of each field of a Dataset or DataTree."""

    def needed_dims(da: xr.DataArray) -> set[Hashable]:
        # Time and the cells, so that a Dataset's series of dates is not copied to each cell.
        return {_time_dim(da, options.dim), *(placed_dims(da) or da.dims)}

    return options.apply(
        lambda inputs: test(_read(inputs, options)),
        lambda run, node: apply_method(node, run, needed_dims),
        obj,
        other,
    )
