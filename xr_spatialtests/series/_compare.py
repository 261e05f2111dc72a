"""Whether two records differ in their mean, cell by cell."""

from collections.abc import Hashable
from functools import partial

import xarray as xr

from xr_spatialtests._decoding.units import difference_units
from xr_spatialtests._labelled.dispatch import as_xarray
from xr_spatialtests._labelled.variables import (
    ResultVariable,
    count,
    detectable,
    with_interval,
)
from xr_spatialtests._numerics.old_engine.coefficient import Results, holding
from xr_spatialtests._numerics.old_engine.means import infer_means
from xr_spatialtests._questions.options import CycleOption, NoiseOption, TimeOptions
from xr_spatialtests.series._blocks import Block
from xr_spatialtests.series._cells import Cells
from xr_spatialtests.series._inputs import apply_to_cells


def _test(level: float, block: Block) -> Results:
    found = infer_means(block.records, block.models, level, block.evidence)
    return found | holding(found, "difference")


def _run(cells: Cells) -> xr.Dataset:
    units = difference_units(cells.units)
    difference = ResultVariable("mean less that of the other record", units)
    variables = with_interval("difference", difference) | detectable(units)
    variables |= {
        "statistic": ResultVariable("Welch's t, averaged over the noise models"),
        "pvalue": ResultVariable("two-sided p-value of equal means"),
        "effective_steps": ResultVariable("effective number of independent time steps in both"),
        "n_other": count("number of time steps used of the other record"),
    }
    return cells.test("series.compare", partial(_test, cells.options.level), variables, {})


def compare(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    other: xr.DataArray | xr.Dataset | xr.DataTree,
    *,
    noise: NoiseOption = "auto",
    replicates: Hashable | None = None,
    level: float = 0.05,
    dim: Hashable | None = None,
    cycle: CycleOption = "auto",
) -> xr.Dataset:
    """Test in each cell whether two periods, two runs, or a model and observations differ in mean.

    This is Welch's test with each mean's true variance, averaged over the models of the noise. The
    two records share that model, and their noise must be independent: to compare two products
    that saw the same weather, test their difference instead.

    Parameters
    ----------
    obj, other : DataArray, Dataset or DataTree
        Series of at least 8 steps, on the same cells and with the same time step. They may differ
        in length, dates, calendar, spread and unit. Variables are matched by name.
    level : float
        The interval has confidence 1 − ``level``.
    noise, replicates, dim, cycle
        As in :func:`trend`.

    Returns
    -------
    Dataset
        For each cell: ``difference``, this mean less the other's, with ``difference_lower`` and
        ``difference_upper``; ``statistic``, ``pvalue``, the ``detectable`` difference,
        ``effective_steps``, the counts ``n`` and ``n_other``, and ``status``. With a cycle, each of
        its phases counts equally in a mean. The p-values are not adjusted for their number.

    Raises
    ------
    ValueError
        If the cells or the time steps differ, or the units cannot be converted.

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
    """
    options = TimeOptions.checked(
        dim=dim, cycle=cycle, noise=noise, replicates=replicates, level=level
    )
    return apply_to_cells(_run, obj, options, as_xarray(other))
