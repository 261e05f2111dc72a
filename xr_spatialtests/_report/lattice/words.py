"""The verdicts and cautions of the regression checks."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from xr_spatialtests._numerics.lattice.inconclusive import MIN_PATCHES
from xr_spatialtests._numerics.lattice.replicates import MIN_EFFECTIVE_MAPS
from xr_spatialtests._numerics.lattice.trend_order import rejected_degrees
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._report import reading
from xr_spatialtests._report.description import Estimate, describe
from xr_spatialtests._report.report import Condition, Words, own_test
from xr_spatialtests._report.spelling import spell, spell_p, spell_size
from xr_spatialtests._report.verdicts import is_found, is_inconclusive, is_not_found, is_tested

_SURFACES = ("a constant", "a plane", "a quadratic", "a cubic")
_LOW_EFFICIENCY = 0.5
# Maps that hold fewer boxes of the bandwidth are those on which level or power was seen to fail.
_FEW_BANDWIDTHS = 20
# A mean of one standard deviation is found with 80% power from (1.96 + 0.84)² values.
_FEW_MAPS = 8
_LEVELS_SHOWN = 6
_INDEPENDENT = "if neighbouring cells were unrelated"


def surface(degree: int) -> str:
    """Name the polynomial surface of a degree."""
    return _SURFACES[degree] if degree < len(_SURFACES) else f"a surface of degree {degree}"


def null_model(one: xr.Dataset) -> str:
    """Name the null model."""
    null = one.attrs["null"]
    return null if isinstance(null, str) else surface(int(null))


def _subject(one: xr.Dataset) -> str:
    name = reading.subject(one).replace("the data", "the map")
    return f"{name}, averaged over {one.attrs['n_maps']} maps," if "n_maps" in one.attrs else name


def _is_treatment(result: xr.Dataset) -> bool:
    """Tell whether the tested term is a factor, or scattered like one, and was not smoothed."""
    if "n_levels" in result:
        return bool(result["n_levels"].any())
    return "reference" in result.attrs and "window" not in result.attrs


def _weakness(one: xr.Dataset, sought: str) -> tuple[str, str]:
    """Say why a weak test shows nothing, and what to do about it."""
    if float(one.get("effective_maps", np.inf)) < MIN_EFFECTIVE_MAPS:
        worth = f"they are worth {float(one.effective_maps):.1f} independent ones"
        return (
            f"successive maps are so alike that {worth}",
            "use a longer record, or first remove a trend or cycle in time",
        )
    if abs(float(one.get("efficiency", 1))) < _LOW_EFFICIENCY:
        return f"these windows hardly see {sought}", "use lattice.cusum"
    advice = (
        "look at the residual map. Add known causes, such as blocks or soil, to null=, or test "
        "repeats of the map, such as other seasons, with replicates="
    )
    if float(one.get("patches", np.inf)) < MIN_PATCHES:
        count = f"only about {one.patches:.0f}" if one.patches >= 2 else "hardly any"
        return (
            f"the map holds {count} independent patches, too few to tell {sought} from chance",
            advice,
        )
    if float(one.get("patches", np.inf)) < 0.8 * one.n:
        return (
            f"neighbouring cells are so alike that chance patches could mimic or hide {sought}",
            advice,
        )
    return f"there are too few values to be sure of finding {sought}, even if it is large", advice


def _words(one: xr.Dataset, claim: str, sought: str, sizes: list[str], weak: bool) -> Words:
    """Add the weakness, and which p-value to report. ``one`` holds one p-value of each kind."""
    weakness, remedy = _weakness(one, sought)
    advice = [remedy] * weak
    if "patches" in one and np.isfinite(one.get("pvalue_independent", np.nan)):
        if "degree" not in one.coords:
            independent = spell_p(one.pvalue_independent)
            sizes = [*sizes, f"{_INDEPENDENT}, the test would give {independent}"]
        default = (
            "report pvalue, which allows for neighbours being alike"
            if is_tested(one)
            else "report no p-value"
        )
        randomised = ", or if the treatment was randomised over the cells" * _is_treatment(one)
        advice.insert(
            0, f"{default}. Use pvalue_independent only if they are unrelated{randomised}"
        )
    return Words(claim, sought, weakness, sizes, advice)


def _levels(one: xr.Dataset) -> list[str]:
    """Word the differences of a factor's first few levels from its reference."""
    count = one.sizes["term"]
    shown = (one.isel(term=index) for index in range(min(count, _LEVELS_SHOWN)))
    estimates = {level.term.item(): Estimate.read(level, "coefficient") for level in shown}
    listed = "; ".join(f"{name} {size}" for name, size in estimates.items() if size.is_known)
    more = f". The other {count - _LEVELS_SHOWN} are in coefficient" * (count > _LEVELS_SHOWN)
    return [f"the differences from {one.attrs['reference']} are: {listed}{more}"] if listed else []


def _effects(one: xr.Dataset, name: str) -> list[str]:
    """Word the coefficients, and the size that would have been found."""
    if "term" in one.coefficient.dims:
        return _levels(one)
    if "reference" in one.attrs:
        noun = f"difference of {one.attrs['contrast']} from {one.attrs['reference']}"
    elif "/" in one.coefficient.attrs.get("units", ""):
        noun = f"change along {name}"
    else:
        noun = f"change per unit of {name}"
    effect = describe(one, "coefficient", noun)
    return effect.size_clauses() + effect._replace(noun=noun.split()[0]).power_clauses()


def against_f1(one: xr.Dataset) -> Words:
    """Word ``mosum`` or ``cusum``."""
    name, null = one.attrs.get("term") or "the tested term", null_model(one)
    beyond = "" if null == _SURFACES[0] else f" beyond {null}"
    verb, noun = (
        ("differs by", "a difference by")
        if "reference" in one.attrs
        else ("changes with", "a change with")
    )
    sizes = _effects(one, name) if "coefficient" in one else []
    if _is_treatment(one) and "window" in one.attrs:
        sizes.append(
            f"the term {name} is no smooth surface, so it was tested without moving sums, as "
            "lattice.cusum tests it"
        )
    claim, sought = f"{_subject(one)} {verb} {name}{beyond}", f"{noun} {name}{beyond}"
    words = _words(one, claim, sought, sizes, bool(is_inconclusive(one)))
    if _is_treatment(one) and "patches" in one and not is_found(one):
        better = "for a designed trial, a spatial mixed model finds smaller differences than this"
        return words._replace(advice=[*words.advice, better])
    return words


def _worst_box(one: xr.Dataset) -> str:
    axes = [str(name).removesuffix("_lower") for name in one if str(name).endswith("_lower")]
    return ", ".join(f"{a} {spell(one[f'{a}_lower'])} to {spell(one[f'{a}_upper'])}" for a in axes)


def model_check(one: xr.Dataset) -> Words:
    """Word ``scan`` or ``partial_sums``."""
    subject, null, box = _subject(one), null_model(one), _worst_box(one)
    sizes = [f"it fits worst in the window {box}"] if box and is_found(one) else []
    if np.isfinite(one.get("mean_residual", np.nan)):
        side = "above" if one.mean_residual > 0 else "below"
        size = spell_size(abs(float(one.mean_residual)), one.mean_residual.attrs.get("units"))
        sizes = [f"the clearest departure is over {box}, which on average lies {size} {side} it"]
    claim, weak = f"{subject} departs from {null}", bool(is_inconclusive(one))
    return _words(one, claim, f"a departure from {null}", sizes, weak)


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
    deciding, sought = one.isel(degree=int(rejected.argmin())), f"more than {surface(first)}"
    if is_weak := bool(one.status == Status.INCONCLUSIVE):
        weakness = _weakness(deciding, f"more than {surface(int(deciding.degree))}")[0]
        sizes = [f"the choice of a degree is inconclusive: {weakness}"] * bool(is_found(one))
    elif np.isnan(selected):
        sizes = ["no degree can be selected, because some could not be tested"]
    elif selected < 0:
        sizes = [f"no surface up to degree {one.attrs['max_degree']} is adequate"]
    else:
        sizes = [f"the lowest adequate degree is {selected:.0f} ({surface(int(selected))})"]
        if "term_rms" in one and selected - 1 in one.degree:
            size = spell_size(one.term_rms.sel(degree=selected - 1))
            sizes.append(f"its terms of that degree move a typical cell by {size}")
    for name, kind in (
        ("pvalue", "the tests of each degree against the next give"),
        ("pvalue_independent", f"{_INDEPENDENT}, they would give"),
    ):
        if name == "pvalue" or ("patches" in one and name in one):
            tests = zip(one.degree.to_numpy(), one[name].to_numpy(), strict=True)
            listed = (
                f"{'no result' if np.isnan(p) else spell_p(p)} for degree {degree}"
                for degree, p in tests
            )
            sizes.append(f"{kind} {', '.join(listed)}")
    return _words(deciding, f"{_subject(one)} needs {sought}", sought, sizes, is_weak)


def _term_cautions(result: xr.Dataset) -> Iterator[Condition]:
    """Yield the cautions about a factor that was taken for something else."""
    name, is_factor = result.attrs.get("term") or "f1", "reference" in result.attrs
    if "n_levels" in result and not is_factor:
        yield (
            result["n_levels"] > 2,
            f"the term {name} has only {int(result['n_levels'].max())} values, scattered over the "
            "map, and was fitted as a slope. If they are codes, as of varieties, the slope means "
            "nothing: pass them as a factor, with .astype(str)",
        )
    if _is_treatment(result) and "replicates" in result.attrs:
        yield (
            is_found(result),
            f"plots that keep their {name} from map to map also keep their soil, and any lasting "
            f"difference between the plots counts here as an effect of {name}. If it was "
            "randomised once, test the mean map without replicates=",
        )
    if is_factor and not _is_treatment(result):
        yield (
            is_tested(result),
            "this stored result smoothed a factor by moving sums, which makes both p-values far "
            "too small if the factor was randomised. Run the test again",
        )


def cautions(result: xr.Dataset) -> Iterator[Condition]:
    """Yield the cautions of any regression check."""
    rejected, passed, stacked = is_found(result), is_not_found(result), "replicates" in result.attrs
    independent = result.attrs.get("errors") == "independent"
    yield from _term_cautions(result)
    if independent:
        what = "successive maps" if stacked else "neighbouring cells"
        yield (
            rejected,
            f"{what} were taken as unrelated. If they are alike, false alarms are common",
        )
    if (
        result.attrs.get("law") == "limit"
        and "window" in result.attrs
        and not _is_treatment(result)
    ):
        yield (
            is_tested(result),
            "the paper's limit law holds only in special cases, whereas law='exact' always does",
        )
    if "bandwidth" in result:
        yield (
            (result["n"] < _FEW_BANDWIDTHS * result["bandwidth"].prod("axis"))
            & (rejected | passed),
            "cells are alike over much of the map, where a real pattern and a chance one are hard "
            "to tell apart. Look at the residual map before you rely on this verdict",
        )
    if stacked and not independent:
        yield (
            passed & (result["effective_maps"] < _FEW_MAPS),
            f"the maps are worth fewer than {_FEW_MAPS} independent ones, so a pattern that is "
            "small beside their spread would be missed",
        )
    if not (stacked or independent):
        yield (
            rejected,
            "the test takes the noise to be alike all over the map. If some parts are far more "
            "variable or patchy than others, that alone can cause this finding",
        )
