"""What the tests of a change in a field answer, in plain words."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from xr_spatialtests._numerics.change.shapes import Model
from xr_spatialtests._report.reading import (
    decisive_pvalue,
    evidence,
    inconclusive,
    rejects,
    spell_date,
    spell_list,
    spell_p,
    spell_size,
)
from xr_spatialtests._report.report import Condition

SHAPES = {
    Model.NULL: "the null mean",
    Model.STEPS: "steps",
    Model.LINE: "a straight line",
    Model.BROKEN_LINE: "a broken line",
    Model.CURVE: "a curve",
}
# Under this share of a uniform change, the map of the tested degrees misleads about its size.
LOW_GAIN = 0.9
_POLYNOMIALS = ("", "a linear trend", "a quadratic trend", "a cubic trend")
_FEW_EFFECTIVE_STEPS = 6


def beyond(one: xr.Dataset) -> str:
    """Name what the null takes for granted, if that is more than a constant and the cycle."""
    null = one.attrs.get("null", 0)
    if isinstance(null, str):
        return f" beyond what follows {null}"
    name = _POLYNOMIALS[null] if null < len(_POLYNOMIALS) else f"a trend of degree {null}"
    return f" beyond {name}" if null else ""


def _p(one: xr.Dataset) -> str:
    return ("adjusted " if "pvalue_adjusted" in one else "") + spell_p(decisive_pvalue(one))


def _unseen(one: xr.Dataset, sought: str, support: str) -> str:
    """Word a test that does not reject."""
    if inconclusive(one):
        return (
            f"The test is inconclusive {support}: the record is so persistent that it cannot tell "
            f"{sought} from its own noise."
        )
    return f"There is no significant evidence of {sought} {support}."


def _signed(size: xr.DataArray, warm: tuple[str, str], other: tuple[str, str]) -> str:
    """Spell a size after one of a pair of words, the first of which is for a rise."""
    units = str(size.attrs.get("units", "1"))
    words = warm if units.split()[0] in ("K", "degR") else other
    return f"{words[bool(size < 0)]} by {spell_size(abs(size), units)}"


def _is_field(one: xr.Dataset) -> bool:
    return one.sizes.get("degree", 1) > 1


def _degrees(one: xr.Dataset, level: float, lead: str) -> list[str]:
    if "pvalue_by_degree" not in one:
        return []
    degrees = one.degree[one.pvalue_by_degree <= level]
    if not degrees.size or (not _is_field(one) and rejects(one, level)):
        return []
    lead = lead if rejects(one, level) else "Yet single degrees stand out"
    return [f"{lead}, adjusted for their number: {spell_list(degrees)}."]


def cusum(one: xr.Dataset, level: float) -> list[str]:
    """Word the CUSUM test."""
    if rejects(one, level):
        return [f"The mean has changed{beyond(one)} {evidence(one)}."]
    return [_unseen(one, f"a change in the mean{beyond(one)}", evidence(one))]


def _date(change: xr.Dataset) -> str:
    date, lower, upper = (
        spell_date(change, change[f"break_time{end}"]) for end in ("", "_lower", "_upper")
    )
    if np.isnan(change.break_index_lower) or change.attrs.get("at", "none") != "none":
        return date
    span = "that step alone" if lower == upper else f"{lower} to {upper}"
    return f"{date} ({100 * (1 - change.attrs['level']):g}% interval: {span})"


def _one_break(change: xr.Dataset) -> str:
    """Word the size and date of a break. Released results hold no sizes."""
    if "mean_shift" not in change:
        return f"a step from {_date(change)}"
    mean, rms = change.mean_shift, change.rms_shift
    if mean.isnull() or abs(mean) < rms / 4:
        return f"a pattern of {spell_size(rms)} (root mean square) from {_date(change)}"
    size = _signed(mean, ("warmer", "cooler"), ("higher", "lower"))
    if change.attrs["change"] == "slope":
        size = f"{'up' if mean > 0 else 'down'} by {spell_size(abs(mean), mean.attrs['units'])}"
    return f"{size}{' in the area mean' * _is_field(change)} from {_date(change)}"


def _gradual(one: xr.Dataset) -> list[str]:
    lead = f"The mean has changed gradually{beyond(one)} ({_p(one)})"
    if "best_model" not in one:
        return [f"{lead}.", "A trend fits better than steps, so no date can be given."]
    if not beyond(one) and "mean_change" in one and one.mean_change.notnull():
        rise = _signed(one.mean_change, ("warmed", "cooled"), ("risen", "fallen"))
        lead += f": {'its area mean' if _is_field(one) else 'it'} has {rise} over the record"
    shape = SHAPES[Model(int(one.best_model))].capitalize()
    sought = "a change of slope" if one.attrs["change"] == "slope" else "a step"
    lines = [f"{lead}.", f"{shape} fits better than {sought}, so no date can be given."]
    if one.break_index.count() == 1 and one.attrs["at"] == "none":
        date = spell_date(one, one.break_time.isel(change=0))
        lines[1] = f"{shape} fits better than {sought}, so the best date, {date}, means little."
    if one.attrs["null"] == 0 and one.attrs["change"] == "step":
        lines[1] += " To look for a step beyond a trend, set null=1 or higher."
    return lines


def breaks(one: xr.Dataset, level: float) -> list[str]:
    """Word the test of breaks."""
    slots = [one.isel(change=slot) for slot in np.flatnonzero(one.break_index.notnull())]
    slope, known = one.attrs.get("change") == "slope", one.attrs.get("at", "none") != "none"
    subject = "slope" if slope else "mean"
    null = "" if slope and one.attrs["null"] in (0, 1) else beyond(one)
    if not rejects(one, level):
        when = f" at {_date(slots[0])}" if known and slots else ""
        lines = [_unseen(one, f"a change in the {subject}{null}{when}", f"({_p(one)})")]
        if slots and not known:
            date = spell_date(one, slots[0].break_time)
            lines.append(f"The best candidate, which is not significant, is {date}.")
    elif one.gradual:
        lines = _gradual(one)
    else:
        found = "; ".join(map(_one_break, slots))
        lines = [f"The {subject} has changed{null} ({_p(one)}){': ' * bool(found)}{found}."]
        if slope and one.best_model == Model.STEPS:
            lines.append("Steps fit better than a change of slope; try change='step'.")
        elif "best_model" in one and one.best_model != Model.NULL:
            shape = SHAPES[Model.BROKEN_LINE] if slope else "steps"
            lines.append(f"No line or curve fits better than {shape}.")
            if one.get("best_model_breaks", 0) > one.attrs["max_breaks"] and not known:
                lines[-1] += " The best fit has further breaks; raise max_breaks to test them."
    return lines + _degrees(one, level, "Degrees that change")


def trend(one: xr.Dataset, level: float) -> list[str]:
    """Word the test of a trend."""
    size = f"{spell_size(one.rms_slope)} in root mean square"
    if one.mean_slope.notnull():
        mean = spell_size(one.mean_slope, signed=True)
        size = f"{mean} in the area mean, and {size}" if _is_field(one) else mean
    if not rejects(one, level):
        lines = [_unseen(one, f"a trend{beyond(one)}", f"({_p(one)})")]
        lines.append(f"The fitted slope is {size}.")
    else:
        lines = [f"There is a trend{beyond(one)} ({_p(one)}): {size}."]
        if (best := Model(int(one.best_model))) not in (Model.NULL, Model.LINE):
            lines.append(f"The change is better described as {SHAPES[best]}; see sphere.breaks.")
    return lines + _degrees(one, level, "Degrees with a trend")


def cautions(result: xr.Dataset, level: float) -> Iterator[Condition]:
    """Yield the reasons to read a test of a change with care."""
    pvalue = result["pvalue"]
    if "pvalue_isotropic" in result:
        published = result["pvalue_isotropic"]
        yield (
            (published <= level) & (pvalue > level) | (published > level) & (pvalue <= level),
            "The published p-value (pvalue_isotropic) and the default one disagree. Report the "
            "default: the published one needs an isotropic field with little persistence",
        )
        yield (
            pvalue > level,
            "Changes of opposite sign cancel in this statistic; sphere.breaks sees them",
        )
    # Where the status does not say so: in a result of format 1, or at a stricter level.
    yield (
        (result["effective_steps"] < _FEW_EFFECTIVE_STEPS)
        & (pvalue > level)
        & ~inconclusive(result),
        f"The record is worth under {_FEW_EFFECTIVE_STEPS} independent steps, so persistence "
        "and change are hard to tell apart",
    )
    if "gradual" in result and pvalue.ndim:
        yield result["gradual"] == 1, "The change is gradual, so its dates mean little"
    if "shift_gain" in result:
        yield (
            result["shift_gain"] < LOW_GAIN,
            f"Under this mask the map shift shows only {float(result.shift_gain.min()):.0%} "
            "of a change. Read the map difference, or select the region itself",
        )
