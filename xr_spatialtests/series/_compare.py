"""Whether two records differ in their mean, cell by cell."""

from collections.abc import Hashable
from functools import partial
from typing import Literal

import xarray as xr

from xr_spatialtests._decoding.units import difference_units
from xr_spatialtests._labelled.dispatch import as_xarray
from xr_spatialtests._labelled.slices import Output
from xr_spatialtests._numerics.old_engine.coefficient import Results, holding
from xr_spatialtests._numerics.old_engine.means import infer_means
from xr_spatialtests._questions.companions import NoiseOption
from xr_spatialtests._questions.sizes import Sizes
from xr_spatialtests.series._blocks import Block
from xr_spatialtests.series._cells import COUNT, CellOptions, CellRecord


def _test(level: float, block: Block) -> Results:
    found = infer_means(block.records, block.models, level, block.evidence)
    return found | holding(found, "difference")


def _run(record: CellRecord) -> xr.Dataset:
    sizes = Sizes(
        {"difference": "mean less that of the other record"}, difference_units(record.units)
    )
    labels = sizes.labels | {
        "statistic": ("Welch's t, averaged over the noise models", "1"),
        "pvalue": ("two-sided p-value of equal means", "1"),
        "effective_steps": ("effective number of independent time steps in both", "1"),
        "n_other": ("number of time steps used of the other record", "1"),
    }
    outputs = dict.fromkeys(labels, Output()) | {"n_other": COUNT}
    return record.label(
        record.map(partial(_test, record.level), outputs), labels, "series.compare", {}
    )


def compare(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    other: xr.DataArray | xr.Dataset | xr.DataTree,
    *,
    noise: NoiseOption = "auto",
    replicates: Hashable | None = None,
    level: float = 0.05,
    dim: Hashable | None = None,
    cycle: Literal["auto"] | float | None = "auto",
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
    return CellOptions(dim, cycle, 0, noise, replicates, level).apply(_run, obj, as_xarray(other))
