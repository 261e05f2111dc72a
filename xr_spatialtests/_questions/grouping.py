"""Read ``by=``: one mean a year for each season, or for each calendar month."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.pairing import MonthGrid, month_grid
from xr_spatialtests._decoding.time import TimeAxis, decode_time, find_time_dim

By = Literal["season", "month"]

YEAR = "year"
_LABELS = {"season": np.array(["DJF", "MAM", "JJA", "SON"], object), "month": np.arange(1, 13)}
# The rounding of a stamp, in months: a few seconds.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Group:
    """One season or calendar month, through the years.

    ``steps`` are its places among the record's steps in order of time. Those of one year form a
    run, which begins at one of ``starts``. ``places`` says which of the ``n_years`` each run
    belongs to, or is −1 if the record lacks some of the run's steps.
    """

    steps: np.ndarray
    starts: np.ndarray
    places: np.ndarray
    n_years: int

    def _sums(self, values: np.ndarray) -> np.ndarray:
        if not len(self.starts):
            return np.zeros((*values.shape[:-1], 0))
        return np.add.reduceat(values, self.starts, axis=-1, dtype=float)

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return by (..., year) the means of values by (..., step), and NaN where one is missing.

        A season that lacks its coldest month would otherwise pass for a warm one.
        """
        own, sizes = values[..., self.steps], np.diff(self.starts, append=len(self.steps))
        # About each run's first value, so that the mean of a constant is exactly that constant.
        first = np.where(np.isinf(own[..., self.starts]), 0, own[..., self.starts]).astype(float)
        with np.errstate(invalid="ignore"):
            runs = first + self._sums(own - np.repeat(first, sizes, axis=-1)) / sizes
        means = np.full((*values.shape[:-1], self.n_years), np.nan)
        means[..., self.places[self.places >= 0]] = runs[..., self.places >= 0]
        return means

    def count_incomplete(self, values: np.ndarray) -> np.ndarray:
        """Count the years in which a series has some of the group's values, but not all."""
        present = self._sums(~np.isnan(values[..., self.steps]))
        sizes = np.diff(self.starts, append=len(self.steps))
        return np.sum((present > 0) & ((present < sizes) | (self.places < 0)), axis=-1)


@dataclass(frozen=True, eq=False)
class Grouping:
    """The ``groups`` of a record, in the calendar's order, and the ``years`` that they span."""

    by: By
    groups: tuple[Group, ...]
    years: np.ndarray

    @property
    def labels(self) -> xr.DataArray:
        """The coordinate of the groups."""
        name = "season" if self.by == "season" else "calendar month"
        return xr.DataArray(_LABELS[self.by], dims=[self.by], attrs={"long_name": name})

    @property
    def steps(self) -> xr.DataArray:
        """Zeros along the years."""
        name = "year (for DJF, that of January)" if self.by == "season" else "year"
        coords = {YEAR: (YEAR, self.years, {"long_name": name})}
        return xr.DataArray(np.zeros(len(self.years)), coords, [YEAR])


def _check_seasons(grid: MonthGrid, name: str) -> None:
    """Refuse steps of three months, unless they are stamped as only the seasons are."""
    # As on 1 December, 15 January and 28 February.
    if (grid.month + 1) % 3 != ("start", "middle", "end").index(grid.place):
        raise ValueError(
            f"{name} has steps of three months, but their stamps do not show them to be the "
            "seasons that begin in December, March, June and September. Use monthly values, or "
            "stamp each season with its first day."
        )


def _periods(axis: TimeAxis, by: By, dim: Hashable, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return each step's season or month, counted from the year 0, and whether that is whole."""
    months, length = axis.months, 3 if by == "season" else 1
    step = np.inf if axis.step_days is None else 12 * axis.step_days / axis.year_days
    grid = month_grid(axis)
    # A longer step would straddle two of them too often to belong to either.
    if 0.6 < step < np.inf and (grid is None or grid.length not in (1, length)) and axis.is_even:
        raise ValueError(
            f"by={by!r} needs steps that fit into a {by}, but {name} has a time step of "
            f"{axis.step_days:.4g} days. Use monthly or daily values, or leave out by=."
        )
    if months is None or axis.step_days is None:
        raise ValueError(
            f"by={by!r} needs dates, which {name} lacks along {dim!r}. Give it some, as with "
            "xr.date_range() and .assign_coords()."
        )
    if not axis.is_even:
        raise ValueError(
            f"by={by!r} cannot tell which {by}s are complete, because {name} has uneven steps. "
            f"Take monthly means first, with .resample({{{dim!r}: 'MS'}}).mean()."
        )
    if grid is not None:
        if grid.length == 3:
            _check_seasons(grid, name)
        # By their count, because the dates of a wrong calendar drift across the ends of months.
        months = grid.month + grid.length * axis.position + 0.5

    def period_of(month: np.ndarray) -> np.ndarray:
        # December counts with the following January.
        return ((month + _ROUNDING + (by == "season")) // length).astype(int)

    # A period is whole unless an absent step next to one of its own would have fallen into it.
    period, adjacent = period_of(months), np.diff(axis.position) == 1
    spacing = grid.length if grid else step / _month_lengths(months, axis.year_days)
    broken = np.r_[True, ~adjacent] & (period_of(months - spacing) == period)
    broken |= np.r_[~adjacent, True] & (period_of(months + spacing) == period)
    return period, ~np.isin(period, period[broken])


def _month_lengths(months: np.ndarray, year_days: float) -> np.ndarray:
    """Return the length of each stamp's month, as a share of the mean month."""
    if year_days == 360:
        return np.ones(len(months))
    year, month = np.divmod(np.floor(months + _ROUNDING).astype(int), 12)
    is_leap = (year % 4 == 0) & ((year % 100 != 0) | (year % 400 == 0) | (year_days == 365.25))
    is_leap = is_leap if year_days % 1 else year_days == 366
    days = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])[month]
    return (days + (month == 1) * is_leap) * 12 / year_days


def group_steps(axis: TimeAxis, by: By, dim: Hashable, name: str = "the data") -> Grouping:
    """Sort the steps of the record ``name`` into seasons or months.

    The years run from the first to the last in which any of them is complete.
    """
    period, is_whole = _periods(axis, by, dim, name)
    year, group = np.divmod(period, len(_LABELS[by]))
    whole = year[is_whole]
    years = np.arange(whole[0], whole[-1] + 1) if len(whole) else np.arange(0)
    groups = []
    for number in range(len(_LABELS[by])):
        steps = np.flatnonzero(group == number)
        starts = np.unique(year[steps], return_index=True)[1]
        firsts = steps[starts]
        places = np.where(is_whole[firsts], np.searchsorted(years, year[firsts]), -1)
        groups.append(Group(steps, starts, places, len(years)))
    return Grouping(by, tuple(groups), years)


def is_annual(series: xr.DataArray) -> bool:
    """Tell whether a series has one value a year, which under ``by=`` serves every group."""
    try:
        dim = find_time_dim(series, None)
        days = None if dim is None else decode_time(series, dim, uneven=True).step_days
    except ValueError:  # Its pairing will say what is wrong with it.
        return False
    return days is not None and days > 300
