"""Check and build what the regression checks share: the null model, the errors, the limits."""

import math
from collections.abc import Sequence
from numbers import Number
from typing import Any, NamedTuple

import xarray as xr

from xr_spatialtests._decoding.lattice.axes import Lattice
from xr_spatialtests._decoding.lattice.terms import Term, TermLike, decode_term
from xr_spatialtests._decoding.units import difference_units, units_of
from xr_spatialtests._labelled.arguments import check_choice, check_integer
from xr_spatialtests._numerics.lattice.bandwidth import longest_lags
from xr_spatialtests._numerics.lattice.least_squares import Design, exponents
from xr_spatialtests._numerics.lattice.tiles import Shape
from xr_spatialtests._numerics.lattice.windows import Windows

Null = int | TermLike | Sequence[TermLike]

MAX_DEGREE = 10
MAX_TERMS = 128
MAX_LAGS = 2**24

BANDWIDTH_LABEL = {"bandwidth": ("bandwidth of the errors' kernel, in cells", "1")}


class Model(NamedTuple):
    """A design, the terms that follow its polynomial, and its null model in words."""

    design: Design
    terms: list[Term]
    null: int | str

    @property
    def arrays(self) -> list[Any]:
        """The terms' values."""
        return [term.values for term in self.terms]


def check_lags(reach: Shape) -> None:
    """Refuse a box of lags that would not fit in memory."""
    if math.prod(2 * lag + 1 for lag in reach) > MAX_LAGS:
        raise ValueError(
            f"Lags out to {reach} are past the limit of {MAX_LAGS:,} lags in all. "
            "Use a smaller bandwidth or fewer dimensions, or .coarsen() the data."
        )


def is_correlated(errors: str, lattice: Lattice) -> bool:
    """Check ``errors`` and tell whether they are taken to be correlated."""
    check_choice("errors", errors, ("correlated", "independent"))
    if errors == "correlated":
        check_lags(longest_lags(lattice.shape))
    return errors == "correlated"


def build_model(
    null: Null, da: xr.DataArray, lattice: Lattice, f1: TermLike | None = None
) -> Model:
    """Return the null model, which always holds a constant, followed by ``f1`` if there is one."""
    degree, terms, described = 0, [], None
    if isinstance(null, Number):
        degree = check_integer("null", null, 0, MAX_DEGREE)
    else:
        given: Sequence[Any] = null if isinstance(null, list | tuple) else [null]
        terms = [decode_term(f"null[{i}]", term, lattice, da) for i, term in enumerate(given)]
        described = f"a constant and {len(terms)} given term{'s' * (len(terms) != 1)}"
    if f1 is not None:
        terms.append(decode_term("f1", f1, lattice, da))
    count = len(exponents(lattice.shape, degree)) + len(terms)
    if count > MAX_TERMS or count + 2 > lattice.cells:
        raise ValueError(
            f"The model has {count} terms, too many for {lattice.cells} cells or for the limit of "
            f"{MAX_TERMS} terms. Use a lower degree or fewer terms, or check dims=."
        )
    design = Design(lattice.positions, degree, tuple(term.precision for term in terms))
    return Model(design, terms, described or degree)


def sigma_label(da: xr.DataArray) -> dict[str, tuple[str, str]]:
    """Return the label of the residuals' standard deviation."""
    return {"sigma": ("standard deviation of the residuals", difference_units(units_of(da)))}


def window_settings(window: Any, windows: Sequence[Windows], lattice: Lattice) -> dict[str, Any]:
    """Return the window as given, and its usual number of cells along each dimension."""
    cells = {a.dim: round(w.cells.mean()) for a, w in zip(lattice.axes, windows, strict=True)}
    return {"window": window, "window_cells": [cells[dim] for dim in lattice.dims]}
