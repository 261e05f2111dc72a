"""Words and panels of the tests along time.

``wording`` has one entry for each test. :func:`report_for` builds the rest from it, for one series
or field (``series_words``, ``series_panels``) or for a map with a test in each cell
(``cell_words``, ``cell_panels``).
"""

from collections.abc import Hashable
from functools import partial

import xarray as xr

from xr_spatialtests._report.along_time import (
    cautions,
    cell_panels,
    cell_words,
    groups,
    lags,
    layout,
    series_panels,
    series_words,
    wording,
)
from xr_spatialtests._report.description import Wording, bounds_of
from xr_spatialtests._report.reading import restore_dim
from xr_spatialtests._report.report import Report

_BY_CHANGE = (
    *("break_", "shift", "jump", "mean_shift", "rms_shift"),
    *("slope_before", "slope_after"),
)


def _prepared(result: xr.Dataset, cells: tuple[Hashable, ...]) -> xr.Dataset:
    """Return a result with one test for each series, and the dimensions that it first had."""
    result = lags.at_strongest(groups.regrouped(result)).copy()
    if "slope" in result and "units" in result["slope"].attrs:
        # Along steps that have no unit, only its name says what a slope is per.
        _, per, run = str(result["slope"].attrs.get("long_name")).partition(" per ")
        for name in {"slope", "detectable"} & set(result):
            result[name].attrs["units"] = result[name].attrs.get("units", "1") + per + run
    if result.attrs["method"] == "series.breaks" and "detectable" in result:
        # It accepts these two settings, and resamples nothing.
        result.attrs = {k: v for k, v in result.attrs.items() if k not in ("n_resamples", "seed")}
    names = [name for name in result if str(name).startswith(_BY_CHANGE) and name != "shift_gain"]
    result = restore_dim(result, "degree", ["pvalue_by_degree", "effective_steps"])
    result = restore_dim(result, "change", [*names, "difference"])
    return layout.with_areas(result, cells) if cells else layout.with_station_names(result)


def report_for(said: Wording, result: xr.Dataset) -> Report:
    """Return the report of a test along time that has this wording, for this result's layout."""
    is_sphere = result.attrs["method"].startswith("sphere")
    cells = () if is_sphere else layout.map_dims(result)
    size = series_words.size_name(said, result)
    # An area mean is quoted only with its own interval.
    bounds = bounds_of(result, size)
    sizes = (size, *bounds) if bounds or not is_sphere else ()
    dates = ("best_model", "n_breaks", "break_time", "peak_time", "strongest_lag")
    report = Report(
        said.name,
        said.question,
        said.test,
        partial(series_words.words, said),
        partial(series_panels.panels, said),
        (*dates, *sizes, "correlation", "pvalue_isotropic", "pvalue"),
        estimates=() if "break_index" in result else sizes[:1],
        cautions=partial(cautions.cautions, said, is_map=bool(cells)),
        prepare=partial(_prepared, cells=cells),
        drawn_only=groups.DRAWN + ("shift", said.estimate, "difference") * is_sphere,
        preface=lags.preface,
    )
    if cells:
        return report._replace(
            words=partial(cell_words.words, said),
            panels=partial(cell_panels.panels, said),
            batch_panels=partial(cell_panels.batch_panels, said, cells),
            cells=cells,
            row=partial(cell_words.row, said),
        )
    if is_sphere:
        by_index = result["pvalue"].dims == ("term",) and "mode" not in result.dims
        maps = partial(series_panels.index_maps, said, report)
        return report._replace(batch_panels=maps) if by_index else report
    if layout.is_station_list(result):
        return report._replace(batch_panels=partial(cell_panels.station_panels, said, report))
    return report._replace(batch_panels=partial(series_panels.batch_panels, said, report))


def _report(result: xr.Dataset) -> Report:
    return report_for(wording.wording_of(result), result)


REPORTS = dict.fromkeys(wording.METHODS, _report)
