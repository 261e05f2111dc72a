"""Make a result one that every scheduler computes and every engine saves as it is."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize

from xr_spatialtests._decoding.coordinates import as_datetime64
from xr_spatialtests._decoding.grid.description import read_metadata
from xr_spatialtests._decoding.units import plain_variable
from xr_spatialtests._labelled.results import Labelled, regular_chunks, storable

# Attributes of a coordinate that point to variables which a result does not carry.
_REFERENCES = ("bounds", "climatology", "formula_terms", "grid_mapping", "coordinates")
# netCDF-3 has no wider integer, and a double holds integers exactly up to the second.
_LARGEST_INT, _LARGEST_EXACT = 2**31 - 1, 2**53


def _same(block: np.ndarray) -> np.ndarray:
    return block


def with_last_steps(result: Labelled) -> Labelled:
    """End each lazy variable in a step that nothing else depends on.

    ``dask.compute`` and ``dask.delayed`` lose a variable of a Dataset that also feeds another.
    """
    lazy = {name: c.variable for name, c in result.coords.items() if c.chunks is not None}
    arrays = {None: result} if isinstance(result, xr.DataArray) else dict(result.items())
    values = {name: da.variable for name, da in arrays.items() if da.chunks is not None}
    # Steps that were last before a variable was added may feed it, and must not keep their keys.
    token = tokenize([variable.data.name for variable in (lazy | values).values()])

    def ended(name: Hashable, variable: xr.Variable) -> xr.Variable:
        data = variable.data
        last = data.map_blocks(_same, name=f"result-{tokenize(name, token)}", meta=data)
        return variable.copy(deep=False, data=last)

    result = result.assign_coords({name: ended(name, variable) for name, variable in lazy.items()})
    if isinstance(result, xr.DataArray):
        return result.copy(deep=False, data=ended(None, values[None]).data) if values else result
    return result.assign({name: ended(name, variable) for name, variable in values.items()})


def _times_in(variables: Iterable[xr.Variable], kind: str) -> list[np.ndarray]:
    loaded = (v for v in variables if v.dtype.kind == kind and v.chunks is None)
    found = (plain_variable(variable).to_numpy() for variable in loaded)
    return [times for values in found if (times := values[~np.isnat(values)]).size]


def _time_encoding(kind: str, known: list[np.ndarray]) -> dict[str, Any]:
    """Return units in which doubles hold these dates or durations exactly.

    Left to itself, xarray counts lazy times in nanoseconds as int64, which netCDF-3 lacks.
    """
    unit, origin = "seconds", np.datetime64("1970-01-01", "s")
    for name, coarser in (("milliseconds", "s"), ("microseconds", "ms"), ("nanoseconds", "us")):
        if finer := [t for t in known if (t != t.astype(f"{kind}8[{coarser}]")).any()]:
            unit, origin = name, finer[0].min().astype(f"{kind}8[s]")
    return {"units": unit if kind == "m" else f"{unit} since {origin}", "dtype": np.dtype(float)}


def _encoding(variable: xr.Variable, sources: list[xr.Variable]) -> dict[str, Any]:
    kind, lazy = variable.dtype.kind, variable.chunks is not None
    if kind in "mM":
        known = _times_in([variable, *sources] if lazy else [variable], kind)
        # Whole minutes, which xarray finds by itself, fit 32 bits.
        if lazy or not known or (known[0] != known[0].astype(f"{kind}8[m]")).any():
            return _time_encoding(kind, known)
    elif kind == "O":
        objects = (v for v in (variable, *sources) if v.dtype.kind == "O" and v.chunks is None)
        samples = [v.to_numpy().flat[0] for v in objects if v.size]
        dates = [each for each in samples[: None if lazy else 1] if hasattr(each, "calendar")]
        if dates and (lazy or any(date.second for date in variable.to_numpy().flat)):
            return _time_encoding("M", []) | {"calendar": dates[0].calendar}
    elif kind in "iu" and not lazy and variable.size:
        values = variable.to_numpy()
        if _LARGEST_INT < max(int(values.max()), -int(values.min())) <= _LARGEST_EXACT:
            return {"dtype": np.dtype(float)}
    return {}


def _coordinate_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    return {
        key: value if isinstance(value, np.ndarray | np.number) else storable(value)
        for key, value in attrs.items()
        if key not in _REFERENCES
    }


def with_labels_in_memory(result: Labelled) -> Labelled:
    """Read the coordinates that hold lazy objects, as only their values tell text from dates."""
    lazy = {n: c for n, c in result.coords.items() if c.dtype.kind == "O" and c.chunks is not None}
    return result.assign_coords(
        {name: c.variable.copy(deep=False, data=read_metadata(c)) for name, c in lazy.items()}
    )


def _periods_as_dates(result: xr.Dataset, kept: Collection[Hashable] = ()) -> xr.Dataset:
    """Label periods by their first instant, since no engine stores them."""
    for name, coord in result.coords.items():
        if isinstance(coord.dtype, pd.PeriodDtype) and name not in kept:
            dates = as_datetime64(coord.to_numpy())
            result = result.assign_coords({name: (coord.dims, dates, coord.attrs)})
    return result


class Dataset(xr.Dataset):
    """A result whose batch is stacked or labelled by periods, which no engine stores.

    It keeps those labels, so that it aligns with the data, and writes plain ones to a file.
    """

    __slots__ = ()

    def _plain(self) -> xr.Dataset:
        plain = xr.Dataset(self.data_vars, self.coords, self.attrs)
        stacked = [dim for dim in self.dims if self.get_index(dim).nlevels > 1]
        return _periods_as_dates(plain.reset_index(stacked))

    def to_netcdf(self, *args: Any, **kwargs: Any) -> Any:
        """Write as xarray does, with stacked levels as coordinates and periods as dates."""
        return self._plain().to_netcdf(*args, **kwargs)

    def to_zarr(self, *args: Any, **kwargs: Any) -> Any:
        """Write as xarray does, with stacked levels as coordinates and periods as dates."""
        return self._plain().to_zarr(*args, **kwargs)


def ready_to_save(result: Labelled, source: xr.DataArray | xr.Dataset) -> Labelled:
    """Give a result its last dask step and its encodings, and forget those of the source's file."""
    if isinstance(result, xr.Dataset):
        result = _periods_as_dates(result, kept=result["status"].dims)
        if any(isinstance(ix, pd.MultiIndex | pd.PeriodIndex) for ix in result.indexes.values()):
            result = Dataset(result.data_vars, result.coords, result.attrs)
    result = with_last_steps(regular_chunks(result)).copy(deep=False)
    sources = [coord.variable for coord in source.coords.values()]
    for coord in result.coords.values():
        coord.attrs = _coordinate_attrs(coord.attrs)
        calendar = {key: value for key, value in coord.encoding.items() if key == "calendar"}
        coord.encoding = _encoding(coord.variable, sources) | calendar
    if isinstance(result, xr.Dataset):
        for da in result.values():
            da.encoding = _encoding(da.variable, sources) | da.encoding
    return result
