"""The maps of a test in each cell."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import holds_dates
from xr_spatialtests._decoding.time import NO_DATE_YEAR
from xr_spatialtests._report import batch, drawing, maps
from xr_spatialtests._report.along_time.cell_words import Cells, at_largest_change, is_sudden
from xr_spatialtests._report.along_time.change_words import Model
from xr_spatialtests._report.along_time.layout import is_station_list
from xr_spatialtests._report.along_time.series_words import is_known_date
from xr_spatialtests._report.description import Wording
from xr_spatialtests._report.drawing import BLUE, RED
from xr_spatialtests._report.reading import tested_term
from xr_spatialtests._report.report import MapPanel, OnRequest, Panels, Report
from xr_spatialtests._report.verdicts import is_found, is_tested

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHAPE_COLOURS = ("white", RED, "#56B4E9", BLUE, "#009E73")


def _colour_limit(values: xr.DataArray) -> float:
    """Return a limit that a few wild cells, such as those with short records, do not set."""
    sizes = np.abs(values.to_numpy())
    sizes = sizes[np.isfinite(sizes)]
    return maps.colour_limit(np.quantile(sizes, 0.995) if sizes.size > 200 else sizes)


def _size_map(
    ax: "Axes", one: xr.Dataset, wording: Wording, limit: float | None = None, **style: Any
) -> None:
    """Draw the estimates, and mark those that are significant."""
    size, cells = at_largest_change(one, wording.estimate), Cells(one)
    label = drawing.axis_label(size, wording.noun)
    maps.draw_map(
        ax, size, label, limit=limit or _colour_limit(size), marked=is_found(one), **style
    )
    marks = ""
    if kind := style["significance"]:
        marks = f" ({kind})" if style["mark"] == "significant" else f" ({kind} elsewhere)"
    share = (
        f"in {cells.share(is_found(one)) if cells.tested.any() else 'none'} of the {cells.whole}"
    )
    if is_station_list(one):
        maps.name_places(ax, size)
        share = f"at {int(is_found(one).sum())} of {int(cells.tested.sum())} places"
    ax.set_title(f"Significant {share}{marks}", fontsize="medium")


def _as_numbers(dates: xr.DataArray) -> tuple[xr.DataArray, str]:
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


def _date_map(ax: "Axes", one: xr.Dataset, **_: Any) -> None:
    """Draw the date of each cell's largest change, where the summary counts it."""
    dates, label = _as_numbers(at_largest_change(one, "break_time"))
    maps.draw_map(ax, dates.where(is_sudden(one)), label, signed=False)
    ax.set_title("The date of a significant, sudden change", fontsize="medium")


def _model_map(ax: "Axes", one: xr.Dataset, **_: Any) -> None:
    """Draw the shape that fits best, which is the null's unless the change is significant."""
    from matplotlib.colors import ListedColormap

    model = one["best_model"]
    codes, names = np.ravel(model.attrs["flag_values"]), model.attrs["flag_meanings"].split()
    shown = model.where(is_found(one), Model.NULL).where(is_tested(one))
    cmap, low, high = ListedColormap(_SHAPE_COLOURS[: len(codes)]), codes[0] - 0.5, codes[-1] + 0.5
    bar = maps.draw_map(ax, shown, "Shape", signed=False, cmap=cmap, vmin=low, vmax=high)
    set_ticks = ax.set_yticks if bar is None else bar.set_ticks
    set_ticks(codes, labels=[name.replace("_", " ") for name in names])
    ax.set_title("The best shape of a significant change", fontsize="medium")


def _lag_map(ax: "Axes", one: xr.Dataset, **_: Any) -> None:
    """Draw each significant cell's strongest lag, on the scale of all that were tried."""
    low, high = int(one["tried_lag"].min()), int(one["tried_lag"].max())
    label = drawing.plain(f"Steps by which {tested_term(one)} leads")
    lag = one["strongest_lag"].where(is_found(one))
    maps.draw_map(ax, lag, label, signed=False, cmap="viridis", vmin=low, vmax=high)
    ax.set_title("The strongest lag, where it is significant", fontsize="medium")


def panels(wording: Wording, one: xr.Dataset) -> Panels:
    """Return the map of the estimate, and those of any date, shape and lag."""
    drawn: Panels = {wording.estimate: MapPanel(partial(_size_map, wording=wording))}
    if wording.estimate == "jump":
        plain = wording._replace(estimate="shift", noun="shift")
        drawn["shift"] = OnRequest(MapPanel(partial(_size_map, wording=plain)))

    def add(name: str, draw: Callable[..., None], shown: xr.DataArray) -> None:
        """Add a map that would be blank without some cell to show."""
        drawn[name] = MapPanel(draw) if shown.any() else OnRequest(MapPanel(draw))

    if "break_time" in one and not is_known_date(one):
        add("date", _date_map, is_sudden(one))
    if "gradual" in one:
        add("model", _model_map, is_found(one))
    if "strongest_lag" in one:
        add("lag", _lag_map, is_found(one))
    return drawn


def station_panels(wording: Wording, report: Report, result: xr.Dataset) -> Panels:
    """Return the maps of a few stations, and their estimates by name."""
    if result["verdict"].ndim > 1:
        return batch.panels(result, report)
    drawn = panels(wording, result) | {"pvalue": OnRequest(batch.pvalues)}
    if report.estimates:
        drawn["intervals"] = partial(batch.estimate, name=wording.estimate)
    return drawn


def batch_panels(wording: Wording, cells: tuple[Hashable, ...], result: xr.Dataset) -> Panels:
    """Return the estimates of the first few maps, on one scale if they have one unit."""
    has_one_unit = f"{wording.estimate}_units" not in result.coords
    limit = _colour_limit(result[wording.estimate]) if has_one_unit else None
    draw = partial(_size_map, wording=wording, limit=limit)
    return {name: MapPanel(panel) for name, panel in batch.panel_each(result, draw, cells).items()}
