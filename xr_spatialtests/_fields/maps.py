"""From coefficients, or from sums over time, back to labelled maps."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import dask.array as dsa
import numpy as np
import xarray as xr

from xr_spatialtests._decoding.coordinates import is_grid_mapping
from xr_spatialtests._decoding.grid.description import Grid
from xr_spatialtests._decoding.grid.region import Region
from xr_spatialtests._execution import transform as graph
from xr_spatialtests._execution.blas import one_blas_thread
from xr_spatialtests._fields.harmonics import coordinates_off, expansion_on, full_set
from xr_spatialtests._numerics.harmonics import blocks
from xr_spatialtests._numerics.harmonics.cosines import Cosines
from xr_spatialtests._numerics.harmonics.expansion import Expansion, Harmonics


def on_grid(maps: xr.DataArray, like: xr.DataArray, dims: tuple[Hashable, ...]) -> xr.DataArray:
    """Give maps the coordinates, grid mapping and order that ``dims`` have in ``like``."""
    others = [
        name
        for name, coord in like.coords.items()
        if not (set(coord.dims) <= set(dims) and (coord.ndim or is_grid_mapping(coord)))
    ]
    maps = maps.assign_coords(like.drop_vars(others).coords)
    mappings = [str(name) for name, coord in maps.coords.items() if is_grid_mapping(coord)]
    maps.attrs = {"grid_mapping": mappings[0]} if mappings else {}
    return maps.transpose(..., *(dim for dim in like.dims if dim in dims))


def _synthesize(
    amplitudes: xr.Variable,
    coords: xr.Coordinates,
    expansion: Expansion,
    dims: tuple[Hashable, ...],
    like: xr.DataArray,
) -> xr.DataArray:
    data = amplitudes.data
    chunks: Any = None
    if isinstance(data, dsa.Array):
        wanted = [like.variable.chunksizes.get(dim, "auto") for dim in dims]
        shape = (*data.shape[:-1], *expansion.shape)
        chunks = dsa.core.normalize_chunks((*data.chunks[:-1], *wanted), shape, dtype=float)
        chunks = chunks[-len(dims) :]
    values = graph.synthesize(data, expansion, chunks)
    return on_grid(xr.DataArray(values, coords, (*amplitudes.dims[:-1], *dims)), like, dims)


def harmonic_maps(
    coefficients: xr.DataArray,
    grid: Grid,
    like: xr.DataArray,
    degree: np.ndarray,
    order: np.ndarray,
) -> xr.DataArray:
    """Return the maps of any set of coefficients on the grid of ``like``; absent ones are zero."""
    variable = coefficients.variable.transpose(..., "mode")
    expansion = Harmonics(grid.layout, int(degree.max()))
    amplitudes = xr.Variable(variable.dims, full_set(variable.data, degree, order))
    return _synthesize(
        amplitudes, coordinates_off(coefficients, ("mode",)), expansion, grid.dims, like
    )


@one_blas_thread()
def _amplitudes(cosines: Cosines, coefficients: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """Fit once for each mask. The masks have an axis of length one where they are shared."""
    batch = masks.shape[:-2]
    amplitudes = np.empty((*coefficients.shape[:-1], cosines.n_modes))
    for index in np.ndindex(batch):
        own = tuple(i if size > 1 else slice(None) for i, size in zip(index, batch, strict=True))
        amplitudes[own] = cosines.amplitudes(coefficients[own], masks[index])
    return amplitudes


def _fitted(cosines: Cosines, values: Any, masks: Any) -> Any:
    if not isinstance(values, dsa.Array):
        return _amplitudes(cosines, values, masks)
    *batch, row, column, mode = range(values.ndim + 2)
    return dsa.blockwise(
        partial(_amplitudes, cosines),
        (*batch, mode),
        *(values.rechunk({-1: -1}), (*batch, mode), dsa.asarray(masks), (*batch, row, column)),
        adjust_chunks={mode: cosines.n_modes},
        concatenate=True,
        meta=np.empty((0,) * values.ndim),
    )


def cosine_maps(
    coefficients: xr.DataArray, region: Region, lmax: int, like: xr.DataArray, mask: xr.Variable
) -> xr.DataArray:
    """Return the maps of a window of a region's coefficients, fitted to the valid cells."""
    cosines = Cosines(region.rectangle, lmax)
    variable = coefficients.variable.transpose(..., "mode")
    batch = variable.dims[:-1]
    mask = mask.set_dims({**dict.fromkeys(batch, 1), **mask.sizes}).transpose(*batch, *region.dims)
    amplitudes = xr.Variable(variable.dims, _fitted(cosines, variable.data, mask.data))
    coords = coordinates_off(coefficients, ("mode",))
    return _synthesize(amplitudes, coords, cosines, region.dims, like)


def uniform_gain(grid: Grid | Region, lmax: int, mask: xr.Variable) -> xr.Variable:
    """Return the mean, over the valid cells, of the map of a change of 1 at each of them.

    The harmonics spread it over the masked cells too, so a patch that is small beside the shortest
    wave keeps little of it. A region's maps are fitted to the valid cells, and keep it all.
    """
    mask = mask.transpose(..., *grid.dims)
    if isinstance(grid, Region):
        return xr.where(mask.all(grid.dims), np.nan, 1.0)
    sums = graph.analyse(~mask.data, expansion_on(grid, lmax))[..., : blocks.MISSING]
    area = np.sqrt(4 * np.pi) * sums[..., 0]
    gain = (sums**2).sum(axis=-1) / np.where(area > 0, area, np.nan)
    return xr.Variable(mask.dims[: -len(grid.dims)], np.minimum(gain, 1))
