"""Remove the mean cycle from coefficients, where it is cheap."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.time import TimeAxis
from xr_spatialtests._execution.blas import one_blas_thread
from xr_spatialtests._labelled.arguments import check_integer
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.design import Design


def choose_cycle(cycle: Any, axis: TimeAxis) -> tuple[Cycle, dict[str, Any]]:
    """Return the cycle that the argument ``cycle`` stands for, and the settings that record it."""
    if cycle is None:
        chosen, name = Cycle(), "none"
    elif isinstance(cycle, str):
        if cycle != "auto":
            raise ValueError(
                f"cycle={cycle!r} is not known. Use 'auto', None or a period in steps."
            )
        chosen, name = axis.natural_cycle()
    else:
        chosen, name = Cycle(check_integer("cycle", cycle, 1)), f"every {cycle} steps"
        if 2 * chosen.period > axis.size:
            raise ValueError(
                f"cycle={cycle} does not repeat in {axis.size} steps. Use a shorter one or None."
            )
    return chosen, {"cycle": name, "cycle_period": chosen.year or chosen.period}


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
    return series.copy(data=series.data.map_blocks(_remove, design, meta=series.data._meta))
