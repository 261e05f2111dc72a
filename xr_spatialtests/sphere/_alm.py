"""Convert between healpy's complex coefficients and our real ones."""

from math import isqrt
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.units import strip_units
from xr_spatialtests._fields.coefficients import holds_coefficients, standardise
from xr_spatialtests._fields.harmonics import coordinates_off, full_set, mode_coordinates
from xr_spatialtests._numerics.harmonics import basis


def from_alm(alm: Any) -> xr.DataArray:
    """Return healpy's coefficients as :func:`harmonics` gives them, for any ``.sphere`` test.

    Parameters
    ----------
    alm : complex array or DataArray
        The coefficients of a real scalar map along the last axis, in healpy's order, with
        ``mmax = lmax``. A plain array may have one more axis, which is named ``time``. A DataArray
        keeps its other dimensions and its attributes, and stays lazy.

    Returns
    -------
    DataArray
        Real coefficients on ``mode``, with coordinates ``degree`` and ``order``.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> xst.sphere.from_alm([1, 2, 1j]).values.round(3)
    array([ 1.   ,  1.414,  2.   , -0.   ])
    """
    if not isinstance(alm, xr.DataArray):
        if np.ndim(alm) not in (1, 2):
            raise ValueError("alm must have one or two axes. Name any more in an xr.DataArray.")
        alm = xr.DataArray(alm, dims=("time", "mode")[-np.ndim(alm) :], name="coefficients")
    alm = strip_units(alm)
    if alm.dtype.kind != "c":
        raise TypeError(f"alm must be complex, not {alm.dtype}. For a map, use sphere.harmonics.")
    size = alm.shape[-1]
    lmax = (isqrt(8 * size + 1) - 3) // 2
    if not size or (lmax + 1) * (lmax + 2) != 2 * size:
        raise ValueError(
            f"The last axis of alm has {size} values, which is (lmax + 1)(lmax + 2)/2 for no lmax. "
            "Put the coefficients last, and fill out a lower mmax with healpy.resize_alm."
        )
    index, factor = basis.complex_layout(lmax)
    values = alm.data[..., index // 2]
    values = np.where(index % 2, values.imag, values.real) * factor
    coords = coordinates_off(alm, alm.dims[-1:])
    found = xr.DataArray(values, coords, (*alm.dims[:-1], "mode"), alm.name, alm.attrs)
    return found.assign_coords(mode_coordinates(lmax))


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
    return values.rechunk({-1: -1}).map_blocks(basis.to_complex, chunks=chunks, dtype=complex)
