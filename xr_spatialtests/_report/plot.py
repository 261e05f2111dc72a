"""Lay out the figure of a result."""

from textwrap import fill
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import xarray as xr

from xr_spatialtests._labelled.arguments import check_choice
from xr_spatialtests._report import batch, reading, verdicts
from xr_spatialtests._report.drawing import not_tested, plain
from xr_spatialtests._report.methods import results_in, with_report
from xr_spatialtests._report.report import MapPanel, OnRequest, Panel, Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_IN_TWO_COLUMNS = 8
_LONGEST_LABEL = 32


class _Drawing(NamedTuple):
    """A panel, the result that it shows, and the path of that result in its tree."""

    panel: Panel
    result: xr.Dataset
    path: str = ""


def _judged(result: xr.Dataset, report: Report, level: float | None) -> xr.Dataset:
    """Compute what will be drawn, and give it its verdicts."""
    if report.batch_panels is None and report.test(result, 0.05)[0].ndim:
        result = result.drop_vars(report.drawn_only, errors="ignore")
    return verdicts.judge(result.compute(), report, level)


def _drawings(result: xr.Dataset, report: Report, panel: str | None) -> list[_Drawing]:
    if not any(result[name].notnull().any() for name in ("statistic", "pvalue") if name in result):
        return [_Drawing(not_tested, result)]
    if not (dims := report.batch_dims(result)):
        panels = report.panels(result)
    elif report.batch_panels is None:
        panels = batch.panels(result, report)
    else:
        panels = report.batch_panels(result)
    if panel is not None and dims and panel not in panels:
        raise ValueError(
            f"panel={panel!r} is not one of a batch's panels, {list(panels)}. For the panels of "
            f"one slice, choose it, as in result.isel({dims[0]}=0)."
        )
    if panel is not None:
        check_choice("panel", panel, panels)
        chosen = panels[panel]
        return [_Drawing(chosen.panel if isinstance(chosen, OnRequest) else chosen, result)]
    return [_Drawing(draw, result) for draw in panels.values() if not isinstance(draw, OnRequest)]


def _tree_drawings(
    nodes: dict[str, tuple[xr.Dataset, Report]], panel: str | None
) -> list[_Drawing]:
    """Show all the p-values together, unless they are maps; else a panel of each node."""
    if len(nodes) == 1:
        return _drawings(*next(iter(nodes.values())), panel)
    if panel is None and not any(report.cells for _, report in nodes.values()):
        results = {path: result for path, (result, _) in nodes.items()}
        tests = verdicts.judge_together(results).assign_attrs(next(iter(results.values())).attrs)
        return [_Drawing(batch.pvalues, tests)]
    return [_drawings(*node, panel)[0]._replace(path=path) for path, node in nodes.items()]


def _rows(places: list[int], width: int) -> list[list[int]]:
    """Put ``width`` panels in a row, and those that are left over in the first."""
    ends = range(len(places) % width or width, len(places) + 1, width)
    return [places[max(end - width, 0) : end] for end in ends]


def _new_axes(panels: list[Panel], projection: Any) -> list[Any]:
    """Lay out the maps above the other panels. The axes keep the order of ``panels``."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("xst.plot needs matplotlib: pip install matplotlib") from error
    maps = [place for place, panel in enumerate(panels) if isinstance(panel, MapPanel)]
    others = [place for place in range(len(panels)) if place not in maps]
    width = 3 if len(panels) > _MOST_IN_TWO_COLUMNS else 2
    rows = _rows(maps, width) + _rows(others, 3 if maps else width)
    heights = [4.4 if row == maps[:1] else 2.9 for row in rows]
    size = (1.5 + 4.5 * width, sum(heights) + 0.6) if len(panels) > 1 else (8 if maps else 6.4, 4.2)
    figure = plt.figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(len(rows), 1, height_ratios=heights)
    slots: dict[int, Any] = {}
    for index, row in enumerate(rows):
        columns = grid[index].subgridspec(1, len(row))
        slots |= {place: columns[column] for column, place in enumerate(row)}
    return [
        figure.add_subplot(slots[place], projection=projection if place in maps else None)
        for place in range(len(panels))
    ]


def plot(
    result: xr.Dataset | xr.DataTree,
    ax: "Axes | None" = None,
    *,
    panel: str | None = None,
    projection: Any = None,
    level: float | None = None,
    significance: Literal["dots", "hatching"] | None = "dots",
    mark: Literal["significant", "not-significant"] = "significant",
    cmap: Any = None,
    vmin: float | None = None,
    vmax: float | None = None,
    levels: Any = None,
    robust: bool | None = None,
) -> "Figure":
    """Draw a result. This needs the ``plot`` extra.

    Parameters
    ----------
    result : Dataset or DataTree
        What a test returned, also if reopened from disk. A lazy one is computed. A batch is drawn
        as its p-values and estimates; select one slice for that slice's own figure.
    ax : matplotlib.axes.Axes, optional
        Draw one panel here: ``panel``, or else the first. On a cartopy axis it is the first map.
    panel : str, optional
        The name of one panel of a figure that has several, such as ``"shift"`` of ``breaks``.
        An unknown name raises an error that lists them.
    projection : cartopy.crs.Projection, optional
        The projection of the maps. They get coastlines if cartopy's Natural Earth files are
        already on this computer; nothing is downloaded.
    level : float, optional
        The level of the verdicts, as in :func:`summary`.
    significance : {"dots", "hatching"} or None
        How to mark a map's cells, according to their significance once their number is allowed for.
    mark : {"significant", "not-significant"}
        Which cells get the dots or hatching. ``"not-significant"`` is the IPCC's convention, which
        leaves the significant cells clear.
    cmap, vmin, vmax, levels, robust : optional
        The colours of the maps of a size, as in :func:`xarray.plot.pcolormesh`. Arrows on the
        colour bar show that values lie beyond it.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the panels.

    Raises
    ------
    ValueError
        If ``panel`` is unknown, or a projection is asked of a map without latitude and longitude.
    ImportError
        If matplotlib is not installed.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> figure = xst.plot(xst.simulate.spherical_ar(73, 12, step=0.05).sphere.cusum())
    >>> figure.axes[0].get_ylabel()
    'CUSUM process'
    """
    if ax is not None and projection is not None:
        raise ValueError("Pass ax or projection, not both: an axis has its own projection.")
    if significance is not None:
        check_choice("significance", significance, ("dots", "hatching"))
    check_choice("mark", mark, ("significant", "not-significant"))
    colours = {"cmap": cmap, "vmin": vmin, "vmax": vmax, "levels": levels, "robust": robust}
    style = {key: value for key, value in colours.items() if value is not None}
    if isinstance(result, xr.DataTree):
        nodes = {
            path: (_judged(node, report, level), report)
            for path, (node, report) in results_in(result).items()
        }
        drawings, report = _tree_drawings(nodes, panel), next(iter(nodes.values()))[1]
    else:
        result, report = with_report(result)
        drawings = _drawings(_judged(result, report, level), report, panel)
    if ax is None:
        axes = _new_axes([drawing.panel for drawing in drawings], projection)
        subjects = dict.fromkeys(reading.subject(drawing.result) for drawing in drawings)
        axes[0].figure.suptitle(plain(f"{report.name}: {', '.join(subjects)}"), wrap=True)
    else:
        maps = [d for d in drawings if isinstance(d.panel, MapPanel) and hasattr(ax, "projection")]
        axes, drawings = [ax], (maps or drawings)[:1]
    for drawing, target in zip(drawings, axes, strict=True):
        if isinstance(drawing.panel, MapPanel):
            drawing.panel(target, drawing.result, significance=significance, mark=mark, **style)
        else:
            drawing.panel(target, drawing.result)
        if len(drawings) > 1:  # The panels are low, and a long label would run into the next.
            target.set_ylabel(fill(target.get_ylabel(), _LONGEST_LABEL))
        if drawing.path:
            target.set_title(f"{plain(drawing.path)}\n{target.get_title()}")
    return axes[0].figure
