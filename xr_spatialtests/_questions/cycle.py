"""Remove the mean cycle from coefficients, where it is cheap."""

from collections.abc import Hashable, Mapping
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.time import TimeAxis
from xr_spatialtests._execution.blas import one_blas_thread
from xr_spatialtests._labelled.arguments import check_integer
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.evident_cycle import evident_cycle

_YEARS_SPANNED = "cycle_years_spanned"
EVIDENT_CYCLE_LABEL = {"evident_cycle": ("period in steps of a cycle that was left in", "1")}


def check_cycle(cycle: Any) -> Any:
    """Return ``cycle`` as None, ``"auto"``, a whole period or a fractional one."""
    if cycle is None or (isinstance(cycle, str) and cycle == "auto"):
        return cycle
    if isinstance(cycle, str):
        raise ValueError(f"cycle={cycle!r} is not known. Use 'auto', None or a period in steps.")
    if isinstance(cycle, Real) and not isinstance(cycle, Integral) and 2 <= float(cycle) < np.inf:
        return float(cycle) if float(cycle) % 1 else int(float(cycle))
    return check_integer("cycle", cycle, 1)


def _repeats(period: float, axis: TimeAxis) -> bool:
    """Tell whether the record sees the phases of ``period`` twice, on average."""
    if period > axis.position[-1]:
        return period == 1
    return axis.size >= 2 * len(np.unique(np.rint(axis.position) % round(period)))


def _mean_step(axis: TimeAxis) -> float:
    return float(axis.elapsed[-1] / max(axis.position[-1], 1))


def _stored_cycle(attrs: Mapping[Hashable, Any], axis: TimeAxis) -> Any:
    """Return the cycle that ``harmonics`` took out, in the steps that the record has since got.

    The attributes outlive a resample, after which the period in steps is another.
    """
    period = float(attrs.get("cycle_period", 1))
    if period == 1:
        return None
    if axis.step_days is not None and str(attrs.get("cycle")).startswith(("annual", "daily")):
        return "auto"
    if "cycle_step" in attrs and attrs.get("cycle_step_unit") == axis.elapsed_unit:
        period *= attrs["cycle_step"] / _mean_step(axis)
        # Mean steps differ a little between parts of a record, as months do.
        period = round(period) if abs(period - round(period)) < 0.02 * period else period
        if abs(period / attrs["cycle_period"] - 1) < 0.02:
            period = float(attrs["cycle_period"])
    return check_cycle(period) if period >= 2 and _repeats(period, axis) else None


def choose_cycle(
    cycle: Any, axis: TimeAxis, stored: Mapping[Hashable, Any] | None = None
) -> tuple[Cycle, dict[str, Any]]:
    """Return the cycle that the argument ``cycle`` stands for, and the settings that record it.

    ``stored`` are the attributes of coefficients. Where ``cycle`` removes nothing, the tests must
    still allow for what went with a cycle that ``harmonics`` took out.
    """
    cycle = check_cycle(cycle)
    settings: dict[str, Any] = {}
    if cycle is None:
        chosen, name = Cycle(), "none"
    elif cycle == "auto":
        chosen, name = axis.natural_cycle()
        years = axis.elapsed[-1] + _mean_step(axis)
        if axis.step_days is not None and _mean_step(axis) < 0.5 and 0.5 <= years < 1.99:
            # Too short even for `evident_cycle`, which needs two repeats.
            settings = {_YEARS_SPANNED: round(float(years), 2)}
    elif _repeats(cycle, axis):
        chosen = Cycle(cycle) if isinstance(cycle, int) else Cycle(1, cycle)
        name = f"every {cycle} steps"
        settings = {"cycle_step": _mean_step(axis), "cycle_step_unit": axis.elapsed_unit}
    else:
        raise ValueError(
            f"cycle={cycle} does not repeat in {axis.size} steps. Subtract the mean cycle of a "
            "longer record from the data, and pass cycle=None."
        )
    if chosen == Cycle() and stored is not None and stored.get("cycle_period", 1) != 1:
        chosen, settings = choose_cycle(_stored_cycle(stored, axis), axis)
        return chosen, {key: value for key, value in settings.items() if key != _YEARS_SPANNED}
    return chosen, {"cycle": name, "cycle_period": chosen.year or chosen.period, **settings}


def whole_series(coefficients: xr.DataArray, dim: Hashable, axis: TimeAxis) -> xr.DataArray:
    """Return coefficients on (..., time, mode), sorted in time, in one chunk of both."""
    values = coefficients.transpose(..., dim, "mode")
    if values.chunks is not None:
        values = values.copy(data=values.data.rechunk({-2: -1, -1: -1}))
    return values if axis.order is None else values.isel({dim: axis.order})


@one_blas_thread()
def _remove(coefficients: np.ndarray, design: Design) -> np.ndarray:
    series = np.ascontiguousarray(coefficients.swapaxes(-1, -2))
    present = ~np.isnan(series).all(axis=-2)
    series = np.where(np.isfinite(series), series, 0)
    if present.all():
        return design.remove(series).swapaxes(-1, -2)
    residuals = np.full(series.shape, np.nan)
    for index in np.ndindex(present.shape[:-1]):
        if (rows := present[index]).any():
            residuals[index][:, rows] = design.rows(rows).remove(series[index][:, rows])
    return residuals.swapaxes(-1, -2)


def anomalies(series: xr.DataArray, design: Design) -> xr.DataArray:
    """Return :func:`whole_series` less their mean and cycle.

    An absent step stays NaN. Any other value that is not finite counts as zero.
    """
    if series.chunks is None:
        return series.copy(data=_remove(series.data, design))
    return series.copy(
        data=series.data.map_blocks(_remove, design, meta=np.empty((0,) * series.ndim))
    )


def has_seasons(axis: TimeAxis) -> bool:
    """Tell whether the steps are known to be shorter than a year."""
    return axis.step_days is not None and axis.step_days < axis.year_days / 1.5


def nearest_natural_period(period: np.ndarray, axis: TimeAxis) -> np.ndarray:
    """Return estimated periods, as the length of the year or the day where they are near it."""
    if axis.step_days is None:
        return period
    # Whole days, so that the year's phases hold the daily cycle too.
    year = axis.year_days if axis.step_days > 0.9 else round(axis.year_days)
    for days in (year, 1):
        natural = round(days / axis.step_days, 2)
        if (near := np.abs(period - natural) < 0.1 * natural).any():
            # A period that `cycle=` would refuse is no use as advice.
            period = np.where(near, natural if _repeats(natural, axis) else np.nan, period)
    return period


def _evident_cycles(records: np.ndarray, axis: TimeAxis) -> np.ndarray:
    periods = np.empty(records.shape[:-2])
    for index in np.ndindex(periods.shape):
        periods[index] = evident_cycle(records[index], axis.position)
    return nearest_natural_period(periods, axis)


def cycle_left_in(series: xr.DataArray, axis: TimeAxis, removed: str) -> xr.DataArray:
    """Return the period of an evident cycle in each slice of :func:`anomalies`, or NaN.

    ``removed`` names the cycle that is gone. What remains of an annual cycle is not looked for,
    since no ``cycle=`` would remove more of it.
    """
    core = series.dims[-2:]
    slices = series.isel(dict.fromkeys(core, 0), drop=True).drop_attrs(deep=False)
    if removed.startswith("annual"):
        return slices.copy(data=np.full(slices.shape, np.nan))
    if series.chunks is None:
        return slices.copy(data=_evident_cycles(series.data, axis))
    meta, last = np.empty((0,) * slices.ndim), (slices.ndim, slices.ndim + 1)
    function = partial(_evident_cycles, axis=axis)
    return slices.copy(data=series.data.map_blocks(function, drop_axis=last, meta=meta))
