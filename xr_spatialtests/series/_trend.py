"""The trend of each cell's series, with a p-value that allows for serial correlation."""

from collections.abc import Hashable
from numbers import Real
from typing import Any, Literal, get_args

import xarray as xr

from xr_spatialtests._labelled.arguments import check_choice, check_probability
from xr_spatialtests._labelled.duration import warn_if_slow
from xr_spatialtests._labelled.slices import Output
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.trend.noise import Noise, NoiseName
from xr_spatialtests._numerics.trend.pairwise import count_pairs
from xr_spatialtests._numerics.trend.slope import TrendMethod, TrendTest
from xr_spatialtests._numerics.trend.steps import phases
from xr_spatialtests._records.breaks import slope_units
from xr_spatialtests._records.cells import CellOptions, CellRecord
from xr_spatialtests._records.null_mean import NullMean, check_null, refuse_a_line

_SECONDS_A_PAIR = 1.2e-8


def _check_noise(noise: Any) -> Noise:
    if isinstance(noise, Real) and not isinstance(noise, bool):
        if not -1 < float(noise) < 1:
            raise ValueError(f"noise={noise} is no autocorrelation. Use one between -1 and 1.")
        return float(noise)
    check_choice("noise", noise, get_args(NoiseName))
    return noise


def _labels(record: CellRecord, method: TrendMethod) -> dict[str, tuple[str, str | None]]:
    units = slope_units(record.units, record.axis)
    per = {"step": " per step", "1": f" per unit of {record.dim}"}.get(record.axis.elapsed_unit, "")
    name, of = ("Theil–Sen", " of the ranks") if method == "theil-sen" else ("least-squares", "")
    return {
        "slope": (f"{name} slope{per}", units),
        "slope_lower": ("lower confidence bound of slope", units),
        "slope_upper": ("upper confidence bound of slope", units),
        "statistic": (f"slope{of} over its standard error", "1"),
        "pvalue": ("two-sided p-value of no trend", "1"),
        "autocorrelation": (f"lag-one autocorrelation of the residuals{of}", "1"),
        "effective_steps": ("effective number of independent time steps", "1"),
    }


def trend(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    *,
    method: TrendMethod = "least-squares",
    noise: Noise = "auto",
    null: NullMean = 0,
    level: float = 0.05,
    dim: Hashable | None = None,
    cycle: Literal["auto"] | float | None = "auto",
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
    noise : {"auto", "ar1", "arma", "white"} or float
        ``"auto"`` is AR(1), and ARMA(1, 1) where the data shows the need. ``"ar1"`` leaves
        ARMA(1, 1) out, and ``"arma"`` gives both equal weight, which is safer for a short record
        of slow noise under fast. A number is a known AR(1) coefficient, from step to step.
        ``"white"`` gives the classical t test.
    null : 0 or list of DataArray
        Series along time, such as an ENSO index, to fit beside the trend.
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
        ``pvalue``; the residuals' ``autocorrelation`` and ``effective_steps``; ``n``, the steps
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
    noise, level = _check_noise(noise), check_probability("level", level)
    refuse_a_line(check_null(null), "series")

    def run(record: CellRecord) -> xr.Dataset:
        if method == "theil-sen":
            pairs = count_pairs(phases(Design(record.axis.position, record.cycle)))
            warn_if_slow(
                _SECONDS_A_PAIR * pairs * record.n_cells,
                "Theil–Sen's time grows with the square of the record's length. Take monthly or "
                "annual means first, or use method='least-squares'.",
            )
        labels = _labels(record, method)
        test = TrendTest(record.axis.elapsed, method, noise, level, record.is_lone)
        found = record.map(test, dict.fromkeys(labels, Output()) | record.lone_outputs)
        settings = {"estimator": method, "noise": noise, "level": level}
        return record.label(found, labels, "series.trend", settings)

    return CellOptions(dim, cycle, null).apply(run, obj)
