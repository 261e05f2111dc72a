"""Check that a record's steps allow a spectrum, for the two tests of long memory."""

from typing import Any

from xr_spatialtests._decoding.time import TimeAxis
from xr_spatialtests._numerics.memory.gaps import most_absent
from xr_spatialtests._numerics.memory.inference import fewest_frequencies

_SHORTEST_MONTH = 28


def checked_span(axis: TimeAxis) -> int:
    """Return the number of steps from the first to the last, unless too many of them are absent."""
    span = int(axis.position[-1]) + 1
    if span - axis.size > most_absent(span):
        raise ValueError(
            f"{span - axis.size} of the {span} time steps that the record spans are absent, "
            f"and a spectrum can allow for at most {most_absent(span)}. Select a stretch with "
            "fewer gaps or, for one season of each year, pass the seasonal means."
        )
    return span


def check_frequencies(order: tuple[int, int] | None, n_frequencies: int) -> None:
    """Refuse a record with too few frequencies for the ARMA ``order``, or for the average."""
    if n_frequencies < fewest_frequencies(order):
        raise ValueError(
            f"The record leaves {n_frequencies} frequencies, too few for α and its short memory, "
            f"which need {fewest_frequencies(order)}. Use more time steps"
            + (", or lower orders in arma=(p, q)." if order and any(order) else ".")
        )


def period_settings(axis: TimeAxis) -> dict[str, Any]:
    """Return the attributes that give the length of a step, in the unit that suits periods."""
    if axis.step_days is None:
        return {"time_step": 1, "time_step_unit": "step"}
    if axis.step_days < _SHORTEST_MONTH:
        return {"time_step": axis.step_days, "time_step_unit": "day"}
    return {"time_step": axis.step_days / axis.year_days, "time_step_unit": "year"}
