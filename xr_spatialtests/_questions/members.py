"""Bring together the members of an ensemble that stamp one period on different days.

``xr.concat`` joins such members on the union of their stamps. Each month then has two or three
steps, and at each of them all the members but some are missing.
"""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.conversion import without_fills
from xr_spatialtests._decoding.grid.description import read_metadata
from xr_spatialtests._decoding.time import decode_time


def _periods(da: xr.DataArray, dim: Hashable, members: Hashable) -> list[np.ndarray] | None:
    """Return the stored steps of each day, month or year, if each has few enough to be one step."""
    axis = decode_time(da, dim, uneven=True)
    if axis.stamps is None or axis.months is None:
        return None
    rows = np.arange(axis.size) if axis.order is None else axis.order
    # The stamps in use are the start, the middle (the 15th or the 16th) and the end of a period.
    for times, most in (axis.stamps.days(), 2), (axis.months, 4), (axis.months / 12, 3):
        periods = np.split(rows, np.flatnonzero(np.diff(np.floor(times))) + 1)
        if (longest := max(map(len, periods))) > 1:
            return periods if longest <= min(most, da.sizes[members]) else None
    return None


def one_step_a_period(da: xr.DataArray, dim: Hashable, members: Hashable) -> xr.DataArray:
    """Return an ensemble with one step for each period, under the period's first stamp.

    The stamps alone cannot tell such an ensemble from one with two steps a month. So if they look
    like one, the values of a single period are read, even if they are lazy.
    """
    if (periods := _periods(da, dim, members)) is None:
        return da
    fullest = max(periods, key=len)
    sample = without_fills(da.isel({dim: fullest})).transpose(members, dim, ...)
    has_value = ~np.isnan(read_metadata(sample)).reshape(*sample.shape[:2], -1).all(axis=-1)
    if (has_value.sum(axis=1) > 1).any() or not has_value.any(axis=0).all():
        return da
    values, slots = without_fills(da), range(len(fullest))
    first, *others = (
        values.isel({dim: [period[min(slot, len(period) - 1)] for period in periods]})
        for slot in slots
    )
    joined = first.variable
    for other in others:
        joined = joined.fillna(other.variable)
    return first.copy(data=joined.data)
