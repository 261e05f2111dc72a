"""Breaks in the mean of a field: whether, when, where and at which scales."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import xarray as xr

from xr_spatialtests._decoding.units import difference_units
from xr_spatialtests._fields.record import RecordOptions
from xr_spatialtests._labelled.results import check_names_free
from xr_spatialtests._labelled.variables import ResultVariable
from xr_spatialtests._numerics.engine.field import (
    infer_breaks,
)
from xr_spatialtests._questions.breaks import PROCESS, BreakOptions
from xr_spatialtests._questions.null_mean import NullMean
from xr_spatialtests._questions.options import CycleOption
from xr_spatialtests.sphere import _along_time as shared
from xr_spatialtests.sphere import _patterns as patterns


def _run(field: shared.Field, options: shared.MeanOptions, asked: BreakOptions) -> xr.Dataset:
    record = field.record
    check_names_free(record.source, ["change"])
    question = asked.question(record.coefficients, record.dim)
    of_mean = asked.variables(record.units, record.axis, "area mean of the ")
    shift = asked.variables(record.units, record.axis)["shift"]
    variables = shared.verdict(record, "no change", " in the mean beyond the null") | of_mean
    variables |= patterns.pattern("shift", shift, shift.long_name, record) | patterns.drawn(record)
    # The bounds of the area mean are shift_lower and shift_upper.
    del variables["mean_shift_lower"], variables["mean_shift_upper"]
    variables |= {
        "process": PROCESS._replace(sizes={record.dim: record.n_steps}),
        "best_model_breaks": ResultVariable("number of breaks in the best model"),
        "mean_change": ResultVariable(
            "area mean of the best model, at the last step less the first",
            difference_units(record.units),
        ),
    }
    test = partial(infer_breaks, question=question)
    outcome = options.run(test, [field], variables)
    means = [name for name in variables if name.startswith(("shift_", "slope_", "jump"))]
    outcome.summarise("shift", [*means, "mean_change"])
    outcome.arrays["shift"] = record.maps(outcome.arrays["shift"])
    if (cells := record.cell_sums(outcome.arrays["weights"])) is not None:
        outcome.add(
            "difference", cells, shift._replace(long_name=f"{shift.long_name}, cell by cell")
        )
    outcome.settings |= asked.settings(question, record.n_steps)
    if question.at is None:
        # A field's statistic tries every date that is allowed, unless it is a single series.
        own = (
            question
            if len(record.degree) == 1
            else replace(question, min_size=outcome.settings["min_size"])
        )
        outcome.settings["first_searched"], outcome.settings["last_searched"] = own.searched(
            record.n_steps
        )
    return asked.with_dates(outcome.result("sphere.breaks"), record.coefficients, record.dim)


def breaks(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    lmin: int = 0,
    lmax: int | None = None,
    *,
    null: NullMean = 0,
    change: Literal["step", "slope"] = "step",
    at: Any = None,
    max_breaks: int = 1,
    min_size: int | None = None,
    per: str | None = None,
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
    """Test for a change in the mean of a field, and date, map and scale it.

    The statistic adds the squared t of a change over the coefficients, at each date and for a line.
    No rotation of the sphere changes it, and changes of opposite sign cannot cancel.

    Parameters
    ----------
    obj : DataArray, Dataset or DataTree
        A global or regional field over at least 8 time steps, or its :func:`harmonics`. Steps may
        be absent.
    lmin, lmax : int
        The degrees to test. ``lmax`` is 12 by default, or the most that the grid resolves.
    null : int or list of DataArray
        The mean that is taken for granted: the degree of a polynomial in time, or series along
        time such as CO₂. ``null=1`` asks what lies beyond a linear trend.
    change : {"step", "slope"}
        A jump in the mean, or a continuous line whose slope changes.
    at : label, optional
        The first step after a known date, such as ``"1977"``. Only that date is tested.
    max_breaks : int
        The most breaks to date. Their number is that with the highest likelihood.
    min_size : int, optional
        The shortest segment, in steps: by default 2 between steps, and a tenth of the record
        between changes of slope.
    per : str, optional
        The unit of time of a slope, such as ``"decade"``.
    noise : "auto" or DataArray
        A control run of any length on the same cells, which shows what noise is likely.
    replicates : str, optional
        A dimension of ensemble members. Their mean is tested, and their differences show the noise.
    level : float
        The level of the tests. The date intervals have confidence 1 − ``level``.
    n_resamples : int
        The size of the bootstrap. With 0, only the statistic and the best date are found.
    seed : int
        The same seed gives the same p-values.
    dim, healpix_order, weights, missing
        As in :func:`harmonics`.
    cycle : "auto", number or None
        Remove the mean annual and daily cycles, a cycle of this many steps, or none.

    Returns
    -------
    Dataset
        ``statistic``, ``pvalue``, ``process`` (on time), its ``threshold``, ``n_breaks`` and
        ``status``. ``detectable`` is the root mean square of a change in the middle of the record
        that is found four times in five, at whichever degree it lies.
        ``best_model`` is a flag: null, steps, line, broken line or curve. ``gradual`` says that
        it is smoother than ``change``; the intervals then span the record. ``mean_change`` is its
        rise in the area mean, and ``best_model_breaks`` its number of breaks.
        On time: the leading pattern's series ``observed``, and its ``fit``.
        On ``degree``: ``pvalue_by_degree`` and ``effective_steps``.

        On ``change``, in order of time: ``break_index`` (the steps before the break) and
        ``break_time`` (the first step after), each with ``_lower`` and ``_upper``; the map
        ``shift`` of the tested degrees, with ``rms_shift`` and ``mean_shift``, whose interval is
        ``shift_lower`` to ``shift_upper``; and, for a field, the untruncated map ``difference``.
        ``jump``, with its interval, is the area mean's change as the test measures it, which under
        persistent noise rests on the steps next to the date.
        For slopes, the area mean's ``slope_before`` and ``slope_after``, with intervals. The best
        candidate is dated even if ``n_breaks`` is 0.
        Unused slots are NaN or NaT; cftime has no such value, so
        there they fall in the year 9999.

    Raises
    ------
    ValueError
        If the grid or the time axis cannot be read, the record is too short for ``max_breaks``
        segments of ``min_size``, ``at`` is outside it, or a covariate cannot be paired with it.

    References
    ----------
    Quandt, R. E. (1960). Tests of the hypothesis that a linear regression system obeys two
    separate regimes. Journal of the American Statistical Association 55, 324–330.

    Wu, C. F. J. (1986). Jackknife, bootstrap and other resampling methods in regression analysis.
    Annals of Statistics 14, 1261–1295.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> field = xst.simulate.spherical_ar(73, 12, step=0.1, step_at=30)
    >>> result = field.sphere.breaks()
    >>> float(result.pvalue), int(result.break_time.dt.year[0])
    (0.001, 1980)
    """
    field = RecordOptions(lmin, lmax, dim, healpix_order, weights, missing, cycle)
    options = shared.MeanOptions.checked(field, null, noise, replicates, level, n_resamples, seed)
    options.warn_if_too_few("n_breaks and the intervals are missing")
    asked = BreakOptions(change, max_breaks, min_size, at, per)
    return options.apply(lambda one: _run(one, options, asked), obj)
