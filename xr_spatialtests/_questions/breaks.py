"""The arguments and labels that the tests of breaks share, for a field and for each cell."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.time import TimeAxis
from xr_spatialtests._decoding.units import difference_units
from xr_spatialtests._labelled.arguments import check_choice, check_integer
from xr_spatialtests._labelled.results import check_names_free
from xr_spatialtests._labelled.variables import (
    ResultVariable,
    Variables,
    along,
    detectable,
    with_interval,
)
from xr_spatialtests._numerics.engine.gls import Change
from xr_spatialtests._numerics.engine.question import MIN_SIZE, Question
from xr_spatialtests._numerics.engine.results import Model
from xr_spatialtests._questions.dates import dates_at, index_of
from xr_spatialtests._questions.sizes import rate

MAX_BREAKS = 50

BEST_MODEL = ResultVariable(
    "shape of the mean that fits best",
    dtype=np.int8,
    fill=Model.NULL,
    attrs={
        "flag_values": np.array(list(Model), dtype=np.int8),
        "flag_meanings": " ".join(model.name.lower() for model in Model),
    },
)
PROCESS = ResultVariable("best score among the alternatives that change after this step")
_DATES = {
    "break_time": ("break_index", "first time step after the break"),
    "break_time_lower": ("break_index_lower", "lower confidence bound of break_time"),
    "break_time_upper": ("break_index_upper", "upper confidence bound of break_time"),
}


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
    def slots(self) -> dict[Hashable, int]:
        """The dimension along which the breaks lie, and its length."""
        return {"change": int(self.max_breaks)}

    def variables(self, units: str, axis: TimeAxis, of: str = "") -> Variables:
        """Describe the number, shape, dates and sizes of the breaks in data of these ``units``.

        ``of`` begins the long names of the sizes, as "area mean of the " does.
        """
        if self.change == "step":
            units, factor = difference_units(units), 1.0
            sizes = {"shift": "change in the mean at the break", "jump": "tested jump at the break"}
        else:
            units, factor = rate(units, axis, self.per)
            sizes = {
                "shift": "change in the slope at the break",
                "jump": "tested change in the slope at the break",
                "slope_before": "slope before the break",
                "slope_after": "slope after the break",
            }
        each = with_interval("break_index", ResultVariable("number of time steps before the break"))
        for name, long_name in sizes.items():
            each |= with_interval(name, ResultVariable(of + long_name, units, factor=factor))
        return {
            "n_breaks": ResultVariable("number of significant breaks"),
            "best_model": BEST_MODEL,
            "gradual": ResultVariable(
                "a smoother shape explains the change better than the breaks",
                dtype=bool,
                fill=False,
            ),
            **along(self.slots, each),
            **detectable(units, factor),
        }

    def with_dates(self, result: xr.Dataset, steps: xr.DataArray, dim: Hashable) -> xr.Dataset:
        """Add to a result the time labels of its breaks, and number them."""
        dates = {}
        for name, (index, long_name) in _DATES.items():
            dates[name] = dates_at(result[index], steps, dim).variable
            dates[name].attrs = {"long_name": long_name, **dates[name].attrs}
        check_names_free(result["status"], dates)
        slots = ("change", np.arange(self.max_breaks), {"long_name": "break, in order of time"})
        return result.assign(dates).assign_coords(change=slots)
