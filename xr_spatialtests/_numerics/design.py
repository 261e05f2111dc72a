"""The mean of a record as a design matrix: a constant, a cycle and further terms are columns."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from xr_spatialtests._numerics.cycles import Cycle

# A term that keeps less of its norm than this, beside the other columns, adds only rounding.
_DEPENDENT = 1e-8
# Up to this many columns, dense products are the faster.
_DENSE_COLUMNS = 64


def polynomials(position: np.ndarray, degree: int) -> np.ndarray:
    """Return columns of the degrees 1 to ``degree``, Legendre's over the span of ``position``."""
    scaled = 2 * (position - position[0]) / (position[-1] - position[0]) - 1
    return np.polynomial.legendre.legvander(scaled, degree)[:, 1:]


@dataclass(frozen=True, eq=False)
class Design:
    """A row for each step that is present, at its ``position`` in time, counted in steps.

    The columns are a constant, the ``cycle``, and any ``terms`` by (step, term). They need not be
    independent. Series run along their last axis.
    """

    position: np.ndarray
    cycle: Cycle = field(default_factory=Cycle)
    terms: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.position)

    def rows(self, present: np.ndarray) -> "Design":
        """Return the design of the steps that the mask ``present`` marks."""
        if present.all():
            return self
        terms = None if self.terms is None else self.terms[present]
        return Design(self.position[present], self.cycle, terms)

    def with_terms(self, terms: np.ndarray) -> "Design":
        """Return this design with further columns."""
        joined = replace(self, terms=terms if self.terms is None else np.c_[self.terms, terms])
        vars(joined)["cycle_basis"] = self.cycle_basis
        return joined

    @cached_property
    def cycle_basis(self) -> Any:
        """Orthonormal columns of the constant and the cycle; sparse if they are many."""
        basis = self.cycle.basis(self.position)
        return basis.toarray() if basis.shape[1] <= _DENSE_COLUMNS else basis

    @cached_property
    def term_basis(self) -> np.ndarray:
        """Orthonormal columns of what the terms add to the constant and the cycle."""
        if self.terms is None or not self.terms.size:
            return np.empty((len(self), 0))
        centred = (self.terms - self.terms.mean(axis=0)).T
        # Against the term itself too, so that the rounding of a constant does not count.
        norms = np.maximum(
            np.linalg.norm(centred, axis=1), 1e-6 * np.linalg.norm(self.terms, axis=0)
        )
        free = _project_out(centred / np.maximum(norms, 1e-300)[:, None], self.cycle_basis)
        _, sizes, basis = np.linalg.svd(free, full_matrices=False)
        return basis[sizes > _DEPENDENT].T

    @cached_property
    def basis(self) -> np.ndarray:
        """Dense orthonormal columns of the whole design."""
        cycle = self.cycle_basis
        return np.c_[cycle.toarray() if sparse.issparse(cycle) else cycle, self.term_basis]

    @property
    def rank(self) -> int:
        """The number of independent columns."""
        return self.cycle_basis.shape[1] + self.term_basis.shape[1]

    def remove(self, series: np.ndarray) -> np.ndarray:
        """Return the least-squares residuals."""
        residuals = series - series.mean(axis=-1, keepdims=True)
        if self.cycle != Cycle():
            residuals = _project_out(residuals, self.cycle_basis)
        return _project_out(residuals, self.term_basis) if self.term_basis.size else residuals


def _project_out(series: np.ndarray, basis: Any) -> np.ndarray:
    rows = series.reshape(-1, series.shape[-1])
    fitted = (basis @ (basis.T @ rows.T)).T if sparse.issparse(basis) else (rows @ basis) @ basis.T
    return (rows - fitted).reshape(series.shape)
