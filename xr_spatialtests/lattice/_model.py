"""Check and build what the regression checks share: the null model, the errors, the limits."""

import math
from collections.abc import Sequence
from numbers import Number
from typing import Any, Literal, NamedTuple, get_args

import xarray as xr

from xr_spatialtests._decoding.lattice.axes import Lattice
from xr_spatialtests._decoding.lattice.terms import Term, TermLike, decode_term
from xr_spatialtests._decoding.units import difference_units, units_of
from xr_spatialtests._labelled.arguments import check_choice, check_integer
from xr_spatialtests._labelled.slices import Output
from xr_spatialtests._numerics.lattice.bandwidth import longest_lags
from xr_spatialtests._numerics.lattice.least_squares import Design, exponents
from xr_spatialtests._numerics.lattice.tiles import Shape
from xr_spatialtests._numerics.lattice.windows import Windows

Null = int | TermLike | Sequence[TermLike]
Errors = Literal["correlated", "independent"]

MAX_DEGREE = 10
MAX_TERMS = 128
MAX_LAGS = 2**24

ERROR_LABELS = {
    "bandwidth": ("bandwidth of the errors' kernel, in cells", "1"),
    "patches": ("effective number of independent patches in the residuals", "1"),
}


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


def is_correlated(errors: Errors, lattice: Lattice, *, stacked: bool) -> bool:
    """Check ``errors``, and tell whether the cells, or else a stack's maps, may be correlated."""
    check_choice("errors", errors, get_args(Errors))
    if errors == "correlated" and not stacked:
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


def size_labels(da: xr.DataArray) -> dict[str, tuple[str, str]]:
    """Return the labels of the results that are in the unit of the data."""
    names = {
        "sigma": "standard deviation of the residuals",
        "mean_residual": "mean residual in the worst box",
        "term_rms": "root mean square of the fitted terms of the next degree",
        "residual": "residual of the null model",
    }
    return {name: (words, difference_units(units_of(da))) for name, words in names.items()}


def scalars(*names: str) -> dict[str, Output]:
    """Return outputs of one number a slice."""
    return dict.fromkeys(names, Output())


def error_outputs(lattice: Lattice) -> dict[str, Output]:
    """Return what a check of one map reports of correlated errors."""
    return {"bandwidth": Output({"axis": len(lattice.axes)}), "patches": Output()}


def window_settings(window: Any, windows: Sequence[Windows], lattice: Lattice) -> dict[str, Any]:
    """Return the window as given, and its usual number of cells along each dimension."""
    cells = {a.dim: round(w.cells.mean()) for a, w in zip(lattice.axes, windows, strict=True)}
    return {"window": window, "window_cells": [cells[dim] for dim in lattice.dims]}
