"""How each cell's series varies with an index, such as ENSO or CO₂."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from xr_spatialtests._labelled.arguments import check_choice
from xr_spatialtests._labelled.results import check_names_free
from xr_spatialtests._labelled.variables import STATUS_VARIABLE, ResultVariable, along
from xr_spatialtests._numerics.engine.regression import RegressionMethod, infer_regression
from xr_spatialtests._numerics.lag_search import (
    correlation_of_tests,
    noise_autocorrelation,
    pvalue_over_lags,
)
from xr_spatialtests._questions.grouping import By
from xr_spatialtests._questions.indices import (
    check_lags,
    coefficient_units,
    index_units,
    term_sizes,
    with_terms,
)
from xr_spatialtests._questions.null_mean import NullMean
from xr_spatialtests._questions.options import CELL_NOISE, CycleOption, NoiseOption, TimeOptions
from xr_spatialtests._questions.paired import named_series
from xr_spatialtests.series._blocks import Block
from xr_spatialtests.series._cells import Cells
from xr_spatialtests.series._column import AUTOCORRELATION, IndexValues, column_variables
from xr_spatialtests.series._inputs import apply_to_cells

_SECONDS_A_MEAN = 1e-6
_OVER_LAGS = {"long_name": "p-value at this lag, adjusted for the lags tried", "units": "1"}


@dataclass(frozen=True)
class _BetweenLags:
    """The correlation of each index's test with that at the lag before, by (series, index)."""

    lag_correlation: np.ndarray


def _kernel(block: Block, drawn: bool, **arguments: Any) -> list[Any]:
    record = block.record
    inference = infer_regression(record, block.indices, block.prior, drawn=drawn, **arguments)
    records: list[Any] = [inference]
    if drawn:
        records.append(IndexValues(np.stack(block.indices, axis=1)))
    if block.previous_indices is not None:
        pairs = zip(block.previous_indices, block.indices, strict=True)
        phi = noise_autocorrelation(inference, record, block.prior.models)
        each = [correlation_of_tests(pair, record.present, record.design, phi) for pair in pairs]
        records.append(_BetweenLags(np.transpose(each)))
    return records


def _with_pvalue_over_lags(result: xr.Dataset) -> xr.Dataset:
    pvalue = result["pvalue"].variable
    adjusted = xr.apply_ufunc(
        pvalue_over_lags,
        pvalue,
        result["lag_correlation"].variable,
        input_core_dims=[["lag"], ["lag"]],
        output_core_dims=[["lag"]],
        dask="parallelized",
        output_dtypes=[float],
    )
    adjusted = xr.Variable(pvalue.dims, adjusted.transpose(*pvalue.dims).data, _OVER_LAGS)
    return result.drop_vars("lag_correlation").assign(pvalue_over_lags=adjusted)


def _run(
    cells: Cells, on: dict[str, xr.DataArray], method: RegressionMethod, lag: int | list[int]
) -> xr.Dataset:
    lags = sorted(lag) if isinstance(lag, list) else [lag]
    indices = {name: cells.pair(index, f"In on=, {name}", lags) for name, index in on.items()}
    cells = replace(cells, indices=indices, lags=lags if isinstance(lag, list) else lag)
    cells.check_distinct()
    cells.warn_if_slow(_SECONDS_A_MEAN * len(indices), "Try fewer lags. " * (len(lags) > 1))

    units, terms = coefficient_units(cells.units, indices), term_sizes(indices)
    check_names_free(cells.source, [*map(str, terms), *["lag"] * isinstance(lag, list)])
    size = ResultVariable("coefficient of the index", units[0])
    of_index = column_variables("coefficient", size, "a coefficient of 0", "t of the coefficient")
    of_index["correlation"] = ResultVariable(
        f"{'partial ' * bool(terms)}correlation with the index"
    )
    of_index["status"] = STATUS_VARIABLE
    if isinstance(lag, list):
        of_index["lag_correlation"] = ResultVariable("correlation with the test at the lag before")
    if cells.is_lone:
        of_index["index_values"] = ResultVariable(
            ", ".join(indices), index_units(indices)[0], sizes={cells.dim: cells.n_steps}
        )
    variables = along(terms, of_index) | cells.drawn | AUTOCORRELATION
    variables["r_squared"] = ResultVariable(
        "share of the variance about the null that is explained"
    )

    level, named = cells.options.level, cells.options.noise.named_test
    kernel = partial(_kernel, level=level, method=method, named=named, drawn=cells.is_lone)
    settings = {"estimator": method, "on": ", ".join(indices)}
    result = cells.test("series.regress", kernel, variables, settings)
    if isinstance(lag, list):
        result = _with_pvalue_over_lags(result)
        result = result if lag == lags else result.sel(lag=lag)
    elif lag:
        result.attrs["lag"] = lag
    sizes = [name for name in of_index if name.startswith(("coefficient", "detectable"))]
    by_index = dict.fromkeys(sizes, units) | {"index_values": index_units(indices)}
    return with_terms(result, indices, by_index)


def regress(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    on: xr.DataArray | Sequence[xr.DataArray] | xr.Dataset,
    *,
    lag: int | Sequence[int] = 0,
    method: RegressionMethod = "least-squares",
    null: NullMean = 0,
    noise: NoiseOption | Literal["santer"] = "auto",
    replicates: Hashable | None = None,
    by: By | None = None,
    level: float = 0.05,
    dim: Hashable | None = None,
    cycle: CycleOption = "auto",
) -> xr.Dataset:
    """Regress each cell on one or more indices, and correlate it with them.

    The coefficient is that of ordinary least squares, with each index fitted beside the others. Its
    test and its interval allow for serial correlation, as those of :func:`trend` do. With
    ``noise="white"`` and one index, the correlation and the p-value are those of ``pearsonr``.

    Parameters
    ----------
    obj : DataArray, Dataset or DataTree
        Series of at least 8 time steps, with any other dimensions or none.
    on : DataArray, list of DataArray, or Dataset
        Series along time, or fields on the same cells; a pandas Series or DataFrame will do. They
        are matched to the data by their dates, and a step that one of them lacks is left out.
    lag : int or sequence of int
        The number of time steps by which the indices lead the data, so that with monthly data
        ``lag=3`` pairs April with the index of January. A lag counts time and not rows, and uses
        values of an index that lie beyond the ends of the data. A sequence gives a dimension
        ``lag``, for one read of the data. With ``by``, the lag is applied before the means,
        and that of an annual index counts years.
    method : {"least-squares", "gls"}
        ``"gls"`` is the generalised estimate. It is the sharper one if the relation is the same at
        all time scales. Otherwise it measures the relation from one step to the next, which may be
        far weaker than the slow one.
    null : int or list of DataArray
        The mean that is taken for granted. Pass ``null=1`` if both may merely share a trend.
    level : float
        The interval has confidence 1 − ``level``.
    noise, replicates, by, dim, cycle
        As in :func:`trend`.

    Returns
    -------
    Dataset
        These variables, for each cell, and along ``term`` if there are several indices. The
        p-values are not adjusted for the number of cells.

        - ``coefficient``, in the data's unit per the index's, with ``coefficient_lower`` and
          ``coefficient_upper``.
        - ``correlation``, after the cycle, ``null`` and any other indices are taken out of both;
          and ``r_squared``, the share of the variance about the cycle and ``null`` that the
          indices explain together.
        - ``statistic``, ``pvalue``, ``pvalue_independent``, ``detectable``, ``n``, ``status`` and
          the other notes of :func:`trend`.
        - With several lags, ``pvalue_over_lags``: each lag's p-value, adjusted for all the lags
          that were tried. Quote this one for a lag that you chose because it was the strongest.
        - For a single series, ``observed``, ``fit`` and the paired ``index_values``, along time.

    Raises
    ------
    ValueError
        If an index overlaps the record in fewer than 8 steps at some lag, has another time step or
        other cells, or follows from the other indices and ``null``.

    References
    ----------
    Harville, D. A. (1974). Bayesian inference for variance components using only error contrasts.
    Biometrika 61, 383–385.

    Worsley, K. J. (1982). An improved Bonferroni inequality and applications. Biometrika 69,
    297–302.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import xr_spatialtests as xst
    >>> rng = np.random.default_rng(0)
    >>> enso, noise = (xr.DataArray(rng.normal(size=60), dims="time") for _ in range(2))
    >>> result = (0.8 * enso + 0.1 * noise).series.regress(enso)
    >>> round(float(result.coefficient), 1), bool(result.pvalue < 0.001)
    (0.8, True)

    A response that comes three steps later:

    >>> result = (enso.shift(time=3) + noise).series.regress(enso, lag=range(-6, 7))
    >>> int(result.correlation.idxmax("lag"))
    3
    """
    check_choice("method", method, get_args(RegressionMethod))
    options = TimeOptions.checked(
        dim=dim,
        cycle=cycle,
        null=null,
        noise=noise,
        replicates=replicates,
        level=level,
        by=by,
        noise_words=[*CELL_NOISE, "santer"],
    )
    options.noise.check_method(method)
    run = partial(_run, on=named_series(on), method=method, lag=check_lags(lag))
    return apply_to_cells(run, obj, options)
