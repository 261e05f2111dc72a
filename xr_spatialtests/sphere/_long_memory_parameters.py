"""Read model parameters that may differ from one degree to the next."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

ByDegree = ArrayLike | Callable[[int], Any]


def finite_numbers(name: str, value: Any) -> np.ndarray:
    """Return ``value`` as an array of floats, refusing anything that is not finite and real."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} has rows of unequal length. Make them equally long.") from None
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite real numbers, not {value!r}.")
    return array.astype(float)


def select_degrees(name: str, value: Any, degrees: np.ndarray) -> Any:
    """Line a DataArray up with ``degrees``, on its first axis. Anything else passes through."""
    if not (isinstance(value, xr.DataArray) and "degree" in value.dims):
        return value
    if "degree" in value.coords:
        if absent := sorted(set(degrees.tolist()) - set(value["degree"].values.tolist())):
            raise ValueError(f"{name} has no value at degrees {absent}. Give one for each degree.")
        value = value.sel(degree=degrees)
    return value.transpose("degree", ...)


def number_by_degree(name: str, value: ByDegree, degrees: np.ndarray) -> np.ndarray:
    """Return one number per degree from a number, a sequence or a function of the degree."""
    if callable(value):
        value = [value(int(degree)) for degree in degrees]
    array = finite_numbers(name, select_degrees(name, value, degrees))
    if array.shape not in ((), degrees.shape):
        raise ValueError(
            f"{name} has shape {array.shape}, but there are {degrees.size} degrees. "
            "Give one number, one per degree, or a function of the degree."
        )
    return np.broadcast_to(array, degrees.shape)


def lags_by_degree(name: str, value: ByDegree, degrees: np.ndarray) -> np.ndarray:
    """Return ARMA coefficients as (degree, lag). A flat list holds lags that all degrees share."""
    if callable(value):
        rows = [finite_numbers(name, value(int(degree))).ravel() for degree in degrees]
        order = max(map(len, rows))
        return np.array([np.pad(row, (0, order - len(row))) for row in rows])
    value = select_degrees(name, value, degrees)
    array = finite_numbers(name, value)
    if getattr(value, "dims", None) == ("degree",):
        array = array[:, None]
    elif array.ndim < 2:
        array = np.tile(array, (degrees.size, 1))
    if array.ndim > 2 or len(array) != degrees.size:
        raise ValueError(
            f"{name} has shape {array.shape}, but there are {degrees.size} degrees. Give a list "
            "of lags for all degrees, an array of (degree, lag), or a function of the degree."
        )
    return array
