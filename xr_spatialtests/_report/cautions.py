"""Reasons to read a result with care."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from xr_spatialtests._report.methods import REPORTS
from xr_spatialtests._report.reading import batch_dims, reason, spell_list
from xr_spatialtests._report.report import Condition


def _conditions(result: xr.Dataset, level: float) -> Iterator[Condition]:
    """Yield where each caution applies, with its words."""
    pvalue = result["pvalue"]
    # The verdict of a lone slice without a p-value gives its status already.
    for status in np.setdiff1d(result["status"], [0]) if pvalue.ndim or pvalue.notnull() else []:
        yield result["status"] == status, f"Status {status:.0f}: {reason(status)}"
    yield from REPORTS[result.attrs["method"]].cautions(result, level)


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
