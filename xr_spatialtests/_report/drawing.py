"""What the panels share: colours, labels and axes."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import spatial

from xr_spatialtests._decoding.coordinates import Axis, evidence_for, holds_dates
from xr_spatialtests._decoding.grid.find import cell_angles
from xr_spatialtests._decoding.time import time_coordinate
from xr_spatialtests._numerics.harmonics.quadrature import unit_vectors
from xr_spatialtests._report.reading import spell_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE, RED, GREY = "#0072B2", "#D55E00", "#777777"

_GEOGRAPHIC: dict[Axis, str] = {"latitude": "°N", "longitude": "°E"}


def plain(text: Any) -> str:
    """Keep matplotlib from reading a user's words as mathematics."""
    return str(text).replace("$", r"\$")


def axis_label(da: xr.DataArray, name: str | None = None) -> str:
    """Return a name with its units."""
    name = name or str(da.attrs.get("long_name", da.name))
    units = spell_units(da.attrs.get("units", "1"))
    for axis, unit in _GEOGRAPHIC.items():
        if evidence_for(axis, da.name, da) and units.startswith("deg"):
            name, units = axis, unit
    return plain(name[:1].upper() + name[1:] + (f" ({units})" if units else ""))


def whole_ticks(ax: "Axes") -> None:
    """Put the ticks of the horizontal axis on whole numbers."""
    from matplotlib.ticker import MaxNLocator

    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def legend(ax: "Axes", **options: Any) -> None:
    """Add a small legend."""
    ax.legend(fontsize="small", framealpha=0.85, edgecolor="none", **options)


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

        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator())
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


def signed_map(ax: "Axes", x: np.ndarray, y: np.ndarray, values: np.ndarray, label: str) -> None:
    """Draw values by (y, x) on colours centred on zero, with missing cells grey."""
    limit = np.max(np.abs(values), where=np.isfinite(values), initial=0) or 1
    ax.set_facecolor("0.8")
    mesh = ax.pcolormesh(x, y, values, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=label)


def global_map(ax: "Axes", field: xr.DataArray, healpix_order: str | None, label: str) -> None:
    """Draw a field on any global grid, each pixel showing the nearest cell."""
    colatitude, longitude = cell_angles(field, healpix_order)
    cells = unit_vectors(colatitude.to_numpy(), longitude.to_numpy()).reshape(-1, 3)
    lat, lon = np.arange(-89.5, 90), np.arange(-179.5, 180)
    pixels = unit_vectors(*np.meshgrid(np.radians(90 - lat), np.radians(lon), indexing="ij"))
    nearest = spatial.KDTree(cells).query(pixels)[1]
    signed_map(ax, lon, lat, field.transpose(*colatitude.dims).to_numpy().ravel()[nearest], label)
    ax.set(xlabel="Longitude (°E)", ylabel="Latitude (°N)")
    ax.set(xticks=np.arange(-180, 181, 60), yticks=np.arange(-90, 91, 30))
