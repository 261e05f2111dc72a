"""The unit of a slope or a coefficient."""

import math

from xr_spatialtests._decoding.time import TimeAxis
from xr_spatialtests._decoding.time_values import GREGORIAN_YEAR, days_in
from xr_spatialtests._decoding.units import difference_units, with_exponents

_NO_UNIT = ("1", "step", "-", "none", "unitless", "dimensionless")
# To pint a "decade" is a factor of ten, so ten years take the SI prefix.
_SPAN_DAYS = {
    **{"millisecond": 1e-3 / 86400, "second": 1 / 86400, "minute": 1 / 1440, "hour": 1 / 24},
    **{"day": 1, "week": 7, "month": GREGORIAN_YEAR / 12},
    **{
        name: years * GREGORIAN_YEAR
        for name, years in {
            "year": 1,
            "dekayear": 10,
            "century": 100,
            "kyr": 1e3,
            "Myr": 1e6,
        }.items()
    },
}
_COUNTED = ("year", "month", "day", "hour", "minute")


def ratio_units(units: str, per: str) -> str:
    """Return the unit of a difference in ``units`` for each ``per``."""
    rise = difference_units(units)
    if per.lower() in _NO_UNIT:
        return rise
    run = with_exponents(per)
    run = run if run.isalpha() else f"({run})"
    return f"{run}^-1" if rise.lower() in _NO_UNIT else f"{with_exponents(rise)} {run}^-1"


def _span_name(per: str) -> str:
    """Return a name for a span of time that pint reads, or else a multiple such as ``30 years``."""
    days = days_in(per, GREGORIAN_YEAR) or 0
    counts = {name: days / length for name, length in _SPAN_DAYS.items()}
    if named := [name for name, count in counts.items() if math.isclose(count, 1)]:
        return named[0]
    whole = (n for n in _COUNTED if math.isclose(counts[n], round(counts[n])))
    unit = next(whole, "year" if counts["year"] > 0.1 else "second")
    return f"{counts[unit]:g} {unit}s"


def rate(units: str, axis: TimeAxis, per: str | None) -> tuple[str, float]:
    """Return the unit of a slope, and the factor that takes one along ``axis.elapsed`` to it."""
    if per is None:
        return ratio_units(units, axis.elapsed_unit.split(" since ")[0]), 1.0
    if not isinstance(per, str) or (days := days_in(per.lower(), axis.year_days)) is None:
        raise ValueError(f"per={per!r} is not a unit of time. Use one such as 'decade' or 'day'.")
    if not days:
        raise ValueError(f"per={per!r} is no time at all. Use a span above 0, such as '10 years'.")
    if axis.elapsed_unit != "year":
        raise ValueError(
            f"per={per!r} needs times whose unit is known. Give the time coordinate dates, or an "
            "attribute such as units='years'."
        )
    return ratio_units(units, _span_name(per.lower())), days / axis.year_days
