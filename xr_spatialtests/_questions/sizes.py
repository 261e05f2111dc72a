"""The size of what a test along time finds: its unit, its interval, and what could be found."""

from collections.abc import Iterable
from typing import NamedTuple

import xarray as xr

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


class Sizes(NamedTuple):
    """The long ``names`` of estimates in ``units``, to which ``factor`` takes the engine's."""

    names: dict[str, str]
    units: str
    factor: float = 1.0

    @property
    def with_bounds(self) -> list[str]:
        """The variables of the estimates and of their intervals."""
        return [name + end for name in self.names for end in ("", "_lower", "_upper")]

    @property
    def labels(self) -> Labels:
        """The labels of those, and of what the test could have found."""
        labels: Labels = {}
        for name, long_name in self.names.items():
            labels[name] = long_name, self.units
            for end in ("lower", "upper"):
                labels[f"{name}_{end}"] = f"{end} confidence bound of the {long_name}", self.units
        return labels | {
            "detectable": ("size that is found four times in five at the 5% level", self.units),
            "detectable_limit": ("size past which detectable is inconclusive", self.units),
        }

    def scaled(
        self, found: dict[str, xr.DataArray], more: Iterable[str] = ()
    ) -> dict[str, xr.DataArray]:
        """Return ``found`` with the sizes, and ``more`` of them, in their unit."""
        names = {*self.labels, *more} & set(found) if self.factor != 1 else ()
        return found | {
            name: found[name].copy(data=found[name].data * self.factor) for name in names
        }
