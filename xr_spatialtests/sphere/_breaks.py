"""Breaks in the mean of a field: whether, when, where and at which scales."""

from collections.abc import Hashable
from typing import Any, Literal

import xarray as xr

from xr_spatialtests._decoding.units import difference_units
from xr_spatialtests._labelled.results import check_names_free
from xr_spatialtests._labelled.slices import Output
from xr_spatialtests._numerics.change.breaks import BreakTest
from xr_spatialtests._records.breaks import BreakOptions
from xr_spatialtests._records.field import FieldRecord, RecordOptions
from xr_spatialtests._records.null_mean import NullMean
from xr_spatialtests.sphere import _along_time as shared


def _run(record: FieldRecord, options: shared.MeanOptions, asked: BreakOptions) -> xr.Dataset:
    check_names_free(record.source, ["change"])
    question = asked.question(record.coefficients, record.dim)
    slots: dict[Hashable, int] = {"change": question.max_breaks}
    modes: dict[Hashable, int] = {"mode": len(record.degree)}
    along = {record.dim: record.n_steps}
    outputs = shared.verdict_outputs(record) | asked.outputs
    outputs |= {"process": Output(along), "overall": Output(modes)}
    outputs["best_model_breaks"] = Output()
    outputs |= {"shift": Output({**slots, **modes}), "weights": Output({**slots, **along})}
    found, settings = options.run(BreakTest, record, outputs, question)

    name, units = asked.size_label(record.units, record.axis)
    rise = difference_units(record.units)
    labels = shared.VERDICT | asked.add_dates(found, record.coefficients, record.dim)
    labels |= shared.leading_series(found, record, rise) | {
        "best_model_breaks": ("number of breaks in the best model", "1"),
        "shift": (name, units),
        "difference": (f"{name}, cell by cell", units),
        "mean_shift": (f"area mean of the {name}", units),
        "rms_shift": (f"root mean square of the {name}", units),
        "mean_change": ("area mean of the best model, at the last step less the first", rise),
    }
    found["mean_shift"] = shared.area_mean(found["shift"], record)
    found["rms_shift"] = shared.rms(found["shift"], record)
    found["mean_change"] = shared.area_mean(found["overall"], record)
    found["shift"] = record.maps(found["shift"])
    if (difference := record.cell_sums(found["weights"])) is not None:
        found["difference"] = difference
    result = record.label(found, labels, "sphere.breaks", asked.settings(question) | settings)
    for map_name in {"shift", "difference"} & set(found):
        result[map_name].attrs |= found[map_name].attrs
    return asked.finish(result)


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
    level: float = 0.05,
    n_resamples: int = 999,
    seed: int = 0,
    dim: Hashable | None = None,
    healpix_order: Literal["ring", "nested"] | None = None,
    weights: Any = None,
    missing: Literal["strict", "drop"] = "strict",
    cycle: Literal["auto"] | float | None = "auto",
) -> xr.Dataset:
    """Test for a change in the mean of a field, and date, map and scale it.

    The statistic is a likelihood ratio, with the noise's persistence fitted anew under each
    alternative: breaks, a line or a curve. No rotation of the sphere changes it, and changes of
    opposite sign cannot cancel.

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
        The most breaks to date. Their number is chosen by successive tests.
    min_size : int, optional
        The shortest segment, in steps: by default 2 between steps, and a tenth of the record
        between changes of slope.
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
        ``status``, which is ``inconclusive`` if a change could have passed for persistence.
        ``best_model`` is a flag: null, steps, line, broken line or curve. ``gradual`` says that
        it is smoother than ``change``; the intervals then span the record. ``mean_change`` is its
        rise in the area mean, and ``best_model_breaks`` its number of breaks, whatever
        ``max_breaks`` is. On time: the leading pattern's series ``observed``, and its ``fit``.
        On ``degree``: ``pvalue_by_degree`` and ``effective_steps``.

        On ``change``, in order of time: ``break_index`` (the steps before the break) and
        ``break_time`` (the first step after), each with ``_lower`` and ``_upper``; the map
        ``shift`` of the tested degrees, with ``mean_shift`` and ``rms_shift``; and, for a field,
        the untruncated map ``difference``. A change of slope is per year. The best candidate is
        dated even if ``n_breaks`` is 0. Unused slots are NaN or NaT; cftime has no such value, so
        there they fall in the year 9999.

    Raises
    ------
    ValueError
        If the grid or the time axis cannot be read, the record is too short for ``max_breaks``
        segments of ``min_size``, ``at`` is outside it, or a covariate lacks one of its steps.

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
    options = shared.MeanOptions.checked(null, level, n_resamples, seed)
    options.warn_if_too_few("n_breaks and the intervals are missing")
    asked = BreakOptions(change, max_breaks, min_size, at)
    field = RecordOptions(lmin, lmax, dim, healpix_order, weights, missing, cycle)
    return field.apply(lambda record: _run(record, options, asked), obj)
