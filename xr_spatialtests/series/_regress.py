"""How each cell's series varies with an index, such as ENSO or CO₂."""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.units import difference_units, units_of
from xr_spatialtests._labelled.results import check_names_free
from xr_spatialtests._labelled.variables import (
    STATUS_VARIABLE,
    ResultVariable,
    along,
    detectable,
    with_interval,
)
from xr_spatialtests._numerics.old_engine.coefficient import Results, infer_columns
from xr_spatialtests._numerics.old_engine.sample import Sample
from xr_spatialtests._questions.null_mean import NullMean
from xr_spatialtests._questions.options import CycleOption, NoiseOption, TimeOptions
from xr_spatialtests._questions.sizes import ratio_units
from xr_spatialtests.series._blocks import Block
from xr_spatialtests.series._cells import Cells
from xr_spatialtests.series._indices import check_distinct, named_indices, on_record
from xr_spatialtests.series._inputs import apply_to_cells


def _test(level: float, block: Block) -> Results:
    def test(sample: Sample, cells: np.ndarray) -> Results:
        columns = [(index if len(index) == 1 else index[cells]).T for index in block.indices]
        return infer_columns(sample, columns, level)

    return block.run(test)


def _run(record: Cells, named: dict[str, xr.DataArray]) -> xr.Dataset:
    indices = {name: on_record(index, name, record) for name, index in named.items()}
    check_distinct(indices, record)
    units = [ratio_units(record.units, difference_units(units_of(i))) for i in indices.values()]
    coefficient = ResultVariable("coefficient of the index", units[0])
    sizes = with_interval("coefficient", coefficient) | detectable(units[0])
    variables = sizes | {
        "statistic": ResultVariable(
            "Student's t of the coefficient, averaged over the noise models"
        ),
        "pvalue": ResultVariable("two-sided p-value of a coefficient of 0"),
        "status": STATUS_VARIABLE,
    }
    terms: dict[Hashable, int] = {"term": len(indices)} if len(indices) > 1 else {}
    check_names_free(record.source, map(str, terms))
    record = record.with_indices([index.variable for index in indices.values()])
    kernel = partial(_test, record.options.level)
    result = record.test(
        "series.regress", kernel, along(terms, variables), {"on": ", ".join(indices)}
    )
    for name in sizes if len(set(units)) > 1 else ():
        del result[name].attrs["units"]
        result[name].attrs["comment"] = f"The units are in the coordinate {name}_units."
        result.coords[f"{name}_units"] = "term", np.array(units, object), {"long_name": "units"}
    names = "term", np.array(list(indices), object), {"long_name": "index"}
    return result.assign_coords(term=names) if terms else result


def regress(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    on: xr.DataArray | Sequence[xr.DataArray] | xr.Dataset,
    *,
    null: NullMean = 0,
    noise: NoiseOption = "auto",
    replicates: Hashable | None = None,
    level: float = 0.05,
    dim: Hashable | None = None,
    cycle: CycleOption = "auto",
) -> xr.Dataset:
    """Regress each cell on one or more indices, against serially correlated noise.

    Each index is tested beside the others, by generalised least squares averaged over the models
    of the noise. With ``noise="white"`` that is ordinary least squares.

    Parameters
    ----------
    obj : DataArray, Dataset or DataTree
        Series of at least 8 time steps, with any other dimensions or none.
    on : DataArray, list of DataArray, or Dataset
        Series along time, or fields on the same cells. They are matched to the data by their
        dates, and a step that one of them lacks is left out.
    null : int or list of DataArray
        The mean that is taken for granted. Pass ``null=1`` if both may merely share a trend.
    level : float
        The interval has confidence 1 − ``level``.
    noise, replicates, dim, cycle
        As in :func:`trend`.

    Returns
    -------
    Dataset
        For each cell, and along ``term`` if there are several indices: ``coefficient``, in the
        data's unit per the index's, with ``coefficient_lower`` and ``coefficient_upper``;
        ``statistic``, ``pvalue``, the ``detectable`` coefficient and ``status``. Also ``n``. The
        p-values are not adjusted for their number.

    Raises
    ------
    ValueError
        If an index does not overlap the record, has another time step or other cells, or follows
        from the other indices and ``null``.

    References
    ----------
    Harville, D. A. (1974). Bayesian inference for variance components using only error contrasts.
    Biometrika 61, 383–385.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import xr_spatialtests as xst
    >>> rng = np.random.default_rng(0)
    >>> enso, noise = (xr.DataArray(rng.normal(size=60), dims="time") for _ in range(2))
    >>> result = (0.8 * enso + 0.1 * noise).series.regress(enso)
    >>> round(float(result.coefficient), 1), bool(result.pvalue < 0.001)
    (0.8, True)
    """
    options = TimeOptions.checked(
        dim=dim, cycle=cycle, null=null, noise=noise, replicates=replicates, level=level
    )
    return apply_to_cells(partial(_run, named=named_indices(on)), obj, options)
