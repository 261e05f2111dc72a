"""Words and panels of the normality tests."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy import special

from xr_spatialtests._decoding.stokes import NOT_SCALAR
from xr_spatialtests._multiple_testing import adjust_pvalues
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._report import batch
from xr_spatialtests._report.normality import panels
from xr_spatialtests._report.report import Condition, Panels, Report, Words
from xr_spatialtests._report.spelling import spell_labels, spell_p, spell_size, spell_span
from xr_spatialtests._report.verdicts import is_found, is_inconclusive, level_of

_NAMED_MAPS = 6
# From this excess kurtosis on, the tails differ plainly from the normal law's.
_PLAIN_KURTOSIS = 0.5
_COLUMNS = ("skewness", "kurtosis", "statistic", "pvalue")


def _departures(one: xr.Dataset) -> str:
    """Name the moment that departs more, and the other too if it is significant by itself."""
    skewness, kurtosis = float(one["z_skewness"]), float(one["z_kurtosis"])
    tails = f"{'higher' if kurtosis > 0 else 'lower'} in kurtosis than Gaussian ones"
    excess = np.array([one["kurtosis"], one["kurtosis"] - one.get("kurtosis_null", 0)])
    if (excess * np.sign(kurtosis) >= _PLAIN_KURTOSIS).all():
        tails = f"{'heavy' if kurtosis > 0 else 'light'}-tailed"
    sizes = {
        f"skewed to {'high' if skewness > 0 else 'low'} values": abs(skewness),
        tails: abs(kurtosis),
    }
    least = min(-special.ndtri(level_of(one) / 4), max(sizes.values()))
    return " and ".join(words for words, z in sizes.items() if z >= least)


def _moment(one: xr.Dataset, name: str) -> str:
    return f"{spell_size(one[name])} (z = {spell_size(one[f'z_{name}'])})"


def _single_map(one: xr.Dataset) -> Words:
    sizes = [
        f"skewness is {_moment(one, 'skewness')} and excess kurtosis {_moment(one, 'kurtosis')}"
    ]
    if "variance_ratio" in one and one["variance_ratio"].notnull():
        ratio = spell_size(one["variance_ratio"])
        sizes.append(f"the variance differs by a factor of {ratio} between blocks of the map")
    if "pvalue_independent" in one:
        sizes.append(
            f"Jarque–Bera's test gives {spell_p(one['pvalue_independent'])}, but takes the cells "
            "to be independent. Report the first p-value, which allows for their correlation"
        )
    field = f"{_symmetry(one)} Gaussian field"
    return Words(
        f"the map is not one {field}: its values are {_departures(one)}",
        f"a departure from one {field}",
        "the map holds too few independent patches to show even a large departure",
        sizes,
    )


def _symmetry(result: xr.Dataset) -> str:
    return "isotropic" if result.attrs["method"] == "sphere.normality" else "stationary"


def _polarised(result: xr.Dataset) -> Iterator[Condition]:
    yield xr.DataArray("polarisation" in result.attrs), NOT_SCALAR


def _masked_cells(result: xr.Dataset) -> Iterator[Condition]:
    """Say that one repeated value was taken for a mask."""
    if "n_masked" not in result or not (masked := result["n_masked"] > 0).any():
        return
    share = (result["n_masked"] / (result["n_masked"] + result["n"])).where(masked)
    values = np.unique(result["mask_value"].to_numpy()[masked.to_numpy()])
    value = f"{values[0] + 0:g}" if len(values) == 1 else "one value"
    yield (
        masked,
        f"{spell_span(share, '.1%')} of the cells hold exactly {value}, so they were taken for a "
        "mask and left out. If they are real values, such as dry cells, the map is not Gaussian, "
        "whatever the others show",
    )


def _single_map_cautions(result: xr.Dataset) -> Iterator[Condition]:
    yield from _polarised(result)
    yield from _masked_cells(result)
    if result.attrs.get("grid") == "coefficients":
        yield (
            result["status"] == Status.TOO_FEW_CELLS,
            "the coefficients of a masked map hold its mask as zeros. Test the map itself",
        )
    if result.attrs.get("estimator") == "kernel":
        yield (
            is_found(result),
            'the kernel estimator raises false alarms on small or smooth maps, so try "power"',
        )
    if result.attrs.get("anomalies") == "standardized":
        yield (
            is_found(result) & (result["kurtosis"] < 0),
            "dividing by a standard deviation from the same maps trims the tails, which is enough "
            "to reject a map of many patches. replicates= allows for that",
        )
    yield (
        is_found(result),
        "a mean or variance that changes across the map is enough for this verdict, and one map "
        "cannot tell that from a law that is not Gaussian. A stack of ten or more maps can",
    )


def _odd_maps(one: xr.Dataset) -> list[str]:
    pvalue = one.get("pvalue_by_map")
    if pvalue is None or pvalue.ndim != 1 or not pvalue.count():
        return []
    odd = np.flatnonzero(adjust_pvalues(pvalue) <= level_of(one))
    labels = spell_labels(one[pvalue.dims[0]])
    named = ", ".join(labels[i] for i in odd[:_NAMED_MAPS]) + ", …" * (len(odd) > _NAMED_MAPS)
    count = f"{len(odd)} of {int(pvalue.count())} maps stand out alone, adjusted for their number"
    return [f"{count}: {named}" if named else count]


def _stack(one: xr.Dataset) -> Words:
    words = Words(
        f"the anomalies are not Gaussian: they are {_departures(one)}",
        "a departure from normality",
        "with so few repeats of the cycle, every cell has the same skewness and kurtosis",
    )
    if is_inconclusive(one):
        return words
    moments = f"skewness is {_moment(one, 'skewness')}"
    if one["z_kurtosis"] != 0:
        moments += (
            f" and excess kurtosis {_moment(one, 'kurtosis')}, where Gaussian surrogates give 0 "
            f"and {spell_size(one['kurtosis_null'])}"
        )
    cancels = "skewness of opposite signs in different regions cancels, so test a region alone"
    return words._replace(
        sizes=[moments, *_odd_maps(one)],
        advice=[] if is_found(one) else [cancels],
    )


def _stack_cautions(result: xr.Dataset) -> Iterator[Condition]:
    yield from _polarised(result)
    yield (
        result["status"] == Status.TOO_FEW_CELLS,
        "A cell counts only if it has a value in every map. Drop the sparsest maps, or take a "
        "shorter period",
    )


def _single_map_panels(result: xr.Dataset) -> Panels:
    return ({"qq": panels.qq} if "sample_quantile" in result else {}) | {"z": panels.z_scores}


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
    ("variance_ratio", "pvalue_independent", *_COLUMNS),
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


_SKY = _SINGLE_MAP._replace(
    question="is {} one isotropic Gaussian field?",
    citation=f"the power estimator of {_SINGLE_MAP.citation}, on the sphere",
)

REPORTS = {
    "lattice.normality": lambda result: _STACK if "replicates" in result.attrs else _SINGLE_MAP,
    "sphere.normality": lambda result: _STACK if "replicates" in result.attrs else _SKY,
}
