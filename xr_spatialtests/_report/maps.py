"""Draw a field on any grid: global or regional, a mesh, stations or a plain lattice."""

from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import spatial

from xr_spatialtests._decoding.coordinates import evidence_for, find_coordinate, in_radians
from xr_spatialtests._decoding.grid.find import cell_angles
from xr_spatialtests._numerics.harmonics.quadrature import unit_vectors
from xr_spatialtests._report.drawing import BLUE, axis_label, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_PIXELS = 1500
_RASTER = (240, 480)
_MAX_STATIONS = 5000
_STIPPLES = 70


class _Picture(NamedTuple):
    """Positions, and the flat index of the cell that each shows, or −1.

    ``cell`` is by (y, x) for an image, and along the points for stations.
    """

    x: np.ndarray
    y: np.ndarray
    cell: np.ndarray
    labels: tuple[str, str] = ("Longitude (°E)", "Latitude (°N)")
    geographic: bool = True


def colour_limit(*fields: Any) -> float:
    """Return the largest finite size in any of the fields, for maps that share their colours."""
    sizes = (np.abs(np.asarray(field, float)) for field in fields)
    return max(float(np.max(size, where=np.isfinite(size), initial=0)) for size in sizes) or 1.0


def _unbroken(longitude: np.ndarray) -> np.ndarray:
    """Let a region's longitudes run on across the meridian at which they wrap."""
    stored = np.unique(longitude)
    gaps = np.diff(stored)
    if not gaps.size or gaps.max() < 1.5 * max(360 - np.ptp(stored), np.median(gaps)):
        return longitude
    joined = np.where(longitude <= stored[gaps.argmax()], longitude + 360, longitude)
    return joined - 360 * (joined.max() > 360)


def positions(field: xr.DataArray, dim: Hashable) -> np.ndarray:
    """Return where ``draw_map`` puts each cell along one axis of a lattice."""
    values = field[dim].to_numpy()
    if evidence_for("longitude", dim, field[dim]):
        return _unbroken(values.astype(float))
    return values if values.dtype.kind in "iufM" else np.arange(len(values))


def data_transform(ax: "Axes") -> Any:
    """Return the transform with which to draw at a map's positions, on any kind of axis."""
    if not hasattr(ax, "projection"):
        return ax.transData
    from cartopy import crs

    return crs.PlateCarree()


def _image(x: np.ndarray, y: np.ndarray, cell: np.ndarray) -> _Picture:
    columns, rows = (np.argsort(v)[:: -(-len(v) // _MAX_PIXELS)] for v in (x, y))
    return _Picture(x[columns], y[rows], cell[np.ix_(rows, columns)])


def _reach(points: np.ndarray, tree: spatial.KDTree, nearest: np.ndarray) -> np.ndarray:
    """Return how far from its centre each of the cells ``nearest`` is drawn."""
    if points.ndim == 3 and min(points.shape[:2]) > 1:
        sides = (np.linalg.norm(np.gradient(points, axis=axis), axis=-1) for axis in (0, 1))
        return 0.6 * np.hypot(*sides).ravel()[nearest]
    cells, inverse = np.unique(nearest, return_inverse=True)
    second, fourth = tree.query(tree.data[cells], np.minimum([3, 5], tree.n))[0].T
    return 0.8 * np.maximum(second, np.median(fourth))[inverse].reshape(nearest.shape)


def _scattered(lat: np.ndarray, lon: np.ndarray) -> _Picture:
    """Give each pixel its nearest cell; or keep the points, if they are few and irregular."""
    points = unit_vectors(np.radians(90 - lat), np.radians(lon))
    placed = np.flatnonzero(np.isfinite(lat + lon))
    north, east = lat.ravel()[placed], _unbroken(lon.ravel()[placed])
    tree = spatial.KDTree(points.reshape(-1, 3)[placed])
    if lat.ndim == 1 and tree.n <= _MAX_STATIONS:
        close, far = np.quantile(tree.query(tree.data, [min(2, tree.n)])[0], [0.25, 0.9])
        if tree.n < 12 or far > 1.6 * close:
            return _Picture(east, north, placed)
    margin = np.sqrt(np.ptp(east) * np.ptp(north) / tree.n) or 1
    west, width = east.min() - margin / 2, np.ptp(east) + margin
    west, width = (-180, 360) if width + margin > 355 else (west, width)
    south, top = north.min() - margin / 2, north.max() + margin / 2
    south, top = (-90 if south - margin < -90 else south), (90 if top + margin > 90 else top)
    y, x = (
        start + span * (np.arange(n) + 0.5) / n
        for start, span, n in zip((south, west), (top - south, width), _RASTER, strict=True)
    )
    pixels = unit_vectors(*np.meshgrid(np.radians(90 - y), np.radians(x), indexing="ij"))
    distance, nearest = tree.query(pixels)
    reach = _reach(points if len(placed) == lat.size else tree.data, tree, nearest)
    return _Picture(x, y, np.where(distance <= reach, placed[nearest], -1))


def _degrees(field: xr.DataArray, healpix_order: str | None) -> list[xr.Variable] | None:
    """Return latitude and longitude, if they place every cell of the field."""
    lat, lon = find_coordinate(field, "latitude"), find_coordinate(field, "longitude")
    if lat is not None and lon is not None and {*lat.dims, *lon.dims} == set(field.dims):
        if in_radians(lat) is False or np.abs(lat).max() > np.pi / 2 + 1e-5:
            return [coord.variable.to_base_variable().astype(float) for coord in (lat, lon)]
    elif field.ndim > 1:
        return None
    try:
        colatitude, longitude = cell_angles(field, healpix_order)
    except ValueError:  # Cells without a place on Earth.
        return None
    return [90 - colatitude * (180 / np.pi), longitude * (180 / np.pi)]


def _picture(field: xr.DataArray, healpix_order: str | None) -> _Picture | None:
    cell = xr.Variable(field.dims, np.arange(field.size).reshape(field.shape))
    if (degrees := _degrees(field, healpix_order)) is not None:
        lat, lon = degrees
        if lat.ndim == lon.ndim == 1 and field.ndim == 2:
            return _image(_unbroken(lon.values), lat.values, cell.transpose(*lat.dims, ...).values)
        return _scattered(*(angle.set_dims(field.sizes).to_numpy() for angle in degrees))
    if field.ndim == 1:
        return None
    # Further dimensions would need a panel each.
    y, x = field.dims
    if str(y).lower() in ("x", "rlon", "col") or evidence_for("longitude", y, field[y]):
        x, y = y, x
    picture = _image(positions(field, x), positions(field, y), cell.transpose(y, x).values)
    return picture._replace(labels=(axis_label(field[x]), axis_label(field[y])), geographic=False)


def _coastlines(ax: Any) -> None:
    """Draw coastlines if their file is there: cartopy would otherwise download it."""
    import cartopy

    folders = [cartopy.config.get(key) for key in ("pre_existing_data_dir", "data_dir")]
    for scale in ("110m", "50m", "10m"):
        file = f"shapefiles/natural_earth/physical/ne_{scale}_coastline.shp"
        if any(folder and Path(folder, file).exists() for folder in folders):
            ax.coastlines(scale, linewidth=0.5)
            return


def _frame(ax: Any, picture: _Picture) -> None:
    """Label the axes or, on a projection, fit them to the region and add the coasts."""
    if not hasattr(ax, "projection"):
        ax.set(xlabel=picture.labels[0], ylabel=picture.labels[1])
        for axis, places in ((ax.xaxis, picture.x), (ax.yaxis, picture.y)):
            if places.dtype.kind in "iuf" and (places % 1 == 0).all():
                axis.get_major_locator().set_params(integer=True)
        if picture.geographic and picture.cell.ndim == 2:
            ax.set_ylim(*np.clip(ax.get_ylim(), -90, 90))
        return
    if np.ptp(picture.x) > 330 and np.ptp(picture.y) > 150:
        ax.set_global()
    else:
        ax.gridlines(draw_labels=["bottom", "left"], linewidth=0)
    _coastlines(ax)


def _mark(ax: Any, picture: _Picture, marked: np.ndarray, hatch: bool) -> None:
    """Put dots or hatching on the marked cells, and leave the axes' limits as they are."""
    x, y, shown = picture.x, picture.y, marked[picture.cell] & (picture.cell >= 0)
    limits, transform = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}, data_transform(ax)
    if hatch and shown.ndim == 2 and min(shown.shape) > 1:
        from matplotlib import rc_context

        with rc_context({"hatch.linewidth": 0.4}):
            ax.contourf(x, y, shown, [0.5, 2], colors="none", hatches=["///"], transform=transform)
    else:
        if shown.ndim == 2:
            columns, rows = -(-len(x) // _STIPPLES), -(-2 * len(y) // _STIPPLES)
            x, y = np.meshgrid(x[columns // 2 :: columns], y[rows // 2 :: rows])
            shown = shown[rows // 2 :: rows, columns // 2 :: columns]
        ax.scatter(x[shown], y[shown], 3.5, "black", linewidths=0, transform=transform)
    ax.set(**limits)


def _colour(ax: Any, picture: _Picture, values: np.ndarray, label: str, **colours: Any) -> Any:
    """Colour the cells through xarray, whose limits, levels and arrows users know."""
    shown = np.where(picture.cell >= 0, values[picture.cell], np.nan)
    colours |= {"ax": ax, "add_labels": False, "transform": data_transform(ax)}
    # A projection keeps its own shape, which seldom fills the panel's height.
    colours["cbar_kwargs"] = {"shrink": 0.75 if hasattr(ax, "projection") else 1, "pad": 0.02}
    if shown.ndim == 2:
        ax.set_facecolor("0.85")
        image = xr.DataArray(shown, [("y", picture.y), ("x", picture.x)])
        artist = image.plot.pcolormesh(rasterized=True, infer_intervals=True, **colours)
    else:
        points = xr.Dataset({"x": ("i", picture.x), "y": ("i", picture.y), "value": ("i", shown)})
        artist = points.plot.scatter(x="x", y="y", hue="value", s=30, edgecolors="0.4", **colours)
    artist.colorbar.set_label(label)
    return artist.colorbar


def name_places(ax: "Axes", field: xr.DataArray) -> None:
    """Write each station's label beside its point, if the stations have names."""
    picture, labels = _picture(field, None), field[field.dims[0]].to_numpy()
    if picture is None or picture.cell.ndim > 1 or labels.dtype.kind not in "OUT":
        return
    for x, y, label in zip(picture.x, picture.y, labels[picture.cell], strict=True):
        name = f"{plain(label)}\n"  # The empty line lifts it off the point.
        ax.text(x, y, name, ha="center", va="baseline", size="small", transform=data_transform(ax))
    if not hasattr(ax, "projection"):
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.08 * (high - low))


def draw_map(
    ax: "Axes",
    field: xr.DataArray,
    label: str,
    *,
    limit: float | None = None,
    signed: bool = True,
    marked: xr.DataArray | None = None,
    significance: str | None = "dots",
    mark: str = "significant",
    healpix_order: str | None = None,
    **colours: Any,
) -> Any:
    """Draw one map with its colour bar, and return that bar. Missing cells are grey.

    ``signed`` colours diverge from zero, as far as ``limit`` unless xarray's arguments
    ``colours`` set their range. ``marked`` tells which cells are significant. They get the marks
    of ``significance`` or, if ``mark`` is "not-significant", the other valid cells do. A single
    axis is drawn as a line.
    """
    field = field.squeeze(drop=True) if field.size > 1 else field
    picture = _picture(field, None if healpix_order == "none" else healpix_order)
    if hasattr(ax, "projection") and (picture is None or not picture.geographic):
        raise ValueError("This map has no latitude and longitude, so it takes no projection.")
    values, marks = field.to_numpy().astype(float).ravel(), np.zeros(field.size, bool)
    if marked is not None and significance is not None:
        marks = marked.variable.squeeze().set_dims(field.sizes).to_numpy().ravel() == 1
        if mark == "not-significant":
            marks = ~marks & np.isfinite(values)
    if picture is None:
        x = positions(field, field.dims[0])
        ax.plot(np.sort(x), values[np.argsort(x)], color=BLUE)
        if marks.any():
            ax.plot(x[marks], values[marks], ".", color="black")
        ax.set(xlabel=axis_label(field[field.dims[0]]), ylabel=label)
        return None
    if signed and not ({"vmin", "vmax", "levels"} & set(colours) or colours.get("robust")):
        limit = limit or colour_limit(values)
        colours |= {"vmin": -limit, "vmax": limit}
    if signed and colours.get("vmin", np.nan) == -colours.get("vmax", np.nan):
        colours.setdefault("cmap", "RdBu_r")
    bar = _colour(ax, picture, values, label, **colours)
    if marks.any():
        _mark(ax, picture, marks, significance == "hatching")
    _frame(ax, picture)
    return bar
