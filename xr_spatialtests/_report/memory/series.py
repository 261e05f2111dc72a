"""The wording and the figure of the memory of each cell's series."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import xarray as xr

from xr_spatialtests._numerics.memory.answer import THEORY_LIMIT, is_weak
from xr_spatialtests._report import along_time, batch, drawing
from xr_spatialtests._report.along_time import series_panels
from xr_spatialtests._report.description import Estimate, Wording, describe
from xr_spatialtests._report.drawing import BLUE, GREY
from xr_spatialtests._report.memory.panels import period_axis
from xr_spatialtests._report.memory.words import ONE_SIDED, WEAKNESS
from xr_spatialtests._report.report import Condition, Panels, Report, Words
from xr_spatialtests._report.verdicts import caption, is_found, is_inconclusive, is_tested

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SPECTRUM = ("period", "periodogram", "spectral_density")


def _amend(_: Wording, one: xr.Dataset, words: Words) -> Words:
    """Give d, which more readers know, and say why a test is weak."""
    alpha, advice = Estimate.read(one, "alpha"), []
    sizes = [*words.sizes, f"the order of fractional integration d is {Estimate.read(one, 'd')}"]
    if is_found(one) and not alpha.excludes_zero:
        sizes.append(ONE_SIDED)
    if is_inconclusive(one) and one["alpha_apparent"] >= THEORY_LIMIT:
        advice.append(
            "the spectrum is still rising at the longest periods, as it would under long memory, "
            "strong persistence or a random walk. Only a longer record can tell them apart"
        )
    return words._replace(sizes=sizes, advice=advice)


def _cautions(result: xr.Dataset) -> Iterator[Condition]:
    if result.attrs.get("null", 0) == 0:
        yield (
            is_found(result),
            "a trend or a break imitates long memory. Compare with null=1, or look at breaks()",
        )


_WORDING = Wording(
    name="Long memory",
    question="does {} have long memory?",
    claim="there is long memory",
    sought="long memory",
    estimate="alpha",
    noun="memory exponent α",
    test="the likelihood of Whittle (1953), averaged over models of the short memory",
    weakness=WEAKNESS,
    amend=_amend,
    cautions=_cautions,
)


def _series(ax: "Axes", one: xr.Dataset) -> None:
    """Draw the record, with the mean that was taken for granted."""
    times, used = drawing.time_axis(ax, one["observed"]), one["fit"].notnull().to_numpy()
    ax.plot(times, one["observed"], color=GREY, linewidth=0.7)
    ax.plot(times[used], one["fit"][used], color=BLUE, linewidth=2)
    ax.set(ylabel=drawing.axis_label(one["observed"]), title="The record and its fitted mean")
    ax.margins(x=0.01)


def _spectrum(ax: "Axes", one: xr.Dataset) -> None:
    """Draw the periodogram, and the likeliest model at the estimate of α."""
    if not is_tested(one):
        drawing.not_tested(ax, one)
        return
    one = one.isel(harmonic=one["period"].notnull().to_numpy())
    label = describe(one, "alpha", "fit with α").label
    ax.loglog(one["period"], one["periodogram"], ".", color=GREY, markersize=3, label="Periodogram")
    ax.loglog(one["period"], one["spectral_density"], color=BLUE, linewidth=2, label=label)
    period_axis(ax, one["period"], one["period"].attrs.get("units", "1"))
    ax.set(ylabel=drawing.axis_label(one["spectral_density"]), title=caption(one))
    drawing.legend(ax, loc="lower right")


def _panels(one: xr.Dataset) -> Panels:
    if "periodogram" in one and "observed" in one:
        return {"series": _series, "spectrum": _spectrum}
    return series_panels.panels(_WORDING, one)


def _test(result: xr.Dataset, _: float) -> tuple[xr.DataArray, xr.DataArray]:
    return result["pvalue"], is_weak(result["alpha_upper"], result["alpha_apparent"])


def report(result: xr.Dataset) -> Report:
    """Return the report of a test along time, with a lone series' own panels."""
    shared = along_time.report_for(_WORDING, result)
    shared = shared._replace(test=_test, drawn_only=(*shared.drawn_only, *_SPECTRUM))
    if "periodogram" not in result:
        return shared
    return shared._replace(panels=_panels, batch_panels=partial(batch.panels, report=shared))
