"""Choose which of a Dataset's fields a method tests, and say why the others are left out."""

from collections.abc import Callable, Collection, Hashable, Mapping
from math import prod

import xarray as xr

from xr_spatialtests._decoding.coordinates import time_dims
from xr_spatialtests._decoding.datasets import Fields, fields_of
from xr_spatialtests._decoding.units import strip_units

NeededDims = Callable[[xr.DataArray], Collection[Hashable]]

# An axis as short as this counts the corners of a cell, or the like, and makes no grid.
_MOST_CORNERS = 4
_MOST_CROSSED_SLICES = 10**6


class NoFieldError(ValueError):
    """A Dataset holds nothing that the method can take."""

    def __init__(self, message: str, left_out: Mapping[Hashable, str] | None = None) -> None:
        super().__init__(message)
        self.left_out = left_out or {}


def left_out_attrs(left_out: Mapping[Hashable, str]) -> dict[str, str]:
    """Return the attribute that lists the variables which were not tested, if there are any."""
    listed = "; ".join(f"{name} ({why})" for name, why in left_out.items())
    return {"left_out": listed} if listed else {}


def _refuse_grids(grids: Mapping[Hashable, Collection[Hashable]]) -> None:
    names: dict[str, list[Hashable]] = {}
    for name, dims in grids.items():
        names.setdefault(", ".join(sorted(map(str, dims))), []).append(name)
    listed = "; ".join(f"{fields} on ({dims})" for dims, fields in names.items())
    raise ValueError(
        f"The Dataset's fields lie on different grids, which one result cannot hold: {listed}. "
        f"Test one grid at a time, as in ds[{next(iter(names.values()))}], or put each grid in a "
        "node of a DataTree."
    )


def _is_another_grid(da: xr.DataArray, dims: set[Hashable], largest: xr.DataArray) -> bool:
    return not dims <= set(largest.dims) and all(da.sizes[dim] > _MOST_CORNERS for dim in dims)


def _would_cross_grids(fields: Collection[xr.DataArray], dims: set[Hashable]) -> bool:
    """Tell whether the result would pair every cell of one grid with every cell of another."""
    sizes = {dim: size for da in fields for dim, size in da.sizes.items()}
    if any(da.ndim == len(sizes) for da in fields):
        return False
    keeps_grid = all(dims <= set(time_dims(da)) for da in fields)
    slices = prod(size for dim, size in sizes.items() if dim not in dims)
    return keeps_grid or slices > _MOST_CROSSED_SLICES


def testable_fields(ds: xr.Dataset, needed_dims: NeededDims) -> Fields:
    """Return the fields that have the dimensions over which the largest one is tested."""
    found, left_out = fields_of(ds)
    fields = {name: strip_units(da) for name, da in found.items()}
    needs, errors = {}, []
    for name in sorted(fields, key=lambda n: (fields[n].ndim, fields[n].size), reverse=True):
        try:
            needs[name] = set(needed_dims(fields[name]))
        except ValueError as error:
            errors.append(str(error))
    if not needs:
        listed = "".join(f": {text}" for text in left_out_attrs(left_out).values())
        nothing = (
            f"The Dataset holds no numeric field to test{listed}. If a variable is one, select it "
            "by name and test the DataArray."
        )
        unsuited = dict.fromkeys(fields, "not the dimensions that the method needs")
        raise NoFieldError(errors[0] if errors else nothing, left_out | unsuited)
    largest, dims = next(iter(needs.items()))
    tested = {name: da for name, da in fields.items() if dims <= set(da.dims)}
    others = {
        name: own
        for name, own in needs.items()
        if name not in tested
        and len(own) == len(dims)
        and _is_another_grid(fields[name], own, fields[largest])
    }
    if others:
        _refuse_grids(dict.fromkeys(tested, dims) | others)
    if _would_cross_grids(tested.values(), dims):
        _refuse_grids({name: da.dims for name, da in tested.items()})
    for name, da in fields.items():
        if lacking := sorted(map(str, dims - set(da.dims))):
            left_out[name] = f"no dimension {', '.join(lacking)}"
    return Fields(tested, left_out)
