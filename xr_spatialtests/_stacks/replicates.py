"""Read ``replicates=``: a dimension whose maps are repeats of one random field."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import time_dims
from xr_spatialtests._decoding.time import TimeAxis, decode_time
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.surrogates import MIN_MAPS
from xr_spatialtests._questions.cycle import choose_cycle


@dataclass(frozen=True, eq=False)
class Replicates:
    """The maps of a stack. ``design`` is their constant and cycle, sorted by ``axis.order``.

    Maps that are not along time, such as members, count as consecutive in their stored order.
    """

    dim: Hashable
    is_time: bool
    axis: TimeAxis
    design: Design
    settings: dict[str, Any]


def check_replicates(da: xr.DataArray, dim: Hashable) -> Hashable:
    """Return ``dim`` if it is a dimension of ``da`` with enough maps."""
    if not isinstance(dim, Hashable) or dim not in da.dims:
        raise ValueError(
            f"replicates={dim!r} is not a dimension. Choose one of {list(da.dims)}, or join "
            "several with .stack()."
        )
    if da.sizes[dim] < MIN_MAPS:
        raise ValueError(
            f"Too few replicates: {dim!r} has {da.sizes[dim]} maps, and a stack needs at least "
            f"{MIN_MAPS} to be its own reference. Use more maps, or test each map alone with "
            ".lattice and no replicates=, which takes the field to be stationary."
        )
    return dim


def read_replicates(da: xr.DataArray, dim: Hashable, cycle: Any = "auto") -> Replicates:
    """Place the maps along ``dim`` in time, and choose the cycle that is removed from them."""
    is_time = check_replicates(da, dim) in time_dims(da)
    steps = np.arange(da.sizes[dim], dtype=float)
    axis = decode_time(da, dim, uneven=True) if is_time else TimeAxis(steps, steps)
    removed, settings = choose_cycle(cycle, axis)
    settings = {"replicates": str(dim), "n_maps": axis.size, **settings}
    return Replicates(dim, is_time, axis, Design(axis.position, removed), settings)
