"""Choose the degree of a trend surface."""

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.lattice.axes import Lattice
from xr_spatialtests._decoding.lattice.dims import Dims
from xr_spatialtests._labelled.arguments import check_integer, check_probability
from xr_spatialtests._labelled.results import label_result
from xr_spatialtests._labelled.slices import Output
from xr_spatialtests._numerics.lattice.trend_order import TrendOrder
from xr_spatialtests.lattice import _model
from xr_spatialtests.lattice._run import (
    COUNT_LABEL,
    COUNTS,
    lattice_settings,
    on_lattice,
    run_statistic,
)

_LABELS = {
    "statistic": ("F value of the terms of the next degree", "1"),
    "pvalue": ("p-value of this degree against the next", "1"),
    "selected": ("lowest adequate degree, or -1 if none is", "1"),
    "dof": ("degrees of freedom of the F value's denominator", "1"),
    "dof_numerator": ("degrees of freedom of the F value's numerator: the terms tested", "1"),
    **COUNT_LABEL,
}


def trend_order(
    obj: xr.DataArray | xr.Dataset,
    max_degree: int = 3,
    *,
    level: float = 0.05,
    errors: str = "correlated",
    dims: Dims = None,
) -> xr.Dataset:
    """Find the lowest degree of polynomial surface that describes a map.

    Each of the constant, the plane, the quadratic and so on is tested against all the terms of
    the next degree.

    Parameters
    ----------
    obj : xarray.DataArray or xarray.Dataset
        The field. Missing cells are passed over.
    max_degree : int
        The highest degree to test.
    level : float
        A degree is adequate if its p-value is above this, and no higher degree's is under a
        fiftieth of this.
    errors : {"correlated", "independent"}
        Estimate the errors' correlation from the residuals, or assume none.
    dims : str or sequence of str, optional
        The lattice's dimensions; the horizontal ones by default.

    Returns
    -------
    xarray.Dataset
        ``statistic`` (an F value), ``pvalue``, ``dof_numerator`` and ``dof`` on ``degree``; ``n``;
        ``selected``, which is -1 if no degree is adequate and NaN if that cannot be told; and
        ``status``, the reason for the first missing p-value.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> noise = xst.simulate.blurred_field((60, 60), blur=1, seed=1)
    >>> int((noise + 0.1 * noise.x).lattice.trend_order().selected)
    1
    """
    max_degree = check_integer("max_degree", max_degree, 0, _model.MAX_DEGREE - 1)
    level = check_probability("level", level)

    def run(da: xr.DataArray, lattice: Lattice) -> xr.Dataset:
        model = _model.build_model(max_degree + 1, da, lattice)
        tests = TrendOrder(model.design, _model.is_correlated(errors, lattice), level)
        outputs = dict.fromkeys(_LABELS, Output({"degree": max_degree + 1}))
        outputs |= {"selected": Output(), **COUNTS}
        settings = {"max_degree": max_degree, "level": level, "errors": errors}
        result = label_result(
            run_statistic(tests.stages(), da, lattice, outputs, model),
            _LABELS,
            method="lattice.trend_order",
            source=da,
            settings=lattice_settings(lattice) | settings,
        )
        attrs = {"long_name": "total degree of the null model", "units": "1"}
        return result.assign_coords(degree=("degree", np.arange(max_degree + 1), attrs))

    return on_lattice(obj, dims, run)
