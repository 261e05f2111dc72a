"""Read a result that has a test for each cell: its maps, their area, and what is significant."""

from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import find_coordinate, in_radians
from xr_spatialtests._records.cells import placed_dims
from xr_spatialtests._report import reading
from xr_spatialtests._report.report import Condition

# Up to this many series without a place on Earth are listed one by one.
_MOST_LISTED = 20
_CELL_NAMES = ("cell", "cells", "ncells", "ncol", "pixel", "values", "station", "stations", "site")


def map_dims(result: xr.Dataset) -> list[Hashable]:
    """Return the dimensions of one map; none if the series are better listed."""
    pvalue = result["pvalue"]
    dims = [dim for dim in pvalue.dims if dim != "variable"]
    if own := placed_dims(pvalue):
        return own if np.prod([pvalue.sizes[dim] for dim in own]) > 1 else []
    own = [dim for dim in dims if str(dim).lower() in _CELL_NAMES][:1] or dims[-2:]
    return own if np.prod([pvalue.sizes[dim] for dim in own]) > _MOST_LISTED else []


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


class TestedMap:
    """One map's tests at a level. Shares are of the tested area if it is known, else of cells."""

    def __init__(self, one: xr.Dataset, level: float) -> None:
        pvalue, adjusted = one["pvalue"], reading.adjusted_pvalue(one)
        self.level, self.tested = level, pvalue.notnull()
        self.significant, self.unadjusted = adjusted <= level, pvalue <= level
        self.inconclusive = reading.inconclusive(one) & ~self.significant
        self.adjustment = adjusted.attrs.get("adjustment", "as given")
        areas = _areas(pvalue)
        self.whole = "tested cells" if areas is None else "tested area"
        self._weights = self.tested * (1.0 if areas is None else areas)

    def share(self, where: xr.DataArray) -> str:
        """Spell the share that ``where`` marks, never rounding some to none or most to all."""
        count, share = int((where & self.tested).sum()), self.mean(where, self.tested)
        if count and share < 0.005:
            return "less than 1%"
        return "more than 99%" if share >= 0.995 and count < self.tested.sum() else f"{share:.0%}"

    def mean(self, values: xr.DataArray, where: xr.DataArray) -> float:
        """Return the mean by area over the cells that ``where`` marks."""
        weights = self._weights.where(where & values.notnull(), 0)
        total = float(weights.sum())
        return float((values * weights).sum()) / total if total else np.nan

    def nothing_found(self, what: str) -> str:
        """Say that no cell is significant, or that most could not have been."""
        if self.mean(self.inconclusive, self.tested) > 0.5:
            return (
                f"The test is inconclusive in {self.share(self.inconclusive)} of the "
                f"{self.whole}, and no cell has a significant {what} after adjustment."
            )
        return f"No cell has a significant {what} after adjustment for the number of cells."

    def counts(self) -> list[str]:
        """Count the cells before and after adjustment, and those without a verdict."""
        lines = [
            f"{int(self.significant.sum()):,} of {int(self.tested.sum()):,} cells are significant "
            f"at the {100 * self.level:g}% level, adjusted for their number ({self.adjustment}). "
            f"Unadjusted, {self.share(self.unadjusted)} of the {self.whole} would be."
        ]
        if self.inconclusive.any():
            lines.append(
                f"The test is inconclusive in {self.share(self.inconclusive)}, where the series "
                "vary too slowly for the record's length."
            )
        return lines


def left_out(result: xr.Dataset) -> Iterator[Condition]:
    """Yield the steps that the tested series lack."""
    n_steps = int(result.attrs["n_steps"]) if "n_steps" in result.attrs else int(result["n"].max())
    gaps = result["pvalue"].notnull() & (result["n"] < n_steps)
    if gaps.any():
        fewest = int(result["n"].where(gaps).min())
        used = f"{fewest} of {n_steps} were used"
        if gaps.size > 1:
            used = f"as few as {used}, so series may cover different periods"
        yield gaps, f"Missing time steps were left out: {used}"
    if skipped := result.attrs.get("steps_skipped"):
        yield xr.DataArray(True), f"The time coordinate skips {skipped} steps, which count as gaps"
