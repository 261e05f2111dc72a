"""Whether two records differ in their mean, or one from a number, cell by cell."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, get_args

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.units import difference_units
from xr_spatialtests._labelled.arguments import check_choice
from xr_spatialtests._labelled.variables import ResultVariable, count
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.engine.means import MeanMethod, infer_means
from xr_spatialtests._numerics.engine.record import Record
from xr_spatialtests._questions.companions import as_companion
from xr_spatialtests._questions.grouping import By
from xr_spatialtests._questions.options import CycleOption, NoiseOption, TimeOptions
from xr_spatialtests.series._blocks import Block
from xr_spatialtests.series._cells import Cells
from xr_spatialtests.series._column import SHAPE_OF_RESIDUALS, column_variables
from xr_spatialtests.series._inputs import apply_to_cells


@dataclass(frozen=True)
class _Drawn:
    """What the figure of a lone series shows."""

    observed: np.ndarray
    observed_other: np.ndarray | None = None


def _shown(record: Record, mean: Any) -> np.ndarray:
    """Return a lone series as it is or, if it has a cycle, as its anomalies about ``mean``."""
    shown, present = record.values.astype(float), np.isfinite(record.values[0])
    if record.design.cycle != Cycle() and present.any() and np.isfinite(mean):
        shown[:, present] = record.design.rows(present).remove(shown[:, present]) + mean
    return shown


def _two_samples(block: Block, drawn: bool, **arguments: Any) -> list[Any]:
    first, second = block.records
    inference = infer_means(block.records, block.prior, **arguments)
    if not drawn:
        return [inference]
    base = np.nansum(second.values) / max(second.count[0], 1)
    return [
        inference,
        _Drawn(_shown(first, base + inference.estimate.item()), _shown(second, base)),
    ]


def _one_sample(block: Block, value: float | None, drawn: bool, **arguments: Any) -> list[Any]:
    """Test the mean of the differences from a ``value`` or, without one, from the other record."""
    with np.errstate(invalid="ignore"):
        differences = block.record.values.astype(float)
        differences -= block.records[1].values if value is None else value
    record = replace(block.record, values=differences)
    inference = infer_means([record], block.prior, **arguments)
    return [inference, _Drawn(_shown(record, inference.estimate.item()))] if drawn else [inference]


def _run(cells: Cells, method: MeanMethod, paired: bool, value: float | None) -> xr.Dataset:
    units, observed = difference_units(cells.units), cells.drawn.get("observed")
    arguments: dict[str, Any] = {
        "level": cells.options.level,
        "method": method,
        "drawn": cells.is_lone,
    }
    settings: dict[str, Any] = {"estimator": method}
    if paired or value is not None:
        kernel = partial(_one_sample, value=value, **arguments)
        other = "the other record" if value is None else f"{value:g}"
        centre = "Hodges–Lehmann centre" if method == "ranks" else "mean"
        difference = ResultVariable(f"{centre} of the differences from {other}", units)
        variables = column_variables("difference", difference, "no difference", "t of the mean")
        if observed:
            variables["observed"] = observed._replace(
                long_name=f"difference from {other}", units=units
            )
        settings |= {"paired": True} if value is None else {"other_value": value}
    else:
        kernel = partial(_two_samples, **arguments)
        shift = "Hodges–Lehmann shift from" if method == "ranks" else "mean less that of"
        difference = ResultVariable(f"{shift} the other record", units)
        variables = column_variables("difference", difference, "equal means", "Welch's t")
        variables["n_other"] = count("number of time steps used of the other record")
        if observed:
            variables["observed"] = observed
            variables["observed_other"] = observed._replace(
                long_name=f"{observed.long_name}, of the other record",
                sizes=dict(cells.series[1].steps.sizes),
            )
    return cells.test("series.compare", kernel, variables | SHAPE_OF_RESIDUALS, settings)


def _number(other: Any) -> float | None:
    """Return ``other`` if it is one number, and None if it is anything else."""
    if isinstance(other, xr.DataArray | np.ndarray) and other.ndim == 0:
        raise TypeError(
            "other holds one value, and no series. To take it as exact, pass float(other) in the "
            "data's unit."
        )
    if not isinstance(other, Real) or isinstance(other, bool):
        return None
    if not np.isfinite(float(other)):
        raise ValueError(f"other={other} is no value that a mean could have. Give a finite number.")
    return float(other)


def compare(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    other: xr.DataArray | xr.Dataset | xr.DataTree | float,
    *,
    paired: bool = False,
    method: MeanMethod = "least-squares",
    noise: NoiseOption = "auto",
    replicates: Hashable | None = None,
    by: By | None = None,
    level: float = 0.05,
    dim: Hashable | None = None,
    cycle: CycleOption = "auto",
) -> xr.Dataset:
    """Test in each cell whether a mean differs from that of another record, or from a number.

    Two periods or two runs have independent noise. They get Welch's test with each mean's true
    variance, averaged over the models of the noise. Two records that saw the same weather, such as
    a forecast and the observations, are ``paired``: the mean of their differences is tested. To set
    some steps of one record against the rest, use :func:`composite`.

    Parameters
    ----------
    obj : DataArray, Dataset or DataTree
        Series of at least 8 time steps, with any other dimensions or none.
    other : DataArray, Dataset, DataTree or float
        Series on the same cells and with the same time step. They may differ in length, dates,
        calendar, spread and unit. Variables are matched by name. A number is a value in the data's
        unit, so that ``bias.series.compare(0)`` asks whether a bias is zero.
    paired : bool
        Match the two records by their dates, and test their differences. A step that either lacks
        is left out.
    method : {"least-squares", "ranks"}
        ``"ranks"`` makes the same test on the normal scores of the values. It suits rainfall and
        other skewed data, and records with outliers. The difference is then the shift that makes
        the ranks agree (Hodges and Lehmann's estimate), and not that of the means.
    level : float
        The interval has confidence 1 − ``level``.
    noise, replicates, by, dim, cycle
        As in :func:`trend`.

    Returns
    -------
    Dataset
        These variables, for each cell. The p-values are not adjusted for their number.

        - ``difference``, this mean less the other, with ``difference_lower`` and
          ``difference_upper``. With a cycle, only the months or days of the year that both records
          have are used, and each counts equally.
        - ``statistic``, ``pvalue``, ``pvalue_independent``, ``detectable``, ``status`` and the
          other notes of :func:`trend`.
        - The counts ``n`` and, for independent records, ``n_other``.
        - The residuals' ``skewness`` and largest ``outlier``. Where these are large, use
          ``method="ranks"``.
        - For a single series, ``observed`` and ``observed_other``; or, in ``observed``, the
          differences that were tested.

    Raises
    ------
    ValueError
        If the cells or the time steps differ, the units cannot be converted, or paired records
        share fewer than 8 dates.

    References
    ----------
    Welch, B. L. (1947). The generalization of Student's problem when several different population
    variances are involved. Biometrika 34, 28–35.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import xr_spatialtests as xst
    >>> noise = np.random.default_rng(0).normal(0, 0.2, (2, 30))
    >>> early, late = (xr.DataArray(values, dims="time") for values in noise + [[14], [15]])
    >>> result = late.series.compare(early)
    >>> round(float(result.difference), 1), bool(result.pvalue < 0.001)
    (1.1, True)

    A bias that is small beside the weather shows only when the records are paired:

    >>> forecast = early + 0.05 + 0.1 * noise[1]
    >>> [bool(forecast.series.compare(early, paired=p).pvalue < 0.05) for p in (False, True)]
    [False, True]
    """
    check_choice("method", method, get_args(MeanMethod))
    if not isinstance(paired, bool | np.bool_):
        raise TypeError(f"paired must be True or False, not {paired!r}.")
    options = TimeOptions.checked(
        dim=dim, cycle=cycle, noise=noise, replicates=replicates, level=level, by=by
    )
    value = _number(other)
    run = partial(_run, method=method, paired=bool(paired), value=value)
    second = as_companion(other) if value is None else None
    return apply_to_cells(run, obj, options, second, bool(paired))
