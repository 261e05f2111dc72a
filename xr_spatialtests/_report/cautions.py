"""Reasons to read a result with care."""

from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import time_dims
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._numerics.surrogates import MIN_MAPS
from xr_spatialtests._report.reading import is_test, reason, spell_list
from xr_spatialtests._report.report import Condition, Report

# A share that would be spelled as 100%.
_WHOLE = 0.995
# Noise shows an evident cycle in a smaller share of series than this.
_CHANCE_CYCLES = 0.01


def _statuses(result: xr.Dataset, findings: list[str]) -> Iterator[Condition]:
    """Yield the meaning of each status that the findings have not given."""
    said = " ".join(findings).lower()
    for status in np.setdiff1d(result["status"], [Status.OK, Status.NOT_APPLICABLE]):
        words = reason(status)
        if ("inconclusive" if status == Status.INCONCLUSIVE else words.lower()) not in said:
            yield (
                result["status"] == status,
                words[0].upper() + words[1:] if words.isascii() else words,
            )


def _span(values: xr.DataArray, form: str) -> str:
    """Spell the one value, or the range of several."""
    ends = (format(float(end), form) for end in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends))


def _left_out(result: xr.Dataset) -> Iterator[Condition]:
    """Yield what the test did not use."""
    tested = result["pvalue"].notnull() | (result["status"] == Status.OK)
    if "coverage" in result:
        partly = (result["coverage"] < _WHOLE) & _anywhere(tested, result["coverage"])
        share = _span(result["coverage"].where(partly), ".0%")
        whole = "grid's area" if result.attrs["method"].startswith("sphere") else "cells"
        yield partly, f"The test used {share} of the {whole}"
    if "n_absent" in result:
        some = (result["n_absent"] > 0) & _anywhere(tested, result["n_absent"])
        count = _span(result["n_absent"].where(some), ".0f")
        yield some, f"Absent time steps were left out: {count}"


def _left_in(result: xr.Dataset) -> Iterator[Condition]:
    """Yield what the test took for data, and may not be."""
    if "n_suspect" in result:
        yield (
            result["n_suspect"] > 0,
            f"{int(result['n_suspect'].sum())} values are numbers such as -999 that often stand "
            "for missing data, and were tested as data. If they are missing, mask them, as with "
            "data.where(data != -999)",
        )
    found = result.get("evident_cycle", xr.DataArray(np.nan)).to_numpy()
    periods, counts = np.unique(found[np.isfinite(found)], return_counts=True)
    if counts.sum() > _CHANCE_CYCLES * found.size:
        period = periods[counts.argmax()]
        yield (
            result["evident_cycle"].notnull(),
            f"A cycle of about {period:g} steps is evident and was not removed. It can pass for "
            f"what the test looks for, or hide it. Pass cycle={period:g}",
        )
    if years := result.attrs.get("cycle_years_spanned"):
        yield (
            xr.DataArray(True),
            f"The record spans {years:g} years, too few to remove an annual cycle, which can pass "
            "for what the test looks for. If it has one, subtract the climatology of a longer "
            "record and pass cycle=None",
        )


def _anywhere(holds: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    return holds.any([dim for dim in holds.dims if dim not in like.dims])


def try_replicates(result: xr.Dataset) -> Iterator[Condition]:
    """Point to ``replicates=`` where single maps were tested along a dimension of many."""
    pvalue = result["pvalue"]
    dims = [
        d for d in pvalue.dims if d not in ("variable", "degree") and pvalue.sizes[d] >= MIN_MAPS
    ]
    if dims and "replicates" not in result.attrs:
        dim = next(iter(d for d in time_dims(pvalue) if d in dims), dims[0])
        yield (
            xr.DataArray(True),
            "Each map was tested alone, which takes the field to be stationary, and real fields "
            f"seldom are. If the maps repeat one random field, pass replicates={dim!r}",
        )


def _where(applies: xr.DataArray, batch: list[Hashable], tests: xr.DataArray) -> str:
    if batch and set(batch) & set(applies.dims):
        slices = applies.any([dim for dim in applies.dims if dim not in batch])
        return f" ({int(slices.sum())} of {int(_anywhere(tests, slices).sum())} slices)"
    if applies.dims == ("degree",):
        return f" (degree {spell_list(applies.degree[applies.to_numpy()])})"
    return f" ({int(applies.sum())} of {applies.size})" if applies.size > 1 else ""


def cautions(result: xr.Dataset, report: Report, level: float, findings: list[str]) -> list[str]:
    """Return each caution that applies, saying where."""
    conditions = [
        *_statuses(result, findings),
        *_left_out(result),
        *_left_in(result),
        *report.cautions(result, level),
    ]
    batch, tests = report.batch_dims(result), is_test(result)
    return [
        f"{words}{_where(applies, batch, tests)}." for applies, words in conditions if applies.any()
    ]
