"""The tests along time, of a series, of each cell of a map, or of a field: one entry for each."""

from functools import partial
from itertools import chain

import xarray as xr

from xr_spatialtests._report.along_time import cell_panels, cells, panels, words
from xr_spatialtests._report.along_time.words import Entry
from xr_spatialtests._report.reading import restore_dim
from xr_spatialtests._report.report import Report, own_test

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
        "does {} vary with the index?",
        "there is a significant {way} relation with {on}",
        "a relation with {on}",
        "coefficient",
        "coefficient",
        ("positive", "negative"),
    ),
}
_CAPONERA = "Caponera, Marinucci and Vidotto (2026), doi:10.1080/01621459.2026.2639148"
_AVERAGED = "averaged over noise models after Harville (1974)"
_BOOTSTRAP = f"likelihood ratios with a wild bootstrap, in the setting of {_CAPONERA}"
_CITATIONS = {
    "series.trend": f"the t test of the slope, {_AVERAGED}",
    "series.breaks": f"the likelihood ratio of Quandt (1960), {_AVERAGED}",
    "series.compare": f"the test of Welch (1947), {_AVERAGED}",
    "series.regress": f"the t test of the coefficient, {_AVERAGED}",
    "sphere.trend": _BOOTSTRAP,
    "sphere.breaks": _BOOTSTRAP,
    "sphere.compare": _BOOTSTRAP,
    "sphere.cusum": _CAPONERA,
}
_THEIL_SEN = f"the slope of Sen (1968), and the t test of the ranks, {_AVERAGED}"
_BY_CHANGE = ("break_", "shift", "mean_shift", "rms_shift", "slope_before", "slope_after")


def _restored(result: xr.Dataset) -> xr.Dataset:
    names = [name for name in result if str(name).startswith(_BY_CHANGE) and name != "shift_gain"]
    result = restore_dim(result, "degree", ["pvalue_by_degree", "effective_steps"])
    return restore_dim(result, "change", [*names, "difference"])


def _report(result: xr.Dataset) -> Report:
    method = result.attrs["method"]
    accessor, test = method.split(".")
    entry = _ENTRIES.get(f"{test} {result.attrs.get('change')}", _ENTRIES[test])
    size = entry.estimate if accessor == "series" else f"mean_{entry.estimate}"
    # An area mean is quoted only with its own interval.
    is_quoted = accessor == "series" or f"{size}_lower" in result
    sizes = (size, f"{size}_lower", f"{size}_upper") * is_quoted
    report = Report(
        entry.name,
        entry.question,
        _THEIL_SEN if result.attrs.get("estimator") == "theil-sen" else _CITATIONS[method],
        partial(words.words, entry),
        partial(panels.panels, entry),
        ("best_model", "n_breaks", "break_time", "peak_time", *sizes, "pvalue_isotropic", "pvalue"),
        estimates=() if test == "breaks" else sizes[:1],
        cautions=lambda result: chain(words.cautions(result), words.listed_cautions(result)),
        test=words.cusum_test if test == "cusum" else own_test,
        prepare=_restored,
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
        cells=dims,
        row=partial(cells.row, entry),
    )


REPORTS = dict.fromkeys(_CITATIONS, _report)
