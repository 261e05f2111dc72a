"""Panels of long memory by degree."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xr_spatialtests._report import drawing
from xr_spatialtests._report.drawing import BLUE, GREY, RED

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def alpha_by_degree(ax: "Axes", result: xr.Dataset) -> None:
    """Draw α with its 95% band, which belongs to the estimate from each degree alone."""
    degree, free, error = result.degree, result.alpha_free, 1.96 * result.alpha_se
    ax.axhspan(0, 0.5, color="0.94", label="Range of the theory")
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.bar(degree, 2 * error, 1, free - error, color=BLUE, alpha=0.2, label="95% band")
    ax.plot(degree, free, "o", color=BLUE, markersize=4, label="Estimate")
    if not np.allclose(result.alpha, free, equal_nan=True):
        ax.plot(degree, result.alpha, color=RED, label="Constrained estimate")
    ax.use_sticky_edges = False
    ax.margins(x=0.01, y=0.2)
    ax.set(xlabel="Degree ℓ", ylabel="Memory exponent α = 2d", title="Memory by scale")
    drawing.whole_ticks(ax)
    drawing.legend(ax, loc="upper center", ncols=4, columnspacing=1)


def spectra(ax: "Axes", result: xr.Dataset) -> None:
    """Draw periodogram and fit for the lowest, the middle and the highest degree."""
    usable = np.flatnonzero(result.alpha.notnull())
    result = result.isel(frequency=result.fitted.to_numpy() == 1)
    chosen = np.unique(usable[[0, len(usable) // 2, -1]])
    for position, colour in zip(chosen, (BLUE, RED, "#009E73"), strict=False):
        one = result.isel(degree=position)
        ax.loglog(one.frequency, one.periodogram, ".", color=colour, alpha=0.35, markersize=3)
        ax.loglog(one.frequency, one.spectral_density, color=colour, label=f"ℓ = {int(one.degree)}")
    ax.set(xlabel="Frequency (radians per step)", title="Periodogram (dots) and fit (lines)")
    ax.set_ylabel(drawing.axis_label(result.spectral_density))
    drawing.legend(ax, loc="lower left")
