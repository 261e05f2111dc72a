"""Breaks in the mean of a global field: whether, when, where and at which scales."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.units import difference_units
from xr_spatialtests._labelled.arguments import check_integer, check_probability, check_resampling
from xr_spatialtests._labelled.results import SpatialTestWarning, check_names_free, label_result
from xr_spatialtests._labelled.slices import STATUS, Output, map_slices
from xr_spatialtests._numerics.change.breaks import BreakSearch
from xr_spatialtests._numerics.change.segmentation import MIN_SEGMENT
from xr_spatialtests._records.dates import dates_at
from xr_spatialtests._records.field import FieldRecord, RecordOptions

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


def _outputs(record: FieldRecord, max_breaks: int) -> dict[str, Output]:
    by_degree = Output({"degree": len(np.unique(record.degree))})
    return {name: Output() for name in _LABELS} | {
        "pvalue_by_degree": by_degree,
        "effective_steps": by_degree,
        "process": Output({record.dim: record.n_steps}),
        "gradual": Output(dtype=bool, fill=False),
        "shift": Output({"change": max_breaks, "mode": len(record.degree)}),
        "status": STATUS,
        **{index: Output({"change": max_breaks}) for index, _ in _DATES.values()},
    }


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

    def run(record: FieldRecord) -> xr.Dataset:
        check_integer("max_breaks", max_breaks, 1, record.n_steps // MIN_SEGMENT - 1)
        check_names_free(record.source, ["change"])
        search = BreakSearch(record.degree, record.cycle, max_breaks, level, n_resamples, seed)
        inputs = [
            (da.drop_vars(["degree", "order"], errors="ignore"), core)
            for da, core in record.slice_inputs
        ]
        found = map_slices(search, inputs, _outputs(record, max_breaks))
        labels = dict(_LABELS)
        for name, (index, long_name) in _DATES.items():
            found[name] = dates_at(found[index], record.coefficients, record.dim)
            labels[name] = long_name, found[name].attrs.get("units")
        found["shift"] = record.maps(found["shift"])
        labels["shift"] = "change in the mean at the break", difference_units(record.units)
        result = label_result(
            found,
            labels,
            method="sphere.breaks",
            source=record.source,
            settings=record.settings | settings,
        )
        result["shift"].attrs |= found["shift"].attrs
        return result.assign_coords(
            degree=("degree", np.unique(record.degree), record.coefficients["degree"].attrs),
            change=("change", np.arange(max_breaks), {"long_name": "break, in order of time"}),
        )

    return RecordOptions(lmin, lmax, dim, healpix_order, weights, missing, cycle).apply(run, obj)
