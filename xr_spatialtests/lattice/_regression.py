"""The CUSUM and MOSUM checks of a trend surface against a named alternative."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.lattice.axes import Lattice
from xr_spatialtests._decoding.lattice.dims import Dims
from xr_spatialtests._decoding.lattice.terms import EAGER_CELLS, TermLike
from xr_spatialtests._decoding.lattice.windows import decode_windows
from xr_spatialtests._decoding.units import difference_units
from xr_spatialtests._execution.tiles import numerics
from xr_spatialtests._labelled.arguments import check_choice
from xr_spatialtests._labelled.results import SpatialTestWarning, label_result
from xr_spatialtests._labelled.slices import Output
from xr_spatialtests._numerics.lattice.regression import (
    ALTERNATIVES,
    MAX_WEIGHTS,
    MosumWeights,
    WeightedSumTest,
    window_strides,
)
from xr_spatialtests._numerics.lattice.tiles import Region, run_stages
from xr_spatialtests._numerics.lattice.windows import INTEGRALS
from xr_spatialtests._numerics.status import Status
from xr_spatialtests.lattice import _model
from xr_spatialtests.lattice._run import (
    COUNT_LABEL,
    COUNTS,
    lattice_settings,
    on_lattice,
    run_statistic,
)

LOW_EFFICIENCY = 0.3
# A window that moves in strides must span this many of them.
_MIN_STRIDES = 8


def _efficiency_without_gaps(test: WeightedSumTest, model: _model.Model) -> float:
    """Return the efficiency on the complete lattice; NaN if nothing is left to test."""
    shape = model.design.shape
    blank = Region(np.broadcast_to(0.0, (1, *shape)), model.arrays, (0,) * len(shape), shape)
    with numerics():
        found = run_stages(replace(test, correlated=False).stages(), blank)
    if found["status"][0] == Status.EMPTY:
        raise ValueError(
            "f1 or a term of the null model is missing in every cell. Check its values."
        )
    return float(found["efficiency"][0])


def _check_design(test: WeightedSumTest, model: _model.Model, lattice: Lattice) -> None:
    """Refuse or warn of what no data could mend. Lazy or huge terms are left to ``status``."""
    if lattice.cells > EAGER_CELLS or not all(isinstance(a, np.ndarray) for a in model.arrays):
        return
    efficiency = _efficiency_without_gaps(test, model)
    if np.isnan(efficiency) and np.isnan(
        _efficiency_without_gaps(replace(test, mosum=None), model)
    ):
        raise ValueError(
            "f1 lies inside the null model, so there is nothing to test. "
            "Choose an f1 that the null model cannot fit, or a smaller null."
        )
    if np.isnan(efficiency):
        raise ValueError(
            "The windows cancel f1, so the MOSUM has nothing to test. "
            "Use a smaller window, integral='window', or lattice.cusum."
        )
    if (abs(efficiency) if test.alternative == "two-sided" else efficiency) < LOW_EFFICIENCY:
        warnings.warn(
            f"The MOSUM's efficiency against this f1 is {efficiency:.2f}, so it has little or no "
            "power to find it. Use integral='window' with a smaller window, or lattice.cusum.",
            SpatialTestWarning,
            stacklevel=2,
        )


def _mosum_weights(
    model: _model.Model, lattice: Lattice, window: Any, integral: str
) -> MosumWeights:
    windows = decode_windows(window, lattice)
    strides = window_strides(windows)
    for axis, along, stride in zip(lattice.axes, windows, strides, strict=True):
        if stride > 1 and along.cells.mean() < _MIN_STRIDES * stride:
            raise ValueError(
                f"On a lattice of more than {MAX_WEIGHTS:,} cells windows move in strides, here "
                f"{stride} cells along {axis.dim!r}, and window={window} is too short for that. "
                "Use a larger window, or lattice.cusum, which a very small one approaches."
            )
    return MosumWeights(model.design, windows, strides, integral)


def _test(
    da: xr.DataArray, lattice: Lattice, f1: TermLike, null: _model.Null, settings: dict[str, Any]
) -> xr.Dataset:
    check_choice("alternative", settings["alternative"], ALTERNATIVES)
    correlated = _model.is_correlated(settings["errors"], lattice)
    if f1 is None:
        raise TypeError("f1 must be a DataArray or a function. To test without one, use scan.")
    model, weights = _model.build_model(null, da, lattice, f1), None
    if "window" in settings:
        weights = _mosum_weights(model, lattice, settings["window"], settings["integral"])
        settings = settings | _model.window_settings(settings["window"], weights.windows, lattice)
    test = WeightedSumTest(model.design, weights, correlated, settings["alternative"])
    _check_design(test, model, lattice)
    labels = {
        "statistic": ("t value of the weighted sum", "1"),
        "pvalue": ("p-value of the null model against f1", "1"),
        "raw_statistic": (
            "weighted sum over sigma and root n",
            difference_units(model.terms[-1].units),
        ),
        **_model.sigma_label(da),
        "efficiency": ("correlation of the weights with f1, both off the null model", "1"),
        "dof": ("degrees of freedom of the t value", "1"),
        **COUNT_LABEL,
    }
    outputs = dict.fromkeys(labels, Output()) | COUNTS
    if correlated:
        outputs["bandwidth"] = Output({"axis": len(lattice.axes)})
    return label_result(
        run_statistic(test.stages(), da, lattice, outputs, model),
        labels | _model.BANDWIDTH_LABEL,
        method="lattice.cusum" if weights is None else "lattice.mosum",
        source=da,
        settings=lattice_settings(lattice) | {"null": model.null} | settings,
    )


def mosum(
    obj: xr.DataArray | xr.Dataset,
    f1: TermLike,
    *,
    null: _model.Null = 0,
    window: Any = 0.25,
    integral: str = "window",
    errors: str = "correlated",
    alternative: str = "two-sided",
    dims: Dims = None,
) -> xr.Dataset:
    """Test a trend surface against the same surface plus ``f1``, by moving sums.

    This is the MOSUM check of Somayasa et al. (2017), with its exact null law.

    Parameters
    ----------
    obj : xarray.DataArray or xarray.Dataset
        The field. Missing cells are passed over.
    f1 : xarray.DataArray or callable
        The departure to look for. A function's parameters are named after the lattice's
        dimensions and receive their coordinates.
    null : int or list of xarray.DataArray or callable
        The null model: a polynomial's total degree, or terms like ``f1``. It always has a constant.
    window : float, int or pint.Quantity, or a sequence or dict of those
        A fraction of each side, a number of cells, or a length in the coordinate's unit.
    integral : {"window", "stieltjes"}
        Integrate the moving sum itself, or its mixed increments. The latter sees only
        interactions between the axes.
    errors : {"correlated", "independent"}
        Estimate the errors' correlation from the residuals, or assume none, as the paper does.
    alternative : {"two-sided", "greater", "less"}
        The sign of the coefficient of ``f1``. The paper's test is ``"greater"``.
    dims : str or sequence of str, optional
        The lattice's dimensions; the horizontal ones by default.

    Returns
    -------
    xarray.Dataset
        ``statistic`` (a t value with ``dof`` degrees of freedom), ``pvalue``, ``raw_statistic``,
        ``sigma``, ``efficiency``, ``n``, ``status`` and, for correlated errors,
        ``bandwidth(axis)``.

    Warns
    -----
    SpatialTestWarning
        If the efficiency is under 0.3, so that the test can hardly see ``f1``.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> noise = xst.simulate.blurred_field((60, 60), blur=1, seed=1)
    >>> result = (noise + 0.03 * noise.x).lattice.mosum(lambda x: x)
    >>> bool(result.pvalue < 0.01), round(float(result.efficiency), 2)
    (True, 0.75)
    """
    check_choice("integral", integral, INTEGRALS)
    settings = {
        "window": window,
        "integral": integral,
        "errors": errors,
        "alternative": alternative,
    }
    return on_lattice(obj, dims, lambda da, lattice: _test(da, lattice, f1, null, settings))


def cusum(
    obj: xr.DataArray | xr.Dataset,
    f1: TermLike,
    *,
    null: _model.Null = 0,
    errors: str = "correlated",
    alternative: str = "two-sided",
    dims: Dims = None,
) -> xr.Dataset:
    """Test a trend surface against the same surface plus ``f1``, by cumulative sums.

    This is the CUSUM check of Somayasa et al. (2017). With independent errors it is the
    least-squares t test for adding ``f1``, and no MOSUM is more powerful.

    Parameters
    ----------
    obj, f1, null, errors, alternative, dims
        As for :func:`mosum`.

    Returns
    -------
    xarray.Dataset
        As for :func:`mosum`. The ``efficiency`` is 1.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> noise = xst.simulate.blurred_field((60, 60), blur=1, seed=1)
    >>> bowl = noise + 0.002 * (noise.x - 30) ** 2
    >>> bool(bowl.lattice.cusum(lambda x: x**2, null=1).pvalue < 0.01)
    True
    """
    settings = {"errors": errors, "alternative": alternative}
    return on_lattice(obj, dims, lambda da, lattice: _test(da, lattice, f1, null, settings))
