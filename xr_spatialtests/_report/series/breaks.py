"""The words and figures of ``series.breaks``."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from xr_spatialtests._report import reading
from xr_spatialtests._report.change import words
from xr_spatialtests._report.report import Condition, MapPanel, Panels, Report
from xr_spatialtests._report.series import panels, several
from xr_spatialtests._report.series.cells import TestedMap, left_out, map_dims


def _series_verdict(one: xr.Dataset, level: float) -> list[str]:
    return words.breaks(one.assign(mean_shift=one["shift"], rms_shift=abs(one["shift"])), level)


def _sudden(one: xr.Dataset, cells: TestedMap) -> xr.DataArray:
    return cells.significant & (one["gradual"] == 0) & one["shift"].notnull().any("change")


def _dates(one: xr.Dataset, where: xr.DataArray) -> list[str]:
    """Spell the quartiles of the dates of the cells' largest changes."""
    index, date = (
        panels.largest_change(one, name).transpose(*where.dims).to_numpy()[where.to_numpy()]
        for name in ("break_index", "break_time")
    )
    quartiles = np.argsort(index)[
        np.rint(np.array([0.25, 0.5, 0.75]) * (len(index) - 1)).astype(int)
    ]
    return [reading.spell_date(one, date[at]) for at in quartiles]


def _median_date(one: xr.Dataset, cells: TestedMap) -> str:
    return _dates(one, sudden)[1] if (sudden := _sudden(one, cells)).any() else "–"


def _sudden_changes(one: xr.Dataset, cells: TestedMap) -> str:
    """Word the area, sizes and dates of the changes that have a date."""
    sudden, shift = _sudden(one, cells), panels.largest_change(one, "shift")
    parts = []
    for where in (sudden & (shift > 0), sudden & (shift < 0)):
        if where.any():
            size = reading.spell_size(cells.mean(shift, where), one["shift"].units, signed=True)
            parts.append(f"{size} in {cells.share(where)}")
    kind = "Changes of slope" if one.attrs.get("change") == "slope" else "Steps"
    sizes = f"{kind} average {' and '.join(parts)}."
    early, middle, late = _dates(one, sudden)
    if one.attrs.get("at", "none") != "none":
        return f"{sizes} Only {middle} was tested."
    spread = f", and half lie from {early} to {late}" if early != late else ""
    return f"{sizes} Their median date is {middle}{spread}."


def _map_verdict(one: xr.Dataset, level: float) -> list[str]:
    cells, is_slope = TestedMap(one, level), one.attrs.get("change") == "slope"
    beyond = "" if is_slope and one.attrs.get("null") in (0, 1) else words.beyond(one)
    sought = f"change in the {'slope' if is_slope else 'mean'}{beyond}"
    if not cells.significant.any():
        return [cells.nothing_found(sought), *cells.counts()]
    share = cells.share(cells.significant)
    lines = [f"There is a significant {sought} in {share} of the {cells.whole}."]
    if _sudden(one, cells).any():
        lines.append(_sudden_changes(one, cells))
    if (gradual := cells.significant & (one["gradual"] == 1)).any():
        lines.append(
            f"In {cells.share(gradual)} the change is gradual: a smoother shape fits better, so "
            "its dates mean little."
        )
        if not is_slope and one.attrs.get("null") == 0:
            lines[-1] += " To look for a step beyond a trend, set null=1."
    return lines + cells.counts()


def _cautions(result: xr.Dataset, level: float) -> Iterator[Condition]:
    yield from left_out(result)
    if result["pvalue"].ndim and not map_dims(result):
        yield result["gradual"] == 1, "The change is gradual, so its dates mean little"


def _series_panels(one: xr.Dataset) -> Panels:
    if "observed" in one:
        return {"series": panels.breaks_series}
    return {"shift": partial(panels.interval, name="shift")}


def _map_panels(one: xr.Dataset) -> Panels:
    drawn = {"date": panels.date_map, "shift": panels.shift_map, "model": panels.model_map}
    if one.attrs.get("at", "none") != "none":
        del drawn["date"]
    return {name: MapPanel(draw) for name, draw in drawn.items()}


def _with_change(result: xr.Dataset) -> xr.Dataset:
    names = [name for name in result if str(name).startswith(("break_", "shift"))]
    return reading.restore_dim(result, "change", names)


def report(result: xr.Dataset) -> Report:
    """Return the report of one series and of a list of them, or that of maps."""
    own = map_dims(result)
    listed = Report(
        "Break test",
        "has the mean of {} changed?",
        _series_verdict,
        ("pvalue", "best_model", "n_breaks", "break_time", "shift"),
        "the likelihood ratio of Quandt (1960) under AR(1) noise, against a simulated null law",
        _cautions,
        _series_panels,
        own_dims=lambda _: own,
        prepare=_with_change,
        drawn_only=("observed", "fit"),
    )
    if not own:
        return listed
    return listed._replace(
        verdict=_map_verdict,
        panels=_map_panels,
        batch_verdict=partial(several.table, heading="median date", size=_median_date),
        batch_panels=partial(several.panels, draw=next(iter(_map_panels(result).values()))),
    )
