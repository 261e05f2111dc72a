"""Panels of the tests of each cell's series: maps, and one series with its fit."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import holds_dates
from xr_spatialtests._decoding.time import NO_DATE_YEAR
from xr_spatialtests._numerics.change.shapes import Model
from xr_spatialtests._report import drawing, maps, reading
from xr_spatialtests._report.drawing import BLUE, GREY, RED
from xr_spatialtests._report.series.cells import TestedMap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHAPE_COLOURS = ("white", RED, "#56B4E9", BLUE, "#009E73")


def colour_limit(values: xr.DataArray) -> float:
    """Return a limit that a few wild cells, such as those with short records, do not set."""
    sizes = np.abs(values.to_numpy())
    sizes = sizes[np.isfinite(sizes)]
    return maps.colour_limit(np.quantile(sizes, 0.995) if sizes.size > 200 else sizes)


def _stippled(ax: "Axes", one: xr.Dataset, field: xr.DataArray, label: str, **style: Any) -> None:
    cells = TestedMap(one, reading.level_of(one))
    bar = maps.draw_map(ax, field, label, stipple=cells.significant, **style)
    if bar is not None and not style.get("signed", True):
        bar.mappable.set_cmap("RdYlBu_r")  # Light enough throughout for black dots.
    share = f"{cells.share(cells.significant)} of the {cells.whole}"
    ax.set_title(f"Dots: significant, adjusted ({share})", fontsize="medium")


def slope_map(ax: "Axes", one: xr.Dataset, limit: float | None = None) -> None:
    """Draw the slopes, stippled where they survive the adjustment."""
    slope = one["slope"]
    _stippled(ax, one, slope, drawing.axis_label(slope), limit=limit or colour_limit(slope))


def largest_change(one: xr.Dataset, name: str) -> xr.DataArray:
    """Return a variable at each cell's largest change."""
    slot = abs(one["shift"]).fillna(-1).argmax("change")
    return one[name].drop_vars("change", errors="ignore").isel(change=slot)


def as_numbers(dates: xr.DataArray) -> tuple[xr.DataArray, str]:
    """Return dates as numbers that a colour bar can show, NaN if missing, and their name."""
    if dates.dtype.kind == "m":
        return dates / np.timedelta64(1, "D"), "Day of the break"
    if not holds_dates(dates):
        return dates, drawing.axis_label(dates, "Time of the break")
    year = dates.dt.year + (dates.dt.dayofyear - 1) / 366
    year = year.where(year < NO_DATE_YEAR)
    if year.max() - year.min() >= 2 or not year.count():
        return year, "Year of the break"
    first = int(year.min())
    day = dates.dt.dayofyear + dates.dt.hour / 24 + 365 * (dates.dt.year - first)
    return day.where(year.notnull()), f"Day of the break, from the start of {first}"


def date_map(ax: "Axes", one: xr.Dataset) -> None:
    """Draw the date of each cell's largest change, where the cell's own test rejects."""
    dates, label = as_numbers(largest_change(one, "break_time"))
    _stippled(ax, one, dates.where(one["pvalue"] <= reading.level_of(one)), label, signed=False)
    ax.set_title(f"{ax.get_title()}\nGrey: not significant even unadjusted", fontsize="medium")


def shift_map(ax: "Axes", one: xr.Dataset) -> None:
    """Draw the size of each cell's largest change."""
    shift = largest_change(one, "shift")
    name = "Change of slope" if one.attrs.get("change") == "slope" else "Shift"
    _stippled(ax, one, shift, drawing.axis_label(shift, name), limit=colour_limit(shift))


def model_map(ax: "Axes", one: xr.Dataset) -> None:
    """Draw the shape that fits best, which is the null's unless the change is significant."""
    from matplotlib.colors import ListedColormap

    model, cells = one["best_model"], TestedMap(one, reading.level_of(one))
    codes, names = np.ravel(model.attrs["flag_values"]), model.attrs["flag_meanings"].split()
    limit = float(codes.min()) - 0.5, float(codes.max()) + 0.5
    shown = model.where(cells.significant, Model.NULL).where(cells.tested)
    bar = maps.draw_map(ax, shown, "Shape", limit=limit, signed=False)
    if bar is not None:
        bar.mappable.set_cmap(ListedColormap(_SHAPE_COLOURS[: len(codes)]))
    set_ticks = ax.set_yticks if bar is None else bar.set_ticks
    set_ticks(codes, labels=[name.replace("_", " ") for name in names])
    ax.set_title("The best shape of a significant change", fontsize="medium")


def _series(ax: "Axes", one: xr.Dataset, fitted: str) -> np.ndarray:
    """Draw the values and their fit, and return the steps' positions."""
    observed, x = one["observed"], drawing.time_axis(ax, one["observed"])
    ax.plot(x, observed, ".-", color=GREY, linewidth=0.7, markersize=3, label="Observed")
    known = one["fit"].notnull().to_numpy()
    ax.plot(x[known], one["fit"][known], color=BLUE, linewidth=2, label=drawing.plain(fitted))
    ax.set_ylabel(drawing.axis_label(observed))
    doubt = ", inconclusive" if reading.inconclusive(one) else ""
    ax.set_title(reading.spell_p(one["pvalue"]) + doubt, fontsize="medium")
    return x


def trend_series(ax: "Axes", one: xr.Dataset) -> None:
    """Draw one series with its line."""
    low, high = (reading.spell_size(one[f"slope_{end}"], "1") for end in ("lower", "upper"))
    fitted = "Trend" if str(one.attrs.get("null")) == "0" else f"{one.attrs['null']} and a trend of"
    _series(ax, one, f"{fitted} {reading.spell_size(one['slope'], signed=True)} ({low} to {high})")
    drawing.legend(ax)


def breaks_series(ax: "Axes", one: xr.Dataset) -> None:
    """Draw one series with its best model, and the significant breaks with their intervals."""
    model = one["best_model"]
    names = dict(zip(np.ravel(model.flag_values), model.flag_meanings.split(), strict=True))
    x = _series(ax, one, f"Best model: {names[int(model)].replace('_', ' ')}")
    dated = np.flatnonzero(one["break_index"].notnull())
    for slot in dated if one["n_breaks"] > 0 and not one["gradual"] else ():
        change = one.isel(change=slot)
        label = f"Break at {reading.spell_date(one, change['break_time'])}"
        ax.axvline(x[int(change["break_index"])], color=RED, linewidth=1, label=label)
        if change["break_index_lower"].notnull():
            ends = (x[int(change[f"break_index_{end}"])] for end in ("lower", "upper"))
            ax.axvspan(*ends, color=RED, alpha=0.12, linewidth=0)
    drawing.legend(ax)


def interval(ax: "Axes", one: xr.Dataset, name: str) -> None:
    """Draw the estimate of a cell that was picked from a map, which holds no series."""
    values = one[name].to_numpy().ravel()
    ax.axvline(0, color=GREY, linewidth=0.8)
    if f"{name}_lower" in one:
        ax.hlines(0, one[f"{name}_lower"], one[f"{name}_upper"], color=BLUE)
    ax.plot(values, np.arange(len(values)), "o", color=BLUE)
    ax.set(xlabel=drawing.axis_label(one[name]), yticks=[])
    words = f"{reading.spell_p(one['pvalue'])}. Test this cell alone to see its series."
    ax.set_title(words, fontsize="medium")
