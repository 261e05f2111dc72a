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


def _hold(self: Any, obj: xr.DataArray | xr.Dataset | xr.DataTree) -> None:
    self._obj = obj


def _register(name: str, functions: ModuleType) -> type:
    """Make an accessor of a package's ``ACCESSOR_METHODS``, and give it to xarray's containers.

    There is no ``class`` statement on purpose. Where jedi, which completes code in IPython and
    Jupyter, finds one, it offers the parameters of only the methods that are written out there.
    """
    methods = {each: _as_method(getattr(functions, each)) for each in functions.ACCESSOR_METHODS}
    namespace = {"__module__": __name__, "__doc__": functions.__doc__, "__init__": _hold}
    accessor = type(f"{name.title()}Accessor", (), namespace | methods)
    xr.register_dataarray_accessor(name)(accessor)
    xr.register_dataset_accessor(name)(accessor)
    xr.register_datatree_accessor(name)(accessor)
    return accessor


# pickle looks these up by name, because xarray keeps an accessor on the object that used it.
SphereAccessor = _register("sphere", sphere)
LatticeAccessor = _register("lattice", lattice)
SeriesAccessor = _register("series", series)
