"""The words of the tests along time: the same for a series and for a field."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from xr_spatialtests._numerics.old_engine.breaks import Model
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._report.report import Condition, Words, own_test
from xr_spatialtests._report.spelling import (
    bounds_of,
    interval_of,
    spell_confidence,
    spell_date,
    spell_estimate,
    spell_list,
    spell_p,
    spell_size,
)
from xr_spatialtests._report.verdicts import is_found, is_inconclusive, is_not_found, level_of

SHAPES = {
    Model.NULL: "the null mean",
    Model.STEPS: "steps",
    Model.LINE: "a straight line",
    Model.BROKEN_LINE: "a broken line",
    Model.CURVE: "a curve",
}
# Under this share of a uniform change, the map of the tested degrees misleads about its size.
LOW_GAIN = 0.9
DOUBT = "the record is too short to tell even a large {} from its own noise"
_FEW_EFFECTIVE_STEPS = 6
_POLYNOMIALS = ("", "a linear trend", "a quadratic trend", "a cubic trend")


class Entry(NamedTuple):
    """The wording of one test along time.

    Attributes
    ----------
    name, question
        As in :class:`Report`.
    found, sought
        As in :class:`Words`, with places for {mean}, which is "pattern" if a field's area mean has
        no part in the finding, for the {way} of a series' estimate, and for the index {on}.
    estimate, noun
        The variable that holds the size, and its name. A field holds its map, with
        ``mean_{estimate}`` and ``rms_{estimate}``.
    ways
        The words for a positive and a negative estimate.
    amend
        Adds what only this test has to say.
    """

    name: str
    question: str
    found: str
    sought: str
    estimate: str
    noun: str
    ways: tuple[str, str] = ("upward", "downward")
    amend: Callable[["Entry", xr.Dataset, Words], Words] = lambda entry, one, words: words


def is_field(one: xr.Dataset) -> bool:
    """Tell whether a result is of several degrees at once, rather than of one series."""
    return one.attrs.get("lmax", 0) > 0


def is_known_date(one: xr.Dataset) -> bool:
    """Tell whether the user gave the date of the break."""
    return one.attrs.get("at", "none") != "none"


def beyond(one: xr.Dataset) -> str:
    """Name what the null takes for granted, if the question does not."""
    null = one.attrs.get("null", 0)
    if isinstance(null, str):
        return f" beyond what follows {null}"
    if null <= (one.attrs.get("change") == "slope"):
        return ""
    return f" beyond {_POLYNOMIALS[null] if null < 4 else f'a trend of degree {null}'}"


def fill(template: str, entry: Entry, one: xr.Dataset) -> str:
    """Fill the places of an entry's ``found`` or ``sought``."""
    mean, way = "mean", ""
    if is_field(one) and _is_only_pattern(entry, one):
        mean = "pattern"
    elif not is_field(one) and one["verdict"].ndim == 0 and "{way}" in template:
        # A Theil–Sen slope is 0 where most values are equal, and its statistic has the sign.
        size = one[entry.estimate if "lmax" not in one.attrs else f"mean_{entry.estimate}"]
        way = entry.ways[bool((size if size else one["statistic"]) < 0)]
    on = one["term"].item() if "term" in one.coords else one.attrs.get("on")
    return " ".join(template.format(mean=mean, way=way, on=on).split()) + beyond(one)


def _degrees(one: xr.Dataset) -> np.ndarray:
    if "pvalue_by_degree" not in one:
        return np.array([])
    return one["degree"].to_numpy()[one["pvalue_by_degree"] <= level_of(one)]


def _is_only_pattern(entry: Entry, one: xr.Dataset) -> bool:
    """Tell whether some degrees have changed, and the area mean shows no sign of it."""
    degrees, bounds = _degrees(one), bounds_of(one, f"mean_{entry.estimate}")
    has_moved = bool(bounds) and bool(((one[bounds[0]] > 0) | (one[bounds[1]] < 0)).any())
    # An interval at a date that was searched for is too narrow to decide it.
    is_searched = one.attrs.get("at") == "none"
    return len(degrees) > 0 and 0 not in degrees and (is_searched or not has_moved)


def _size(entry: Entry, one: xr.Dataset) -> str:
    """Spell the estimate. A field's area mean is not what was tested, so it needs an interval."""
    name, mean, rms = entry.estimate, f"mean_{entry.estimate}", f"rms_{entry.estimate}"
    if one.attrs["method"].startswith("series"):
        return spell_estimate(one, name)
    parts = []
    if mean in one and not np.isnan(interval_of(one, mean)[0]):
        parts.append(spell_estimate(one, mean) + " in the area mean" * is_field(one))
    if rms in one and (is_field(one) or not parts):
        parts.append(f"{spell_size(one[rms])} in root mean square")
    return ", and ".join(parts)


def spell_detectable(entry: Entry, size: xr.DataArray | float, one: xr.Dataset) -> str:
    """Say what a test that found nothing is worth."""
    words = spell_size(size, one["detectable"].attrs.get("units", "1"))
    words += " in root mean square" * is_field(one)
    return f"a {entry.noun} of {words} would have been found four times in five"


def more_evidence(one: xr.Dataset) -> list[str]:
    """Name the sources of evidence on the noise, unless one was used."""
    if one.attrs.get("noise") in ("pooled", "control") or "replicates" in one.attrs:
        return []
    ways = "an unforced run as noise=control, or an ensemble's dimension as replicates="
    if one["verdict"].ndim:
        ways += ', or let the cells learn from each other with noise="pooled"'
    return [f"for a sharper test, give more evidence on the noise: {ways}"]


def words(entry: Entry, one: xr.Dataset) -> Words:
    """Word the test of one series or of one field."""
    size = "" if "change" in one.dims else _size(entry, one)
    sizes = [f"the {entry.noun} is {size}"] if size else []
    said = Words(
        fill(entry.found, entry, one),
        fill(entry.sought, entry, one),
        DOUBT.format(entry.noun),
        sizes,
        more_evidence(one) if is_inconclusive(one) else [],
    )
    said = entry.amend(entry, one, said)
    sizes = [*said.sizes]
    if not is_found(one) and np.isfinite(one.get("detectable", np.nan)):
        sizes.append(spell_detectable(entry, one["detectable"], one))
    if is_field(one) and len(degrees := _degrees(one)) and not said.support:
        lead = "significant degrees" if is_found(one) else "yet single degrees stand out"
        sizes.append(f"{lead}, adjusted for their number: {spell_list(degrees)}")
    return said._replace(sizes=sizes)


def trend(entry: Entry, one: xr.Dataset, said: Words) -> Words:
    """Point to the test of breaks where the change may be no line."""
    breaks = one.attrs["method"].replace("trend", "breaks")
    best = Model(int(one.get("best_model", Model.LINE)))
    if is_found(one) and best not in (Model.NULL, Model.LINE):
        return said._replace(advice=[f"the change is more like {SHAPES[best]}; see {breaks}"])
    return said


def cusum_test(result: xr.Dataset, level: float) -> tuple[xr.DataArray, xr.DataArray]:
    """Let single degrees decide where the sum, in which changes cancel, sees nothing."""
    pvalue, weak = own_test(result, level)
    if "pvalue_by_degree" not in result:
        return pvalue, weak
    least = result["pvalue_by_degree"].fillna(1).min("degree")
    return pvalue.where((pvalue <= level) | (least > level) | pvalue.isnull(), least), weak


def cusum(entry: Entry, one: xr.Dataset, said: Words) -> Words:
    """Add the date of the peak, and say so if only single degrees have seen the change."""
    if not is_found(one):
        cancels = ["changes of opposite sign cancel in this sum; sphere.breaks sees them"]
        return said if "pvalue_by_degree" in one else said._replace(advice=cancels)
    peak = [spell_date(one, one["peak_time"])] if "peak_time" in one else []
    said = said._replace(
        sizes=[f"the CUSUM process peaks at {date}" for date in peak],
        advice=["for the size, date and map of the change, use sphere.breaks"],
    )
    if one["pvalue"] <= level_of(one):
        return said
    degrees = _degrees(one)
    return said._replace(
        found=f"{said.found} at degree{'s' * (len(degrees) > 1)} {spell_list(degrees)}",
        support=f"{spell_p(one['decisive'])}, adjusted for the number of degrees",
        sizes=[
            "the published sum over all degrees, in which changes of opposite sign cancel, does "
            f"not show it ({spell_p(one['pvalue'])})",
            *(f"so its peak, at {date}, need not date the change" for date in peak),
        ],
    )


def _date(change: xr.Dataset) -> str:
    date, lower, upper = (
        spell_date(change, change[f"break_time{end}"]) for end in ("", "_lower", "_upper")
    )
    if change["break_index_lower"].isnull() or is_known_date(change):
        return date
    return f"{date} ({spell_confidence(change)} interval: {lower} to {upper})"


def _one_break(entry: Entry, change: xr.Dataset) -> str:
    size = _size(entry, change)
    line = (
        f"the {entry.noun} at {_date(change)} is {size}"
        if size
        else f"it dates from {_date(change)}"
    )
    if "slope_before" in change and change["slope_before_lower"].notnull():
        before, after = (spell_estimate(change, f"slope_{side}") for side in ("before", "after"))
        slope = "The area mean's slope" if is_field(change) else "The slope"
        line += f". {slope} is {before} before it, and {after} after"
    return line


def _gradual(entry: Entry, one: xr.Dataset, said: Words) -> Words:
    shape = SHAPES[Model(int(one["best_model"]))] if "best_model" in one else "a trend"
    date, advice = "no date can be given", []
    if one["break_index"].count() == 1 and not is_known_date(one):
        date = f"the best date, {spell_date(one, one['break_time'].isel(change=0))}, means little"
    if one.attrs.get("null", 0) == 0 and one.attrs.get("change", "step") == "step":
        test = one.attrs["method"].replace("breaks", "trend")
        advice = [f"for its rate, use {test}. To look for a step beyond a trend, set null=1"]
    return said._replace(
        found=said.found.replace("changed", "changed gradually"),
        sizes=[f"{shape} fits better than a {entry.noun}, so {date}"],
        advice=advice,
    )


def breaks(entry: Entry, one: xr.Dataset, said: Words) -> Words:
    """Add the date and size of each break, or say that the change has no date."""
    slots = [one.isel(change=slot) for slot in np.flatnonzero(one["break_index"].notnull())]
    if not is_found(one):
        if slots and is_known_date(one):
            return said._replace(sizes=[_one_break(entry, slots[0])])
        dates = (spell_date(one, slot["break_time"]) for slot in slots[:1])
        return said._replace(sizes=[f"the best candidate, not significant, is {d}" for d in dates])
    if one["gradual"]:
        return _gradual(entry, one, said)
    advice = []
    if one.attrs.get("change") == "slope" and one["best_model"] == Model.STEPS:
        advice.append("steps fit better than a change of slope; try change='step'")
    elif one.get("best_model_breaks", 0) > one.attrs["max_breaks"] and not is_known_date(one):
        advice.append("the best fit has further breaks; raise max_breaks to test them")
    return said._replace(sizes=[_one_break(entry, slot) for slot in slots], advice=advice)


def cautions(result: xr.Dataset) -> Iterator[Condition]:
    """Yield the reasons to read a test along time with care."""
    found, level = is_found(result), level_of(result)
    if result.attrs.get("noise") == "white" and "autocorrelation" in result:
        yield (
            result["autocorrelation"] > 2 / result["n"].clip(1) ** 0.5,
            "the residuals are autocorrelated, so noise='white' makes p-values too small",
        )
    if "pvalue_isotropic" in result:
        published, own = result["pvalue_isotropic"], result["pvalue"]
        yield (
            ((published <= level) != (own <= level)) & (published + own).notnull(),
            "the published p-value (pvalue_isotropic) and the default one disagree. Report the "
            "default: the published one needs an isotropic field with little persistence",
        )
    if result.attrs["method"] == "sphere.compare":
        yield (
            result["status"] == Status.MOVING_GAPS,
            "both records must lack the same cells. If their grids differ, regrid one of them",
        )
    if "shift_gain" in result:
        yield (
            found & (result["shift_gain"] < LOW_GAIN),
            f"under this mask the map shift shows only {float(result.shift_gain.min()):.0%} "
            "of a change. Read the map difference, or select the region itself",
        )
    if result.attrs.get("estimator") == "theil-sen":
        yield (
            result["slope"] == 0,
            "the Theil–Sen slope is exactly 0 where many values are equal, as dry days are. The "
            "p-value holds, and statistic has the trend's sign; for its size, use least squares",
        )


def listed_cautions(result: xr.Dataset) -> Iterator[Condition]:
    """Yield the cautions that some cell of almost any map would earn, and a map is spared."""
    if "gradual" in result and result["verdict"].ndim:
        yield is_found(result) & (result["gradual"] == 1), "a gradual change has no date"
    if "effective_steps" not in result:
        return
    few = result["effective_steps"] < _FEW_EFFECTIVE_STEPS
    worth = f"the record is worth under {_FEW_EFFECTIVE_STEPS} independent steps"
    if result.attrs["method"] == "series.trend":
        yield few & is_found(result), f"{worth}, and a random walk can also give such a trend"
    elif "detectable" not in result:  # A stored result may not say that it is inconclusive.
        yield few & is_not_found(result), f"{worth}, so a change could have passed for persistence"
