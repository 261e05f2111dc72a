"""Panels of the tests of a change in a field."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy import special

from xr_spatialtests._numerics.change.shapes import Model
from xr_spatialtests._report import drawing, maps
from xr_spatialtests._report.change.words import LOW_GAIN, SHAPES
from xr_spatialtests._report.drawing import BLUE, GREY, RED
from xr_spatialtests._report.reading import spell_date, spell_p

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KOLMOGOROV_5_PER_CENT = special.kolmogi(0.05)


def _draw_process(ax: "Axes", result: xr.Dataset, label: str) -> np.ndarray:
    times = drawing.time_axis(ax, result.process)
    ax.plot(times, result.process, "o" if result.process.count() == 1 else "-", color=BLUE)
    ax.set_xlim(times[0], times[-1])
    window = dict.fromkeys(str(result.attrs.get(key, "")) for key in ("lmin", "lmax"))
    verdict = f", {spell_p(result.pvalue)}" if result.pvalue.notnull() else ""
    ax.set(ylabel=label, title=f"Degree{'s' * (len(window) > 1)} {'–'.join(window)}{verdict}")
    return times


def cusum_process(ax: "Axes", result: xr.Dataset) -> None:
    """Draw the published process between its two thresholds."""
    _draw_process(ax, result, "CUSUM process")
    ax.axhline(0, color="0.8", linewidth=0.6, zorder=0)
    published = _KOLMOGOROV_5_PER_CENT if result.pvalue_isotropic.notnull() else np.nan
    for height, colour, style, label in (
        (float(result.threshold), RED, "--", "5% threshold, bootstrap"),
        (published, GREY, ":", "5% threshold if isotropic"),
    ):
        if np.isfinite(height):
            ax.axhline(height, color=colour, linestyle=style, label=label)
            ax.axhline(-height, color=colour, linestyle=style)
    if ax.get_legend_handles_labels()[0]:
        ax.margins(y=0.2)
        drawing.legend(ax, loc="upper center", ncols=2)


def breaks_process(ax: "Axes", result: xr.Dataset) -> None:
    """Draw the evidence by date with its threshold, and the dates with their intervals."""
    # Results of format 1 hold a squared CUSUM.
    name = "Evidence (s.d. of the null)" if "best_model" in result else "Squared CUSUM process"
    times, level = _draw_process(ax, result, name), result.attrs["level"]
    if result.threshold.notnull():
        label = f"{100 * level:g}% threshold"
        ax.axhline(float(result.threshold), color=RED, linestyle="--", label=label)
    heights = np.r_[0, result.process, result.threshold]
    bottom, span = np.nanmin(heights), (np.nanmax(heights) - np.nanmin(heights)) or 1
    kind = "Break" if result.n_breaks > 0 else "Candidate"
    slots = np.flatnonzero(result.break_index.notnull() & ~result.gradual.astype(bool))
    for order, slot in enumerate(slots):
        change, hidden = result.isel(change=slot), "_" * bool(order)
        date = times[int(change.break_index)]
        ax.axvline(date, ymax=0.8, color="black", linewidth=1, label=hidden + kind)
        if change.break_index_lower.notnull():
            # Staggered bars, because the intervals of neighbours may overlap.
            ax.plot(
                times[[int(change.break_index_lower), int(change.break_index_upper)]],
                [bottom + span * (1.05 + 0.04 * (order % 2))] * 2,
                "|-",
                color=GREY,
                label=f"{hidden}{100 * (1 - level):g}% interval",
            )
    if result.gradual:
        ax.set_title(f"{ax.get_title()}: gradual, no date")
    ax.set_ylim(bottom - 0.03 * span, bottom + 1.35 * span)
    if ax.get_legend_handles_labels()[0]:
        drawing.legend(ax, loc="upper center", ncols=3, columnspacing=0.8, handlelength=1.4)


def leading_series(ax: "Axes", result: xr.Dataset) -> None:
    """Draw the data along one pattern, with the mean that was fitted to it."""
    times, best = drawing.time_axis(ax, result.observed), Model(int(result.best_model))
    shape = SHAPES[Model.LINE if "slope" in result else best]
    size = 3 if len(times) < 300 else 0.5
    ax.plot(times, result.observed, ".-", color=BLUE, markersize=size, linewidth=0.6, label="Data")
    used = result["fit"].notnull().to_numpy()
    ax.plot(times[used], result["fit"][used], color=RED, label=f"Fit: {shape}")
    ax.set_xlim(times[0], times[-1])
    pattern = "Leading pattern of variability" if best == Model.NULL else "Pattern of the change"
    title = "The series" if result.attrs.get("lmax") == 0 else pattern
    ax.set(title=title, ylabel=drawing.axis_label(result.observed, "Anomaly"))
    drawing.legend(ax, loc="best")


def by_degree(ax: "Axes", result: xr.Dataset) -> None:
    """Draw the adjusted p-value of each degree, with stronger evidence higher."""
    pvalue, level = result.pvalue_by_degree, result.attrs["level"]
    ax.vlines(result.degree, 1, pvalue, color="0.8")
    ax.scatter(result.degree, pvalue, c=np.where(pvalue <= level, RED, GREY), zorder=3)
    ax.axhline(level, color=RED, linestyle="--")
    least = min(level, 1 / (result.attrs["n_resamples"] + 1))
    ax.set(yscale="log", ylim=(1.2, least / 1.5), title="Evidence by scale")
    ax.set_xlim(float(result.degree.min()) - 0.7, float(result.degree.max()) + 0.7)
    scale = "Half-waves across the region" if "wavelength" in result.coords else "Degree ℓ"
    ax.set(xlabel=scale, ylabel="Family-wise p-value")
    drawing.whole_ticks(ax)


def _draw_pattern(
    ax: "Axes", result: xr.Dataset, field: xr.DataArray, name: str, limit: float
) -> None:
    label = drawing.axis_label(field, name)
    if "mode" in field.dims:
        ax.plot(field.mode_degree, field, "o", color=BLUE, markersize=4)
        ax.axhline(0, color="0.8", linewidth=0.6, zorder=0)
        ax.set(xlabel="Degree ℓ", ylabel=label)
        drawing.whole_ticks(ax)
    else:
        maps.draw_map(
            ax, field, label, limit=limit, healpix_order=result.attrs.get("healpix_order")
        )


def shift_map(ax: "Axes", result: xr.Dataset, slot: int = 0) -> None:
    """Draw the change at one break, on a colour scale that all the breaks share."""
    damped = "difference" in result and result.shift_gain < LOW_GAIN
    fields = result["difference" if damped else "shift"]
    name = "Change of slope" if result.attrs.get("change") == "slope" else "After − before"
    _draw_pattern(ax, result, fields.isel(change=slot, drop=True), name, maps.colour_limit(fields))
    date = spell_date(result, result.break_time.isel(change=slot))
    doubt = " (not significant)" if not result.n_breaks > 0 else " (gradual)" * bool(result.gradual)
    ax.set_title(f"Before and after {date}{doubt}")


def slope_map(ax: "Axes", result: xr.Dataset) -> None:
    """Draw the slope."""
    _draw_pattern(ax, result, result.slope, "Slope", maps.colour_limit(result.slope))
    ax.set_title(f"Slope, {spell_p(result.pvalue)}" if result.pvalue.notnull() else "Slope")
