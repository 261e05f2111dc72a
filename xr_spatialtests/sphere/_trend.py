"""A linear trend in a field: whether, where and at which scales."""

from collections.abc import Hashable
from typing import Any, Literal

import xarray as xr

from xr_spatialtests._fields.record import RecordOptions
from xr_spatialtests._labelled.variables import ResultVariable, detectable
from xr_spatialtests._numerics.engine.field import (
    infer_trend,
)
from xr_spatialtests._questions.breaks import BEST_MODEL
from xr_spatialtests._questions.null_mean import NullMean, refuse_a_line
from xr_spatialtests._questions.options import CycleOption
from xr_spatialtests._questions.sizes import rate
from xr_spatialtests.sphere import _along_time as shared
from xr_spatialtests.sphere import _patterns as patterns


def _run(field: shared.Field, options: shared.MeanOptions, per: str | None) -> xr.Dataset:
    record = field.record
    units, factor = rate(record.units, record.axis, per)
    slope = ResultVariable("least-squares slope", units, factor=factor)
    variables = shared.verdict(record, "no trend") | {"best_model": BEST_MODEL}
    variables |= patterns.pattern("slope", slope, "slope", record)
    variables |= detectable(units, factor) | patterns.drawn(record)
    outcome = options.run(infer_trend, [field], variables)
    outcome.summarise("slope")
    outcome.map_cell_by_cell("slope")
    return outcome.result("sphere.trend")


def trend(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    lmin: int = 0,
    lmax: int | None = None,
    *,
    null: NullMean = 0,
    per: str | None = None,
    noise: shared.FieldNoise = "auto",
    replicates: Hashable | None = None,
    level: float = 0.05,
    n_resamples: int = 999,
    seed: int = 0,
    dim: Hashable | None = None,
    healpix_order: Literal["ring", "nested"] | None = None,
    weights: Any = None,
    missing: Literal["strict", "drop"] = "strict",
    cycle: CycleOption = "auto",
) -> xr.Dataset:
    """Test whether a field has a linear trend, find its scales, and map it.

    The statistic adds the squared t of the least-squares slope over the coefficients, so trends of
    opposite sign cannot cancel. It gives one p-value for the whole field. For one in each cell, see
    :func:`xr_spatialtests.series.trend`.

    Parameters
    ----------
    obj : DataArray, Dataset or DataTree
        A global or regional field over at least 8 time steps, or its :func:`harmonics`. Steps may
        be absent.
    lmin, lmax : int
        The degrees to test. ``lmax`` is 12 by default, or the most that the grid resolves.
    null : 0 or list of DataArray
        Series along time, such as an ENSO index, to fit beside the trend.
    per : str, optional
        The unit of time of a slope, such as ``"decade"``.
    noise : "auto" or DataArray
        A control run of any length on the same cells, which shows what noise is likely.
    replicates : str, optional
        A dimension of ensemble members. Their mean is tested, and their differences show the noise.
    level : float
        The level of ``threshold``, ``best_model`` and the status ``inconclusive``.
    n_resamples : int
        The size of the bootstrap. 0 skips it, and ``pvalue`` is NaN.
    seed : int
        The same seed gives the same p-values.
    dim, healpix_order, weights, missing
        As in :func:`harmonics`.
    cycle : "auto", number or None
        Remove the mean annual and daily cycles, a cycle of this many steps, or none.

    Returns
    -------
    Dataset
        ``statistic``, ``pvalue``, ``threshold`` and ``status``. On ``degree``:
        ``pvalue_by_degree`` and ``effective_steps``. The map ``slope`` is each cell's own
        least-squares slope or, for coefficients, that of the tested degrees. It is per year for
        dates, else per unit of the coordinate, as are ``rms_slope``, the ``detectable`` one,
        and ``mean_slope``, whose interval is ``mean_slope_lower`` to ``mean_slope_upper``. A step
        or a curve has a slope too, so ``best_model`` says which shape fits best. On time: the
        leading pattern's series ``observed``, and its ``fit``.

    Raises
    ------
    ValueError
        If the grid or the time axis cannot be read, ``null`` is a polynomial, which leaves no
        slope to test, or a covariate cannot be paired with the data.

    References
    ----------
    Wu, C. F. J. (1986). Jackknife, bootstrap and other resampling methods in regression analysis.
    Annals of Statistics 14, 1261–1295.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> field = xst.simulate.spharma(73, 4, ar=0.3)
    >>> result = (field + 0.05 * field.time.dt.year).sphere.trend(lmax=4)
    >>> float(result.pvalue), round(float(result.mean_slope), 2)
    (0.001, 0.05)
    """
    field = RecordOptions(lmin, lmax, dim, healpix_order, weights, missing, cycle)
    options = shared.MeanOptions.checked(field, null, noise, replicates, level, n_resamples, seed)
    options.warn_if_too_few("no trend can be found")
    refuse_a_line(options.time.null, "sphere")
    return options.apply(lambda one: _run(one, options, per), obj)
