"""The words and figures of ``series.trend``."""

from collections.abc import Iterator
from functools import partial

import xarray as xr

from xr_spatialtests._numerics.trend.slope import MIN_EFFECTIVE_STEPS
from xr_spatialtests._report import reading
from xr_spatialtests._report.change.words import beyond
from xr_spatialtests._report.reading import spell_size
from xr_spatialtests._report.report import Condition, MapPanel, Panels, Report
from xr_spatialtests._report.series import panels, several
from xr_spatialtests._report.series.cells import TestedMap, left_out, map_dims

_SOURCES = {
    "least-squares": "least squares, its t test averaged over noise models after Harville (1974)",
    "theil-sen": "the slope of Sen (1968), and the t test of the ranks averaged over noise models",
}


def _size(one: xr.Dataset, value: float | xr.DataArray) -> str:
    """Spell a slope, with what it is per if its unit does not say."""
    _, per, run = str(one["slope"].attrs.get("long_name")).partition(" per ")
    return spell_size(value, one["slope"].attrs.get("units", "1"), signed=True) + per + run


def _series_verdict(one: xr.Dataset, level: float) -> list[str]:
    low, high = (spell_size(one[f"slope_{end}"], "1", signed=True) for end in ("lower", "upper"))
    adjusted = "adjusted " * ("pvalue_adjusted" in one)
    size = (
        f"{_size(one, one['slope'])} ({100 * (1 - reading.level_of(one)):g}% interval {low} to "
        f"{high}, {adjusted}{reading.spell_p(reading.decisive_pvalue(one))})"
    )
    if reading.rejects(one, level):
        way = "upward" if one["statistic"] > 0 else "downward"
        return [f"There is a significant {way} trend{beyond(one)} of {size}."]
    if reading.inconclusive(one):
        return [
            f"The test is inconclusive: the slope{beyond(one)} is {size}, but the record is worth "
            f"only about {max(1, float(one['effective_steps'])):.0f} independent step(s).",
            "A sudden shift can look like this; series.breaks tests for one.",
        ]
    return [f"There is no significant trend{beyond(one)}: the slope is {size}."]


def _mean_slope(one: xr.Dataset, cells: TestedMap) -> str:
    return _size(one, cells.mean(one["slope"], cells.tested))


def _map_verdict(one: xr.Dataset, level: float) -> list[str]:
    cells = TestedMap(one, level)
    parts = []
    for way, side in (("upward", one["statistic"] > 0), ("downward", one["statistic"] < 0)):
        if (where := cells.significant & side).any():
            size = _size(one, cells.mean(one["slope"], where))
            parts.append((way, cells.share(where), f"{size} on average"))
    lead = cells.nothing_found(f"trend{beyond(one)}")
    if len(parts) == 1:
        ((way, share, size),) = parts
        lead = (
            f"There is a significant {way} trend{beyond(one)} in {share} of the {cells.whole}, "
            f"of {size}."
        )
    elif parts:
        lead = (
            f"There is a significant trend{beyond(one)} in {cells.share(cells.significant)} of "
            f"the {cells.whole}: {'; '.join('{} in {}, of {}'.format(*part) for part in parts)}."
        )
    mean = f"The mean slope of the {cells.whole} is {_mean_slope(one, cells)}."
    return [lead, mean, *cells.counts()]


def _cautions(result: xr.Dataset, level: float) -> Iterator[Condition]:
    yield from left_out(result)
    yield (
        (reading.adjusted_pvalue(result) <= level)
        & (result["effective_steps"] < MIN_EFFECTIVE_STEPS),
        f"A significant trend rests on under {MIN_EFFECTIVE_STEPS} independent steps. Noise that "
        "wanders as a random walk does can also give one",
    )
    if result.attrs.get("estimator") == "theil-sen":
        yield (
            result["slope"] == 0,
            "The Theil–Sen slope is exactly 0 where many values are equal, as dry days are. The "
            "p-value holds, and statistic has the trend's sign; for its size, use least squares",
        )
    if result.attrs.get("noise") == "white":
        yield (
            result["autocorrelation"] > 2 / result["n"].clip(1) ** 0.5,
            "The residuals are autocorrelated, so noise='white' makes p-values too small",
        )


def _series_panels(one: xr.Dataset) -> Panels:
    if "observed" in one:
        return {"series": panels.trend_series}
    return {"slope": partial(panels.interval, name="slope")}


def _maps_panels(result: xr.Dataset) -> Panels:
    limit = None if "slope_units" in result.coords else panels.colour_limit(result["slope"])
    return several.panels(result, partial(panels.slope_map, limit=limit))


def report(result: xr.Dataset) -> Report:
    """Return the report of one series and of a list of them, or that of maps."""
    own = map_dims(result)
    listed = Report(
        "Trend test",
        "is there a trend in {}?",
        _series_verdict,
        ("slope", "slope_lower", "slope_upper", "pvalue"),
        _SOURCES[result.attrs.get("estimator", "least-squares")],
        _cautions,
        _series_panels,
        estimates=("slope",),
        own_dims=lambda _: own,
        prepare=lambda result: result,
        drawn_only=("observed", "fit"),
    )
    if not own:
        return listed
    return listed._replace(
        verdict=_map_verdict,
        panels=lambda _: {"slope": MapPanel(panels.slope_map)},
        batch_verdict=partial(several.table, heading="mean slope", size=_mean_slope),
        batch_panels=_maps_panels,
    )
