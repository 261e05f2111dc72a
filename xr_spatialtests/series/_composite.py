"""How each cell differs at the steps where a condition holds, such as El Niño winters."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_spatialtests._decoding.units import difference_units
from xr_spatialtests._labelled.variables import ResultVariable, count
from xr_spatialtests._numerics.engine.regression import infer_regression
from xr_spatialtests._questions.grouping import By
from xr_spatialtests._questions.null_mean import NullMean
from xr_spatialtests._questions.options import CycleOption, NoiseOption, TimeOptions
from xr_spatialtests._questions.paired import Paired, named_series
from xr_spatialtests.series._blocks import Block
from xr_spatialtests.series._cells import Cells
from xr_spatialtests.series._column import AUTOCORRELATION, IndexValues, column_variables
from xr_spatialtests.series._inputs import apply_to_cells

_REMEDY = (
    "Make it with a comparison, as in nino > 0.5, and mask the steps to leave out, as with "
    ".where(abs(nino) > 0.5)."
)


@dataclass(frozen=True)
class _Counts:
    """The number of each series' values where the condition is true, and where it is false."""

    n: np.ndarray
    n_other: np.ndarray


def _as_indicator(values: np.ndarray) -> np.ndarray:
    """Return true, false and missing as 1, 0 and NaN. Masking makes floats or objects of them."""
    known = ~pd.isna(values)
    odd = values[known]
    if values.dtype.kind in "biufO":
        odd = odd[(odd != 0) & (odd != 1)]
    if odd.size:
        raise TypeError(f"where must be boolean, but holds values such as {odd[0]}. {_REMEDY}")
    return np.where(known, values, np.nan).astype(float)


def _read_where(where: Any) -> tuple[str, xr.DataArray]:
    """Return the condition's name and its indicator. Lazy values are checked when computed."""
    if isinstance(where, xr.Dataset) and len(where) == 1:
        (where,) = where.values()
    if isinstance(where, pd.Series):
        where = pd.Series(_as_indicator(where.to_numpy()), where.index, name=where.name)
    elif not isinstance(where, xr.DataArray):
        raise TypeError(f"where must be a boolean DataArray along time. {_REMEDY}")
    elif where.chunks is None:
        where = where.copy(data=_as_indicator(where.to_numpy())).drop_attrs(deep=False)
    else:
        data = where.data.map_blocks(_as_indicator, meta=np.empty((0,) * where.ndim))
        where = where.copy(data=data).drop_attrs(deep=False)
    (indicator,) = named_series(where, "where").values()
    return "the condition" if where.name is None else str(where.name), indicator


def _check_both_occur(where: Paired) -> None:
    """Refuse a condition that leaves nothing to compare. A lazy one gets a status instead."""
    if where.values.chunks is not None or not where.values.size:
        return
    paired = where.at().to_numpy()
    for value, word in ((1, "true"), (0, "false")):
        if not (paired == value).any():
            raise ValueError(
                f"where is never {word} at the steps of the data, so there is nothing to compare. "
                "Change its threshold, or use a longer record."
            )


def _kernel(block: Block, level: float, drawn: bool) -> list[Any]:
    # Under by=, a season in which the condition changes is of neither kind.
    (share,), present = block.indices, ~np.isnan(block.record.values)
    indicator = np.where((share == 0) | (share == 1), share, np.nan)
    inference = infer_regression(block.record, [indicator], block.prior, level, drawn=drawn)
    counts = _Counts(*(np.sum(present & (indicator == value), axis=1) for value in (1, 0)))
    return [inference, counts, IndexValues(indicator[:, None])]


def _run(cells: Cells, name: str, indicator: xr.DataArray) -> xr.Dataset:
    where = cells.pair(indicator, "where")
    _check_both_occur(where)
    cells = replace(cells, indices={name: where})
    cells.check_distinct("To set some months against the others, pass cycle=None.")
    size = ResultVariable("mean where true less mean where false", difference_units(cells.units))
    variables = column_variables("difference", size, "no difference", "t of the difference")
    variables |= AUTOCORRELATION
    variables["n"] = count("number of time steps used where the condition is true")
    variables["n_other"] = count("number of time steps used where the condition is false")
    if cells.is_lone:
        variables |= cells.drawn
        variables["index_values"] = ResultVariable(
            "1 where the condition is true, and 0 where false", sizes={cells.dim: cells.n_steps}
        )
    kernel = partial(_kernel, level=cells.options.level, drawn=cells.is_lone)
    return cells.test("series.composite", kernel, variables, {"where": name})


def composite(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    where: xr.DataArray,
    *,
    null: NullMean = 0,
    noise: NoiseOption = "auto",
    replicates: Hashable | None = None,
    by: By | None = None,
    level: float = 0.05,
    dim: Hashable | None = None,
    cycle: CycleOption = "auto",
) -> xr.Dataset:
    """Test in each cell whether the mean differs at the steps where a condition holds.

    This is a regression on a column of ones and zeros, so the estimate is the difference of two
    plain means. Every step keeps its true time, which tells the test how far the two sets of steps
    share their noise. With ``noise="white"`` it is the pooled t test.

    Parameters
    ----------
    obj : DataArray, Dataset or DataTree
        Series of at least 8 time steps, with any other dimensions or none.
    where : DataArray
        True or false along time, and perhaps by cell. It is matched to the data by its dates.
        Steps where it is missing are left out, so ``(nino > 0).where(abs(nino) > 0.5)`` sets El
        Niño against La Niña alone. With ``by``, so is a season in which it changes. Note that
        ``nino > 0.5`` is false, and not missing, where ``nino`` is missing.
    null : int or list of DataArray
        The mean that is taken for granted. Pass ``null=1`` to allow for a trend.
    level : float
        The interval has confidence 1 − ``level``.
    noise, replicates, by, dim, cycle
        As in :func:`trend`.

    Returns
    -------
    Dataset
        These variables, for each cell. The p-values are not adjusted for their number.

        - ``difference``, the mean where true less the mean where false, once the cycle and
          ``null`` are allowed for; with ``difference_lower`` and ``difference_upper``.
        - ``n`` and ``n_other``, the numbers of steps used where it is true and where it is false.
        - ``statistic``, ``pvalue``, ``pvalue_independent``, ``detectable``, ``status`` and the
          other notes of :func:`trend`.
        - For a single series, ``observed``, ``fit`` and the condition as ``index_values``, along
          time.

    Raises
    ------
    TypeError
        If ``where`` holds anything but true, false and missing values.
    ValueError
        If ``where`` is never true or never false, has another time step, overlaps the record in
        fewer than 8 steps, or follows from the cycle and ``null``.

    References
    ----------
    von Storch, H. and Zwiers, F. W. (1999). Statistical Analysis in Climate Research. Cambridge
    University Press.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import xr_spatialtests as xst
    >>> rng = np.random.default_rng(0)
    >>> nino, noise = (xr.DataArray(rng.normal(size=60), dims="time") for _ in range(2))
    >>> rain = 2 * (nino > 0.5) + 0.2 * noise
    >>> result = rain.series.composite(nino > 0.5)
    >>> round(float(result.difference)), bool(result.pvalue < 0.001)
    (2, True)
    """
    options = TimeOptions.checked(
        dim=dim, cycle=cycle, null=null, noise=noise, replicates=replicates, level=level, by=by
    )
    name, indicator = _read_where(where)
    return apply_to_cells(partial(_run, name=name, indicator=indicator), obj, options)
