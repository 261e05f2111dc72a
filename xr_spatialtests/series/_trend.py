"""The trend of each cell's series, with a p-value that allows for serial correlation."""

from collections.abc import Hashable
from functools import partial
from typing import get_args

import xarray as xr

from xr_spatialtests._labelled.arguments import check_choice
from xr_spatialtests._labelled.duration import warn_if_slow
from xr_spatialtests._labelled.variables import (
    ResultVariable,
    detectable,
    with_interval,
)
from xr_spatialtests._numerics.old_engine.coefficient import Results
from xr_spatialtests._numerics.old_engine.pairwise import count_pairs
from xr_spatialtests._numerics.old_engine.trend import TrendMethod, infer_trend
from xr_spatialtests._questions.null_mean import NullMean, refuse_a_line
from xr_spatialtests._questions.options import CycleOption, NoiseOption, TimeOptions
from xr_spatialtests._questions.sizes import rate
from xr_spatialtests.series._blocks import Block
from xr_spatialtests.series._cells import Cells
from xr_spatialtests.series._inputs import apply_to_cells

_SECONDS_A_MEAN, _SECONDS_A_RANK, _SECONDS_A_PAIR = 1e-6, 2e-6, 1.2e-8


def _test(method: TrendMethod, level: float, drawn: bool, block: Block) -> Results:
    return block.run(lambda sample, _: infer_trend(sample, method, level, drawn))


def _run(cells: Cells, method: TrendMethod, per: str | None) -> xr.Dataset:
    cells.warn_if_slow(_SECONDS_A_MEAN)
    if method == "theil-sen":
        pairs = count_pairs(cells.series[0].reader.cycle.phases(cells.axis.position))
        warn_if_slow(
            (_SECONDS_A_PAIR * pairs + _SECONDS_A_RANK * cells.n_steps) * cells.n_cells,
            "Theil–Sen's time grows with the square of the record's length. Take monthly or "
            "annual means first, or use method='least-squares'.",
        )
    unit = {"step": " per step", "1": f" per unit of {cells.dim}"}.get(cells.axis.elapsed_unit, "")
    name, of = ("Theil–Sen", " of the ranks") if method == "theil-sen" else ("least-squares", "")
    units, factor = rate(cells.units, cells.axis, per)
    slope = ResultVariable(f"{name} slope{unit}", units, factor=factor)
    variables = with_interval("slope", slope) | detectable(units, factor)
    variables |= {
        "statistic": ResultVariable(
            f"Student's t of the slope{of}, averaged over the noise models"
        ),
        "pvalue": ResultVariable("two-sided p-value of no trend"),
        "autocorrelation": ResultVariable(f"lag-one autocorrelation of the residuals{of}"),
        "effective_steps": ResultVariable("effective number of independent time steps"),
    }
    kernel = partial(_test, method, cells.options.level, cells.is_lone)
    return cells.test("series.trend", kernel, variables | cells.drawn, {"estimator": method})


def trend(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    *,
    method: TrendMethod = "least-squares",
    noise: NoiseOption = "auto",
    replicates: Hashable | None = None,
    null: NullMean = 0,
    per: str | None = None,
    level: float = 0.05,
    dim: Hashable | None = None,
    cycle: CycleOption = "auto",
) -> xr.Dataset:
    """Estimate the trend of each cell, and test it against serially correlated noise.

    The t test of the slope is averaged over the models of the noise, each weighted by its
    likelihood. Every cell keeps its own gaps, and the steps need not be even.

    Parameters
    ----------
    obj : DataArray, Dataset or DataTree
        Series of at least 8 time steps, with any other dimensions or none.
    method : {"least-squares", "theil-sen"}
        ``"theil-sen"`` takes the median of the slopes between pairs of values, and tests the
        ranks. It suits rainfall, outliers and heavy tails. With a cycle, it pairs only values of
        the same month or day of the year.
    noise : {"auto", "ar1", "arma", "white", "pooled"}, float or DataArray
        The models of the noise: AR(1) and a little of slow noise under fast; AR(1) alone; both
        alike; or independent values. A number is a known AR(1) coefficient. ``"pooled"`` lets the
        cells of a map teach each other which models are likely, and so does a DataArray: a control
        run of any length on the same cells.
    replicates : str, optional
        A dimension of ensemble members. Their mean is tested, and their differences show the noise.
    null : 0 or list of DataArray
        Series along time, such as an ENSO index, to fit beside the trend.
    per : str, optional
        The slope's unit of time, such as ``"decade"``.
    level : float
        The interval has confidence 1 − ``level``.
    dim : str, optional
        The time dimension, if it is not recognised.
    cycle : "auto", number or None
        Fit the mean annual and daily cycles beside the trend, a cycle of this many steps, or none.

    Returns
    -------
    Dataset
        For each cell: ``slope``, ``slope_lower`` and ``slope_upper``, per year for dates and for
        numbers with a unit of time, else per unit of the coordinate; ``statistic`` and
        ``pvalue``; the ``detectable`` slope;
        the residuals' ``autocorrelation`` and ``effective_steps``; ``n``, the steps
        used; ``n_suspect``, the values such as -999 among them; and ``status``. A single series
        also has ``observed`` and ``fit``, on time. The p-values are not adjusted for their
        number: see :func:`~xr_spatialtests.adjust_pvalues`.

    Raises
    ------
    ValueError
        If no time dimension is found, it has too few or repeated steps, or ``null`` is a
        polynomial, which leaves no slope to test.
    TypeError
        If the values are not real numbers.

    References
    ----------
    Harville, D. A. (1974). Bayesian inference for variance components using only error contrasts.
    Biometrika 61, 383–385.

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
        dim=dim, cycle=cycle, null=null, noise=noise, replicates=replicates, level=level
    )
    refuse_a_line(options.null, "series")
    return apply_to_cells(partial(_run, method=method, per=per), obj, options)
