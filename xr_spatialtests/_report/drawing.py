"""What the panels share: colours, labels and axes."""

from collections.abc import Hashable
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_spatialtests._decoding.coordinates import Axis, evidence_for, holds_dates
from xr_spatialtests._decoding.time import time_coordinate
from xr_spatialtests._report.reading import reason
from xr_spatialtests._report.spelling import capitalised, spell_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE, RED, GREY = "#0072B2", "#D55E00", "#777777"

_GEOGRAPHIC: dict[Axis, str] = {"latitude": "°N", "longitude": "°E"}


def plain(text: Any) -> str:
    """Keep matplotlib from reading a user's words as mathematics."""
    return str(text).replace("$", r"\$")


def axis_label(da: xr.DataArray, name: str | None = None, *, capital: bool = True) -> str:
    """Return a name with its units. The name of a user's variable takes no ``capital``."""
    name = name or str(da.attrs.get("long_name", da.name))
    units = spell_units(da.attrs.get("units", "1"))
    for axis, unit in _GEOGRAPHIC.items():
        if evidence_for(axis, da.name, da) and units.startswith("deg"):
            name, units = axis, unit
    return plain(
        (capitalised(name) if capital and name else name) + (f" ({units})" if units else "")
    )


def whole_ticks(ax: "Axes") -> None:
    """Put the ticks of the horizontal axis on whole numbers."""
    from matplotlib.ticker import MaxNLocator

    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def legend(ax: "Axes", **options: Any) -> None:
    """Add a small legend, if anything has a label."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", framealpha=0.85, edgecolor="none", **options)


def not_tested(ax: "Axes", result: xr.Dataset) -> None:
    """Fill a panel with the reason why there is nothing to draw."""
    words = f"Not tested:\n{fill(reason(result['status'].max()), 60)}"
    ax.text(0.5, 0.5, words, ha="center", va="center", transform=ax.transAxes)
    ax.set_axis_off()


def time_axis(ax: "Axes", da: xr.DataArray, dim: Hashable | None = None) -> np.ndarray:
    """Label the horizontal axis as ``dim``, by default the first, and return its positions."""
    dim = da.dims[0] if dim is None else dim
    coord = time_coordinate(da, dim)
    values = np.array([]) if coord is None else coord.to_numpy()
    if values.size and isinstance(values[0], pd.Period | pd.Timestamp):
        stamps = (v.to_timestamp() if isinstance(v, pd.Period) else v for v in values)
        values = np.array([stamp.to_datetime64() for stamp in stamps])
    if values.dtype.kind == "M":
        from matplotlib import dates

        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        ax.set_xlabel("Date")
        return values
    if values.dtype.kind == "m":
        ax.set_xlabel("Time (days)")
        return values / np.timedelta64(1, "D")
    if coord is not None and holds_dates(coord):  # matplotlib does not know cftime dates.
        ax.set_xlabel(f"Year ({coord.dt.calendar} calendar)")
        return coord.dt.decimal_year.to_numpy()
    if coord is not None and values.dtype.kind in "iuf":
        ax.set_xlabel(axis_label(coord))
        return values
    ax.set_xlabel("Time step")
    return np.arange(da.sizes[dim])
