"""Panels of the tests of a change in a global field."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy import special

from xr_spatialtests._decoding.time import time_coordinate
from xr_spatialtests._report import drawing
from xr_spatialtests._report.drawing import BLUE, GREY, RED
from xr_spatialtests._report.reading import spell, spell_p

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KOLMOGOROV_5_PER_CENT = special.kolmogi(0.05)


def _time_axis(ax: "Axes", process: xr.DataArray) -> np.ndarray:
    """Label the time axis and return its positions; matplotlib does not know cftime dates."""
    coord = time_coordinate(process, process.dims[0])
    if coord is None:
        ax.set_xlabel("Time step")
        return np.arange(process.size)
    if coord.dtype.kind == "O":
        ax.set_xlabel(f"Year ({coord.dt.calendar} calendar)")
        return coord.dt.decimal_year.to_numpy()
    if coord.dtype.kind == "m":
        ax.set_xlabel("Time (days)")
        return coord.to_numpy() / np.timedelta64(1, "D")
    if coord.dtype.kind == "M":
        from matplotlib import dates

        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator())
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    ax.set_xlabel("Date" if coord.dtype.kind == "M" else drawing.axis_label(coord))
    return coord.to_numpy()


def _draw_process(ax: "Axes", result: xr.Dataset, label: str) -> np.ndarray:
    times = _time_axis(ax, result.process)
    ax.plot(times, result.process, color=BLUE)
    ax.margins(x=0)
    window = f"Degrees {result.attrs.get('lmin', '')}–{result.attrs.get('lmax', '')}"
    verdict = f", {spell_p(result.pvalue)}" if result.pvalue.notnull() else ""
    ax.set(ylabel=label, title=window + verdict)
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
    """Draw the squared process with its threshold, and the dates with their intervals."""
    times, level = _draw_process(ax, result, "Squared CUSUM process"), result.attrs["level"]
    if result.threshold.notnull():
        label = f"{100 * level:g}% threshold"
        ax.axhline(float(result.threshold), color=RED, linestyle="--", label=label)
    kind = "Break" if result.n_breaks > 0 else "Candidate, not significant"
    kind = "Best step (the change is gradual)" if result.gradual else kind
    top = np.fmax(float(result.process.max()), float(result.threshold))
    for order, slot in enumerate(np.flatnonzero(result.break_index.notnull())):
        change, hidden = result.isel(change=slot), "_" * bool(order)
        date = times[int(change.break_index)]
        ax.axvline(date, ymax=0.84, color="black", linewidth=1, label=hidden + kind)
        if change.break_index_lower.notnull():
            # Staggered bars, because the intervals of neighbours may overlap.
            ax.plot(
                times[[int(change.break_index_lower), int(change.break_index_upper)]],
                [top * (1.05 + 0.04 * (order % 2))] * 2,
                "|-",
                color=GREY,
                label=f"{hidden}{100 * (1 - level):g}% interval",
            )
    ax.set_ylim(0, 1.35 * top)
    drawing.legend(ax, loc="upper center", ncols=3)


def by_degree(ax: "Axes", result: xr.Dataset) -> None:
    """Draw the adjusted p-value of each degree, with stronger evidence higher."""
    pvalue, level = result.pvalue_by_degree, result.attrs["level"]
    ax.vlines(result.degree, 1, pvalue, color="0.8")
    ax.scatter(result.degree, pvalue, c=np.where(pvalue <= level, RED, GREY), zorder=3)
    ax.axhline(level, color=RED, linestyle="--")
    least = min(level, 1 / (result.attrs["n_resamples"] + 1))
    ax.set(yscale="log", ylim=(1.2, least / 1.5), title="Evidence by scale")
    ax.set(xlabel="Degree ℓ", ylabel="Family-wise p-value")
    drawing.whole_ticks(ax)


def shift_map(ax: "Axes", result: xr.Dataset, slot: int = 0) -> None:
    """Draw the change in the mean at one break."""
    change = result.isel(change=slot, drop=True)
    shift = change["shift"]
    label = drawing.axis_label(shift, "After − before")
    if "mode" in shift.dims:
        ax.plot(shift.mode_degree, shift, ".", color=BLUE)
        ax.set(xlabel="Degree ℓ", ylabel=label)
    else:
        order = result.attrs.get("healpix_order", "none")
        drawing.global_map(ax, shift, None if order == "none" else order, label)
    doubt = "" if result.n_breaks > 0 else " (not significant)"
    ax.set_title(f"Shift at {spell(change.break_time)}{doubt}")
