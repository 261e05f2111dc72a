"""Read a result, fresh or reopened from disk, and spell its values."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.time import NO_DATE_YEAR
from xr_spatialtests._labelled.results import FORMAT_VERSION
from xr_spatialtests._numerics.status import Status

_REASONS = {
    Status.EMPTY: "every value is missing",
    Status.CONSTANT: "the values do not vary",
    Status.INFINITE_VALUES: "some values are infinite",
    Status.NON_POSITIVE_VARIANCE: "the variance estimate is not positive; try another bandwidth",
    Status.MOVING_GAPS: "the missing cells move in time; missing='drop' leaves them out",
    Status.TOO_FEW_CELLS: "too few cells are valid",
    Status.TOO_SMOOTH: "the map is so smooth that it holds too few independent patches",
    Status.COLLINEAR_ON_VALID_CELLS: "the valid cells cannot tell the model's terms apart",
    Status.PERFECT_FIT: "the model fits exactly, which leaves no noise to compare with",
    Status.OUTSIDE_THEORY: "α is outside the range 0 to 1/2 that the theory covers",
    Status.ON_BOUND: "the estimate is on a bound of its search",
    Status.NOT_CONVERGED: "the fit did not converge",
    Status.INCONCLUSIVE: "the test is inconclusive, as a departure could pass for correlated noise",
    Status.TOO_FEW_STEPS: "too few time steps are valid",
    Status.POOR_FIT: "the fitted spectrum does not match the periodogram",
}


def checked(result: Any, methods: Collection[str]) -> xr.Dataset:
    """Return a result of one of ``methods``, with any selected degree or break on its dimension."""
    if not isinstance(result, xr.Dataset) or result.attrs.get("method") not in methods:
        raise TypeError(
            f"Expected the Dataset that a test returns, with its attrs. The tests are {[*methods]}."
        )
    if result.attrs.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise ValueError(
            "A later release of xr_spatialtests wrote this result. Upgrade to read it."
        )
    own = {
        "degree": ["pvalue_by_degree", "effective_steps"] if "n_breaks" in result else list(result),
        "change": [name for name in result if str(name).startswith(("break_", "shift"))],
    }
    for dim, names in own.items():
        if dim in result.coords and dim not in result.dims:
            label = result[dim].variable.set_dims(dim)
            result = result.drop_vars(dim)
            result = result.assign({n: result[n].expand_dims(dim) for n in names if n in result})
            result = result.assign_coords({dim: label})
    return result


def batch_dims(result: xr.Dataset) -> list[Hashable]:
    """Return the dimensions along which the test was repeated."""
    return [dim for dim in result["pvalue"].dims if dim != "degree"]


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
    value = np.asarray(value)
    if value.dtype.kind == "M":
        return str(np.datetime_as_string(value.astype("datetime64[s]"), unit="auto"))
    item = value.item() if value.dtype.kind != "m" else value.astype("timedelta64[s]").item()
    if hasattr(item, "calendar"):
        return "NaT" if item.year == NO_DATE_YEAR else str(item).removesuffix(" 00:00:00")
    if isinstance(item, float):
        return f"{item:.3g}" if abs(item) < 1000 else f"{item:.7g}"
    return str(item)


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
