"""Read a result that ``groupby(...).map`` or ``resample(...).map`` has put together.

The result of one series holds its values along time. xarray therefore joins the groups' results
along time, and repeats each group's estimate and p-value at every one of its steps.
"""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from xr_spatialtests._decoding.coordinates import holds_dates
from xr_spatialtests._report.spelling import spell_labels

# The variables that run along time by right.
DRAWN = ("process", "observed", "observed_other", "fit", "index_values")
_SEASONS = ["DJF", "MAM", "JJA", "SON"]
# These are the first group's, and need not hold for the others.
_SETTINGS_OF_ONE_GROUP = ("n_steps", "steps_skipped", "n_pairs", "first_pair")


def _keys(time: xr.DataArray) -> Iterator[tuple[Hashable, np.ndarray]]:
    """Yield what a user may have grouped by: a coordinate along time, or a part of the date."""
    for name, coord in time.coords.items():
        if coord.dims == time.dims and name != time.name:
            yield name, coord.to_numpy()
    if holds_dates(time):
        for name in ("season", "month", "hour", "dayofyear", "year", "quarter", "dayofweek"):
            if hasattr(time.dt, name):
                yield name, getattr(time.dt, name).to_numpy()


def _groups(result: xr.Dataset, dim: Hashable) -> tuple[Hashable, np.ndarray, list[Hashable]]:
    """Return the name of the grouping, each step's label, and the labels in order."""
    numbers = [result[name].transpose(dim, ...).to_numpy() for name in ("statistic", "pvalue")]
    rows = np.column_stack([each.reshape(len(each), -1) for each in numbers])
    test = np.unique(np.nan_to_num(rows, nan=-1), axis=0, return_inverse=True)[1].ravel()
    tested = np.isfinite(rows).any(axis=1)
    for name, key in _keys(result[dim]):
        # Each label must have one test, and each test one label. Untested groups look alike.
        pairs = pd.DataFrame({"key": key, "test": test, "tested": tested}).drop_duplicates()
        if pairs["key"].is_unique and pairs["test"][pairs["tested"]].is_unique:
            order = sorted(pairs["key"], key=_SEASONS.index if name == "season" else None)
            return name, key, order
    steps = pd.Series(spell_labels(result[dim])).groupby(test)
    key = (steps.transform("first") + " to " + steps.transform("last")).to_numpy()
    return "period" if dim in result.coords else "steps", key, list(pd.unique(key))


def regrouped(result: xr.Dataset) -> xr.Dataset:
    """Return a result with one test for each group, along a dimension of its own."""
    dim = result.attrs.get("dim")
    was_grouped = "by" not in result.attrs and {"season", "month"} & set(result["pvalue"].dims)
    if dim in result["pvalue"].dims or was_grouped:
        result = result.copy()
        result.attrs = {k: v for k, v in result.attrs.items() if k not in _SETTINGS_OF_ONE_GROUP}
    # Without values along time nothing was repeated, and each step is a group already.
    if dim not in result["pvalue"].dims or not set(DRAWN) & set(result):
        return result
    result = result.compute()
    name, key, labels = _groups(result, dim)
    result = result.drop_vars([name], errors="ignore")
    is_member = xr.DataArray(np.array([key == label for label in labels]), dims=[name, dim])
    # The steps of a second record cannot be told apart by group, and the first is no figure alone.
    drawn = [] if "observed_other" in result else [each for each in DRAWN if each in result]
    firsts = is_member.argmax(dim)
    tests = result.drop_vars(DRAWN, errors="ignore").isel({dim: firsts})
    tests = tests.drop_vars([each for each, coord in result.coords.items() if dim in coord.dims])
    series = {
        each: result[each].where(is_member).assign_attrs(result[each].attrs) for each in drawn
    }
    return tests.assign(series | {"in_group": is_member}).assign_coords({name: labels})


def own_steps(one: xr.Dataset) -> xr.Dataset:
    """Return one group without the steps of the others, to which its series were padded."""
    return one.isel({one.attrs["dim"]: one["in_group"].to_numpy()}) if "in_group" in one else one
