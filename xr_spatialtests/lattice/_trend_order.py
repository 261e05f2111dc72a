"""Choose the degree of a trend surface."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.lattice.axes import Lattice
from xr_spatialtests._decoding.lattice.dims import Dims
from xr_spatialtests._labelled.arguments import check_integer, check_probability
from xr_spatialtests._labelled.results import label_result
from xr_spatialtests._labelled.slices import Output
from xr_spatialtests._numerics.lattice.boxes import display_blocks
from xr_spatialtests._numerics.lattice.replicates import Stack
from xr_spatialtests._numerics.lattice.trend_order import TrendOrder
from xr_spatialtests._records.replicates import Replicates
from xr_spatialtests.lattice import _maps, _model
from xr_spatialtests.lattice._replicates import (
    MAP_OUTPUTS,
    STACK_LABELS,
    CycleOption,
    on_maps,
    reduce_stack,
)
from xr_spatialtests.lattice._run import (
    COUNT_LABEL,
    COUNTS,
    lattice_settings,
    run_statistic,
)

_LABELS = {
    "statistic": ("F value of the terms of the next degree", "1"),
    "pvalue": ("p-value of this degree against the next", "1"),
    "selected": ("lowest adequate degree, or -1 if none is", "1"),
    "dof": ("degrees of freedom of the F value's denominator", "1"),
    "dof_numerator": ("degrees of freedom of the F value's numerator: the terms tested", "1"),
    **COUNT_LABEL,
    **STACK_LABELS,
    **_model.ERROR_LABELS,
}
_BY_DEGREE = ("statistic", "pvalue", "dof", "dof_numerator", "term_rms")


def _test(
    settings: dict[str, Any], da: xr.DataArray, lattice: Lattice, stack: Replicates | None
) -> xr.Dataset:
    degrees, level = settings["max_degree"] + 1, settings["level"]
    model, blocks = _model.build_model(degrees, da, lattice), display_blocks(lattice.shape)
    correlated = _model.is_correlated(settings["errors"], lattice, stacked=stack is not None)
    tests = TrendOrder(model.design, blocks, correlated and not stack, level)
    by_degree = Output({"degree": degrees})
    outputs = dict.fromkeys(_BY_DEGREE, by_degree) | {"selected": Output()}
    residual = {"residual": _maps.residual_output(lattice, blocks, degree=degrees)}
    if stack is None:
        outputs |= COUNTS | residual | ({"patches": by_degree} if correlated else {})
        found = run_statistic(tests.stages(), da, lattice, outputs, model)
    else:
        of_maps = {"effect": Output({"term": tests.counts[-1]}), **MAP_OUTPUTS, **residual}
        found = reduce_stack(
            partial(Stack.degrees, counts=tests.counts, level=level),
            run_statistic(tests.stages(), da, lattice, of_maps, model),
            outputs | {"effective_maps": by_degree},
            stack,
            correlated=correlated,
        )
        settings = settings | stack.settings
    result = label_result(
        found | {"residual": _maps.place_residual(found["residual"], lattice, blocks)},
        _LABELS | _model.size_labels(da),
        method="lattice.trend_order",
        source=da,
        settings=lattice_settings(lattice) | settings,
    )
    attrs = {"long_name": "total degree of the null model", "units": "1"}
    return result.assign_coords(degree=("degree", np.arange(degrees), attrs))


def trend_order(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    max_degree: int = 3,
    *,
    level: float = 0.05,
    errors: _model.Errors = "correlated",
    dims: Dims = None,
    replicates: Hashable | None = None,
    cycle: CycleOption = "auto",
) -> xr.Dataset:
    """Find the lowest degree of polynomial surface that describes a map.

    Each of the constant, the plane, the quadratic and so on is tested against all the terms of
    the next degree.

    Parameters
    ----------
    obj : xarray.DataArray, xarray.Dataset or xarray.DataTree
        The field. Missing cells are passed over.
    max_degree : int
        The highest degree to test.
    level : float
        A degree is adequate if its p-value is above this, and no higher degree's is under a
        fiftieth of this.
    errors, dims, replicates, cycle
        As for :func:`mosum`.

    Returns
    -------
    xarray.Dataset
        On ``degree``: ``statistic`` (an F value), ``pvalue``, ``dof_numerator``, ``dof``, the size
        ``term_rms`` of the next degree's terms, the map ``residual``, and ``patches`` or a stack's
        ``effective_maps``. ``selected`` is -1 if no degree is adequate, and NaN if that cannot be
        told. ``status`` is INCONCLUSIVE if the lowest degree that passes does so by a test too weak
        to fail it, and otherwise gives the reason for the first missing p-value. Also ``n``.

    Raises
    ------
    ValueError
        If the polynomial has too many terms for the lattice, or there are under ten replicates.

    References
    ----------
    Somayasa, W., Safani, J., Ngkoimani, L. O. and Zamrun, M. (2017). Assessing the appropriateness
    of a spatial regression using generalized (h1 h2)-Slepian random field.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> noise = xst.simulate.blurred_field((60, 60), blur=1, seed=1)
    >>> int((noise + 0.1 * noise.x).lattice.trend_order().selected)
    1
    """
    settings = {
        "max_degree": check_integer("max_degree", max_degree, 0, _model.MAX_DEGREE - 1),
        "level": check_probability("level", level),
        "errors": errors,
    }
    return on_maps(obj, dims, replicates, cycle, partial(_test, settings))
