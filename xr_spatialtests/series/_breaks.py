"""Breaks in each cell's series: whether, when and by how much."""

from collections.abc import Hashable
from functools import partial
from typing import Any, Literal

import xarray as xr

from xr_spatialtests._labelled.arguments import check_resampling
from xr_spatialtests._labelled.results import check_names_free
from xr_spatialtests._labelled.slices import Output
from xr_spatialtests._numerics.old_engine.breaks import infer_breaks
from xr_spatialtests._numerics.old_engine.coefficient import Results
from xr_spatialtests._numerics.old_engine.dating import Question
from xr_spatialtests._questions.breaks import BreakOptions
from xr_spatialtests._questions.companions import NoiseOption
from xr_spatialtests._questions.null_mean import NullMean
from xr_spatialtests._questions.sizes import Labels
from xr_spatialtests.series._blocks import Block
from xr_spatialtests.series._cells import CellOptions, CellRecord

_LABELS: Labels = {
    "statistic": ("largest t over the dates, averaged over the noise models", "1"),
    "pvalue": ("p-value of no change in the mean beyond the null", "1"),
    "threshold": ("statistic past which the p-value is at most the level", "1"),
    "autocorrelation": ("lag-one autocorrelation of the residuals of the null", "1"),
}
_SECONDS_A_MEAN = 5e-6


def _test(question: Question, level: float, drawn: bool, block: Block) -> Results:
    return block.run(lambda sample, _: infer_breaks(sample, question, level, drawn))


def _run(record: CellRecord, asked: BreakOptions, unused: dict[str, int]) -> xr.Dataset:
    check_names_free(record.source, ["change"])
    question, sizes = (
        asked.question(record.steps, record.dim),
        asked.sizes(record.units, record.axis),
    )
    fewer = "Lower max_breaks. " * (question.max_breaks > 1)
    record.warn_if_slow(_SECONDS_A_MEAN * question.max_breaks**1.5, fewer)
    labels = _LABELS | sizes.labels
    outputs = dict.fromkeys(labels, Output()) | asked.outputs | record.lone_outputs
    outputs |= dict.fromkeys(sizes.with_bounds, outputs["break_index"])
    if record.is_lone:
        outputs["process"] = outputs["fit"]
    found = record.map(partial(_test, question, record.level, record.is_lone), outputs)
    labels |= asked.add_dates(found, record.steps, record.dim)
    settings = asked.settings(question, record.n_steps) | unused
    return asked.finish(record.label(sizes.scaled(found), labels, "series.breaks", settings))


def breaks(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    *,
    null: NullMean = 0,
    change: Literal["step", "slope"] = "step",
    at: Any = None,
    max_breaks: int = 1,
    min_size: int | None = None,
    level: float = 0.05,
    per: str | None = None,
    noise: NoiseOption = "auto",
    replicates: Hashable | None = None,
    dim: Hashable | None = None,
    cycle: Literal["auto"] | float | None = "auto",
    n_resamples: int = 3999,
    seed: int = 0,
) -> xr.Dataset:
    """Test each cell for a change in its mean, and date and measure it.

    Each noise model gives the largest t over the dates a p-value, and these are averaged. A mean
    that trends has changed too. Every cell keeps its own gaps, and the steps need not be even.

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
        The most breaks to look for.
    min_size : int, optional
        The shortest segment, in steps: by default 2 between steps, and a tenth of the record
        between changes of slope.
    level : float
        The level of the tests. The date intervals have confidence 1 − ``level``.
    per : str, optional
        The unit of time of a slope, such as ``"decade"``.
    noise, replicates, dim, cycle
        As in :func:`trend`.
    n_resamples, seed : int
        Accepted and not used: nothing is simulated.

    Returns
    -------
    Dataset
        For each cell: ``statistic``, ``pvalue``, ``threshold``, the size ``detectable`` in the
        middle of the record, ``n_breaks``, ``best_model``, ``gradual``, ``autocorrelation``, ``n``
        and ``status``. On ``change`` too, each with ``_lower`` and ``_upper``: ``break_index``,
        ``break_time``, the size ``shift`` and, for slopes, ``slope_before`` and ``slope_after``.
        They mean what they do in :func:`xr_spatialtests.sphere.breaks`. A single series also has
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
    unused = dict(zip(("n_resamples", "seed"), check_resampling(n_resamples, seed), strict=True))
    asked = BreakOptions(change, max_breaks, min_size, at, per)
    options = CellOptions(dim, cycle, null, noise, replicates, level)
    return options.apply(lambda record: _run(record, asked, unused), obj)
