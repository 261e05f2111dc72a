"""Words and panels of the tests of maps."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from xr_spatialtests._report.lattice import panels
from xr_spatialtests._report.reading import decisive_pvalue as decisive_pvalue
from xr_spatialtests._report.reading import (
    evidence,
    rejects,
    spell,
    spell_p,
)
from xr_spatialtests._report.reading import spell_list as spell_list
from xr_spatialtests._report.report import Condition, Panels, Report

_HORVATH = "Horváth, Kokoszka and Wang (2020), doi:10.1016/j.jmva.2020.104640"
_SOMAYASA = "Somayasa, Safani, Ngkoimani and Zamrun (2017)"
_SURFACES = ("a constant", "a plane", "a quadratic", "a cubic")
_LOW_EFFICIENCY = 0.5
# Maps that hold fewer boxes of the bandwidth are those on which level or power was seen to fail.
_FEW_BANDWIDTHS = 20


def _normality(one: xr.Dataset, level: float) -> list[str]:
    verdict = "There is no significant evidence against normality"
    return [
        f"{'The field is not Gaussian' if rejects(one, level) else verdict} {evidence(one)}.",
        f"Skewness is {spell(one.skewness)} (z = {spell(one.z_skewness)}) and excess kurtosis "
        f"{spell(one['kurtosis'])} (z = {spell(one.z_kurtosis)}).",
    ]


def _against_f1(one: xr.Dataset, level: float) -> list[str]:
    if rejects(one, level):
        return [f"The null model is rejected in favour of f1 {evidence(one, 't =')}."]
    return [
        f"There is no significant evidence that the null model needs f1 {evidence(one, 't =')}."
    ]


def _model_check(one: xr.Dataset, level: float) -> list[str]:
    if not rejects(one, level):
        return [f"There is no significant evidence against the null model {evidence(one)}."]
    axes = [str(name).removesuffix("_lower") for name in one if str(name).endswith("_lower")]
    window = ", ".join(
        f"{a} {spell(one[f'{a}_lower'])} to {spell(one[f'{a}_upper'])}" for a in axes
    )
    lines = [f"The null model does not fit {evidence(one)}."]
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


def _cautions(result: xr.Dataset, level: float) -> Iterator[Condition]:
    pvalue = result["pvalue"]
    if "efficiency" in result:
        yield (
            abs(result["efficiency"]) < _LOW_EFFICIENCY,
            "Low efficiency: these weights hardly see f1, so a large p-value says little; "
            "lattice.cusum sees it fully",
        )
    if result.attrs.get("estimator") == "kernel":
        yield (
            pvalue <= level,
            'The kernel estimator raises false alarms on small or smooth maps; try "power"',
        )
    if result.attrs.get("errors") == "correlated" and "bandwidth" in result:
        yield (
            pvalue.notnull() & (result["n"] < _FEW_BANDWIDTHS * result["bandwidth"].prod("axis")),
            "The residuals are alike over much of the map, where a broad misfit and correlated "
            "errors are hard to tell apart. Look at them before you rely on this verdict",
        )
    if result.attrs.get("errors") == "independent":
        yield (
            pvalue <= level,
            "Errors were taken as independent, which on a map raises false alarms",
        )


_FITS = "does the null model fit {}?"
_NEEDS = "does the null model of {} need the term f1?"
_SHOWN = ("statistic", "pvalue")
_T_LAW: Panels = {"law": panels.t_law}
_SIMULATED: Panels = {"map": panels.residual_map, "law": panels.simulated_law}

REPORTS = {
    "lattice.normality": Report(
        "Normality test",
        "is {} Gaussian?",
        _normality,
        (*_SHOWN, "skewness", "kurtosis"),
        _HORVATH,
        _cautions,
        lambda _: {"z": panels.z_scores},
    ),
    "lattice.mosum": Report(
        "MOSUM check",
        _NEEDS,
        _against_f1,
        (*_SHOWN, "efficiency"),
        _SOMAYASA,
        _cautions,
        lambda _: _T_LAW,
    ),
    "lattice.cusum": Report(
        "CUSUM check", _NEEDS, _against_f1, _SHOWN, _SOMAYASA, _cautions, lambda _: _T_LAW
    ),
    "lattice.scan": Report(
        "Moving-sum scan",
        _FITS,
        _model_check,
        _SHOWN,
        f"an extension of {_SOMAYASA}",
        _cautions,
        lambda _: _SIMULATED,
    ),
    "lattice.partial_sums": Report(
        "Partial-sum check", _FITS, _model_check, _SHOWN, _SOMAYASA, _cautions, lambda _: _SIMULATED
    ),
    "lattice.trend_order": Report(
        "Trend order",
        "which polynomial surface fits {}?",
        _trend_order,
        ("selected",),
        _SOMAYASA,
        _cautions,
        lambda _: {"degrees": panels.degrees_tested},
    ),
}
