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
from xr_spatialtests._numerics.old_engine.basis import Change
from xr_spatialtests._numerics.old_engine.breaks import Model
from xr_spatialtests._numerics.old_engine.dating import MIN_SIZE, Question
from xr_spatialtests._questions.dates import dates_at, index_of
from xr_spatialtests._questions.sizes import Labels, Sizes, rate

MAX_BREAKS = 50

BEST_MODEL = Output(dtype=np.int8, fill=Model.NULL)
BEST_MODEL_LABEL = {"best_model": ("shape of the mean that fits best", "1")}
_LABELS: Labels = {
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
    per: str | None

    def __post_init__(self) -> None:
        check_choice("change", self.change, get_args(Change))
        check_integer("max_breaks", self.max_breaks, 1, MAX_BREAKS)
        if self.min_size is not None:
            check_integer("min_size", self.min_size, MIN_SIZE)
        if self.per is not None and self.change == "step":
            raise ValueError(
                "per= is the unit of time of a slope. Leave it out, or use change='slope'."
            )
        if self.at is not None and self.max_breaks > 1:
            raise ValueError(
                f"at= names the one date to test, but max_breaks={self.max_breaks} asks for a "
                "search. Leave out one of them. Other known steps can be covariates in null=."
            )

    def question(self, steps: xr.DataArray, dim: Hashable) -> Question:
        """Return the question for a record, given anything on its steps in order of time."""
        n_steps, most = steps.sizes[dim], int(self.max_breaks)
        at = None if self.at is None else index_of(self.at, steps, dim)
        question = Question(self.change, most, self.min_size and int(self.min_size), at)
        size = int(question.shortest(np.array(n_steps)))
        if at is not None:
            if not size <= at <= n_steps - size:
                raise ValueError(
                    f"at={self.at!r} has {at} steps before it and {n_steps - at} from it on, and "
                    f"each side needs at least {size}. Give a date further inside the record."
                )
            return question
        check_integer("min_size", size, MIN_SIZE, n_steps // 2)
        check_integer("max_breaks", most, 1, n_steps // size - 1)
        return question

    def settings(self, question: Question, n_steps: int) -> dict[str, Any]:
        """Return what the result records of the question."""
        at = None if self.at is None else str(np.asarray(self.at)[()])
        return {
            "change": self.change,
            "max_breaks": question.max_breaks,
            "min_size": int(question.shortest(np.array(n_steps))),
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

    def sizes(self, units: str, axis: TimeAxis, of: str = "") -> Sizes:
        """Return the names and the unit of the sizes of a change, and of their intervals."""
        if self.change == "step":
            return Sizes({"shift": f"{of}change in the mean at the break"}, difference_units(units))
        names = {
            "shift": f"{of}change in the slope at the break",
            "slope_before": f"{of}slope before the break",
            "slope_after": f"{of}slope after the break",
        }
        return Sizes(names, *rate(units, axis, self.per))

    def add_dates(
        self, found: dict[str, xr.DataArray], steps: xr.DataArray, dim: Hashable
    ) -> Labels:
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
