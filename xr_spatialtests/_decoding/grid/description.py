"""The frozen description of a global grid, and what its decoders share."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xr_spatialtests._numerics.harmonics.layout import Layout
from xr_spatialtests._numerics.missing import as_native_float

MAX_LMAX = 1800
MAX_CELLS = 12 * 8192**2


@dataclass(frozen=True, eq=False)
class Grid:
    """A global grid: its dimensions, its cells, and the highest degree that it resolves.

    ``unknown`` marks the cells whose position or area is missing, if there are any.
    """

    name: str
    dims: tuple[Hashable, ...]
    layout: Layout
    max_lmax: int
    unknown: np.ndarray | None = None

    def mask_unknown(self, da: xr.DataArray) -> xr.DataArray:
        """Return the field with NaN in the cells whose position or area is missing."""
        if self.unknown is None:
            return da
        dtype = as_native_float(np.empty(0, da.dtype)).dtype
        masked = xr.apply_ufunc(
            _mask,
            da.variable,
            xr.Variable(self.dims, self.unknown),
            dask="parallelized",
            output_dtypes=[dtype],
        )
        return da.copy(deep=False, data=masked.data)


def _mask(values: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    return np.where(unknown, np.nan, as_native_float(values))


class NotGlobalError(ValueError):
    """The grid leaves part of the sphere out, for this ``reason``."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return (
            f"The grid is not global: {self.reason}. Spherical harmonics need the whole sphere. "
            "sphere.breaks, sphere.trend and sphere.lrd_spectrum take a regional 2-D grid as it "
            "is, .series tests each cell, and .lattice tests each map."
        )


def check_cell_count(n_cells: int) -> None:
    """Refuse a grid past the limit, before anything of its size is allocated."""
    if n_cells > MAX_CELLS:
        raise ValueError(
            f"The grid has {n_cells:,} cells, past the limit of {MAX_CELLS:,} (HEALPix level 13). "
            "Coarsen it first: low degrees do not need this resolution."
        )


def read_metadata(variable: xr.DataArray) -> np.ndarray:
    """Return the values of a coordinate or of cell areas, even if dask holds them.

    They decide whether the grid is valid, which has to be known at the call. They are small, so
    they are read in this thread, unless they already live on a cluster.
    """
    if variable.chunks is None:
        return variable.to_numpy()
    graph = variable.data.__dask_graph__()
    on_cluster = any(type(task).__name__ == "Future" for task in graph.values())
    return np.asarray(variable.data.compute(scheduler=None if on_cluster else "synchronous"))
