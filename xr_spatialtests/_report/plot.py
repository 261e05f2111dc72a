"""Lay out the figure of a result."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xr_spatialtests._labelled.arguments import check_choice
from xr_spatialtests._report import reading
from xr_spatialtests._report.drawing import plain
from xr_spatialtests._report.methods import REPORTS
from xr_spatialtests._report.report import Panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _one_slice(result: xr.Dataset) -> xr.Dataset:
    """Return the only slice, with any units that a Dataset's result keeps by variable."""
    dims = reading.batch_dims(result)
    if several := [dim for dim in dims if result.sizes[dim] > 1]:
        raise ValueError(
            f"This plot shows one slice, and the result has several along {several}. "
            f"Choose one, as in result.isel({several[0]}=0)."
        )
    result = result.squeeze(dims).copy()
    for name, da in result.data_vars.items():
        if f"{name}_units" in result.coords:
            da.attrs["units"] = result[f"{name}_units"].item()
    return result


def _choose_panels(result: xr.Dataset, panel: str | None, only_one: bool) -> Panels:
    panels = REPORTS[result.attrs["method"]].panels(result)
    if panel is not None:
        check_choice("panel", panel, panels)
    if panel is not None or only_one:
        panel = panel or next(iter(panels))
        return {panel: panels[panel]}
    return panels


def _new_axes(count: int) -> list[Any]:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("xst.plot needs matplotlib: pip install matplotlib") from error
    # With an odd count, the first panel takes a whole row.
    places = [0] * (count % 2) + list(range(count))
    mosaic = np.reshape(places, (-1, 2)).tolist()
    size = (6.4, 4.2) if count == 1 else (10.5, 3.1 * len(mosaic) + 0.7)
    return list(plt.subplot_mosaic(mosaic, figsize=size, layout="constrained")[1].values())


def plot(result: xr.Dataset, ax: "Axes | None" = None, *, panel: str | None = None) -> "Figure":
    """Draw a result. This needs the ``plot`` extra.

    Parameters
    ----------
    result : Dataset
        What a test returned, also if reopened from disk. A lazy one is computed. ``normality``
        draws a whole batch; for the others, select one slice.
    ax : matplotlib.axes.Axes, optional
        Draw one panel here: ``panel``, or else the first.
    panel : str, optional
        One panel of a figure that has several: ``"process"``, ``"degrees"`` or ``"shift"`` of
        ``breaks``; ``"alpha"`` or ``"spectra"`` of ``lrd_spectrum``; ``"map"`` or ``"law"`` of
        ``scan`` and ``partial_sums``.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the panels.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> figure = xst.plot(xst.simulate.spherical_ar(73, 12, step=0.05).sphere.cusum())
    >>> figure.axes[0].get_ylabel()
    'CUSUM process'
    """
    result = reading.checked(result, REPORTS)
    method = result.attrs["method"]
    result = (result if method == "lattice.normality" else _one_slice(result)).compute()
    tested = bool(result["statistic"].notnull().any())
    panels = _choose_panels(result, panel, only_one=ax is not None or not tested)
    axes: list[Any] = _new_axes(len(panels)) if ax is None else [ax]
    for draw, target in zip(panels.values(), axes, strict=True):
        if tested:
            draw(target, result)
        else:
            words = f"Not tested:\n{reading.reason(result['status'].max())}"
            target.text(0.5, 0.5, words, ha="center", va="center", transform=target.transAxes)
            target.set_axis_off()
    if ax is None:
        title = f"{REPORTS[method].name}: {reading.subject(result)}"
        axes[0].figure.suptitle(plain(title), wrap=True)
    return axes[0].figure
