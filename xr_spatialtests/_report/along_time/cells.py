"""The words of a map that has a test in each cell. Shares are by area, where that is known."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import find_coordinate, in_radians, placed_dims
from xr_spatialtests._report.along_time import words as series
from xr_spatialtests._report.along_time.words import Entry
from xr_spatialtests._report.report import Words
from xr_spatialtests._report.spelling import spell_date, spell_size
from xr_spatialtests._report.verdicts import is_found, is_inconclusive, is_tested, level_of

# A map is weak if its test is inconclusive in more than this share.
_WEAK_SHARE = 0.1
# Up to this many series without a place on Earth are listed one by one.
_MOST_LISTED = 20
_CELL_NAMES = ("cell", "cells", "ncells", "ncol", "pixel", "values", "station", "stations", "site")


def map_dims(result: xr.Dataset) -> tuple[Hashable, ...]:
    """Return the dimensions of one map; none if the series are better listed."""
    pvalue = result["pvalue"]
    dims = [dim for dim in pvalue.dims if dim not in ("variable", "term")]
    if own := placed_dims(pvalue):
        return tuple(own) if np.prod([pvalue.sizes[dim] for dim in own]) > 1 else ()
    own = [dim for dim in dims if str(dim).lower() in _CELL_NAMES][:1] or dims[-2:]
    return tuple(own) if np.prod([pvalue.sizes[dim] for dim in own]) > _MOST_LISTED else ()


def _areas(pvalue: xr.DataArray) -> xr.Variable | None:
    """Return the cells' relative areas, from a coordinate or from rows of latitude."""
    for name, coord in pvalue.coords.items():
        is_area = coord.attrs.get("standard_name") == "cell_area" or "area" in str(name).lower()
        if is_area and coord.dtype.kind == "f" and set(coord.dims) == set(pvalue.dims):
            return coord.variable.fillna(0)
    try:
        lat, lon = (find_coordinate(pvalue, axis) for axis in ("latitude", "longitude"))
    except ValueError:  # Several coordinates could be the latitude.
        return None
    if lat is None or lat.ndim > 1 or lat.size < 2 or (lon is not None and lon.dims == lat.dims):
        return None
    rows, row = np.unique(lat.to_numpy().astype(float), return_inverse=True)
    rows = rows if in_radians(lat) else np.radians(rows)
    if len(rows) < lat.size:
        return None
    ends = rows[[0, -1]] + np.diff(rows)[[0, -1]] * [-0.5, 0.5]
    edges = np.clip(np.r_[ends[0], (rows[1:] + rows[:-1]) / 2, ends[1]], -np.pi / 2, np.pi / 2)
    return xr.Variable(lat.dims, np.diff(np.sin(edges))[row])


def with_areas(result: xr.Dataset, dims: tuple[Hashable, ...]) -> xr.Dataset:
    """Add ``cell_weight``, the relative area of each cell of a map, where that is known."""
    pvalue = result["pvalue"]
    areas = _areas(pvalue.isel({dim: 0 for dim in pvalue.dims if dim not in dims}))
    return result if areas is None else result.assign(cell_weight=areas)


class Cells:
    """The tested cells of one map, weighted by their areas."""

    def __init__(self, one: xr.Dataset) -> None:
        self.tested = is_tested(one)
        self.whole = "tested area" if "cell_weight" in one else "tested cells"
        self._weights = self.tested * one.get("cell_weight", 1.0)

    def fraction(self, where: xr.DataArray) -> float:
        """Return the share that ``where`` marks."""
        return float((self._weights * where).sum() / self._weights.sum())

    def share(self, where: xr.DataArray) -> str:
        """Spell the share that ``where`` marks, never rounding some to none or most to all."""
        count, share = int((where & self.tested).sum()), self.fraction(where)
        if count and share < 0.005:
            return "less than 1%"
        return "more than 99%" if share >= 0.995 and count < self.tested.sum() else f"{share:.0%}"

    def quartiles(self, values: xr.DataArray, where: xr.DataArray, by: xr.DataArray) -> np.ndarray:
        """Return ``values`` in the three cells at the quartiles of ``by`` among those marked."""
        chosen = (where & by.notnull()).transpose(*self.tested.dims).to_numpy()
        picked, keys, weights = (
            da.transpose(*self.tested.dims).to_numpy()[chosen] for da in (values, by, self._weights)
        )
        order = np.argsort(keys)
        below = np.cumsum(weights[order])
        return picked[order[np.searchsorted(below, below[-1] * np.array([0.25, 0.5, 0.75]))]]


def at_largest_change(one: xr.Dataset, name: str) -> xr.DataArray:
    """Return a variable, at each cell's largest change if it has several."""
    if "change" not in one[name].dims:
        return one[name]
    slot = abs(one["shift"]).fillna(-1).argmax("change")
    return one[name].drop_vars("change", errors="ignore").isel(change=slot)


def is_sudden(one: xr.Dataset) -> xr.DataArray:
    """Tell where the finding is of the shape that was sought, so that its size and date hold."""
    return is_found(one) & (one.get("gradual", 0) == 0)


def _median(one: xr.Dataset, cells: Cells, name: str, where: xr.DataArray) -> float:
    size = at_largest_change(one, name)
    return cells.quartiles(size, where, size)[1] if (where & size.notnull()).any() else np.nan


def _sizes(entry: Entry, one: xr.Dataset, cells: Cells) -> list[str]:
    """Give each direction's share, and its median. An area mean would lack an interval."""
    size, parts = at_largest_change(one, entry.estimate), []
    sign = size.where(size != 0, one["statistic"])
    for way, side in zip(entry.ways, (sign > 0, sign < 0), strict=True):
        if (where := is_sudden(one) & side).any():
            median = _median(one, cells, entry.estimate, where)
            words = spell_size(median, size.attrs.get("units", "1"), signed=True)
            parts.append(f"{way} in {cells.share(where)}, with a median of {words}")
    return [f"the {entry.noun} is {', and '.join(parts)}"] if parts else []


def _dates(one: xr.Dataset, cells: Cells) -> list[str]:
    """Give the dates of the sudden changes, and the share of the gradual ones."""
    index, lines = at_largest_change(one, "break_index"), []
    if (sudden := is_sudden(one) & index.notnull()).any():
        dates = cells.quartiles(at_largest_change(one, "break_time"), sudden, index)
        early, middle, late = (spell_date(one, date) for date in dates)
        spread = f", and half lie from {early} to {late}" if early != late else ""
        known = series.is_known_date(one)
        lines.append(
            f"only {middle} was tested" if known else f"the median date is {middle}{spread}"
        )
    if (gradual := is_found(one) & ~is_sudden(one)).any():
        lines.append(f"in {cells.share(gradual)} the change is gradual, and has no date")
    return lines


def words(entry: Entry, one: xr.Dataset) -> Words:
    """Word one map."""
    cells, found, doubtful = Cells(one), is_found(one), is_inconclusive(one)
    sought, level = series.fill(entry.sought, entry, one), level_of(one)
    sizes, advice = _sizes(entry, one, cells), []
    if "gradual" in one:
        sizes += _dates(one, cells)
        if (found & ~is_sudden(one)).any() and one.attrs["null"] == 0:
            advice += ["to look for a step beyond a trend, set null=1"] * (entry.noun == "step")
    if (alone := one["unadjusted"] <= level).sum() > found.sum():
        sizes.append(f"unadjusted, {cells.share(alone)} would be significant")
    if doubtful.any():
        sizes.append(f"the test is inconclusive in {cells.share(doubtful)} of the {cells.whole}")
    if "detectable" in one and cells.fraction(rest := cells.tested & ~found) > _WEAK_SHARE:
        median = _median(one, cells, "detectable", rest)
        if np.isfinite(median):
            size = series.spell_detectable(entry, median, one)
            sizes.append(f"in the median cell without a finding, {size}")
    if cells.fraction(doubtful) > _WEAK_SHARE or not found.any():
        advice += series.more_evidence(one)
    return Words(
        f"there is a significant {sought.removeprefix('a ')} in {cells.share(found)} of the "
        f"{cells.whole}",
        f"{sought} in any cell",
        f"over most of the map {series.DOUBT.format(entry.noun)}",
        sizes,
        advice,
        f"{int(found.sum()):,} of {int(cells.tested.sum()):,} cells reject at the "
        f"{100 * level:g}% level; {one['decisive'].attrs['adjustment']}",
    )


def row(entry: Entry, one: xr.Dataset) -> dict[str, str]:
    """Return one map's cells in a batch's table."""
    cells = Cells(one)
    shares = {
        "significant": is_found(one),
        "unadjusted": one["unadjusted"] <= level_of(one),
        "inconclusive": is_inconclusive(one),
    }
    spelled = {name: cells.share(at) if cells.tested.any() else "–" for name, at in shares.items()}
    median = _median(one, cells, entry.estimate, is_sudden(one))
    size = spell_size(median, one[entry.estimate].attrs.get("units", "1"), signed=True)
    return {
        "cells tested": f"{int(cells.tested.sum()):,}",
        **spelled,
        f"median significant {entry.noun}": "–" if np.isnan(median) else size,
    }
