"""Panels of the tests on a lattice."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import evidence_for
from xr_spatialtests._report import drawing
from xr_spatialtests._report.drawing import BLUE, GREY, RED
from xr_spatialtests._report.reading import decisive_pvalue, spell_p

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVEL = 0.05


def z_scores(ax: "Axes", result: xr.Dataset) -> None:
    """Draw a point for each slice against the circle that holds 95% of Gaussian fields."""
    x, y = result.z_skewness.to_numpy().ravel(), result.z_kurtosis.to_numpy().ravel()
    pvalue = decisive_pvalue(result).to_numpy().ravel()
    adjusted = ", adjusted" if "pvalue_adjusted" in result else ""
    circle = np.sqrt(-2 * np.log(_LEVEL)) * np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    ax.fill(
        circle.real, circle.imag, facecolor="0.94", edgecolor=GREY, label="5% acceptance region"
    )
    for chosen, colour, marker, name in (
        (pvalue > _LEVEL, BLUE, "o", "Not rejected"),
        (pvalue <= _LEVEL, RED, "^", f"Rejected{adjusted}"),
    ):
        if chosen.any():
            style: dict[str, Any] = {
                "marker": marker,
                "s": 14 if len(x) > 30 else 40,
                "alpha": 0.75,
                "linewidths": 0,
            }
            ax.scatter(x[chosen], y[chosen], c=colour, label=f"{name} ({chosen.sum()})", **style)
    untested = int(np.isnan(pvalue).sum())
    ax.set(xlabel="z-score of skewness", ylabel="z-score of excess kurtosis")
    ax.set_title(f"{len(x) - untested} of {len(x)} slices tested" if untested else "")
    ax.set_aspect("equal", adjustable="datalim")
    drawing.legend(ax)


def _mark_statistic(ax: "Axes", result: xr.Dataset) -> None:
    label = f"Observed, {spell_p(result.pvalue)}"
    ax.axvline(float(result.statistic), color="black", linewidth=1.5, label=label, ymax=0.75)
    ax.set_title("Statistic and its null law")
    drawing.legend(ax, loc="upper right")


def t_law(ax: "Axes", result: xr.Dataset) -> None:
    """Draw the statistic against Student's law, with the rejection region."""
    from scipy import stats

    law, side = stats.t(float(result.dof)), result.attrs["alternative"]
    reach = max(4.5, 1.1 * abs(float(result.statistic)))
    t = np.union1d(np.linspace(-reach, reach, 400), np.linspace(-4.5, 4.5, 400))
    tail = {"greater": law.sf(t), "less": law.cdf(t), "two-sided": 2 * law.sf(np.abs(t))}[side]
    ax.plot(t, law.pdf(t), color=BLUE, label=f"Student's t, {float(result.dof):.0f} d.f.")
    ax.fill_between(
        t,
        law.pdf(t),
        where=tail <= _LEVEL,
        color=RED,
        alpha=0.4,
        linewidth=0,
        label="Rejected at 5%",
    )
    ax.set(xlabel="t value", ylabel="Probability density", ylim=(0, 0.55))
    _mark_statistic(ax, result)


def simulated_law(ax: "Axes", result: xr.Dataset) -> None:
    """Draw the statistic against the simulated chance of exceeding each value."""
    ax.semilogy(
        result.null_quantile, 1 - result.probability, color=BLUE, label="Simulated null law"
    )
    ax.axvline(
        float(result.critical_value),
        color=RED,
        linestyle="--",
        label="5% critical value",
        ymax=0.75,
    )
    ax.set(xlabel="Statistic", ylabel="Chance of a larger value")
    _mark_statistic(ax, result)


def _positions(field: xr.DataArray, dim: Hashable) -> np.ndarray:
    """Return monotonic positions along an axis: across the date line, longitudes run on."""
    values = field[dim].to_numpy()
    if values.dtype.kind in "iuf" and evidence_for("longitude", dim, field[dim]):
        values = np.unwrap(values.astype(float), period=360)
    in_order = values.dtype.kind in "iufM" and len(np.unique(values[1:] > values[:-1])) < 2
    return values if in_order else np.arange(len(values))


def _window(result: xr.Dataset, field: xr.DataArray, dim: Hashable) -> np.ndarray:
    """Return the outer edges of the worst window along an axis of the windows' centres."""
    places = _positions(field, dim)
    centre = places[int(abs(field).max(set(field.dims) - {dim}).argmax(str(dim)))]
    cell = np.abs(np.diff(places)).min() if len(places) > 1 else places[0] - places[0]
    width = abs(result[f"{dim}_upper"] - result[f"{dim}_lower"]).to_numpy()
    if field[dim].dtype.kind == "O":  # Drawn by position, where the bounds are in days.
        width = width / ((field[dim].item(1) - field[dim].item(0)).total_seconds() / 86400)
    return centre + (width + cell) / 2 * np.array([-1, 1])


def residual_map(ax: "Axes", result: xr.Dataset) -> None:
    """Draw the moving or partial sums; in more than two dimensions, the plane of their peak."""
    is_scan = "moving_sum" in result
    field = result["moving_sum" if is_scan else "process"].squeeze()
    peak = abs(field).argmax(...)
    field = field.isel({dim: peak[dim] for dim in field.dims[:-2]})
    if evidence_for("longitude", field.dims[0], field[field.dims[0]]):
        field = field.T
    label = "Standardised moving sum" if is_scan else "Standardised partial sum"
    *rows, x = field.dims
    ax.set(xlabel=drawing.axis_label(field[x]), title="Residuals of the null model")
    if not rows:
        ax.plot(_positions(field, x), field, color=BLUE)
        ax.set_ylabel(label)
    else:
        drawing.signed_map(ax, _positions(field, x), _positions(field, rows[0]), field.data, label)
        ax.set_ylabel(drawing.axis_label(field[rows[0]]))
    if is_scan:
        across = _window(result, field, x)
        up = _window(result, field, rows[0]) if rows else np.array(ax.get_ylim())
        corners = across[[0, 1, 1, 0, 0]], up[[0, 0, 1, 1, 0]]
        ax.plot(*corners, color="black", linewidth=1.5, clip_on=False, label="Worst window")
        drawing.legend(ax)


def degrees_tested(ax: "Axes", result: xr.Dataset) -> None:
    """Draw the p-value of each degree of surface against the next."""
    pvalue, level = np.maximum(result.pvalue, 1e-16), result.attrs["level"]
    ax.semilogy(result.degree, pvalue, "o-", color=BLUE, label="p-value")
    ax.axhline(level, color=RED, linestyle="--", label=f"{100 * level:g}% level")
    if (selected := float(result.selected.max())) >= 0:
        ax.axvline(selected, color="black", linewidth=1, label="Selected")
    floor = " (floored at 10⁻¹⁶)" if (result.pvalue < 1e-16).any() else ""
    ax.set(xlabel="Degree of the surface", ylabel=f"p-value{floor}", title="Each against the next")
    ax.set_ylim(min(float(pvalue.min()), level / 5) / 2, 1.5)
    ax.set_xlim(int(result.degree.min()) - 0.3, int(result.degree.max()) + 0.3)
    drawing.whole_ticks(ax)
    drawing.legend(ax)
