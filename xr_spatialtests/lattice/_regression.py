"""The CUSUM and MOSUM checks of a trend surface against a named alternative."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from numbers import Number
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from xr_spatialtests._decoding.lattice.dims import Dims
from xr_spatialtests._decoding.lattice.terms import EAGER_CELLS, Term, TermLike, count_levels
from xr_spatialtests._decoding.lattice.windows import decode_windows
from xr_spatialtests._decoding.units import difference_units, units_of
from xr_spatialtests._decoding.warning import warn
from xr_spatialtests._execution.tiles import numerics
from xr_spatialtests._labelled.arguments import check_choice
from xr_spatialtests._labelled.slices import Output
from xr_spatialtests._numerics.lattice.boxes import display_blocks
from xr_spatialtests._numerics.lattice.mosum import (
    MAX_WEIGHTS,
    Integral,
    MosumWeights,
    window_strides,
)
from xr_spatialtests._numerics.lattice.regression import (
    Alternative,
    WeightedSumTest,
    useful_efficiency,
)
from xr_spatialtests._numerics.lattice.replicates import Stack
from xr_spatialtests._numerics.lattice.tiles import Region, run_stages
from xr_spatialtests._numerics.status import Status
from xr_spatialtests.lattice._check import CycleOption, Errors, Maps, Variables, on_maps, scalars
from xr_spatialtests.lattice._model import Model, Null, build_model

Law = Literal["exact", "limit"]

# A window that moves in strides must span this many of them.
_MIN_STRIDES = 8
# Below this a MOSUM keeps less than a tenth of the sum of squares of f1.
_LOW_EFFICIENCY = 0.3
_COEFFICIENTS = ("coefficient", "coefficient_lower", "coefficient_upper")


def _efficiency_without_gaps(test: WeightedSumTest, model: Model) -> float:
    """Return the efficiency on the complete lattice; NaN if nothing is left to test."""
    shape = model.design.shape
    blank = Region(np.broadcast_to(0.0, (1, *shape)), model.arrays, (0,) * len(shape), shape)
    with numerics():
        result = run_stages(replace(test, correlated=False, limit_law=False).stages(), blank)
    if result.status[0] == Status.EMPTY:
        raise ValueError("f1 or a term of null is missing in every cell. Check its values.")
    return float(result.efficiency[0])


def _check_design(test: WeightedSumTest, model: Model) -> None:
    """Refuse or warn of what no data could put right."""
    efficiency = _efficiency_without_gaps(test, model)
    if np.isnan(efficiency):
        plain = replace(test, mosum=None, models=(len(model.design.tolerance),))
        raise ValueError(
            "f1 lies inside the null model, so there is nothing to test. "
            "Choose an f1 that the null model cannot fit, or a smaller null."
            if np.isnan(_efficiency_without_gaps(plain, model))
            else "The windows cancel f1, so the MOSUM has nothing to test. "
            "Use a smaller window, integral='window', or lattice.cusum."
        )
    if useful_efficiency(np.array(efficiency), test.alternative) < _LOW_EFFICIENCY:
        warn(
            f"The MOSUM's efficiency against this f1 is {efficiency:.2f}, so it has little or no "
            "power to find it. Use integral='window' with a smaller window, or lattice.cusum."
        )


def _mosum_weights(
    maps: Maps, model: Model, settings: dict[str, Any]
) -> tuple[MosumWeights, dict[str, Any]]:
    windows, recorded = decode_windows(settings["window"], maps.lattice)
    strides = window_strides(windows)
    for axis, along, stride in zip(maps.lattice.axes, windows, strides, strict=True):
        if stride > 1 and along.cells.mean() < _MIN_STRIDES * stride:
            raise ValueError(
                f"On a lattice of more than {MAX_WEIGHTS:,} cells windows move in strides, here "
                f"{stride} cells along {axis.dim!r}, and window={settings['window']} is too short "
                "for that. Use a larger window, or lattice.cusum, which a tiny one approaches."
            )
    weights = MosumWeights(model.design, windows, strides, settings["integral"])
    return weights, settings | recorded


def _labels(da: xr.DataArray, f1: Term) -> dict[str, tuple[str, str]]:
    own, per, name = (
        difference_units(units_of(da)),
        difference_units(f1.units),
        f1.name or "the term",
    )
    ratio = own if per == "1" else f"{own}/{per}" if per.isidentifier() else f"{own}/({per})"
    size = f"difference from {name} {f1.levels[0]}" if f1.levels else f"coefficient of {name}"
    several = len(f1.columns) > 1
    sought = f"root mean square of the effects of {name}" if several else size
    return {
        "statistic": (
            "F value of the weighted sums" if several else "t value of the weighted sum",
            "1",
        ),
        "pvalue": (f"p-value of the null model against {name}", "1"),
        "coefficient": (size, ratio),
        "coefficient_lower": ("lower end of the coefficient's 95% interval", ratio),
        "coefficient_upper": ("upper end of the coefficient's 95% interval", ratio),
        "detectable": (f"{sought} that would be found four times in five", ratio),
        "detectable_limit": (f"{sought} that counts as large", ratio),
        "raw_statistic": ("weighted sum over sigma and root n", per),
        "efficiency": (f"correlation of the weights with {name}, both off the null model", "1"),
        "n_levels": (f"number of levels of {name} if it is like a factor, else 0", "1"),
    }


def _weighted_sums(
    maps: Maps, model: Model, term: Term, weights: MosumWeights | None, settings: dict[str, Any]
) -> Variables:
    """Test ``term`` by the MOSUM's ``weights`` or, without any, by least squares."""
    columns, count = len(term.columns), len(model.design.tolerance)
    alternative, limit_law = settings["alternative"], settings["law"] == "limit"
    effects = columns * (2 if weights else 1)
    models = (count - columns,), (count - columns + effects,)
    blocks = display_blocks(maps.lattice.shape)
    test = WeightedSumTest(
        model.design, blocks, maps.correlated_cells, *models, weights, alternative, limit_law
    )
    # Lazy or huge terms are left to `status`.
    if maps.lattice.cells <= EAGER_CELLS and all(isinstance(a, np.ndarray) for a in model.arrays):
        _check_design(test, model)
    along = "term" if columns > 1 else "f1 column"
    outputs = scalars("statistic", "pvalue", "efficiency")
    outputs |= dict.fromkeys(_COEFFICIENTS, Output({along: columns}))
    outputs |= scalars("dof", "dof_numerator") if columns > 1 else {}
    outputs |= scalars("detectable", "detectable_limit") if columns == 1 or not maps.stack else {}
    if maps.stack is None:
        outputs |= scalars(
            "pvalue_independent", "sigma", "dof", *["raw_statistic"] * (columns == 1)
        )
        variables = maps.each(test.stages(), model, outputs | maps.error_outputs)
    else:
        sums = {
            "effect": Output({"sum": effects}),
            "loading": Output({"of": columns, "sum": effects}),
        }
        by_map = maps.each(test.stages(), model, sums | scalars("norm"))
        stacked = partial(Stack.weighted_sums, alternative=alternative)
        variables = maps.together(stacked, by_map, outputs | scalars("effective_maps"))
    levels = xr.Variable(
        "term", np.array(term.levels[1:], object), {"long_name": term.name or "level"}
    )
    for name in _COEFFICIENTS:
        variables[name] = (
            variables[name].assign_coords(term=levels)
            if columns > 1
            else variables[name].squeeze(along)
        )
    return variables


def _test(f1: TermLike, null: Null, settings: dict[str, Any], maps: Maps) -> xr.Dataset:
    is_mosum, at_corners = "window" in settings, settings.get("integral") == "stieltjes"
    model, weights = build_model(null, maps.da, maps.lattice, f1, everywhere=at_corners), None
    if (term := model.f1) is None:
        raise TypeError("f1 must name or give a term. To test without one, use scan.")
    columns = len(term.columns)
    if columns > 1 and (settings["alternative"] != "two-sided" or settings["law"] == "limit"):
        raise ValueError(
            f"f1 has {columns + 1} levels, so it has no one sign or weighted sum. Keep the default "
            "alternative and law, or test one contrast, such as labels == 'A'."
        )
    if is_mosum:
        weights, settings = _mosum_weights(maps, model, settings)
    # Windows would smooth a randomised factor into a faint, broad pattern, which the soil's own
    # pattern then matches by chance. Randomisation justifies the unsmoothed test alone.
    n_levels = xr.DataArray(count_levels(term))
    test = partial(_weighted_sums, maps, model, term, settings=settings)
    if weights is None or n_levels.chunks is None:
        variables = test(weights if weights and not n_levels else None)
    else:
        plain, smoothed = test(None), test(weights)
        variables = {name: da.where(n_levels == 0, plain[name]) for name, da in smoothed.items()}
    variables["n_levels"] = xr.zeros_like(variables["n"]) + n_levels
    named = {"term": term.name} | dict(
        zip(("reference", "contrast"), term.levels[: 1 + (columns == 1)], strict=False)
    )
    settings = {"null": model.null, **named, **settings}
    return maps.label("mosum" if is_mosum else "cusum", variables, _labels(maps.da, term), settings)


def _settings(alternative: Alternative, law: Law, is_published: bool) -> dict[str, Any]:
    check_choice("alternative", alternative, get_args(Alternative))
    check_choice("law", law, get_args(Law))
    if law == "limit" and not is_published:
        raise ValueError(
            "law='limit' is the paper's law for one map with errors='independent' and, in mosum, "
            "integral='stieltjes'. Pass those, or keep law='exact'."
        )
    return {"alternative": alternative, "law": law}


def mosum(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    f1: TermLike,
    *,
    null: Null = 0,
    window: Any = 0.25,
    integral: Integral = "window",
    errors: Errors = "correlated",
    alternative: Alternative = "two-sided",
    dims: Dims = None,
    replicates: Hashable | None = None,
    cycle: CycleOption = "auto",
    law: Law = "exact",
) -> xr.Dataset:
    """Test a trend surface against the same surface plus ``f1``, by moving sums.

    This is the MOSUM check of Somayasa et al. (2017). Moving sums suit a term that is a surface.
    A factor, or a term whose few values are scattered over the map like a randomised treatment,
    is tested without them, exactly as :func:`cusum` tests it.

    Parameters
    ----------
    obj : xarray.DataArray, xarray.Dataset or xarray.DataTree
        The field. Missing cells are passed over.
    f1 : str, array, xarray.DataArray or callable
        The term to look for: a coordinate's name, a product of powers such as ``"row*col**2"``,
        an array of the map's shape, or a function whose parameters are named after coordinates.
        Text labels make a factor, whose levels are compared with the first in sorted order.
        Numbers are fitted as a slope, so pass integer codes as ``codes.astype(str)``.
    null : int, or one or a list of terms like ``f1``
        The null model: a polynomial's total degree, or its terms. It always has a constant.
    window : float, int or pint.Quantity, or a sequence or dict of those
        A fraction of each side, a number of cells, or a length in the coordinate's unit.
    integral : {"window", "stieltjes"}
        Integrate the moving sum itself, or its mixed increments. The latter sees only
        interactions between the axes. It needs ``f1`` at the corners of the windows, so for
        scattered samples give a name or a function; an array is interpolated between them.
    errors : {"correlated", "independent"}
        Estimate the errors' correlation from the residuals, or assume none, as the paper does.
        With ``replicates`` the cells may always be correlated, and this says whether successive
        maps may be. ``"independent"`` then gives ensemble members an exact and stronger test.
    alternative : {"two-sided", "greater", "less"}
        The sign of the coefficient of ``f1``. The paper's test is ``"greater"``.
    dims : str or sequence of str, optional
        The lattice's dimensions; the horizontal ones by default. With independent errors or
        ``replicates``, it may name the coordinates of samples that form no lattice.
    replicates : str, optional
        A dimension of ten or more maps that repeat one random field: members, years or months.
        Their mean is tested, and the noise is taken from how they differ, so the field need not
        be stationary. Without it, each map is tested alone.
    cycle : "auto", number or None
        The period, in steps, of a cycle along ``replicates`` that is not noise. ``"auto"`` takes
        the annual and daily cycles from the dates.
    law : {"exact", "limit"}
        Student's law with the weights' own variance, or the paper's normal law. For the MOSUM that
        has the variance 4∫f1², which holds only in special cases, such as windows of half the side.

    Returns
    -------
    xarray.Dataset
        ``statistic`` (a t value), ``pvalue``, the ``coefficient`` of ``f1`` with its 95% interval
        ``coefficient_lower`` to ``coefficient_upper``, ``detectable``, ``detectable_limit``,
        ``efficiency``, ``n``, ``status``, and the null model's ``residual`` map. Single maps add
        ``pvalue_independent``, ``dof``, ``raw_statistic``, ``sigma`` and, for correlated errors,
        ``patches`` and ``bandwidth(axis)``. A stack adds ``effective_maps`` and ``n_absent``. A
        factor of three or more levels has an F value, and its coefficients along ``term``.
        ``n_levels`` counts the levels of a factor or a scattered term, and is 0 for a surface.

    Raises
    ------
    ValueError
        If ``f1`` lies inside the null model or the windows cancel it, the model has too many
        terms, ``window`` does not fit the lattice, or there are fewer than ten replicates.
    TypeError
        If a term is none of the kinds above.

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
    >>> result = (noise + 0.03 * noise.x).lattice.mosum("x")
    >>> bool(result.pvalue < 0.01), round(float(result.efficiency), 2)
    (True, 0.75)
    """
    check_choice("integral", integral, get_args(Integral))
    is_published = errors == "independent" and replicates is None and integral == "stieltjes"
    settings = {"window": window, "integral": integral} | _settings(alternative, law, is_published)
    test = partial(_test, f1, null, settings)
    return on_maps(obj, test, [f1, null], errors, dims, replicates, cycle)


def cusum(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    f1: TermLike,
    *,
    null: Null = 0,
    errors: Errors = "correlated",
    alternative: Alternative = "two-sided",
    dims: Dims = None,
    replicates: Hashable | None = None,
    cycle: CycleOption = "auto",
    law: Law = "exact",
) -> xr.Dataset:
    """Test a trend surface against the same surface plus ``f1``, by cumulative sums.

    This is the CUSUM check of Somayasa et al. (2017). With independent errors it is the
    least-squares t test for adding ``f1``, and no MOSUM is more powerful.

    Parameters
    ----------
    obj, f1, null, errors, alternative, dims, replicates, cycle, law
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
    >>> bool(bowl.lattice.cusum("x**2", null=1).pvalue < 0.01)
    True

    Thirty maps show a slope that is too faint for any one of them:

    >>> maps = xst.simulate.blurred_field((30, 30), blur=1, replicates=30, seed=1)
    >>> result = (maps + 0.02 * maps.x).lattice.cusum("x", replicates="replicate")
    >>> bool(result.pvalue < 0.01), round(float(result.coefficient), 2)
    (True, 0.02)
    """
    settings = _settings(alternative, law, errors == "independent" and replicates is None)
    test, is_surface = partial(_test, f1, null, settings), isinstance(null, Number) and null != 0
    return on_maps(obj, test, [f1, null], errors, dims, replicates, cycle, placed=is_surface)
