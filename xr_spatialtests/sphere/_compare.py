"""Whether two fields differ in their mean: by how much, where and at which scales."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import xarray as xr

from xr_spatialtests._decoding.conversion import Conversion, conversion
from xr_spatialtests._decoding.grid.region import Region
from xr_spatialtests._decoding.units import difference_units, field_units
from xr_spatialtests._fields.record import FieldRecord, RecordOptions
from xr_spatialtests._labelled.results import as_lazy_as
from xr_spatialtests._labelled.variables import ResultVariable, count, detectable
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.engine.field import (
    infer_difference,
)
from xr_spatialtests._numerics.status import STATUS_DTYPE, Status
from xr_spatialtests._questions.companions import as_companion, on_same_cells
from xr_spatialtests._questions.options import CycleOption, Inputs
from xr_spatialtests._questions.seasons import in_one_season
from xr_spatialtests.sphere import _along_time as shared
from xr_spatialtests.sphere import _patterns as patterns

_SUSPECTS = "number of values such as -999 in the other record that may stand for missing data"


def _conversion(other: xr.DataArray, da: xr.DataArray) -> Conversion:
    """Return what takes ``other`` to the unit of the data."""
    if "degree" not in other.coords:
        return conversion(other, da, "other")
    units = field_units(da) if "units" in da.attrs else ""
    # A unit's offset belongs to the mean alone, which coefficients no longer tell apart.
    if "units" in other.attrs and units not in ("", field_units(other)):
        raise ValueError(
            f"other holds coefficients of a field in {field_units(other)!r}, and the data is in "
            f"{units!r}. Convert the field before you take its harmonics."
        )
    return Conversion()


def _on_grid_of(other: xr.DataArray, record: FieldRecord, must: bool) -> xr.DataArray | None:
    """Return ``other`` in the order of the record's cells; None if it has other cells."""
    try:
        if record.grid is None or "degree" in other.coords:
            return None
        return on_same_cells(other, record.source, record.grid.dims, "other")
    except ValueError:
        if must:
            raise
        return None


def _read_other(
    options: shared.MeanOptions, other: xr.DataArray, first: FieldRecord
) -> shared.Field:
    return options.read(other, lambda each: options.beside(each, first, "other"), needed=False)


def _read(
    options: shared.MeanOptions, da: xr.DataArray, other: xr.DataArray
) -> tuple[list[shared.Field], bool]:
    """Return the two fields, and whether they share their cells."""
    first, drop = options.read(da, options.field.record), options.field.missing == "drop"
    aligned = _on_grid_of(other, first.record, drop or isinstance(first.record.grid, Region))
    second = _read_other(options, other if aligned is None else aligned, first.record)
    if drop and aligned is not None:
        there = ~(first.record.mask | second.record.mask)  # type: ignore[operator]
        first = options.read(da.where(there), options.field.record)
        second = _read_other(options, aligned.where(there), first.record)
    # A cell that only one of them has would count with its whole value.
    record = first.record
    alike = (record.mask_id.variable == second.record.mask_id.variable) | (record.status != 0)
    status = record.status.where(alike, STATUS_DTYPE(Status.MOVING_GAPS))
    return [first._replace(record=replace(record, status=status)), second], aligned is not None


def _in_one_season(pair: list[shared.Field], cycle: Any) -> list[shared.Field]:
    """Return two fields in whose cycle the same place is the same month or day of the year."""
    common = in_one_season(cycle, *(field.record.axis for field in pair))
    if common.cycle == Cycle():  # Coefficients may still bear the cycle that was taken out of them.
        return pair
    moved = []
    for field, axis in zip(pair, (common.axis, common.other_axis), strict=True):
        settings = {k: v for k, v in field.record.settings.items() if "cycle" not in k}
        record = replace(
            field.record, axis=axis, cycle=common.cycle, settings=settings | common.settings
        )
        moved.append(field._replace(record=record))
    return moved


def _run(inputs: Inputs, options: shared.MeanOptions) -> xr.Dataset:
    assert inputs.other is not None
    other = options.field.as_field(inputs.other)
    convert = _conversion(other, inputs.data)
    pair, same_cells = _read(options, inputs.data, convert.apply(other))
    first, second = _in_one_season(pair, options.time.cycle)
    record, units = first.record, difference_units(first.record.units)
    difference = ResultVariable("mean less that of the other record", units)
    variables = shared.verdict(record, "equal means") | detectable(units)
    variables |= patterns.pattern("difference", difference, "difference", record)
    other_dim = f"{second.record.dim}_other"
    variables["other_weights"] = difference._replace(sizes={other_dim: second.record.n_steps})
    fields = [options.with_control(first, inputs.control), second]
    outcome = options.run(infer_difference, fields, variables)
    outcome.summarise("difference")
    arrays = outcome.arrays
    arrays["difference"] = record.maps(arrays["difference"])
    if same_cells and second.record.status.dims == record.status.dims:
        weights = arrays["other_weights"].rename({other_dim: second.record.dim})
        maps = record.cell_sums(arrays["weights"]), second.record.cell_sums(weights)
        assert maps[0] is not None and maps[1] is not None
        arrays["difference"] = maps[0].copy(data=(maps[0].variable - maps[1].variable).data)
    # A change of unit would disguise the values such as −999, so they are counted as they came.
    given = _read_other(options, other, record) if convert.units else second
    suspects = as_lazy_as(arrays["status"], given.record.notes["n_suspect"].variable)
    outcome.add("n_suspect_other", suspects, count(_SUSPECTS))
    del outcome.settings["null"]
    outcome.settings |= {"n_steps_other": second.record.n_steps, **convert.settings}
    return outcome.result("sphere.compare")


def compare(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    other: xr.DataArray | xr.Dataset | xr.DataTree,
    lmin: int = 0,
    lmax: int | None = None,
    *,
    noise: shared.FieldNoise = "auto",
    replicates: Hashable | None = None,
    level: float = 0.05,
    n_resamples: int = 999,
    seed: int = 0,
    dim: Hashable | None = None,
    healpix_order: Literal["ring", "nested"] | None = None,
    weights: Any = None,
    missing: Literal["strict", "drop"] = "strict",
    cycle: CycleOption = "auto",
) -> xr.Dataset:
    """Test whether two periods, two runs, or a model and observations differ in their mean field.

    The noise of the two must be independent. For a p-value in each cell, see
    :func:`xr_spatialtests.series.compare`.

    Parameters
    ----------
    obj, other : DataArray, Dataset or DataTree
        Fields over at least 8 steps of the same length of time, or their :func:`harmonics`. They
        may differ in length, dates, calendar, spread and unit. Global fields without a mask may
        differ in their grid too. Variables are matched by name.
    lmin, lmax : int
        The degrees to test. ``lmax`` is 12 by default, or the most that the grid resolves.
    noise, replicates, level, n_resamples, seed, cycle
        As in :func:`breaks`.
    dim, healpix_order, weights
        As in :func:`harmonics`.
    missing : {"strict", "drop"}
        Fields whose masks differ are not tested, unless ``"drop"`` keeps only the cells that both
        always have.

    Returns
    -------
    Dataset
        ``statistic``, ``pvalue``, ``threshold``, ``detectable`` and ``status``, and on ``degree``
        ``pvalue_by_degree``. The map ``difference`` is this mean less the other's: cell by cell on
        one grid, and otherwise of the tested degrees. With a cycle, only the months or days of the
        year that both records have are used. Its ``rms_difference``, and its area mean
        ``mean_difference`` with ``mean_difference_lower`` and ``mean_difference_upper``.

    Raises
    ------
    ValueError
        If the time steps differ, the units cannot be converted, a grid does not resolve ``lmax``,
        or two regions lie on different grids.

    References
    ----------
    Wu, C. F. J. (1986). Jackknife, bootstrap and other resampling methods in regression analysis.
    Annals of Statistics 14, 1261–1295.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> field = xst.simulate.spharma(60, 4, ar=0.3)
    >>> result = (field[30:] + 2).sphere.compare(field[:30], lmax=4)
    >>> bool(result.pvalue < 0.01), round(float(result.mean_difference))
    (True, 2)
    """
    field = RecordOptions(lmin, lmax, dim, healpix_order, weights, missing, cycle)
    options = shared.MeanOptions.checked(field, 0, noise, replicates, level, n_resamples, seed)
    options.warn_if_too_few("no difference can be found")
    run = partial(_run, options=options)
    return options.time.apply(run, field.each_field, obj, as_companion(other))
