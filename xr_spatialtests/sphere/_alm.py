"""Convert between healpy's complex coefficients and our real ones."""

from math import isqrt
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from xr_spatialtests._decoding.stokes import warn_of_stokes
from xr_spatialtests._decoding.units import is_quantity, strip_units
from xr_spatialtests._fields.coefficients import holds_coefficients, standardise
from xr_spatialtests._fields.harmonics import coordinates_off, full_set, mode_coordinates
from xr_spatialtests._labelled.arguments import check_integer
from xr_spatialtests._numerics.harmonics import basis


def _lmax(size: int, mmax: int | None) -> int:
    """Return the highest degree of ``size`` complex coefficients with orders up to ``mmax``."""
    if mmax is None:
        lmax = highest = (isqrt(8 * size + 1) - 3) // 2
    else:
        lmax, highest = (size + mmax * (mmax + 1) // 2) // (mmax + 1) - 1, mmax
    if not 0 <= highest <= lmax or (highest + 1) * (2 * lmax + 2 - highest) != 2 * size:
        raise ValueError(
            f"The last axis of alm has {size} values, which fits no lmax with "
            f"mmax={'lmax' if mmax is None else mmax}. Put the coefficients last, and pass the "
            "mmax that they were made with."
        )
    return lmax


def _is_polarised(alm: Any, lmax: int, mmax: int) -> bool:
    """Tell T, E and B from three steps in time: E and B have no degrees below 2."""
    if not isinstance(alm, np.ndarray) or alm.ndim < 2 or alm.shape[-2] != 3 or lmax < 2:
        return False
    return not alm[..., 1:, [0, 1, lmax + 1] if mmax else [0, 1]].any()


def _labelled(alm: Any, polarised: bool) -> xr.DataArray:
    """Name the axes of a plain array."""
    dims = ("time", "component", "mode") if polarised else ("time", "mode")
    if alm.ndim > len(dims):
        raise ValueError(
            "alm has too many axes: it may have one for time and, with polarised=True, one for T, "
            "E and B. Name any others in an xr.DataArray."
        )
    return xr.DataArray(alm, dims=dims[-alm.ndim :], name="coefficients")


def from_alm(alm: Any, *, mmax: int | None = None, polarised: bool | None = None) -> xr.DataArray:
    """Return healpy's coefficients as :func:`harmonics` gives them, for any ``.sphere`` test.

    Parameters
    ----------
    alm : complex array or DataArray
        The coefficients of a real scalar map along the last axis, in healpy's order. A plain array
        may have one more axis, which is named ``time``. A DataArray keeps its other dimensions and
        its attributes, and stays lazy.
    mmax : int, optional
        The highest order, if it is below the highest degree. Higher orders become zeros.
    polarised : bool, optional
        Whether the last axis but one holds T, E and B, as ``healpy.map2alm`` returns them for the
        maps I, Q and U. They get those labels, and in a plain array the dimension ``component``.
        By default, three rows of a numpy array count as such if the last two are zero below
        degree 2. Unlike Q and U, E and B can be tested as scalar fields.

    Returns
    -------
    DataArray
        Real coefficients on ``mode``, with coordinates ``degree`` and ``order``.

    Raises
    ------
    ValueError
        If the last axis fits no highest degree, or there are not three polarised rows.
    TypeError
        If the values are not complex.

    Warns
    -----
    SpatialTestWarning
        If names or metadata show the Stokes parameter Q or U.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> xst.sphere.from_alm([1, 2, 1j]).values.round(3)
    array([ 1.   ,  1.414,  2.   , -0.   ])
    """
    if not isinstance(alm, xr.DataArray | dask.array.Array) and not is_quantity(alm):
        alm = np.asarray(alm)
    if not alm.ndim:
        raise ValueError("alm has no axes. Pass an array of coefficients.")
    if alm.dtype.kind != "c":
        raise TypeError(f"alm must be complex, not {alm.dtype}. For a map, use sphere.harmonics.")
    size = alm.shape[-1]
    mmax = None if mmax is None else check_integer("mmax", mmax, 0, size)
    lmax = _lmax(size, mmax)
    if polarised is None:
        polarised = _is_polarised(alm, lmax, lmax if mmax is None else mmax)
    if polarised and alm.shape[-2:-1] != (3,):
        raise ValueError(f"polarised=True needs three rows, T, E and B, not the shape {alm.shape}.")
    alm = strip_units(alm if isinstance(alm, xr.DataArray) else _labelled(alm, polarised))
    if polarised:
        alm = alm.assign_coords({alm.dims[-2]: np.array(["T", "E", "B"], object)})
    warn_of_stokes(alm)
    # healpy stores the orders one after the other, so those past mmax are a missing tail.
    index, factor = basis.complex_layout(lmax)
    stored = index // 2 < size
    values = alm.data[..., np.where(stored, index // 2, 0)]
    values = np.where(index % 2, values.imag, values.real) * (factor * stored)
    coords = coordinates_off(alm, alm.dims[-1:])
    real = xr.DataArray(values, coords, (*alm.dims[:-1], "mode"), alm.name, alm.attrs)
    return real.assign_coords(mode_coordinates(lmax))


def to_alm(coefficients: xr.DataArray) -> Any:
    """Return real coefficients as healpy's complex array, for ``alm2map`` or ``alm2cl``.

    Parameters
    ----------
    coefficients : DataArray
        What :func:`harmonics` returns, or any selection. Absent ones are zero.

    Returns
    -------
    numpy or dask array
        Complex coefficients along the last axis, after the other dimensions in their order.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> xst.sphere.to_alm(xst.sphere.from_alm([1, 2, 3 + 1j]))
    array([1.+0.j, 2.+0.j, 3.+1.j])
    """
    is_array = isinstance(coefficients, xr.DataArray)
    if not (is_array and holds_coefficients(coefficients) and "order" in coefficients.coords):
        raise ValueError("to_alm needs one DataArray of coefficients, as sphere.harmonics gives.")
    da = standardise(strip_units(coefficients))
    values = full_set(da.data, da["degree"].to_numpy(), da["order"].to_numpy())
    if isinstance(values, np.ndarray):
        return basis.to_complex(values)
    lmax = basis.lmax_of(values)
    chunks = (*values.chunks[:-1], (lmax + 1) * (lmax + 2) // 2)
    return values.rechunk({-1: -1}, method="tasks").map_blocks(
        basis.to_complex, chunks=chunks, dtype=complex
    )
