"""The long memory of each cell's series, with its short memory averaged out."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.units import squared_units
from xr_spatialtests._labelled.duration import warn_if_slow
from xr_spatialtests._labelled.variables import ResultVariable, Variables, along, with_interval
from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.memory.cells import SeriesFigure, SeriesMemory, series_memory
from xr_spatialtests._numerics.memory.periodogram import sound_frequencies
from xr_spatialtests._questions.grouping import By
from xr_spatialtests._questions.null_mean import NullMean
from xr_spatialtests._questions.options import CycleOption, TimeOptions
from xr_spatialtests._questions.spectrum import check_frequencies, checked_span, period_settings
from xr_spatialtests.series._blocks import Block
from xr_spatialtests.series._cells import Cells
from xr_spatialtests.series._inputs import apply_to_cells

_SECONDS_A_SERIES, _SECONDS_A_VALUE = 6e-4, 1e-7

_VARIABLES = with_interval("alpha", ResultVariable("memory exponent α = 2d")) | {
    "d": ResultVariable("order of fractional integration, α/2", field="alpha", factor=0.5),
    "alpha_apparent": ResultVariable("exponent of the whole spectrum at the longest periods"),
    "statistic": ResultVariable("normal score of the test of α = 0"),
    "pvalue": ResultVariable("p-value of α = 0 against α > 0"),
}


def _test(level: float, drawn: bool, block: Block) -> list[SeriesMemory | SeriesFigure]:
    return [part for part in series_memory(block.record, level, drawn) if part is not None]


def _spectrum(cells: Cells, span: int, step: float, unit: str) -> Variables:
    """Describe the spectrum in the figure of a lone series. A ``step`` is so many of ``unit``."""
    variables = {
        "period": ResultVariable("period", "1" if unit == "step" else unit, factor=step),
        "periodogram": ResultVariable("periodogram", squared_units(cells.units)),
        "spectral_density": ResultVariable("spectral density", squared_units(cells.units)),
    }
    return along({"harmonic": span // 2}, variables)


def _run(cells: Cells) -> xr.Dataset:
    if not cells.axis.is_even:
        raise ValueError(
            f"{cells.dim!r} has uneven steps, and a spectrum needs even ones, of which some may be "
            "absent. Average over even steps first, with .resample() or .groupby_bins()."
        )
    span, settings = checked_span(cells.axis), period_settings(cells.axis)
    design = Design(np.arange(span), cells.reader.cycle)
    check_frequencies(None, sound_frequencies(design, np.ones(span)).size)
    warn_if_slow(
        cells.n_cells * (_SECONDS_A_SERIES + _SECONDS_A_VALUE * span), "Coarsen the grid first."
    )
    # This test takes no noise=, so its result records none.
    cells = replace(cells, settings={k: v for k, v in cells.settings.items() if k != "noise"})
    kernel = partial(_test, cells.options.level, cells.is_lone)
    if not cells.is_lone:
        return cells.test("series.memory", kernel, _VARIABLES, {})
    spectrum = _spectrum(cells, span, settings["time_step"], settings["time_step_unit"])
    result = cells.test("series.memory", kernel, _VARIABLES | cells.drawn | spectrum, {})
    label = {"long_name": "number of cycles in the record", "units": "1"}
    return result.assign_coords(harmonic=("harmonic", np.arange(1, span // 2 + 1), label))


def memory(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    *,
    null: NullMean = 0,
    by: By | None = None,
    level: float = 0.05,
    dim: Hashable | None = None,
    cycle: CycleOption = "auto",
) -> xr.Dataset:
    """Estimate the long memory of each cell's series, and test whether it has any.

    The spectrum is modelled as ``B·M(ω)·|2 sin(ω/2)|^(−α)``. The memory exponent α is 2d, or
    2H − 1 for a Hurst exponent H. The short-memory part M is averaged out over thousands of ARMA
    models, so that ordinary persistence does not pass for long memory. A trend or a break does:
    give it in ``null``.

    Parameters
    ----------
    obj : DataArray, Dataset or DataTree
        Series of at least 16 even time steps, with any other dimensions or none. Between a series'
        first and last value, up to 15% of the steps may be absent, and at most 500.
    null : int or list of DataArray
        The mean that is taken for granted: the degree of a polynomial in time, such as 1 for a
        line, or series along time, such as a forcing.
    by : {"season", "month"}, optional
        Test the yearly means of each season or month, along a dimension of that name.
    level : float
        The interval has confidence 1 − ``level``.
    dim : str, optional
        The time dimension, if it is not recognised.
    cycle : "auto", number or None
        Remove the mean annual and daily cycles, a cycle of this many steps, or none.

    Returns
    -------
    Dataset
        For each cell: ``alpha``, ``alpha_lower`` and ``alpha_upper``, the median and the central
        interval of α's posterior, and ``d``, which is half of ``alpha``; ``pvalue``, the posterior
        probability of α ≤ 0, which serves as a one-sided p-value, and ``statistic``, its normal
        score; ``alpha_apparent``, the exponent of the whole spectrum at the longest periods; ``n``,
        the steps used; ``n_suspect``; and ``status``. A single series also has ``observed`` and
        ``fit`` on time, and ``period``, ``periodogram`` and ``spectral_density`` on ``harmonic``.
        The p-values are not adjusted for their number: see :func:`~xr_spatialtests.adjust_pvalues`.

    Raises
    ------
    ValueError
        If no time dimension is found, or its steps are too few, repeated, uneven or too often
        absent. A cell with too many gaps of its own is NaN, with the ``status`` ``too_few_steps``.
    TypeError
        If the values are not real numbers.

    See Also
    --------
    xr_spatialtests.sphere.lrd_spectrum : The same estimate for a field, by spatial scale. It also
        takes one series, with a given ARMA order, and tests it against a change in the mean.

    References
    ----------
    Hosking, J. R. M. (1981). Fractional differencing. Biometrika 68, 165–176.

    Whittle, P. (1953). Estimation and information in stationary time series. Arkiv för Matematik
    2, 423–434.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> field = xst.simulate.spharma(2000, 2, alpha=0.6, grid=xst.simulate.latlon_grid(4, 8))
    >>> result = field.series.memory()
    >>> result.alpha.dims, round(float(result.alpha.mean()), 1)
    (('lat', 'lon'), 0.6)
    """
    options = TimeOptions.checked(dim=dim, cycle=cycle, null=null, level=level, by=by)
    return apply_to_cells(_run, obj, options)
