"""Read an array of coefficients that a user passes in place of a field."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.grid.description import read_metadata
from xr_spatialtests._fields.harmonics import CARRIED, Transformed, check_degrees
from xr_spatialtests._numerics.harmonics.blocks import FLOAT32_EPS
from xr_spatialtests._numerics.status import STATUS_DTYPE, Status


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


def without_carried(da: xr.DataArray) -> xr.DataArray:
    """Drop the coordinates in which coefficients remember their maps."""
    return da.drop_vars(
        [name for name in ("status", *CARRIED) if name not in da.dims], errors="ignore"
    )


def _status(
    da: xr.DataArray, values: xr.Variable, present: xr.Variable, time: list[Hashable]
) -> xr.Variable:
    """Return each slice's status, from its ``values`` and from what ``da`` remembers."""
    gaps = (values.isnull().any("mode") & present).any(time)
    if "mask_id" in da.coords:
        # Coefficients joined from several transforms may have had different masks.
        masks = da["mask_id"].variable
        gaps = gaps | (_largest(masks, present, time) > -_largest(-masks, present, time))
    status = xr.where(gaps, Status.MOVING_GAPS, Status.OK)
    status = xr.where(present.any(time), status, Status.EMPTY)
    status = xr.where((abs(values) == np.inf).any(["mode", *time]), Status.INFINITE_VALUES, status)
    if "status" in da.coords:
        # A piece of the record that was empty is a run of absent steps.
        stored = da["status"].variable.fillna(Status.OK)
        stored = stored.where(stored != Status.EMPTY, Status.OK)
        stored = stored.max([dim for dim in stored.dims if dim in time])
        status = status.where(stored == Status.OK, stored)
    return status.astype(STATUS_DTYPE)


def _largest(values: xr.Variable, present: xr.Variable, time: list[Hashable]) -> xr.Variable:
    """Return the largest value at the steps that are present, or −∞ if none is known."""
    return xr.where(present & values.notnull(), values, -np.inf).max(time, skipna=False)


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
    window = without_carried(da).isel(mode=slice(first, stop)).astype(np.float64)
    time = [] if time_dim is None else [time_dim]
    present = window.variable.notnull().any("mode")
    slices = window.isel(dict.fromkeys([*time, "mode"], 0), drop=True).drop_attrs(deep=False)

    def by_slice(variable: xr.Variable) -> xr.DataArray:
        return slices.copy(data=variable.transpose(*slices.dims).data)

    def carried(name: str, unknown: float) -> xr.DataArray:
        known = name in da.coords and da[name].dtype.kind in "iuf"
        values = da[name].variable if known else xr.Variable((), np.nan)
        largest = _largest(values, present, time)
        if not set(values.dims) & set(time):
            return by_slice(largest.where(largest > -np.inf, values.fillna(unknown)))
        return by_slice(largest.where(largest > -np.inf, unknown))

    known = {name: carried(name, 0 if name == "mask_id" else np.nan) for name in CARRIED}
    rounding, single = xr.zeros_like(slices), da.attrs.get("products") == "float32"
    if single and degree[-1] > 0:
        contrasts = abs(da.variable.isel(mode=slice(int(np.searchsorted(degree, 1)), None)))
        rounding = by_slice(FLOAT32_EPS * contrasts.fillna(0).max([*time, "mode"]))
        # Maps with gaps or suspect values were multiplied in float64.
        rounding = rounding.where((known["mask_id"] == 0) & ~(known["n_suspect"] > 0), 0)
    status = by_slice(_status(da, window.variable, present, time))
    return Transformed(window, status, rounding=rounding, single=single, dropped=None, **known)
