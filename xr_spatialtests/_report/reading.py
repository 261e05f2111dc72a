"""Read a result, fresh or reopened from disk, and spell its values."""

import re
from collections.abc import Hashable, Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_spatialtests._decoding.time import NO_DATE_YEAR
from xr_spatialtests._multiple_testing import adjust_pvalues
from xr_spatialtests._numerics.status import Status

_REASONS = {
    Status.EMPTY: "every value is missing",
    Status.CONSTANT: "the values do not vary",
    Status.INFINITE_VALUES: "some values are infinite",
    Status.NON_POSITIVE_VARIANCE: "the variance estimate is not positive; try another bandwidth",
    Status.MOVING_GAPS: (
        "the missing cells move in time, which would look like a change; pass missing='drop' (to "
        "harmonics, for coefficients) to use the cells that are always there"
    ),
    Status.TOO_FEW_CELLS: "too few cells are valid",
    Status.TOO_SMOOTH: "the map is so smooth that it holds too few independent patches",
    Status.COLLINEAR_ON_VALID_CELLS: "the valid cells cannot tell the model's terms apart",
    Status.PERFECT_FIT: "the model fits exactly, which leaves no noise to compare with",
    Status.OUTSIDE_THEORY: "α is outside the range 0 to 1/2 that the theory covers",
    Status.ON_BOUND: "the estimate is on a bound of its search",
    Status.NOT_CONVERGED: "the fit did not converge",
    Status.INCONCLUSIVE: "the test is inconclusive, as a departure could pass for correlated noise",
    Status.TOO_FEW_STEPS: "too few time steps are valid",
    Status.NOT_APPLICABLE: "the variable lacks this dimension, and its test is at the first label",
    Status.POOR_FIT: "the fitted spectrum does not match the periodogram",
}


def restore_dim(result: xr.Dataset, dim: str, names: Iterable[Hashable]) -> xr.Dataset:
    """Give the variables ``names`` their dimension back, if one label of it was selected."""
    if dim not in result.coords or dim in result.dims:
        return result
    label = result[dim].variable.set_dims(dim)
    result = result.drop_vars(dim)
    result = result.assign({n: result[n].expand_dims(dim) for n in names if n in result})
    return result.assign_coords({dim: label})


def select_slice(result: xr.Dataset, index: Mapping[Hashable, int]) -> xr.Dataset:
    """Return one slice, with any units that a Dataset's result keeps by variable."""
    one = result.isel(index).copy()
    for name, da in one.data_vars.items():
        if f"{name}_units" in one.coords and one[f"{name}_units"].size == 1:
            da.attrs["units"] = one[f"{name}_units"].item()
    return one


def level_of(result: xr.Dataset) -> float:
    """Return the test's own level, else 5%."""
    return float(result.attrs.get("level", 0.05))


def inconclusive(result: xr.Dataset) -> xr.DataArray:
    """Tell where the test could not have seen a departure."""
    return result["status"] == Status.INCONCLUSIVE


def is_test(result: xr.Dataset) -> xr.DataArray:
    """Tell which slices stand for a test: a Dataset's variable may lack a batch dimension."""
    return result["status"] != Status.NOT_APPLICABLE


def adjusted_pvalue(result: xr.Dataset) -> xr.DataArray:
    """Return the user's adjusted p-values, else Benjamini and Hochberg's over all of them."""
    if "pvalue_adjusted" in result:
        return result["pvalue_adjusted"]
    return adjust_pvalues(result["pvalue"])


def decisive_pvalue(result: xr.Dataset) -> xr.DataArray:
    """Return the adjusted p-value if there is one, else the plain one."""
    return result["pvalue_adjusted" if "pvalue_adjusted" in result else "pvalue"]


def reason(status: Any) -> str:
    """Say what a non-zero status means."""
    flag = Status(int(status))
    return _REASONS.get(flag, flag.name.lower().replace("_", " "))


def subject(result: xr.Dataset) -> str:
    """Name the data that was tested."""
    if "variable" in result.coords and result["variable"].size == 1:
        return str(result["variable"].item())
    return str(
        result.attrs.get("source_long_name") or result.attrs.get("source_name") or "the data"
    )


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
    """Spell a unit for a reader; nothing if there is none."""
    text = str(units).replace("^2", "²")
    text = re.sub(r"[ *]*(year|yr)(\^|\*\*)?-1$|\s*/\s*(year|yr)$", " per year", text)
    return text.removeprefix("1 ").strip() if text != "1" else ""


def spell_size(value: Any, units: Any = None, *, signed: bool = False) -> str:
    """Spell a size to two or three figures with its unit, by default the DataArray's own."""
    if units is None:
        units = getattr(value, "attrs", {}).get("units", "1")
    size = float(value)
    digits = f"{abs(size):.0f}" if 10 <= abs(size) < 1e6 else f"{abs(size):#.2g}".rstrip(".")
    return f"{'−' if size < 0 else '+' * signed}{digits} {spell_units(units)}".rstrip()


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
    cut = _digits_to_cut(pd.unique(values)) if values.dtype.kind in "MO" else None
    return [_spell_cut(value, cut) for value in values]


def slice_labels(da: xr.DataArray, dims: Iterable[Hashable]) -> list[str]:
    """Spell each combination of the labels of ``dims``, the last varying fastest."""
    return [", ".join(parts) for parts in product(*(spell_labels(da[dim]) for dim in dims))]


def all_tests(results: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Return the p-values and statuses of several results along one dimension ``node``."""
    parts = []
    for path, result in results.items():
        pvalue = result["pvalue"]
        labels = [f"{path} {label}".strip() for label in slice_labels(pvalue, pvalue.dims)]
        flat = {
            name: ("node", result[name].variable.set_dims(pvalue.sizes).to_numpy().ravel())
            for name in ("pvalue", "status")
        }
        parts.append(xr.Dataset(flat, {"node": np.array(labels, object)}, result.attrs))
    return xr.concat(parts, "node", combine_attrs="drop_conflicts")


def spell_list(values: Any) -> str:
    """Spell sorted whole numbers with runs closed up, such as "0–3, 7"."""
    values = np.asarray(values, dtype=int)
    runs = np.split(values, np.flatnonzero(np.diff(values) != 1) + 1)
    return ", ".join(f"{r[0]}–{r[-1]}" if len(r) > 2 else ", ".join(map(str, r)) for r in runs)


def rejects(one: xr.Dataset, level: float) -> bool:
    """Tell whether one slice's test rejects."""
    return bool(decisive_pvalue(one) <= level)


def evidence(one: xr.Dataset, name: str = "statistic") -> str:
    """Spell one slice's statistic and p-value, in brackets."""
    adjusted = "adjusted " if "pvalue_adjusted" in one else ""
    return f"({name} {spell(one.statistic)}, {adjusted}{spell_p(decisive_pvalue(one))})"
