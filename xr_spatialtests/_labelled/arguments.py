"""Checks of single arguments. Each message names the argument, the cause and the remedy."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

MAX_RESAMPLES = 1_000_000


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Refuse a value that is not one of ``choices``."""
    if not (isinstance(value, str) and value in choices):
        listed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"{name}={value!r} is not known. Use one of {listed}.")


def check_integer(name: str, value: Any, minimum: int = 0, maximum: int | None = None) -> int:
    """Return ``value`` as an int, refusing other types and values outside the limits."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    number = int(value)
    if number < minimum:
        raise ValueError(f"{name}={number} is too small. Use at least {minimum}.")
    if maximum is not None and number > maximum:
        raise ValueError(f"{name}={number} is past the limit. Use at most {maximum}.")
    return number


def check_probability(name: str, value: Any) -> float:
    """Return ``value`` as a float strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name}={value!r} is not a probability. Use a number between 0 and 1.")
    return float(value)


def check_resampling(n_resamples: Any, seed: Any, minimum: int = 0) -> tuple[int, int]:
    """Return the number of resamples and the seed, which must be an integer to be repeatable."""
    return (
        check_integer("n_resamples", n_resamples, minimum, MAX_RESAMPLES),
        check_integer("seed", seed, 0, 2**63 - 1),
    )
