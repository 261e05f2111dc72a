"""Reasons to read a result with care."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from xr_spatialtests._report.reading import batch_dims, reason, spell_list

# Below this the bootstrap's false alarms rise clearly above its level.
_FEW_EFFECTIVE_STEPS = 6
_LOW_EFFICIENCY = 0.5
# Maps that hold fewer boxes of the bandwidth are those on which level or power was seen to fail.
_FEW_BANDWIDTHS = 20


def _conditions(result: xr.Dataset, level: float) -> Iterator[tuple[xr.DataArray, str]]:
    """Yield where each caution applies, with its words."""
    pvalue = result["pvalue"]
    # The verdict of a lone slice without a p-value gives its status already.
    for status in np.setdiff1d(result["status"], [0]) if pvalue.ndim or pvalue.notnull() else []:
        yield result["status"] == status, f"Status {status:.0f}: {reason(status)}"
    if "pvalue_isotropic" in result:
        published = result["pvalue_isotropic"]
        yield (
            (published <= level) & (pvalue > level) | (published > level) & (pvalue <= level),
            "The published p-value (pvalue_isotropic) and the default one disagree. Report the "
            "default: the published one needs an isotropic field with little persistence",
        )
        yield (
            pvalue > level,
            "Changes of opposite sign cancel in this statistic; sphere.breaks sees them",
        )
    if "effective_steps" in result:
        yield (
            result["effective_steps"] < _FEW_EFFECTIVE_STEPS,
            f"The record is worth under {_FEW_EFFECTIVE_STEPS} independent steps, so persistence "
            "and change are hard to tell apart",
        )
    if "gradual" in result:
        yield (
            result["gradual"] == 1,
            "The change is gradual: a trend fits better than steps, so the dates mean little",
        )
    if "efficiency" in result:
        yield (
            abs(result["efficiency"]) < _LOW_EFFICIENCY,
            "Low efficiency: these weights hardly see f1, so a large p-value says little; "
            "lattice.cusum sees it fully",
        )
    if "alpha" in result and not result.attrs.get("detrend"):
        yield pvalue <= level, "Breaks and trends imitate long memory; compare with detrend=True"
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


def cautions(result: xr.Dataset, level: float) -> list[str]:
    """Return each caution that applies, saying where."""
    batch, lines = batch_dims(result), []
    for applies, words in _conditions(result, level):
        if not applies.any():
            continue
        where = ""
        if batch:
            slices = applies.any([dim for dim in applies.dims if dim not in batch])
            where = f" ({int(slices.sum())} of {slices.size} slices)"
        elif "degree" in applies.dims:
            where = f" (degree {spell_list(applies.degree[applies.to_numpy()])})"
        lines.append(f"{words}{where}.")
    many = result["pvalue"].count() > 1 and "selected" not in result
    if many and "pvalue_adjusted" not in result:
        lines.append("The p-values are not adjusted for their number; see adjust_pvalues.")
    return lines
