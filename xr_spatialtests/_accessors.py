"""The accessors, which forward to the plain functions."""

import inspect
from collections.abc import Callable
from types import ModuleType
from typing import Any

import xarray as xr

from xr_spatialtests import lattice, series, sphere


def _as_method(function: Callable[..., Any]) -> Callable[..., Any]:
    def method(self: Any, *args: Any, **kwargs: Any) -> Any:
        return function(self._obj, *args, **kwargs)

    signature = inspect.signature(function)
    first, *rest = signature.parameters.values()
    own = inspect.Parameter("self", first.kind)
    method.__signature__ = signature.replace(parameters=[own, *rest])  # type: ignore[attr-defined]
    method.__name__ = method.__qualname__ = function.__name__
    method.__doc__ = function.__doc__
    return method


class _Accessor:
    def __init__(self, obj: xr.DataArray | xr.Dataset) -> None:
        self._obj = obj

    def __init_subclass__(cls, functions: ModuleType) -> None:
        for name in functions.ACCESSOR_METHODS:
            setattr(cls, name, _as_method(getattr(functions, name)))


@xr.register_dataarray_accessor("sphere")
@xr.register_dataset_accessor("sphere")
class SphereAccessor(_Accessor, functions=sphere):
    """Tests of a global field through its spherical harmonics."""


@xr.register_dataarray_accessor("lattice")
@xr.register_dataset_accessor("lattice")
class LatticeAccessor(_Accessor, functions=lattice):
    """Tests of a map on a rectangular lattice."""


@xr.register_dataarray_accessor("series")
@xr.register_dataset_accessor("series")
class SeriesAccessor(_Accessor, functions=series):
    """Tests of each cell's own series."""
