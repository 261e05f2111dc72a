"""Choose the degree of a trend surface."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.lattice.dims import Dims
from xr_spatialtests._labelled.arguments import check_integer, check_probability
from xr_spatialtests._labelled.slices import Output
from xr_spatialtests._numerics.lattice.boxes import display_blocks
from xr_spatialtests._numerics.lattice.least_squares import exponents
from xr_spatialtests._numerics.lattice.replicates import Stack
from xr_spatialtests._numerics.lattice.trend_order import TrendOrder
from xr_spatialtests.lattice._check import CycleOption, Errors, Maps, on_maps, scalars
from xr_spatialtests.lattice._model import MAX_DEGREE, build_model

_LABELS = {
    "statistic": ("F value of the terms of the next degree", "1"),
    "pvalue": ("p-value of this degree against the next", "1"),
    "selected": ("lowest adequate degree, or -1 if none is", "1"),
}


def _test(max_degree: int, level: float, maps: Maps) -> xr.Dataset:
    degrees, shape = max_degree + 1, maps.lattice.shape
    model = build_model(degrees, maps.da, maps.lattice)
    counts = tuple(len(exponents(shape, degree)) for degree in range(degrees + 1))
    stages = TrendOrder(
        model.design, display_blocks(shape), maps.correlated_cells, counts[:-1], counts[1:], level
    ).stages()
    names = ["statistic", "pvalue", "dof", "dof_numerator", "term_rms"]
    names += ["effective_maps" if maps.stack else "pvalue_independent"]
    names += ["patches"] * maps.correlated_cells
    outputs = dict.fromkeys(names, Output({"degree": degrees})) | scalars("selected")
    if maps.stack is None:
        variables = maps.each(stages, model, outputs, degree=degrees)
    else:
        sums = {"effect": Output({"term": counts[-1]}), "norm": Output()}
        by_map = maps.each(stages, model, sums, degree=degrees)
        variables = maps.together(
            partial(Stack.degrees, counts=counts, level=level), by_map, outputs
        )
    result = maps.label(
        "trend_order", variables, _LABELS, {"max_degree": max_degree, "level": level}
    )
    attrs = {"long_name": "total degree of the null model", "units": "1"}
    return result.assign_coords(degree=("degree", np.arange(degrees), attrs))


def trend_order(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    max_degree: int = 3,
    *,
    level: float = 0.05,
    errors: Errors = "correlated",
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
        ``term_rms`` of the next degree's terms, the map ``residual``, and ``pvalue_independent``
        and ``patches`` or a stack's ``effective_maps``. ``selected`` is -1 if no degree is
        adequate, and NaN if that cannot be told. ``status`` is INCONCLUSIVE if the lowest degree
        that passes has too weak a test, and else the reason for the first missing p-value.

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
    max_degree = check_integer("max_degree", max_degree, 0, MAX_DEGREE - 1)
    test = partial(_test, max_degree, check_probability("level", level))
    return on_maps(obj, test, [], errors, dims, replicates, cycle)
