"""A field's response to an index: whether it has one, where, and at which scales."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, Literal

import xarray as xr

from xr_spatialtests._fields.record import RecordOptions
from xr_spatialtests._labelled.results import as_lazy_as, check_names_free
from xr_spatialtests._labelled.variables import ResultVariable, along, detectable
from xr_spatialtests._numerics.engine.field import infer_regression
from xr_spatialtests._numerics.engine.record import MIN_STEPS
from xr_spatialtests._questions.indices import (
    check_distinct,
    coefficient_units,
    index_units,
    term_sizes,
    with_terms,
)
from xr_spatialtests._questions.null_mean import NullMean
from xr_spatialtests._questions.options import CycleOption
from xr_spatialtests._questions.paired import named_series, pair_with
from xr_spatialtests.sphere import _along_time as shared
from xr_spatialtests.sphere import _patterns as patterns


def _run(
    field: shared.Field, options: shared.MeanOptions, on: dict[str, xr.DataArray]
) -> xr.Dataset:
    record, indices = field.record, {}
    for name, index in on.items():
        indices[name] = pair_with(index, record.source, record.dim, f"In on=, {name}", cells=False)
        indices[name].require(MIN_STEPS)
    null = options.time.null_mean(record.source, record.dim, record.axis)[0]
    check_distinct(indices, 0, null.terms, record.design, record.axis.order)

    units, terms = coefficient_units(record.units, indices), term_sizes(indices)
    check_names_free(record.source, map(str, terms))
    size = ResultVariable("least-squares coefficient of the index", units[0])
    sizes = patterns.pattern("coefficient", size, "coefficient", record) | detectable(units[0])
    variables = along(terms, shared.verdict(record, "no response") | sizes | patterns.drawn(record))
    outcome = options.run(infer_regression, [field], variables, indices)
    outcome.summarise("coefficient")
    outcome.map_cell_by_cell("coefficient")
    paired = shared.index_values(indices, record).variable
    values = as_lazy_as(outcome.arrays["status"], paired if terms else paired[0])
    outcome.add("index_values", values, ResultVariable(", ".join(indices), index_units(indices)[0]))
    outcome.settings["on"] = ", ".join(indices)
    by_index = dict.fromkeys(sizes, units) | {"index_values": index_units(indices)}
    return with_terms(outcome.result("sphere.regress"), indices, by_index)


def regress(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    on: xr.DataArray | Sequence[xr.DataArray] | xr.Dataset,
    lmin: int = 0,
    lmax: int | None = None,
    *,
    null: NullMean = 0,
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
    """Test whether a field as a whole responds to an index, find the scales, and map the response.

    This is the test of :func:`trend`, with the index in the place of time. It gives one p-value for
    the whole field. For one in each cell, see :func:`xr_spatialtests.series.regress`.

    Parameters
    ----------
    obj : DataArray, Dataset or DataTree
        A global or regional field over at least 8 time steps, or its :func:`harmonics`. Steps may
        be absent.
    on : DataArray, list of DataArray, or Dataset
        Series along time; a pandas Series or DataFrame will do. They are matched to the data by
        their dates, and a step that one of them lacks is left out. Each is tested beside the
        others.
    lmin, lmax : int
        The degrees to test. ``lmax`` is 12 by default, or the most that the grid resolves.
    null : int or list of DataArray
        The mean that is taken for granted. Pass ``null=1`` if both may merely share a trend.
    noise, replicates, level, n_resamples, seed, cycle
        As in :func:`trend`.
    dim, healpix_order, weights, missing
        As in :func:`harmonics`.

    Returns
    -------
    Dataset
        These variables, along ``term`` if there are several indices.

        - ``statistic``, ``pvalue``, ``threshold`` and ``status``; and along ``degree``,
          ``pvalue_by_degree`` and ``effective_steps``.
        - The map ``coefficient``, in the data's unit per the index's. It is each cell's own
          least-squares coefficient or, for coefficients, that of the tested degrees.
        - Its area mean ``mean_coefficient``, with ``mean_coefficient_lower`` and
          ``mean_coefficient_upper``; its ``rms_coefficient``; and the ``detectable`` one.
        - Along time: the leading pattern's series ``observed``, its ``fit``, and the paired
          ``index_values``.

    Raises
    ------
    ValueError
        If the grid or the time axis cannot be read; or if an index overlaps the record in fewer
        than 8 steps, has another time step, or follows from the other indices and ``null``.

    References
    ----------
    Wu, C. F. J. (1986). Jackknife, bootstrap and other resampling methods in regression analysis.
    Annals of Statistics 14, 1261–1295.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import xr_spatialtests as xst
    >>> noise = xst.simulate.spharma(60, 4, ar=0.3)
    >>> enso = xr.DataArray(np.random.default_rng(1).normal(size=60), {"time": noise.time})
    >>> result = (noise + 2 * enso).sphere.regress(enso, lmax=4)
    >>> float(result.pvalue), round(float(result.mean_coefficient))
    (0.001, 2)
    """
    field = RecordOptions(lmin, lmax, dim, healpix_order, weights, missing, cycle)
    options = shared.MeanOptions.checked(field, null, noise, replicates, level, n_resamples, seed)
    options.warn_if_too_few("no response can be found")
    return options.apply(partial(_run, options=options, on=named_series(on)), obj)
