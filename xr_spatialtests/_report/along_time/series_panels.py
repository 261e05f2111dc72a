"""The figure of one series or one field along time. A result gets each panel that it can fill."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import special

from xr_spatialtests._report import batch, drawing, maps
from xr_spatialtests._report.along_time import groups, lags
from xr_spatialtests._report.along_time.cautions import LOW_GAIN
from xr_spatialtests._report.along_time.change_words import SHAPES, Model
from xr_spatialtests._report.along_time.series_words import description, is_field, is_partial
from xr_spatialtests._report.description import Wording
from xr_spatialtests._report.drawing import BLUE, GREY, RED
from xr_spatialtests._report.reading import tested_term
from xr_spatialtests._report.report import MapPanel, OnRequest, Panel, Panels, Report
from xr_spatialtests._report.spelling import spell_confidence, spell_date
from xr_spatialtests._report.verdicts import caption, is_found, is_tested, level_of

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
    process = one["process"]
    if not is_cusum:  # It scores a change after each step, and a break is dated by the next one.
        process = process.shift({process.dims[0]: 1})
    ax.plot(times, process, "o" if process.count() == 1 else "-", color=BLUE)
    name = f"{100 * one.attrs.get('level', 0.05):g}% threshold{' of the sum' if is_cusum else ''}"
    # The Cramér–von Mises statistic is an integral, which no height of the process decides.
    threshold = one.get("threshold", np.nan)
    heights = [] if one.attrs.get("functional") == "cvm" else [(threshold, RED, "--", name)]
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
        title = f"{title}: {caption(one)}"
        if is_found(one) and one.get("pvalue_summed", 0) > level_of(one):
            title += "\nSingle degrees show the change, and this sum does not"
    elif one["process"].count() > 1 and one["process"].max() == one["process"].min():
        title = "No date beats a smooth change"
    ax.set(ylabel="CUSUM process" if is_cusum else "Evidence for a break", title=title)
    ax.margins(x=0, y=0.2)
    drawing.legend(ax, loc="upper center", ncols=3, columnspacing=0.8, handlelength=1.4)


def _values(ax: "Axes", values: xr.DataArray, label: str, colour: str = GREY) -> np.ndarray:
    """Draw a record along time, and return the positions of its steps."""
    times = drawing.time_axis(ax, values)
    size = 3 if len(times) < 300 else 0.5
    ax.plot(times, values, ".-", color=colour, markersize=size, linewidth=0.7, label=label)
    return times


def _finish(ax: "Axes", one: xr.Dataset, name: str | None = None) -> None:
    ax.set(title=caption(one), ylabel=drawing.axis_label(one["observed"], name))
    ax.margins(x=0.01)
    low, high = ax.get_ylim()
    lines = len(ax.get_legend_handles_labels()[0])
    ax.set_ylim(low, high + 0.14 * lines * (high - low))  # Room for the legend.
    drawing.legend(ax, loc="upper left")


def _series(ax: "Axes", one: xr.Dataset, wording: Wording) -> None:
    """Draw the values, or a field's along one pattern, with the mean that was fitted to them."""
    observed, fit = one["observed"], one["fit"]
    if is_field(one):  # The mean along a pattern means nothing.
        observed, fit = (da.copy(data=da - observed.mean()) for da in (observed, fit))
    times, label = _values(ax, observed, "Data"), "Fit"
    if "gradual" in one:
        label = f"Fit: {SHAPES[Model(int(one['best_model']))]}"
    elif "index_values" in one:
        label = f"Fit on {one.attrs['on']}"
    elif not is_field(one) and (described := description(wording, one)).estimate.is_known:
        label = described.label
    used = fit.notnull().to_numpy()
    ax.plot(times[used], fit[used], color=BLUE, linewidth=2, label=drawing.plain(label))
    _mark_breaks(ax, one, times)
    _finish(ax, one, "Anomaly along the pattern" if is_field(one) else None)


def _scatter(ax: "Axes", one: xr.Dataset, wording: Wording) -> None:
    """Draw the values against the index, with the fitted line.

    Whatever else was fitted is taken off the values, which makes them partial residuals. Their
    least-squares line then has the coefficient as its slope.
    """
    described, index = description(wording, one), one["index_values"]
    used = (index.notnull() & one["observed"].notnull() & one["fit"].notnull()).to_numpy()
    x, observed, fit = (da.to_numpy()[used] for da in (index, one["observed"], one["fit"]))
    line = fit.mean() + described.estimate.value * (x - x.mean())
    ax.scatter(x, observed - fit + line, 14 if len(x) < 300 else 4, GREY, linewidths=0)
    ends = [x.argmin(), x.argmax()]
    ax.plot(x[ends], line[ends], color=BLUE, linewidth=2, label=drawing.plain(described.label))
    name = tested_term(one)
    if lag := lags.lag_of(one):
        name += f" at lag {lag:.0f}"
    ax.set_xlabel(drawing.axis_label(index, name, capital=False))
    _finish(ax, one, "Value less the other terms" if is_partial(one) else None)
    ax.margins(x=0.04)


def _composite(ax: "Axes", one: xr.Dataset, wording: Wording) -> None:
    """Draw the two sets of steps in their own colours, each with its fitted mean."""
    times = drawing.time_axis(ax, one["observed"])
    ax.plot(times, one["observed"], color="0.8", linewidth=0.6)
    for value, colour in ((True, RED), (False, BLUE)):
        chosen = ((one["index_values"] == value) & one["fit"].notnull()).to_numpy()
        label = drawing.plain(f"{tested_term(one)} is {str(value).lower()}")
        size = 4 if len(times) < 300 else 1.5
        ax.plot(times[chosen], one["observed"][chosen], "o", color=colour, ms=size, label=label)
        ax.plot(times[chosen], one["fit"][chosen], color=colour, linewidth=1.5)
    _add_estimate(ax, wording, one)
    _finish(ax, one)


def _add_estimate(ax: "Axes", wording: Wording, one: xr.Dataset) -> None:
    """Give the estimate a line of the legend, where no one curve stands for it."""
    ax.plot([], [], " ", label=drawing.plain(description(wording, one).label))


def _two_records(ax: "Axes", one: xr.Dataset, wording: Wording) -> None:
    """Draw both records, each with its mean or, for a test of ranks, its median."""
    first, other = one["observed"], one["observed_other"]
    other = other.rename({other.dims[0]: first.dims[0]})
    kinds = {type(da[da.dims[0]].to_numpy().flat[0]) for da in (first, other)}
    centre = np.nanmedian if one.attrs.get("estimator") == "ranks" else np.nanmean
    for values, label, colour in ((first, "This record", RED), (other, "The other record", BLUE)):
        if len(kinds) > 1:  # Dates of different calendars share no axis.
            values = xr.DataArray(values.to_numpy(), dims="step")
        times = _values(ax, values, label, colour)
        ax.plot(times[[0, -1]], [centre(values)] * 2, color=colour, linewidth=2)
    _add_estimate(ax, wording, one)
    _finish(ax, one)


def _differences(ax: "Axes", one: xr.Dataset, wording: Wording) -> None:
    """Draw the differences from a paired record or from a number, with their mean."""
    described = description(wording, one)
    _values(ax, one["observed"], "Differences")
    ax.axhline(0, color="black", linewidth=0.6)
    ax.axhline(described.estimate.value, color=BLUE, lw=2, label=drawing.plain(described.label))
    ax.axhspan(described.estimate.lower, described.estimate.upper, color=BLUE, alpha=0.15, lw=0)
    _finish(ax, one, "Difference")


def _by_lag(ax: "Axes", one: xr.Dataset) -> None:
    """Draw the correlation at each lag, and mark the significant lags and the strongest."""
    one = one.sortby("tried_lag")
    tried, correlation = one["tried_lag"], one["correlation_by_lag"]
    ax.plot(tried, correlation, "o-", color=BLUE, markersize=4, markerfacecolor="white")
    if (significant := one["pvalue_by_lag"] <= level_of(one)).any():
        label = f"Significant, allowing for {tried.size} lags"
        ax.plot(tried[significant], correlation[significant], "o", color=BLUE, ms=4, label=label)
    ax.axhline(0, color="black", linewidth=0.6)
    strongest = int(one["strongest_lag"])
    ax.axvline(strongest, color=RED, linewidth=1, label=f"Strongest: lag {strongest}")
    ax.set(xlabel=drawing.plain(f"Steps by which {tested_term(one)} leads"), title=caption(one))
    ax.set_ylabel("Correlation")
    drawing.whole_ticks(ax)
    drawing.legend(ax)


def _interval(ax: "Axes", one: xr.Dataset, wording: Wording) -> None:
    """Draw the estimate with its interval, where the result holds no series."""
    size = one[wording.estimate]
    places = np.arange(size.size)
    ax.axvline(0, color=GREY, linewidth=0.8)
    if f"{size.name}_lower" in one:
        low, high = (one[f"{size.name}_{end}"].to_numpy().ravel() for end in ("lower", "upper"))
        ax.hlines(places, low, high, color=BLUE, linewidth=2)
    ax.plot(size.to_numpy().ravel(), places, "o", color=BLUE)
    ax.set(xlabel=drawing.axis_label(size, wording.noun), yticks=[], title=caption(one))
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


def _pattern(ax: "Axes", one: xr.Dataset, wording: Wording, slot: int = 0, **style: Any) -> None:
    """Draw a field's estimate; of several breaks one, on a scale that they all share."""
    damped = "difference" in one and one.get("shift_gain", 1) < LOW_GAIN
    field = one["difference" if damped else wording.estimate]
    label, limit = drawing.axis_label(field, wording.noun), maps.colour_limit(field)
    title = caption(one)
    if "change" in field.dims:
        field, date = field.isel(change=slot, drop=True), one["break_time"].isel(change=slot)
        suffix = " (gradual)" if one["gradual"] else "" if is_found(one) else " (not significant)"
        title = f"After less before {spell_date(one, date)}{suffix}"
    if "mode" in field.dims:
        ax.plot(field.mode_degree, field, "o", color=BLUE, markersize=4)
        ax.axhline(0, color="0.8", linewidth=0.6, zorder=0)
        ax.set(xlabel="Degree ℓ", ylabel=label)
        drawing.whole_ticks(ax)
    else:
        order = one.attrs.get("healpix_order")
        maps.draw_map(ax, field, label, limit=limit, healpix_order=order, **style)
    ax.set_title(title)


def _data_panel(wording: Wording, one: xr.Dataset) -> Panel:
    """Return the panel that shows one series' values beside its estimate."""
    draw = _differences
    if "observed" not in one:
        draw = _interval
    elif "observed_other" in one:
        draw = _two_records
    elif "index_values" in one:
        draw = _composite if "where" in one.attrs else _scatter
    elif "fit" in one and wording.estimate != "difference":
        draw = _series
    return partial(draw, wording=wording)


def _series_panels(wording: Wording, one: xr.Dataset) -> Panels:
    drawn: Panels = {"lags": _by_lag} if "strongest_lag" in one else {}
    # A test that has always drawn its series keeps that name for the panel.
    is_along_time = "observed" in one and wording.estimate in ("slope", "shift", "jump")
    drawn["series" if is_along_time else wording.estimate] = _data_panel(wording, one)
    if "on" in one.attrs and "observed" in one and "strongest_lag" not in one:
        drawn["series"] = partial(_series, wording=wording)
    return drawn


def panels(wording: Wording, one: xr.Dataset) -> Panels:
    """Return the panels of one series or one field."""
    if one.attrs["method"].startswith("series"):
        return _series_panels(wording, one)
    drawn: Panels = {"process": _process} if "process" in one else {}
    if wording.estimate in one:
        is_map = "mode" not in one[wording.estimate].dims
        dated = np.flatnonzero(np.isfinite(one.get("break_index", 0)))
        for slot in [0, *dated[1:]]:
            draw = partial(_pattern, wording=wording, slot=slot)
            name = f"{wording.estimate} {slot}" if slot else wording.estimate
            drawn[name] = MapPanel(draw) if is_map else draw
    if "observed" in one:
        drawn["series"] = partial(_series, wording=wording)
    return drawn | ({"degrees": _by_degree} if "pvalue_by_degree" in one else {})


def batch_panels(wording: Wording, report: Report, result: xr.Dataset) -> Panels:
    """Return a panel for each season, month or index of one series; else a batch's usual ones."""
    if "observed" not in result or "variable" in result.dims:
        return batch.panels(result, report)
    if result["verdict"].size > batch.MAX_PANELS:
        return batch.panels(result, report)

    def draw(ax: "Axes", one: xr.Dataset) -> None:
        if not is_tested(one):
            drawing.not_tested(ax, one)
            return
        one = groups.own_steps(one)
        next(iter(_series_panels(wording, one).values()))(ax, one)

    overview = {name: OnRequest(panel) for name, panel in batch.panels(result, report).items()}
    return {**batch.panel_each(result, draw), **overview}


def index_maps(wording: Wording, report: Report, result: xr.Dataset) -> Panels:
    """Return a field's map for each of the indices on which it was regressed."""
    each = batch.panel_each(result, partial(_pattern, wording=wording))
    overview = {name: OnRequest(panel) for name, panel in batch.panels(result, report).items()}
    return {**{name: MapPanel(draw) for name, draw in each.items()}, **overview}
