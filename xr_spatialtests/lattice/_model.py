"""Build a regression check's model from its arguments."""

import math
from collections.abc import Sequence
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.lattice.axes import Lattice
from xr_spatialtests._decoding.lattice.terms import (
    MAX_COLUMNS,
    Term,
    TermLike,
    between_samples,
    decode_term,
)
from xr_spatialtests._labelled.arguments import check_integer
from xr_spatialtests._numerics.lattice.least_squares import Design, exponents
from xr_spatialtests._numerics.lattice.tiles import Shape

Null = int | TermLike | Sequence[TermLike]

MAX_DEGREE = 10
MAX_LAGS = 2**24


class Model(NamedTuple):
    """A design, the columns that follow its polynomial, its null model in words, and its f1."""

    design: Design
    arrays: list[Any]
    null: int | str
    f1: Term | None


def check_lags(reach: Shape) -> None:
    """Refuse a box of lags that would not fit in memory."""
    if math.prod(2 * lag + 1 for lag in reach) > MAX_LAGS:
        raise ValueError(
            f"Lags out to {reach} are past the limit of {MAX_LAGS:,} lags in all. "
            "Use a smaller bandwidth or fewer dimensions, or .coarsen() the data."
        )


def build_model(
    null: Null,
    da: xr.DataArray,
    lattice: Lattice,
    f1: TermLike | None = None,
    *,
    everywhere: bool = False,
) -> Model:
    """Return the null model, which always holds a constant, followed by ``f1`` if there is one.

    ``everywhere`` asks for the terms' values between scattered samples as well as at them.
    """

    def decode(role: str, term: TermLike) -> Term:
        decoded = decode_term(role, term, lattice, da)
        return between_samples(term, decoded, lattice) if everywhere else decoded

    degree, terms = 0, []
    if isinstance(null, Number):
        degree = check_integer("null", null, 0, MAX_DEGREE)
    else:
        given: Sequence[Any] = null if isinstance(null, list | tuple) else [null]
        terms = [decode(f"null[{i}]", term) for i, term in enumerate(given)]
    described = terms and " + ".join(["a constant", *(t.name or "a given term" for t in terms)])
    tested = None if f1 is None else decode("f1", f1)
    arrays = [column for term in (*terms, tested) if term for column in term.columns]
    count = len(exponents(lattice.shape, degree)) + len(arrays)
    if count > MAX_COLUMNS or count + 2 > lattice.cells:
        raise ValueError(
            f"The model has {count} terms, too many for {lattice.cells} cells or for the limit of "
            f"{MAX_COLUMNS} terms. Use a lower degree or fewer terms, or check dims=."
        )
    precision = tuple(float(np.finfo(a.dtype).eps) if a.dtype.kind == "f" else 0 for a in arrays)
    return Model(Design(lattice.positions, degree, precision), arrays, described or degree, tested)
