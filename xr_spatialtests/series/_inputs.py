"""Read what a test of each cell is given: the data, a second record and a control run."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.conversion import conversion
from xr_spatialtests._decoding.coordinates import placed_dims
from xr_spatialtests._decoding.time import TimeAxis, decode_time, find_time_dim
from xr_spatialtests._labelled.dispatch import apply_method
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.engine.record import MIN_STEPS
from xr_spatialtests._questions.companions import check_same_step, on_same_cells
from xr_spatialtests._questions.cycle import choose_cycle
from xr_spatialtests._questions.grouping import group_steps, is_annual
from xr_spatialtests._questions.members import one_step_a_period
from xr_spatialtests._questions.options import Inputs, TimeOptions
from xr_spatialtests._questions.paired import pair_with, pairing_settings
from xr_spatialtests._questions.seasons import in_one_season
from xr_spatialtests.series._cells import Cells, Series, along_last
from xr_spatialtests.series._readers import Reader


def _time_dim(da: xr.DataArray, dim: Hashable | None) -> Hashable:
    if (time := find_time_dim(da, dim)) is None:
        raise ValueError(
            f"No time dimension was found among {list(da.dims)}. Name the dimension along "
            "which the series run with dim=."
        )
    return time


def _stored_steps(da: xr.DataArray, dim: Hashable, axis: TimeAxis) -> xr.DataArray:
    """Return zeros with the coordinates that run along time alone, in order of time."""
    steps = xr.DataArray(np.zeros(axis.size), dims=[dim])
    if dim in da.indexes and da.indexes[dim].nlevels > 1:
        return steps
    steps = steps.assign_coords({n: c.variable for n, c in da.coords.items() if c.dims == (dim,)})
    return steps if axis.order is None else steps.isel({dim: axis.order})


def _series(
    da: xr.DataArray, dim: Hashable, members: Hashable | None, options: TimeOptions, name: str
) -> tuple[Series, TimeAxis]:
    """Return a record's values with the way to read them, but for its cycle, and its own axis."""
    if da.sizes[dim] < MIN_STEPS:
        raise ValueError(
            f"Too few time steps: {dim!r} has {da.sizes[dim]}, and this test needs at least "
            f"{MIN_STEPS}. Use a longer record."
        )
    stored = axis = decode_time(da, dim, uneven=True)
    steps, grouping = _stored_steps(da, dim, axis), None
    if options.by is not None:
        grouping = group_steps(stored, options.by, dim, name.lower())
        if (steps := grouping.steps).size < MIN_STEPS:
            raise ValueError(
                f"Too few time steps: by={options.by!r} gives one value a year, {name.lower()} has "
                f"whole {options.by}s in {steps.size} years, and this test needs at least "
                f"{MIN_STEPS}. Use a longer record, or leave out by=."
            )
        axis = decode_time(steps, steps.dims[0])
    reader = Reader(
        axis, Cycle(), stored.order, options.cycle == "auto", da.sizes.get(members, 1), 0, grouping
    )
    return Series(along_last(da.variable, dim, members), reader, steps), stored


def _read_with(series: Series, **changes: Any) -> Series:
    return series._replace(reader=replace(series.reader, **changes))


def _companion(
    other: xr.DataArray, cells: Cells, axis: TimeAxis, name: str
) -> tuple[Series, xr.DataArray]:
    """Read a record on the same cells, whose step is that of ``axis``; and its stored steps.

    Other dimensions of the data it may lack.
    """
    source, options = cells.source, cells.options
    if (dim := find_time_dim(other, options.dim if options.dim in other.dims else None)) is None:
        exact = " To take its values as exact, use (data - other).series.compare(0)."
        raise ValueError(
            f"No time dimension was found among {list(other.dims)}, those of {name.lower()}. If "
            f"one of them is time, rename it to {cells.stored_dim!r}.{exact * (name == 'other')}"
        )
    members = options.noise.members(other, dim, needed=False) if name == "other" else None
    if members is not None:
        other = one_step_a_period(other, dim, members)
    if extra := [d for d in other.dims if d not in (dim, members, *source.dims)]:
        raise ValueError(
            f"{name} has the dimension {extra[0]!r}, which the data lacks. If they are on one "
            "grid, give its dimensions the same names. Otherwise select from that one, or add "
            "it to the data with .expand_dims()."
        )
    shared = {*placed_dims(source), *other.dims} & set(source.dims) - {dim, cells.stored_dim}
    other = on_same_cells(other, source, [d for d in source.dims if d in shared], name)
    series, own_axis = _series(other, dim, members, options, name)
    check_same_step(own_axis, axis, name)
    return series, _stored_steps(other, dim, replace(own_axis, order=None))


def _with_other(cells: Cells, other: xr.DataArray, axis: TimeAxis, paired: bool) -> Cells:
    """Return the cells with the record that they are compared with."""
    (first,), (second, steps) = cells.series, _companion(other, cells, axis, "other")
    convert = conversion(other, cells.source, "other")
    second, settings = _read_with(second, convert=convert), cells.settings | convert.settings
    if paired:
        # It is read at the data's own steps, so it shares their cycle and their seasons.
        pairs = pair_with(steps, cells.source, cells.stored_dim, "other", cells=False)
        pairs.require(MIN_STEPS)
        own = {"rows": cells.index_reader(pairs).rows[0], "n_members": second.reader.n_members}
        reader = replace(first.reader, convert=convert, **own)
        second = Series(second.values, reader, first.steps)
        settings |= pairing_settings({"other": pairs})
    else:
        shared = in_one_season(cells.options.cycle, first.reader.axis, second.reader.axis)
        first = _read_with(first, axis=shared.axis, cycle=shared.cycle, natural=None)
        second = _read_with(second, axis=shared.other_axis, cycle=shared.cycle, natural=None)
        names = {name: f"{name}_other" for name in second.steps.coords}
        names[second.steps.dims[0]] = f"{cells.dim}_other"
        second = second._replace(steps=second.steps.rename(names))
        settings = {k: v for k, v in settings.items() if "cycle" not in k} | shared.settings
    return replace(cells, series=(first, second), settings=settings)


def _read(inputs: Inputs, options: TimeOptions, paired: bool) -> Cells:
    da = inputs.data
    dim = _time_dim(da, options.dim)
    if (members := options.noise.members(da, dim)) is not None:
        da = one_step_a_period(da, dim, members)
    series, stored = _series(da, dim, members, options, "the data")
    axis, degree = series.reader.axis, options.null if isinstance(options.null, int) else 0
    cycle, cycle_settings = choose_cycle(options.cycle, axis)
    series = _read_with(series, cycle=cycle, degree=degree)
    source = da if members is None else da.isel({members: 0}, drop=True)
    # A polynomial runs along the tested steps, and so do annual covariates under by=.
    if isinstance(options.null, int) or (options.by and all(map(is_annual, options.null))):
        null, settings = options.null_mean(series.steps, series.steps.dims[0], axis)
    else:
        null, settings = options.null_mean(source, dim, stored)
    of_axis = {"dim": str(series.steps.dims[0]), "n_steps": axis.size, "step_days": axis.step_days}
    settings = of_axis | settings | stored.settings | cycle_settings
    if axis.n_absent:
        settings["steps_skipped"] = axis.n_absent
    cells = Cells(source, dim, (series,), null, options, settings)
    if inputs.control is not None:
        control = _companion(inputs.control, cells, stored, "The control")[0]
        cycle = choose_cycle(options.cycle, control.reader.axis)[0]
        cells = replace(cells, control=_read_with(control, cycle=cycle))
    return cells if inputs.other is None else _with_other(cells, inputs.other, stored, paired)


def apply_to_cells(
    test: Callable[[Cells], xr.Dataset],
    obj: Any,
    options: TimeOptions,
    other: Any = None,
    paired: bool = False,
) -> Any:
    """Run ``test`` on the cells of a field, or of each field of a Dataset or DataTree.

    ``other`` is a second record on the same cells. If it is ``paired``, it is read at the steps of
    the data.
    """

    def needed_dims(da: xr.DataArray) -> set[Hashable]:
        # Time and the cells, so that a Dataset's series of dates is not copied to each cell.
        return {_time_dim(da, options.dim), *(placed_dims(da) or da.dims)}

    return options.apply(
        lambda inputs: test(_read(inputs, options, paired)),
        lambda run, node: apply_method(node, run, needed_dims),
        obj,
        other,
    )
