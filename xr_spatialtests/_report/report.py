"""The one form of wording, and what a method supplies to fill it.

A summary asks the question, gives the verdict, then the size with its interval, then what to do
next. Cautions, what was left out, the settings and the source follow.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import xarray as xr

from xr_spatialtests._numerics.status import Status

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Panel = Callable[["Axes", xr.Dataset], None]
Panels = dict[str, Panel]
# Where a caution applies, and its words.
Condition = tuple[xr.DataArray, str]


@dataclass(frozen=True)
class MapPanel:
    """A panel that draws a map. It takes the projection, and hands the style to ``draw_map``."""

    draw: Callable[..., None]

    def __call__(self, ax: "Axes", result: xr.Dataset, **style: Any) -> None:
        """Draw the map."""
        self.draw(ax, result, **style)


@dataclass(frozen=True)
class OnRequest:
    """A panel that is left out of the figure, unless ``panel=`` names it."""

    panel: Panel

    def __call__(self, ax: "Axes", result: xr.Dataset) -> None:
        """Draw the panel."""
        self.panel(ax, result)


class Words(NamedTuple):
    """What a method says of one slice: clauses, to which the summary adds capitals and stops.

    Attributes
    ----------
    claim, sought, weakness
        The verdict picks one: "{claim}", "There is no significant evidence of {sought}", or
        "The test is inconclusive: {weakness}".
    sizes
        The size with its interval first, then whatever else describes the finding.
    advice
        What to do next.
    support
        What stands in brackets in the verdict, if that is more than its p-value.
    """

    claim: str
    sought: str
    weakness: str = "a large departure could have passed for noise"
    sizes: Sequence[str] = ()
    advice: Sequence[str] = ()
    support: str = ""


def own_test(result: xr.Dataset, level: float) -> tuple[xr.DataArray, xr.DataArray]:
    """Return ``pvalue``, and where a large departure could have been missed."""
    if "detectable_limit" in result:
        return result["pvalue"], result["detectable"] > result["detectable_limit"]
    return result["pvalue"], result["status"] == Status.INCONCLUSIVE


class Report(NamedTuple):
    """How one method's results are worded and drawn.

    ``words``, ``cautions`` and the panels get a result that :func:`verdicts.judge` has read.

    Attributes
    ----------
    name, question, citation
        The test, what it asks about ``{}`` and any ``{term}``, and its source.
    words, panels
        The wording and the figure of one slice that was tested.
    columns
        The variables in a batch's table.
    estimates
        The variables that a batch's figure shows beside the p-values.
    cautions
        Reasons why the verdict may be wrong, the gravest first. Only the first few are shown.
    test
        At a level, the p-value that decides each slice and where its test is weak.
    fallback
        A variable with which a slice that was not tested still gets its sizes and advice.
    prepare
        Applied first, while the result may be lazy: it restores a dimension that was selected.
    drawn_only
        Large variables that ``summary`` does not compute.
    batch_panels
        Replaces the figure of a batch.
    preface
        Clauses that stand above a batch's table.
    cells, row
        Where a slice is a map with a test in each cell: the map's dimensions, and its cells in a
        batch's table by heading.
    """

    name: str
    question: str
    citation: str
    words: Callable[[xr.Dataset], Words]
    panels: Callable[[xr.Dataset], Panels]
    columns: tuple[str, ...] = ("statistic", "pvalue")
    estimates: tuple[str, ...] = ()
    cautions: Callable[[xr.Dataset], Iterable[Condition]] = lambda _: ()
    test: Callable[[xr.Dataset, float], tuple[xr.DataArray, xr.DataArray]] = own_test
    fallback: str = ""
    prepare: Callable[[xr.Dataset], xr.Dataset] = lambda result: result
    drawn_only: tuple[str, ...] = ()
    batch_panels: Callable[[xr.Dataset], Panels] | None = None
    preface: Callable[[xr.Dataset], Iterable[str]] = lambda _: ()
    cells: tuple[Hashable, ...] = ()
    row: Callable[[xr.Dataset], dict[str, str]] | None = None

    def batch_dims(self, result: xr.Dataset) -> list[Hashable]:
        """Return the dimensions along which the test was repeated, in a result that was judged."""
        return [dim for dim in result["verdict"].dims if dim not in self.cells]
