"""Spell numbers, units, dates and labels for a reader."""

import re
from collections.abc import Hashable, Iterable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_spatialtests._decoding.time import NO_DATE_YEAR

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def spell_p(value: Any) -> str:
    """Spell a p-value with its relation, such as "p = 0.031"."""
    return "p < 0.0001" if value < 1e-4 else f"p = {float(value):#.2g}"


def spell(value: Any) -> str:
    """Spell a number, a date or a label briefly."""
    if isinstance(value, tuple):  # A label of a stacked dimension.
        return ", ".join(map(spell, value))
    value = np.asarray(value)
    if value.dtype.kind == "M":
        return str(np.datetime_as_string(value.astype("datetime64[s]"), unit="auto"))
    item = value.item() if value.dtype.kind != "m" else value.astype("timedelta64[s]").item()
    if hasattr(item, "calendar"):
        return "NaT" if item.year == NO_DATE_YEAR else str(item).removesuffix(" 00:00:00")
    if isinstance(item, float):
        return f"{item:.3g}" if abs(item) < 1000 else f"{item:.7g}"
    return str(item)


def spell_units(units: Any) -> str:
    """Spell a unit for a reader, such as "K per decade"; nothing if there is none."""
    text = re.sub(
        r"(\b[^\W\d]+|\([^()]*\))(\^|\*\*)?-1\b",
        r"per \1",
        re.sub(r"(?<!10)\^2\b", "²", str(units)),
    )
    text = re.sub(r"\s*/\s*(year|yr)$", " per year", text).replace("*per", " per")
    text = re.sub(r"per \((\d[\d.]* \w+)\)", r"per \1", text).replace("dekayear", "decade")
    text = re.sub(r"^1\s*/\s*(\w+)$", r"per \1", text)
    text = re.sub(r"^(?:1(?:\.0*)?[eE]\+?|10\^|10\*\*)(-?\d+)\b", _power_of_ten, text)
    return text.removeprefix("1 ").strip() if text != "1" else ""


def _power_of_ten(match: re.Match[str]) -> str:
    return "10" + str(int(match[1])).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def with_units(number: str, units: Any) -> str:
    """Put a unit after a number, with a times sign if the unit starts with a factor of its own."""
    spelled = spell_units(units)
    return f"{number} {'× ' if spelled[:1].isdigit() else ''}{spelled}".rstrip()


def spell_size(value: Any, units: Any = None, *, signed: bool = False, width: Any = np.inf) -> str:
    """Spell a size with its unit, by default the DataArray's own.

    It gets two figures, and up to six if they are needed to show the ``width`` of its interval.
    """
    if units is None:
        units = getattr(value, "attrs", {}).get("units", "1")
    size, figures = abs(float(value)), 2
    if 0 < width < size < np.inf:
        figures = int(np.clip(np.floor(np.log10(size)) - np.floor(np.log10(width)) + 1, 2, 6))
    digits = f"{size:#.{figures}g}".rstrip(".")
    if size == 0 or 10 ** (figures - 1) <= size < 1e6:
        digits = f"{size:.0f}"
    sign = "−" if value < 0 else "+" * (signed and size > 0)
    return with_units(f"{sign}{digits}", units)


def spell_confidence(result: xr.Dataset) -> str:
    """Spell the confidence of a result's intervals, which its own ``level`` set."""
    return f"{100 * (1 - result.attrs.get('level', 0.05)):g}%"


def spell_share(share: float) -> str:
    """Spell a share as a percentage, never rounding some to none or most to all."""
    if 0 < share < 0.005:
        return "less than 1%"
    # The sum of all the areas may miss 1 by rounding.
    return "more than 99%" if 0.995 <= share < 1 - 1e-12 else f"{share:.0%}"


def spell_span(values: xr.DataArray, form: str) -> str:
    """Spell the one value, or the range of several, in a format."""
    ends = (format(float(end), form) for end in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends)).replace("-", "−")


def capitalised(words: str) -> str:
    """Give words a capital. A Greek letter stays as it is."""
    return (words[0].upper() if words[0].isascii() else words[0]) + words[1:]


def sentence(words: str) -> str:
    """Give words a capital and a full stop."""
    return f"{capitalised(words)}."


def _iso(date: Any) -> str | None:
    """Return a date of any kind as YYYY-MM-DDThh:mm:ss, and None for anything else."""
    if isinstance(date, pd.Period):
        date = date.to_timestamp()
    if isinstance(date, np.datetime64):
        return None if np.isnat(date) else str(date.astype("datetime64[s]"))
    if hasattr(date, "timetuple") and date is not pd.NaT and date.year != NO_DATE_YEAR:
        return date.isoformat()[:19]
    return None


def _digits_to_cut(steps: np.ndarray) -> int | None:
    """Return how much of an ISO date is finer than ``steps``; None if they are not dates."""
    dates = [iso for step in steps[:400] if (iso := _iso(step))]
    if len(dates) < 2:
        return None
    # The coarsest of years, months, days and minutes that tells the steps apart.
    for cut in (15, 12, 9, 3):
        if len({date[:-cut] for date in dates}) == len(set(dates)):
            return cut
    return 0


def _spell_cut(date: Any, cut: int | None) -> str:
    iso = _iso(date)
    return spell(date) if iso is None or cut is None else iso[: len(iso) - cut].replace("T", " ")


def spell_date(result: xr.Dataset, date: Any) -> str:
    """Spell a date as finely as the result's steps: "1977" for years, "1977-03" for months.

    The steps are the result's longest coordinate of dates or, failing that, its ``step_days``.
    """
    along = sorted((c for c in result.coords.values() if c.ndim == 1), key=lambda c: -c.size)
    cuts = (_digits_to_cut(c.to_numpy()) for c in along if c.dtype.kind in "MO")
    cut = next((cut for cut in cuts if cut is not None), None)
    if cut is None and isinstance(days := result.attrs.get("step_days"), int | float | np.number):
        cut = 15 if days >= 359 else 12 if days >= 28 else 9 if days >= 1 else None
    return _spell_cut(np.asarray(date)[()], cut)


def spell_labels(coord: xr.DataArray) -> list[str]:
    """Spell each label of a dimension, which may be stacked."""
    index = coord.indexes.get(coord.name)
    if isinstance(index, pd.MultiIndex):
        levels = (spell_labels(xr.DataArray(coord[name].to_numpy())) for name in index.names)
        return [", ".join(parts) for parts in zip(*levels, strict=True)]
    values = coord.to_numpy()
    if coord.name == "month" and values.dtype.kind in "iu" and np.isin(values, range(1, 13)).all():
        return [_MONTHS[month - 1] for month in values]
    cut = _digits_to_cut(pd.unique(values)) if values.dtype.kind in "MO" else None
    return [_spell_cut(value, cut) for value in values]


def slice_labels(da: xr.DataArray, dims: Iterable[Hashable]) -> list[str]:
    """Spell each combination of the labels of ``dims``, the last varying fastest."""
    return [", ".join(parts) for parts in product(*(spell_labels(da[dim]) for dim in dims))]


def spell_list(values: Any) -> str:
    """Spell sorted whole numbers with runs closed up, such as "0–3, 5 and 7"."""
    values = np.asarray(values, dtype=int)
    runs = np.split(values, np.flatnonzero(np.diff(values) != 1) + 1)
    listed = ", ".join(f"{r[0]}–{r[-1]}" if len(r) > 2 else ", ".join(map(str, r)) for r in runs)
    return " and ".join(listed.rsplit(", ", 1))


def spell_count(count: Any, noun: str) -> str:
    """Spell a number of things, such as "1 step" or "1,200 steps"."""
    return f"{int(count):,} {noun}{'' if abs(count) == 1 else 's'}"
