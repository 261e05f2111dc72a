"""The figure of a batch: p-values and estimates along the dimensions that were repeated."""

from collections.abc import Callable, Hashable
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import holds_dates
from xr_spatialtests._report import drawing, reading, verdicts
from xr_spatialtests._report.drawing import BLUE, GREY, RED
from xr_spatialtests._report.report import Panels, Report
from xr_spatialtests._report.spelling import slice_labels, spell_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A panel for each month still fits in a figure.
MAX_PANELS = 12
_MAX_TICKS = 12
_SMALLEST_DRAWN = 1e-8


def _name_ticks(axis: Any, da: xr.DataArray, dims: tuple[Hashable, ...]) -> None:
    labels = slice_labels(da, dims)
    ticks = np.arange(0, len(labels), -(-len(labels) // _MAX_TICKS))
    shown = [drawing.plain(labels[tick]) for tick in ticks]
    crowded = axis.axis_name == "x" and sum(map(len, shown)) > 40
    axis.set_ticks(ticks, shown, **({"rotation": 40, "ha": "right"} if crowded else {}))
    axis.set_label_text(", ".join(drawing.axis_label(da[dim]) for dim in dims))


def batch_axis(ax: "Axes", da: xr.DataArray) -> np.ndarray:
    """Label the horizontal axis with the only dimension of ``da``, and return its positions."""
    coord = da[da.dims[0]]
    if holds_dates(coord) or (coord.dtype.kind in "iufm" and coord.size > _MAX_TICKS):
        return drawing.time_axis(ax, da.assign_coords({coord.name: coord}))
    _name_ticks(ax.xaxis, da, da.dims)
    ax.set_xlim(-0.5, da.size - 0.5)
    return np.arange(da.size)


def _image(ax: "Axes", da: xr.DataArray, label: str, **colours: Any) -> None:
    """Draw the last dimension across, and every combination of the others upwards."""
    ax.set_facecolor("0.8")
    values = da.to_numpy().reshape(-1, da.shape[-1])
    image = ax.imshow(values, origin="lower", aspect="auto", interpolation="nearest", **colours)
    ax.figure.colorbar(image, ax=ax, label=label)
    _name_ticks(ax.xaxis, da, da.dims[-1:])
    _name_ticks(ax.yaxis, da, da.dims[:-1])


def pvalues(ax: "Axes", result: xr.Dataset) -> None:
    """Draw each p-value, marking those that are significant once adjusted for their number."""
    from matplotlib.colors import LogNorm

    level, pvalue = verdicts.level_of(result), result["unadjusted"].clip(min=_SMALLEST_DRAWN)
    least = np.fmin(float(pvalue.min()), level / 5)
    label = "p-value" + (" (floored at 10⁻⁸)" if least <= _SMALLEST_DRAWN else "")
    kinds: list[tuple[np.ndarray, str, str, str]] = [
        (verdicts.is_found(result).to_numpy(), RED, "^", "Found, adjusted"),
        (verdicts.is_inconclusive(result).to_numpy(), GREY, "x", "Inconclusive"),
    ]
    if pvalue.ndim == 1:
        x, y = batch_axis(ax, pvalue), pvalue.to_numpy()
        kinds.append((verdicts.is_not_found(result).to_numpy(), BLUE, "o", "Not found"))
        ax.axhline(level, color=RED, linestyle="--", linewidth=0.8)
        ax.set(yscale="log", ylim=(1.3, least**1.2 / 1.5), ylabel=label)
    else:
        _image(ax, pvalue, label, cmap="Blues_r", norm=LogNorm(least, 1))
        y, x = np.divmod(np.arange(pvalue.size), pvalue.shape[-1])
    for where, colour, marker, name in kinds:
        if (chosen := where.ravel()).any():
            size = 12 if pvalue.size > 40 else 36
            ax.scatter(
                x[chosen], y[chosen], size, colour, marker=marker, label=f"{name} ({chosen.sum()})"
            )
    ax.set_title(f"{int(pvalue.count())} of {int(reading.is_test(result).sum())} tested")
    drawing.legend(ax, loc="upper center", ncols=3, columnspacing=0.8, handletextpad=0.2)


def estimate(ax: "Axes", result: xr.Dataset, name: str) -> None:
    """Draw one variable along the batch, with its interval or two standard errors."""
    batch = [dim for dim in result["verdict"].dims if dim in result[name].dims]
    result = result.transpose(*batch, ...)
    values, label = result[name], drawing.axis_label(result[name])
    if values.ndim > 1:
        _image(ax, values, label, cmap="viridis")
        return
    x = batch_axis(ax, values)
    if (units := result.coords.get(f"{name}_units")) is not None and units.dims == values.dims:
        labels = zip(slice_labels(values, values.dims), units.to_numpy(), strict=True)
        ax.set_xticks(x, [drawing.plain(f"{at}\n{spell_units(unit)}") for at, unit in labels])
    if f"{name}_lower" in result:
        ax.vlines(x, result[f"{name}_lower"], result[f"{name}_upper"], color=BLUE, alpha=0.4)
    elif (error := result.get(f"{name}_se")) is not None:
        ax.vlines(x, values - 1.96 * error, values + 1.96 * error, color=BLUE, alpha=0.4)
    if f"{name}_lower" in result:  # The test asks whether the interval holds 0.
        ax.axhline(0, color="black", linewidth=0.6)
    ax.plot(x, values, "o", color=BLUE, markersize=3 if values.size > 40 else 6)
    ax.set_ylabel(label)


def panel_each(
    result: xr.Dataset, draw: Callable[..., None], cells: tuple[Hashable, ...] = ()
) -> dict[str, Callable[..., None]]:
    """Return a panel for each of the first few slices, which ``draw`` fills and its label heads."""
    dims = [dim for dim in result["verdict"].dims if dim not in cells]
    count = int(reading.is_test(result).any(cells).sum())

    def headed(ax: "Axes", _: xr.Dataset, one: xr.Dataset, name: str, **style: Any) -> None:
        draw(ax, one, **style)
        ax.set_title(f"{drawing.plain(name)}\n{ax.get_title()}", fontsize="medium")

    drawn: dict[str, Callable[..., None]] = {}
    for labels, one in islice(reading.tested_slices(result, dims), MAX_PANELS):
        label = ", ".join(labels)
        name = label if count <= MAX_PANELS else f"{label} ({len(drawn) + 1} of {count})"
        drawn[label] = partial(headed, one=one, name=name)
    return drawn


def panels(result: xr.Dataset, report: Report) -> Panels:
    """Return the p-values, if there are any, and the report's estimates or else its statistic."""
    names = [name for name in report.estimates if name in result]
    if not verdicts.is_tested(result).any():
        return {name: partial(estimate, name=name) for name in names or ["statistic"]}
    return {"pvalue": pvalues} | {name: partial(estimate, name=name) for name in names}
