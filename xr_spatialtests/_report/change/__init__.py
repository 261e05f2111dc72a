"""Words and panels of the tests of a change in a field."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from xr_spatialtests._report.change import panels
from xr_spatialtests._report.reading import decisive_pvalue as decisive_pvalue
from xr_spatialtests._report.reading import (
    evidence,
    rejects,
    spell,
    spell_list,
)
from xr_spatialtests._report.reading import spell_p as spell_p
from xr_spatialtests._report.report import Condition, Panels, Report

_CAPONERA = "Caponera, Marinucci and Vidotto (2026), doi:10.1080/01621459.2026.2639148"
# Below this the bootstrap's false alarms rise clearly above its level.
_FEW_EFFECTIVE_STEPS = 6


def _change(one: xr.Dataset, level: float) -> list[str]:
    if rejects(one, level):
        return [f"The mean has changed {evidence(one)}."]
    return [f"There is no significant evidence of a change in the mean {evidence(one)}."]


def _dated(change: xr.Dataset) -> str:
    date = spell(change.break_time)
    if np.isnan(change.break_index_lower):
        return date
    bounds = f"{spell(change.break_time_lower)} to {spell(change.break_time_upper)}"
    return f"{date} ({100 * (1 - change.attrs['level']):g}% interval {bounds})"


def _breaks(one: xr.Dataset, level: float) -> list[str]:
    lines = _change(one, level)
    used = np.flatnonzero(one.break_index.notnull())
    dates = "; ".join(_dated(one.isel(change=slot)) for slot in used)
    if dates and rejects(one, level):
        lines.append(f"{'Breaks' if len(used) > 1 else 'Break'}, by the first step after: {dates}.")
    elif dates:
        lines.append(f"The best candidate, which is not significant, is {dates}.")
    if (degrees := one.degree[one.pvalue_by_degree <= level]).size:
        lead = "Degrees that change" if rejects(one, level) else "Yet single degrees stand out"
        lines.append(f"{lead}, adjusted for their number: {spell_list(degrees)}.")
    return lines


def _cautions(result: xr.Dataset, level: float) -> Iterator[Condition]:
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
    if "effective_steps" in result:
        yield (
            result["effective_steps"] < _FEW_EFFECTIVE_STEPS,
            f"The record is worth under {_FEW_EFFECTIVE_STEPS} independent steps, so persistence "
            "and change are hard to tell apart",
        )
    if "gradual" in result:
        yield (
            result["gradual"] == 1,
            "The change is gradual: a trend fits better than steps, so the dates mean little",
        )


def _breaks_panels(result: xr.Dataset) -> Panels:
    slots = np.flatnonzero(result.break_index.notnull())[1:]
    return {
        "process": panels.breaks_process,
        "degrees": panels.by_degree,
        "shift": panels.shift_map,
        **{f"shift {slot}": partial(panels.shift_map, slot=slot) for slot in slots},
    }


_CHANGED = "has the mean of {} changed?"

REPORTS = {
    "sphere.cusum": Report(
        "Spherical CUSUM test",
        _CHANGED,
        _change,
        ("statistic", "pvalue", "pvalue_isotropic"),
        _CAPONERA,
        _cautions,
        lambda _: {"process": panels.cusum_process},
    ),
    "sphere.breaks": Report(
        "Rotation-invariant break test",
        _CHANGED,
        _breaks,
        ("statistic", "pvalue", "n_breaks", "break_time", "gradual"),
        f"an extension of {_CAPONERA}",
        _cautions,
        _breaks_panels,
    ),
}
