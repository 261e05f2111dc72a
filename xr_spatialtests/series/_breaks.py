"""Breaks in each cell's series: whether, when and by how much."""

from collections.abc import Hashable
from typing import Any, Literal

import xarray as xr

from xr_spatialtests._labelled.arguments import check_probability, check_resampling
from xr_spatialtests._labelled.duration import warn_if_slow
from xr_spatialtests._labelled.results import check_names_free
from xr_spatialtests._labelled.slices import Output
from xr_spatialtests._numerics.change.cells import CellBreaks
from xr_spatialtests._records.breaks import BreakOptions
from xr_spatialtests._records.cells import CellOptions, CellRecord
from xr_spatialtests._records.null_mean import NullMean

_LABELS: dict[str, tuple[str, str | None]] = {
    "statistic": ("largest standardised root of a likelihood ratio", "1"),
    "pvalue": ("p-value of no change in the mean beyond the null", "1"),
    "threshold": ("statistic past which the p-value is at most the level", "1"),
    "autocorrelation": ("lag-one autocorrelation of the residuals of the null", "1"),
}
_SECONDS_A_VALUE = 1e-6
_SECONDS_A_FURTHER_BREAK = 0.03


def breaks(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    *,
    null: NullMean = 0,
    change: Literal["step", "slope"] = "step",
    at: Any = None,
    max_breaks: int = 1,
    min_size: int | None = None,
    level: float = 0.05,
    n_resamples: int = 3999,
    seed: int = 0,
    dim: Hashable | None = None,
    cycle: Literal["auto"] | float | None = "auto",
) -> xr.Dataset:
    """Test each cell for a change in its mean, and date and measure it.

    The statistic is that of :func:`xr_spatialtests.sphere.breaks`. Its null law is simulated once
    for a range of autocorrelations, and has a fitted tail, so that p-values reach 10⁻⁶ and
    :func:`~xr_spatialtests.adjust_pvalues` works on a large map. Every cell keeps its own gaps.

    Parameters
    ----------
    obj : DataArray, Dataset or DataTree
        Series of at least 8 time steps, with any other dimensions or none.
    null : int or list of DataArray
        The mean that is taken for granted: the degree of a polynomial in time, or series along
        time such as CO₂. ``null=1`` asks what lies beyond a linear trend.
    change : {"step", "slope"}
        A jump in the mean, or a continuous line whose slope changes.
    at : label, optional
        The first step after a known date, such as ``"1977"``. Only that date is tested.
    max_breaks : int
        The most breaks to date. Beyond 1, each cell that changes is searched on its own, which
        takes some hundredths of a second.
    min_size : int, optional
        The shortest segment, in steps: by default 2 between steps, and a tenth of the record
        between changes of slope.
    level : float
        The level of the tests. The date intervals have confidence 1 − ``level``.
    n_resamples : int
        The draws at each autocorrelation; at least 499 are made. With 0, ``pvalue`` is NaN.
    seed : int
        The same seed gives the same p-values.
    dim : str, optional
        The time dimension, if it is not recognised.
    cycle : "auto", number or None
        Remove the mean annual and daily cycles, a cycle of this many steps, or none.

    Returns
    -------
    Dataset
        For each cell: ``statistic``, ``pvalue``, ``threshold``, ``n_breaks``, ``best_model``,
        ``gradual``, ``autocorrelation``, ``n`` and ``status``. On ``change`` too: ``break_index``
        and ``break_time``, each with ``_lower`` and ``_upper``, and the size ``shift``. They mean
        what they do in :func:`xr_spatialtests.sphere.breaks`. A single series also has
        ``observed``, ``fit`` and ``process``, on time. The p-values are not adjusted for their
        number.

    Raises
    ------
    ValueError
        If no time dimension is found, the record is too short for ``max_breaks`` segments of
        ``min_size``, ``at`` is outside it, or a covariate lacks one of its steps.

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
    level = check_probability("level", level)
    n_resamples, seed = check_resampling(n_resamples, seed)
    asked = BreakOptions(change, max_breaks, min_size, at)

    def run(record: CellRecord) -> xr.Dataset:
        check_names_free(record.source, ["change"])
        question = asked.question(record.steps, record.dim)
        further = _SECONDS_A_FURTHER_BREAK * (question.max_breaks - 1)
        warn_if_slow(
            record.n_cells * (_SECONDS_A_VALUE * record.n_steps + further),
            "Use max_breaks=1, take annual or monthly means first, or coarsen the grid.",
        )
        outputs = dict.fromkeys(_LABELS, Output()) | asked.outputs | record.lone_outputs
        outputs["shift"] = outputs["break_index"]
        if record.is_lone:
            outputs["process"] = outputs["fit"]
        test = CellBreaks(record.axis.elapsed, question, level, n_resamples, seed, record.is_lone)
        found = record.map(test, outputs)
        labels = _LABELS | asked.add_dates(found, record.steps, record.dim)
        labels["shift"] = asked.size_label(record.units, record.axis)
        settings = asked.settings(question) | {
            "level": level,
            "n_resamples": n_resamples,
            "seed": seed,
        }
        return asked.finish(record.label(found, labels, "series.breaks", settings))

    return CellOptions(dim, cycle, null).apply(run, obj)
