"""The spherical CUSUM test (Caponera, Marinucci and Vidotto, 2026)."""

from collections.abc import Hashable
from functools import partial
from typing import Any, Literal

import xarray as xr

from xr_spatialtests._decoding.units import difference_units
from xr_spatialtests._fields.record import RecordOptions
from xr_spatialtests._labelled.arguments import check_choice, check_integer
from xr_spatialtests._labelled.variables import ResultVariable, detectable
from xr_spatialtests._numerics.engine.field import (
    infer_cusum,
)
from xr_spatialtests._numerics.published_cusum import FUNCTIONALS, Functional, integer_cube_root
from xr_spatialtests._questions.dates import dates_at
from xr_spatialtests._questions.null_mean import NullMean
from xr_spatialtests._questions.options import CycleOption
from xr_spatialtests.sphere import _along_time as shared

_STATISTICS = {"ks": "largest absolute value", "cvm": "mean square"}


def _run(
    field: shared.Field, options: shared.MeanOptions, bandwidth: int | None, functional: Functional
) -> xr.Dataset:
    record = field.record
    lags = integer_cube_root(record.n_steps) if bandwidth is None else bandwidth
    lags = check_integer("bandwidth", lags, 0, record.n_steps - 2)
    variables = shared.verdict(record, "no change") | detectable(difference_units(record.units))
    variables |= {
        "statistic": ResultVariable(f"{_STATISTICS[functional]} of the CUSUM process"),
        "pvalue": ResultVariable(
            "p-value of no change, in the summed coefficients or at any degree"
        ),
        "threshold": ResultVariable("statistic past which pvalue_summed is at most 0.05"),
        "pvalue_summed": ResultVariable(
            "p-value of no change in the mean of the summed coefficients"
        ),
        "pvalue_isotropic": ResultVariable("published p-value, valid for an isotropic field"),
        "effective_steps": ResultVariable("effective number of independent time steps"),
        "process": ResultVariable("CUSUM process", sizes={record.dim: record.n_steps}),
    }
    test = partial(infer_cusum, bandwidth=lags, functional=functional)
    variables["peak_index"] = ResultVariable("number of time steps before the peak")
    outcome = options.run(test, [field], variables)
    outcome.to_field_units()
    arrays = outcome.arrays
    arrays["pvalue_isotropic"] = arrays["pvalue_isotropic"].where(~record.masked.variable)
    peak = dates_at(arrays["peak_index"], record.coefficients, record.dim)
    del outcome.variables["peak_index"]
    label = ResultVariable("time step at which the process peaks", peak.attrs.get("units"))
    outcome.add("peak_time", peak, label)
    label = ResultVariable("lags in the long-run variance of the statistic")
    outcome.add("bandwidth", xr.full_like(arrays["statistic"], lags, dtype=int), label)
    outcome.settings |= {"bandwidth": lags, "functional": functional}
    return outcome.result("sphere.cusum")


def cusum(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    lmin: int = 0,
    lmax: int | None = None,
    *,
    null: NullMean = 0,
    bandwidth: int | None = None,
    functional: Functional = "ks",
    noise: shared.FieldNoise = "auto",
    replicates: Hashable | None = None,
    n_resamples: int = 999,
    seed: int = 0,
    dim: Hashable | None = None,
    healpix_order: Literal["ring", "nested"] | None = None,
    weights: Any = None,
    missing: Literal["strict", "drop"] = "strict",
    cycle: CycleOption = "auto",
) -> xr.Dataset:
    """Test whether the mean of a global field has changed, within a window of degrees.

    The statistic adds the coefficients, so changes of opposite sign cancel, and it depends on
    where longitude starts. ``pvalue_by_degree`` has neither weakness, and ``pvalue`` combines
    the two tests.

    Parameters
    ----------
    obj : DataArray, Dataset or DataTree
        A global field over at least 8 time steps, or its :func:`harmonics`.
    lmin, lmax : int
        The degrees to test. ``lmax`` is 12 by default, or the most that the grid resolves.
    null : int or list of DataArray
        The mean that is taken for granted, as in :func:`breaks`.
    bandwidth : int, optional
        The lags in the long-run variance of ``statistic``; by default the integer cube root of
        the number of steps. ``pvalue`` does not depend on it.
    functional : {"ks", "cvm"}
        ``statistic`` is the largest absolute value of the process, or its mean square.
    noise : "auto" or DataArray
        A control run of any length on the same cells, which shows what noise is likely.
    replicates : str, optional
        A dimension of ensemble members. Their mean is tested, and their differences show the noise.
    n_resamples : int
        The sign flips behind ``pvalue_by_degree``. 0 gives the published test alone.
    seed : int
        The same seed gives the same p-values.
    dim, healpix_order, weights, missing
        As in :func:`harmonics`.
    cycle : "auto", number or None
        Remove the mean annual and daily cycles, a cycle of this many steps, or none.

    Returns
    -------
    Dataset
        - ``statistic``, ``process`` (along time) and ``pvalue_isotropic``, as published. The last
          is NaN under a mask or with ``null``.
        - ``pvalue_summed`` tests the summed coefficients as any series, and so allows for their
          correlation and for persistence. ``statistic`` is past ``threshold`` when it is at most
          0.05.
        - ``pvalue_by_degree`` and ``detectable`` are those of :func:`breaks`.
        - ``pvalue`` decides the verdict. It is twice the smallest of ``pvalue_summed`` and
          ``pvalue_by_degree``, and at most 1.
        - ``peak_time`` is the step at which the process peaks: the last before a change.
        - ``bandwidth``, ``effective_steps`` and ``status``.

    Raises
    ------
    ValueError
        If the grid is not global, the time axis cannot be read, or ``bandwidth`` is too wide.

    References
    ----------
    Caponera, Marinucci and Vidotto (2026). Journal of the American Statistical Association.
    doi:10.1080/01621459.2026.2639148

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> field = xst.simulate.spherical_ar(73, 12, step=0.05)
    >>> bool(field.sphere.cusum().pvalue < 0.01)
    True
    """
    check_choice("functional", functional, FUNCTIONALS)
    field = RecordOptions(lmin, lmax, dim, healpix_order, weights, missing, cycle, needs_globe=True)
    options = shared.MeanOptions.checked(field, null, noise, replicates, 0.05, n_resamples, seed)
    return options.apply(lambda one: _run(one, options, bandwidth, functional), obj)
