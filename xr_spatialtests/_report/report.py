"""What a method supplies, so that its results can be worded and drawn."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import xarray as xr

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Panels = dict[str, Callable[["Axes", xr.Dataset], None]]
# Where a caution applies, and its words.
Condition = tuple[xr.DataArray, str]


class Report(NamedTuple):
    """A test's name, its question about ``{}``, its verdict, a batch's columns, its source."""

    name: str
    question: str
    verdict: Callable[[xr.Dataset, float], list[str]]
    columns: tuple[str, ...]
    citation: str
    cautions: Callable[[xr.Dataset, float], Iterator[Condition]]
    panels: Callable[[xr.Dataset], Panels]
