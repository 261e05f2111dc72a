"""The figure of one series or one field along time. A result gets each panel that it can fill."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import special

from xr_spatialtests._report import drawing, maps
from xr_spatialtests._report.along_time.words import LOW_GAIN, SHAPES, Entry, Model, is_field
from xr_spatialtests._report.drawing import BLUE, GREY, RED
from xr_spatialtests._report.report import MapPanel, Panels
from xr_spatialtests._report.spelling import (
    bounds_of,
    spell_confidence,
    spell_date,
    spell_estimate,
    spell_p,
)
from xr_spatialtests._report.verdicts import caption, is_found, level_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _dated(one: xr.Dataset) -> list[xr.Dataset]:
    """Return the breaks that the summary dates."""
    if "break_index" not in one or not is_found(one) or one["gradual"]:
        return []
    return [one.isel(change=slot) for slot in np.flatnonzero(one["break_index"].notnull())]


def _mark_breaks(ax: "Axes", one: xr.Dataset, times: np.ndarray) -> None:
    changes = _dated(one)
    for change in changes:
        label = f"Break at {spell_date(one, change['break_time'])}" if len(changes) < 4 else None
        ax.axvline(times[int(change["break_index"])], color=RED, linewidth=1, label=label)
        if change["break_index_lower"].notnull():
            ends = (times[int(change[f"break_index_{end}"])] for end in ("lower", "upper"))
            label = f"{spell_confidence(one)} interval" if change is changes[-1] else None
            ax.axvspan(*ends, color=RED, alpha=0.12, linewidth=0, label=label)


def _process(ax: "Axes", one: xr.Dataset) -> None:
    """Draw the evidence by date under its threshold. The published CUSUM's has two signs."""
    times, is_cusum = drawing.time_axis(ax, one["process"]), "pvalue_isotropic" in one
    ax.plot(times, one["process"], "o" if one["process"].count() == 1 else "-", color=BLUE)
    name = f"{100 * one.attrs.get('level', 0.05):g}% threshold"
    # The Cramér–von Mises statistic is an integral, which no height of the process decides.
    heights = [] if one.attrs.get("functional") == "cvm" else [(one["threshold"], RED, "--", name)]
    if heights and is_cusum and one["pvalue_isotropic"].notnull():
        heights.append((special.kolmogi(0.05), GREY, ":", "5% threshold if isotropic"))
    for height, colour, style, label in heights:
        if np.isfinite(height):
            ax.axhline(float(height), color=colour, linestyle=style, label=label)
            if is_cusum:
                ax.axhline(-float(height), color=colour, linestyle=style)
    for change in _dated(one):
        ax.axvline(times[int(change["break_index"])], color=RED, linewidth=1)
    degrees = dict.fromkeys(str(one.attrs[key]) for key in ("lmin", "lmax"))
    title = f"Degree{'s' * (len(degrees) > 1)} {'–'.join(degrees)}"
    if is_cusum and one["pvalue"].notnull():
        title = f"Sum over {title.lower()}: {spell_p(one['pvalue'])}"
    elif one["process"].count() > 1 and one["process"].max() == one["process"].min():
        title = "No date beats a smooth change"
    ax.set(ylabel="CUSUM process" if is_cusum else "Evidence for a break", title=title)
    ax.margins(x=0, y=0.2)
    drawing.legend(ax, loc="upper center", ncols=3, columnspacing=0.8, handlelength=1.4)


def _series(ax: "Axes", one: xr.Dataset, entry: Entry) -> None:
    """Draw the values, or a field's along one pattern, with the mean that was fitted to them."""
    observed, fit, times = one["observed"], one["fit"], drawing.time_axis(ax, one["observed"])
    if is_field(one):  # The mean along a pattern means nothing.
        observed, fit = (da.copy(data=da - observed.mean()) for da in (observed, fit))
    size = 3 if len(times) < 300 else 0.5
    ax.plot(times, observed, ".-", color=GREY, markersize=size, linewidth=0.7, label="Data")
    label = "Fit"
    if "gradual" in one:
        label = f"Fit: {SHAPES[Model(int(one['best_model']))]}"
    elif bounds_of(one, entry.estimate):
        label = f"{entry.noun.capitalize()} {spell_estimate(one, entry.estimate)}"
    used = fit.notnull().to_numpy()
    ax.plot(times[used], fit[used], color=BLUE, linewidth=2, label=drawing.plain(label))
    _mark_breaks(ax, one, times)
    name = "Anomaly along the pattern" if is_field(one) else None
    ax.set(title=caption(one), ylabel=drawing.axis_label(observed, name))
    ax.margins(x=0.01)
    drawing.legend(ax)


def _interval(ax: "Axes", one: xr.Dataset, entry: Entry) -> None:
    """Draw the estimate with its interval, where the result holds no series."""
    size = one[entry.estimate]
    places = np.arange(size.size)
    ax.axvline(0, color=GREY, linewidth=0.8)
    if f"{size.name}_lower" in one:
        low, high = (one[f"{size.name}_{end}"].to_numpy().ravel() for end in ("lower", "upper"))
        ax.hlines(places, low, high, color=BLUE, linewidth=2)
    ax.plot(size.to_numpy().ravel(), places, "o", color=BLUE)
    ax.set(xlabel=drawing.axis_label(size, entry.noun), yticks=[], title=caption(one))
    ax.set_ylabel(f"Estimate and {spell_confidence(one)} interval")


def _by_degree(ax: "Axes", one: xr.Dataset) -> None:
    """Draw the adjusted p-value of each degree, with stronger evidence higher."""
    pvalue, level = one["pvalue_by_degree"], level_of(one)
    ax.vlines(one.degree, 1, pvalue, color="0.8")
    ax.scatter(one.degree, pvalue, c=np.where(pvalue <= level, RED, GREY), zorder=3)
    ax.axhline(level, color=RED, linestyle="--")
    least = np.nanmin([level, 1 / (one.attrs["n_resamples"] + 1), *pvalue.to_numpy()])
    ax.set(yscale="log", ylim=(1.2, max(least, 1e-16) / 1.5), title="Evidence by scale")
    ax.set_xlim(float(one.degree.min()) - 0.7, float(one.degree.max()) + 0.7)
    scale = "Half-waves across the region" if "wavelength" in one.coords else "Degree ℓ"
    ax.set(xlabel=scale, ylabel="Adjusted p-value")
    drawing.whole_ticks(ax)


def _pattern(ax: "Axes", one: xr.Dataset, entry: Entry, slot: int = 0, **style: Any) -> None:
    """Draw a field's estimate; of several breaks one, on a scale that they all share."""
    damped = "difference" in one and one.get("shift_gain", 1) < LOW_GAIN
    field = one["difference" if damped else entry.estimate]
    label, limit = drawing.axis_label(field, entry.noun), maps.colour_limit(field)
    title = caption(one)
    if "change" in field.dims:
        field, date = field.isel(change=slot, drop=True), one["break_time"].isel(change=slot)
        doubt = " (gradual)" if one["gradual"] else "" if is_found(one) else " (not significant)"
        title = f"After less before {spell_date(one, date)}{doubt}"
    if "mode" in field.dims:
        ax.plot(field.mode_degree, field, "o", color=BLUE, markersize=4)
        ax.axhline(0, color="0.8", linewidth=0.6, zorder=0)
        ax.set(xlabel="Degree ℓ", ylabel=label)
        drawing.whole_ticks(ax)
    else:
        order = one.attrs.get("healpix_order")
        maps.draw_map(ax, field, label, limit=limit, healpix_order=order, **style)
    ax.set_title(title)


def panels(entry: Entry, one: xr.Dataset) -> Panels:
    """Return the panels of one series or one field."""
    drawn: Panels = {"series": partial(_series, entry=entry)} if "observed" in one else {}
    if one.attrs["method"].startswith("series"):
        return drawn or {entry.estimate: partial(_interval, entry=entry)}
    if entry.estimate in one:
        is_map, patterns = "mode" not in one[entry.estimate].dims, {}
        dated = np.flatnonzero(np.isfinite(one.get("break_index", 0)))
        for slot in [0, *dated[1:]]:
            draw = partial(_pattern, entry=entry, slot=slot)
            name = f"{entry.estimate} {slot}" if slot else entry.estimate
            patterns[name] = MapPanel(draw) if is_map else draw
        drawn = patterns | drawn
    if "process" in one:
        drawn = {"process": _process} | drawn
    return drawn | ({"degrees": _by_degree} if "pvalue_by_degree" in one else {})
