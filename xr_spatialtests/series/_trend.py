"""The trend of each cell's series, with a p-value that allows for serial correlation."""

from collections.abc import Hashable
from functools import partial
from typing import Any, Literal, get_args

import xarray as xr

from xr_spatialtests._labelled.arguments import check_choice
from xr_spatialtests._labelled.duration import warn_if_slow
from xr_spatialtests._labelled.variables import ResultVariable
from xr_spatialtests._numerics.engine.pairwise import count_pairs
from xr_spatialtests._numerics.engine.regression import TrendMethod, infer_trend
from xr_spatialtests._numerics.engine.results import Inference
from xr_spatialtests._questions.grouping import By
from xr_spatialtests._questions.null_mean import NullMean, refuse_a_line
from xr_spatialtests._questions.options import CELL_NOISE, CycleOption, NoiseOption, TimeOptions
from xr_spatialtests._questions.sizes import rate
from xr_spatialtests.series._blocks import Block
from xr_spatialtests.series._cells import Cells
from xr_spatialtests.series._column import AUTOCORRELATION, column_variables
from xr_spatialtests.series._inputs import apply_to_cells

_SLOPES = {
    "least-squares": "least-squares slope",
    "gls": "generalised least-squares slope",
    "theil-sen": "Theil–Sen slope",
}
_SECONDS_A_MEAN, _SECONDS_A_RANK, _SECONDS_A_PAIR = 1e-6, 2e-6, 1.2e-8


def _kernel(block: Block, **arguments: Any) -> Inference:
    return infer_trend(block.record, block.prior, **arguments)


def _run(cells: Cells, method: TrendMethod, per: str | None) -> xr.Dataset:
    cells.warn_if_slow(_SECONDS_A_MEAN)
    if method == "theil-sen":
        pairs = count_pairs(cells.reader.cycle.phases(cells.axis.position))
        warn_if_slow(
            (_SECONDS_A_PAIR * pairs + _SECONDS_A_RANK * cells.n_steps) * cells.n_cells,
            "Theil–Sen's time grows with the square of the record's length. Take monthly or "
            "annual means first, or use method='least-squares'.",
        )
    run = {"step": " per step", "1": f" per unit of {cells.dim}"}.get(cells.axis.elapsed_unit, "")
    units, factor = rate(cells.units, cells.axis, per)
    slope = ResultVariable(_SLOPES[method] + run, units, factor=factor)
    statistic = "score of the trend in the ranks" if method == "theil-sen" else "t of the slope"
    variables = column_variables("slope", slope, "no trend", statistic)
    variables |= AUTOCORRELATION | cells.drawn
    level, named = cells.options.level, cells.options.noise.named_test
    kernel = partial(_kernel, level=level, method=method, named=named, drawn=cells.is_lone)
    return cells.test("series.trend", kernel, variables, {"estimator": method})


def trend(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    *,
    method: TrendMethod = "least-squares",
    noise: NoiseOption | Literal["santer", "hamed-rao"] = "auto",
    replicates: Hashable | None = None,
    null: NullMean = 0,
    per: str | None = None,
    by: By | None = None,
    level: float = 0.05,
    dim: Hashable | None = None,
    cycle: CycleOption = "auto",
) -> xr.Dataset:
    """Estimate the trend of each cell, and test it against serially correlated noise.

    The slope is the one that ``polyfit`` gives. Its error depends on how persistent the noise is,
    which a short record fixes poorly, so the test is averaged over a family of noise models, each
    weighted by how well it fits. The interval excludes 0 exactly when the test rejects. Every cell
    keeps its own gaps, and the steps need not be even.

    Parameters
    ----------
    obj : DataArray, Dataset or DataTree
        Series of at least 8 time steps, with any other dimensions or none.
    method : {"least-squares", "gls", "theil-sen"}
        ``"gls"`` is the generalised estimate, which under persistent noise rests more on the ends
        of the record. ``"theil-sen"`` takes the median of the slopes between pairs of values, and
        tests the ranks. It suits rainfall, outliers and heavy tails. With a cycle, it pairs only
        values of the same month or day of the year.
    noise : str, float or DataArray
        What is assumed of the noise.

        - ``"auto"``: AR(1), with a small chance of slow noise under fast. ``"ar1"`` allows only
          the first kind, and ``"arma"`` gives both the same chance.
        - ``"white"``: independent values. This is the textbook t test or, with ``"theil-sen"``,
          the Mann–Kendall test. A number is a known AR(1) coefficient.
        - ``"pooled"``: the cells of a map teach each other which models are likely.
        - A DataArray: a control run of any length on the same cells teaches that. A record whose
          noise is plainly of another kind overrules it.
        - ``"santer"``, for least squares, and ``"hamed-rao"``, for Theil–Sen: the corrections
          that those authors published. They raise more false alarms than the default.
    replicates : str, optional
        A dimension of ensemble members. Their mean is tested, and their differences show the noise.
    null : 0 or list of DataArray
        Series along time, such as an ENSO index, to fit beside the trend. A step that one of them
        lacks is left out.
    per : str, optional
        The slope's unit of time, such as ``"decade"``.
    by : {"season", "month"}, optional
        Test each season, or each calendar month, through its one mean a year. December joins the
        following January. A season that lacks any of its steps is left out. Indices and other
        records are grouped alike, and an index with one value a year serves every season.
    level : float
        The interval has confidence 1 − ``level``.
    dim : str, optional
        The time dimension, if it is not recognised.
    cycle : "auto", number or None
        Fit the mean annual and daily cycles beside the trend, a cycle of this many steps, or none.

    Returns
    -------
    Dataset
        These variables, for each cell. The p-values are not adjusted for their number: see
        :func:`~xr_spatialtests.adjust_pvalues`.

        - ``slope``, ``slope_lower`` and ``slope_upper``. They are per year for dates and for
          numbers with a unit of time, and otherwise per unit of the coordinate.
        - ``statistic`` and ``pvalue``; and ``pvalue_independent``, the textbook test that takes
          the steps to be independent.
        - ``detectable``, the slope that would have been found four times in five.
        - The residuals' ``autocorrelation``, and the ``effective_steps`` that they amount to.
        - ``n``, the steps used; ``n_suspect``, the values such as -999 among them; and ``status``.
        - With a control or members, ``control_share``: the weight that the record leaves to them.
          Below 0.5, it has overruled them.
        - With ``by``, a dimension ``season`` or ``month``, and ``n_incomplete``, the number left
          out. Time is then counted along ``year``.
        - For a single series, ``observed`` and ``fit``, along time.

    Raises
    ------
    ValueError
        If no time dimension is found, it has too few or repeated steps, or steps too long for
        ``by``; or if ``null`` is a polynomial, which leaves no slope to test.
    TypeError
        If the values are not real numbers.

    References
    ----------
    Hamed, K. H. and Rao, A. R. (1998). A modified Mann-Kendall trend test for autocorrelated data.
    Journal of Hydrology 204, 182–196.

    Harville, D. A. (1974). Bayesian inference for variance components using only error contrasts.
    Biometrika 61, 383–385.

    Santer, B. D. and others (2008). Consistency of modelled and observed temperature trends in the
    tropical troposphere. International Journal of Climatology 28, 1703–1722.

    Sen, P. K. (1968). Estimates of the regression coefficient based on Kendall's tau. Journal of
    the American Statistical Association 63, 1379–1389.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import xr_spatialtests as xst
    >>> year = xr.DataArray(np.arange(1950, 2023), dims="year")
    >>> noise = np.random.default_rng(0).normal(0, 0.2, 73)
    >>> tas = (0.02 * year + noise).assign_coords(year=year).assign_attrs(units="K")
    >>> result = tas.series.trend()
    >>> round(float(result.slope), 2), result.slope.units, bool(result.pvalue < 0.001)
    (0.02, 'K year^-1', True)
    """
    check_choice("method", method, get_args(TrendMethod))
    options = TimeOptions.checked(
        dim=dim,
        cycle=cycle,
        null=null,
        noise=noise,
        replicates=replicates,
        level=level,
        by=by,
        noise_words=[*CELL_NOISE, "santer", "hamed-rao"],
    )
    options.noise.check_method(method)
    refuse_a_line(options.null, "series")
    return apply_to_cells(partial(_run, method=method, per=per), obj, options)
