"""The spherical-harmonic transform and its inverse."""

from collections.abc import Hashable
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.datasets import grid_carrier
from xr_spatialtests._decoding.grid.description import MAX_LMAX
from xr_spatialtests._decoding.grid.find import find_grid
from xr_spatialtests._decoding.stokes import warn_of_stokes
from xr_spatialtests._decoding.time import decode_time, find_time_dim
from xr_spatialtests._decoding.units import (
    coefficient_units,
    field_units,
    squared_units,
    strip_units,
    units_of,
)
from xr_spatialtests._fields.coefficients import (
    holds_coefficients,
    select_window,
    standardise,
    without_carried,
)
from xr_spatialtests._fields.harmonics import (
    CARRIED,
    DEFAULT_LMAX,
    MISSING_POLICIES,
    Missing,
    check_degrees,
    transform,
)
from xr_spatialtests._fields.maps import harmonic_maps
from xr_spatialtests._fields.record import require_time, space_dims
from xr_spatialtests._labelled.arguments import check_choice, check_integer
from xr_spatialtests._labelled.dispatch import apply_method
from xr_spatialtests._labelled.results import label_status, settings_attrs
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._questions.cycle import anomalies, check_cycle, choose_cycle, whole_series


def harmonics(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    lmax: int | None = None,
    *,
    lmin: int = 0,
    dim: Hashable | None = None,
    healpix_order: Literal["ring", "nested"] | None = None,
    weights: Any = None,
    missing: Missing = "strict",
    cycle: Literal["auto"] | float | None = None,
) -> xr.DataArray:
    """Return the real spherical-harmonic coefficients of each map.

    The harmonics are orthonormal on the unit sphere, without the Condon–Shortley sign: cosines
    at positive orders, sines at negative ones, longitude east of Greenwich. A field with no
    degree above ``lmax`` is recovered to rounding on every grid.

    Parameters
    ----------
    obj : DataArray, Dataset or DataTree
        A global field: latitude–longitude, Gaussian, reduced, HEALPix, curvilinear or
        unstructured.
    lmax : int, optional
        The highest degree. By default 12, or the most that the grid resolves if that is less.
    lmin : int
        The lowest degree.
    dim : str, optional
        The time dimension, along which missing cells must not move. Found by itself.
    healpix_order : {"ring", "nested"}, optional
        The order of HEALPix cells, where the data does not state it.
    weights : DataArray or str, optional
        Cell areas in any unit, or the name of a coordinate that holds them. A cell whose area is
        NaN is missing.
    missing : {"strict", "drop"}
        Missing cells count as zero. If they move in time, ``"strict"`` gives NaN, and ``"drop"``
        leaves out every cell that is ever missing. Either way a wholly missing map is an absent
        step, and only its own coefficients are NaN.
    cycle : None, "auto" or float
        Remove the annual and daily cycles, or one of this many steps, keeping the mean. The tests
        do so by themselves.

    Returns
    -------
    DataArray
        Coefficients on ``mode``, with coordinates ``degree`` and ``order``. Every test along time
        accepts this array in place of the field. Further coordinates describe each slice:
        ``status`` says why it is NaN, ``mask_id`` is 0 where no cell is missing, ``coverage`` is
        the share of the grid's area that was used, and ``n_suspect`` counts values such as -999.

    Raises
    ------
    ValueError
        If the grid is not global or cannot be recognised, if it does not resolve ``lmax``, or if
        an argument is out of range.
    TypeError
        If the data is not real numbers.

    References
    ----------
    Waldvogel, J. (2006). Fast construction of the Fejér and Clenshaw–Curtis quadrature rules.
    *BIT Numerical Mathematics* 46, 195–202.

    Górski, K. M. et al. (2005). HEALPix: a framework for high-resolution discretization and fast
    analysis of data distributed on the sphere. *The Astrophysical Journal* 622, 759–771.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> ones = xst.simulate.latlon_grid(19, 36) + 1
    >>> ones.sphere.harmonics(1).values.round(4)  # the first is the square root of 4π
    array([3.5449, 0.    , 0.    , 0.    ])
    """
    check_choice("missing", missing, MISSING_POLICIES)
    check_cycle(cycle)

    def run(da: xr.DataArray) -> xr.DataArray:
        if holds_coefficients(da):
            transformed = select_window(da, lmin, lmax, DEFAULT_LMAX, find_time_dim(da, dim))
            source = "coefficients"
        else:
            warn_of_stokes(da)
            grid = find_grid(da, dim, healpix_order, weights)
            source = grid.name
            window = check_degrees(lmin, lmax, DEFAULT_LMAX, grid.max_lmax, f"the grid ({source})")
            transformed = transform(
                grid.mask_unknown(da), grid, *window, find_time_dim(da, dim), missing
            )
        values, degree = transformed.coefficients, transformed.coefficients["degree"].to_numpy()
        settings = {"lmin": degree[0], "lmax": degree[-1], "grid": source, "missing": missing}
        if cycle is not None:
            time = require_time(da, dim)
            axis = decode_time(da, time)
            removed, cycle_settings = choose_cycle(cycle, axis)
            values = whole_series(values, time, axis)
            values, settings = (
                anomalies(values, Design(axis.position, removed)) + values.mean([time]),
                settings | cycle_settings,
            )
        usable = transformed.status.variable == Status.OK
        result = values.copy(data=values.variable.where(usable).data)
        result.coords["status"] = label_status(transformed.status).variable
        for name, long_name in CARRIED.items():
            result.coords[name] = getattr(transformed, name).variable
            result[name].attrs = {"long_name": long_name, "units": "1"}
        settings |= {"products": "float32"} if transformed.single else {}
        result.attrs = settings_attrs("sphere.harmonics", da, settings)
        result.attrs |= {"long_name": "spherical harmonic coefficient", **coefficient_units(da)}
        return result.rename("coefficients" if da.name is None else da.name)

    return apply_method(obj, run, partial(space_dims, dim=dim, healpix_order=healpix_order))


def power_spectrum(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    lmax: int | None = None,
    *,
    lmin: int = 0,
    dim: Hashable | None = None,
    healpix_order: Literal["ring", "nested"] | None = None,
    weights: Any = None,
    missing: Missing = "strict",
) -> xr.DataArray:
    """Return the angular power spectrum C(ℓ) of each map, as ``healpy.anafast`` does.

    C(ℓ) is the mean square of the coefficients of degree ℓ. Missing cells count as zero, so under
    a mask this is the pseudo-spectrum: it is smaller by about the coordinate ``coverage``, and
    degrees leak into each other. Subtract the mean of the valid cells first.

    Parameters
    ----------
    obj : DataArray, Dataset or DataTree
        A global field, or its coefficients.
    lmax : int, optional
        The highest degree; by default the most that the grid resolves.
    lmin, dim, healpix_order, weights, missing
        As in :func:`harmonics`.

    Returns
    -------
    DataArray
        The power along ``degree``, with the coordinates by which ``harmonics`` describes a slice.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> (xst.simulate.healpix_grid(4) + 1).sphere.power_spectrum(2).values.round(3)  # 4π
    array([12.566,  0.   ,  0.   ])
    """
    options: Any = {"dim": dim, "healpix_order": healpix_order, "weights": weights}

    def run(da: xr.DataArray) -> xr.DataArray:
        highest = lmax
        if lmax is None:
            most = (
                da["degree"].max()
                if holds_coefficients(da)
                else find_grid(da, dim, healpix_order, weights).max_lmax
            )
            highest = min(int(most), MAX_LMAX)
        found = harmonics(da, highest, lmin=lmin, missing=missing, **options)
        degree = found["degree"].to_numpy()
        degrees, starts, counts = np.unique(degree, return_index=True, return_counts=True)
        power = xr.apply_ufunc(
            partial(np.add.reduceat, indices=starts, axis=-1),
            (found if found.chunks is None else found.chunk(mode=-1)) ** 2,
            input_core_dims=[["mode"]],
            output_core_dims=[["degree"]],
            exclude_dims={"mode"},
            dask="parallelized",
            dask_gufunc_kwargs={"output_sizes": {"degree": len(degrees)}, "meta": np.empty(0)},
            keep_attrs=True,
        )
        power = power.copy(data=power.data / counts)
        power.attrs = {k: v for k, v in found.attrs.items() if k != "source_units"} | {
            "method": "sphere.power_spectrum",
            "long_name": "angular power spectrum",
            "units": squared_units(units_of(found)),
            "comment": "Where coverage < 1, the pseudo-spectrum of the map with zeros in its mask.",
        }
        return power.assign_coords(degree=("degree", degrees, found["degree"].attrs))

    return apply_method(obj, run, partial(space_dims, dim=dim, healpix_order=healpix_order))


def _mode_dims(da: xr.DataArray) -> tuple[Hashable, ...]:
    if not holds_coefficients(da) or "order" not in da.coords:
        raise ValueError(
            "synthesize needs coefficients with the coordinates 'degree' and 'order'. Call it on "
            "what sphere.harmonics returns."
        )
    return da["degree"].dims


def synthesize(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    like: xr.DataArray | xr.Dataset,
    *,
    healpix_order: Literal["ring", "nested"] | None = None,
) -> xr.DataArray:
    """Return the field of spherical-harmonic coefficients on a global grid.

    Parameters
    ----------
    obj : DataArray, Dataset or DataTree
        Coefficients as :func:`harmonics` returns them, or any selection. Absent ones are zero.
    like : DataArray or Dataset
        Anything on the wanted grid. Its values are not read.
    healpix_order : {"ring", "nested"}, optional
        The order of the HEALPix cells of ``like``, where it does not state it.

    Returns
    -------
    DataArray
        The field, lazy if the coefficients are.

    Raises
    ------
    ValueError
        If the coefficients lack ``degree`` or ``order``, or ``like`` has no global grid.
    TypeError
        If ``like`` is no xarray object.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> coefficients = (xst.simulate.latlon_grid(19, 36) + 7).sphere.harmonics(4)
    >>> coefficients.sphere.synthesize(xst.simulate.healpix_grid(1)).values[:3].round(10)
    array([7., 7., 7.])
    """
    if not isinstance(like, xr.DataArray | xr.Dataset):
        raise TypeError(f"like must be a DataArray or a Dataset, not {type(like).__name__}.")
    template = strip_units(grid_carrier(like) if isinstance(like, xr.Dataset) else like)
    grid = find_grid(template, healpix_order=healpix_order)

    def run(da: xr.DataArray) -> xr.DataArray:
        _mode_dims(da)
        da = without_carried(standardise(da))
        degree, order = da["degree"].to_numpy(), da["order"].to_numpy()
        check_integer("The highest degree", int(degree[-1]), 0, MAX_LMAX)
        field = harmonic_maps(da, grid, template, degree, order).rename(da.name)
        long_name = da.attrs.get("source_long_name", "field of spherical harmonics")
        return field.assign_attrs(long_name=long_name, units=field_units(da))

    return apply_method(obj, run, _mode_dims)
