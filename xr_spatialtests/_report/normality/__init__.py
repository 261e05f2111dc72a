"""Words and panels of the normality tests."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from xr_spatialtests._multiple_testing import adjust_pvalues
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._report import batch
from xr_spatialtests._report.normality import panels
from xr_spatialtests._report.report import Condition, Panels, Report, Words
from xr_spatialtests._report.spelling import spell, spell_labels, spell_size
from xr_spatialtests._report.verdicts import is_found, is_inconclusive, level_of

_NAMED_MAPS = 6
_COLUMNS = ("skewness", "kurtosis", "statistic", "pvalue")


def _single_map(one: xr.Dataset) -> Words:
    sizes = [
        f"skewness is {spell(one['skewness'])} (z = {spell(one['z_skewness'])}) and excess "
        f"kurtosis {spell(one['kurtosis'])} (z = {spell(one['z_kurtosis'])})"
    ]
    if "variance_ratio" in one and one["variance_ratio"].notnull():
        ratio = spell_size(one["variance_ratio"])
        sizes.append(f"the variance differs by a factor of {ratio} between blocks of the map")
    return Words(
        "the map is not one stationary Gaussian field",
        "a departure from a stationary Gaussian field",
        sizes=sizes,
    )


def _single_map_cautions(result: xr.Dataset) -> Iterator[Condition]:
    if result.attrs.get("estimator") == "kernel":
        yield (
            is_found(result),
            'the kernel estimator raises false alarms on small or smooth maps; try "power"',
        )
    yield (
        is_found(result),
        "a rejection means 'not one stationary Gaussian field': a mean or variance that changes "
        "across the map is enough, and one map cannot tell that from a law that is not Gaussian",
    )


def _departures(one: xr.Dataset) -> str:
    """Name the moment that departs more, and the other too if it lies two spreads out."""
    skewness, kurtosis = float(one["z_skewness"]), float(one["z_kurtosis"])
    words = {
        f"skewed to {'high' if skewness > 0 else 'low'} values": abs(skewness),
        f"{'heavy' if kurtosis > 0 else 'light'}-tailed": abs(kurtosis),
    }
    return " and ".join(word for word, z in words.items() if z >= min(2, max(words.values())))


def _odd_maps(one: xr.Dataset) -> list[str]:
    pvalue = one.get("pvalue_by_map")
    if pvalue is None or pvalue.ndim != 1 or not pvalue.count():
        return []
    found = np.flatnonzero(adjust_pvalues(pvalue) <= level_of(one))
    labels = spell_labels(one[pvalue.dims[0]])
    named = ", ".join(labels[i] for i in found[:_NAMED_MAPS]) + ", …" * (len(found) > _NAMED_MAPS)
    count = f"{len(found)} of {int(pvalue.count())} maps stand out alone, adjusted for their number"
    return [f"{count}: {named}" if named else count]


def _stack(one: xr.Dataset) -> Words:
    words = Words(
        f"the anomalies are not Gaussian: they are {_departures(one)}",
        "a departure from normality",
        "with so few repeats of the cycle, every cell has the same skewness and kurtosis",
    )
    if is_inconclusive(one):
        return words
    skewness, kurtosis = (spell_size(2 * one[f"{name}_se"]) for name in ("skewness", "kurtosis"))
    moments = (
        f"Skewness is {spell_size(one['skewness'])}, where Gaussian surrogates give 0 ± {skewness}"
    )
    if one["z_kurtosis"] != 0 or one["kurtosis_se"] > 1e-6:
        moments += (
            f"; excess kurtosis is {float(one['kurtosis']):.2f}, where they give "
            f"{float(one['kurtosis_null']):.2f} ± {kurtosis}"
        ).replace(" -", " −")
    cancels = "skewness of opposite signs in different regions cancels; test a region alone"
    return words._replace(
        sizes=[f"{moments} (two standard deviations)", *_odd_maps(one)],
        advice=[] if is_found(one) else [cancels],
    )


def _stack_cautions(result: xr.Dataset) -> Iterator[Condition]:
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
    "Horváth, Kokoszka and Wang (2020), doi:10.1016/j.jmva.2020.104640",
    _single_map,
    _single_map_panels,
    ("variance_ratio", *_COLUMNS),
    cautions=_single_map_cautions,
    batch_panels=_batch_panels,
)
_STACK = Report(
    "Normality test of a stack",
    "is {} Gaussian?",
    "surrogates after Prichard and Theiler (1994), doi:10.1103/PhysRevLett.73.951",
    _stack,
    _stack_panels,
    ("kurtosis_null", *_COLUMNS),
    cautions=_stack_cautions,
    batch_panels=_batch_panels,
)


def _of_lattice(result: xr.Dataset) -> Report:
    return _STACK if "replicates" in result.attrs else _SINGLE_MAP


REPORTS = {"lattice.normality": _of_lattice, "sphere.normality": _of_lattice}
