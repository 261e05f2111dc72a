"""What each test asks, and what one slice's result answers, in plain words."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from xr_spatialtests._report.reading import decisive_pvalue, spell, spell_list, spell_p

_CAPONERA = "Caponera, Marinucci and Vidotto (2026), doi:10.1080/01621459.2026.2639148"
_HORVATH = "Horváth, Kokoszka and Wang (2020), doi:10.1016/j.jmva.2020.104640"
_SOMAYASA = "Somayasa, Safani, Ngkoimani and Zamrun (2017)"
_OVALLE = "Ovalle-Muñoz and Ruiz-Medina (2024), doi:10.1007/s11749-023-00913-7"
_SURFACES = ("a constant", "a plane", "a quadratic", "a cubic")


def _rejects(one: xr.Dataset, level: float) -> bool:
    return bool(decisive_pvalue(one) <= level)


def _evidence(one: xr.Dataset, name: str = "statistic") -> str:
    adjusted = "adjusted " if "pvalue_adjusted" in one else ""
    return f"({name} {spell(one.statistic)}, {adjusted}{spell_p(decisive_pvalue(one))})"


def _change(one: xr.Dataset, level: float) -> list[str]:
    if _rejects(one, level):
        return [f"The mean has changed {_evidence(one)}."]
    return [f"There is no significant evidence of a change in the mean {_evidence(one)}."]


def _dated(change: xr.Dataset) -> str:
    date = spell(change.break_time)
    if np.isnan(change.break_index_lower):
        return date
    bounds = f"{spell(change.break_time_lower)} to {spell(change.break_time_upper)}"
    return f"{date} ({100 * (1 - change.attrs['level']):g}% interval {bounds})"


def _breaks(one: xr.Dataset, level: float) -> list[str]:
    lines = _change(one, level)
    used = np.flatnonzero(one.break_index.notnull())
    dates = "; ".join(_dated(one.isel(change=slot)) for slot in used)
    if dates and _rejects(one, level):
        lines.append(f"{'Breaks' if len(used) > 1 else 'Break'}, by the first step after: {dates}.")
    elif dates:
        lines.append(f"The best candidate, which is not significant, is {dates}.")
    if (degrees := one.degree[one.pvalue_by_degree <= level]).size:
        lead = "Degrees that change" if _rejects(one, level) else "Yet single degrees stand out"
        lines.append(f"{lead}, adjusted for their number: {spell_list(degrees)}.")
    return lines


def _memory(one: xr.Dataset, level: float) -> list[str]:
    pvalue = decisive_pvalue(one)
    found, tested = one.isel(degree=(pvalue <= level).to_numpy()), int(pvalue.count())
    if not found.degree.size:
        return [
            f"There is no significant evidence of long memory at the {tested} degree(s) tested."
        ]
    alpha = " to ".join(dict.fromkeys(f"{a:.2f}" for a in (found.alpha.min(), found.alpha.max())))
    return [
        f"Long memory at {found.degree.size} of {tested} degree(s): {spell_list(found.degree)}.",
        f"There α = 2d is {alpha}.",
    ]


def _normality(one: xr.Dataset, level: float) -> list[str]:
    verdict = "There is no significant evidence against normality"
    return [
        f"{'The field is not Gaussian' if _rejects(one, level) else verdict} {_evidence(one)}.",
        f"Skewness is {spell(one.skewness)} (z = {spell(one.z_skewness)}) and excess kurtosis "
        f"{spell(one['kurtosis'])} (z = {spell(one.z_kurtosis)}).",
    ]


def _against_f1(one: xr.Dataset, level: float) -> list[str]:
    if _rejects(one, level):
        return [f"The null model is rejected in favour of f1 {_evidence(one, 't =')}."]
    return [
        f"There is no significant evidence that the null model needs f1 {_evidence(one, 't =')}."
    ]


def _model_check(one: xr.Dataset, level: float) -> list[str]:
    if not _rejects(one, level):
        return [f"There is no significant evidence against the null model {_evidence(one)}."]
    axes = [str(name).removesuffix("_lower") for name in one if str(name).endswith("_lower")]
    window = ", ".join(
        f"{a} {spell(one[f'{a}_lower'])} to {spell(one[f'{a}_upper'])}" for a in axes
    )
    lines = [f"The null model does not fit {_evidence(one)}."]
    return [*lines, f"It fails worst in the window {window}."] if axes else lines


def _trend_order(one: xr.Dataset, level: float) -> list[str]:
    selected = float(one.selected.max())
    if np.isnan(selected):
        verdict = "No degree can be selected, because some could not be tested."
    elif selected < 0:
        verdict = f"No surface up to degree {one.attrs['max_degree']} is adequate."
    else:
        name = f" ({_SURFACES[int(selected)]})" if selected < len(_SURFACES) else ""
        verdict = f"The lowest adequate degree is {selected:.0f}{name}."
    tests = (
        f"{degree} against {degree + 1}, {'not tested' if np.isnan(p) else spell_p(p)}"
        for degree, p in zip(one.degree.to_numpy(), one.pvalue.to_numpy(), strict=True)
    )
    return [verdict, f"Degree {'; '.join(tests)}."]


class Wording(NamedTuple):
    """A test's name, its question about ``{}``, its verdict, a batch's columns, its source."""

    name: str
    question: str
    verdict: Callable[[xr.Dataset, float], list[str]]
    columns: tuple[str, ...]
    citation: str


_CHANGED, _FITS = "has the mean of {} changed?", "does the null model fit {}?"
_NEEDS = "does the null model of {} need the term f1?"
_SHOWN = ("statistic", "pvalue")

WORDINGS = {
    "sphere.cusum": Wording(
        "Spherical CUSUM test", _CHANGED, _change, (*_SHOWN, "pvalue_isotropic"), _CAPONERA
    ),
    "sphere.breaks": Wording(
        "Rotation-invariant break test",
        _CHANGED,
        _breaks,
        (*_SHOWN, "n_breaks", "break_time", "gradual"),
        f"an extension of {_CAPONERA}",
    ),
    "sphere.lrd_spectrum": Wording(
        "Long memory by degree", "does {} have long memory?", _memory, (), _OVALLE
    ),
    "lattice.normality": Wording(
        "Normality test", "is {} Gaussian?", _normality, (*_SHOWN, "skewness", "kurtosis"), _HORVATH
    ),
    "lattice.mosum": Wording(
        "MOSUM check", _NEEDS, _against_f1, (*_SHOWN, "efficiency"), _SOMAYASA
    ),
    "lattice.cusum": Wording("CUSUM check", _NEEDS, _against_f1, _SHOWN, _SOMAYASA),
    "lattice.scan": Wording(
        "Moving-sum scan", _FITS, _model_check, _SHOWN, f"an extension of {_SOMAYASA}"
    ),
    "lattice.partial_sums": Wording("Partial-sum check", _FITS, _model_check, _SHOWN, _SOMAYASA),
    "lattice.trend_order": Wording(
        "Trend order", "which polynomial surface fits {}?", _trend_order, ("selected",), _SOMAYASA
    ),
}
