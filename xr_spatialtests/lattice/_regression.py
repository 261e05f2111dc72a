"""The CUSUM and MOSUM checks of a trend surface against a named alternative."""

import warnings
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.lattice.axes import Lattice
from xr_spatialtests._decoding.lattice.dims import Dims
from xr_spatialtests._decoding.lattice.terms import EAGER_CELLS, TermLike
from xr_spatialtests._decoding.lattice.windows import decode_windows
from xr_spatialtests._decoding.units import difference_units, units_of
from xr_spatialtests._execution.tiles import numerics
from xr_spatialtests._labelled.arguments import check_choice
from xr_spatialtests._labelled.results import SpatialTestWarning, label_result
from xr_spatialtests._numerics.lattice.boxes import display_blocks
from xr_spatialtests._numerics.lattice.regression import (
    ALTERNATIVES,
    MAX_WEIGHTS,
    Alternative,
    MosumWeights,
    WeightedSumTest,
    useful_efficiency,
    window_strides,
)
from xr_spatialtests._numerics.lattice.replicates import LOW_EFFICIENCY, Stack
from xr_spatialtests._numerics.lattice.tiles import Region, run_stages
from xr_spatialtests._numerics.lattice.windows import INTEGRALS
from xr_spatialtests._numerics.status import Status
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

# A window that moves in strides must span this many of them.
_MIN_STRIDES = 8
_ALWAYS = (
    "statistic",
    "pvalue",
    "efficiency",
    "coefficient",
    "coefficient_lower",
    "coefficient_upper",
)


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
    """Refuse or warn of what no data could put right. Lazy or huge terms are left to ``status``."""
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
    if useful_efficiency(np.array(efficiency), test.alternative) < LOW_EFFICIENCY:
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


def _labels(da: xr.DataArray, f1_units: str) -> dict[str, tuple[str, str]]:
    own, per = difference_units(units_of(da)), difference_units(f1_units)
    ratio = own if per == "1" else f"{own}/{per}" if per.isidentifier() else f"{own}/({per})"
    return {
        "statistic": ("t value of the weighted sum", "1"),
        "pvalue": ("p-value of the null model against f1", "1"),
        "coefficient": ("coefficient of f1", ratio),
        "coefficient_lower": ("lower end of the coefficient's 95% interval", ratio),
        "coefficient_upper": ("upper end of the coefficient's 95% interval", ratio),
        "raw_statistic": ("weighted sum over sigma and root n", per),
        "efficiency": ("correlation of the weights with f1, both off the null model", "1"),
        "dof": ("degrees of freedom of the t value", "1"),
        **COUNT_LABEL,
        **STACK_LABELS,
        **_model.ERROR_LABELS,
        **_model.size_labels(da),
    }


def _test(
    f1: TermLike,
    null: _model.Null,
    settings: dict[str, Any],
    da: xr.DataArray,
    lattice: Lattice,
    stack: Replicates | None,
) -> xr.Dataset:
    check_choice("alternative", alternative := settings["alternative"], ALTERNATIVES)
    correlated = _model.is_correlated(settings["errors"], lattice, stacked=stack is not None)
    if f1 is None:
        raise TypeError("f1 must be a DataArray or a function. To test without one, use scan.")
    model, weights = _model.build_model(null, da, lattice, f1), None
    if "window" in settings:
        weights = _mosum_weights(model, lattice, settings["window"], settings["integral"])
        settings = settings | _model.window_settings(settings["window"], weights.windows, lattice)
    blocks = display_blocks(lattice.shape)
    test = WeightedSumTest(model.design, blocks, weights, correlated and not stack, alternative)
    _check_design(test, model, lattice)
    outputs = {"residual": _maps.residual_output(lattice, blocks)}
    if stack is None:
        outputs |= _model.scalars(*_ALWAYS, "raw_statistic", "sigma", "dof") | COUNTS
        outputs |= _model.error_outputs(lattice) if correlated else {}
        found = run_statistic(test.stages(), da, lattice, outputs, model)
    else:
        outputs |= _model.scalars("effect", "loading", "efficiency") | MAP_OUTPUTS
        found = reduce_stack(
            partial(Stack.weighted_sum, alternative=alternative),
            run_statistic(test.stages(), da, lattice, outputs, model),
            _model.scalars(*_ALWAYS, "effective_maps"),
            stack,
            correlated=correlated,
        )
        settings = settings | stack.settings
    return label_result(
        found | {"residual": _maps.place_residual(found["residual"], lattice, blocks)},
        _labels(da, model.terms[-1].units),
        method="lattice.cusum" if weights is None else "lattice.mosum",
        source=da,
        settings=lattice_settings(lattice) | {"null": model.null} | settings,
    )


def mosum(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    f1: TermLike,
    *,
    null: _model.Null = 0,
    window: Any = 0.25,
    integral: Literal["window", "stieltjes"] = "window",
    errors: _model.Errors = "correlated",
    alternative: Alternative = "two-sided",
    dims: Dims = None,
    replicates: Hashable | None = None,
    cycle: CycleOption = "auto",
) -> xr.Dataset:
    """Test a trend surface against the same surface plus ``f1``, by moving sums.

    This is the MOSUM check of Somayasa et al. (2017), with its exact null law.

    Parameters
    ----------
    obj : xarray.DataArray, xarray.Dataset or xarray.DataTree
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
        With ``replicates`` the cells may always be correlated, and this says whether successive
        maps may be. ``"independent"`` then gives ensemble members an exact and stronger test.
    alternative : {"two-sided", "greater", "less"}
        The sign of the coefficient of ``f1``. The paper's test is ``"greater"``.
    dims : str or sequence of str, optional
        The lattice's dimensions; the horizontal ones by default.
    replicates : str, optional
        A dimension of ten or more maps that repeat one random field: members, years or months.
        Their mean is tested, and the noise is taken from how they differ, so the field need not
        be stationary. Without it, each map is tested alone.
    cycle : "auto", number or None
        The period, in steps, of a cycle along ``replicates`` that is not noise. ``"auto"`` takes
        the annual and daily cycles from the dates.

    Returns
    -------
    xarray.Dataset
        ``statistic`` (a t value), ``pvalue``, the ``coefficient`` of ``f1`` with its 95% interval
        ``coefficient_lower`` to ``coefficient_upper``, ``efficiency``, ``n``, ``status``, and the
        null model's ``residual`` map, averaged over blocks if it has more than 8,192 cells. Single
        maps add ``dof``, ``raw_statistic``, ``sigma`` and, for correlated errors, ``patches`` and
        ``bandwidth(axis)``. A stack adds ``effective_maps`` and ``n_absent``. ``status`` is
        INCONCLUSIVE where the test does not reject and could hardly have.

    Raises
    ------
    ValueError
        If ``f1`` lies inside the null model or the windows cancel it, the model has too many
        terms, ``window`` does not fit the lattice, or there are fewer than ten replicates.
    TypeError
        If a term is neither a DataArray nor a function.

    Warns
    -----
    SpatialTestWarning
        If the efficiency is under 0.3, so that the test can hardly see ``f1``.

    References
    ----------
    Somayasa, W., Safani, J., Ngkoimani, L. O. and Zamrun, M. (2017). Assessing the appropriateness
    of a spatial regression using generalized (h1 h2)-Slepian random field.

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
    return on_maps(obj, dims, replicates, cycle, partial(_test, f1, null, settings))


def cusum(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    f1: TermLike,
    *,
    null: _model.Null = 0,
    errors: _model.Errors = "correlated",
    alternative: Alternative = "two-sided",
    dims: Dims = None,
    replicates: Hashable | None = None,
    cycle: CycleOption = "auto",
) -> xr.Dataset:
    """Test a trend surface against the same surface plus ``f1``, by cumulative sums.

    This is the CUSUM check of Somayasa et al. (2017). With independent errors it is the
    least-squares t test for adding ``f1``, and no MOSUM is more powerful.

    Parameters
    ----------
    obj, f1, null, errors, alternative, dims, replicates, cycle
        As for :func:`mosum`.

    Returns
    -------
    xarray.Dataset
        As for :func:`mosum`. The ``efficiency`` is 1.

    Raises
    ------
    ValueError, TypeError
        As for :func:`mosum`.

    References
    ----------
    Somayasa, W., Safani, J., Ngkoimani, L. O. and Zamrun, M. (2017). Assessing the appropriateness
    of a spatial regression using generalized (h1 h2)-Slepian random field.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> noise = xst.simulate.blurred_field((60, 60), blur=1, seed=1)
    >>> bowl = noise + 0.002 * (noise.x - 30) ** 2
    >>> bool(bowl.lattice.cusum(lambda x: x**2, null=1).pvalue < 0.01)
    True

    Thirty maps show a slope that is too faint for any one of them:

    >>> maps = xst.simulate.blurred_field((30, 30), blur=1, replicates=30, seed=1)
    >>> result = (maps + 0.02 * maps.x).lattice.cusum(lambda x: x, replicates="replicate")
    >>> bool(result.pvalue < 0.01), round(float(result.coefficient), 2)
    (True, 0.02)
    """
    settings = {"errors": errors, "alternative": alternative}
    return on_maps(obj, dims, replicates, cycle, partial(_test, f1, null, settings))
