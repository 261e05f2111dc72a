"""Read an array of coefficients that a user passes in place of a field."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.grid.description import read_metadata
from xr_spatialtests._numerics.status import STATUS_DTYPE, Status
from xr_spatialtests._records.harmonics import Transformed, check_degrees


def holds_coefficients(da: xr.DataArray) -> bool:
    """Tell whether ``da`` is grouped by a ``degree`` coordinate, rather than on a grid."""
    return "degree" in da.coords and da["degree"].ndim == 1


def _whole_numbers(coord: xr.DataArray) -> np.ndarray:
    values = read_metadata(coord)
    if values.dtype.kind not in "iuf" or not values.size or (values != np.rint(values)).any():
        raise ValueError(f"The coordinate {coord.name!r} must hold whole numbers, one a mode.")
    return values.astype(np.int64)


def standardise(da: xr.DataArray) -> xr.DataArray:
    """Put the coefficients on a last dimension ``mode``, sorted, with their labels in memory."""
    dim = da["degree"].dims[0]
    labels = {name: _whole_numbers(da[name]) for name in ("degree", "order") if name in da.coords}
    degree, order = labels["degree"], labels.get("order")
    if degree.min() < 0 or (order is not None and (np.abs(order) > degree).any()):
        raise ValueError("Degrees must not be negative, nor orders beyond ±degree. Check them.")
    if order is not None and len(np.unique(degree * (degree + 1) + order)) < len(degree):
        raise ValueError("A (degree, order) pair is repeated. Put copies on another dimension.")
    attrs = {name: da[name].attrs for name in labels}
    da = da.drop_vars([name for name, coord in da.coords.items() if dim in coord.dims])
    da = da.rename({dim: "mode"}) if dim != "mode" else da
    da = da.assign_coords({name: ("mode", labels[name], attrs[name]) for name in labels})
    rank = np.lexsort(list(labels.values())[::-1])
    return (da if (np.diff(rank) == 1).all() else da.isel(mode=rank)).transpose(..., "mode")


def select_window(
    da: xr.DataArray, lmin: int, lmax: int | None, default_lmax: int, time_dim: Hashable | None
) -> Transformed:
    """Return the coefficients of a window of degrees, with what is known of their gaps."""
    da = standardise(da)
    degree = da["degree"].to_numpy()
    lmin, lmax = check_degrees(lmin, lmax, default_lmax, degree[-1], "the array of coefficients")
    first, stop = np.searchsorted(degree, [lmin, lmax + 1])
    if first == stop:
        raise ValueError(
            f"No coefficient has a degree from {lmin} to {lmax}. Choose lmin and lmax between "
            f"{degree[0]} and {degree[-1]}."
        )
    values = da.drop_vars(["status", "mask_id"], errors="ignore").isel(mode=slice(first, stop))
    series = [dim for dim in da.dims if dim in (time_dim, "mode")]
    absent = values.isnull()
    status = xr.where(absent.any(series), Status.MOVING_GAPS, Status.OK)
    status = xr.where(absent.all(series), Status.EMPTY, status)
    status = xr.where((abs(values) == np.inf).any(series), Status.INFINITE_VALUES, status)
    mask_id = xr.zeros_like(status, dtype=float)
    if "mask_id" in da.coords:
        # Coefficients joined from several transforms may have had different masks.
        masks = da["mask_id"].variable
        time = [dim for dim in masks.dims if dim == time_dim]
        status = xr.where(masks.max(time) > masks.min(time), Status.MOVING_GAPS, status.variable)
        status = mask_id.copy(data=status.transpose(*mask_id.dims).data)
        mask_id = mask_id + masks.max(time)
    if "status" in da.coords:
        stored = da["status"].variable
        stored = stored.max([dim for dim in stored.dims if dim == time_dim])
        status = status.where(stored == Status.OK, stored)
    return Transformed(values.astype(np.float64), status.astype(STATUS_DTYPE), mask_id)
