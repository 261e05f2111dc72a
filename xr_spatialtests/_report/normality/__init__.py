"""Words and panels of the normality tests."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from xr_spatialtests._multiple_testing import adjust_pvalues
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._report import batch
from xr_spatialtests._report.cautions import try_replicates
from xr_spatialtests._report.normality import panels
from xr_spatialtests._report.reading import (
    evidence,
    inconclusive,
    rejects,
    spell,
    spell_labels,
    spell_size,
)
from xr_spatialtests._report.report import Condition, Panels, Report

_NAMED_MAPS = 6
_COLUMNS = ("statistic", "pvalue", "skewness", "kurtosis")


def _single_map(one: xr.Dataset, level: float) -> list[str]:
    verdict = "There is no significant evidence against a stationary Gaussian field"
    if rejects(one, level):
        verdict = "The map is not one stationary Gaussian field"
    lines = [
        f"{verdict} {evidence(one)}.",
        f"Skewness is {spell(one['skewness'])} (z = {spell(one['z_skewness'])}) and excess "
        f"kurtosis {spell(one['kurtosis'])} (z = {spell(one['z_kurtosis'])}).",
    ]
    if "variance_ratio" in one and one["variance_ratio"].notnull():
        ratio = spell_size(one["variance_ratio"])
        lines.append(f"The variance differs by a factor of {ratio} between blocks of the map.")
    return lines


def _single_map_cautions(result: xr.Dataset, level: float) -> Iterator[Condition]:
    rejected = result["pvalue"] <= level
    yield (
        rejected,
        "A rejection means 'not one stationary Gaussian field': a mean or variance that changes "
        "across the map is enough, and one map cannot tell that from a law that is not Gaussian",
    )
    if result.attrs.get("estimator") == "kernel":
        yield (
            rejected,
            'The kernel estimator raises false alarms on small or smooth maps; try "power"',
        )
    yield from try_replicates(result)


def _departures(one: xr.Dataset) -> str:
    """Name the moment that departs more, and the other too if it lies two spreads out."""
    skewness, kurtosis = float(one["z_skewness"]), float(one["z_kurtosis"])
    words = {
        f"skewed to {'high' if skewness > 0 else 'low'} values": abs(skewness),
        f"{'heavy' if kurtosis > 0 else 'light'}-tailed": abs(kurtosis),
    }
    return " and ".join(word for word, z in words.items() if z >= min(2, max(words.values())))


def _odd_maps(one: xr.Dataset, level: float) -> list[str]:
    pvalue = one.get("pvalue_by_map")
    if pvalue is None or pvalue.ndim != 1 or not pvalue.count():
        return []
    found = np.flatnonzero(adjust_pvalues(pvalue) <= level)
    labels = spell_labels(one[pvalue.dims[0]])
    named = ", ".join(labels[i] for i in found[:_NAMED_MAPS]) + ", …" * (len(found) > _NAMED_MAPS)
    count = f"{len(found)} of {int(pvalue.count())} maps stand out alone, adjusted for their number"
    return [f"{count}: {named}." if named else f"{count}."]


def _stack(one: xr.Dataset, level: float) -> list[str]:
    if inconclusive(one):
        return [
            "The test is inconclusive: with so few repeats of the cycle, "
            "every cell has the same skewness and kurtosis."
        ]
    verdict = "There is no significant evidence against normality"
    if rejects(one, level):
        verdict = f"The anomalies are not Gaussian: they are {_departures(one)}"
    skewness, kurtosis = (spell_size(2 * one[f"{name}_se"]) for name in ("skewness", "kurtosis"))
    moments = (
        f"Skewness is {spell_size(one['skewness'])}, where Gaussian surrogates give 0 ± {skewness}"
    )
    if one["z_kurtosis"] != 0 or one["kurtosis_se"] > 1e-6:
        moments += (
            f"; excess kurtosis is {float(one['kurtosis']):.2f}, where they give "
            f"{float(one['kurtosis_null']):.2f} ± {kurtosis}"
        ).replace(" -", " −")
    return [
        f"{verdict} {evidence(one)}.",
        f"{moments} (two standard deviations).",
        *_odd_maps(one, level),
    ]


def _stack_cautions(result: xr.Dataset, level: float) -> Iterator[Condition]:
    yield (
        (result["pvalue"] > level) & ~inconclusive(result),
        "Skewness of opposite signs in different regions cancels; test a region alone to see it",
    )
    yield (
        result["status"] == Status.TOO_FEW_CELLS,
        "A cell counts only if it has a value in every map. Drop the sparsest maps, or take a "
        "shorter period",
    )


def _single_map_panels(result: xr.Dataset) -> Panels:
    return {"z": panels.z_scores} | ({"qq": panels.qq} if "sample_quantile" in result else {})


def _stack_panels(result: xr.Dataset) -> Panels:
    by_map = result["pvalue_by_map"]
    maps: Panels = {"maps": panels.by_map} if by_map.ndim and by_map.count() else {}
    return maps | {"qq": panels.qq, "z": panels.z_scores}


def _batch_panels(result: xr.Dataset) -> Panels:
    return _single_map_panels(result) | {"pvalue": batch.pvalues}


_SINGLE_MAP = Report(
    "Normality test of single maps",
    "is {} one stationary Gaussian field?",
    _single_map,
    (*_COLUMNS, "variance_ratio"),
    "Horváth, Kokoszka and Wang (2020), doi:10.1016/j.jmva.2020.104640",
    _single_map_cautions,
    _single_map_panels,
    batch_panels=_batch_panels,
)
_STACK = Report(
    "Normality test of a stack",
    "is {} Gaussian?",
    _stack,
    (*_COLUMNS, "kurtosis_null"),
    "surrogates after Prichard and Theiler (1994), doi:10.1103/PhysRevLett.73.951",
    _stack_cautions,
    _stack_panels,
    own_dims=lambda _: (),
    batch_panels=_batch_panels,
)


def _of_lattice(result: xr.Dataset) -> Report:
    return _STACK if "replicates" in result.attrs else _SINGLE_MAP


REPORTS = {"lattice.normality": _of_lattice, "sphere.normality": lambda _: _STACK}
