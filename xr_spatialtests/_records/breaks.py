"""The arguments and labels that the tests of breaks share, for a field and for each cell."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.time import TimeAxis
from xr_spatialtests._decoding.units import difference_units
from xr_spatialtests._labelled.arguments import check_choice, check_integer
from xr_spatialtests._labelled.slices import Output
from xr_spatialtests._numerics.change.question import Question, default_min_size
from xr_spatialtests._numerics.change.shapes import MIN_SIZE, Change, Model
from xr_spatialtests._records.dates import dates_at, index_of

MAX_BREAKS = 50

BEST_MODEL = Output(dtype=np.int8, fill=Model.NULL)
BEST_MODEL_LABEL = {"best_model": ("shape of the mean that fits best", "1")}
_LABELS: dict[str, tuple[str, str | None]] = {
    "process": ("best score among the alternatives that change after this step", "1"),
    "n_breaks": ("number of significant breaks", "1"),
    **BEST_MODEL_LABEL,
    "gradual": ("a smoother shape explains the change better than the breaks", "1"),
    "break_index": ("number of time steps before the break", "1"),
    "break_index_lower": ("lower confidence bound of break_index", "1"),
    "break_index_upper": ("upper confidence bound of break_index", "1"),
}
_DATES = {
    "break_time": ("break_index", "first time step after the break"),
    "break_time_lower": ("break_index_lower", "lower confidence bound of break_time"),
    "break_time_upper": ("break_index_upper", "upper confidence bound of break_time"),
}


def slope_units(units: str, axis: TimeAxis) -> str:
    """Return the unit of a slope along ``axis``."""
    rise, run = difference_units(units), axis.elapsed_unit.split(" since ")[0]
    if run in ("1", "step"):
        return rise
    run = run if run.isalpha() else f"({run})"
    return f"{run}^-1" if rise == "1" else f"{rise} {run}^-1"


def flag_best_model(result: xr.Dataset) -> xr.Dataset:
    """Make ``best_model`` a CF flag."""
    result["best_model"].attrs |= {
        "flag_values": np.array(list(Model), dtype=BEST_MODEL.dtype),
        "flag_meanings": " ".join(model.name.lower() for model in Model),
    }
    return result


@dataclass(frozen=True, eq=False)
class BreakOptions:
    """The user's question, which is checked against a record once its steps are known."""

    change: Change
    max_breaks: int
    min_size: int | None
    at: Any

    def __post_init__(self) -> None:
        check_choice("change", self.change, get_args(Change))
        check_integer("max_breaks", self.max_breaks, 1, MAX_BREAKS)
        if self.min_size is not None:
            check_integer("min_size", self.min_size, MIN_SIZE)
        if self.at is not None and self.max_breaks > 1:
            raise ValueError(
                f"at= names the one date to test, but max_breaks={self.max_breaks} asks for a "
                "search. Leave out one of them. Other known steps can be covariates in null=."
            )

    def question(self, steps: xr.DataArray, dim: Hashable) -> Question:
        """Return the question for a record, given anything on its steps in order of time."""
        n_steps, most = steps.sizes[dim], int(self.max_breaks)
        size = int(self.min_size or default_min_size(self.change, n_steps, most))
        if self.at is not None:
            at, size = index_of(self.at, steps, dim), int(self.min_size or MIN_SIZE)
            if not size <= at <= n_steps - size:
                raise ValueError(
                    f"at={self.at!r} has {at} steps before it and {n_steps - at} from it on, and "
                    f"each side needs at least {size}. Give a date further inside the record."
                )
            return Question(self.change, 1, size, at)
        check_integer("min_size", size, MIN_SIZE, n_steps // 2)
        check_integer("max_breaks", most, 1, n_steps // size - 1)
        return Question(self.change, most, size)

    def settings(self, question: Question) -> dict[str, Any]:
        """Return what the result records of the question."""
        at = None if self.at is None else str(np.asarray(self.at)[()])
        return {
            "change": self.change,
            "max_breaks": question.max_breaks,
            "min_size": question.min_size,
            "at": at,
        }

    @property
    def outputs(self) -> dict[str, Output]:
        """The outputs that do not depend on the kind of record."""
        return {
            "n_breaks": Output(),
            "best_model": BEST_MODEL,
            "gradual": Output(dtype=bool, fill=False),
            **{index: Output({"change": int(self.max_breaks)}) for index, _ in _DATES.values()},
        }

    def size_label(self, units: str, axis: TimeAxis) -> tuple[str, str]:
        """Return the name and unit of the size of a change."""
        if self.change == "step":
            return "change in the mean at the break", difference_units(units)
        return "change in the slope at the break", slope_units(units, axis)

    def add_dates(
        self, found: dict[str, xr.DataArray], steps: xr.DataArray, dim: Hashable
    ) -> dict[str, tuple[str, str | None]]:
        """Add the time labels of the indices to ``found``, and return the labels of all of them."""
        labels = dict(_LABELS)
        for name, (index, long_name) in _DATES.items():
            found[name] = dates_at(found[index], steps, dim)
            labels[name] = long_name, found[name].attrs.get("units")
        return labels

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        """Label the slots of the breaks, and the flag."""
        slots = ("change", np.arange(self.max_breaks), {"long_name": "break, in order of time"})
        return flag_best_model(result).assign_coords(change=slots)
