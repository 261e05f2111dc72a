"""The normality test of a stack of global maps."""

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.grid.description import Grid
from xr_spatialtests._decoding.grid.find import find_grid, grid_dims
from xr_spatialtests._labelled.dispatch import apply_method
from xr_spatialtests._numerics.harmonics.rectilinear import Rectilinear
from xr_spatialtests._numerics.harmonics.rings import Rings
from xr_spatialtests._numerics.harmonics.scattered import Scattered
from xr_spatialtests._records.field import require_time
from xr_spatialtests._records.stack_normality import StackOptions


def _areas(grid: Grid) -> xr.Variable:
    """Return each cell's weight in the grid's quadrature. A repeated longitude has none."""
    layout = grid.layout
    if isinstance(layout, Rectilinear):
        areas = np.outer(layout.rule.weights, layout.arc)
    elif isinstance(layout, Rings):
        areas = layout.weights[layout.positions()[0]]
    else:
        assert isinstance(layout, Scattered)
        areas = layout.weights
    return xr.Variable(grid.dims, np.maximum(areas, 0))


def normality(
    obj: xr.DataArray | xr.Dataset,
    *,
    dim: Hashable | None = None,
    healpix_order: Literal["ring", "nested"] | None = None,
    weights: Any = None,
    cycle: Literal["auto"] | float | None = "auto",
    detrend: Literal["auto"] | int = "auto",
    missing: Literal["drop", "strict"] = "drop",
    n_resamples: int = 999,
    seed: int = 0,
) -> xr.Dataset:
    """Test whether a stack of global maps is Gaussian, weighting each cell by its area.

    Each cell's mean, cycle and trend are taken out and its spread is made even. The pooled
    skewness and kurtosis are then compared with those of Gaussian surrogates that have the
    stack's covariance in space and time. For a region, use ``lattice.normality(replicates=)``.

    Parameters
    ----------
    obj : xarray.DataArray or xarray.Dataset
        At least ten maps on any global grid.
    dim : str, optional
        The dimension of the maps, such as ``"member"``; time by default.
    healpix_order : {"ring", "nested"}, optional
        The order of a HEALPix grid that does not state its own.
    weights : xarray.DataArray or str, optional
        Cell areas, or the name of such a coordinate, in place of the grid's own.
    cycle : "auto", number or None
        The cycle whose mean and spread are taken out of each cell: the annual and daily ones that
        repeat in the record, a period in steps, or none.
    detrend : "auto" or int
        The degree of the polynomial trend that is taken out of each cell. ``"auto"`` is a cubic
        along time (a line under 20 maps, a quadratic under 30), and none along any other dimension.
    missing : {"drop", "strict"}
        Leave out the cells that are missing from some maps, or give such a stack no p-value. A
        wholly missing map is an absent step in either case.
    n_resamples : int
        The number of surrogates. The time taken is in proportion to it.
    seed : int
        The same seed gives the same p-values, whatever the chunks.

    Returns
    -------
    xarray.Dataset
        ``pvalue`` for the stack, ``pvalue_by_map``, ``skewness``, ``kurtosis`` (excess, to be read
        beside ``kurtosis_null``), ``coverage``, ``status``, and the other variables of
        :func:`xr_spatialtests.lattice.normality` with ``replicates``.

    Raises
    ------
    ValueError
        If the grid is not global, or there are too few maps.

    References
    ----------
    Prichard, D. and Theiler, J. (1994). Generating surrogate data for time series with several
    simultaneously measured variables. Physical Review Letters 73, 951–954.

    Examples
    --------
    >>> import numpy as np
    >>> import xr_spatialtests as xst
    >>> field = xst.simulate.spharma(40, 8, ar=0.3)
    >>> bool(field.sphere.normality(n_resamples=99).pvalue < 0.05)
    False
    >>> float(np.exp(field / field.std()).sphere.normality(n_resamples=99).pvalue)
    0.01
    """
    options = StackOptions(cycle, detrend, missing, n_resamples, seed)

    def run(da: xr.DataArray) -> xr.Dataset:
        grid = find_grid(da, dim, healpix_order, weights)
        if (along := require_time(da, dim)) in grid.dims:
            raise ValueError(f"dim={dim!r} belongs to the grid. Name the dimension of the maps.")
        settings = {
            "grid": grid.name,
            "healpix_order": healpix_order,
            "weights": None if weights is None else "given",
        }
        return options.test(
            grid.mask_unknown(da), along, _areas(grid), "sphere.normality", settings
        )

    return apply_method(
        obj, run, lambda da: (*grid_dims(da, dim, healpix_order), require_time(da, dim))
    )
