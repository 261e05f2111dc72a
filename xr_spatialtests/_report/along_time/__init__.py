"""The tests along time, of a series, of each cell of a map, or of a field: one entry for each."""

from functools import partial
from itertools import chain

import xarray as xr

from xr_spatialtests._report.along_time import cell_panels, cells, panels, words
from xr_spatialtests._report.along_time.words import Entry
from xr_spatialtests._report.reading import restore_dim
from xr_spatialtests._report.report import Report, own_test
from xr_spatialtests._report.spelling import bounds_of

_ENTRIES = {
    "trend": Entry(
        "Trend test",
        "is there a trend in {}?",
        "there is a significant {way} trend in the {mean}",
        "a trend",
        "slope",
        "slope",
        amend=words.trend,
    ),
    "breaks": Entry(
        "Break test",
        "has the mean of {} changed?",
        "the {mean} has changed",
        "a change in the mean",
        "shift",
        "step",
        amend=words.breaks,
    ),
    "breaks slope": Entry(
        "Break test",
        "has the slope of {} changed?",
        "the slope of the {mean} has changed",
        "a change in the slope",
        "shift",
        "change of slope",
        amend=words.breaks,
    ),
    "cusum": Entry(
        "Spherical CUSUM test",
        "has the mean of {} changed?",
        "the field has changed",
        "a change in the mean",
        "shift",
        "step",
        amend=words.cusum,
    ),
    "compare": Entry(
        "Comparison",
        "does the mean of {} differ from the other record's?",
        "the two records differ in the {mean}",
        "a difference between the records",
        "difference",
        "difference",
        ("positive", "negative"),
    ),
    "regress": Entry(
        "Regression",
        "does {} vary with {term}?",
        "there is a significant {way} relation with {on}",
        "a relation with {on}",
        "coefficient",
        "coefficient",
        ("positive", "negative"),
    ),
}
_CAPONERA = "Caponera, Marinucci and Vidotto (2026), doi:10.1080/01621459.2026.2639148"
_AVERAGED = "averaged over noise models after Harville (1974)"
_FLIPS = "squared t statistics added over the coefficients, against sign flips after Wu (1986)"
_CITATIONS = {
    "series.trend": f"the t test of the slope, {_AVERAGED}",
    "series.breaks": f"the largest t over the dates (Siegmund 1985), {_AVERAGED}",
    "series.compare": f"the test of Welch (1947), {_AVERAGED}",
    "series.regress": f"the t test of the coefficient, {_AVERAGED}",
    "sphere.trend": _FLIPS,
    "sphere.breaks": _FLIPS,
    "sphere.compare": _FLIPS,
    "sphere.cusum": _CAPONERA,
}
_THEIL_SEN = f"the slope of Sen (1968), and the t test of the ranks, {_AVERAGED}"
# Stored results without `detectable` come from a release that tested in these ways.
_EARLIER = {
    "series.breaks": "the likelihood ratio of Quandt (1960) under AR(1) noise, simulated",
    "sphere.trend": f"a wild bootstrap, in the setting of {_CAPONERA}",
    "sphere.breaks": f"a wild bootstrap, in the setting of {_CAPONERA}",
}
_BY_CHANGE = ("break_", "shift", "mean_shift", "rms_shift", "slope_before", "slope_after")


def _prepared(result: xr.Dataset) -> xr.Dataset:
    result = result.copy()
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
    return restore_dim(result, "change", [*names, "difference"])


def _citation(result: xr.Dataset) -> str:
    method = result.attrs["method"]
    if result.attrs.get("estimator") == "theil-sen":
        return _THEIL_SEN
    return (_CITATIONS if "detectable" in result else _CITATIONS | _EARLIER)[method]


def _report(result: xr.Dataset) -> Report:
    accessor, test = result.attrs["method"].split(".")
    entry = _ENTRIES.get(f"{test} {result.attrs.get('change')}", _ENTRIES[test])
    size = entry.estimate if accessor == "series" else f"mean_{entry.estimate}"
    # An area mean is quoted only with its own interval.
    bounds = bounds_of(result, size)
    sizes = (size, *bounds) if bounds or accessor == "series" else ()
    report = Report(
        entry.name,
        entry.question,
        _citation(result),
        partial(words.words, entry),
        partial(panels.panels, entry),
        ("best_model", "n_breaks", "break_time", "peak_time", *sizes, "pvalue_isotropic", "pvalue"),
        estimates=() if test == "breaks" else sizes[:1],
        cautions=lambda result: chain(words.cautions(result), words.listed_cautions(result)),
        test=words.cusum_test if test == "cusum" else own_test,
        prepare=_prepared,
        drawn_only=("process", "observed", "fit")
        + ("shift", "slope", "difference") * (accessor == "sphere"),
    )
    if accessor == "sphere" or not (dims := cells.map_dims(result)):
        return report
    return report._replace(
        words=partial(cells.words, entry),
        panels=partial(cell_panels.panels, entry),
        batch_panels=partial(cell_panels.batch_panels, entry),
        cautions=words.cautions,
        prepare=lambda result: cells.with_areas(_prepared(result), dims),
        cells=dims,
        row=partial(cells.row, entry),
    )


REPORTS = dict.fromkeys(_CITATIONS, _report)
