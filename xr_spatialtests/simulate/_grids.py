"""Blank global grids to simulate or synthesize on."""

from typing import Literal

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.grid.description import check_cell_count
from xr_spatialtests._fields.harmonics import blank_latlon
from xr_spatialtests._labelled.arguments import check_choice, check_integer
from xr_spatialtests._numerics.harmonics.quadrature import gauss_rule


def latlon_grid(
    n_lat: int, n_lon: int, kind: Literal["poles", "centred", "gaussian"] = "poles"
) -> xr.DataArray:
    """Return a map of zeros on a global latitude–longitude grid.

    Parameters
    ----------
    n_lat, n_lon : int
        The numbers of latitudes, from south to north, and of longitudes, from 0° eastward.
    kind : {"poles", "centred", "gaussian"}
        Even latitudes from pole to pole, even cell centres, or Gauss–Legendre nodes.

    Returns
    -------
    DataArray
        Zeros on ``(lat, lon)``.

    Raises
    ------
    TypeError
        If a size is not an integer.
    ValueError
        If ``kind`` is not known, or the grid is under 3 × 4 cells or past the limit on cells.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> xst.simulate.latlon_grid(4, 8, "centred").lat.values
    array([-67.5, -22.5,  22.5,  67.5])
    """
    check_choice("kind", kind, ("poles", "centred", "gaussian"))
    check_cell_count(check_integer("n_lat", n_lat, 3) * check_integer("n_lon", n_lon, 4))
    if kind == "poles":
        return blank_latlon(np.linspace(-90, 90, n_lat), n_lon)
    if kind == "centred":
        return blank_latlon((np.arange(n_lat) + 0.5) * 180 / n_lat - 90, n_lon)
    return blank_latlon(np.degrees(gauss_rule(n_lat).colatitude) - 90, n_lon)


def healpix_grid(nside: int, order: Literal["ring", "nested"] = "ring") -> xr.DataArray:
    """Return a map of zeros on a HEALPix grid, described by the CF conventions.

    Parameters
    ----------
    nside : int
        The resolution, a power of two. The map has 12 nside² cells.
    order : {"ring", "nested"}
        The order of the cells.

    Returns
    -------
    DataArray
        Zeros on ``cell``, with the grid mapping as the scalar coordinate ``crs``.

    Raises
    ------
    TypeError
        If ``nside`` is not an integer.
    ValueError
        If ``nside`` is not a power of two or past the limit on cells, or ``order`` is not known.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> xst.simulate.healpix_grid(4, "nested").shape
    (192,)
    """
    check_choice("order", order, ("ring", "nested"))
    nside = check_integer("nside", nside, 1)
    check_cell_count(12 * nside**2)
    if nside & (nside - 1):
        raise ValueError(f"nside={nside} is not a power of two. Use 1, 2, 4, 8 and so on.")
    mapping = {
        "grid_mapping_name": "healpix",
        "refinement_level": nside.bit_length() - 1,
        "indexing_scheme": order,
    }
    coords = {
        "cell": (
            "cell",
            np.arange(12 * nside**2),
            {"standard_name": "healpix_index", "units": "1"},
        ),
        "crs": ((), 0, mapping),
    }
    return xr.DataArray(np.zeros(12 * nside**2), coords, "cell", attrs={"grid_mapping": "crs"})
