"""Statistical tests for gridded data, as the accessors ``.sphere``, ``.lattice``, ``.series``."""

# dask needs these, and a thread that outlives the main one could no longer import them.
import concurrent.futures.process
import concurrent.futures.thread  # noqa: F401
from importlib import import_module
from typing import TYPE_CHECKING

from xr_spatialtests import _accessors as _accessors

if TYPE_CHECKING:
    from xr_spatialtests import lattice, series, simulate, sphere
    from xr_spatialtests._labelled.results import SpatialTestWarning
    from xr_spatialtests._multiple_testing import adjust_pvalues
    from xr_spatialtests._numerics.status import Status
    from xr_spatialtests._report.plot import plot
    from xr_spatialtests._report.progress import progress
    from xr_spatialtests._report.summary import summary

__version__ = "0.3.0"

__all__ = [
    "SpatialTestWarning",
    "Status",
    "adjust_pvalues",
    "lattice",
    "plot",
    "progress",
    "series",
    "simulate",
    "sphere",
    "summary",
]

# Each name is imported on first use, as scipy and dask.array take over a second to load.
_MODULES = {
    "SpatialTestWarning": "_labelled.results",
    "Status": "_numerics.status",
    "adjust_pvalues": "_multiple_testing",
    "plot": "_report.plot",
    "progress": "_report.progress",
    "summary": "_report.summary",
}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
        if name in __all__:
            return import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
