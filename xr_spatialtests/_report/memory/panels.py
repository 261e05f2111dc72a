"""Panels of long memory by degree."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xr_spatialtests._numerics.memory.answer import THEORY_LIMIT
from xr_spatialtests._report import batch, drawing
from xr_spatialtests._report.drawing import BLUE, GREY, RED
from xr_spatialtests._report.memory.words import deciding_change
from xr_spatialtests._report.report import Panels
from xr_spatialtests._report.verdicts import caption

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GREEN = "#009E73"


def _smooth_curve(ax: "Axes", result: xr.Dataset) -> None:
    degree, alpha, margin = result.degree, result.alpha_smooth, 1.96 * result.alpha_smooth_se
    ax.fill_between(degree, alpha - margin, alpha + margin, color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(degree, alpha, color=BLUE, linewidth=2, label="Smooth, with 95% band")
    ax.plot(degree, result.alpha_free, "o", color=GREY, markersize=3, label="Each degree alone")


def alpha_by_degree(ax: "Axes", result: xr.Dataset) -> None:
    """Draw the smooth α with its band or, failing that, each degree's α with its interval."""
    ax.axhspan(0, THEORY_LIMIT, color="0.95", zorder=0, label="Range of the theory")
    ax.axhline(0, color=GREY, linewidth=0.6)
    if "alpha_smooth" in result and result.alpha_smooth.count() > 1:
        _smooth_curve(ax, result)
    else:
        name = "alpha_smooth" if "alpha_smooth" in result else "alpha_free"
        margin = 1.96 * result.get("alpha_smooth_se", result.alpha_se)
        label = "Estimate, with 95% interval"
        ax.errorbar(
            result.degree, result[name], margin, fmt="o", color=BLUE, capsize=3, label=label
        )
    if not np.allclose(result.alpha, result.alpha_free, equal_nan=True):
        ax.plot(result.degree, result.alpha, ".-", color=RED, label="Constrained")
    title = "Memory by scale"
    if "alpha_overall" in result:
        # The estimate that the verdict's p-value belongs to.
        change = deciding_change(result)
        title = f"α beyond the {change}" if change else "Overall α"
        alpha = float(result["alpha_beyond_change" if change else "alpha_overall"])
        size = f" = {alpha:z.2f}".replace("-", "−") if np.isfinite(alpha) else ""
        title += f"{size}\n({caption(result)})"
    ax.use_sticky_edges = False
    low, high = ax.dataLim.intervaly
    ax.set_ylim(low - 0.05 * (high - low), high + 0.28 * (high - low))
    ax.set_xlim(float(result.degree.min()) - 0.5, float(result.degree.max()) + 0.5)
    ax.set(xlabel=drawing.axis_label(result.degree), ylabel="Memory exponent α = 2d", title=title)
    drawing.whole_ticks(ax)
    drawing.legend(ax, loc="upper center", ncols=2, columnspacing=1)


def period_axis(ax: "Axes", period: xr.DataArray, unit: str) -> None:
    """Label a logarithmic axis of periods with plain numbers. A ``unit`` of "1" is the step."""
    from matplotlib.ticker import LogLocator, NullFormatter

    narrow = period.max() < 300 * period.min()
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_xlabel(f"Period ({'step' if unit == '1' else unit}s)")


def spectra(ax: "Axes", result: xr.Dataset) -> None:
    """Draw periodogram and fit for the lowest, the middle and the highest degree."""
    usable = np.flatnonzero(result.alpha.notnull())
    result = result.isel(frequency=result.fitted.to_numpy() == 1)
    period = 2 * np.pi / result.frequency * result.attrs.get("time_step", 1)
    chosen = np.unique(usable[[0, len(usable) // 2, -1]])
    for position, colour in zip(chosen, (BLUE, RED, _GREEN), strict=False):
        one = result.isel(degree=position)
        ax.loglog(period, one.periodogram, ".", color=colour, alpha=0.35, markersize=3)
        ax.loglog(period, one.spectral_density, color=colour, label=f"Degree {int(one.degree)}")
    period_axis(ax, period, result.attrs.get("time_step_unit", "step"))
    ax.set_ylabel(drawing.axis_label(result.spectral_density))
    ax.set_title("Periodogram (dots) and fit (lines)")
    drawing.legend(ax, loc="upper left")


def batch_panels(result: xr.Dataset) -> Panels:
    """Return the overall p-values and α along a batch, and α by degree."""
    if "pvalue_overall" not in result:
        return {"pvalue": batch.pvalues, "alpha": partial(batch.estimate, name="alpha")}
    panels: Panels = {
        "pvalue": batch.pvalues,
        "alpha_overall": partial(batch.estimate, name="alpha_overall"),
    }
    if result.sizes["degree"] > 1:
        panels["alpha"] = partial(batch.estimate, name="alpha_smooth")
    return panels
