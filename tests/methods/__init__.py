"""Every public test, with small data that suits it.

A key is the method's name, then a space and a word where the method has several forms. Each
file here may declare ``METHODS``, and ``DEPARTURES`` by the same keys or by the method's name.
"""

from importlib import import_module
from pkgutil import iter_modules

from tests.methods import departures
from tests.methods.data import (
    ENGINES,
    GLOBE,
    MEMBERS,
    REGION,
    STACK,
    assert_same,
    saved_and_reopened,
    unevenly_chunked,
)

METHODS, DEPARTURES = {}, dict(departures.USUAL)
for _module in iter_modules(__path__):
    _family = import_module(f"{__name__}.{_module.name}")
    METHODS |= getattr(_family, "METHODS", {})
    DEPARTURES |= getattr(_family, "DEPARTURES", {})

__all__ = [
    "DEPARTURES",
    "ENGINES",
    "GLOBE",
    "MEMBERS",
    "METHODS",
    "REGION",
    "STACK",
    "assert_same",
    "saved_and_reopened",
    "unevenly_chunked",
]
