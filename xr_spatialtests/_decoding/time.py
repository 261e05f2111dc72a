"""Find the time dimension, give each step its place in time, and work out the cycles."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pandas as pd
import xarray as xr

from xr_spatialtests._decoding.coordinates import (
    BOUNDS_READ,
    STEP_START,
    bounds_name,
    holds_dates,
    time_dims,
)
from xr_spatialtests._decoding.grid.description import read_metadata
from xr_spatialtests._decoding.stamps import Stamps, read_stamps
from xr_spatialtests._decoding.time_steps import even_steps, without_twins
from xr_spatialtests._decoding.time_values import GREGORIAN_YEAR, Times, read_times
from xr_spatialtests._numerics.cycles import ANNUAL_HARMONICS, Cycle

# cftime has no NaT, and xarray can neither save None among its dates nor read NaN back as missing.
NO_DATE_YEAR = 9999

_MIN_REPEATS = 3
_RESAMPLING_DAYS = {"1s": 1 / 86400, "1min": 1 / 1440, "1h": 1 / 24, "1D": 1, "MS": 31, "YS": 366}


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """The steps of a record, in order of time. ``order`` sorts them, if they need it.

    ``position`` counts usual steps from the first, so that it skips a number at an absent step. It
    holds whole numbers unless the steps are uneven. ``elapsed`` is the time since the first step,
    in ``elapsed_unit``: years where that is known. Calendar months all count a twelfth, wherever
    they are stamped. ``step_days`` is the usual step, or None if unknown. ``stamps`` place the
    record beside another. ``unseen_bounds`` names bounds that were not at hand, and that might have
    shown the stamps to be the ends of their periods.
    """

    position: np.ndarray
    elapsed: np.ndarray
    elapsed_unit: str = "step"
    order: np.ndarray | None = None
    step_days: float | None = None
    year_days: float = GREGORIAN_YEAR
    times: Times | None = None
    stamps: Stamps | None = None
    unseen_bounds: str = ""

    @property
    def months(self) -> np.ndarray | None:
        """Each stamp in months since January of the year 0, or None if there is no calendar."""
        dated = self.stamps is not None and self.stamps.year_days is not None
        return self.stamps.values if self.stamps and dated else None

    @property
    def settings(self) -> dict[str, str]:
        """What a result records of the way in which its times were read."""
        return {"unseen_bounds": self.unseen_bounds} if self.unseen_bounds else {}

    def of_rows(self, rows: np.ndarray) -> "TimeAxis":
        """Return the axis of a record that has only the steps that ``rows`` marks."""
        if (count := int(np.count_nonzero(rows))) < 2:
            return _consecutive(count)
        times = self.times or Times(self.elapsed, None)
        return _axis_of(times.take(rows), self.elapsed_unit)

    @property
    def size(self) -> int:
        """The number of steps that are there."""
        return len(self.position)

    @property
    def is_even(self) -> bool:
        """Whether the steps lie on an even grid, with or without gaps."""
        return not (self.position % 1).any()

    @property
    def n_absent(self) -> int:
        """The number of steps that the coordinate skips; 0 if the steps are uneven."""
        return int(self.position[-1]) + 1 - self.size if self.is_even else 0

    def _repeats(self, period: float) -> bool:
        """Tell whether the record spans three periods, and sees its phases twice on average."""
        phases = np.unique(np.floor(self.position % period))
        # The third summer completes three years of summers.
        unseen = np.diff(phases, append=phases[0] + period).max()
        spans = self.position[-1] + unseen >= _MIN_REPEATS * period * 0.998
        if self.is_even:
            return bool(spans and self.size >= 2 * len(phases))
        # Uneven steps seldom meet a phase again, but they must meet its quarter of the period.
        quarters = np.unique(self.position // (period / 4))
        return bool(spans and len(quarters) > 2 * len(np.unique(quarters % 4)))

    def natural_cycle(self, *, annual: bool = False) -> tuple[Cycle, str]:
        """Return the annual and daily cycles that repeat at least three times, and their name.

        With ``annual``, the annual cycle counts however short the record is.
        """
        if self.step_days is None:
            return Cycle(), "none"
        day = 1
        if self.step_days < 0.9:
            day = Fraction(1 / self.step_days).limit_denominator(24).numerator
            seen = len(np.unique(np.rint(self.position) % day))
            day = day if self._repeats(day) and self.size >= 2 * seen else 1
        year = self.year_days / self.step_days
        if year < 1.5 or not (annual or self._repeats(year)):
            return Cycle(day), "daily" if day > 1 else "none"
        name = "annual and daily" if day > 1 else "annual"
        if not self.is_even:
            # Uneven steps may be few: keep three of them for each term.
            harmonics = (self.size // (_MIN_REPEATS * day) - 1) // 2
            return Cycle(day, year, int(np.clip(harmonics, 1, ANNUAL_HARMONICS))), name
        excess = abs(year - round(year))
        drift = excess * self.position[-1] / year
        # Months stay months where a wrong calendar makes their dates drift by leap days.
        is_whole = drift < 0.05 or (round(year) in (2, 4, 12) and excess < 0.002 * year)
        # 1461 six-hour steps are nearly a year, but start each year at another time of day.
        if is_whole and round(year) % day == 0:
            return Cycle(round(year)), name
        return Cycle(day, year), name


def _consecutive(count: int) -> TimeAxis:
    return TimeAxis(*np.tile(np.arange(count, dtype=float), (2, 1)))


def _axis_of(times: Times, unit: str) -> TimeAxis:
    """Place distinct, increasing times. ``unit`` names theirs, for when its length is unknown."""
    elapsed, unit_days = times.values - times.values[0], times.unit_days
    if steps := even_steps(times):
        position, step = steps.position, steps.step
        elapsed = position * step if steps.nominal else elapsed
    else:
        step = float(np.median(without_twins(np.diff(elapsed))))
        position = elapsed / step
        if unit_days is not None and step * unit_days < 0.9:
            # A whole number of steps a day, so that a rounded position tells the time of day,
            # even if the first stamp is out of step with the rest.
            step = 1 / round(1 / (step * unit_days)) / unit_days
            position = elapsed / step
            position -= np.angle(np.exp(2j * np.pi * position).sum()) / (2 * np.pi)
    if unit_days is None:
        return TimeAxis(position, elapsed, unit, times=times)
    years = elapsed * unit_days / times.year_days
    return TimeAxis(position, years, "year", None, step * unit_days, times.year_days, times)


def find_time_dim(da: xr.DataArray, dim: Hashable | None) -> Hashable | None:
    """Return ``dim`` if given, else the one dimension that looks like time, else None."""
    if dim is not None:
        if dim not in da.dims:
            raise ValueError(f"dim={dim!r} is not a dimension. Choose from {list(da.dims)}.")
        return dim
    # The unnamed index of a pandas Series is its time.
    found = time_dims(da) or (["index"] if da.dims == ("index",) else [])
    # A forecast runs along its lead time, beside the dates at which it is valid.
    found = found or time_dims(da.drop_vars([d for d in da.indexes if da[d].dtype.kind == "m"]))
    if len(found) > 1:
        found = [name for name in found if da.sizes[name] > 1] or found[:1]
    if len(found) > 1:
        raise ValueError(f"Several dimensions look like time: {found}. Name one with dim=.")
    return found[0] if found else None


def _tells_time(coord: xr.DataArray) -> bool:
    """Tell whether a coordinate gives each step a time of its own, in a known unit."""
    values = coord.to_numpy()
    if not values.size or pd.isna(values).any() or len(pd.unique(values)) < values.size:
        return False
    times = read_times(coord)
    return times is not None and times.unit_days is not None


def time_coordinate(da: xr.DataArray, dim: Hashable) -> xr.DataArray | None:
    """Return the dimension's own coordinate or, if that tells no time, dates that run along it."""
    if (start := da.coords.get(STEP_START.format(dim))) is not None:
        return start.copy(data=read_metadata(start))
    own = da[dim] if dim in da.coords else None
    along = [
        coord
        for name, coord in da.coords.items()
        if name != dim and coord.dims == (dim,)
        if coord.dtype.kind in "MO" or " since " in str(coord.attrs.get("units", ""))
    ]
    if not along or (own is not None and _tells_time(own)):
        return own
    loaded = [coord.copy(data=read_metadata(coord)) for coord in along]
    dates = [coord for coord in loaded if coord.dtype.kind != "O" or holds_dates(coord)]
    # Dates with a flaw are refused by name, where an index would leave the cycle in.
    varying = (coord for coord in dates if len(pd.unique(coord.to_numpy())) > coord.size / 2)
    flawed = own if own is not None and holds_dates(own) else next(varying, own)
    return next(filter(_tells_time, dates), flawed)


def _read_complete(coord: xr.DataArray) -> Times:
    name, dim, values = coord.name, coord.dims[0], coord.to_numpy()
    if pd.isna(values).any():
        raise ValueError(
            f"{name!r} has missing values. Date those steps, or leave them out with "
            f".isel({{{dim!r}: data[{name!r}].notnull().values}})."
        )
    if values.dtype.kind in "iuf":
        declared = [coord.attrs.get(key, np.nan) for key in ("_FillValue", "missing_value")]
        fills = (np.abs(values) >= 1e20) | np.isin(values, [*declared, 1 - 2**31, -(2**31)])
        if fills.any():
            fill = values[fills][0].item()
            raise ValueError(
                f"{name!r} holds the fill value {fill}. Date those steps, or leave them out with "
                f".isel({{{dim!r}: data[{name!r}].values != {fill}}})."
            )
    if (times := read_times(coord)) is None:
        raise ValueError(
            f"The time coordinate {name!r} holds {values[0]!r}, neither dates nor numbers. Convert "
            f"it, as with .assign_coords({{{name!r}: ({dim!r}, pd.to_datetime(data[{name!r}]"
            ".values))})."
        )
    return times


def _as_index(coord: xr.DataArray) -> str:
    """Return the call that makes ``coord`` the dimension's own, if it is not."""
    return "" if coord.name in coord.dims else f".swap_dims({{{coord.dims[0]!r}: {coord.name!r}}})"


def _repeats_message(coord: xr.DataArray, repeated: np.ndarray) -> str:
    name = coord.name
    start = f"{name!r} has repeated steps: {coord.to_numpy()[repeated[0]]} occurs more than once"
    if 3 * repeated.size < coord.size:
        return (
            f"{start} ({repeated.size} repeats in all). If they are copies, as where files "
            f"overlap, remove them with {_as_index(coord)}.drop_duplicates({name!r}). If they "
            "hold other data, give each step its own date with .assign_coords()."
        )
    return (
        f"{start}, and {coord.size} steps have only {coord.size - repeated.size} labels. If the "
        "labels are too coarse, give each step its own date with .assign_coords(). If several "
        "runs were joined along time, join them along a new dimension: xr.concat(runs, 'run')."
    )


def _uneven_message(coord: xr.DataArray, order: np.ndarray, intervals: np.ndarray) -> str:
    name, labels = coord.name, coord.to_numpy()[order]
    usual = np.quantile(without_twins(intervals), 0.5, method="lower")
    ratios = intervals / usual
    at = int(np.argmax(np.abs(ratios - np.maximum(np.rint(ratios), 1))))
    width = float(np.quantile(without_twins(intervals), 0.75))
    if holds_dates(coord):
        fits = (freq for freq, days in _RESAMPLING_DAYS.items() if days >= width)
        freq = next(fits, f"{int(np.ceil(width / 365))}YS")
        average = f".resample({{{name!r}: {freq!r}}}).mean()"
    else:
        bins = f"data[{name!r}].copy(data=data[{name!r}].values // {width:.2g} * {width:.2g})"
        average = f".assign_coords({{{name!r}: {bins}.variable}}).groupby({name!r}).mean()"
    return (
        f"{name!r} has uneven steps, which lie on no even grid: from {labels[at]} to "
        f"{labels[at + 1]} is {ratios[at]:.3g} times the usual one. Use the tests of .series, "
        f"which take any times, or average over even steps with {_as_index(coord)}{average}."
    )


def _unseen_bounds(coord: xr.DataArray, stamps: Stamps, axis: TimeAxis) -> str:
    """Return the name of bounds that were not read, if the stamps could be the ends of periods."""
    name = "" if coord.encoding.get(BOUNDS_READ) else bounds_name(coord)
    if not name or stamps.year_days is None or axis.step_days is None:
        return ""
    periods = stamps.values if axis.step_days > 27 else stamps.days() / min(axis.step_days, 1)
    on_boundaries = np.abs(periods - np.rint(periods)).max() < 1e-3
    return name if on_boundaries else ""


def decode_time(da: xr.DataArray, dim: Hashable, *, uneven: bool = False) -> TimeAxis:
    """Describe a time dimension, whose steps may be unsorted and have gaps, but not repeat.

    Times that lie on no even grid are refused, unless ``uneven`` allows them.
    """
    coord = time_coordinate(da, dim)
    if coord is None or coord.size < 2:
        return _consecutive(da.sizes[dim])
    times = _read_complete(coord)
    order = np.argsort(times.values, kind="stable")
    intervals = np.diff(times.values[order])
    if (repeated := order[1:][intervals == 0]).size:
        raise ValueError(_repeats_message(coord, repeated))
    axis = _axis_of(times.take(order), str(coord.attrs.get("units", "1")))
    if not (uneven or axis.is_even):
        raise ValueError(_uneven_message(coord, order, intervals))
    stamps = read_stamps(coord[order], times.take(order))
    axis = replace(axis, stamps=stamps, unseen_bounds=_unseen_bounds(coord, stamps, axis))
    return axis if (np.diff(order) == 1).all() else replace(axis, order=order)
