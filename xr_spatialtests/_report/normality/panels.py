"""Panels of the normality tests."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import special

from xr_spatialtests._multiple_testing import adjust_pvalues
from xr_spatialtests._report import batch, drawing
from xr_spatialtests._report.drawing import BLUE, GREY, RED
from xr_spatialtests._report.verdicts import caption, is_found, is_tested, level_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVEL = 0.05
_MOST_CURVES = 200


def z_scores(ax: "Axes", result: xr.Dataset) -> None:
    """Draw a point for each slice against the circle that holds about 95% of Gaussian fields."""
    x, y = result["z_skewness"].to_numpy().ravel(), result["z_kurtosis"].to_numpy().ravel()
    circle = np.sqrt(-2 * np.log(_LEVEL)) * np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    ax.fill(
        circle.real, circle.imag, facecolor="0.94", edgecolor=GREY, label="About 95% if Gaussian"
    )
    style: dict[str, Any] = {"s": 14 if len(x) > 30 else 40, "alpha": 0.75, "linewidths": 0}
    for chosen, colour, marker, name in (
        ((is_tested(result) & ~is_found(result)).to_numpy().ravel(), BLUE, "o", "Not found"),
        (is_found(result).to_numpy().ravel(), RED, "^", "Found, adjusted"),
    ):
        if chosen.any():
            label = f"{name} ({chosen.sum()})"
            ax.scatter(x[chosen], y[chosen], c=colour, marker=marker, label=label, **style)
    ax.set(xlabel="z-score of skewness", ylabel="z-score of kurtosis", title="The two moments")
    if len(x) > 1:
        ax.margins(y=0.3)
        drawing.legend(ax, loc="lower center", ncols=2)
    else:
        ax.set_aspect("equal", adjustable="datalim")
        ax.margins(0.1)
        ax.set_title(f"The two moments, {caption(result)}")
        ax.text(0, -3.1, "The circle holds about 95% if Gaussian", ha="center", size="small")
        ax.update_datalim([(0, -3.1)])


def qq(ax: "Axes", result: xr.Dataset) -> None:
    """Draw the quantiles of the standardised values against the surrogates' or the normal law's."""
    probability, observed = result["probability"], result["sample_quantile"]
    normal = special.ndtri(probability)
    is_stack = "null_quantile" in result
    if not is_stack:
        observed = observed.where(np.minimum(probability, 1 - probability) * result["n"] >= 0.5)
    expected = result["null_quantile"] if is_stack else normal.broadcast_like(observed)
    x, y = (q.transpose("probability", *result["pvalue"].dims).values for q in (expected, observed))
    if x.ndim == 1:
        if is_stack:
            bounds = result["null_quantile_lower"], result["null_quantile_upper"]
            ax.fill_between(x, *bounds, color="0.85", label="Range of the first surrogates")
        ax.plot(x, y, "o", color=BLUE, markersize=4, label="Data", zorder=3)
    else:
        x, y = (q.reshape(len(q), -1) for q in (x, y))
        step = -(-x.shape[1] // _MOST_CURVES)
        alpha = max(0.1, min(x.shape[1], _MOST_CURVES) ** -0.4)
        lines = ax.plot(x[:, ::step], y[:, ::step], color=BLUE, linewidth=0.8, alpha=alpha)
        lines[0].set_label("Each slice" if step == 1 else f"One slice in {step}")
    ax.axline((0, 0), slope=1, color="black", linewidth=0.8, label="Gaussian")
    reference = "Quantile of Gaussian surrogates" if is_stack else "Quantile of the normal law"
    ax.set(xlabel=reference, ylabel="Quantile of standardised data", title="Q–Q plot")
    drawing.legend(ax, loc="upper left")


def by_map(ax: "Axes", result: xr.Dataset) -> None:
    """Draw the skewness and kurtosis of each map, marking those that stand out alone."""
    x = batch.batch_axis(ax, result["pvalue_by_map"])
    order = np.argsort(x)
    odd = (adjust_pvalues(result["pvalue_by_map"]) <= level_of(result)).to_numpy()
    ax.axhline(0, color="0.8", linewidth=0.6)
    for name, colour, label in (
        ("kurtosis", GREY, "Excess kurtosis"),
        ("skewness", BLUE, "Skewness"),
    ):
        values = result[f"{name}_by_map"].to_numpy()
        ax.plot(x[order], values[order], ".-", color=colour, lw=0.8, markersize=2, label=label)
    if odd.any():
        ax.plot(x[odd], values[odd], "^", color=RED, label=f"Stands out, adjusted ({odd.sum()})")
    ax.margins(x=0.01, y=0.15)
    ax.set(ylabel="Moment over the map", title="Each standardised map")
    drawing.legend(ax, loc="upper center", ncols=3)
