"""The verdicts and cautions of the regression checks."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from xr_spatialtests._numerics.lattice.inconclusive import MIN_PATCHES
from xr_spatialtests._numerics.lattice.replicates import MIN_EFFECTIVE_MAPS
from xr_spatialtests._numerics.lattice.trend_order import rejected_degrees
from xr_spatialtests._report import reading
from xr_spatialtests._report.cautions import try_replicates
from xr_spatialtests._report.reading import evidence, rejects, spell, spell_p, spell_size
from xr_spatialtests._report.report import Condition

_SURFACES = ("a constant", "a plane", "a quadratic", "a cubic")
_LOW_EFFICIENCY = 0.5
# Maps that hold fewer boxes of the bandwidth are those on which level or power was seen to fail.
_FEW_BANDWIDTHS = 20
# A mean of one standard deviation is found with 80% power from (1.96 + 0.84)² values.
_FEW_MAPS = 8


def surface(degree: int) -> str:
    """Name the polynomial surface of a degree."""
    return _SURFACES[degree] if degree < len(_SURFACES) else f"a surface of degree {degree}"


def _subject(one: xr.Dataset) -> str:
    return f"the mean of the {one.attrs['n_maps']} maps" if "n_maps" in one.attrs else "the map"


def _why_inconclusive(one: xr.Dataset) -> str | None:
    """Say why a test that does not reject shows nothing; None if it had the power to."""
    if float(one.get("effective_maps", np.inf)) < MIN_EFFECTIVE_MAPS:
        return (
            f"Successive maps are so alike that they are worth {float(one.effective_maps):.1f} "
            "independent ones. Use a longer record, or first remove a trend or cycle in time."
        )
    advice = "Look at the residual map, and use replicates= if there are repeats of the field."
    if float(one.get("patches", np.inf)) < MIN_PATCHES:
        count = f"only about {one.patches:.0f}" if one.patches >= 2 else "hardly any"
        return (
            f"The residuals hold {count} independent patches, so a broad misfit can pass for "
            f"correlated errors. {advice}"
        )
    if not reading.inconclusive(one):
        return None
    if abs(float(one.get("efficiency", 1))) < _LOW_EFFICIENCY:
        return "These weights hardly see f1. Use lattice.cusum."
    return f"A misfit with a third of the residuals' variance could have been missed. {advice}"


def against_f1(one: xr.Dataset, level: float) -> list[str]:
    """Word ``mosum`` or ``cusum``."""
    subject, test, size = _subject(one), evidence(one, "t ="), []
    if "coefficient" in one and one.coefficient_lower.notnull():
        ends = (spell_size(one[f"coefficient_{end}"], "1") for end in ("lower", "upper"))
        value = spell_size(one.coefficient, signed=True)
        value += "" if "/" in one.coefficient.attrs.get("units", "") else " per unit of f1"
        size = [f"{value} (95% interval {' to '.join(ends)})"]
    if rejects(one, level):
        if not size:
            return [f"The null model is rejected in favour of f1 {test}."]
        return [
            f"{subject.capitalize()} needs f1, with a coefficient of {size[0]}.",
            f"The null model is rejected {test}.",
        ]
    lines = [f"The coefficient of f1 is {words}." for words in size]
    if why := _why_inconclusive(one):
        return [f"The test is inconclusive {test}.", why, *lines]
    return [f"There is no significant evidence that {subject} needs f1 {test}.", *lines]


def _worst_box(one: xr.Dataset) -> str:
    axes = [str(name).removesuffix("_lower") for name in one if str(name).endswith("_lower")]
    return ", ".join(f"{a} {spell(one[f'{a}_lower'])} to {spell(one[f'{a}_upper'])}" for a in axes)


def model_check(one: xr.Dataset, level: float) -> list[str]:
    """Word ``scan`` or ``partial_sums``."""
    subject, box = _subject(one), _worst_box(one)
    if "mean_residual" in one:
        side = "above" if one.mean_residual > 0 else "below"
        size = spell_size(abs(float(one.mean_residual)), one.mean_residual.attrs.get("units"))
        where = f"{size} {side} the null model, on average, over {box}"
        if rejects(one, level):
            return [
                f"The null model does not fit {evidence(one)}: {subject} lies {where}.",
            ]
        worst = [f"Where it departs most clearly, it lies {where}."]
    elif rejects(one, level):
        worst = [f"It fails worst in the window {box}."] if box else []
        return [f"The null model does not fit {evidence(one)}.", *worst]
    else:
        worst = []
    if why := _why_inconclusive(one):
        return [f"The test is inconclusive {evidence(one)}.", why]
    words = f"There is no significant evidence against the null model for {subject}"
    return [f"{words} {evidence(one)}.", *worst]


def _selection(one: xr.Dataset) -> list[str]:
    selected, level = float(one.selected.max()), reading.level_of(one)
    if reading.inconclusive(one).any():
        passed = one.isel(degree=int(rejected_degrees(one.pvalue.to_numpy()[None], level).argmin()))
        return [
            "The choice of a degree is inconclusive: the test that a surface passed was too weak.",
            str(_why_inconclusive(passed)),
        ]
    if np.isnan(selected):
        return ["No degree can be selected, because some could not be tested."]
    if selected < 0:
        return [f"No surface up to degree {one.attrs['max_degree']} is adequate."]
    verdict = f"The lowest adequate degree is {selected:.0f} ({surface(int(selected))})."
    if "term_rms" not in one or selected - 1 not in one.degree:
        return [verdict]
    size = spell_size(one.term_rms.sel(degree=selected - 1))
    return [f"{verdict} Its terms of that degree have a root mean square of {size}."]


def trend_order(one: xr.Dataset, level: float) -> list[str]:
    """Word ``trend_order``."""
    tests = (
        f"{degree} against {degree + 1}, {'not tested' if np.isnan(p) else spell_p(p)}"
        for degree, p in zip(one.degree.to_numpy(), one.pvalue.to_numpy(), strict=True)
    )
    return [*_selection(one), f"Degree {'; '.join(tests)}."]


def cautions(result: xr.Dataset, level: float) -> Iterator[Condition]:
    """Yield the cautions of any regression check."""
    pvalue, stacked = result["pvalue"], "replicates" in result.attrs
    independent = result.attrs.get("errors") == "independent"
    if "efficiency" in result:
        yield (
            (abs(result["efficiency"]) < _LOW_EFFICIENCY) & ~reading.inconclusive(result),
            "Low efficiency: these weights hardly see f1, so a large p-value says little; "
            "lattice.cusum sees it fully",
        )
    if "bandwidth" in result:
        few = result["n"] < _FEW_BANDWIDTHS * result["bandwidth"].prod("axis")
        yield (
            pvalue.notnull() & few & ~reading.inconclusive(result),
            "The residuals are alike over much of the map, where a broad misfit and correlated "
            "errors are hard to tell apart. Look at them before you rely on this verdict",
        )
    if stacked and not independent:
        worth = result["effective_maps"]
        yield (
            (pvalue > level) & (worth < _FEW_MAPS) & ~reading.inconclusive(result),
            f"The maps are worth fewer than {_FEW_MAPS} independent ones, so a misfit that is "
            "small beside their spread would be missed",
        )
    if independent:
        what = "Successive maps" if stacked else "Errors"
        where = "along time" if stacked else "on a map"
        yield (
            pvalue <= level,
            f"{what} were taken as independent, which {where} raises false alarms",
        )
    hints = list(try_replicates(result))
    if not (stacked or independent or hints):
        yield (
            pvalue <= level,
            "One map cannot tell a misfit from errors whose variance or correlation changes from "
            "place to place, so a rejection may mean either",
        )
    yield from hints
