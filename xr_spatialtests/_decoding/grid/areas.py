"""Read the cell areas that ``weights=`` gives, in the field's own order."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_spatialtests._decoding.coordinates import index_of
from xr_spatialtests._decoding.grid.description import read_metadata
from xr_spatialtests._decoding.units import is_quantity
from xr_spatialtests._decoding.values import decode_values
from xr_spatialtests._numerics.missing import fill_to_nan


def given_areas(da: xr.DataArray, dims: tuple[Hashable, ...], weights: Any) -> np.ndarray | None:
    """Return the areas that ``weights`` gives the cells on ``dims``, with NaN for a missing one."""
    if weights is None:
        return None
    if isinstance(weights, str):
        if weights not in da.coords:
            raise ValueError(f"weights={weights!r} is no coordinate. Pass the array itself.")
        weights = da[weights]
    sizes = {dim: da.sizes[dim] for dim in dims}
    if not isinstance(weights, xr.DataArray):
        values = np.asarray(weights.magnitude if is_quantity(weights) else weights)
        stored = [dim for dim in da.dims if dim in dims]
        if values.shape != tuple(sizes[dim] for dim in stored):
            raise ValueError(f"weights has shape {values.shape}. Pass a DataArray on {sizes}.")
        weights = xr.DataArray(values, dims=stored)
    weights = decode_values(weights)
    if any(sizes.get(dim) != size for dim, size in weights.sizes.items()):
        raise ValueError(f"weights has sizes {dict(weights.sizes)}. Pass cell areas on {sizes}.")
    for dim in set(weights.coords) & set(da.coords) & set(dims):
        weights = _in_order_of(weights, index_of(da, dim), dim)
    areas = xr.Variable(weights.dims, read_metadata(weights)).set_dims(sizes).transpose(*dims)
    values = fill_to_nan(areas.to_numpy().astype(np.float64))
    low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    # The cosine of a pole's latitude in float32 is just under zero.
    if not (0 < high < np.inf and low > -1e-6 * high):
        raise ValueError(
            "weights must give each cell a finite area that is not negative, or NaN to leave it "
            f"out, but they run from {low:g} to {high:g}. Pass the cells' areas."
        )
    return np.maximum(values, 0)


def _in_order_of(weights: xr.DataArray, wanted: pd.Index, dim: Hashable) -> xr.DataArray:
    """Return ``weights`` at the field's labels, which a separate file may hold rounded."""
    own = index_of(weights, dim)
    if own.equals(wanted):
        return weights
    if own.is_unique:
        if ((index := own.get_indexer(wanted)) >= 0).all():
            return weights.isel({dim: index})
        if own.dtype.kind == wanted.dtype.kind == "f":
            order = own.argsort()
            tolerance = 1e-3 * np.ptp(own) / len(own)
            index = own[order].get_indexer(wanted, method="nearest", tolerance=tolerance)
            if (index >= 0).all():
                return weights.isel({dim: order[index]})
    raise ValueError(
        f"weights has other labels along {dim!r} than the field. Put it on the field's own "
        "coordinates, after the same changes of longitude as the field had."
    )


def cell_areas(da: xr.DataArray, dims: tuple[Hashable, ...], weights: Any) -> np.ndarray | None:
    """Return the areas that ``weights`` gives the cells on ``dims``, with 0 for a missing one."""
    areas = given_areas(da, dims, weights)
    return None if areas is None else np.nan_to_num(areas)
