"""What follows the verdict of any method: cautions, what was left out, and advice on a batch."""

import re
from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import time_dims
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._numerics.surrogates import MIN_MAPS
from xr_spatialtests._report.reading import is_test, reason
from xr_spatialtests._report.report import Condition, Report
from xr_spatialtests._report.spelling import (
    sentence,
    spell_count,
    spell_labels,
    spell_list,
    spell_span,
)
from xr_spatialtests._report.verdicts import is_tested

_MAX_CAUTIONS = 3
# Up to this many tests of a batch are named, and more are counted.
_MOST_NAMED = 3
# A share that would be spelled as 100%.
_WHOLE = 0.995
# Noise shows an evident cycle in a smaller share of series than this.
_CHANCE_CYCLES = 0.01
# The counts of suspect values, each with its record and what an example calls that.
_RECORDS = {
    "n_suspect": ("the data", "data"),
    "n_suspect_other": ("the other record", "other"),
    "n_suspect_index": ("the index or covariate", "index"),
    "n_suspect_control": ("the control", "control"),
}
_VERTICAL = re.compile(r"z|lev.*|plev|.*depth.*|height|altitude|elevation|layer|pressure.*")


def _anywhere(holds: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    return holds.any([dim for dim in holds.dims if dim not in like.dims])


def _statuses(result: xr.Dataset, among: xr.DataArray) -> Iterator[Condition]:
    """Yield the meaning of each status that occurs ``among`` some places."""
    status = result["status"].where(_anywhere(among, result["status"]), Status.OK)
    for value in np.setdiff1d(status, [Status.OK, Status.INCONCLUSIVE, Status.NOT_APPLICABLE]):
        yield status == value, reason(value)


def _left_in(result: xr.Dataset) -> Iterator[Condition]:
    """Yield what the test took for data, and may not be."""
    for variable, (record, name) in _RECORDS.items():
        if variable in result:
            yield (
                result[variable] > 0,
                f"{record} holds numbers such as -999 that often stand for missing data "
                f"({spell_count(result[variable].sum(), 'value')}), and the test took them as they "
                "are. If they are missing, find the code with .min() or .max() and mask it, as in "
                f"{name}.where({name} != -999)",
            )
    if caution := result.attrs.get("pairing_doubt"):
        yield xr.DataArray(True), caution
    cycles = result.get("evident_cycle", xr.DataArray(np.nan)).to_numpy()
    periods, counts = np.unique(cycles[np.isfinite(cycles)], return_counts=True)
    if counts.sum() > _CHANCE_CYCLES * cycles.size:
        period = periods[counts.argmax()]
        yield (
            result["evident_cycle"].notnull(),
            f"a cycle of about {period:g} steps is evident and was not removed. It can pass for "
            f"what the test looks for, or hide it. Pass cycle={period:g}",
        )
    if years := result.attrs.get("cycle_years_spanned"):
        yield (
            xr.DataArray(True),
            f"the record spans {years:g} years, too few to remove an annual cycle, which can pass "
            "for what the test looks for. If it has one, subtract the climatology of a longer "
            "record and pass cycle=None",
        )


def _where(applies: xr.DataArray, result: xr.Dataset, report: Report) -> str:
    """Say which part of a result is meant; nothing if it has no parts."""
    if applies.dims == ("degree",):
        return f"degree {spell_list(applies.degree[applies.to_numpy()])}"
    applies = _anywhere(applies, result["verdict"])
    if applies.size == 1:
        return ""
    count, total = int(applies.sum()), int(_anywhere(is_test(result), applies).sum())
    things = "cells" if report.cells else "tests"
    if count == total:
        return f"all {total:,} {things}"
    if not report.cells and applies.ndim == 1 and count <= _MOST_NAMED:
        dim = applies.dims[0]
        return f"{dim} {', '.join(np.array(spell_labels(result[dim]))[applies.to_numpy()])}"
    return f"{count:,} of {total:,} {things}"


def _unseen_bounds(result: xr.Dataset) -> Iterator[Condition]:
    if bounds := result.attrs.get("unseen_bounds"):
        yield (
            xr.DataArray(True),
            f"the time coordinate has the bounds {bounds}, which a DataArray does not carry, so "
            "each date was taken for the start of its period. If the means are stamped at their "
            "end, the dates are one step late. In that case, call the method on the Dataset",
        )


def cautions(result: xr.Dataset, report: Report) -> list[str]:
    """Return the gravest reasons why the verdict may be wrong, saying where each applies."""
    conditions = [
        *_left_in(result),
        *report.cautions(result),
        *_statuses(result, result["pvalue"].notnull()),
        *_unseen_bounds(result),
    ]
    applying = [(_where(at, result, report), words) for at, words in conditions if at.any()]
    return [sentence(f"{w} ({at})" if at else w) for at, w in applying[:_MAX_CAUTIONS]]


def pairing(result: xr.Dataset) -> list[str]:
    """Return how the steps were paired with a second record's, so that a slip can be seen."""
    if "first_pair" not in result.attrs:
        return []
    pairs = spell_count(result.attrs["n_pairs"], "step")
    return [f"{pairs} were paired. The first pair is {result.attrs['first_pair']}."]


def _gaps(result: xr.Dataset) -> Iterator[Condition]:
    """Yield the cells and steps that the tests lacked."""
    tested = is_tested(result) | _anywhere(result["status"] == Status.OK, result["verdict"])
    if "coverage" in result:
        partly = (result["coverage"] < _WHOLE) & _anywhere(tested, result["coverage"])
        whole = "grid's area" if result.attrs["method"].startswith("sphere") else "cells"
        yield partly, f"{spell_span(1 - result['coverage'].where(partly), '.0%')} of the {whole}"
    if "n_absent" in result:
        some = (result["n_absent"] > 0) & _anywhere(tested, result["n_absent"])
        yield some, f"{spell_span(result['n_absent'].where(some), '.0f')} absent time steps"
    if "n_incomplete" in result:
        some = (result["n_incomplete"] > 0) & _anywhere(tested, result["n_incomplete"])
        count = spell_span(result["n_incomplete"].where(some), ".0f")
        yield some, f"{count} incomplete {result.attrs['by']}{'' if count == '1' else 's'}"
    if result.attrs["method"].startswith("series") and "n_steps" in result.attrs:
        lacking = result.attrs["n_steps"] - result["n"] - result.get("n_incomplete", 0)
        if "where" in result.attrs:
            lacking = lacking - result["n_other"]
        some = (lacking > 0) & _anywhere(tested, lacking)
        count = spell_span(lacking.where(some), ".0f")
        why = "one of the records lacks" if "first_pair" in result.attrs else "are missing"
        why = "the condition or the data lacks" if "where" in result.attrs else why
        yield some, f"{count} of {result.attrs['n_steps']} time steps, which {why}"
    if skipped := result.attrs.get("steps_skipped"):
        yield xr.DataArray(True), f"{skipped} steps that the time coordinate skips"


def left_out(result: xr.Dataset, report: Report) -> list[str]:
    """Return what could not be tested, and what the tests did without."""
    parts = []
    if is_tested(result).any() or report.batch_dims(result):
        for at, why in _statuses(result, result["pvalue"].isnull()):
            parts.append(f"{_where(at, result, report) or 'the only slice'}, where {why}")
    for at, words in _gaps(result):
        if at.any():
            parts.append(f"{words} ({where})" if (where := _where(at, result, report)) else words)
    valid = result.attrs.get("source_valid_range")
    if valid and (parts or not is_tested(result).any()):
        parts.append(
            f"values outside the data's valid_range, {valid}, count as missing, so remove that "
            "attribute if you changed the unit"
        )
    return [sentence("; ".join(parts))] if parts else []


def _is_vertical(result: xr.Dataset, dim: Hashable) -> bool:
    attrs = result[dim].attrs
    named = _VERTICAL.fullmatch(str(dim).lower())
    return bool(named) or attrs.get("axis") == "Z" or "positive" in attrs


def batch_advice(result: xr.Dataset, report: Report) -> Iterator[str]:
    """Yield the ways to test together the maps of a lattice that were tested one by one."""
    if "dims" not in result.attrs:
        return
    dims = [dim for dim in report.batch_dims(result) if dim != "variable"]
    if vertical := [dim for dim in dims if _is_vertical(result, dim)]:
        volume = [vertical[0], *str(result.attrs["dims"]).split()]
        yield (
            f"the dimension {vertical[0]!r} was a batch, so each of its maps was tested alone. To "
            f"test the volume as one lattice, pass dims={volume}"
        )
    many = [dim for dim in dims if dim not in vertical and result.sizes[dim] >= MIN_MAPS]
    if many and "replicates" not in result.attrs:
        dim = next((dim for dim in time_dims(result["verdict"]) if dim in many), many[0])
        yield (
            "each map was tested alone, which takes the field to be stationary, and real fields "
            f"seldom are. If the maps repeat one random field, pass replicates={dim!r}"
        )
