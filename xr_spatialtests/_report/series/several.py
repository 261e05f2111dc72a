"""A batch of maps, such as one for each member or variable: a row and a panel for each."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xr_spatialtests._report import drawing, reading
from xr_spatialtests._report.report import MapPanel, Panel, Panels, Table
from xr_spatialtests._report.series.cells import TestedMap, map_dims

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_ROWS, _MAX_PANELS = 20, 8


def _batch_dims(result: xr.Dataset) -> list[str]:
    own = map_dims(result)
    return [str(dim) for dim in result["pvalue"].dims if dim not in own]


def _maps(result: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    dims = _batch_dims(result)
    indices = np.ndindex(*(result.sizes[dim] for dim in dims))
    for label, index in zip(reading.slice_labels(result["pvalue"], dims), indices, strict=True):
        one = reading.select_slice(result, dict(zip(dims, index, strict=True)))
        if reading.is_test(one).any():
            yield label, one


def table(
    result: xr.Dataset, level: float, heading: str, size: Callable[[xr.Dataset, TestedMap], str]
) -> tuple[list[str], Table]:
    """Give each map's significant share, and its ``size`` under a ``heading``."""
    rows, found, tested, count = [], 0, 0, 0
    for label, one in _maps(result):
        cells = TestedMap(one, level)
        found, count = found + bool(cells.significant.any()), count + 1
        tested += bool(cells.tested.any())
        if count > _MAX_ROWS:
            continue
        row = ["–"] * 4
        if cells.tested.any():
            shares = cells.significant, cells.unadjusted, cells.inconclusive
            row = [*map(cells.share, shares), size(one, cells)]
        rows.append([label, f"{int(cells.tested.sum()):,}", *row])
    family = "as in pvalue_adjusted" if "pvalue_adjusted" in result else "within each map"
    lines = [
        f"{found} of {tested} maps have significant cells at the {100 * level:g}% level, adjusted "
        f"{family}.",
        f"The significant and inconclusive shares are of the {cells.whole}.",
    ]
    if tested < count:
        lines.append(f"{count - tested} of {count} maps could not be tested.")
    if count > _MAX_ROWS:
        lines.append(f"The first {_MAX_ROWS} of {count} maps:")
    headings = ["cells tested", "significant", "unadjusted", "inconclusive", heading]
    return lines, [[", ".join(_batch_dims(result)), *headings], *rows]


def panels(result: xr.Dataset, draw: Panel) -> Panels:
    """Return a panel for each of the first few maps."""
    count = int(reading.is_test(result).any(map_dims(result)).sum())

    def panel(label: str, one: xr.Dataset, place: int) -> MapPanel:
        def titled(ax: "Axes", _: xr.Dataset) -> None:
            draw(ax, one)
            name = label if count <= _MAX_PANELS else f"{label} ({place} of {count})"
            ax.set_title(f"{drawing.plain(name)}\n{ax.get_title()}", fontsize="medium")

        return MapPanel(titled)

    shown = enumerate(islice(_maps(result), _MAX_PANELS), 1)
    return {label: panel(label, one, place) for place, (label, one) in shown}
