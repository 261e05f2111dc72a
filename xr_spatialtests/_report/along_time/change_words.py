"""What only the tests of a change have to say: its date, its shape and its two sizes."""

import numpy as np
import xarray as xr

from xr_spatialtests._numerics.engine.results import Model as Model
from xr_spatialtests._report.along_time.series_words import (
    aspect,
    description,
    is_field,
    is_known_date,
    spell_field_size,
)
from xr_spatialtests._report.description import Estimate, Wording
from xr_spatialtests._report.report import Words
from xr_spatialtests._report.spelling import spell_confidence, spell_date, spell_p
from xr_spatialtests._report.verdicts import is_found, level_of

SHAPES = {
    Model.NULL: "the null mean",
    Model.STEPS: "steps",
    Model.LINE: "a straight line",
    Model.BROKEN_LINE: "a broken line",
    Model.CURVE: "a curve",
}


def trend(wording: Wording, one: xr.Dataset, said: Words) -> Words:
    """Point to the test of breaks where the change may be no line."""
    breaks = one.attrs["method"].replace("trend", "breaks")
    best = Model(int(one.get("best_model", Model.LINE)))
    if is_found(one) and best not in (Model.NULL, Model.LINE):
        advice = f"the change is more like {SHAPES[best]} than a straight line, so try {breaks}"
        return said._replace(advice=[advice])
    return said


def summed_pvalue(result: xr.Dataset) -> xr.DataArray:
    """Return the p-value of the CUSUM test's summed series. Older results have no other."""
    return result.get("pvalue_summed", result["pvalue"])


def cusum(wording: Wording, one: xr.Dataset, said: Words) -> Words:
    """Add the date of the peak, and say so if only single degrees have seen the change."""
    if not is_found(one):
        cancels = "changes of opposite sign cancel in this sum, so try sphere.breaks as well"
        return said if "pvalue_summed" in one else said._replace(advice=[cancels])
    sizes = []
    if "peak_time" in one:
        sizes.append(f"the CUSUM process peaks at {spell_date(one, one['peak_time'])}")
    if (summed := summed_pvalue(one)) > level_of(one):
        sizes = [
            "the published sum over all degrees, in which changes of opposite sign cancel, does "
            f"not show it ({spell_p(summed)})",
            *(f"{peak}, but that need not be the date of the change" for peak in sizes),
        ]
    advice = "for the size, date and map of the change, use sphere.breaks"
    return said._replace(sizes=sizes, advice=[advice])


def _date(change: xr.Dataset) -> str:
    date, lower, upper = (
        spell_date(change, change[f"break_time{end}"]) for end in ("", "_lower", "_upper")
    )
    if change["break_index_lower"].isnull() or is_known_date(change):
        return date
    return f"{date} ({spell_confidence(change)} interval: {lower} to {upper})"


def differ_much(jump: xr.DataArray | float, shift: xr.DataArray | float) -> np.ndarray:
    """Tell where a change's two sizes have opposite signs, or one is under half of the other."""
    return np.abs(jump - shift) > np.maximum(np.abs(jump), np.abs(shift)) / 2


def why_sizes_differ(one: xr.Dataset) -> str:
    """Say why ``shift`` is not ``jump``."""
    if one.attrs.get("estimator") == "ranks":
        return (
            "a test of ranks measures the change in a typical value (jump), whereas the plain "
            "means are swayed by the extreme ones"
        )
    plain = "plain slopes" if one.attrs.get("change") == "slope" else "plain means"
    return (
        "the test measures the change close to its date (jump), as persistent noise requires, "
        f"whereas the {plain} also take in whatever the record does further away"
    )


def _one_break(wording: Wording, change: xr.Dataset) -> list[str]:
    if change.attrs["method"].startswith("sphere"):
        size = spell_field_size(wording, change)
    else:
        size = str(Estimate.read(change, wording.estimate))
    date = _date(change)
    clauses = [f"the {wording.noun} at {date} is {size}" if size else f"it dates from {date}"]
    before, after = (Estimate.read(change, f"slope_{side}") for side in ("before", "after"))
    if before.has_interval:
        slope = "the slope of the area mean" if is_field(change) else "the slope"
        clauses.append(f"{slope} is {before} before it, and {after} after")
    plain_size = "mean_shift" if "mean_shift" in change else "shift"
    jump, shift = Estimate.read(change, "jump"), Estimate.read(change, plain_size)
    # The two sizes of an area mean that has not changed differ only by noise.
    matters = not is_field(change) or jump.excludes_zero or shift.excludes_zero
    if matters and differ_much(jump.value, shift.value):
        plain = "those slopes" if before.has_interval else "the means before and after"
        clauses += [
            f"{plain}, however, differ by {shift}, which the result calls {plain_size}",
            why_sizes_differ(change),
        ]
    return clauses


def _gradual(wording: Wording, one: xr.Dataset, said: Words) -> Words:
    best = Model(int(one.get("best_model", Model.NULL)))
    shape = "a trend" if best == Model.NULL else SHAPES[best]
    date, sizes, advice = "no date can be given", [], []
    if is_known_date(one):
        date = "the change need not belong to that date"
        sizes = _one_break(wording, one.isel(change=0))
    elif one["break_index"].count() == 1:
        date = f"the best date, {spell_date(one, one['break_time'].isel(change=0))}, means little"
    if one.attrs.get("null", 0) == 0 and one.attrs.get("change", "step") == "step":
        test = one.attrs["method"].replace("breaks", "trend")
        advice = [f"for its rate, use {test}. To look for a step beyond a trend, set null=1"]
    return said._replace(
        claim=said.claim.replace("changed", "changed gradually"),
        sizes=[*sizes, f"{shape} fits better than a {wording.noun}, so {date}"],
        advice=advice,
    )


def breaks(wording: Wording, one: xr.Dataset, said: Words) -> Words:
    """Add the date and size of each break, or say that the change has no date."""
    changes = [one.isel(change=slot) for slot in np.flatnonzero(one["break_index"].notnull())]
    if not is_found(one):
        if changes and is_known_date(one):
            return said._replace(sizes=_one_break(wording, changes[0]))
        dates = (spell_date(one, change["break_time"]) for change in changes[:1])
        return said._replace(sizes=[f"if there was one, its likeliest date is {d}" for d in dates])
    if one["gradual"]:
        return _gradual(wording, one, said)
    # Several breaks may earn the same explanation, which is given once.
    sizes = list(dict.fromkeys(line for each in changes for line in _one_break(wording, each)))
    means = (description(wording, change).estimate for change in changes)
    if aspect(wording, one) == "field" and any(mean.excludes_zero for mean in means):
        sizes.append(
            "the area mean's interval takes the date as known. Once the search for a date and "
            "the number of degrees are allowed for, its change is not significant by itself"
        )
    advice = []
    if one.attrs.get("change") == "slope" and one["best_model"] == Model.STEPS:
        advice.append("steps fit better than a change of slope, so try change='step'")
    elif one.get("best_model_breaks", 0) > one.attrs["max_breaks"] and not is_known_date(one):
        advice.append("the best fit has further breaks. Raise max_breaks to test them")
    return said._replace(sizes=sizes, advice=advice)
