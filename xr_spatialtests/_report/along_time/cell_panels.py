"""The maps of a test in each cell."""

from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import holds_dates
from xr_spatialtests._decoding.time import NO_DATE_YEAR
from xr_spatialtests._report import drawing, maps, reading
from xr_spatialtests._report.along_time import words
from xr_spatialtests._report.along_time.cells import Cells, at_largest_change, is_sudden, map_dims
from xr_spatialtests._report.along_time.words import Entry
from xr_spatialtests._report.drawing import BLUE, RED
from xr_spatialtests._report.report import MapPanel, Panels
from xr_spatialtests._report.verdicts import is_found, is_tested

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_PANELS = 8
_SHAPE_COLOURS = ("white", RED, "#56B4E9", BLUE, "#009E73")


def _colour_limit(values: xr.DataArray) -> float:
    """Return a limit that a few wild cells, such as those with short records, do not set."""
    sizes = np.abs(values.to_numpy())
    sizes = sizes[np.isfinite(sizes)]
    return maps.colour_limit(np.quantile(sizes, 0.995) if sizes.size > 200 else sizes)


def _size_map(
    ax: "Axes", one: xr.Dataset, entry: Entry, limit: float | None = None, **style: Any
) -> None:
    """Draw the estimates, and mark those that are significant."""
    size, cells = at_largest_change(one, entry.estimate), Cells(one)
    label = drawing.axis_label(size, entry.noun)
    maps.draw_map(
        ax, size, label, limit=limit or _colour_limit(size), marked=is_found(one), **style
    )
    marks = f" ({style['significance']})" if style["significance"] else ""
    share = cells.share(is_found(one)) if cells.tested.any() else "none"
    ax.set_title(f"Significant in {share} of the {cells.whole}{marks}", fontsize="medium")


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
    shown = model.where(is_found(one), words.Model.NULL).where(is_tested(one))
    cmap, low, high = ListedColormap(_SHAPE_COLOURS[: len(codes)]), codes[0] - 0.5, codes[-1] + 0.5
    bar = maps.draw_map(ax, shown, "Shape", signed=False, cmap=cmap, vmin=low, vmax=high)
    set_ticks = ax.set_yticks if bar is None else bar.set_ticks
    set_ticks(codes, labels=[name.replace("_", " ") for name in names])
    ax.set_title("The best shape of a significant change", fontsize="medium")


def panels(entry: Entry, one: xr.Dataset) -> Panels:
    """Return the map of the estimate and, for breaks, those of the date and the shape."""
    drawn: Panels = {entry.estimate: MapPanel(partial(_size_map, entry=entry))}
    if "break_time" in one and not words.is_known_date(one):
        drawn["date"] = MapPanel(_date_map)
    return drawn | ({"model": MapPanel(_model_map)} if "gradual" in one else {})


def batch_panels(entry: Entry, result: xr.Dataset) -> Panels:
    """Return the estimates of the first few maps, on one scale if they have one unit."""
    own = map_dims(result)
    dims = [dim for dim in result["verdict"].dims if dim not in own]
    count = int(reading.is_test(result).any(own).sum())
    has_one_unit = f"{entry.estimate}_units" not in result.coords
    limit = _colour_limit(result[entry.estimate]) if has_one_unit else None

    def draw(ax: "Axes", _: xr.Dataset, one: xr.Dataset, name: str, **style: Any) -> None:
        _size_map(ax, one, entry, limit, **style)
        ax.set_title(f"{drawing.plain(name)}\n{ax.get_title()}", fontsize="medium")

    drawn: Panels = {}
    for labels, one in islice(reading.tested_slices(result, dims), _MAX_PANELS):
        label = ", ".join(labels)
        name = label if count <= _MAX_PANELS else f"{label} ({len(drawn) + 1} of {count})"
        drawn[label] = MapPanel(partial(draw, one=one, name=name))
    return drawn
