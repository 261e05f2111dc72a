"""Breaks in each cell's series: whether, when and by how much."""

from collections.abc import Hashable
from functools import partial
from typing import Any, Literal, get_args

import xarray as xr

from xr_spatialtests._labelled.arguments import check_choice, check_resampling
from xr_spatialtests._labelled.results import check_names_free
from xr_spatialtests._labelled.variables import (
    ResultVariable,
    Variables,
)
from xr_spatialtests._numerics.engine.breaks import BreakMethod, infer_breaks
from xr_spatialtests._numerics.engine.results import Breaks
from xr_spatialtests._questions.breaks import PROCESS, BreakOptions
from xr_spatialtests._questions.grouping import By
from xr_spatialtests._questions.null_mean import NullMean
from xr_spatialtests._questions.options import CycleOption, NoiseOption, TimeOptions
from xr_spatialtests.series._blocks import Block
from xr_spatialtests.series._cells import Cells
from xr_spatialtests.series._column import SHAPE_OF_RESIDUALS
from xr_spatialtests.series._inputs import apply_to_cells

_VERDICT: Variables = {
    "statistic": ResultVariable("largest t over the dates, averaged over the noise models"),
    "pvalue": ResultVariable("p-value of no change in the mean beyond the null"),
    "threshold": ResultVariable("statistic past which the p-value is at most the level"),
    "autocorrelation": ResultVariable("lag-one autocorrelation of the residuals of the null"),
}
_SECONDS_A_MEAN = 5e-6


def _kernel(block: Block, **arguments: Any) -> Breaks:
    return infer_breaks(block.record, prior=block.prior, **arguments)


def _run(
    cells: Cells, asked: BreakOptions, method: BreakMethod, unused: dict[str, int]
) -> xr.Dataset:
    check_names_free(cells.source, ["change"])
    question = asked.question(cells.steps, cells.dim)
    variables = _VERDICT | asked.variables(cells.units, cells.axis)
    variables |= SHAPE_OF_RESIDUALS | cells.drawn
    if cells.is_lone:
        variables["process"] = PROCESS._replace(sizes={cells.dim: cells.n_steps})
    fewer = "Lower max_breaks. " * (question.max_breaks > 1)
    cells.warn_if_slow(_SECONDS_A_MEAN * question.max_breaks**1.5, fewer)
    level = cells.options.level
    kernel = partial(_kernel, question=question, level=level, method=method, drawn=cells.is_lone)
    settings = {"estimator": method, **asked.settings(question, cells.n_steps), **unused}
    if question.at is None:
        settings["first_searched"], settings["last_searched"] = question.searched(cells.n_steps)
    result = cells.test("series.breaks", kernel, variables, settings)
    return asked.with_dates(result, cells.steps, cells.dim)


def breaks(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    *,
    method: BreakMethod = "least-squares",
    null: NullMean = 0,
    change: Literal["step", "slope"] = "step",
    at: Any = None,
    max_breaks: int = 1,
    min_size: int | None = None,
    level: float = 0.05,
    per: str | None = None,
    noise: NoiseOption = "auto",
    replicates: Hashable | None = None,
    by: By | None = None,
    dim: Hashable | None = None,
    cycle: CycleOption = "auto",
    n_resamples: int = 3999,
    seed: int = 0,
) -> xr.Dataset:
    """Test each cell for a change in its mean, and date and measure it.

    The statistic is the largest t of a change over the dates, and its p-value is averaged over the
    models of the noise. A mean that trends has changed too, so the test of :func:`trend` is part of
    this one. Every cell keeps its own gaps, and the steps need not be even.

    Parameters
    ----------
    obj : DataArray, Dataset or DataTree
        Series of at least 8 time steps, with any other dimensions or none.
    method : {"least-squares", "ranks"}
        ``"ranks"`` makes the same test on the normal scores of the values. It suits rainfall and
        other skewed data, and records with outliers. ``jump`` is then the change that makes the
        ranks agree (Hodges and Lehmann's estimate).
    null : int or list of DataArray
        The mean that is taken for granted: the degree of a polynomial in time, or series along
        time such as CO₂. ``null=1`` asks what lies beyond a linear trend.
    change : {"step", "slope"}
        A jump in the mean, or a continuous line whose slope changes.
    at : label, optional
        The first step after a known date, such as ``"1977"``. Only that date is tested.
    max_breaks : int
        The most breaks to look for.
    min_size : int, optional
        The shortest segment, in steps. By default the statistic leaves out the first and last
        tenth of the dates, where one outlier would pass for a change, though a step that it finds
        may be dated to within 2 steps of an end. Given ``min_size``, it searches every date that
        leaves segments so long.
    level : float
        The level of the tests. The date intervals have confidence 1 − ``level``.
    per : str, optional
        The unit of time of a slope, such as ``"decade"``.
    noise, replicates, by, dim, cycle
        As in :func:`trend`.
    n_resamples, seed : int
        Accepted and not used: nothing is simulated.

    Returns
    -------
    Dataset
        These variables, for each cell. The p-values are not adjusted for their number.

        - ``statistic``, ``pvalue`` and ``threshold``; ``n_breaks``, ``best_model`` and
          ``gradual``, as in :func:`xr_spatialtests.sphere.breaks`; and the size that is
          ``detectable`` in the middle of the record.
        - Along ``change``, each with ``_lower`` and ``_upper``: ``break_index``, ``break_time``,
          and two sizes. ``jump`` is the one that is tested. It is the generalised estimate, which
          under persistent noise rests on the steps next to the date. ``shift`` is the difference
          of the two segments' plain means. A change of slope also has ``slope_before`` and
          ``slope_after``.
        - The residuals' ``autocorrelation``, ``skewness`` and largest ``outlier``. Where the last
          two are large, use ``method="ranks"``.
        - ``n``, ``status`` and the other notes of :func:`trend`.
        - For a single series, ``observed``, ``fit`` and ``process``, along time.

        The attributes ``first_searched`` and ``last_searched`` give, as values of ``break_index``,
        the dates that the statistic searched in a series without gaps.

    Raises
    ------
    ValueError
        If no time dimension is found, the record is too short for ``max_breaks`` segments of
        ``min_size``, ``at`` is outside it, or a covariate cannot be paired with it.

    References
    ----------
    Quandt, R. E. (1960). Tests of the hypothesis that a linear regression system obeys two
    separate regimes. Journal of the American Statistical Association 55, 324–330.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import xr_spatialtests as xst
    >>> year = xr.DataArray(np.arange(1950, 2023), dims="year")
    >>> noise = np.random.default_rng(0).normal(0, 0.2, 73)
    >>> tas = (0.02 * year + (year >= 1998) + noise).assign_coords(year=year)
    >>> result = tas.series.breaks(null=1)
    >>> int(result.break_time[0]), bool(result.pvalue < 0.001)
    (1998, True)
    """
    check_choice("method", method, get_args(BreakMethod))
    unused = dict(zip(("n_resamples", "seed"), check_resampling(n_resamples, seed), strict=True))
    asked = BreakOptions(change, max_breaks, min_size, at, per)
    options = TimeOptions.checked(
        dim=dim, cycle=cycle, null=null, noise=noise, replicates=replicates, level=level, by=by
    )
    return apply_to_cells(partial(_run, asked=asked, method=method, unused=unused), obj, options)
