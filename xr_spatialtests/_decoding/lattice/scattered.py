"""Tell a lattice from scattered samples that were pivoted onto their own coordinates."""

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.lattice.axes import ABSENT, Axis, Lattice
from xr_spatialtests._decoding.warning import warn


def _is_erratic(axis: Axis) -> bool:
    """Tell whether each gap differs from the next, as between samples but on no stretched grid."""
    gaps = np.diff(axis.positions[axis.source != ABSENT])
    return bool(np.abs(np.diff(gaps)).mean() > 0.3 * gaps.mean())


def refuse_scattered(da: xr.DataArray, lattice: Lattice) -> None:
    """Refuse a map whose rows and columns hold a value or two each, so that none has neighbours.

    Lazy values cannot be counted, so their coordinates can only give cause for a warning.
    """
    sides = [da.sizes[dim] for dim in lattice.dims]
    if len(sides) != 2 or not 20 <= min(sides) > max(sides) / 3 or not da.size:
        return
    y, x = lattice.dims
    message = (
        "scattered samples, with a row and a column for nearly each, and not a lattice. Their "
        "correlation cannot be measured, and p-values would be far too small. Average them in "
        f"cells with .groupby_bins({y!r}, 20).mean().groupby_bins({x!r}, 20).mean(). A regression "
        "check also runs with errors='independent', if they are."
    )
    if da.chunks is not None:
        if all(map(_is_erratic, lattice.axes)):
            warn(f"By their coordinates, these may be {message}")
    elif da.variable.isel({y: 0}).isnull().mean() > 0.5:
        valid = da.variable.notnull().any([dim for dim in da.dims if dim not in (y, x)])
        if valid.sum() < 3 * max(sides) and min(valid.any(dim).mean() for dim in (y, x)) > 0.8:
            raise ValueError(f"These are {message}")
