"""The size of what a test along time finds: its unit, its interval, and what could be found."""

from xr_spatialtests._decoding.time import TimeAxis
from xr_spatialtests._decoding.time_values import days_in
from xr_spatialtests._decoding.units import difference_units

Labels = dict[str, tuple[str, str | None]]


def ratio_units(units: str, per: str) -> str:
    """Return the unit of a difference in ``units`` for each ``per``."""
    rise = difference_units(units)
    if per in ("1", "step"):
        return rise
    run = per if per.isalpha() else f"({per})"
    return f"{run}^-1" if rise == "1" else f"{rise} {run}^-1"


def rate(units: str, axis: TimeAxis, per: str | None) -> tuple[str, float]:
    """Return the unit of a slope, and the factor that takes one along ``axis.elapsed`` to it."""
    if per is None:
        return ratio_units(units, axis.elapsed_unit.split(" since ")[0]), 1.0
    if not isinstance(per, str) or (days := days_in(per.lower(), axis.year_days)) is None:
        raise ValueError(f"per={per!r} is not a unit of time. Use one such as 'decade' or 'day'.")
    if axis.elapsed_unit != "year":
        raise ValueError(
            f"per={per!r} needs times whose unit is known. Give the time coordinate dates, or an "
            "attribute such as units='years'."
        )
    return ratio_units(units, per), days / axis.year_days
