"""Every public test, with small data that suits it.

A key is the method's name, then a space and a word where the method has several forms.
"""

from tests.methods import change, lattice, memory, series, stack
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

METHODS = change.METHODS | memory.METHODS | lattice.METHODS | stack.METHODS | series.METHODS

__all__ = [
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
