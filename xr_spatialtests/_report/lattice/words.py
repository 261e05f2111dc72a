"""The verdicts and cautions of the regression checks."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from xr_spatialtests._numerics.lattice.inconclusive import MIN_PATCHES
from xr_spatialtests._numerics.lattice.replicates import MIN_EFFECTIVE_MAPS
from xr_spatialtests._numerics.lattice.trend_order import rejected_degrees
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._report.report import Condition, Words, own_test
from xr_spatialtests._report.spelling import spell, spell_estimate, spell_p, spell_size
from xr_spatialtests._report.verdicts import is_found, is_inconclusive, is_not_found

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


def _doubt(one: xr.Dataset) -> tuple[str, str]:
    """Say why a weak test shows nothing, and what to do about it."""
    if float(one.get("effective_maps", np.inf)) < MIN_EFFECTIVE_MAPS:
        return (
            f"successive maps are so alike that they are worth {float(one.effective_maps):.1f} "
            "independent ones",
            "use a longer record, or first remove a trend or cycle in time",
        )
    advice = "look at the residual map, and use replicates= if there are repeats of the field"
    if float(one.get("patches", np.inf)) < MIN_PATCHES:
        count = f"only about {one.patches:.0f}" if one.patches >= 2 else "hardly any"
        return (
            f"the residuals hold {count} independent patches, so a broad misfit can pass for "
            "correlated errors",
            advice,
        )
    if abs(float(one.get("efficiency", 1))) < _LOW_EFFICIENCY:
        return "these weights hardly see f1", "use lattice.cusum"
    return "a misfit with a third of the residuals' variance could have been missed", advice


def _words(one: xr.Dataset, found: str, sought: str, sizes: list[str]) -> Words:
    doubt, advice = _doubt(one)
    return Words(found, sought, doubt, sizes, [advice] if is_inconclusive(one) else [])


def against_f1(one: xr.Dataset) -> Words:
    """Word ``mosum`` or ``cusum``."""
    sizes = []
    if "coefficient" in one and one.coefficient_lower.notnull():
        sizes = [f"the coefficient of f1 is {spell_estimate(one, 'coefficient')}"]
    return _words(one, f"{_subject(one)} needs f1", f"a need for f1 in {_subject(one)}", sizes)


def _worst_box(one: xr.Dataset) -> str:
    axes = [str(name).removesuffix("_lower") for name in one if str(name).endswith("_lower")]
    return ", ".join(f"{a} {spell(one[f'{a}_lower'])} to {spell(one[f'{a}_upper'])}" for a in axes)


def model_check(one: xr.Dataset) -> Words:
    """Word ``scan`` or ``partial_sums``."""
    subject, box = _subject(one), _worst_box(one)
    sizes = [f"it fits worst in the window {box}"] if box and is_found(one) else []
    if "mean_residual" in one and not is_inconclusive(one):
        side = "above" if one.mean_residual > 0 else "below"
        size = spell_size(abs(float(one.mean_residual)), one.mean_residual.attrs.get("units"))
        sizes = [
            f"at its worst, {subject} lies {size} {side} the null model, on average, over {box}"
        ]
    return _words(one, "the null model does not fit", f"a misfit in {subject}", sizes)


def constant_test(result: xr.Dataset, level: float) -> tuple[xr.DataArray, xr.DataArray]:
    """Let the test that rejects the lowest surface decide: its own, or one that overrules it."""
    pvalue, weak = own_test(result, level)
    lowest = pvalue.isel(degree=0, drop=True)
    overruled = (lowest > level) & ((result["selected"] < 0) | (result["selected"] > 0))
    return lowest.where(~overruled, pvalue.min("degree")), weak


def trend_order(one: xr.Dataset) -> Words:
    """Word ``trend_order``, whose ``selected`` is at the test's own level."""
    selected, first = float(one.selected), int(one.degree[0])
    rejected = rejected_degrees(one.pvalue.to_numpy()[None], one.attrs["level"])
    doubt, advice = _doubt(one.isel(degree=int(rejected.argmin())))
    is_weak = bool(one.status == Status.INCONCLUSIVE)
    if is_weak:
        sizes = [f"the choice of a degree is inconclusive: {doubt}"] * bool(is_found(one))
    elif np.isnan(selected):
        sizes = ["no degree can be selected, because some could not be tested"]
    elif selected < 0:
        sizes = [f"no surface up to degree {one.attrs['max_degree']} is adequate"]
    else:
        sizes = [f"the lowest adequate degree is {selected:.0f} ({surface(int(selected))})"]
        if "term_rms" in one and selected - 1 in one.degree:
            size = spell_size(one.term_rms.sel(degree=selected - 1))
            sizes.append(f"its terms of that degree have a root mean square of {size}")
    tests = (
        f"{degree} against {degree + 1}, {'not tested' if np.isnan(p) else spell_p(p)}"
        for degree, p in zip(one.degree.to_numpy(), one.pvalue.to_numpy(), strict=True)
    )
    return Words(
        f"{_subject(one)} needs more than {surface(first)}",
        f"more than {surface(first)} in {_subject(one)}",
        doubt,
        [*sizes, f"degree {'; '.join(tests)}"],
        [advice] * is_weak,
    )


def cautions(result: xr.Dataset) -> Iterator[Condition]:
    """Yield the cautions of any regression check."""
    found, passed, stacked = is_found(result), is_not_found(result), "replicates" in result.attrs
    independent = result.attrs.get("errors") == "independent"
    if independent:
        what = "successive maps" if stacked else "errors"
        where = "along time" if stacked else "on a map"
        yield found, f"{what} were taken as independent, which {where} raises false alarms"
    if "efficiency" in result:
        yield (
            (abs(result["efficiency"]) < _LOW_EFFICIENCY) & passed,
            "low efficiency: these weights hardly see f1, so a large p-value says little; "
            "lattice.cusum sees it fully",
        )
    if "bandwidth" in result:
        yield (
            (result["n"] < _FEW_BANDWIDTHS * result["bandwidth"].prod("axis")) & (found | passed),
            "the residuals are alike over much of the map, where a broad misfit and correlated "
            "errors are hard to tell apart. Look at them before you rely on this verdict",
        )
    if stacked and not independent:
        yield (
            passed & (result["effective_maps"] < _FEW_MAPS),
            f"the maps are worth fewer than {_FEW_MAPS} independent ones, so a misfit that is "
            "small beside their spread would be missed",
        )
    if not (stacked or independent):
        yield (
            found,
            "one map cannot tell a misfit from errors whose variance or correlation changes from "
            "place to place, so a rejection may mean either",
        )
