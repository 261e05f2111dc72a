"""Breaks in the mean of a global field: whether, when, where and at which scales."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.find_grid import find_grid
from xr_spatialtests._decoding.units import difference_units
from xr_spatialtests._labelled.arguments import check_integer, check_probability, check_resampling
from xr_spatialtests._labelled.results import SpatialTestWarning, check_names_free, label_result
from xr_spatialtests._labelled.slices import STATUS, Output, map_slices
from xr_spatialtests._numerics.change.breaks import BreakSearch
from xr_spatialtests._numerics.change.segmentation import MIN_SEGMENT
from xr_spatialtests.sphere._dates import dates_at
from xr_spatialtests.sphere._series import Series, SeriesOptions
from xr_spatialtests.sphere._transform import blank_latlon, to_maps

MAX_BREAKS = 50

_LABELS: dict[str, tuple[str, str | None]] = {
    "statistic": ("largest value of the squared CUSUM process", "1"),
    "pvalue": ("bootstrap p-value of no change in the mean", "1"),
    "pvalue_by_degree": ("p-value of no change at this degree, adjusted for the family", "1"),
    "process": ("squared CUSUM process", "1"),
    "threshold": ("statistic past which the p-value is at most the level", "1"),
    "n_breaks": ("number of significant breaks", "1"),
    "gradual": ("a trend explains the change better than steps", "1"),
    "break_index": ("number of time steps before the break", "1"),
    "break_index_lower": ("lower confidence bound of break_index", "1"),
    "break_index_upper": ("upper confidence bound of break_index", "1"),
    "effective_steps": ("effective number of independent time steps", "1"),
}
_DATES = {
    "break_time": ("break_index", "first time step after the break"),
    "break_time_lower": ("break_index_lower", "lower confidence bound of break_time"),
    "break_time_upper": ("break_index_upper", "upper confidence bound of break_time"),
}


def _outputs(series: Series, max_breaks: int) -> dict[str, Output]:
    by_degree = Output({"degree": len(np.unique(series.degree))})
    return {name: Output() for name in _LABELS} | {
        "pvalue_by_degree": by_degree,
        "effective_steps": by_degree,
        "process": Output({series.dim: series.n_steps}),
        "gradual": Output(dtype=bool, fill=False),
        "shift": Output({"change": max_breaks, "mode": len(series.degree)}),
        "status": STATUS,
        **{index: Output({"change": max_breaks}) for index, _ in _DATES.values()},
    }


def _shift_maps(shift: xr.DataArray, series: Series) -> xr.DataArray:
    """Return the shifts on the input's grid or, for coefficients, on a regular one."""
    if "order" not in series.coefficients.coords:
        return shift.drop_attrs(deep=False).assign_coords(mode_degree=("mode", series.degree))
    degree, order = series.degree, series.coefficients["order"].to_numpy()
    like, grid = series.source, series.grid
    if grid is None:
        n_lat = max(36, 2 * int(degree[-1]) + 2)
        like = blank_latlon((np.arange(n_lat) + 0.5) * 180 / n_lat - 90, 2 * n_lat)
        grid = find_grid(like)
    maps = to_maps(shift, grid, like, degree, order)
    if series.mask is None:
        return maps
    return maps.copy(data=maps.variable.where(~series.mask).transpose(*maps.dims).data)


def breaks(
    obj: xr.DataArray | xr.Dataset,
    lmin: int = 0,
    lmax: int | None = None,
    *,
    max_breaks: int = 1,
    level: float = 0.05,
    n_resamples: int = 999,
    seed: int = 0,
    dim: Hashable | None = None,
    healpix_order: str | None = None,
    weights: Any = None,
    missing: str = "strict",
    cycle: str | int | None = "auto",
) -> xr.Dataset:
    """Test for breaks in the mean of a global field, and date, map and scale them.

    The statistic adds squared partial sums of the coefficients, so no rotation of the sphere
    changes it, and changes cannot cancel.

    Parameters
    ----------
    obj : DataArray or Dataset
        A global field over at least 8 time steps, or its :func:`harmonics`.
    lmin, lmax : int
        The degrees to test. ``lmax`` is 12 by default, or the most that the grid resolves.
    max_breaks : int
        The most breaks to date. Their number is chosen by successive tests.
    level : float
        The level of those tests. The date intervals have confidence 1 − ``level``.
    n_resamples : int
        The size of each bootstrap. With 0, only the statistic and the best date are found.
    seed : int
        The same seed gives the same p-values.
    dim, healpix_order, weights, missing
        As in :func:`harmonics`.
    cycle : "auto", int or None
        Remove the mean annual and daily cycles, a cycle of this many steps, or none.

    Returns
    -------
    Dataset
        ``statistic``, ``pvalue``, ``process`` (on time), its ``threshold``, ``n_breaks``,
        ``gradual`` and ``status``. On ``degree``: ``pvalue_by_degree`` and ``effective_steps``.
        On ``change``, in order of time: ``break_index`` (the steps before the break) and
        ``break_time`` (the first step after), each with ``_lower`` and ``_upper``, and the map
        ``shift`` of the tested degrees. The best candidate is dated even if ``n_breaks`` is 0.
        Unused slots are NaN or NaT; cftime has no such value, so there they fall in the year 9999.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> field = xst.simulate.spherical_ar(73, 12, step=0.1, step_at=30)
    >>> result = field.sphere.breaks()
    >>> float(result.pvalue), int(result.break_time.dt.year[0])
    (0.001, 1980)
    """
    n_resamples, seed = check_resampling(n_resamples, seed)
    level = check_probability("level", level)
    max_breaks = check_integer("max_breaks", max_breaks, 1, MAX_BREAKS)
    if n_resamples and level * (n_resamples + 1) < 1 - 1e-9:
        warnings.warn(
            f"With n_resamples={n_resamples} no p-value can reach level={level}, so n_breaks and "
            f"the intervals are missing. Use at least {int(np.ceil(1 / level)) - 1} resamples.",
            SpatialTestWarning,
            stacklevel=2,
        )
    settings = {"max_breaks": max_breaks, "level": level, "n_resamples": n_resamples, "seed": seed}

    def run(series: Series) -> xr.Dataset:
        check_integer("max_breaks", max_breaks, 1, series.n_steps // MIN_SEGMENT - 1)
        check_names_free(series.source, ["change"])
        search = BreakSearch(series.degree, series.cycle, max_breaks, level, n_resamples, seed)
        inputs = [
            (da.drop_vars(["degree", "order"], errors="ignore"), core)
            for da, core in series.slice_inputs
        ]
        found = map_slices(search, inputs, _outputs(series, max_breaks))
        labels = dict(_LABELS)
        for name, (index, long_name) in _DATES.items():
            found[name] = dates_at(found[index], series.coefficients, series.dim)
            labels[name] = long_name, found[name].attrs.get("units")
        found["shift"] = _shift_maps(found["shift"], series)
        labels["shift"] = "change in the mean at the break", difference_units(series.units)
        result = label_result(
            found,
            labels,
            method="sphere.breaks",
            source=series.source,
            settings=series.settings | settings,
        )
        result["shift"].attrs |= found["shift"].attrs
        return result.assign_coords(
            degree=("degree", np.unique(series.degree), series.coefficients["degree"].attrs),
            change=("change", np.arange(max_breaks), {"long_name": "break, in order of time"}),
        )

    return SeriesOptions(lmin, lmax, dim, healpix_order, weights, missing, cycle).apply(run, obj)
