"""What a method supplies, so that its results can be worded and drawn."""

from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import xarray as xr

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Panel = Callable[["Axes", xr.Dataset], None]
Panels = dict[str, Panel]
# Where a caution applies, and its words.
Condition = tuple[xr.DataArray, str]
# Rows of cells, the headings first.
Table = Sequence[Sequence[str]]


@dataclass(frozen=True)
class MapPanel:
    """A panel that draws a map, and so takes the figure's ``projection``."""

    draw: Panel

    def __call__(self, ax: "Axes", result: xr.Dataset) -> None:
        """Draw the map."""
        self.draw(ax, result)


class Report(NamedTuple):
    """How one method's results are worded and drawn.

    Attributes
    ----------
    name, question, citation
        The test, what it asks about ``{}``, and its source.
    verdict
        The lines of one slice at a level, the answer first.
    columns
        The variables in a batch's table.
    cautions
        Those of this method alone.
    panels
        The figure of one slice.
    estimates
        The variables that a batch's figure shows beside the p-values.
    own_dims
        The dimensions of ``pvalue`` that belong to one slice. The others are the batch.
    prepare
        Applied first, while the result may be lazy: it restores a dimension that the user
        selected from, or reduces a map to the number that is worded.
    drawn_only
        Large variables that ``summary`` does not compute.
    batch_verdict, batch_panels
        Replace the lines and table, or the figure, of a batch.
    """

    name: str
    question: str
    verdict: Callable[[xr.Dataset, float], list[str]]
    columns: tuple[str, ...]
    citation: str
    cautions: Callable[[xr.Dataset, float], Iterator[Condition]]
    panels: Callable[[xr.Dataset], Panels]
    estimates: tuple[str, ...] = ()
    own_dims: Callable[[xr.Dataset], Collection[Hashable]] = lambda _: ("degree",)
    prepare: Callable[[xr.Dataset], xr.Dataset] = lambda result: result
    drawn_only: tuple[str, ...] = ()
    batch_verdict: Callable[[xr.Dataset, float], tuple[list[str], Table]] | None = None
    batch_panels: Callable[[xr.Dataset], Panels] | None = None

    def batch_dims(self, result: xr.Dataset) -> list[Hashable]:
        """Return the dimensions along which the test was repeated."""
        own = self.own_dims(result)
        return [dim for dim in result["pvalue"].dims if dim not in own]

    def is_one_test(self, result: xr.Dataset) -> bool:
        """Tell whether each slice has a single p-value."""
        return len(self.batch_dims(result)) == result["pvalue"].ndim
