"""The normality test of a stack on any cells, which ``.lattice`` and ``.sphere`` share."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._execution.stacks import reduce_cells
from xr_spatialtests._labelled.arguments import check_choice, check_integer, check_resampling
from xr_spatialtests._labelled.duration import warn_if_slow
from xr_spatialtests._labelled.results import check_names_free, label_result
from xr_spatialtests._numerics.design import Design, polynomials
from xr_spatialtests._numerics.quantiles import PROBABILITIES
from xr_spatialtests._numerics.stack_normality import (
    StackNormality,
    describe_cells,
)
from xr_spatialtests._numerics.status import STATUS_DTYPE
from xr_spatialtests._numerics.surrogates import MIN_MAPS, MIN_WAVES
from xr_spatialtests._questions.cycle import EVIDENT_CYCLE_LABEL, check_cycle
from xr_spatialtests._stacks.replicates import Replicates, read_replicates

MOMENT_LABELS = {
    "statistic": ("sum of the squared z-scores of skewness and kurtosis", "1"),
    "pvalue": ("p-value of the hypothesis that the field is Gaussian", "1"),
    "skewness": ("skewness", "1"),
    "kurtosis": ("excess kurtosis", "1"),
    "z_skewness": ("z-score of the skewness", "1"),
    "z_kurtosis": ("z-score of the excess kurtosis", "1"),
}
INDEPENDENT_LABEL = {"pvalue_independent": ("Jarque–Bera's p-value, for independent cells", "1")}
QUANTILE_LABEL = {"sample_quantile": ("quantile of the standardised values", "1")}
PROBABILITY = xr.Variable("probability", PROBABILITIES, {"long_name": "probability", "units": "1"})
_LABELS = {
    **MOMENT_LABELS,
    "skewness_se": ("standard deviation of the surrogates' skewness", "1"),
    "kurtosis_null": ("median of the surrogates' excess kurtosis", "1"),
    "kurtosis_se": ("standard deviation of the surrogates' kurtosis", "1"),
    "pvalue_by_map": ("p-value of the map's own skewness and kurtosis, not adjusted", "1"),
    "skewness_by_map": ("skewness of the standardised map", "1"),
    "kurtosis_by_map": ("excess kurtosis of the standardised map", "1"),
    **QUANTILE_LABEL,
    "null_quantile": ("median of the surrogates' quantiles", "1"),
    "null_quantile_lower": ("lowest quantile among the first 39 surrogates", "1"),
    "null_quantile_upper": ("highest quantile among the first 39 surrogates", "1"),
    "n": ("number of cells that were used", "1"),
    "coverage": ("share of the cells' weight that was used", "1"),
    "n_absent": ("number of maps that are absent", "1"),
    "n_suspect": ("number of values such as -999 that were tested as data", "1"),
    **EVIDENT_CYCLE_LABEL,
}
_COUNTS = {"n": np.int32, "n_absent": np.int32, "n_suspect": np.int32, "status": STATUS_DTYPE}
_MAX_DETREND = 10
# A cubic follows a warming that gathers pace. A short stack gives a degree for every ten maps.
_AUTO_DETREND = 3
# A skewness that was seen in fewer repeats of the cycle is zero by construction.
MIN_REPEATS = 3
# By default the surrogates hold about this many values in all, which takes half a minute or so.
_SURROGATE_VALUES = 2**32


def refuse_unused(given: Mapping[str, bool], form: str) -> None:
    """Refuse an argument that was given, but belongs to another ``form`` of the test."""
    if names := [name for name, is_given in given.items() if is_given]:
        raise ValueError(f"{names[0]}= belongs to the test of {form}")


@dataclass(frozen=True, eq=False)
class StackOptions:
    """The arguments of the test, which are checked before any data is read."""

    cycle: Any
    detrend: Any
    missing: str
    n_resamples: int | None
    seed: int

    def __post_init__(self) -> None:
        check_resampling(19 if self.n_resamples is None else self.n_resamples, self.seed, 19)
        check_cycle(self.cycle)
        check_choice("missing", self.missing, ("drop", "strict"))
        if isinstance(self.detrend, str):
            check_choice("detrend", self.detrend, ("auto",))
        elif not isinstance(self.detrend, bool):
            check_integer("detrend", self.detrend, 0, _MAX_DETREND)

    def given(self) -> dict[str, bool]:
        """Tell which of the arguments that only a stack can use were given."""
        defaults = {"cycle": "auto", "detrend": "auto", "missing": "drop"}
        return {name: getattr(self, name) != value for name, value in defaults.items()}

    def _design(self, stack: Replicates) -> tuple[Design, int]:
        """Return the mean that is removed from each cell, and the degree of its trend."""
        design, size = stack.design, stack.axis.size
        if self.detrend == "auto":
            degree = min(_AUTO_DETREND, size // MIN_MAPS) if stack.is_time else 0
        else:
            degree = int(self.detrend)
        if self.cycle != "auto" and size < MIN_REPEATS * design.cycle.period:
            raise ValueError(
                f"cycle={self.cycle} repeats fewer than {MIN_REPEATS} times in {size} maps, which "
                "leaves no skewness to see. Use a longer record, or subtract a climatology from "
                "other years and pass cycle=None."
            )
        design = design.with_terms(polynomials(design.position, degree)) if degree else design
        if size - design.rank < MIN_WAVES:
            raise ValueError(
                f"Too few replicates: the mean, cycle and trend take {design.rank} of the {size} "
                f"maps' degrees of freedom, and {MIN_WAVES} must remain. Use more maps or a lower "
                "detrend=."
            )
        return design, degree

    def test(
        self,
        da: xr.DataArray,
        dim: Hashable,
        weights: xr.Variable,
        method: str,
        settings: Mapping[str, Any],
    ) -> xr.Dataset:
        """Test the stack along ``dim`` of the cells that ``weights`` lies on."""
        stack = read_replicates(da, dim, self.cycle)
        design, degree = self._design(stack)
        batch = [name for name in da.dims if name != dim and name not in weights.dims]
        first_cell = da.isel(dict.fromkeys(weights.dims, 0), drop=True)
        on_cells = [name for name, c in da.coords.items() if set(c.dims) & set(weights.dims)]
        first_cell = first_cell.drop_vars(on_cells, errors="ignore")
        check_names_free(first_cell, [*_LABELS, "status", "probability"])
        order = np.arange(stack.axis.size) if stack.axis.order is None else stack.axis.order
        shares = np.atleast_1d(weights.to_numpy())
        # One short of a multiple of 20 makes the test exact at 5%.
        twenties = min(max(_SURROGATE_VALUES // (20 * shares.size * len(order)), 1), 10)
        n_resamples = self.n_resamples or 20 * twenties - 1
        test = StackNormality(
            design,
            order,
            float(shares.sum()),
            n_resamples,
            self.n_resamples is None,
            self.seed,
            self.missing == "strict",
        )
        warn_if_slow(
            da.size * test.seconds_per_value(),
            "Lower n_resamples (19 is the least), or keep every few cells with .thin(). "
            "Averaging cells together would bring them closer to Gaussian.",
        )
        own_dims = {name: (dim,) for name in _LABELS if name.endswith("_by_map")}
        own_dims |= {name: ("probability",) for name in _LABELS if "quantile" in name}
        sizes = {dim: stack.axis.size, "probability": PROBABILITY.size}
        blanks = {n: np.full([sizes[d] for d in own_dims.get(n, ())], np.nan) for n in _LABELS}
        blanks |= {name: np.zeros((), dtype) for name, dtype in _COUNTS.items()}
        data = da.variable.transpose(*batch, dim, *weights.dims).data
        data = data if weights.ndim else data[..., None]
        found = reduce_cells(
            test.measure, test.conclude, data, describe_cells(shares, len(order)), blanks
        )
        found["n_absent"] = found["n_absent"] + np.int32(stack.axis.n_absent)
        variables = {
            n: xr.DataArray(v, dims=(*batch, *own_dims.get(n, ()))) for n, v in found.items()
        }
        settings = {
            **settings,
            **stack.settings,
            "detrend": degree,
            "missing": self.missing,
            "n_resamples": n_resamples,
            "tail": None if self.n_resamples else "fitted",
            "seed": self.seed,
        }
        result = label_result(variables, _LABELS, method=method, source=da, settings=settings)
        return result.assign_coords(first_cell.coords).assign_coords(probability=PROBABILITY)
