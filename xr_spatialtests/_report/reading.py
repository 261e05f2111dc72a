"""Read a result, fresh or reopened from disk: its slices, its subject and its statuses."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from textwrap import shorten
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.units import with_scaled_divisor
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._report.spelling import spell_labels

_LONGEST_SUBJECT = 70
_REASONS = {
    Status.EMPTY: "every value is missing",
    Status.CONSTANT: "the values do not vary",
    Status.INFINITE_VALUES: "some values are infinite",
    Status.NON_POSITIVE_VARIANCE: "the estimated variance is not positive. Try another bandwidth",
    Status.MOVING_GAPS: (
        "the missing cells move in time, which would look like a change. Pass missing='drop' (to "
        "harmonics, for coefficients) to use the cells that are always there"
    ),
    Status.TOO_FEW_CELLS: "too few cells are valid",
    Status.TOO_SMOOTH: "the map is so smooth that it holds too few independent patches",
    Status.COLLINEAR_ON_VALID_CELLS: "the valid cells cannot tell the model's terms apart",
    Status.PERFECT_FIT: "the model fits exactly, which leaves no noise to compare with",
    Status.OUTSIDE_THEORY: "α is outside the range 0 to 1/2 that the theory covers",
    Status.ON_BOUND: "the estimate is on a bound of its search",
    Status.NOT_CONVERGED: "the fit did not converge",
    Status.TOO_FEW_STEPS: "too few time steps are valid",
    Status.NOT_APPLICABLE: "the variable lacks this dimension, and its test is at the first label",
    Status.POOR_FIT: "the fitted spectrum does not match the periodogram",
}


def with_plain_attrs(result: xr.Dataset) -> xr.Dataset:
    """Return a copy whose settings are Python's own numbers and lists, as a fresh result's are.

    netCDF gives them back as numpy's, which do not stand in everywhere: a string can be
    multiplied by a ``bool``, but not by a ``numpy.bool``. A unit such as K per 30 years, which is
    stored in two attributes, is made whole.
    """
    result = result.assign_attrs(
        {k: v.tolist() for k, v in result.attrs.items() if isinstance(v, np.ndarray | np.generic)}
    )
    for da in result.values():
        if "units" in da.attrs:
            da.attrs = with_scaled_divisor(da.attrs)
    return result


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
            da.attrs = with_scaled_divisor({**da.attrs, "units": one[f"{name}_units"].item()})
    return one


def is_test(result: xr.Dataset) -> xr.DataArray:
    """Tell which slices stand for a test: a Dataset's variable may lack a batch dimension."""
    tests, like = result["status"] != Status.NOT_APPLICABLE, result["verdict"]
    tests = tests.any([dim for dim in tests.dims if dim not in like.dims])
    return like.copy(data=tests.variable.set_dims(like.sizes).to_numpy())


def tested_slices(
    result: xr.Dataset, dims: Sequence[Hashable]
) -> Iterator[tuple[list[str], xr.Dataset]]:
    """Yield the labels and the result of each slice along ``dims`` that stands for a test."""
    tests = is_test(result)
    tests = tests.any([dim for dim in tests.dims if dim not in dims]).transpose(*dims)
    labels = [spell_labels(result[dim]) for dim in dims]
    for index in np.argwhere(tests.to_numpy()):
        one = select_slice(result, dict(zip(dims, index, strict=True)))
        absent = str(one["absent_dims"].item()).split() if "absent_dims" in one.coords else []
        places = zip(dims, labels, index, strict=True)
        yield ["–" if str(dim) in absent else names[i] for dim, names, i in places], one


def reason(status: Any) -> str:
    """Say what a non-zero status means."""
    flag = Status(int(status))
    return _REASONS.get(flag, flag.name.lower().replace("_", " "))


def subject(result: xr.Dataset) -> str:
    """Name the data that was tested, briefly, with its season or month if one was selected."""
    group = result.coords.get(result.attrs.get("by"))
    if group is None or group.ndim:
        return _source(result)
    return f"{_source(result)} in {spell_labels(group.expand_dims(group.name))[0]}"


def _source(result: xr.Dataset) -> str:
    if "variable" in result.coords and result["variable"].size == 1:
        return str(result["variable"].item())
    name, long_name = (str(result.attrs.get(f"source_{key}", "")) for key in ("name", "long_name"))
    if long_name.startswith(("('", "['")):  # rioxarray lists the description of every band.
        long_name = ""
    if name and len(long_name) > _LONGEST_SUBJECT:
        return name
    return shorten(long_name, _LONGEST_SUBJECT, placeholder="…") or name or "the data"


def tested_term(result: xr.Dataset) -> str:
    """Name the index, the condition or the term of a model that was tested."""
    if "on" in result.attrs and "term" in result.coords and result["term"].ndim == 0:
        return str(result["term"].item())
    names = (result.attrs.get(key) for key in ("term", "on", "where"))
    return str(next(filter(None, names), "the tested term"))
