"""The arguments that every test along time takes, for a field as a whole and for each cell."""

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, NamedTuple, get_args

import pandas as pd
import xarray as xr

from xr_spatialtests._decoding.time import TimeAxis
from xr_spatialtests._labelled.arguments import check_choice, check_probability
from xr_spatialtests._labelled.variables import ResultVariable
from xr_spatialtests._numerics.engine.noise import Noise, NoiseName, noise_models
from xr_spatialtests._questions.companions import as_companion, counterpart, node_by_node
from xr_spatialtests._questions.cycle import check_cycle
from xr_spatialtests._questions.grouping import By
from xr_spatialtests._questions.null_mean import NullTerms, check_null, read_null

Xarray = xr.DataArray | xr.Dataset | xr.DataTree
NoiseOption = Noise | Literal["pooled"] | Xarray
CycleOption = Literal["auto"] | float | None

#: The words for ``noise=`` that every test of each cell takes.
CELL_NOISE = (*get_args(NoiseName), "pooled")
CONTROL_SHARE = ResultVariable("weight that the record leaves to the control or the members")
# Each published correction, with the method that it belongs to.
_NAMED_TESTS = {"santer": "least-squares", "hamed-rao": "theil-sen"}


class NoiseSource(NamedTuple):
    """What ``noise=`` and ``replicates=`` ask for.

    ``name`` is the word or number that was given, or ``"control"`` for a ``control`` run.
    """

    name: str | float
    control: Any
    replicates: Hashable | None

    @classmethod
    def checked(cls, noise: Any, replicates: Hashable | None, words: Collection[str]) -> Any:
        """Check the user's arguments against the ``words`` that this test knows."""
        if isinstance(noise, Xarray | pd.Series | pd.DataFrame):
            return cls("control", as_companion(noise), replicates)
        is_number = isinstance(noise, Real) and not isinstance(noise, bool)
        if "white" not in words and (is_number or str(noise) in CELL_NOISE[1:]):
            raise ValueError(f"noise={noise!r} is for .series. Use 'auto', or a control run.")
        if not is_number:
            check_choice("noise", noise, words)
            return cls(noise, None, replicates)
        if not -1 < float(noise) < 1:
            raise ValueError(f"noise={noise} is no autocorrelation. Use one between -1 and 1.")
        return cls(float(noise), None, replicates)

    @property
    def models(self) -> Any:
        """The family of noise models, as ``noise_models`` takes it."""
        if self.named_test:
            return "white"
        return "auto" if self.name in ("control", "pooled") else self.name

    @property
    def named_test(self) -> Any:
        """The published correction for serial correlation that was asked for, if any."""
        return self.name if self.name in _NAMED_TESTS else None

    @property
    def has_evidence(self) -> bool:
        """Whether a control or members speak on a noise whose model is not given."""
        is_given = self.control is None and self.replicates is None
        return not (is_given or noise_models(self.models).is_known)

    def check_method(self, method: str) -> None:
        """Refuse an estimate that the published correction was not made for."""
        if self.named_test and (needed := _NAMED_TESTS[self.named_test]) != method:
            raise ValueError(
                f"noise={self.name!r} corrects the test of method={needed!r}, not that of "
                f"method={method!r}. Pass method={needed!r}, or leave out noise=."
            )

    @property
    def settings(self) -> dict[str, Any]:
        """What a result records of them."""
        replicates = {} if self.replicates is None else {"replicates": self.replicates}
        return {"noise": self.name, **replicates}

    def members(self, da: xr.DataArray, time: Hashable, needed: bool = True) -> Hashable | None:
        """Return the dimension of the ensemble's members."""
        dim = self.replicates
        if dim is None or not (needed or dim in da.dims):
            return None
        if dim == time or dim not in da.dims:
            raise ValueError(
                f"replicates={dim!r} must be a dimension of ensemble members, other than time. "
                f"Choose from {[other for other in da.dims if other != time]}."
            )
        if da.sizes[dim] < 2:
            raise ValueError(
                f"{dim!r} has one member, which shows no noise. Give more, or drop replicates=."
            )
        return dim


class Inputs(NamedTuple):
    """One field of the ``data``, with the fields of ``other`` and the ``control`` that match it."""

    data: xr.DataArray
    other: xr.DataArray | None
    control: xr.DataArray | None


@dataclass(frozen=True, eq=False)
class TimeOptions:
    """The checked arguments. ``null`` is the degree of a polynomial, or a list of covariates."""

    dim: Hashable | None
    cycle: Any
    null: int | list[xr.DataArray]
    noise: NoiseSource
    level: float
    by: By | None

    @classmethod
    def checked(
        cls,
        *,
        dim: Hashable | None,
        cycle: Any,
        null: Any = 0,
        noise: Any = "auto",
        replicates: Hashable | None = None,
        level: Any = 0.05,
        by: Any = None,
        noise_words: Collection[str] = CELL_NOISE,
    ) -> "TimeOptions":
        """Check what can be checked without the data."""
        source = NoiseSource.checked(noise, replicates, noise_words)
        level = check_probability("level", level)
        check_cycle(cycle)
        if by is not None:
            check_choice("by", by, get_args(By))
        return cls(dim, cycle, check_null(null), source, level, by)

    def null_mean(
        self, da: xr.DataArray, dim: Hashable, axis: TimeAxis
    ) -> tuple[NullTerms, dict[str, Any]]:
        """Return the null's columns at the steps of ``da``, and what a result records of it all."""
        null = read_null(self.null, da, dim, axis)
        settings = {"null": null.name, **self.noise.settings, "level": self.level, **axis.settings}
        return null, settings | ({} if self.by is None else {"by": self.by})

    def apply(
        self,
        test: Callable[[Inputs], xr.Dataset],
        each_field: Callable[[Callable[[xr.DataArray], xr.Dataset], Any], Any],
        obj: Any,
        other: Any = None,
    ) -> Any:
        """Run ``test`` on each field of ``obj``, which ``each_field`` picks from a Dataset.

        The nodes of trees are matched by their paths, and the variables of Datasets by name.
        """

        def on_node(node: Any, other: Any, control: Any) -> Any:
            def on_field(da: xr.DataArray) -> xr.Dataset:
                second, run = (
                    None if each is None else counterpart(each, da, name)
                    for each, name in ((other, "other"), (control, "The control"))
                )
                return test(Inputs(da, second, run))

            return each_field(on_field, node)

        return node_by_node(on_node, obj, other, self.noise.control)
