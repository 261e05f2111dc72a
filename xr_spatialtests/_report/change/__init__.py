"""Words and panels of the tests of a change in a field."""

from functools import partial

import numpy as np
import xarray as xr

from xr_spatialtests._report.change import panels, words
from xr_spatialtests._report.reading import restore_dim
from xr_spatialtests._report.report import MapPanel, Panels, Report

_CAPONERA = "Caponera, Marinucci and Vidotto (2026), doi:10.1080/01621459.2026.2639148"
_LIKELIHOOD = f"likelihood ratios with a wild bootstrap, in the setting of {_CAPONERA}"
_CHANGED = "has the mean of {} changed?"
_DRAWN = ("shift", "difference", "slope", "process", "observed", "fit")


def _restored(result: xr.Dataset) -> xr.Dataset:
    by_change = [n for n in result if str(n).startswith("break_") or str(n).endswith("shift")]
    result = restore_dim(result, "degree", ["pvalue_by_degree", "effective_steps"])
    return restore_dim(result, "change", [*by_change, "difference"])


def _map_panel(result: xr.Dataset, name: str, draw: partial[None]) -> MapPanel | partial[None]:
    return draw if "mode" in result[name].dims else MapPanel(draw)


def _breaks_panels(result: xr.Dataset) -> Panels:
    chosen: Panels = {"process": panels.breaks_process}
    if "observed" in result:
        chosen["series"] = panels.leading_series
    chosen["degrees"] = panels.by_degree
    for slot in [0, *np.flatnonzero(result.break_index.notnull())[1:]]:
        draw = partial(panels.shift_map, slot=slot)
        chosen[f"shift {slot}" if slot else "shift"] = _map_panel(result, "shift", draw)
    return chosen


def _trend_panels(result: xr.Dataset) -> Panels:
    slope = _map_panel(result, "slope", partial(panels.slope_map))
    return {"slope": slope, "series": panels.leading_series, "degrees": panels.by_degree}


REPORTS = {
    "sphere.cusum": Report(
        "Spherical CUSUM test",
        _CHANGED,
        words.cusum,
        ("statistic", "pvalue", "pvalue_isotropic"),
        _CAPONERA,
        words.cautions,
        lambda _: {"process": panels.cusum_process},
        drawn_only=_DRAWN,
    ),
    "sphere.breaks": Report(
        "Break test",
        _CHANGED,
        words.breaks,
        ("statistic", "pvalue", "best_model", "n_breaks", "break_time", "mean_shift"),
        _LIKELIHOOD,
        words.cautions,
        _breaks_panels,
        prepare=_restored,
        drawn_only=_DRAWN,
    ),
    "sphere.trend": Report(
        "Trend test",
        "does {} have a trend?",
        words.trend,
        ("statistic", "pvalue", "mean_slope", "best_model"),
        _LIKELIHOOD,
        words.cautions,
        _trend_panels,
        estimates=("mean_slope",),
        prepare=_restored,
        drawn_only=_DRAWN,
    ),
}
