"""The accessors, which forward to the plain functions."""

import inspect
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import xarray as xr

_FAMILIES = {f"{name.title()}Accessor": name for name in ("sphere", "lattice", "series")}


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


@cache
def _accessor(family: str) -> type:
    """Make an accessor of a package's ``ACCESSOR_METHODS``.

    There is no ``class`` statement on purpose. Where jedi, which completes code in IPython and
    Jupyter, finds one, it offers the parameters of only the methods that are written out there.
    """
    functions = import_module(f"xr_spatialtests.{family}")
    methods = {each: _as_method(getattr(functions, each)) for each in functions.ACCESSOR_METHODS}
    namespace = {"__module__": __name__, "__doc__": functions.__doc__, "__init__": _hold}
    return type(f"{family.title()}Accessor", (), namespace | methods)


class _Deferred:
    """Stand for an accessor's class, so that registering it imports none of its methods."""

    def __init__(self, family: str) -> None:
        self._family = family

    def __call__(self, obj: xr.DataArray | xr.Dataset | xr.DataTree) -> Any:
        return _accessor(self._family)(obj)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(_accessor(self._family), name)

    def __dir__(self) -> list[str]:
        return dir(_accessor(self._family))


def __getattr__(name: str) -> type:
    # pickle looks the classes up by name, because xarray keeps an accessor on the object it served.
    if name not in _FAMILIES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _accessor(_FAMILIES[name])


for _family in _FAMILIES.values():
    xr.register_dataarray_accessor(_family)(_Deferred(_family))
    xr.register_dataset_accessor(_family)(_Deferred(_family))
    xr.register_datatree_accessor(_family)(_Deferred(_family))
