"""Panels of the regression checks."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import evidence_for, in_radians
from xr_spatialtests._numerics.lattice.inconclusive import LEVEL
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._report import drawing, maps
from xr_spatialtests._report.drawing import BLUE, GREY, RED
from xr_spatialtests._report.lattice.words import null_model, surface
from xr_spatialtests._report.verdicts import caption

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _mark_statistic(ax: "Axes", result: xr.Dataset) -> None:
    label = f"Observed, {caption(result)}"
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
        where=tail <= LEVEL,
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


def coefficient(ax: "Axes", result: xr.Dataset) -> None:
    """Draw the coefficient, or that of each level, with its interval and the null model's zero."""
    levels = np.ravel(
        result.get("term", result.attrs.get("contrast", result.attrs.get("term", "")))
    )
    places = np.arange(len(levels))
    ax.axhline(0, color=GREY, linestyle="--")
    ax.vlines(
        places, result.coefficient_lower, result.coefficient_upper, color=BLUE, label="95% interval"
    )
    ax.plot(places, result.coefficient, "o", color="black", label=f"Estimate, {caption(result)}")
    ax.set_xlabel("Level" if "reference" in result.attrs else "Term")
    ax.set_xticks(places, map(drawing.plain, levels), rotation=90 * (len(levels) > 6))
    ax.set(
        ylabel=drawing.axis_label(result.coefficient),
        title="Size of the effect",
        xlim=(-0.5, len(levels) - 0.5),
    )
    drawing.legend(ax)


def _sums(result: xr.Dataset) -> xr.DataArray | None:
    return next((result[name] for name in ("moving_sum", "process") if name in result), None)


def _drawable(field: xr.DataArray, result: xr.Dataset) -> xr.DataArray:
    """Return a line or a (y, x) map: in more dimensions, the plane that holds the peak."""
    sums = _sums(result)
    for dim in field.dims:
        if field[dim].dtype.kind == "O":  # Dates that matplotlib cannot draw.
            first = (field if sums is None else sums)[dim].item(0)
            days = [(date - first).total_seconds() / 86400 for date in field[dim].to_numpy()]
            attrs = {"long_name": f"{dim} after {first}", "units": "day"}
            field = field.assign_coords({dim: (dim, days, attrs)})
    field = field.reset_coords(drop=True).squeeze(drop=True)
    peak = abs(field.fillna(0)).argmax(...)
    field = field.isel({dim: peak[dim] for dim in field.dims[:-2]}, drop=True)
    first = field.dims[0]
    is_x = str(first).lower() in ("x", "rlon", "col") or evidence_for(
        "longitude", first, field[first]
    )
    return field.T if is_x else field


def _reach(result: xr.Dataset, sums: xr.DataArray, dim: Hashable) -> tuple[Any, Any]:
    """Return the distance from the worst box's first cell to its last, and the side of a cell."""
    width = (result[f"{dim}_upper"] - result[f"{dim}_lower"]).to_numpy()
    if width.dtype.kind == "f" and width < 0:  # Across the meridian at which longitudes wrap.
        width = width + (2 * np.pi if in_radians(sums[dim]) else 360)
    spacing = np.abs(np.diff(maps.positions(sums, dim))).min()
    if "window_cells" not in result.attrs:
        return width, spacing
    cells = np.ravel(result.attrs["window_cells"])[result["moving_sum"].dims.index(dim)]
    return width, width / (cells - 1) if cells > 1 else spacing


def _worst_box(result: xr.Dataset, sums: xr.DataArray, dim: Hashable) -> np.ndarray:
    """Return the outer edges of the worst box along one axis."""
    peak = maps.positions(sums, dim)[int(abs(sums.fillna(0)).argmax(...)[dim])]
    width, cell = _reach(result, sums, dim)
    last = peak + width / 2 if "moving_sum" in result else peak
    return np.array([last - width - cell / 2, last + cell / 2])


def _outline_worst_box(ax: "Axes", result: xr.Dataset) -> None:
    if (sums := _sums(result)) is None:
        return
    sums = _drawable(sums, result)
    if not all(f"{dim}_lower" in result for dim in sums.dims):
        return
    *rows, across = (_worst_box(result, sums, dim) for dim in sums.dims)
    up = rows[0] if rows else np.array(ax.get_ylim())
    ax.plot(
        across[[0, 1, 1, 0, 0]],
        up[[0, 0, 1, 1, 0]],
        color="black",
        label="Worst window" if "moving_sum" in result else "Cells in the largest sum",
        transform=maps.data_transform(ax),
        clip_on=False,
        scalex=not rows,
        scaley=False,
    )
    drawing.legend(ax)


def sums_map(ax: "Axes", result: xr.Dataset, **style: Any) -> None:
    """Draw the moving or the partial sums."""
    is_scan = "moving_sum" in result
    sums = _drawable(result["moving_sum" if is_scan else "process"], result)
    maps.draw_map(ax, sums, f"Standardised {'moving' if is_scan else 'partial'} sum", **style)
    ax.set_title("Moving sums, at the windows' centres" if is_scan else "Partial sums")
    if is_scan and sums.ndim == 2:
        # No window is centred near the edge. That margin is blank, as grey would mean missing.
        mesh = next(each for each in reversed(ax.collections) if each.get_array() is not None)
        mesh.set_cmap(mesh.get_cmap().with_extremes(bad=ax.get_facecolor()))
        ax.set_facecolor("white")
        for dim, limits in zip(sums.dims, ("ylim", "xlim"), strict=True):
            places, (width, cell) = maps.positions(sums, dim), _reach(result, sums, dim)
            margin = (width + cell) / 2
            if not hasattr(ax, "projection"):
                ax.set(**{limits: (places.min() - margin, places.max() + margin)})
    if is_scan:
        _outline_worst_box(ax, result)


def residual_map(ax: "Axes", result: xr.Dataset, **style: Any) -> None:
    """Draw what the null model, or the selected surface, leaves of the map."""
    residual = result["residual"]
    if "degree" not in residual.dims:
        model = null_model(result)
    else:
        selected, degrees = float(result.selected), residual.degree.to_numpy()
        fallback = degrees[-1 if selected < 0 else 0]
        degree = int(selected if selected in degrees else fallback)
        residual, model = residual.sel(degree=degree, drop=True), surface(degree)
    residual = residual.reset_coords(drop=True)
    residual = residual.rename({dim: str(dim).removesuffix("_block") for dim in residual.dims})
    drawn, sums = _drawable(residual, result), _sums(result)
    maps.draw_map(ax, drawn, drawing.axis_label(residual, "Residual"), **style)
    ax.set_title(
        drawing.plain(
            f"{'Mean residuals' if 'n_maps' in result.attrs else 'Residuals'} of {model}"
        ),
        wrap=True,
    )
    if sums is not None and residual.ndim <= 2 and _drawable(sums, result).dims == drawn.dims:
        _outline_worst_box(ax, result)


def degrees_tested(ax: "Axes", result: xr.Dataset) -> None:
    """Draw the p-value of each degree of surface against the next."""
    pvalue, level = np.maximum(result.pvalue, 1e-16), result.attrs["level"]
    ax.semilogy(result.degree, pvalue, "o-", color=BLUE, label="p-value")
    ax.axhline(level, color=RED, linestyle="--", label=f"{100 * level:g}% level")
    if (selected := float(result.selected.max())) >= 0:
        ax.axvline(selected, color="black", linewidth=1, label="Selected")
    title = "Each against the next" + (
        ": inconclusive" if result.status == Status.INCONCLUSIVE else ""
    )
    floor = " (floored at 10⁻¹⁶)" if (result.pvalue < 1e-16).any() else ""
    ax.set(xlabel="Degree of the surface", ylabel=f"p-value{floor}", title=title)
    ax.set_ylim(min(float(pvalue.min()), level / 5) / 2, 1.5)
    ax.set_xlim(int(result.degree.min()) - 0.3, int(result.degree.max()) + 0.3)
    drawing.whole_ticks(ax)
    drawing.legend(ax)
